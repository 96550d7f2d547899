"""How long the viewer stands still, and how soon a correction shows. It opens a real window.

Without a desktop: xvfb-run -s "-screen 0 1366x768x24" python benchmarks/window.py [--map]
"""

import itertools
import os
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from typing import Any

import numpy as np

# An empty cache, so that the first Run is the first after installing.
CACHE = tempfile.TemporaryDirectory()
os.environ["NUMBA_CACHE_DIR"] = CACHE.name
os.environ["XDG_DATA_HOME"] = CACHE.name
PITCH = 16


def spots(side: int) -> np.ndarray:
    """A grid of spots that differ in brightness, on noise."""
    rng = np.random.default_rng(0)
    spot = np.exp(-np.square(np.indices((PITCH, PITCH)) - PITCH // 2).sum(axis=0) / 12)
    return rng.poisson(100 + np.kron(rng.uniform(500, 900, (side, side)), spot)).astype(np.uint16)


class Stopwatch:
    """A timer that should tick every 2 ms. A gap between ticks is a stall."""

    def __init__(self, viewer: Any) -> None:
        from qtpy.QtCore import QTimer

        self.viewer, self.timer = viewer, QTimer()
        self.ticks: list[tuple[float, float]] = []
        self.timer.timeout.connect(self.tick)
        self.timer.start(2)

    def tick(self) -> None:
        self.ticks.append((time.perf_counter(), time.thread_time()))

    def spin(self, busy: Callable[[], bool], at_least: float = 0) -> None:
        from qtpy.QtCore import QEventLoop
        from qtpy.QtWidgets import QApplication

        end = time.perf_counter() + at_least
        while busy() or time.perf_counter() < end:
            QApplication.processEvents(QEventLoop.ProcessEventsFlag.WaitForMoreEvents)
        # Once more, for the painting.
        QApplication.processEvents()

    def time(self, name: str, act: Callable[[], Any], busy: Callable[[], bool], repeats: int = 1) -> None:
        rows = []
        for _ in range(repeats):
            self.ticks = []
            self.tick()
            act()
            self.spin(busy)
            done = time.perf_counter() - self.ticks[0][0]
            self.spin(lambda: False, 0.4)
            rows.append((done, *np.diff(self.ticks, axis=0).max(axis=0)))
        print(
            f"| {name} | "
            + " | ".join(f"{statistics.median(each):.2f}" for each in zip(*rows, strict=True))
            + " |",
            flush=True,
        )


def time_the_map(viewer: Any, watch: Stopwatch) -> None:
    from skimage import data

    from napari_asplund.plugin.map.mapper import KERNELS
    from napari_asplund.plugin.samples import PLUGIN

    def move() -> None:
        shapes.data = [shapes.data[0] + (3, 5)]

    viewer.layers.clear()
    viewer.add_image(data.immunohistochemistry())
    shapes = viewer.add_shapes([np.array([(275.5, 301.5), (306.5, 332.5)])])
    dock, widget = viewer.window.add_plugin_dock_widget(PLUGIN, "Asplund map", tabify=True)
    dock.raise_()
    live = widget.live
    watch.spin(lambda: live.scheduler.is_busy or not KERNELS.are_ready, 1)
    watch.time(
        "The exact map of 512 x 512 RGB follows a 31 px shape", move, lambda: live.scheduler.is_busy, 9
    )
    viewer.add_image(np.tile(data.immunohistochemistry(), (8, 8, 1)))
    viewer.reset_view()
    watch.spin(lambda: live.scheduler.is_busy, 1)
    shown: list[Any] = []
    live.status.changed.connect(lambda: shown.append(None))
    watch.time("A first look at 4096 x 4096", lambda: (shown.clear(), move()), lambda: not shown, 3)
    watch.time("Its exact map", move, lambda: live.scheduler.is_busy)


def main() -> None:
    import dask.array as da
    import napari

    from napari_asplund.plugin.common.viewer.versions import camera
    from napari_asplund.plugin.find.following import FindFollower
    from napari_asplund.plugin.find.session import KERNELS
    from napari_asplund.plugin.samples import PLUGIN

    def busy() -> bool:
        return session.scheduler.is_busy

    def drawing() -> bool:
        return session.layers.drawing.is_active or session.correcting.reading.is_active

    def look(zoom: float, centre: tuple[float, float]) -> None:
        view.zoom, view.center = zoom, centre

    def match() -> np.ndarray:
        return session.study.count.places[next(rows)]

    def delete() -> None:
        points.selected_data = {next(rows)}
        points.remove_selected()

    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    view, watch, rows, never = camera(viewer), Stopwatch(viewer), iter(range(100, 10**4, 50)), lambda: False
    print(
        "| step | done after, s | longest stall, s | CPU of the window's thread in one, s |\n"
        + "| --- " * 4
        + "|"
    )
    if "--map" in sys.argv:
        time_the_map(viewer, watch)
        return
    viewer.add_image(spots(20), name="small")
    watch.spin(never, 1)
    for kind, data in (("points", np.zeros((1, 2))), ("vectors", np.ones((1, 2, 2)))):
        watch.time(
            f"napari alone: add a layer of {kind}",
            lambda k=kind, d=data: getattr(viewer, f"add_{k}")(d),
            never,
        )
        viewer.layers.pop()
    watch.time("Open the panel", lambda: viewer.window.add_plugin_dock_widget(PLUGIN, "Find objects"), never)
    session = FindFollower.of(viewer).session
    watch.time("The first Draw", session.draw, lambda: "Examples" not in viewer.layers)
    watch.time(
        "The first box",
        lambda: viewer.layers["Examples"].add_rectangles([[(1, 1), (15, 15)]]),
        lambda: not session.study.examples,
    )
    watch.time("Compile the search, in the background", lambda: None, lambda: not KERNELS.are_ready)
    watch.time("The first Run", session.run, lambda: session.layers.points.layer is None)
    watch.spin(busy)

    viewer.add_image(spots(200), name="large")
    viewer.reset_view()
    watch.spin(busy, 0.5)
    watch.time("Run, on 40,000 objects", session.run, busy)
    count, points = session.study.count, session.layers.points.layer
    assert abs(len(count) - 40_000) < 1000, len(count)
    watch.time("napari alone: draw them again", points.refresh, never, 3)
    watch.time("Zoom in on them", lambda: look(2, (1600, 1600)), lambda: session.layers.following.is_active)
    watch.time("Reject one with a click", lambda: session.correcting.click(match()), drawing, 5)
    watch.time("Add one with a click", lambda: session.correcting.click(match() - PITCH // 2), drawing, 5)
    watch.time("Undo", session.correcting.undo, drawing, 5)
    watch.time("Delete a point with napari's tool", delete, drawing, 5)
    watch.time("Add a point with napari's tool", lambda: points.add(match() - PITCH // 2), drawing, 5)
    question, answers = (
        viewer.window.dock_widgets[f"Find objects ({PLUGIN})"].check.question,
        itertools.cycle((True, False)),
    )
    watch.spin(busy)
    watch.time("Answer a question", lambda: question.answer(next(answers)), drawing, 5)
    thresholds = iter(np.quantile(count.matches.rows["score"], [0.9, 0.96, 0.93]).tolist())
    watch.time("Move the threshold", lambda: session.study.set_threshold(next(thresholds)), drawing, 3)

    viewer.layers.remove("large")
    slide = np.full((6144, 6144), 100, np.uint16)
    slide[:640, :640] = spots(40)
    viewer.add_image([da.from_array(slide, 1024, name=False), slide[::8, ::8]], multiscale=True)
    viewer.reset_view()
    watch.spin(busy, 0.5)
    watch.time("Run, on a lazy image of 6144 x 6144", session.run, busy)
    scores = session.maps.scores
    watch.time("Compute and show its map", session.show_map, busy)
    assert scores.layer.multiscale
    centres = iter([(300, 300), (1500, 1000), (1000, 2000)])
    watch.time(
        "Zoom into the map",
        lambda: (look(1.5, next(centres)), watch.spin(never, 0.2)),
        busy,
        3,
    )
    time_the_map(viewer, watch)
    viewer.close()


if __name__ == "__main__":
    main()
