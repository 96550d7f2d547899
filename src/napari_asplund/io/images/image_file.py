"""What the image readers return, and how they refuse."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import Refusal, SettingError
from .units import conversion, unit_named

SAMPLES = "S"
UNLABELLED = "?"
MICROMETRE = "µm"
_MOST_IMAGES = 10**6

LevelSampling = dict[str, tuple[float, float]]


class ImageFileError(SettingError):
    """An image cannot be read; the message gives the cause and the remedy."""


@dataclass(frozen=True)
class ImageFile:
    """A NumPy or Dask array with a letter for each axis, and what its file states about it.

    A format's reader may leave SAMPLES and UNLABELLED among the `axes`, and alpha among the samples. After
    `open_image` they are letters of TZCYX in the order that napari shows, and alpha is apart.

    Pixel i lies at ``origin + i * spacing`` in the world, or at ``origin - i * spacing`` along
    `reversed_axes`. In a pyramid it lies at ``i * factor + offset`` on the finest level; `sampling` has
    those two. All are by axis letter, and what the file does not state is left out.
    """

    data: Any
    axes: str
    _: KW_ONLY
    spacing: dict[str, float] = field(default_factory=dict)
    origin: dict[str, float] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    reversed_axes: str = ""
    sampling: LevelSampling = field(default_factory=dict)
    channel_names: tuple[str, ...] = ()
    channel_colours: tuple[str, ...] = ()  # as "#rrggbb", if the file states them
    has_print_size: bool = False  # a resolution that is no pixel size to us, but is one to ImageJ
    notes: tuple[str, ...] = ()  # what a user should know of how it was read
    alpha_sample: int | None = None
    premultiplied: bool = False
    alpha: np.ndarray | None = None  # True where a pixel is at least half opaque; it lacks the channel axis

    @property
    def channel_axis(self) -> int | None:
        return self.axes.index("C") if "C" in self.axes else None

    @property
    def is_rgb(self) -> bool:
        """Whether its channels are a colour camera's, and no dyes that are shown in those colours."""
        names = [re.sub(r"[\d\W_]", "", name).lower() for name in self.channel_names]
        are_unnamed = self.channel_colours == ("#ff0000", "#00ff00", "#0000ff") and len(set(names)) < 2
        return are_unnamed or names in (["red", "green", "blue"], ["r", "g", "b"])

    @property
    def position_axes(self) -> str:
        """The axes that a match's position runs over."""
        return "".join(letter for letter in self.axes if letter != "C")

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(self.axes, self.data.shape, strict=True))

    @property
    def position_shape(self) -> tuple[int, ...]:
        return tuple(self.sizes[letter] for letter in self.position_axes)

    def pixel_sizes(self) -> tuple[dict[str, float], str]:
        """A pixel's sides along those of Z, Y and X that have a unit, all in that of X, and that unit."""
        unit = self.units.get("X", "")
        known = [letter for letter in "ZYX" if unit and letter in self.spacing and letter in self.units]
        sizes = {letter: self.spacing[letter] * conversion(self.units[letter], unit) for letter in known}
        return sizes, unit_named(unit) or unit

    def in_world(self, positions: NDArray[Any]) -> NDArray[np.float64]:
        steps, origin = self._world_transform()
        return positions * steps + origin

    def from_world(self, world: NDArray[Any]) -> NDArray[np.float64]:
        steps, origin = self._world_transform()
        return (world - origin) / steps

    def on_finest_level(self, positions: NDArray[Any]) -> NDArray[np.int64]:
        factors, offsets = self._level_transform()
        return np.floor(positions * factors + offsets + 0.5 + 1e-6).astype(np.int64)

    def from_finest_level(self, positions: NDArray[Any]) -> NDArray[np.float64]:
        factors, offsets = self._level_transform()
        return (positions - offsets) / factors

    def _world_transform(self) -> tuple[list[float], list[float]]:
        axes = self.position_axes
        steps = [self.spacing.get(axis, 1.0) * (-1 if axis in self.reversed_axes else 1) for axis in axes]
        return steps, [self.origin.get(axis, 0.0) for axis in axes]

    def _level_transform(self) -> NDArray[np.float64]:
        return np.transpose([self.sampling.get(axis, (1.0, 0.0)) for axis in self.position_axes])


@dataclass(frozen=True)
class Series:
    """One of the images in a file. `read` takes the pyramid's level; `files` are others that it draws on."""

    name: str
    read: Callable[[int], ImageFile]
    files: frozenset[Path] = frozenset()


def calibrated(stated: Mapping[str, tuple[Any, Any]]) -> dict[str, Any]:
    """`spacing` and `units`, from a size and a unit per axis. An unreadable size leaves its axis out."""
    spacing, units = {}, {}
    for letter, (size, unit) in stated.items():
        try:
            if unit and unit not in ("pixel", "pixels") and 0 < float(size) < math.inf:
                spacing[letter], units[letter] = float(f"{float(size):.12g}"), str(unit)
        except (TypeError, ValueError):
            continue
    return {"spacing": spacing, "units": units}


def stopped_early(held: int, planned: int) -> tuple[str, ...]:
    """The note on a time-lapse whose header lists time points that were never taken."""
    return (
        (f"only the first {held} of {planned} time points are there, and were searched",)
        if held < planned
        else ()
    )


def sampling_between(axes: str, finest: Sequence[int], coarse: Sequence[int]) -> LevelSampling:
    """How a level lies on the finest, by their shapes alone. Writers bin by whole numbers, and round."""
    sampling = {}
    for letter, many, few in zip(axes, finest, coarse, strict=True):
        if many != few:
            likely = (2 ** round(math.log2(many / few)), max(1, round(many / few)))
            factor = next((whole for whole in likely if abs(many / whole - few) < 1), many / few)
            sampling[letter] = (float(factor), (factor - 1) / 2)
    return sampling


def positions_along(
    axes: str, shape: Sequence[int], words: Mapping[str, str]
) -> list[tuple[str, dict[str, int]]]:
    """A name and an index for each image that lies along the axes in `words`, such as stage positions."""
    sizes = {letter: size for letter, size in zip(axes, shape, strict=True) if letter in words}
    if math.prod(sizes.values()) > _MOST_IMAGES:
        raise Refusal(f"its header claims {math.prod(sizes.values())} images")
    indices = [dict(zip(sizes, index, strict=True)) for index in np.ndindex(*sizes.values())]
    return [
        (" ".join(f"{words[letter]} {at}" for letter, at in index.items() if sizes[letter] > 1), index)
        for index in indices
    ]
