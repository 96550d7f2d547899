"""Image layers as a picture to count in. Making a `Source` reads no pixels; its methods may."""

import re
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import dask.array as da
import numpy as np
from napari.layers import Image
from numpy.typing import NDArray

from ..core.arrays import Refusal, as_array, channels_first
from ..study import Count, Picture, Result
from . import geometry
from .calibration import Calibration
from .style import RESULT_KEY

Array = NDArray[Any]

_RGB = ("red", "green", "blue")


@dataclass(frozen=True, eq=False, kw_only=True)
class Source(Picture):
    layers: tuple[Any, ...]
    channel_slider: int | None  # the layer's axis that holds the channels
    matrix: Array  # from the layer's finest pixels to the viewer's world
    notes: tuple[str, ...]

    @property
    def layer(self) -> Any:
        return self.layers[0]

    @property
    def axes(self) -> list[int]:
        """The layer's axes that the search runs over."""
        return [axis for axis in range(len(self.matrix) - 1) if axis != self.channel_slider]

    @property
    def level_matrix(self) -> Array:
        """From this level's pixels, on the layer's axes, to the viewer's world."""
        return self.matrix @ geometry.level_matrix(self.on_layer_axes(self.factors, 1))

    def to_layer(self, world: Array, position: Any) -> Array:
        """World points as the layer's pixels. Points with too few axes lie on the plane of `position`."""
        full = geometry.with_leading(world, position[1 - len(self.matrix) :])
        return geometry.applied(np.linalg.inv(self.matrix), full)

    def to_places(self, world: Array, position: Any) -> Array:
        return self.to_layer(world, position)[:, self.axes]

    def on_layer_axes(self, points: Array, channel: float = 0) -> Array:
        return points if self.channel_slider is None else np.insert(points, self.channel_slider, channel, -1)

    def channel_at(self, position: Any) -> int:
        if self.channel_slider is None:
            return 0
        return round(self.to_layer(np.array([position]), position)[0, self.channel_slider])


def source_of(holder: Count | Result) -> Source:
    assert isinstance(holder.picture, Source)
    return holder.picture


def image_layers(viewer: Any) -> list[Any]:
    return [layer for layer in viewer.layers if isinstance(layer, Image) and RESULT_KEY not in layer.metadata]


def levels_of(layer: Any) -> list[Any]:
    # np.asarray of a pyramid would silently give its coarsest level.
    return list(layer.data) if layer.multiscale else [layer.data]


def shape_of(layer: Any) -> tuple[int, ...]:
    return tuple(levels_of(layer)[0].shape[: layer.ndim])


def is_unnamed(label: str) -> bool:
    return bool(re.fullmatch(r"(axis )?-?\d+|", label))


def axis_names(layer: Any) -> list[str]:
    """The names that the panel, its messages and its tables use: the layer's own, if it has any."""
    usual = [f"axis {axis}" for axis in range(-layer.ndim, -2)] + ["y", "x"]
    return [name if is_unnamed(own) else own for own, name in zip(layer.axis_labels, usual, strict=True)]


def lines_up(viewer: Any, one: Any, other: Any) -> bool:
    """Whether two layers have the same pixels in the same places, to a tenth of a pixel."""
    if one.rgb != other.rgb or shape_of(one) != shape_of(other):
        return False
    corners = np.vstack([np.zeros(one.ndim), np.diag(shape_of(one))])
    across = np.linalg.inv(geometry.world_matrix(viewer, other)) @ geometry.world_matrix(viewer, one)
    return bool(np.allclose(geometry.applied(across, corners), corners, rtol=0, atol=0.1))


def channel_names(layers: Any, axis: int | None, stated: Calibration | None = None) -> tuple[str, ...]:
    if layers[0].rgb:
        return _RGB
    if axis is None:
        return tuple(layer.name for layer in layers)
    count = shape_of(layers[0])[axis]
    if stated is not None and len(stated.channel_names) == count:
        return stated.channel_names
    return tuple(f"channel {index}" for index in range(count))


def make_source(
    viewer: Any, layers: Any, axis: int | None = None, level: int = 0, stated: Calibration | None = None
) -> Source:
    """The channels are the `layers`, or the RGB of the one layer, or on its `axis`, counted from the end."""
    first = layers[0]
    level = min(level, *(len(levels_of(layer)) - 1 for layer in layers))
    arrays = tuple(levels_of(layer)[level] for layer in layers)
    if len({array.shape[: first.ndim] for array in arrays}) > 1:
        raise Refusal(
            f"The layers {[each.name for each in layers]} differ in size at this level. Pick level 0."
        )
    slider = None if axis is None else axis + first.ndim
    axes = [each for each in range(first.ndim) if each != slider]
    factors = np.divide(shape_of(first), arrays[0].shape[: first.ndim])[axes]
    matrix, own = geometry.world_matrix(viewer, first), geometry.own_matrix(first)
    units = [f"{unit:~}".replace(" ", "") or "pixel" for unit in first.units]
    last = first.units[-1]
    in_one_unit = np.diag(
        [(1 * u).to(last).magnitude if u.is_compatible_with(last) else 1 for u in first.units]
    )
    if stated is not None and np.array_equal(own, np.eye(len(own))):
        own, units = stated.matrix, list(stated.units)
    return Source(
        name=first.name,
        parts=cache(partial(_parts, arrays, first.rgb, slider)),
        shape=tuple(arrays[0].shape[each] for each in axes),
        channel_names=channel_names(layers, axis, stated),
        axis_names=tuple(np.take(axis_names(first), axes).tolist()),
        factors=factors,
        spacing=np.linalg.norm(in_one_unit @ own[:-1, :-1], axis=0)[axes] * factors,
        to_world=own[np.ix_([*axes, -1], [*axes, -1])],
        units=tuple(units[each] for each in axes),
        channel_axis=-1 if axis is None else axis,
        layers=tuple(layers),
        channel_slider=slider,
        matrix=matrix,
        notes=(f"The alpha channel of '{first.name}' was left out.",)
        * (first.rgb and arrays[0].shape[-1] == 4),
    )


def _parts(arrays: tuple[Any, ...], rgb: bool, axis: int | None) -> list[Any]:
    parts = []
    for data in arrays:
        known = isinstance(data, np.ndarray) or hasattr(data, "chunks")
        array = as_array(data if known else da.from_array(data, name=False), "image", stay_lazy=True)
        part = channels_first(array, -1 if rgb else axis, "image")
        parts.append(part[:3] if rgb else part)
    return parts
