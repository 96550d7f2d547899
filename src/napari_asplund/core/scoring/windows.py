"""Score the windows at some points of a tile, with the cheap tests first."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Positions, Tile, flat_steps
from .grid import LOOKS_ALIKE
from .noise import NoiseGuard, distrusted
from .sampled_probe import View
from .terms import WORST_CONSIDERED, Fit, WindowBins, as_score, least_misfit

Array = NDArray[Any]
#: For each view, its response at every point and the spread of the window there.
Responses = Sequence[tuple[Array, Array]]

#: A window that correlates less than this with every view is background, and scores 1.
UNRELATED = 0.25
# The screen's correlation is rough, so the least score that it implies is lowered by this.
_SLACK = 0.04
_SAMPLES_AT_ONCE = 1 << 20


@dataclass(frozen=True)
class ViewGroup:
    """Views of which only the one that correlates best is scored at each place."""

    views: Sequence[View]
    #: Whether they are the probe as drawn or posed, of which a window could be an exact copy.
    exact: bool
    #: Added to a mid-range score, since each further view is another chance for clutter to fit.
    penalty: float = 0.0
    #: Its candidates correlate at least this well.
    least: float = -np.inf


@dataclass(frozen=True)
class TileBins:
    """A tile's lifted bins, with their margin."""

    lifted: Array
    mixed: Array
    rough: Array
    seen: Tile  # the box of those that lie on the image


class Windows:
    """Scores windows. Correlation, colour and noise give lower bounds, so most need no full fit."""

    def __init__(
        self,
        view_group: ViewGroup,
        fits: Sequence[Fit],
        guard: NoiseGuard,
        bins: TileBins,
        responses: Responses,
        margin: Array,
        points: Positions,
    ) -> None:
        self._view_group, self._fits, self._guard, self._bins = view_group, fits, guard, bins
        at, self._points = tuple(points.T), points + margin
        self._steps = flat_steps(bins.mixed.shape)
        found, spreads = (np.array([pair[part][at] for pair in responses]) for part in (0, 1))
        self._views = np.argmax(found / spreads, axis=0)
        self._responses, spread = (np.take_along_axis(a, self._views[None], 0)[0] for a in (found, spreads))
        self._correlations = self._responses / spread
        self._colours = np.ones(len(points), np.float32)
        self.variants = np.array([view.variant for view in view_group.views])[self._views]

    def scores(self, ceiling: float = np.inf) -> Array:
        """A window that is sure to score worse than `ceiling` gets its floor."""
        scores = np.ones(len(self._points), np.float32)
        related = np.flatnonzero(self._correlations > UNRELATED)
        unexplained = np.sqrt(np.maximum(1 - np.square(self._correlations[related]), 0))
        scores[related] = np.maximum(least_misfit(unexplained) - _SLACK, 0)
        waiting = related[as_score(scores[related]) <= ceiling]
        for view, fit, rows in self._batches(waiting):
            if fit.colour is not None:
                self._colours[rows] = colours = fit.colour_of(self._windows(view, rows))
                scores[rows] = 1 - (1 - scores[rows]) * colours
        scores = as_score(scores)
        self._fit(scores, waiting[scores[waiting] <= min(ceiling, WORST_CONSIDERED)])
        return scores

    def likeness(self) -> tuple[Array, Array]:
        """The correlation and the trust of the windows that could be copies of the probe; else 0."""
        rows = np.flatnonzero((self._correlations >= LOOKS_ALIKE) & self._view_group.exact)
        likeness, trust = np.zeros((2, len(self._points)), np.float32)
        likeness[rows], trust[rows] = self._correlations[rows], self._trust(rows)
        return likeness, trust

    def _trust(self, rows: Positions) -> Array:
        return self._guard.trust(self._responses[rows], self._bins.rough, self._points[rows])

    def _fit(self, scores: Array, rows: Positions) -> None:
        """Raise the floors of these rows to their scores."""
        trust = np.ones_like(scores)
        trust[rows] = self._trust(rows)
        for view, fit, some in self._batches(rows[distrusted(scores[rows], trust[rows]) <= WORST_CONSIDERED]):
            fitted = self._fitted(view, fit, some)
            fitted += np.float32(4 * self._view_group.penalty) * fitted * (1 - fitted)
            scores[some] = np.maximum(scores[some], as_score(fitted))
        scores[rows] = distrusted(scores[rows], trust[rows])

    def _batches(self, rows: Positions) -> list[tuple[View, Fit, Positions]]:
        batches = []
        for number, (view, fit) in enumerate(zip(self._view_group.views, self._fits, strict=True)):
            own, at_once = rows[self._views[rows] == number], max(_SAMPLES_AT_ONCE // view.bins.size, 1)
            batches += [(view, fit, own[start : start + at_once]) for start in range(0, len(own), at_once)]
        return batches

    def _windows(self, view: View, rows: Positions) -> WindowBins:
        flat = self._bins.lifted.reshape(len(view.bins), -1)
        return WindowBins(flat, self._points[rows] @ self._steps, self._steps @ view.offsets)

    def _fitted(self, view: View, fit: Fit, rows: Positions) -> Array:
        points, colours = self._points[rows], self._colours[rows]
        start, stop = np.array([(part.start, part.stop) for part in self._bins.seen]).T
        cut = ((points + view.corner < start) | (points + view.corner + view.mask.shape > stop)).any(axis=1)
        places = points[cut, :, None] + view.offsets
        seen: Any = ((places >= start[:, None]) & (places < stop[:, None])).all(axis=1)
        scores = np.empty(len(rows), np.float32)
        for some, shown in ((cut, seen), (~cut, None)):
            if some.any():
                scores[some] = fit(self._windows(view, rows[some]), shown, colour=colours[some])
        return scores
