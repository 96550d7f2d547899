"""Time colours beside their rivals, on larger and lazy images, and from a click to its classes in a window.

Without a desktop: xvfb-run -s "-screen 0 1366x768x24" python benchmarks/colours_speed.py
"""

import os
import statistics
import tempfile
import time
import tracemalloc
from functools import partial
from typing import Any

import dask.array as da
import napari
import numpy as np
from colour_rivals import Forest, Palette, SpectralAngle
from qtpy.QtCore import QEventLoop
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication
from skimage import data
from speed import seconds

from napari_asplund import measure_colours
from napari_asplund.plugin.colours.reading import KERNELS

Array = np.ndarray
RNG = np.random.default_rng(0)
POINTS, CLASSES = RNG.integers(0, 1024, (15, 2)), np.arange(15) % 3 + 1


def pictures() -> dict[str, tuple[Array, str]]:
    """1024 x 1024: a stained section, and counts in 40 channels that mix its densities."""
    tissue = np.tile(data.immunohistochemistry(), (2, 2, 1))
    densities = np.log(256 / (tissue + 1.0)).astype(np.float32)
    counts = RNG.poisson(50 * np.square(densities @ RNG.normal(size=(3, 40)).astype(np.float32)))
    return {"3": (tissue, "thickness"), "40": (counts.astype(np.uint16), "exposure")}


def peak_memory(image: Array, palette: Any, copies: int) -> float:
    lazy = da.tile(da.from_array(image, (512, 512, -1), name=False), (copies, 1, 1))
    tracemalloc.start()
    measure_colours(lazy, palette, channel_axis=-1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def in_the_core(image: Array, model: str) -> dict[str, float]:
    ours, angle, forest = (
        method(image, POINTS, CLASSES, model) for method in (Palette, SpectralAngle, Forest)
    )
    ours.pixels(image)
    own = seconds(partial(ours.pixels, image), 3)
    small, large = (peak_memory(image, ours.palette, copies) for copies in (8, 80))
    return {
        "`classify_colours`, in seconds": own,
        "over the spectral angle in NumPy": own / seconds(partial(angle.pixels, image), 3),
        "over the forest": own / seconds(partial(forest.pixels, image), 3),
        "ten times the pixels, over that": seconds(partial(ours.pixels, np.tile(image, (10, 1, 1))), 3) / own,
        "peak memory of `measure_colours` on 80 such images, lazy, in GB": large / 1e9,
        "over that on 8": large / small,
    }


def in_a_window(image: Array, model: str) -> dict[str, float]:
    """From the click until the Labels layer holds the classes. Compiling is over by then."""

    def settle() -> None:
        QTest.qWait(100)
        while live.scheduler.is_busy:
            QTest.qWait(20)

    def click(point: Array) -> float:
        def note() -> None:
            if live.painting is not before:
                ends.append(time.perf_counter())

        before, ends, start = live.painting, list[float](), time.perf_counter()
        live.changed.connect(note)
        live.click(point)
        while not ends:
            QApplication.processEvents(QEventLoop.ProcessEventsFlag.WaitForMoreEvents)
        live.changed.disconnect(note)
        settle()
        return ends[0] - start

    viewer, firsts, further = napari.Viewer(), [], []
    live = viewer.window.add_plugin_dock_widget("napari-asplund", "Colours")[1].live
    KERNELS.wait(lambda _: None)
    for _ in range(3):
        viewer.layers.clear()
        live.start_anew()
        is_rgb = image.shape[-1] == 3
        viewer.add_image(
            image if is_rgb else np.moveaxis(image, -1, 0).copy(), channel_axis=None if is_rgb else 0
        )
        for layer in viewer.layers[3:]:
            layer.visible = False
        live.change(model=model)
        settle()
        firsts.append(click(POINTS[0]))
        for number, point in enumerate(POINTS[1:], 1):
            if number % 5 == 0:
                live.add_class()
                settle()
            further.append(click(point))
    viewer.close()
    first = statistics.median(firsts)
    return {
        "the first click in a window, in seconds": first,
        "a further one, over that": statistics.median(further) / first,
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        # On Linux, this keeps these palettes out of your own.
        os.environ["XDG_DATA_HOME"] = temporary
        columns = {name: in_the_core(*case) | in_a_window(*case) for name, case in pictures().items()}
    print(f"| channels | {' | '.join(columns)} |\n| --- | --- | --- |")
    for row in columns["3"]:
        print(f"| {row} | {' | '.join(f'{column[row]:.2f}' for column in columns.values())} |")
