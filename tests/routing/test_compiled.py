"""Kernels on disk, each case in a process of its own."""

import os
import subprocess
import sys

import pytest

MODULE = """
from pigou.routing.compiled import kernel, watching_compilation

double = kernel(lambda number: 2 * number)
with watching_compilation(print, lambda seconds: None):
    print(double(21))
"""


def run(folder, cache):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "XDG_CACHE_HOME": str(cache)}
    command = [sys.executable, folder / "double.py"]
    return subprocess.check_output(command, env=environment, text=True).splitlines()


def test_a_kernel_is_compiled_once_and_kept_away_from_the_code(tmp_path):
    (code := tmp_path / "code").mkdir()
    (code / "double.py").write_text(MODULE)
    announcement, answer = run(code, tmp_path / "cache")
    assert (announcement.split()[0], answer) == ("Compiling", "42")
    assert run(code, tmp_path / "cache") == ["42"]
    assert [each.name for each in code.iterdir()] == ["double.py"]


def test_a_kernel_runs_with_nowhere_to_keep_it(tmp_path):
    (tmp_path / "double.py").write_text(MODULE)
    # A file in a folder's place stops even an administrator from writing.
    for name in ("cache", "__pycache__"):
        (tmp_path / name).touch()
    assert run(tmp_path, tmp_path / "cache")[-1] == "42"


def test_a_full_disk_means_compiling(tmp_path):
    # With this limit every write to a file fails, as on a full disk.
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))\nwith "
    (tmp_path / "double.py").write_text(MODULE.replace("with ", full))
    assert run(tmp_path, tmp_path / "cache")[-1] == "42"
    assert not list(tmp_path.rglob("*.nbc"))


def test_a_damaged_cache_is_made_again(tmp_path):
    (tmp_path / "double.py").write_text(MODULE)
    run(tmp_path, tmp_path / "cache")
    for path in tmp_path.rglob("*.nb?"):
        path.write_bytes(path.read_bytes()[:40])
    assert run(tmp_path, tmp_path / "cache")[-1] == "42"
    assert run(tmp_path, tmp_path / "cache") == ["42"]


def test_a_kernel_is_compiled_again_when_one_that_it_calls_changes(tmp_path):
    calling = MODULE.replace("2 * number", "factor() * number")
    (tmp_path / "double.py").write_text("from factors import factor\n" + calling)
    for factor in (2, 3):
        (tmp_path / "factors.py").write_text(
            f"from pigou.routing.compiled import kernel\nfactor = kernel(lambda: {factor})"
            + "\n" * factor  # Python's own cache goes by size and whole seconds
        )
        assert run(tmp_path, tmp_path / "cache")[-1] == str(21 * factor)


SEARCH = """
import warnings
import numba.core.caching, numba.core.cpu
import numpy as np

{change}
with warnings.catch_warnings(record=True) as caught:
    from pigou.routing.compiled import watching_compilation
from pigou.routing.search_tools import pop, push

keys, items = np.empty(3), np.empty(3, np.int32)
with watching_compilation(print, print):
    for size, key in enumerate([3.0, 1.0, 2.0]):
        push(keys, items, size, key, size)
    pop(keys, items, 3)
print(caught[0].message)
print(items[0], sum(push.stats.cache_hits.values()))
"""


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("del numba.core.caching.CompileResultCacheImpl", "CompileResultCacheImpl"),
        ("numba.core.caching.Cache.flush = lambda self, other=0: None", "flush takes other"),
    ],
)
def test_the_public_api_serves_where_numba_has_changed(tmp_path, change, cause):
    (tmp_path / "double.py").write_text(SEARCH.format(change=change))
    warning, answer = run(tmp_path, tmp_path / "cache")
    assert cause in warning
    assert answer == "2 0"
    assert run(tmp_path, tmp_path / "cache")[-1] == "2 1"
