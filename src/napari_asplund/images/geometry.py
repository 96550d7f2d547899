"""An image's axes, pyramid level and calibration, which turn a match's position into a table's columns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Shape, Tile, intersection, window
from ..core.probes import Imaging
from ..io import ImageFile, conversion, in_microns, unit_named

Array = NDArray[Any]
#: A pixel of the finest level. A pixel of the level that is searched is called a position.
Place = tuple[int, ...]
Matrix = tuple[tuple[float, ...], ...]


def as_matrix(array: Array) -> Matrix:
    return tuple(map(tuple, array.tolist()))


@dataclass(frozen=True)
class Calibration:
    """Where the user has put an image in the world, in place of what its file says."""

    to_world: Matrix  # homogeneous, from places
    units: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Geometry:
    """One level of an image. Every tuple runs over its axes, less the channel axis."""

    axes: str  # a letter for each
    shape: Shape
    channels: int
    channel_names: tuple[str, ...]  # empty if they have none
    factors: tuple[float, ...]  # place = position * factor + offset
    offsets: tuple[float, ...]
    to_world: Matrix | None  # homogeneous, from positions; None if the image is not calibrated
    units: tuple[str, ...]
    spacing: tuple[float | None, ...]  # a pixel's sides in `unit`; None where that is unknown

    @classmethod
    def of_file(cls, image: ImageFile) -> Self:
        axes, sizes = image.position_axes, image.pixel_sizes()[0]
        factors, offsets = zip(*(image.sampling.get(letter, (1.0, 0.0)) for letter in axes), strict=True)
        steps = [image.spacing.get(axis, 1.0) * (-1 if axis in image.reversed_axes else 1) for axis in axes]
        matrix = np.diag([*steps, 1.0])
        matrix[:-1, -1] = image.in_world(np.zeros(len(axes)))
        return cls(
            axes=axes,
            shape=image.position_shape,
            channels=image.sizes.get("C", 1),
            channel_names=image.channel_names,
            factors=tuple(map(float, factors)),
            offsets=tuple(map(float, offsets)),
            to_world=as_matrix(matrix) if image.spacing else None,
            units=tuple(image.units.get(letter, "pixel") for letter in axes),
            spacing=tuple(sizes.get(letter) for letter in axes),
        )

    @classmethod
    def of_array(cls, axes: str, shape: Shape, finest: Shape, channels: int, names: Sequence[str]) -> Self:
        factors = np.divide(finest, shape)
        return cls(
            axes=axes,
            shape=shape,
            channels=channels,
            channel_names=tuple(names),
            factors=tuple(factors.tolist()),
            offsets=tuple(((factors - 1) / 2).tolist()),
            to_world=None,
            units=("pixel",) * len(axes),
            spacing=(None,) * len(axes),
        )

    def calibrated(self, calibration: Calibration | None) -> Self:
        """With the user's calibration, unless that only repeats the file's."""
        if calibration is None:
            return self
        to_places = np.diag([*self.factors, 1.0])
        to_places[:-1, -1] = self.offsets
        matrix, units = np.array(calibration.to_world) @ to_places, list(map(_spelt, calibration.units))
        same_units = units == list(map(_spelt, self.units))
        if self.to_world is not None and same_units and np.allclose(matrix, self.to_world, 1e-9, 1e-12):
            return self
        lengths = [unit_named(unit) not in ("", "pixel") for unit in units]
        in_one_unit = np.array([conversion(unit, units[-1]) for unit in units])[:, None] * matrix[:-1, :-1]
        spacing = tuple(
            side if unit == units[-1] or (is_length and lengths[-1]) else None
            for side, unit, is_length in zip(
                np.linalg.norm(in_one_unit, axis=0).tolist(), units, lengths, strict=True
            )
        )
        return replace(self, to_world=as_matrix(matrix), units=calibration.units, spacing=spacing)

    def with_pixel_size(self, microns: float | None) -> Self:
        """With the width that the user has typed for the finest pixels, if it states none of its own."""
        if not microns or in_microns(self.spacing[-1], self.unit):
            return self
        plane = [letter in "YX" for letter in self.axes]
        matrix = np.diag([*np.where(plane, microns, 1), 1])
        return self.calibrated(
            Calibration(as_matrix(matrix), tuple("µm" if own else "pixel" for own in plane))
        )

    @property
    def unit(self) -> str:
        return _spelt(self.units[-1])

    @property
    def extent(self) -> Shape:
        """The finest level's shape, as nearly as this level tells it."""
        last = self.places(np.subtract(self.shape, 1))
        return tuple(
            np.maximum(np.rint(np.multiply(self.shape, self.factors)), last + 1).astype(int).tolist()
        )

    @property
    def channel_titles(self) -> tuple[str, ...]:
        """A name for each channel, to show to people."""
        return self.channel_names or tuple(f"channel {number}" for number in range(self.channels))

    def pixel_size(self, axes: Sequence[int]) -> tuple[list[float], str]:
        """A pixel's sides and their unit.

        Unless they are known along all `axes`, the finest level's pixels.
        """
        if any(self.spacing[axis] is None for axis in axes):
            return list(self.factors), "pixel"
        return [side or 1.0 for side in self.spacing], self.unit

    @property
    def sampling(self) -> dict[str, tuple[float, float]]:
        """By axis letter, the factor and the offset that take a position to a place."""
        return dict(zip(self.axes, zip(self.factors, self.offsets, strict=True), strict=True))

    @property
    def calibration_by_letter(self) -> dict[str, Any]:
        """The `spacing`, `units` and `origin` that a label TIFF is written with."""
        if self.to_world is None:
            return {}
        matrix = np.array(self.to_world)
        sides, steps = np.linalg.norm(matrix[:-1, :-1], axis=0).tolist(), np.diag(matrix)[:-1]
        origins = zip(self.axes, matrix[:-1, -1].tolist(), steps, strict=True)
        return {
            "spacing": dict(zip(self.axes, sides, strict=True)),
            "units": dict(zip(self.axes, map(_spelt, self.units), strict=True)),
            "origin": {letter: at for letter, at, step in origins if at and step > 0},
        }

    def frame_axes(self, by_plane: bool) -> int:
        """How many leading axes are measured apart: all but those of depth, unless it is by plane."""
        return len(self.axes[:-2] if by_plane else self.axes[:-2].rstrip("Z"))

    @property
    def imaging(self) -> Imaging:
        return Imaging(pixel_size=in_microns(self.spacing[-1], self.unit), channel_names=self.channel_names)

    def places(self, positions: Any) -> NDArray[np.int64]:
        return np.floor(np.multiply(positions, self.factors) + self.offsets + 0.5 + 1e-6).astype(np.int64)

    def positions(self, places: Any) -> NDArray[np.int64]:
        nearest = np.floor(np.subtract(places, self.offsets) / self.factors + 0.5).astype(np.int64)
        return nearest.clip(0, np.subtract(self.shape, 1))

    def holds(self, places: Any) -> Any:
        return (np.greater_equal(places, -0.5) & np.less(places, np.subtract(self.extent, 0.5))).all(axis=-1)

    def box(self, corner: Any, size: Any) -> Tile | None:
        """What lies on the image of the box of `size` pixels from the position `corner` on."""
        return intersection(window(corner, size), window((0,) * len(self.shape), self.shape))

    def world_columns(self, places: Array) -> dict[str, Any]:
        if self.to_world is None:
            return {}
        matrix = np.array(self.to_world)
        world = np.round(self.positions(places) @ matrix[:-1, :-1].T + matrix[:-1, -1], 9)
        columns = {f"world-{axis}": values for axis, values in enumerate(world.T)}
        return columns | {"world-units": np.full(len(places), " ".join(self.units), object)}

    def spoken(self, place: Any) -> str:
        return ", ".join(f"{letter.lower()} {at}" for letter, at in zip(self.axes, place, strict=True))


def is_same_extent(one: Shape, other: Shape) -> bool:
    """Whether places on one image mean the same on the other.

    A coarse level tells its extent only roughly.
    """
    return len(one) == len(other) and np.allclose(one, other, rtol=0.02, atol=0)


def _spelt(unit: str) -> str:
    return unit_named(unit) or unit
