"""Runs the examples in the README and the docs, one page at a time."""

import re
import runpy
import shlex
import tomllib

import pytest
from typer.testing import CliRunner

import pigou
from pigou.cli import app
from pigou.solvers import registry
from tests.problems import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# After its language a block may name the file that it is, or say that it is what was last printed.
BLOCK = re.compile(r"^```(\w+) ?(\S*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
pages = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pages
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_solvers", dict(registry._solvers))
    names, printed = {}, ""
    text = page.read_text(encoding="utf-8")
    for language, name, code in BLOCK.findall(text):
        if name == "printed":
            assert " ".join(code.split()) in " ".join(printed.split())
        elif name:
            (tmp_path / name).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(compile(code, page.name, "exec"), names)
            printed = capsys.readouterr().out
        elif language == "toml":
            assert tomllib.loads(code)
        elif language == "sh":
            for line in code.replace("\\\n", "").splitlines():
                if line.startswith("pigou "):
                    done = CliRunner().invoke(app, shlex.split(line, comments=True)[1:])
                    assert done.exit_code == 0, (line, done.output)
                    printed = done.stdout


@pages
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_public_names_exist_and_are_documented():
    text = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert [name for name in pigou.__all__ if f"`{name}" not in text] == []
    assert all(getattr(pigou, name).__doc__ for name in pigou.__all__)


def test_the_demo(capsys):
    runpy.run_path(ROOT / "examples/price_city.py")
    assert capsys.readouterr().out.split()[2:5] == ["status", "converged", "converged"]
