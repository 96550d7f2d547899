"""Compile what drawing and searching need on a worker, while the user is still reading the panel."""

import numpy as np
from napari.layers import Shapes

from ...core.search import find_matches
from ...io import outline
from .scheduler import Progress


def warm_up_drawing(_: Progress) -> None:
    """napari compiles its own kernels for the first shape, which would freeze the window for seconds."""
    shapes = Shapes()
    shapes.add_rectangles([[(0, 0), (9, 9)]])
    shapes.add_ellipses([[(9, 9), (4, 4)]])


def warm_up_search(progress: Progress) -> None:
    image = np.random.default_rng(0).integers(50, 200, (48, 48, 3), np.uint8)
    for method in ("robust", "paper"):
        find_matches(
            image,
            image[:30, :30],
            channel_axis=-1,
            method=method,
            max_matches=1,
            threads=1,
            progress=progress,
        )
    # What it imports takes a second.
    outline(np.eye(3, dtype=bool))
