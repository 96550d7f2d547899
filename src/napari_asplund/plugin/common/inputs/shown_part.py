"""The part that a live result covers: the plane that is shown or, of a slide, that round the view."""

import math
from typing import Any

from ....core.arrays import Refusal, Tile, box_shape, centred, intersection, window
from .layer_image import LayerImage
from .search_regions import CURRENT_VIEW, current_plane, make_region

#: The side of the largest square that is covered.
LARGEST_SIDE = 4096


def shown_part(viewer: Any, view: LayerImage, before: Tile | None) -> Tile:
    """`before` stays, on whichever plane is shown, while it holds the view."""
    here = current_plane(viewer, view)
    box = tuple(part or slice(0, size) for part, size in zip(here, view.geometry.shape, strict=True))
    if math.prod(box_shape(box)) <= LARGEST_SIDE**2:
        return box
    visible = in_view(viewer, view, box)
    wanted = centred(visible, LARGEST_SIDE, visible)
    if before is not None and intersection(before, wanted) == wanted:
        return tuple(part or own for part, own in zip(here, before, strict=True))
    return centred(visible, min(2 * max(box_shape(visible)), LARGEST_SIDE), box)


def in_view(viewer: Any, view: LayerImage, otherwise: Tile) -> Tile:
    try:
        region = make_region(viewer, CURRENT_VIEW, view, this_plane=True)()
    except Refusal:  # The view is in 3-D, or off the image.
        return otherwise
    return window(region.start, region.shape)
