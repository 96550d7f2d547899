"""Lay a map or a label image exactly on the image that it was made of."""

from collections.abc import Callable
from typing import Any

import dask.array as da
import numpy as np
from napari.layers import Image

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
