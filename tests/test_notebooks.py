import re

import matplotlib
import nbformat
import pytest
from nbclient import NotebookClient

from pigou.routing.compiled import cache_folder
from tests.problems import ROOT

notebooks = pytest.mark.parametrize(
    "path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem
)


@notebooks
def test_a_notebook_is_stored_with_small_outputs_and_no_local_path(path):
    cells = [each for each in nbformat.read(path, as_version=4).cells if each.cell_type == "code"]
    assert [each.execution_count for each in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell.outputs]
    assert any(output.get("data", {}).get("image/png") for output in outputs)
    texts = [
        each.get("text", "")
        + each.get("data", {}).get("text/plain", "")
        + each.get("data", {}).get("text/html", "")
        for each in outputs
    ]
    assert re.findall(r"(?<![\w<)\]])/\w+/\w+|[A-Z]:\\", "\n".join(texts)) == []
    assert path.stat().st_size < 250_000


@notebooks
def test_a_notebook_runs_and_draws(path, tmp_path, monkeypatch):
    # Sweeps must not resume from an earlier run.
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(cache_folder()))
    monkeypatch.setenv("MPLCONFIGDIR", matplotlib.get_cachedir())
    monkeypatch.delenv("MPLBACKEND")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
