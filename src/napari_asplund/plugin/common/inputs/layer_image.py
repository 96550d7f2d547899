"""Image layers as an image to count in. Making a `LayerImage` reads no pixels."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from ....core.arrays import Refusal, as_array, channels_first
from ....io import Calibration, ChannelStack, Geometry, Raster, as_matrix
from ..viewer import transforms

Array = NDArray[Any]

TIME_NAMES = ("t", "time", "frame")


@dataclass(frozen=True, eq=False)
class LayerImage:
    """One or several layers as one image, and how that lies in the viewer."""

    raster: Raster
    layers: tuple[Any, ...]
    level: int
    channel_slider: int | None  # the layer's axis that holds the channels
    matrix: Array  # from the layer's finest pixels to the viewer's world
    calibration: Calibration | None  # the layer's own, if it has any

    @property
    def layer(self) -> Any:
        return self.layers[0]

    @property
    def name(self) -> str:
        return self.raster.name

    @property
    def geometry(self) -> Geometry:
        return self.raster.geometry

    @property
    def axes(self) -> list[int]:
        """The layer's axes that the search runs over."""
        return [axis for axis in range(len(self.matrix) - 1) if axis != self.channel_slider]

    @property
    def level_matrix(self) -> Array:
        """From this level's pixels, on the layer's axes, to the viewer's world."""
        return self.matrix @ transforms.level_matrix(self.on_layer_axes(np.array(self.geometry.factors), 1))

    def to_layer(self, world: Array, position: Any) -> Array:
        """World points as the layer's pixels. Points with too few axes lie on the plane of `position`."""
        full = transforms.with_leading(world, position[1 - len(self.matrix) :])
        return transforms.applied(np.linalg.inv(self.matrix), full)

    def to_places(self, world: Array, position: Any) -> Array:
        return self.to_layer(world, position)[:, self.axes]

    def place_at(self, world: Any, position: Any) -> tuple[int, ...] | None:
        """The pixel under one world point; None if that is off the image."""
        place = np.rint(self.to_places(np.array([world]), position)[0]).astype(int)
        return tuple(place.tolist()) if self.geometry.holds(place) else None

    def on_layer_axes(self, points: Array, channel: float = 0) -> Array:
        return points if self.channel_slider is None else np.insert(points, self.channel_slider, channel, -1)

    def channel_at(self, position: Any) -> int:
        if self.channel_slider is None:
            return 0
        return round(self.to_layer(np.array([position]), position)[0, self.channel_slider])


def levels_of(layer: Any) -> list[Any]:
    # np.asarray of a pyramid would silently give its coarsest level.
    return list(layer.data) if layer.multiscale else [layer.data]


def shape_of(layer: Any) -> tuple[int, ...]:
    return tuple(levels_of(layer)[0].shape[: layer.ndim])


def is_unnamed(label: str) -> bool:
    return bool(re.fullmatch(r"(axis )?-?\d+|", label))


def axis_names(layer: Any) -> list[str]:
    """The layer's own, if it has any."""
    usual = [f"axis {axis}" for axis in range(-layer.ndim, -2)] + ["y", "x"]
    return [name if is_unnamed(own) else own for own, name in zip(layer.axis_labels, usual, strict=True)]


def lines_up(viewer: Any, one: Any, other: Any) -> bool:
    """Whether two layers have the same pixels in the same places, to a tenth of a pixel."""
    if one.rgb != other.rgb or shape_of(one) != shape_of(other):
        return False
    corners = np.vstack([np.zeros(one.ndim), np.diag(shape_of(one))])
    across = np.linalg.inv(transforms.world_matrix(viewer, other)) @ transforms.world_matrix(viewer, one)
    return bool(np.allclose(transforms.applied(across, corners), corners, rtol=0, atol=0.1))


def layer_image(
    viewer: Any, layers: Any, axis: int | None, level: int, geometry: Geometry | None = None
) -> LayerImage:
    """The channels are the `layers`, or the RGB of the one layer, or on its `axis`, counted from the end.

    `geometry` is that of their file, if they have one. A scale that the layer has goes on top of it.
    """
    first = layers[0]
    level = min(level, *(len(levels_of(layer)) - 1 for layer in layers))
    arrays = tuple(levels_of(layer)[level] for layer in layers)
    if len({array.shape[: first.ndim] for array in arrays}) > 1:
        raise Refusal(
            f"The layers {[each.name for each in layers]} differ in size at this level. Pick level 0."
        )
    slider = None if axis is None else axis + first.ndim
    axes = [each for each in range(first.ndim) if each != slider]
    parts = cache(partial(_parts, arrays, first.rgb, slider))
    if geometry is None:
        # napari numbers the layers of a second image alike, which would give its channels other columns.
        names = (
            ["red", "green", "blue"]
            if first.rgb
            else [re.sub(r" \[\d+\]$", "", each.name) for each in layers]
        )
        channels = len(names) if slider is None else shape_of(first)[slider]
        letters, shape = _letters([axis_names(first)[each] for each in axes]), np.take(arrays[0].shape, axes)
        factors = dict(zip(letters, np.take(shape_of(first), axes) / shape, strict=True))
        raster = Raster(
            ChannelStack((channels, *shape), parts),
            f"C{letters}",
            sampling={letter: (factor, (factor - 1) / 2) for letter, factor in factors.items()},
            channel_names=tuple(names) if len(set(names)) == len(names) > 1 else (),
        )
    else:
        raster = Raster(
            ChannelStack((geometry.channels, *geometry.shape), parts),
            f"C{geometry.axes}",
            calibration=geometry.calibration,
            sampling=geometry.sampling,
            channel_names=geometry.channel_names,
        )
    own = transforms.own_matrix(first)[np.ix_([*axes, -1], [*axes, -1])]
    units = tuple(f"{first.units[each]:~}".replace(" ", "") or "pixel" for each in axes)
    is_plain = np.array_equal(own, np.eye(len(own))) and set(units) == {"pixel"}
    calibration = None if is_plain else Calibration(as_matrix(own), units)
    notes = (
        (f"The alpha channel of '{first.name}' was left out.",)
        if first.rgb and arrays[0].shape[-1] == 4
        else ()
    )
    raster = replace(raster, name=first.name, notes=notes).calibrated(calibration)
    return LayerImage(
        raster, tuple(layers), level, slider, transforms.world_matrix(viewer, first), calibration
    )


def _letters(names: Sequence[str]) -> str:
    """A letter for each axis, as a file would have. Unnamed ones are X, Y, Z and T from the last."""
    letters: list[str] = []
    for name in map(str.lower, names):
        letter = "T" if name in TIME_NAMES else name.upper() if name in ("x", "y", "z") else ""
        letters.append("" if letter in letters else letter)
    spare = (letter for letter in "XYZTPQRSUVW" if letter not in letters)
    return "".join([letter or next(spare) for letter in reversed(letters)][::-1])


def _parts(arrays: tuple[Any, ...], rgb: bool, axis: int | None) -> list[Any]:
    parts = []
    for data in arrays:
        known = isinstance(data, np.ndarray) or hasattr(data, "chunks")
        array = as_array(data if known else da.from_array(data, name=False), "image", stay_lazy=True)
        part = channels_first(array, -1 if rgb else axis, "image")
        parts.append(part[:3] if rgb else part)
    return parts
