"""The robust score of an image's places: screen them all, then score the windows that stand out."""

from collections.abc import Sequence
from functools import partial, reduce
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
from .windows import UNRELATED, TileBins, ViewGroup, Windows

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
        masks = {id(view.mask): view.mask for view in views}.values()
        groups = [[view for view in views if view.mask is mask] for mask in masks]
        self._screens = [Screen(group, self._mixture, engine) for group in groups]
        places = {id(view): (i, j) for i, group in enumerate(groups) for j, view in enumerate(group)}
        self._places = [[places[id(view)] for view in view_group.views] for view_group in view_groups]
        self.fits = [[Fit(view, settings, engine) for view in view_group.views] for view_group in view_groups]
        self._guard = NoiseGuard(sampled.binning, self._screens[0], engine)
        self._engine, self._tables = engine, dict[int, Array]()
        self._radius = spacing_radius(sampled.own.mask.shape, settings.overlap)
        self._before = np.max([self._guard.radius, *(-view.corner for view in views)], axis=0)
        noise_reach = self._guard.radius + (self._guard.radius > 0)
        self._after = np.max([noise_reach, *(view.corner + view.mask.shape - 1 for view in views)], axis=0)
        stride, long = sampled.grid.stride, np.array(sampled.own.mask.shape) > 1
        self.reach = np.maximum(2 * stride, 8 + stride) * long
        bins = 3 * self._radius + np.maximum(self._before, self._after) + 1
        self.halo = long * (bins * stride + sampled.binning.footprint)
        self.samples = (2 + len(views) / len(sampled.own.bins)) / stride.prod()
        self.cost = 5e-9 + (1e-7 + 2e-8 * len(views)) / stride.prod() * (1 if engine == "numba" else 10)

    def scan(self, block: Block, tile: Tile, shape: Shape, request: ScanRequest) -> Scan:
        grid, last_pixel = self.sampled.grid, np.subtract(shape, 1)
        (first, last), (lowest, highest) = grid.over(tile), grid.over(window([0] * len(shape), shape))
        first = np.maximum(first - 3 * self._radius, lowest)
        last = np.minimum(last + 3 * self._radius, highest)
        bins = self._bins(block, first - self._before, last + self._after, shape)
        points = window(self._before, last - first + 1)
        screened = [screen(bins.mixed, points, bins.seen) for screen in self._screens]
        found, maps = [], []
        for view_group, fits, places in zip(self.view_groups, self.fits, self._places, strict=True):
            responses = [(screened[screen][0][view], screened[screen][1]) for screen, view in places]
            windows_at = partial(Windows, view_group, fits, self._guard, bins, responses, self._before)
            # The best correlation with any view, negated so that lower is better.
            unlike = -reduce(np.maximum, (response / spread for response, spread in responses))
            # Most peaks are background, which scores 1.
            related = max(view_group.least, UNRELATED)
            least = related if request.ceiling < 1 else view_group.least
            peaks = lowest_points(unlike, self._radius, first, -least, self._engine)
            peaks = peaks[Region(tile).contains(np.clip(grid.anchors(peaks + first), 0, last_pixel))]
            windows, some = windows_at(peaks), np.zeros(len(peaks), candidate_type(len(shape)))
            some["score"], some["variant"] = windows.scores(request.ceiling), windows.variants
            some["likeness"], some["trust"] = windows.likeness()
            kept = (some["score"] <= request.ceiling) | (some["likeness"] >= LOOKS_ALIKE)
            exact = grid.anchors(peaks[kept] + first + between_points(unlike, peaks[kept], self._radius))
            some["position"][kept] = np.clip(np.floor(exact + 0.5), 0, last_pixel)
            found.append(some[kept])
            if request.paint:
                scores = np.where(np.isnan(unlike), np.nan, np.float32(1))
                variants, worth = np.full(unlike.shape, self.variant), np.argwhere(unlike < -related)
                windows = windows_at(worth)
                scores[*worth.T], variants[*worth.T] = windows.scores(), windows.variants
                maps.append((scores, variants))
        if not request.paint:
            return Scan(np.concatenate(found))
        layers = [np.array(layer) for layer in zip(*maps, strict=True)]
        best = (np.take_along_axis(layer, layers[0].argmin(axis=0)[None], 0)[0] for layer in layers)
        return Scan(np.concatenate(found), *(grid.spread(layer, first, tile) for layer in best))

    def _lifted(self, pixels: Array) -> Array:
        """Small whole sums are looked up, which is cheaper than two logarithms."""
        binning, soft = self.sampled.binning, self.sampled.soft
        sums = binning.sums(pixels)
        if sums.dtype.kind != "u" or sums.itemsize > 2:
            return soft(binning.means(sums))
        size = np.iinfo(pixels.dtype).max * binning.count + 1
        if size not in self._tables:
            self._tables[size] = soft(binning.means(np.tile(np.arange(size).astype("u2"), (len(sums), 1))))
        return looked_up(list(self._tables[size]), sums, self._engine)

    def _bins(self, block: Block, first: Array, last: Array, shape: Shape) -> TileBins:
        binning, stride, count = self.sampled.binning, self.sampled.grid.stride, last - first + 1
        lifted = self._lifted(block.cut(first * stride, binning.extent(count)))
        # A bin is on the image if its middle is.
        middle = binning.footprint // 2
        start, stop = np.clip(-((middle - np.outer([0, 1], shape)) // stride) - first, 0, count)
        mixed, seen = np.zeros(lifted.shape[1:], np.float32), window(start, stop - start)
        mixed[seen] = self._mixture(lifted[:, *seen])
        return TileBins(lifted, mixed, self._guard.roughness(mixed, seen), seen)
