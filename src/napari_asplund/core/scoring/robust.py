"""The robust score of an image's places: screen them all, then score the windows that stand out."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Block, Region, Shape, Tile, window
from ..metric import looked_up
from ..probes import Settings
from .grid import (
    LOOKS_ALIKE,
    Scan,
    ScanRequest,
    between_points,
    candidate_type,
    lowest_points,
    spacing_radius,
)
from .noise import NoiseGuard
from .sampled_probe import SampledProbe
from .screening import Mixture, Screen
from .terms import Fit
from .windows import UNRELATED, Responses, TileCells, ViewGroup, Windows

Array = NDArray[Any]


class RobustScorer:
    """The default `Scorer`: correlates everywhere, then computes distances at the peaks."""

    def __init__(
        self, sampled: SampledProbe, view_groups: Sequence[ViewGroup], settings: Settings, engine: str
    ) -> None:
        self.sampled, self.view_groups, self.variant = sampled, view_groups, sampled.own.variant
        views = [view for view_group in view_groups for view in view_group.views]
        self._mixture = Mixture(sampled.own)
        # Views that share a mask share the sums over it.
        groups = [
            [view for view in views if view.mask is mask]
            for mask in {id(v.mask): v.mask for v in views}.values()
        ]
        self._screens = [Screen(group, self._mixture, engine) for group in groups]
        places = {id(view): (i, j) for i, group in enumerate(groups) for j, view in enumerate(group)}
        self._places = [[places[id(view)] for view in view_group.views] for view_group in view_groups]
        self.fits = [[Fit(view, settings, engine) for view in view_group.views] for view_group in view_groups]
        self._guard = NoiseGuard(sampled.sampling, self._screens[0], engine)
        self._engine, self._tables = engine, dict[int, Array]()
        self._radius = spacing_radius(sampled.own.mask.shape, settings.overlap)
        self._before = np.max([self._guard.radius, *(-view.corner for view in views)], axis=0)
        self._after = np.max(
            [self._guard.radius + (self._guard.radius > 0), *(v.corner + v.mask.shape - 1 for v in views)],
            axis=0,
        )
        stride, long = sampled.grid.stride, np.array(sampled.own.mask.shape) > 1
        self.reach = np.maximum(2 * stride, 8 + stride) * long
        cells = 3 * self._radius + np.maximum(self._before, self._after) + 1
        self.halo = long * (cells * stride + sampled.sampling.footprint)
        self.samples = (2 + len(views) / len(sampled.own.cells)) / stride.prod()
        self.cost = 5e-9 + (1e-7 + 2e-8 * len(views)) / stride.prod() * (1 if engine == "numba" else 10)

    def scan(self, block: Block, tile: Tile, shape: Shape, request: ScanRequest) -> Scan:
        grid = self.sampled.grid
        (first, last), (lowest, highest) = grid.over(tile), grid.over(window([0] * len(shape), shape))
        first, last = (
            np.maximum(first - 3 * self._radius, lowest),
            np.minimum(last + 3 * self._radius, highest),
        )
        cells = self._cells(block, first - self._before, last + self._after, shape)
        points = window(self._before, last - first + 1)
        screened = [screen(cells.mixed, points, cells.seen) for screen in self._screens]
        found, maps = [], []
        for index, view_group in enumerate(self.view_groups):
            responses = [
                (screened[screen][0][view], screened[screen][1]) for screen, view in self._places[index]
            ]
            unlike = _least_alike(responses)
            # Most peaks are background, which scores 1.
            least = max(view_group.least, UNRELATED) if request.ceiling < 1 else view_group.least
            peaks = lowest_points(unlike, self._radius, first, -least, self._engine)
            peaks = peaks[
                Region(tile).contains(np.clip(grid.anchors(peaks + first), 0, np.subtract(shape, 1)))
            ]
            windows = Windows(
                view_group, self.fits[index], self._guard, cells, responses, peaks, self._before
            )
            scores = windows.scores(request.ceiling)
            likeness, trust = windows.likeness()
            kept = (scores <= request.ceiling) | (likeness >= LOOKS_ALIKE)
            some = np.zeros(kept.sum(), candidate_type(len(shape)))
            some["score"], some["variant"], some["likeness"] = (
                scores[kept],
                windows.variants[kept],
                likeness[kept],
            )
            some["trust"] = trust[kept]
            exact = grid.anchors(peaks[kept] + first + between_points(unlike, peaks[kept], self._radius))
            some["position"] = np.clip(np.floor(exact + 0.5), 0, np.subtract(shape, 1))
            found.append(some)
            if request.paint:
                maps.append(self._painted(index, cells, responses, unlike))
        if not request.paint:
            return Scan(np.concatenate(found))
        scores, variants = (np.array(layers) for layers in zip(*maps, strict=True))
        best = scores.argmin(axis=0)[None]
        scores, variants = (
            grid.spread(np.take_along_axis(a, best, 0)[0], first, tile) for a in (scores, variants)
        )
        return Scan(np.concatenate(found), scores, variants)

    def _painted(
        self, index: int, cells: TileCells, responses: Responses, unlike: Array
    ) -> tuple[Array, Array]:
        """The score and the variant at every point."""
        view_group = self.view_groups[index]
        scores, variants = (
            np.where(np.isnan(unlike), np.nan, np.float32(1)),
            np.full(unlike.shape, self.variant),
        )
        worth = np.argwhere(unlike < -max(view_group.least, UNRELATED))
        windows = Windows(view_group, self.fits[index], self._guard, cells, responses, worth, self._before)
        scores[*worth.T], variants[*worth.T] = windows.scores(), windows.variants
        return scores, variants

    def _lifted(self, pixels: Array) -> Array:
        """Small whole sums are looked up, which is cheaper than two logarithms."""
        sampling, soft = self.sampled.sampling, self.sampled.soft
        sums = sampling.sums(pixels)
        if sums.dtype.kind != "u" or sums.itemsize > 2:
            return soft(sampling.means(sums))
        size = np.iinfo(pixels.dtype).max * sampling.count + 1
        if size not in self._tables:
            self._tables[size] = soft(sampling.means(np.tile(np.arange(size).astype("u2"), (len(sums), 1))))
        return looked_up(list(self._tables[size]), sums, self._engine)

    def _cells(self, block: Block, first: Array, last: Array, shape: Shape) -> TileCells:
        sampling, stride, count = self.sampled.sampling, self.sampled.grid.stride, last - first + 1
        lifted = self._lifted(block.cut(first * stride, sampling.extent(count)))
        # A cell is on the image if its middle is.
        middle = sampling.footprint // 2
        start, stop = (
            np.clip(-((middle - edge) // stride) - first, 0, count) for edge in (0, np.array(shape))
        )
        mixed, seen = np.zeros(lifted.shape[1:], np.float32), window(start, stop - start)
        mixed[seen] = self._mixture(lifted[:, *seen])
        return TileCells(lifted, mixed, self._guard.roughness(mixed, seen), seen)


def _least_alike(responses: Responses) -> Array:
    """The best correlation with any view, negated so that lower is better."""
    if all(spread is responses[0][1] for _, spread in responses):
        best = reduce(np.maximum, (response for response, _ in responses)) / responses[0][1]
    else:
        best = reduce(np.maximum, (response / spread for response, spread in responses))
    return np.negative(best, out=best)
