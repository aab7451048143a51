import os
import signal
import subprocess
import sys
import threading
import time

import pandas as pd
import pytest
from distributed import Client, LocalCluster

import pigou
from pigou.examples import write_example
from pigou.solvers import registry
from tests.problems import MARGINAL, solved

FACTOR = "classes.car.demand_factor"
GRID = {FACTOR: [0.8, 1.0, 1.2, 1.4], "pricing.scheme": ["none", "marginal"]}


def answers(table):
    return table.drop(columns=["solve_seconds", "resumed"])


def test_solvers_side_by_side(tmp_path):
    comparison = pigou.compare(
        pigou.example("braess"), ["ipopt", "highs", "paths", "newton", "fast"]
    )
    table = comparison.table.set_index("solver")
    assert table["status"].tolist() == ["converged"] * 3 + ["failed"] * 2
    assert table["largest_difference"].max() < 0.01
    assert "does not apply" in table["message"]["newton"]
    comparison.write(tmp_path)
    assert len(pd.read_csv(tmp_path / "comparison.csv")) == 5


@pytest.mark.parametrize(
    ("name", "solvers"), [("corridor", "ipopt,bfgs"), ("bottleneck", "ipopt,first-order")]
)
def test_solvers_of_the_other_families(name, solvers):
    assert (pigou.compare(pigou.example(name), solvers).table["largest_difference"] < 1e-4).all()


def test_policies_against_a_base():
    base = pigou.example("hangzhou")
    policies = {
        "all": MARGINAL,
        "freight": MARGINAL | {"pricing.classes": ["freight"]},
        "bad": {"x": 1},
    }
    comparison = pigou.compare_policies(base, policies)
    table, gains = comparison.table.set_index("policy"), comparison.gains
    assert table["status"].tolist() == ["converged"] * 3 + ["failed"]
    assert table["welfare_change"]["all"] > table["welfare_change"]["freight"] > 0
    assert table["emissions_CO_change"]["all"] < 0
    by_class = gains.query("policy == 'freight'").groupby("class")["gain"].sum()
    assert by_class["freight"] < 0 < by_class["residential"]
    assert by_class.sum() + table["revenue_change"]["freight"] == pytest.approx(
        table["welfare_change"]["freight"]
    )


def test_groups_who_gain_and_lose():
    toll = {"pricing": {"scheme": "congestion", "toll_value_of_time": 4.66}}
    gains = pigou.compare_policies(pigou.example("corridor"), {"toll": toll}).gains
    assert (gains["gain"] > 0).tolist() == [True, False, False, False]


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    return pigou.sweep(
        pigou.example("city"), GRID, workers=1, out=tmp_path_factory.mktemp("serial")
    )


def test_a_sweep_matches_single_solves_and_local_processes(serial, tmp_path):
    last = solved(pigou.example("city", overrides={FACTOR: 1.4} | MARGINAL)).summary["objective"]
    assert serial["objective"].iloc[-1] == pytest.approx(last, rel=1e-8)
    parallel = pigou.sweep(pigou.example("city"), GRID, workers=2, out=tmp_path)
    pd.testing.assert_frame_equal(answers(parallel), answers(serial), check_exact=True)


def test_a_cluster_without_the_files_survives_the_loss_of_a_worker(serial, tmp_path):
    files = write_example("city", tmp_path / "city")
    problem = pigou.load(tmp_path / "city/scenario.toml")
    for path in files:
        path.unlink()
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**settings) as cluster, Client(cluster, set_as_default=False) as client:
        victim, killed = next(iter(client.run(os.getpid).values())), []

        def kill():
            while not any(client.processing().values()):
                time.sleep(0.01)
            os.kill(victim, signal.SIGKILL)
            killed.append(victim)

        threading.Thread(target=kill, daemon=True).start()
        table = pigou.sweep(
            problem, GRID, scheduler=cluster.scheduler_address, out=tmp_path / "out"
        )
    assert killed
    pd.testing.assert_frame_equal(answers(table), answers(serial), check_exact=True)


def test_a_killed_sweep_resumes(tmp_path):
    values = ",".join(str(1 + step / 50) for step in range(25))
    command = [sys.executable, "-m", "pigou", "sweep", "--example", "braess", "--workers", "1"]
    command += ["--vary", f"{FACTOR}={values}", "--out", str(tmp_path)]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        for _ in range(3):
            process.stderr.readline()
        process.kill()
    saved = {path: path.stat().st_mtime_ns for path in tmp_path.glob("points/*.json")}
    subprocess.run(command, check=True, capture_output=True)
    assert 3 <= len(saved) == pd.read_csv(tmp_path / "sweep.csv")["resumed"].sum() < 25
    assert all(path.stat().st_mtime_ns == written for path, written in saved.items())


def test_changed_inputs_are_solved_again_and_a_failed_point_is_a_row(tmp_path):
    write_example("braess", tmp_path)

    def run(**settings):
        problem = pigou.load(tmp_path / "scenario.toml")
        return pigou.sweep(
            problem, {FACTOR: [1.0, -1.0]}, out=tmp_path / "out", workers=1, **settings
        )

    assert run()["status"].tolist() == ["converged", "failed"]
    assert (run()["resumed"][0], run(gap=1e-6)["resumed"][0]) == (True, False)
    links = pd.read_csv(tmp_path / "links.csv")
    links.assign(free_flow_time=links["free_flow_time"] + 1).to_csv(
        tmp_path / "links.csv", index=False
    )
    assert not run()["resumed"][0]


def test_a_point_that_kills_its_process_fails_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(registry, "_solvers", dict(registry._solvers))

    @pigou.register_solver("fragile")
    def fragile(problem, run):
        return os._exit(1) if problem.demand.potential.sum() > 5000 else pigou.solve(problem).flows

    table = pigou.sweep(
        pigou.example("braess"), {FACTOR: [2.0, 1.0]}, "fragile", workers=2, out=tmp_path
    )
    assert table["status"].tolist() == ["failed", "converged"]
