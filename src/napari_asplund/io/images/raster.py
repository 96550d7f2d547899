"""The one type of an image, wherever its pixels come from."""

import hashlib
import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import (
    Mask,
    Patch,
    Refusal,
    Shape,
    Tile,
    available_memory,
    bounding_box,
    channels_first,
    computed,
    is_lazy,
    require_memory,
    window,
)
from .calibration import Calibration, LevelSampling
from .geometry import Geometry

# Dask would spend longer on so small an image, such as a plate's field, than the search does.
WHOLE_UP_TO_BYTES = 2**26
# A larger image is sampled by so many squares of so many pixels a side.
_SAMPLED_WHOLE_BYTES, _SQUARES, _SIDE = 2**26, 16, 128


@dataclass(frozen=True)
class ChannelStack:
    """Arrays whose channels follow one another, as those of several layers do. They are not copied."""

    shape: Shape
    parts: Callable[[], Sequence[Any]]  # each with its channels first


@dataclass(frozen=True, eq=False)
class Raster:
    """An image at one level, from a file or from layers. Only its methods read pixels.

    A format's reader may leave SAMPLES and UNLABELLED among the `axes`, and alpha among the samples. It
    calibrates the FILE_AXES. `open_image` settles all that: the axes are then letters of TZCYX in the order
    that napari shows, the calibration runs over those but C, and alpha is apart.
    """

    data: Any  # a NumPy or Dask array, or a ChannelStack
    axes: str  # a letter for each of its axes
    _: KW_ONLY
    name: str = ""
    calibration: Calibration | None = None
    sampling: LevelSampling = field(default_factory=dict)
    channel_names: tuple[str, ...] = ()
    channel_colours: tuple[str, ...] = ()  # as "#rrggbb", if its file states them
    is_rgb: bool = False  # its channels are a colour camera's, and no dyes that are shown in those colours
    has_print_size: bool = False  # a resolution that is no pixel size to us, but is one to ImageJ
    notes: tuple[str, ...] = ()  # what a user should know of how it was read
    alpha_sample: int | None = None
    premultiplied: bool = False
    alpha: Mask | None = None  # True where a pixel is at least half opaque; it lacks the channel axis

    @cached_property
    def geometry(self) -> Geometry:
        axes = self.axes.replace("C", "")
        factors, offsets = zip(*(self.sampling.get(letter, (1, 0)) for letter in axes), strict=True)
        return Geometry(
            axes=axes,
            shape=tuple(self.sizes[letter] for letter in axes),
            channels=self.sizes.get("C", 1),
            channel_names=self.channel_names,
            factors=tuple(map(float, factors)),
            offsets=tuple(map(float, offsets)),
            calibration=self.calibration or Calibration.unscaled(len(axes)),
        )

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(self.axes, map(int, self.data.shape), strict=True))

    @property
    def channel_axis(self) -> int | None:
        return self.axes.index("C") if "C" in self.axes else None

    def calibrated(self, finest: Calibration | None) -> Self:
        """With the user's calibration of the finest level, if there is one."""
        if finest is None:
            return self
        return replace(self, calibration=self.geometry.calibrated(finest).calibration)

    def with_channels(self, channels: Sequence[int]) -> Self:
        """A file's image with only these, in this order."""
        names = self.channel_names and tuple(self.channel_names[at] for at in channels)
        data, axes = self.parts()[0][list(channels)], f"C{self.geometry.axes}"
        return replace(self, data=data, axes=axes, channel_names=names, channel_colours=(), is_rgb=False)

    def parts(self) -> Sequence[Any]:
        """Its arrays, channels first. A file's image has one."""
        if isinstance(self.data, ChannelStack):
            return self.data.parts()
        return [channels_first(self.data, self.channel_axis, "image")]

    def pixels(self, box: Tile | None = None, channels: Sequence[int] | None = None) -> Any:
        """Channels first; lazy only if it is large. `channels` are in ascending order."""
        parts = self._cut(box or (), channels)
        size = sum(part.nbytes for part in parts)
        if size <= WHOLE_UP_TO_BYTES:
            parts = [computed(part, "sync") for part in parts]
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
        return np.concatenate([computed(piece) for piece in self._cut(box, channels)])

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
        digest.update(np.ascontiguousarray(computed(piece), dtype).data)
    return digest.hexdigest()[:32]
