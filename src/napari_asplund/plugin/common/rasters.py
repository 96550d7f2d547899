"""Lay a map or a label image exactly on the image that it was made of."""

from collections.abc import Callable, Sequence
from typing import Any

import dask.array as da
import numpy as np
from napari.layers import Image

from ...core.arrays import Tile, box_start
from .inputs.layer_image import LayerImage
from .viewer import transforms
from .viewer.result_layer import ResultLayer
from .viewer.style import map_colormap


def show_map(
    slot: ResultLayer,
    name: str,
    levels: list[Any],
    view: LayerImage,
    factors: Any,
    start: Any,
    limits: tuple[float, float],
    detail: Callable[[list[Any]], Any] | None = None,
    **style: Any,
) -> None:
    """Lay a map over `view`, from the pixel `start` on. `detail` makes a pyramid's finest level."""
    levels, (low, high) = [on_every_channel(level, view) for level in levels], limits
    if len(levels) > 1 and detail is not None:
        levels[0] = detail(levels)
        # napari's cache would keep the stand-ins.
        style["cache"] = False
    # Equal limits would raise.
    values = frame_on(view, factors, start) | {"contrast_limits": (low, max(high, low + 1e-3))}
    style = {"colormap": map_colormap(), "opacity": 0.6, "multiscale": len(levels) > 1, "rgb": False} | style
    slot.show(Image, name, levels if len(levels) > 1 else levels[0], values, style)


def on_image(
    array: Any, box: Tile, plane: Sequence[int], view: LayerImage, elsewhere: float, steps: Any = 1
) -> tuple[Any, dict[str, Any]]:
    """A layer's data and frame, for an array of `box`, whose pixels lie `steps` apart in the `plane`.

    The data span all planes, so that the sliders stay as they are.
    """
    in_plane = np.isin(np.arange(array.ndim), plane)
    margins = [
        (0, 0) if is_in else (part.start, size - part.stop)
        for is_in, part, size in zip(in_plane, box, view.geometry.shape, strict=True)
    ]
    if np.any(margins):
        array = da.pad(da.from_array(array, -1, name=False), margins, constant_values=elsewhere)
    frame = frame_on(view, np.multiply(view.geometry.factors, steps), box_start(box) * in_plane)
    return on_every_channel(array, view), frame


def frame_on(view: LayerImage, factors: Any, start: Any) -> dict[str, Any]:
    """The keywords that lay an array of a level's pixels, from `start` on, exactly on the image."""
    factors = view.on_layer_axes(np.array(factors), 1)
    inner = transforms.level_matrix(factors)
    inner[:-1, -1] += view.on_layer_axes(np.array(start)) * factors
    return transforms.frame_of(view.layer, inner)


def on_every_channel(array: Any, view: LayerImage) -> Any:
    if (axis := view.channel_slider) is None:
        return array
    shape = (*array.shape[:axis], view.geometry.channels, *array.shape[axis:])
    return (np if isinstance(array, np.ndarray) else da).broadcast_to(np.expand_dims(array, axis), shape)
