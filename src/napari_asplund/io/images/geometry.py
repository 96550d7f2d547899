"""An image less its pixels: its axes, pyramid level and calibration. A study keeps it with each count."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import Shape, Tile, intersection, window
from ...core.probes import Imaging
from .calibration import Calibration, LevelSampling
from .units import MICROMETRE

Array = NDArray[Any]
#: A pixel of the finest level. A pixel of the level that is searched is called a position.
Place = tuple[int, ...]


@dataclass(frozen=True, kw_only=True)
class Geometry:
    """One level of an image. Every tuple runs over its axes, less the channel axis."""

    axes: str  # a letter for each
    shape: Shape
    channels: int
    channel_names: tuple[str, ...]  # empty if they have none
    factors: tuple[float, ...]  # place = position * factor + offset
    offsets: tuple[float, ...]
    calibration: Calibration  # of positions

    def calibrated(self, finest: Calibration | None) -> Self:
        """With the user's calibration of the finest level, unless that only repeats the file's."""
        if finest is None:
            return self
        own = finest.of_level(self.sampling, self.axes)
        return self if own.agrees_with(self.calibration) else replace(self, calibration=own)

    def with_pixel_size(self, microns: float | None) -> Self:
        """With the width that the user has typed for the finest pixels, if it states none of its own."""
        if not microns or self.calibration.microns():
            return self
        plane = [letter in "YX" for letter in self.axes]
        units = [MICROMETRE if is_in_plane else "pixel" for is_in_plane in plane]
        return self.calibrated(Calibration.of_steps(np.where(plane, microns, 1), 0, units))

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
        spacing = self.calibration.spacing
        if any(spacing[axis] is None for axis in axes):
            return list(self.factors), "pixel"
        return [side or 1.0 for side in spacing], self.calibration.unit

    @property
    def sampling(self) -> LevelSampling:
        return dict(zip(self.axes, zip(self.factors, self.offsets, strict=True), strict=True))

    def frame_axes(self, by_plane: bool) -> int:
        """How many leading axes are measured apart: all but those of depth, unless it is by plane."""
        return len(self.axes[:-2] if by_plane else self.axes[:-2].rstrip("Z"))

    @property
    def imaging(self) -> Imaging:
        return Imaging(pixel_size=self.calibration.microns(), channel_names=self.channel_names)

    def places(self, positions: Any) -> NDArray[np.int64]:
        return np.floor(np.multiply(positions, self.factors) + self.offsets + 0.5 + 1e-6).astype(np.int64)

    def exact_positions(self, places: Any) -> NDArray[np.float64]:
        return np.subtract(places, self.offsets) / self.factors

    def positions(self, places: Any) -> NDArray[np.int64]:
        nearest = np.floor(self.exact_positions(places) + 0.5).astype(np.int64)
        return nearest.clip(0, np.subtract(self.shape, 1))

    def holds(self, places: Any) -> Any:
        return (np.greater_equal(places, -0.5) & np.less(places, np.subtract(self.extent, 0.5))).all(axis=-1)

    def box(self, corner: Any, size: Any) -> Tile | None:
        """What lies on the image of the box of `size` pixels from the position `corner` on."""
        return intersection(window(corner, size), window((0,) * len(self.shape), self.shape))

    def world_columns(self, places: Array) -> dict[str, Any]:
        if not self.calibration.is_scaled:
            return {}
        world = np.round(self.calibration.in_world(self.positions(places)), 9)
        columns = {f"world-{axis}": values for axis, values in enumerate(world.T)}
        return columns | {"world-units": np.full(len(places), " ".join(self.calibration.unit_names), object)}

    def spoken(self, place: Any) -> str:
        return ", ".join(f"{letter.lower()} {at}" for letter, at in zip(self.axes, place, strict=True))


def is_same_extent(one: Shape, other: Shape) -> bool:
    """Whether places on one image mean the same on the other.

    A coarse level tells its extent only roughly.
    """
    return len(one) == len(other) and np.allclose(one, other, rtol=0.02, atol=0)


def sampling_between(axes: str, finest: Sequence[int], coarse: Sequence[int]) -> LevelSampling:
    """How a level lies on the finest, by their shapes alone. Writers bin by whole numbers, and round."""
    sampling = {}
    for letter, many, few in zip(axes, finest, coarse, strict=True):
        if many != few:
            likely = (2 ** round(math.log2(many / few)), max(1, round(many / few)))
            factor = next((whole for whole in likely if abs(many / whole - few) < 1), many / few)
            sampling[letter] = (float(factor), (factor - 1) / 2)
    return sampling
