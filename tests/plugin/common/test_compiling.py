"""Kernels are compiled in another process, once, and napari draws shapes meanwhile."""

import importlib
import os
import subprocess
import sys

import numpy as np
import pytest
from napari.layers import Shapes

from napari_asplund.plugin.common.tasks import compiling
from napari_asplund.plugin.common.viewer.versions import drawing_without_numba

TOY = """
import os, pathlib
def use():
    with pathlib.Path(__file__).with_name("uses").open("a") as file:
        print(os.getpid(), file=file)
"""


@pytest.fixture
def compiled():
    """These tests are of the real thing."""


@pytest.mark.parametrize("has_cache", [True, False])
def test_another_process_goes_first_if_it_can_fill_the_cache_and_only_once(tmp_path, monkeypatch, has_cache):
    (tmp_path / f"toy_{has_cache}.py").write_text(TOY)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(compiling, "cache_stamp", lambda: tmp_path / "stamp" if has_cache else None)
    for _ in range(2):
        kernels = compiling.Kernels(importlib.import_module(f"toy_{has_cache}").use)
        assert kernels.engine == "numpy"
        kernels.prepare()
        kernels.wait(lambda _: None)
        assert (kernels.engine, kernels.are_cached) == ("numba", has_cache)
    here = [int(pid) == os.getpid() for pid in (tmp_path / "uses").read_text().split()]
    assert here == ([False, True, True] if has_cache else [True, True])


def test_python_exits_without_waiting_for_the_compiler(tmp_path):
    (tmp_path / "endless.py").write_text("import threading\ndef use(): threading.Event().wait()")
    code = f"import endless, {compiling.__name__} as c\nfor _ in range(2): c.Kernels(endless.use).prepare()"
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path, timeout=120).returncode == 0


@pytest.mark.binding
def test_shapes_are_drawn_with_no_kernel_of_naparis(monkeypatch):
    from numba.core.dispatcher import Dispatcher

    def kernels():
        shape = importlib.import_module("napari.layers.shapes._shapes_models.shape")
        return isinstance(shape.remove_path_duplicates, Dispatcher)

    with monkeypatch.context() as patch, drawing_without_numba():
        patch.setattr(Dispatcher, "compile", pytest.fail)
        shapes = Shapes()
        for kind in ("rectangle", "ellipse", "polygon"):
            shapes.add(np.array([(0, 0), (0, 9), (9, 9), (9, 0)]), shape_type=kind)
        shapes.selected_data = {0}
        assert not kernels()
    assert kernels()
    assert shapes.to_masks((10, 10))[:, 5, 5].all()
