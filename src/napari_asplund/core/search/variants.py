"""One kind of object in one pose, and the candidates that it finds in a tile."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..arrays import Block, Mask, Patch, Positions, Region, Setting, SettingError, Shape, Tile, eroded, fits
from ..metric import Lift
from ..probes import Pose, Settings, merged, posed, poses, turns_merged
from ..scoring import PaperScore, RobustScore, Score
from . import refining

Array = NDArray[Any]

_NEARLY_EXACT = 0.05
_WIDEST_COMPANY = 15


def candidate_type(ndim: int) -> np.dtype[Any]:
    return np.dtype([("score", "f4"), ("position", "i4", (ndim,)), ("variant", "i4"), ("refined", "?")])


@dataclass(frozen=True)
class Variant:
    """Its score is known on a grid: at grid point j, the support starts at pixel j * stride."""

    index: int
    label: str
    pose: Pose
    patch: Patch
    score: Score
    image_shape: Shape
    overlap: float

    @property
    def last_corner(self) -> Array:
        return np.subtract(self.image_shape, self.patch.shape)

    @property
    def radius(self) -> Array:
        """A candidate is the lowest within this many grid points: well inside what `overlap` forbids."""
        radius = np.floor((1 - self.overlap) * self.score.extent / self.score.stride / 3.4)
        return np.maximum(radius, np.array(self.patch.shape) > 1).astype(int)

    @property
    def context(self) -> Array:
        """How many grid points away a score can decide whether a point is a candidate."""
        return 3 * self.radius

    @property
    def halo(self) -> Array:
        """How far beyond a tile of anchors the pixels are needed."""
        stride = self.score.stride
        return np.array(self.patch.anchor) + self.context * stride + 2 * refining.reach(self.score)

    def _nearest_point(self, anchors: Any) -> Array:
        corners = np.clip(np.subtract(anchors, self.patch.anchor), 0, self.last_corner)
        return (corners + self.score.inset + self.score.stride // 2) // self.score.stride

    def scan(self, block: Block, tile: Tile, context: Any) -> tuple[Array, Array]:
        """The scores at the grid points of `tile` and `context` more around it, and the first of them."""
        first = np.maximum(self._nearest_point([p.start for p in tile]) - context, self._nearest_point(0))
        last = np.minimum(
            self._nearest_point([p.stop - 1 for p in tile]) + context, self._nearest_point(self.image_shape)
        )
        stride = self.score.stride
        return self.score(block.cut(first * stride, (last - first) * stride + self.score.extent)), first

    def paint(self, scores: Array, first: Array, tile: Tile, out: Array) -> None:
        """Lower each pixel of `out`, the map of `tile`, to the score of the nearest grid point."""
        for axis, part in enumerate(tile):
            corners = np.arange(part.start, part.stop) - self.patch.anchor[axis]
            stride = self.score.stride[axis]
            points = (corners + self.score.inset[axis] + stride // 2) // stride - first[axis]
            scores = scores.take(points, axis, mode="clip")
            scores[(slice(None),) * axis + ((corners < 0) | (corners > self.last_corner[axis]),)] = np.nan
        np.fmin(out, scores, out=out)

    def candidates(self, block: Block, scores: Array, first: Array, tile: Tile, threshold: float) -> Array:
        points = _lowest_points(scores, self.radius, first)
        corners = np.clip((points + first) * self.score.stride - self.score.inset, 0, self.last_corner)
        found = np.zeros(len(points), candidate_type(len(tile)))
        found["score"], found["position"] = scores[*points.T], corners + self.patch.anchor
        found["variant"], found["refined"] = self.index, self.score.stride.max() == 1
        found = found[Region(tile).contains(found["position"])]
        if isinstance(self.score, RobustScore):
            # These are refined before kinds and poses compete, so that an exact copy wins.
            self.refine(block, found, found["score"] <= self.score.could_be_exact)
        return found[found["score"] <= threshold]

    def refine(self, block: Block, found: Array, chosen: Mask) -> None:
        """Move the `chosen` candidates to their best pixel, in place."""
        which = np.flatnonzero(chosen & ~found["refined"])
        if not len(which) or not isinstance(self.score, RobustScore):
            return
        coarse = found["score"][which]
        corners = found["position"][which] - self.patch.anchor
        corners, scores = refining.refined(self.score, block, corners, self.last_corner)
        better = scores <= coarse
        found["position"][which[better]] = corners[better] + self.patch.anchor
        # Ordinary matches keep the grid's score, so their order does not depend on how many are asked for.
        rescored = better & ((coarse <= self.score.could_be_exact) | (scores < _NEARLY_EXACT))
        found["score"][which[rescored]] = scores[rescored]
        found["refined"][which] = True


def variants_of(
    examples: Sequence[Patch], labels: Sequence[str], image: Any, lift: Lift, settings: Settings, engine: str
) -> Iterator[Variant]:
    """Each kind's merged probe, in each pose that fits in the channels-first `image`."""
    shape, index = image.shape[1:], itertools.count()
    examples = [example.with_axes(len(shape)) for example in examples]
    # Merging and turning act on the axes along which the probe extends, wherever those lie in a stack.
    long = np.max([example.shape for example in examples], axis=0) > 1
    long[-1] |= not long.any()
    scorer = RobustScore if settings.method == "robust" else PaperScore
    for label in dict.fromkeys(labels):
        kin = [example for example, name in zip(examples, labels, strict=True) if name == label]
        probe = merged([example.reshaped(tuple(np.compress(long, example.shape))) for example in kin], lift)
        if settings.merge_turns:
            probe = turns_merged(probe, settings.pixel_aspect)
        copies = {}
        for pose in poses(settings):
            copy, full_shape = posed(probe, pose, settings.pixel_aspect), np.ones(len(shape), int)
            full_shape[long] = copy.shape
            copies[pose] = copy.reshaped(tuple(full_shape))
        fitting = {pose: copy for pose, copy in copies.items() if fits(copy.shape, shape)}
        if not fitting:
            smallest = min((copy.shape for copy in copies.values()), key=math.prod)
            raise SettingError(
                f"In every pose the probe is larger than the image, {shape}: {smallest} at the least. "
                "Use a smaller probe, or smaller ",
                Setting("scales"),
                ".",
            )
        for pose, copy in fitting.items():
            yield Variant(
                next(index), label, pose, copy, scorer(copy, lift, settings, engine), shape, settings.overlap
            )


def _lowest_points(scores: Array, radius: Array, first: Array) -> Positions:
    """The points that are lowest within `radius`. `first` is where `scores` starts on the grid.

    A small plateau gives a central point, and a wide one points scattered over it. Ties are broken within
    the radius alone, so that the result does not depend on the tile.
    """
    scores = np.where(np.isnan(scores), np.inf, scores)
    lowest = (scores == eroded(scores, radius)) & np.isfinite(scores)
    points = np.column_stack(np.unravel_index(np.flatnonzero(lowest), lowest.shape))
    company = lowest.astype(np.int16)
    for axis, extra in enumerate(np.minimum(radius, _WIDEST_COMPANY)):
        if extra:
            company = ndimage.correlate1d(company, np.ones(2 * extra + 1), axis, mode="constant")
    scrambled = np.zeros(len(points), np.int64)
    for coordinate in (points + first).T:
        scrambled = (scrambled + coordinate + 1) ** 2 % 65521 * 251 % 65521
    rank = np.zeros(scores.shape, np.int32)
    rank[*points.T] = scrambled - (company[*points.T].astype(np.int32) << 16)
    return points[rank[*points.T] == eroded(rank, radius)[*points.T]]
