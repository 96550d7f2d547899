"""Whatever happens during a run, there is no crash and no stale or half result."""

import threading
import time
import traceback

import numpy as np
import pytest
from drawings import discs, same_places
from qtpy.QtCore import QTimer

from napari_asplund.core.arrays import Refusal
from napari_asplund.core.search import pipeline
from napari_asplund.core.search.scanner import Scanner

IMAGE, CENTRES = discs([(60, 90, 150), (150, 90, 60)] * 3, (210, 200, 205), noise=2)


class Gate:
    """Holds a search in its first tiles until it is opened."""

    def __init__(self, monkeypatch):
        self.reached, self.open, self.tiles = threading.Event(), threading.Event(), 0
        scan = Scanner.scan

        def held(scanner, block, tile):
            self.tiles += 1
            self.reached.set()
            assert self.open.wait(60)
            return scan(scanner, block, tile)

        monkeypatch.setattr(Scanner, "scan", held)
        monkeypatch.setattr(pipeline, "_TILE_BINS", 1)
        monkeypatch.setattr("napari_asplund.core.arrays.threads.available_cores", lambda: 2)

    def finish(self, qtbot):
        self.open.set()
        qtbot.waitUntil(
            lambda: "asplund-task" not in [each.name for each in threading.enumerate()], timeout=60_000
        )
        qtbot.wait(20)


@pytest.fixture
def gate(bench, monkeypatch):
    yield from under_way(bench, monkeypatch)


@pytest.fixture
def gate_in_window(window, monkeypatch):
    window.wait()
    yield from under_way(window, monkeypatch)


def under_way(bench, monkeypatch):
    bench.viewer.add_image(np.pad(IMAGE, [(0, 280), (0, 280), (0, 0)], constant_values=205), name="discs")
    bench.draw(CENTRES[0], 13, name="drawn")
    gate = Gate(monkeypatch)
    bench.session.run()
    bench.qtbot.waitUntil(gate.reached.is_set, timeout=60_000)
    yield gate
    gate.open.set()


@pytest.mark.parametrize(
    ("error", "is_a_bug"),
    [
        (RuntimeError, True),
        (ValueError, True),
        (KeyError, True),
        (StopIteration, True),
        (MemoryError, False),
        (Refusal, False),
    ],
)
def test_any_exception_gives_a_message_and_only_a_refusal_is_advice(
    bench, monkeypatch, faults, error, is_a_bug
):
    def fail(*_):
        raise error("on purpose")

    bench.viewer.add_image(IMAGE)
    bench.draw(CENTRES[0], 13)
    with monkeypatch.context() as patch:
        patch.setattr(pipeline.Search, "run", fail)
        message = bench.refusal()
    assert ("on purpose" in message, message.startswith("Something went wrong")) == (True, is_a_bug)
    assert [traceback.extract_tb(fault.__traceback__)[-1].name for fault in faults] == ["fail"] * is_a_bug
    faults.clear()
    assert same_places(bench.run(), CENTRES[::2])


def test_cancel_answers_before_the_tile_ends_and_stops_the_work(bench, gate):
    ticks = []
    QTimer.singleShot(0, lambda: ticks.append("the viewer is alive"))
    bench.qtbot.waitUntil(lambda: bool(ticks))
    panel = bench.widget
    assert panel.progress.isVisibleTo(panel.native)
    panel.cancel.native.click()
    assert (panel.status.text(), panel.progress.isVisibleTo(panel.native)) == ("Cancelled.", False)
    gate.finish(bench.qtbot)
    assert len(bench.viewer.layers) == 2
    cancelled_after = gate.tiles
    bench.run()
    assert gate.tiles > 4 * cancelled_after


def test_a_second_run_replaces_the_first(bench, gate):
    bench.draw(CENTRES[1], 13)
    bench.session.run()
    gate.open.set()
    bench.wait()
    gate.finish(bench.qtbot)
    assert same_places(bench.points.data, CENTRES[1::2])


@pytest.mark.parametrize(
    "meddle",
    [
        lambda layers: layers.remove("discs"),
        lambda layers: layers.remove("drawn"),
        lambda layers: setattr(layers["discs"], "data", IMAGE[::-1]),
        lambda layers: setattr(layers["discs"], "scale", (2, 2)),
        lambda layers: layers["drawn"].add_rectangles([[(5, 5), (20, 20)]]),
    ],
)
def test_removing_or_editing_an_input_stops_the_run(bench, gate, meddle):
    meddle(bench.viewer.layers)
    assert bench.status.text.startswith("Stopped, because")
    gate.finish(bench.qtbot)
    bench.wait()
    assert not [layer for layer in bench.viewer.layers if "Asplund" in layer.name]


@pytest.mark.binding
def test_closing_the_viewer_mid_run(window, gate_in_window):
    window.viewer.close()
    gate_in_window.finish(window.qtbot)
    assert not window.viewer.layers
    assert window.count is None


def test_a_run_outlives_its_panel_and_the_next_panel_shows_it(window, gate_in_window):
    window.viewer.window.remove_dock_widget("all")
    gate_in_window.finish(window.qtbot)
    window.wait()
    assert window.open_panel().check.total.text() == "3 objects"
    assert same_places(window.points.data, CENTRES[::2])


def test_labels_are_drawn_during_a_run(window, gate_in_window, rng):
    bench, gate = window, gate_in_window
    labels = bench.viewer.add_labels(np.zeros((300, 300), np.int32))
    gate.open.set()
    while bench.session.work.is_active:
        labels.data = rng.integers(0, 10**6, (300, 300), np.int32)
        bench.qtbot.wait(20)
    bench.wait()
    assert same_places(bench.points.data, CENTRES[::2])


@pytest.mark.binding
def test_results_can_be_deleted_and_the_image_is_still_drawn(window):
    bench = window
    bench.viewer.add_image(IMAGE)
    bench.draw(CENTRES[0], 13)
    bench.run()
    bench.map.visible = True
    bench.viewer.screenshot()
    while len(bench.viewer.layers) > 1:
        bench.viewer.layers.pop()
    bench.qtbot.wait(50)
    assert bench.viewer.screenshot()[..., :3].max() > 190


def test_a_long_run_shows_the_time_left(bench, gate):
    job = bench.session.work._job
    job.first_progress, job.share = (time.monotonic() - 100, 0.1), 0.2
    bench.qtbot.waitUntil(lambda: bench.widget.progress.text() == "Searching… 20 %, about 13 min left")
