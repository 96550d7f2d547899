"""The manual's code, the docstrings' examples and the example script all run."""

import doctest
import inspect
import re
import runpy
import shlex
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import napari_asplund
from napari_asplund.cli import main
from napari_asplund.core.arrays import Compute, Layout
from napari_asplund.core.probes import Imaging, SearchOptions, Settings

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def runnable(page):
    """Python blocks, and shell blocks that search files, in order."""
    blocks = re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)
    return [
        (kind, code)
        for kind, code in blocks
        if kind == "python" or code.startswith(("napari-asplund match", "napari-asplund learn"))
    ]


@pytest.mark.parametrize("page", [page for page in PAGES if runnable(page)], ids=lambda page: page.name)
def test_a_pages_code_runs_and_prints_what_it_says(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for kind, code in runnable(page):
        if kind == "sh":
            assert [main(shlex.split(line)[1:]) for line in code.splitlines()] == [0] * len(code.splitlines())
            continue
        capsys.readouterr()
        exec(code, names)
        printed = capsys.readouterr().out
        assert [line for line in re.findall(r"print\(.*\)  # (.*)", code) if line not in printed] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("name", [name for name in napari_asplund.__all__ if name != "__version__"])
def test_each_public_name_is_in_the_manual_and_its_examples_hold(name):
    assert f"`{name}" in (ROOT / "docs" / "api.md").read_text("utf-8")
    public = {each: getattr(napari_asplund, each) for each in napari_asplund.__all__}
    examples = doctest.DocTestParser().get_doctest(
        inspect.getdoc(public[name]), public | {"np": np}, name, None, 0
    )
    assert doctest.DocTestRunner().run(examples).failed == 0


def test_each_option_is_typed_and_in_the_manual():
    options = {item.name for group in (Layout, Imaging, Settings, Compute) for item in fields(group)}
    assert options == SearchOptions.__optional_keys__
    assert [
        name for name in options if f"`{name}`" not in (ROOT / "docs" / "api.md").read_text("utf-8")
    ] == []


def test_the_papers_five_figures_are_drawn(tmp_path):
    runpy.run_path(str(ROOT / "examples" / "paper_figures.py"))["main"](tmp_path)
    pictures = [np.asarray(Image.open(tmp_path / f"figure-{number}.png")) for number in range(1, 6)]
    assert min((np.ptp(picture[..., :3], axis=-1) > 50).sum() for picture in pictures) > 1000
