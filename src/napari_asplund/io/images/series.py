"""The images that a file lists, for a format's reader to return."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...core.arrays import Refusal
from .raster import Raster

_MOST_IMAGES = 10**6


@dataclass(frozen=True)
class Series:
    """An entry in a file's list of images. `read` takes the level; `files` are others that it draws on."""

    name: str
    read: Callable[[int], Raster]
    files: frozenset[Path] = frozenset()


def stopped_early(held: int, planned: int) -> tuple[str, ...]:
    """The note on a time-lapse whose header lists time points that were never taken."""
    return (
        (f"only the first {held} of {planned} time points are there, and were searched",)
        if held < planned
        else ()
    )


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
