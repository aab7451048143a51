import subprocess
import sys

import pytest

import pigou
from tests.problems import ROOT


def test_no_folder_is_crowded():
    folders = {path.parent for path in (ROOT / "pigou").rglob("*.py")}
    assert [each for each in folders if sum(p.is_file() for p in each.iterdir()) > 18] == []


@pytest.mark.parametrize(
    ("script", "unused"),
    [
        ("import pigou.cli", {"numpy", "pandas", "pydantic"}),
        ("import pigou; pigou.example('express-lane')", {"numba", "pyomo"}),
        ("import pigou; pigou.solve(pigou.example('braess'), 'ipopt')", {"numba", "matplotlib"}),
        ("import pigou; pigou.solve(pigou.example('braess'), 'paths')", {"pyomo", "casadi"}),
    ],
)
def test_libraries_are_imported_only_when_needed(script, unused):
    command = [sys.executable, "-c", f"{script}; import sys; print(*sys.modules)"]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert "pigou" in loaded
    assert unused.isdisjoint(loaded)


@pytest.mark.parametrize("name", ["hangzhou", "express-lane", "distance-toll", "bottleneck"])
def test_an_editor_knows_every_table(name):
    declared = {*pigou.Result.__annotations__, *vars(pigou.Result)}
    assert set(pigou.solve(pigou.example(name)).table_names) <= declared
