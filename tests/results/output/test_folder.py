"""No file is lost: the user's, the run's own inputs, or an earlier result."""

import os
import shutil
from itertools import count
from pathlib import Path

import pytest

import pigou
from pigou.results.output.folder import SUMMARY, check_folder, write_folder
from pigou.results.output.formats import expected_tables
from pigou.results.output.report import blocks
from pigou.results.output.writers import summary_json
from tests.problems import solved


def contents(folder):
    return {path.name: path.is_file() and path.read_text() for path in folder.iterdir()}


def output(text, *names):
    summary = summary_json({"tables": {}, "files": names, "message": text})
    return dict.fromkeys(names, text) | {SUMMARY: summary}


def write(folder, files):
    write_folder(folder, {name: lambda path: path.write_text(files[path.name]) for name in files})


OLD, NEW = output("old", "a.csv", "b.csv"), output("new", "b.csv", "c.csv")
MINE = {"notes.txt": "mine"}


def frozen_at_each_step(folder, action, monkeypatch):
    """Copies of the folder as a kill would leave it, after each change on disk."""
    copies = []

    def spying(real):
        def call(*given, **named):
            real(*given, **named)
            copies.append(folder.with_name(f"{folder.name}-{len(copies)}"))
            shutil.copytree(folder, copies[-1])

        return call

    with monkeypatch.context() as patch:
        for owner, name in ((Path, "replace"), (Path, "write_text"), (os, "unlink"), (os, "rmdir")):
            patch.setattr(owner, name, spying(getattr(owner, name)))
        action(folder)
    return copies


@pytest.mark.parametrize("earlier", [OLD, {}])
def test_a_write_or_a_repair_that_is_killed_is_repaired(earlier, tmp_path, monkeypatch):
    (folder := tmp_path / "out").mkdir()
    for name, text in (earlier | MINE).items():
        (folder / name).write_text(text)
    killed = frozen_at_each_step(folder, lambda each: write(each, NEW), monkeypatch)
    assert any(SUMMARY not in contents(each) for each in killed)
    for once in killed:
        twice = frozen_at_each_step(once, lambda each: check_folder(each, NEW), monkeypatch)
        for each in (once, *twice):
            check_folder(each, NEW)
            assert contents(each) in (earlier | MINE, NEW | MINE)
            write(each, NEW)
            assert contents(each) == NEW | MINE


@pytest.mark.parametrize("failing", range(1, 6))
def test_an_interrupted_write_leaves_the_earlier_result(tmp_path, monkeypatch, failing):
    write(tmp_path, OLD)
    calls, move = count(1), Path.replace

    def interrupted(source, target):
        move(source, target)
        if next(calls) == failing:
            raise KeyboardInterrupt

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path, NEW)
    assert contents(tmp_path) == OLD


def test_a_users_folder_or_link_is_not_taken_for_ours(tmp_path):
    write(tmp_path, OLD)
    (tmp_path / ".writing-thoughts").mkdir()
    (tmp_path / ".writing-thoughts/one.txt").touch()
    (tmp_path / "a.csv").unlink()
    (tmp_path / "a.csv").mkdir()
    write(tmp_path, NEW)
    assert (tmp_path / "a.csv").is_dir()
    assert (tmp_path / ".writing-thoughts/one.txt").exists()
    (tmp_path / "d.csv").symlink_to(tmp_path / "absent")
    with pytest.raises(pigou.InputError, match="d.csv: exists"):
        write(tmp_path, output("next", "d.csv"))


def test_results_and_comparisons_leave_each_other_alone(tmp_path):
    comparison = pigou.compare(pigou.example("braess"), ["ipopt"])
    result = comparison.results["ipopt"]
    for first, second, name in ((result, comparison, "result"), (comparison, result, "comparison")):
        first.write(tmp_path / name)
        before = contents(tmp_path / name)
        with pytest.raises(pigou.InputError, match=f"holds a {name}"):
            second.write(tmp_path / name)
        assert contents(tmp_path / name) == before


@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("braess", {}),
        ("express-lane", {}),
        ("distance-toll", {}),
        ("braess", {"pricing.scheme": "min_revenue"}),
        ("corridor", {}),
        ("bottleneck", {}),
    ],
)
def test_the_tables_are_known_before_solving(name, overrides):
    problem = pigou.example(name, overrides=overrides)
    assert set(expected_tables(problem)) == set(pigou.solve(problem).table_names)


def test_an_infeasible_result_is_written_with_its_conflicts(tmp_path):
    model = pigou.build(pigou.example("braess"))
    model.link_flow[1].setub(1)
    model.link_flow[2].setub(1)
    model.link_flow[3].setub(1)
    result = pigou.solve(model)
    result.summary["conflicts"] = ["caps[1]", "caps[<2>]"]
    with pytest.warns(UserWarning, match="no skims"):
        result.write(tmp_path, ["omx", "xlsx", "geojson", "tntp"])
    summary = pigou.load_result(tmp_path).summary
    assert (summary["status"], summary["certified"]) == ("infeasible", None)
    assert summary["conflicts"] == ["caps[1]", "caps[<2>]"]
    assert "together: caps[1] and caps[&lt;2&gt;]." in (tmp_path / "report.html").read_text()


def test_a_plot_that_fails_costs_no_table(tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "_svg", lambda *_: 1 / 0)
    with pytest.warns(RuntimeWarning, match="could not be drawn"):
        solved(pigou.example("express-lane")).write(tmp_path)
    assert len(pigou.load_result(tmp_path).links) == 2
