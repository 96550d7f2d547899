"""What the pretrained network sees of an image, and the heights that a linear head makes of its features.

It sees each channel against that channel's surroundings, in the lift, so thickness and exposure cancel. The
contrast is scaled once, by the marked objects', so an empty image stays empty.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, sparse

from ..arrays import Block, Shape
from .binning import ModelBinning
from .network import COARSE_STRIDE, REACH, STRIDE, Network, stages

Array = NDArray[Any]

#: An object is resized to so many pixels. All lengths here are in those.
ACROSS = 24
# The image is mirrored this far past its edges.
_MIRRORED = 16
# The surroundings are two box means of this radius.
_AROUND = 36
# The pixels that the heights at a place depend on: the network's, a coarse point's, and interpolation's.
_CONTEXT = REACH + COARSE_STRIDE + 2 * STRIDE
# Contrast is compressed towards this many standard deviations, so that ink and dirt stay in the usual range.
_STRONGEST = 3


@dataclass(frozen=True)
class NetworkPicture:
    """A window of the resized image, on a grid that is the same for all tiles."""

    values: Array  # (rows, columns, channels)
    start: Array  # its first pixel, counted from the resized image's
    per_bin: Array  # its pixels in a bin

    def pixels_at(self, bins: Array) -> Array:
        return (bins + 0.5) * self.per_bin - 0.5 - self.start

    def bins_at(self, pixels: Array) -> Array:
        return (pixels + self.start + 0.5) / self.per_bin - 0.5

    def on_bins(self, points: Array, first: Array, stop: Array) -> Array:
        """Values at the network's points, interpolated on the bins from `first` to `stop`."""
        corner = self.pixels_at(first) / STRIDE
        for axis in range(2):
            places = corner[axis] + np.arange(stop[axis] - first[axis]) * self.per_bin[axis] / STRIDE
            points = (_cubic(places, len(points)) @ points).T
        return points


def halo_for(size: Array) -> Array:
    """The image's pixels that heights need round a tile. `size` is an object's, in pixels."""
    return np.ceil((_CONTEXT + 2 * (_AROUND + COARSE_STRIDE)) * size / ACROSS + 2 * (size > 0)).astype(int)


def picture_of(
    block: Block, shape: Shape, binning: ModelBinning, size: Array, first: Array, stop: Array
) -> NetworkPicture:
    """For these bins of a plane of this `shape`. `size` is an object's, in bins."""
    per_bin = ACROSS / size
    zoom = per_bin / binning.grid.stride[-2:]

    def on_grid(pixels: Array) -> Array:
        return np.ceil(pixels / COARSE_STRIDE).astype(int) * COARSE_STRIDE

    # Each window starts and ends on a coarse point, so that a mirror image has the same points.
    last = on_grid(shape * zoom + _MIRRORED) + 1
    start = np.maximum(-on_grid(_CONTEXT - first * per_bin), -_MIRRORED)
    end = np.minimum(on_grid(stop * per_bin + _CONTEXT) + 1, last)
    low, high = np.maximum(start - 2 * _AROUND, -_MIRRORED), np.minimum(end + 2 * _AROUND, last)
    down, across = (
        _resizing(np.arange(low[a], high[a]), zoom[a], shape[a], block.origin[a], block.pixels.shape[a + 1])
        for a in range(2)
    )
    resized = np.array([_applied(across, _applied(down, channel).T).T for channel in block.pixels])
    resized[np.isinf(resized)] = np.nan
    u = binning.lifted(resized)
    u -= _surroundings(u)
    if not binning.soft.signed:
        # Undo the logarithm, since the network was trained on photographs.
        u = np.exp(u) if binning.soft.lift.model == "thickness" else -np.exp(-u)
        u -= _surroundings(u)
    values = -u[:, *map(slice, start - low, end - low)]
    return NetworkPicture(np.moveaxis(values, 0, -1), start, per_bin)


def network_input(values: Array, colours: Array) -> Array:
    """`colours`, shaped (channels, 3), mixes and scales a picture's values."""
    return _STRONGEST * np.tanh(values @ (colours / _STRONGEST).astype(np.float32))


def features_of(first: Array, second: Array) -> Array:
    """At each point of the first stage: that stage, its mean of 3 x 3, and the second."""
    return np.concatenate([first, _box_mean(first), _doubled(second)], axis=-1)


