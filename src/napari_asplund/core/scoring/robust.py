"""The robust score of an image's places: screen them all, then score the windows that stand out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Block, Positions, Region, Shape, Tile, box_shape, box_start, window
from ..probes import Settings
from .appearance import Appearance, View
from .grid import Scan, between_points, candidate_type, lowest_points, spacing_radius
from .noise import NoiseGuard
from .screening import Mixture, Screen
from .terms import Fit

Array = NDArray[Any]

# A window that correlates less than this with every view is background, and scores 1.
_UNRELATED = 0.2
_SAMPLES_AT_ONCE = 1 << 17


@dataclass(frozen=True)
class Family:
    """Views of which only the one that correlates best is scored at each place."""

    views: Sequence[View]
    #: Whether they are the probe as drawn or posed, of which a window could be an exact copy.
    exact: bool
    #: What a middling score is raised by, since each further view is another chance for clutter to fit.
    handicap: float = 0.0
    #: Its candidates correlate at least this well.
    least: float = -np.inf


@dataclass(frozen=True)
class _Cells:
    """A tile's lifted cells, with their margin."""

    lifted: Array
    mixed: Array
    rough: Array
    seen: Tile  # the box of those that lie on the image


class RobustScorer:
    def __init__(
        self, looks: Appearance, families: Sequence[Family], settings: Settings, engine: str
    ) -> None:
        self.looks, self.families, self.variant = looks, families, looks.own.variant
        views = [view for family in families for view in family.views]
        self._mixture = Mixture(looks.own)
        self._screens = [_screens(family.views, self._mixture, engine) for family in families]
        self.fits = [[Fit(view, settings) for view in family.views] for family in families]
        self._guard = NoiseGuard(looks.sampling, self._screens[0][0])
        self._radius = spacing_radius(looks.own.mask.shape, settings.overlap)
        self._before = np.max([self._guard.radius, *(-view.corner for view in views)], axis=0)
        self._after = np.max(
            [self._guard.radius + (self._guard.radius > 0), *(v.corner + v.mask.shape - 1 for v in views)],
            axis=0,
        )
        stride, long = looks.grid.stride, np.array(looks.own.mask.shape) > 1
        self.reach = np.maximum(2 * stride, 6) * long
        cells = 3 * self._radius + np.maximum(self._before, self._after) + 1
        self.halo = long * (cells * stride + looks.sampling.footprint)
        self.samples = (2 + len(views) / len(looks.own.cells)) / stride.prod()
        self.cost = 5e-9 + (1e-7 + 2e-8 * len(views)) / stride.prod() * (1 if engine == "numba" else 10)

    def scan(self, block: Block, tile: Tile, shape: Shape, *, paint: bool) -> Scan:
        grid = self.looks.grid
        (first, last), (lowest, highest) = grid.over(tile), grid.over(window([0] * len(shape), shape))
        first, last = (
            np.maximum(first - 3 * self._radius, lowest),
            np.minimum(last + 3 * self._radius, highest),
        )
        cells = self._cells(block, first - self._before, last + self._after, shape)
        points = window(self._before, last - first + 1)
        found, scores, variants = [], np.ones(box_shape(points), "f4"), np.full(box_shape(points), -1, "i4")
        for index, family in enumerate(self.families):
            responses, unlike = self._screened(index, cells, points)
            peaks = lowest_points(unlike, self._radius, first, -family.least)
            anchors = np.clip(grid.anchors(peaks + first), 0, np.subtract(shape, 1))
            peaks = peaks[Region(tile).contains(anchors)]
            candidates = np.zeros(len(peaks), candidate_type(len(shape)))
            candidates["score"], candidates["variant"] = self._scored(index, cells, responses, unlike, peaks)
            exact = grid.anchors(peaks + first + between_points(unlike, peaks, self._radius))
            candidates["position"] = np.clip(np.floor(exact + 0.5), 0, np.subtract(shape, 1))
            candidates["likeness"] = -unlike[*peaks.T] if family.exact else 0
            found.append(candidates)
            if paint:
                worth = np.argwhere(unlike < -max(family.least, _UNRELATED))
                here, winners = self._scored(index, cells, responses, unlike, worth)
                better = (here < scores[*worth.T]) | (variants[*worth.T] < 0)
                scores[*worth[better].T], variants[*worth[better].T] = here[better], winners[better]
                scores[np.isnan(unlike)] = np.nan
        if not paint:
            return Scan(np.concatenate(found))
        variants[variants < 0] = self.variant
        return Scan(
            np.concatenate(found), grid.spread(scores, first, tile), grid.spread(variants, first, tile)
        )

    def _cells(self, block: Block, first: Array, last: Array, shape: Shape) -> _Cells:
        sampling, stride, count = self.looks.sampling, self.looks.grid.stride, last - first + 1
        lifted = self.looks.soft(sampling.cells(block.cut(first * stride, sampling.extent(count))))
        # A cell is on the image if its middle is.
        middle = sampling.footprint // 2
        start, stop = (
            np.clip(-((middle - edge) // stride) - first, 0, count) for edge in (0, np.array(shape))
        )
        mixed, seen = self._mixture(lifted), window(start, stop - start)
        return _Cells(lifted, mixed, self._guard.roughness(mixed, seen), seen)

    def _screened(self, family: int, cells: _Cells, points: Tile) -> tuple[list[tuple[Array, Array]], Array]:
        """Each view's response and spread, and the best correlation, negated so that lower is better."""
        screened = [screen(cells.mixed, points, cells.seen) for screen in self._screens[family]]
        best = screened[0][0].max(axis=0) / screened[0][1]
        for responses, spread in screened[1:]:
            np.maximum(best, responses.max(axis=0) / spread, out=best)
        return [(view, spread) for views, spread in screened for view in views], np.negative(best, out=best)

    def _scored(
        self,
        index: int,
        cells: _Cells,
        responses: list[tuple[Array, Array]],
        unlike: Array,
        points: Positions,
    ) -> tuple[Array, Array]:
        """The score and the variant at each of `points`."""
        family, at = self.families[index], tuple(points.T)
        winner = np.argmax([response[at] / spread[at] for response, spread in responses], axis=0)
        scores, related = np.ones(len(points), np.float32), unlike[at] < -_UNRELATED
        for number, (view, fit) in enumerate(zip(family.views, self.fits[index], strict=True)):
            members = np.flatnonzero(related & (winner == number))
            at_once = max(_SAMPLES_AT_ONCE // view.cells.size, 1)
            for start in range(0, len(members), at_once):
                batch = members[start : start + at_once]
                here = points[batch] + self._before
                fitted = _fitted(fit, view, cells, here + view.corner)
                fitted += np.float32(4 * family.handicap) * fitted * (1 - fitted)
                scores[batch] = self._guard(fitted, responses[number][0][*points[batch].T], cells.rough, here)
        return scores, np.array([view.variant for view in family.views])[winner]


def _screens(views: Sequence[View], mixture: Mixture, engine: str) -> list[Screen]:
    together = all(view.mask is views[0].mask for view in views)
    return [Screen(group, mixture, engine) for group in ([views] if together else [[view] for view in views])]


def _fitted(fit: Fit, view: View, cells: _Cells, corners: Positions) -> Array:
    shape = cells.mixed.shape
    steps = np.cumprod([1, *shape[:0:-1]])[::-1]
    offsets = np.indices(view.mask.shape).reshape(len(shape), -1)
    windows = cells.lifted.reshape(len(cells.lifted), -1).take(
        (corners @ steps)[:, None] + steps @ offsets, 1
    )
    start, stop = np.array(box_start(cells.seen)), np.array([part.stop for part in cells.seen])
    cut = ((corners < start) | (corners + view.mask.shape > stop)).any(axis=1)
    if not cut.any():
        return fit(windows)
    places = corners[cut, :, None] + offsets
    scores = np.empty(len(corners), np.float32)
    seen: Any = ((places >= start[:, None]) & (places < stop[:, None])).all(axis=1)
    scores[cut] = fit(windows[:, cut], seen)
    if not cut.all():
        scores[~cut] = fit(windows[:, ~cut])
    return scores
