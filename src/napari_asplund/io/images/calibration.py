"""Where an image's pixels lie in the world, whether its file says so or the user does."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from .units import conversion, in_microns, unit_named

Matrix = tuple[tuple[float, ...], ...]
#: By axis letter, a factor and an offset: a level's pixel i lies at ``i * factor + offset`` on the finest.
LevelSampling = dict[str, tuple[float, float]]

#: What a format's reader calibrates, whichever of them its image turns out to have.
FILE_AXES = "TZYX"
#: The unit of an axis with no scale, and that of a file's scale that names none, and so measures nothing.
UNSCALED, UNNAMED = "", "(unnamed)"


def as_matrix(array: NDArray[Any]) -> Matrix:
    return tuple(map(tuple, array.tolist()))


@dataclass(frozen=True)
class Calibration:
    """Of an open image, it runs over the axes less that of channels.

    A format's reader cannot know those yet, since the user may rename them. It calibrates all the FILE_AXES,
    as `stated` does, and `open_image` picks from them.
    """

    to_world: Matrix  # homogeneous, from pixels
    units: tuple[str, ...]  # as they were written; "pixel" is that of a layer's scale with no unit

    @classmethod
    def of_steps(cls, steps: Any, origin: Any, units: Sequence[str]) -> Self:
        """Pixel i lies at ``origin + i * steps``."""
        matrix = np.diag([*steps, 1.0])
        matrix[:-1, -1] = origin
        return cls(as_matrix(matrix), tuple(units))

    @classmethod
    def unscaled(cls, ndim: int = len(FILE_AXES)) -> Self:
        return cls.of_steps(np.ones(ndim), 0, [UNSCALED] * ndim)

    @classmethod
    def stated(cls, sizes: Mapping[str, tuple[Any, Any]]) -> Self:
        """From a header's size and unit, by axis letter. An unreadable size leaves its axis unscaled."""
        steps, units = [1.0] * len(FILE_AXES), [UNSCALED] * len(FILE_AXES)
        for axis, letter in enumerate(FILE_AXES):
            size, unit = sizes.get(letter, (None, None))
            with suppress(TypeError, ValueError):
                if unit and unit not in ("pixel", "pixels") and 0 < float(size) < math.inf:
                    steps[axis], units[axis] = float(f"{float(size):.12g}"), str(unit)
        return cls.of_steps(steps, 0, units)

    def along(self, axes: Sequence[int]) -> Self:
        """Of these axes alone, in this order."""
        matrix = np.array(self.to_world)[np.ix_([*axes, -1], [*axes, -1])]
        return type(self)(as_matrix(matrix), tuple(self.units[axis] for axis in axes))

    def of_level(self, sampling: LevelSampling, axes: str = FILE_AXES) -> Self:
        """That of a coarser level, from the finest one's. An unscaled axis goes on counting pixels."""
        pairs = [
            sampling.get(a, (1, 0)) if unit else (1, 0) for a, unit in zip(axes, self.units, strict=True)
        ]
        factors, offsets = np.transpose(pairs)
        to_finest = self.of_steps(factors, offsets, self.units).to_world
        return type(self)(as_matrix(np.array(self.to_world) @ to_finest), self.units)

    @property
    def is_scaled(self) -> bool:
        return any(self.units)

    def has_unit(self, axis: int = -1) -> bool:
        return self.units[axis] not in (UNSCALED, UNNAMED)

    @property
    def steps(self) -> list[float]:
        """From one pixel to the next, along each axis of the world."""
        return [row[axis] for axis, row in enumerate(self.to_world[:-1])]

    @property
    def origin(self) -> list[float]:
        return [row[-1] for row in self.to_world[:-1]]

    @property
    def sides(self) -> list[float]:
        """A pixel's, each in its axis's unit. They differ from the `steps` if it is mirrored or turned."""
        return [math.hypot(*column) for column in np.array(self.to_world)[:-1, :-1].T]

    @property
    def unit_names(self) -> tuple[str, ...]:
        """As tables give them."""
        return tuple(unit if self.has_unit(axis) else "pixel" for axis, unit in enumerate(self.units))

    @property
    def usual_units(self) -> tuple[str, ...]:
        """In their usual spellings."""
        return tuple(unit_named(unit) or unit for unit in self.unit_names)

    @property
    def unit(self) -> str:
        """That of measurements, which is the last axis's."""
        return self.usual_units[-1]

    @property
    def spacing(self) -> tuple[float | None, ...]:
        """A pixel's sides in `unit`; None where that is unknown, or the axis's own does not convert to it."""
        if not self.has_unit():
            return (None,) * len(self.units)
        units = self.usual_units
        are_lengths = [in_microns(1, unit) is not None for unit in units]
        in_one_unit = [[conversion(unit, units[-1])] for unit in units] * np.array(self.to_world)[:-1, :-1]

        def is_known(axis: int) -> bool:
            is_alike = units[axis] == units[-1] or (are_lengths[axis] and are_lengths[-1])
            return is_alike and self.has_unit(axis)

        sides = np.linalg.norm(in_one_unit, axis=0).tolist()
        return tuple(side if is_known(axis) else None for axis, side in enumerate(sides))

    def microns(self, axis: int = -1) -> float | None:
        """A pixel's side, if it is a known length."""
        return in_microns(self.spacing[axis], self.unit)

    def agrees_with(self, other: "Calibration") -> bool:
        """But for spelling and rounding."""
        is_alike = (self.is_scaled, self.usual_units) == (other.is_scaled, other.usual_units)
        return is_alike and np.allclose(self.to_world, other.to_world, 1e-9, 1e-12)

    def in_world(self, positions: Any) -> NDArray[np.float64]:
        matrix = np.array(self.to_world, float)
        return positions @ matrix[:-1, :-1].T + matrix[:-1, -1]

    def from_world(self, world: Any) -> NDArray[np.float64]:
        """For an image that is not turned, as no file's is."""
        return np.subtract(world, self.origin) / self.steps
