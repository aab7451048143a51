"""A sweep keeps to its own files, and leaves no process behind."""

import signal
import subprocess
import sys
import time

import psutil
import pytest

import pigou
from pigou.examples import write_example
from pigou.studies import store

STEPS = {"pricing.steps": [1]}
STUCK = """
import os, sys, time, pigou

@pigou.register_solver("stuck")
def stuck(problem, run):
    os.write(1, b"%d\\n" % os.getpid())
    time.sleep(100)

grid = {"classes.car.demand_factor": [1, 2]}
pigou.sweep(pigou.example("braess"), grid, "stuck", workers=2, out=sys.argv[1])
"""


def sweep(**settings):
    return pigou.sweep(pigou.example("bottleneck"), STEPS, workers=1, **settings)


@pytest.mark.parametrize("name", ["sweep.csv", "points"])
def test_a_users_file_stops_the_sweep_before_it_starts(name, tmp_path):
    (tmp_path / name).write_text("mine\n")
    with pytest.raises(pigou.InputError, match=name):
        sweep(out=tmp_path)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "mine\n"}


def test_a_table_is_replaced_only_while_it_is_a_sweeps(tmp_path):
    sweep(out=tmp_path)
    assert sweep(out=tmp_path)["resumed"].all()
    (tmp_path / "sweep.csv").write_text("mine\n")
    with pytest.raises(pigou.InputError, match="not from an earlier sweep"):
        sweep(out=tmp_path)


def test_a_sweep_goes_on_without_its_cache(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(store, "user_cache_dir", lambda *_, **__: tmp_path / "file")
    with pytest.warns(UserWarning, match="solved again"):
        assert sweep()["status"].tolist() == ["converged"]


def test_a_misspelt_setting_is_an_error_and_not_a_table_of_failures():
    with pytest.raises(pigou.InputError, match="did you mean 'time_limit'"):
        sweep(timelimit=1)
    with pytest.raises(pigou.InputError, match="above 0"):
        pigou.compare(pigou.example("braess"), ["ipopt"], max_iterations=0)


@pytest.mark.parametrize(("sent", "status"), [(signal.SIGTERM, 143), (signal.SIGKILL, -9)])
def test_the_workers_end_with_the_sweep(sent, status, tmp_path):
    def alive(worker):
        try:
            return worker.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    with subprocess.Popen([sys.executable, "-c", STUCK, tmp_path], stdout=subprocess.PIPE) as run:
        workers = [psutil.Process(int(run.stdout.readline())) for _ in range(2)]
        run.send_signal(sent)
        assert run.wait() == status
    for _ in range(300):
        if not any(map(alive, workers)):
            break
        time.sleep(0.1)
    assert not any(map(alive, workers))


def test_a_file_that_a_point_names_is_read_as_it_is_now(tmp_path):
    write_example("braess", tmp_path)
    trips = tmp_path / "trips.csv"
    trips.write_text("origin,destination,demand\nhome,work,10\n")
    problem = pigou.load(tmp_path / "links.csv", trips)
    for demand in (200, 3000):
        trips.write_text(f"origin,destination,demand\nhome,work,{demand}\n")
        table = pigou.sweep(problem, {"classes.car.demand": [trips]}, out=tmp_path, workers=1)
        assert table["total_demand"].tolist() == [demand]
