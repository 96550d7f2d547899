"""Examples, which keep their pixels once they are cut."""

import hashlib
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import Mask, Patch, Tile
from ...io import Raster

# An example this many times smaller than another of its kind cannot be merged with it.
_SIZE_RANGE = 4


@dataclass(frozen=True)
class Example:
    """One picture of an object. Its `key` stands for its pixels and its mask."""

    patch: Patch = field(compare=False)
    key: str
    label: str = ""
    origin: str = ""  # the name of the image or file that it came from
    how: str = "drawn"  # or "accepted", if it was a match, or "loaded"
    aspect: float = 1.0  # its pixels' height over their width
    pixel_size: tuple[float, str] | None = None
    replaces: tuple[str, ...] = ()  # the keys of earlier cuts of the same object
    channel_names: tuple[str, ...] = ()


def key_of(arrays: Iterable[NDArray[Any]], text: str = "") -> str:
    digest = hashlib.sha256(text.encode())
    for array in arrays:
        digest.update(f"{array.dtype.name}{array.shape}".encode())
        digest.update(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).tobytes())
    return digest.hexdigest()


def example_of(patch: Patch, **about: Any) -> Example:
    # Leading axes one plane thick are left out of the key, since saving a probe may drop them.
    slim = patch.reshaped(tuple(itertools.dropwhile(lambda size: size == 1, patch.shape)))
    return Example(patch, key_of([slim.pixels, slim.mask])[:32], **about)


def cut_example(raster: Raster, box: Tile, mask: Mask, label: str = "") -> Example:
    patch = raster.patch(box, mask)
    sides, unit = raster.geometry.pixel_size(patch.plane)
    aspect = round(sides[patch.plane[0]] / sides[patch.plane[1]], 6)
    return example_of(
        patch,
        label=label,
        origin=raster.name,
        aspect=aspect,
        pixel_size=(sides[-1], unit),
        channel_names=raster.geometry.channel_names,
    )


def far_smaller(examples: Sequence[Example]) -> list[Example]:
    """Drawn ones that are too small beside others of their kind: slips of the mouse, mostly."""
    largest: dict[str, int] = {}
    for example in examples:
        largest[example.label] = max(largest.get(example.label, 0), *example.patch.shape)
    return [e for e in examples if e.how == "drawn" and _SIZE_RANGE * max(e.patch.shape) < largest[e.label]]
