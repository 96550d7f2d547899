"""The pixels of an image to count in, wherever they come from."""

import hashlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import (
    Mask,
    Patch,
    Refusal,
    Tile,
    available_memory,
    bounding_box,
    is_lazy,
    require_memory,
    window,
)
from .geometry import Geometry

# Dask would spend longer on so small an image, such as a plate's field, than the search does.
WHOLE_UP_TO_BYTES = 2**26
# A larger image is sampled by so many squares of so many pixels a side.
_SAMPLED_WHOLE_BYTES, _SQUARES, _SIDE = 2**26, 16, 128


@dataclass(frozen=True, eq=False)
class Raster:
    """A file's series or an open layer, at one level. Making one reads no pixels; its methods may."""

    name: str
    geometry: Geometry
    parts: Callable[[], Sequence[Any]]  # channels-first arrays, whose channels follow one another
    notes: tuple[str, ...] = ()  # on how it was read
    #: How its file would have it shown.
    channel_colours: tuple[str, ...] = ()
    is_rgb: bool = False

    def pixels(self, box: Tile | None = None, channels: Sequence[int] | None = None) -> Any:
        """Channels first; lazy only if it is large. `channels` are in ascending order."""
        parts = self._cut(box or (), channels)
        size = sum(part.nbytes for part in parts)
        if size <= WHOLE_UP_TO_BYTES:
            parts = [
                np.asarray(part.compute(scheduler="sync") if hasattr(part, "dask") else part)
                for part in parts
            ]
        if len(parts) == 1:
            return parts[0]
        if any(map(is_lazy, parts)) or 4 * size > available_memory():
            import dask.array as da

            return da.concatenate([p if is_lazy(p) else da.from_array(p, name=False) for p in parts])
        return np.concatenate(parts)

    def read(self, box: Tile, channels: Sequence[int] | None = None) -> NDArray[Any]:
        """`channels` are in ascending order."""
        pixels = math.prod(len(range(part.start, part.stop, part.step or 1)) for part in box)
        size = 32.0 * len(channels or range(self.geometry.channels)) * pixels
        require_memory(size, "So large a shape", "Draw a smaller one, or pick a coarser level.")
        return np.concatenate([np.asarray(piece) for piece in self._cut(box, channels)])

    def _cut(self, box: Tile, channels: Sequence[int] | None) -> list[Any]:
        first, pieces = 0, []
        for part in self.parts():
            if own := [at for at in range(len(part)) if channels is None or first + at in channels]:
                piece = part[:, *box] if box else part
                pieces.append(piece[own] if len(own) < len(part) else piece)
            first += len(part)
        return pieces

    def patch(self, box: Tile, mask: Mask) -> Patch:
        """The finite pixels under a mask, in their own bounding box."""
        pixels = self.read(box)
        mask = mask & np.isfinite(pixels).all(axis=0)
        tight = bounding_box(mask)
        if tight is None or mask.sum() < 2:
            raise Refusal(f"covers next to no usable pixels of '{self.name}'")
        return Patch(pixels[:, *tight].copy(), mask[tight])

    def fingerprint(self) -> str:
        return fingerprint(self.pixels())


def spread_samples(pixels: Any) -> list[Any]:
    """All of a channels-first image or, of a large one, some squares from all over it."""
    shape = pixels.shape[1:]
    if math.prod(pixels.shape) * pixels.dtype.itemsize <= _SAMPLED_WHOLE_BYTES:
        return [pixels]
    size = np.minimum([*[1] * len(shape), _SIDE, _SIDE][-len(shape) :], shape)
    # Each axis steps by another irrational share of its length, which spreads the squares evenly.
    shares = np.outer(np.arange(1, _SQUARES + 1), np.sqrt([2, 3, 5, 7, 11, 13, 17, 19][: len(shape)])) % 1
    return [pixels[:, *window((share * (shape - size + 1)).astype(int), size)] for share in shares]


def fingerprint(pixels: Any) -> str:
    """Tells images apart by their channels-first pixels, however they are stored."""
    dtype = pixels.dtype.newbyteorder("<")
    digest = hashlib.sha256(f"{dtype.name}{tuple(map(int, pixels.shape))}".encode())
    for piece in spread_samples(pixels):
        digest.update(np.ascontiguousarray(piece, dtype).data)
    return digest.hexdigest()[:32]
