"""Compile what drawing needs on a worker, while the user is still reading the panel."""

from collections.abc import Callable

import numpy as np
from napari.layers import Image, Shapes

from ....core.arrays import Progress
from .scheduler import Task


def warm_up_drawing(task: Task, then: Callable[[], None] = lambda: None) -> None:
    # The first layer loads pint's units, which goes wrong if two threads ask at once.
    Image(np.zeros((1, 1), np.uint8))
    task.start(_compile_drawing, lambda _: then())


def _compile_drawing(_: Progress) -> None:
    """napari compiles its own kernels for the first shape, which would freeze the window for seconds."""
    shapes = Shapes()
    shapes.add_rectangles([[(0, 0), (9, 9)]])
    shapes.add_ellipses([[(9, 9), (4, 4)]])
