"""Image layers as one channels-first array. Making a `Source` reads no pixels; its methods may."""

from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
from napari.layers import Image
from numpy.typing import NDArray

from ..core.arrays import (
    Shape,
    Tile,
    as_array,
    available_memory,
    box_shape,
    channels_first,
    is_lazy,
    require_memory,
)
from . import geometry
from .style import RESULT_KEY

Array = NDArray[Any]

_RGB = ("red", "green", "blue")


@dataclass(frozen=True)
class ChannelChoice:
    """Where the channels are: on an `axis`, in several `layers`, or else in the layer's RGB if it has any."""

    axis: int | None = None  # counted from the end
    layers: tuple[Any, ...] = ()
    ticked: tuple[int, ...] | None = None  # None for all
    level: int = 0


@dataclass(frozen=True)
class Source:
    layers: tuple[Any, ...]
    arrays: tuple[Any, ...]
    rgb: bool
    channel_axis: int | None  # of the layer
    names: tuple[str, ...]  # of the channels
    factors: Array  # by which the level is coarser, on each axis of the layer
    matrix: Array  # from the level's pixels to the viewer's world
    axis_labels: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def layer(self) -> Any:
        return self.layers[0]

    @property
    def axes(self) -> list[int]:
        """The layer's axes that the search runs over."""
        return [axis for axis in range(len(self.factors)) if axis != self.channel_axis]

    @property
    def shape(self) -> Shape:
        return tuple(self.arrays[0].shape[axis] for axis in self.axes)

    @property
    def axis_names(self) -> list[str]:
        return [self.axis_labels[axis] for axis in self.axes]

    @property
    def spacing(self) -> Array:
        return np.linalg.norm(self.matrix[:-1, :-1], axis=0)[self.axes]

    def to_pixels(self, world: Array, position: Any) -> Array:
        """World points as pixels over `axes`. Points with too few axes lie on the plane of `position`."""
        full = geometry.with_leading(world, position[-len(self.factors) :])
        return geometry.applied(np.linalg.inv(self.matrix), full)[:, self.axes]

    def on_layer_axes(self, points: Array, channel: float = 0) -> Array:
        return points if self.channel_axis is None else np.insert(points, self.channel_axis, channel, axis=-1)

    def pixels(self) -> Any:
        """The whole image, lazy if any layer is."""
        parts = self._parts()
        if len(parts) == 1:
            return parts[0]
        if any(map(is_lazy, parts)) or 4 * sum(part.nbytes for part in parts) > available_memory():
            return da.concatenate([p if is_lazy(p) else da.from_array(p, name=False) for p in parts])
        return np.concatenate(parts)

    def read(self, box: Tile) -> Array:
        size = 32 * len(self.names) * np.prod(box_shape(box), dtype=float)
        require_memory(size, "So large a shape", "Draw a smaller one, or pick a coarser level.")
        return np.concatenate([np.asarray(part[:, *box]) for part in self._parts()])

    def _parts(self) -> list[Any]:
        parts = []
        for data in self.arrays:
            known = isinstance(data, np.ndarray) or hasattr(data, "chunks")
            array = as_array(data if known else da.from_array(data, name=False), "image", stay_lazy=True)
            part = channels_first(array, -1 if self.rgb else self.channel_axis, "image")
            parts.append(part[:3] if self.rgb else part)
        return parts


def image_layers(viewer: Any) -> list[Any]:
    return [layer for layer in viewer.layers if isinstance(layer, Image) and RESULT_KEY not in layer.metadata]


def levels_of(layer: Any) -> list[Any]:
    # np.asarray of a pyramid would silently give its coarsest level.
    return list(layer.data) if layer.multiscale else [layer.data]


def lines_up(viewer: Any, one: Any, other: Any) -> bool:
    """Whether two layers have the same pixels in the same places, to a tenth of a pixel."""
    if one.rgb != other.rgb or levels_of(one)[0].shape[: one.ndim] != levels_of(other)[0].shape[: other.ndim]:
        return False
    corners = np.vstack([np.zeros(one.ndim), np.diag(levels_of(one)[0].shape[: one.ndim])])
    across = np.linalg.inv(geometry.world_matrix(viewer, other)) @ geometry.world_matrix(viewer, one)
    return bool(np.allclose(geometry.applied(across, corners), corners, rtol=0, atol=0.1))


def channel_names(layer: Any, axis: int | None) -> tuple[str, ...]:
    if layer.rgb:
        return _RGB
    if axis is None:
        return (layer.name,)
    return tuple(f"channel {index}" for index in range(levels_of(layer)[0].shape[axis]))


def make_source(viewer: Any, layer: Any, choice: ChannelChoice) -> Source:
    layers = choice.layers or (layer,)
    for other in layers[1:]:
        if not lines_up(viewer, layers[0], other):
            raise ValueError(
                f"The layers '{layers[0].name}' and '{other.name}' do not line up: their shapes, scales or "
                "positions differ. Untick one, or give both the same."
            )
    first = layers[0]
    if any(choice.level >= len(levels_of(each)) for each in layers):
        raise ValueError(
            f"'{first.name}' and its companions do not all have level {choice.level}. Pick level 0."
        )
    arrays = tuple(levels_of(each)[choice.level] for each in layers)
    if len({array.shape[: first.ndim] for array in arrays}) > 1:
        raise ValueError(
            f"The layers {[each.name for each in layers]} differ in size at this level. Pick level 0."
        )
    axis = None if first.rgb or choice.axis is None else choice.axis + first.ndim
    if axis is not None and (axis < 0 or axis in geometry.plane_axes(viewer, first)):
        raise ValueError(
            f"The channel axis of '{first.name}' must be one with a slider. Choose another, or roll the axes."
        )
    factors = np.divide(levels_of(first)[0].shape[: first.ndim], arrays[0].shape[: first.ndim])
    with_alpha = [
        each.name for each, array in zip(layers, arrays, strict=True) if each.rgb and array.shape[-1] == 4
    ]
    return Source(
        layers=layers,
        arrays=arrays,
        rgb=first.rgb,
        channel_axis=axis,
        names=tuple(name for each in layers for name in channel_names(each, axis)),
        factors=factors,
        matrix=geometry.world_matrix(viewer, first) @ geometry.level_matrix(factors),
        axis_labels=tuple(first.axis_labels),
        notes=tuple(f"The alpha channel of '{name}' was left out." for name in with_alpha),
    )


def companion_source(viewer: Any, searched: Any, other: Any, choice: ChannelChoice) -> Source:
    """Another image with the same channels as the searched one.

    Where channels are layers, `other` stands among its own as `searched` does among the ticked ones.
    """
    if other is searched or not choice.layers:
        return make_source(viewer, other, choice)
    images = image_layers(viewer)
    places = [images.index(layer) + images.index(other) - images.index(searched) for layer in choice.layers]
    if min(places) < 0 or max(places) >= len(images):
        raise ValueError(
            f"'{other.name}' has no neighbouring layers for the other channels. Choose the layer that holds "
            f"the same channel as '{searched.name}', with its fellows in the same order."
        )
    return make_source(
        viewer, other, ChannelChoice(layers=tuple(images[p] for p in places), level=choice.level)
    )
