"""How soon the widget's map follows a shape, and how long a newcomer waits for the first. It opens a window.

Without a desktop: xvfb-run -s "-screen 0 1366x768x24" python benchmarks/live_map.py
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from skimage import data

BOX = np.array([(-1, -1), (-1, 1), (1, 1), (1, -1)])


def spin(until: Callable[[], bool], at_least: float = 0) -> None:
    from qtpy.QtCore import QEventLoop, QTimer
    from qtpy.QtWidgets import QApplication

    end, clock = time.perf_counter() + at_least, QTimer()
    clock.start(2)
    while not until() or time.perf_counter() < end:
        QApplication.processEvents(QEventLoop.ProcessEventsFlag.WaitForMoreEvents)
    # Once more, for the painting.
    QApplication.processEvents()


def timed(act: Callable[[], Any], until: Callable[[], bool]) -> float:
    start = time.perf_counter()
    act()
    spin(until)
    return time.perf_counter() - start


def open_widget() -> tuple[Any, Any]:
    import napari

    viewer = napari.Viewer()
    viewer.add_image(np.tile(data.immunohistochemistry(), (2, 2, 1)))
    live = viewer.window.add_plugin_dock_widget("napari-asplund", "Asplund map")[1].live
    # The time that it takes to find the button.
    spin(lambda: not live.scheduler.is_busy, 2)
    return viewer, live


def draw(live: Any) -> None:
    live.draw()
    live.shapes.layer.add_rectangles([(300, 300) + 63.5 * BOX])


def time_the_first() -> None:
    viewer, live = open_widget()
    print(timed(lambda: draw(live), lambda: live.maps is not None))
    print(timed(lambda: None, lambda: live.maps.mapper.is_exact))
    viewer.close()


def time_moves() -> None:
    def move() -> None:
        shapes.data = [shapes.data[0] + (3, 5)]

    def follow() -> float:
        before = live.maps
        return timed(move, lambda: live.maps is not before)

    viewer, live = open_widget()
    draw(live)
    shapes = live.shapes.layer
    spin(lambda: live.summary is not None)
    ours = statistics.median([follow() for _ in range(21)])
    minima = timed(lambda: None, lambda: live.summary is not None)
    exact = timed(lambda: None, lambda: live.maps.mapper.is_exact)
    spin(lambda: not live.scheduler.is_busy)
    layer = viewer.layers["Asplund map"]
    values = np.array(layer.data)
    live.panels.clear()

    def redraw() -> None:
        layer.data = values

    alone = statistics.median([timed(redraw, lambda: True) for _ in range(21)])
    both = statistics.median([timed(lambda: (move(), redraw()), lambda: True) for _ in range(21)])
    print(f"From a move to its map: {ours:.3f} s, {ours / alone:.1f} of napari's redrawing of the layer,")
    print(f"and {ours / both:.1f} of its moving the shape and redrawing the layer.")
    print(f"At rest, the minima after {minima:.1f} s, and the exact map {exact:.1f} s later.")
    viewer.close()


def main() -> None:
    with tempfile.TemporaryDirectory() as cache:
        command, environment = [sys.executable, __file__], os.environ | {"NUMBA_CACHE_DIR": cache}
        (first, compiled), (later, _) = (
            map(float, subprocess.check_output([*command, "first"], env=environment).split())
            for _ in range(2)
        )
        print(f"The first map with an empty cache: {first:.2f} s, {first / later:.1f} of a later session's.")
        print(f"Its exact map: {compiled:.0f} s later.", flush=True)
        subprocess.run([*command, "moves"], env=environment, check=True)


if __name__ == "__main__":
    {"first": time_the_first, "moves": time_moves}.get(sys.argv[-1], main)()