def heights_of(first: Array, second: Array, head: Array) -> Array:
    """The features times `head`, whose last weight is a constant, without the memory that they would take."""
    own, mean, coarse, constant = np.split(head, np.cumsum([first.shape[-1]] * 2 + [second.shape[-1]]))
    return first @ own + _box_mean(first @ mean) + _doubled(second @ coarse) + constant


@dataclass(frozen=True)
class Head:
    """What was learnt on the network's features. Its field names are keys in probe files."""

    colours: Array
    head: Array
    #: Of the detector's heights. The built-in features give the rest.
    share: float

    def heights(
        self, network: Network, block: Block, shape: Shape, binning: ModelBinning, size: Array, span: Any
    ) -> Array:
        """On the bins from the first of `span` to the second, plane by plane."""
        first, stop = span
        heights = np.empty(stop - first, np.float32)
        for index in np.ndindex(heights.shape[:-2]):
            plane = Block(
                block.pixels[:, *(first[:-2] + index - block.origin[:-2]).astype(int)], block.origin[-2:]
            )
            picture = picture_of(plane, shape[-2:], binning, size[-2:], first[-2:], stop[-2:])
            points = heights_of(*stages(network, network_input(picture.values, self.colours)), self.head)
            heights[index] = picture.on_bins(points, first[-2:], stop[-2:])
        return heights


def mixed(built_in: Array, pretrained: Array, share: float) -> Array:
    """The head may give background any height below 0, which says no more than 0 does."""
    return np.float32(1 - share) * built_in + np.float32(share) * np.maximum(pretrained, 0)


def lies_in_a_plane(size: Sequence[float] | Array) -> bool:
    """Whether objects of this size extend along the last two axes, and no other."""
    return np.flatnonzero(size).tolist() == [len(size) - 2, len(size) - 1]


def _surroundings(values: Array) -> Array:
    for _ in range(2):
        values = ndimage.uniform_filter(values, 2 * _AROUND + 1, axes=(1, 2))
    return values


def _box_mean(values: Array) -> Array:
    return ndimage.uniform_filter(values, 3, axes=(0, 1))


def _doubled(values: Array) -> Array:
    for _ in range(2):
        finer = np.empty((2 * len(values) - 1, *values.shape[1:]), np.float32)
        finer[::2], finer[1::2] = values, (values[1:] + values[:-1]) / 2
        values = finer.swapaxes(0, 1)
    return values


def _resizing(wanted: Array, zoom: float, length: int, origin: int, held: int) -> Any:
    """The matrix from the `held` pixels at `origin`, of an axis of this `length`, to these resized ones."""
    middles, radius = (wanted[:, None] + 0.5) / zoom - 0.5, (max(1 / zoom, 1) + 1) / 2
    taps = np.ceil(middles - radius).astype(int) + np.arange(int(2 * radius) + 1)
    # Each pixel weighs as much as it is covered. When enlarging, that is linear interpolation.
    weights = np.clip(radius - np.abs(taps - middles), 0, 1)
    taps %= 2 * length
    taps = np.minimum(taps, 2 * length - 1 - taps)
    return _matrix(weights / weights.sum(axis=1, keepdims=True), taps - origin, held)


def _cubic(places: Array, length: int) -> Any:
    """Catmull and Rom's interpolation, which needs only four neighbours."""
    taps = np.floor(places).astype(int)[:, None] + np.arange(-1, 3)
    x = np.abs(taps - places[:, None])
    weights = np.where(x < 1, (1.5 * x - 2.5) * x * x + 1, ((2.5 - 0.5 * x) * x - 4) * x + 2)
    return _matrix(weights, taps, length)


def _matrix(weights: Array, taps: Array, length: int) -> Any:
    parts = (
        weights.astype("f4").ravel(),
        taps.clip(0, length - 1).ravel(),
        np.arange(len(taps) + 1) * taps.shape[1],
    )
    matrix = sparse.csr_array(parts, (len(taps), length))
    matrix.eliminate_zeros()
    return matrix


def _applied(matrix: Any, values: Array) -> Array:
    """In strips, so that a tile of large objects is never all held as floats."""
    strips = range(0, values.shape[1], 512)
    return np.hstack([matrix @ values[:, at : at + 512].astype(np.float32, order="C") for at in strips])
