"""A quick first look at every place: the correlation with a probe's views, in one mixture of the channels.

It says where a window is worth scoring, and against which view.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Mask, Tile, box_shape, box_start, relative, window
from ..engines import Weights, spread_of
from .sampled_probe import View

Array = NDArray[Any]

# Above this many bins, use every other one: large probes are smooth, but faint small ones need all.
_MOST_UNTHINNED = 125
_MOST_REMEMBERED = 1 << 16


def thinned(mask: Mask, most: int) -> Mask:
    """About `most` of the mask's pixels, evenly spread."""
    if mask.sum() <= most:
        return mask
    # Steps by powers of a generalised golden ratio fill a grid evenly and favour no row or column.
    steps = (1.618034, 1.324718, 1.220744)[min(mask.ndim, 3) - 1] ** -np.arange(mask.ndim, 0, -1.0)
    rank = np.tensordot(steps, np.indices(mask.shape), 1) % 1
    return mask & (rank <= np.sort(rank[mask])[most - 1])


class Mixture:
    """The one channel, mixed from all, in which a view varies most."""

    def __init__(self, view: View) -> None:
        samples, level = view.pattern.astype(np.float64), view.bins[:, view.mask].mean(axis=1)
        samples -= samples.mean(axis=1, keepdims=True)
        self._weights = np.linalg.svd(samples, full_matrices=False)[0][:, 0].astype(np.float32)
        # Near 0, float32 sums of squares keep the digits that a faint pattern needs.
        self._level = np.float32(self._weights @ level)

    def __call__(self, bins: Array) -> Array:
        mixed = bins[0] * self._weights[0] - self._level
        for channel, weight in zip(bins[1:], self._weights[1:], strict=True):
            mixed += channel * weight
        return mixed


class Screen:
    """Correlates a tile with views that share a mask. Bins that lie off the image are left out."""

    def __init__(self, views: Sequence[View], mixture: Mixture, engine: str) -> None:
        mask = views[0].mask
        count, self.corner = int(mask.sum()), views[0].corner
        self.mask = mask if count <= _MOST_UNTHINNED else thinned(mask, count // 2)
        patterns = np.array([mixture(view.bins)[self.mask] for view in views], np.float64)
        patterns -= patterns.mean(axis=1, keepdims=True)
        self.patterns = patterns / (np.linalg.norm(patterns, axis=1, keepdims=True) + 1e-20)
        ones = np.ones((1, patterns.shape[1]))
        self._first = Weights(self.mask, np.vstack([self.patterns[:1], ones]), engine)
        self._others = Weights(self.mask, self.patterns[1:], engine) if len(views) > 1 else None
        self._of_seen = Weights(self.mask, np.vstack([self.patterns, self.patterns**2, ones]), engine)
        self._rims: dict[Any, list[tuple[Tile, Array, Array, Array]]] = {}

    def __call__(self, mixed: Array, points: Tile, seen: Tile) -> tuple[list[Array], Array]:
        """At these `points` of the bins `mixed`: each view's response, and the spread of the window.

        The correlation is response / spread. `seen` is the box of bins on the image; the others must be 0.
        """
        bins = window(box_start(points) + self.corner, np.add(box_shape(points), self.mask.shape) - 1)
        part = np.ascontiguousarray(mixed[bins])
        first, totals, squares, spread = self._first.moments(part)
        responses = [first, *(() if self._others is None else self._others.sums(part))]
        for rim, sums, norms, count in self._rims_of(part.shape, relative(seen, bins)):
            means = totals[rim] / count
            for response, own, norm in zip(responses, sums, norms, strict=True):
                response[rim] = (response[rim] - own * means) / norm
            spread[rim] = spread_of(totals[rim], squares[rim], count)
        return responses, spread

    def _rims_of(self, shape: Any, seen: Tile) -> list[tuple[Tile, Array, Array, Array]]:
        """The boxes of windows that the image's edge cuts; and there, the sum, norm and size of what shows.

        They are remembered, since a folder's images are of one size.
        """
        key = shape, box_start(seen), box_shape(seen)
        if (rims := self._rims.get(key)) is not None:
            return rims
        rims, views, extra = [], len(self.patterns), np.subtract(self.mask.shape, 1)
        rest, shown = list(window(0 * extra, shape - extra)), np.zeros(shape, bool)
        shown[tuple(slice(max(part.start, 0), max(part.stop, 0)) for part in seen)] = True
        for axis, on_image in enumerate(seen):
            size = rest[axis].stop
            low = min(max(on_image.start, 0), size)
            high = min(max(on_image.stop - int(extra[axis]), low), size)
            for side in (slice(0, low), slice(high, size)):
                rim = (*rest[:axis], side, *rest[axis + 1 :])
                if min(box_shape(rim)) > 0:
                    own = self._of_seen.sums(shown[window(box_start(rim), box_shape(rim) + extra)])
                    total, squares, count = own[:views].copy(), own[views:-1], np.maximum(own[-1], 1)
                    # A floor under the norm, so that a view mostly off the image cannot correlate highly.
                    norms = np.sqrt(np.maximum(squares - total * total / count, np.float32(0.05)))
                    rims.append((rim, total, norms, count))
            rest[axis] = slice(low, high)
        if sum(total.size for _, total, _, _ in rims) <= _MOST_REMEMBERED:
            self._rims = dict([*self._rims.items()][-7:]) | {key: rims}
        return rims
