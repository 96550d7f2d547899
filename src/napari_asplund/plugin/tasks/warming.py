"""Compile what drawing and searching need on a worker, while the user is still reading the panel."""

from collections.abc import Callable

import numpy as np
from napari.layers import Image, Shapes

from ...core.search import find_matches
from ...io import outline
from .scheduler import Progress, Task


def warm_up_drawing(task: Task, then: Callable[[], None] = lambda: None) -> None:
    # The first layer loads pint's units, which goes wrong if two threads ask at once.
    Image(np.zeros((1, 1), np.uint8))
    task.start(_compile_drawing, lambda _: then())


def _compile_drawing(_: Progress) -> None:
    """napari compiles its own kernels for the first shape, which would freeze the window for seconds."""
    shapes = Shapes()
    shapes.add_rectangles([[(0, 0), (9, 9)]])
    shapes.add_ellipses([[(9, 9), (4, 4)]])


def warm_up_search(progress: Progress) -> None:
    image = np.random.default_rng(0).integers(50, 200, (48, 48, 3), np.uint8)
    find_matches(image, image[:30, :30], channel_axis=-1, max_matches=1, threads=1, progress=progress)
    # What it imports takes a second.
    outline(np.eye(3, dtype=bool))
