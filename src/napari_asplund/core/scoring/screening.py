"""A quick first look at every place: the correlation with a probe's views, in one mixture of the channels.

It says where a window is worth scoring, and against which view.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Mask, Tile, box_shape, window
from ..engines import weighted_sums
from .sampled_probe import View

Array = NDArray[Any]

# Above this many cells, use every other one: large probes are smooth, but faint small ones need all.
_MOST_UNTHINNED = 125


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
        samples, level = view.pattern.astype(np.float64), view.cells[:, view.mask].mean(axis=1)
        samples -= samples.mean(axis=1, keepdims=True)
        self._weights = np.linalg.svd(samples, full_matrices=False)[0][:, 0].astype(np.float32)
        # Near 0, float32 sums of squares keep the digits that a faint pattern needs.
        self._level = np.float32(self._weights @ level)

    def __call__(self, cells: Array) -> Array:
        mixed = cells[0] * self._weights[0] - self._level
        for channel, weight in zip(cells[1:], self._weights[1:], strict=True):
            mixed += channel * weight
        return mixed


class Screen:
    """Correlates a tile with views that share a mask. Cells that lie off the image are left out."""

    def __init__(self, views: Sequence[View], mixture: Mixture, engine: str) -> None:
        mask, self._engine = views[0].mask, engine
        count, self.corner = int(mask.sum()), views[0].corner
        self.mask = mask if count <= _MOST_UNTHINNED else thinned(mask, count // 2)
        patterns = np.array([mixture(view.cells)[self.mask] for view in views], np.float64)
        patterns -= patterns.mean(axis=1, keepdims=True)
        self.patterns = patterns / (np.linalg.norm(patterns, axis=1, keepdims=True) + 1e-20)
        self._ones = np.ones((1, patterns.shape[1]))

    def __call__(self, mixed: Array, points: Tile, seen: Tile) -> tuple[Array, Array]:
        """At these `points` of the cells `mixed`: each view's response, and the spread of the window.

        The correlation is response / spread. `seen` is the box of cells that lie on the image.
        """
        shape = np.array(self.mask.shape)
        start = np.add([part.start for part in points], self.corner)
        size = np.array(box_shape(points))
        part = mixed[window(start, size + shape - 1)]
        sums = self._sums(part, np.vstack([self.patterns, self._ones]))
        responses, spread = sums[:-1], self._spread(part, sums[-1], np.float32(self._ones.size))
        for axis, on_image in enumerate(seen):
            inner = on_image.start - start[axis], on_image.stop - shape[axis] + 1 - start[axis]
            for low, high in ((0, min(inner[0], size[axis])), (max(inner[1], 0), size[axis])):
                if low < high:
                    rim = tuple(slice(low, high) if a == axis else slice(0, n) for a, n in enumerate(size))
                    cells = window(start + [part.start for part in rim], box_shape(rim) + shape - 1)
                    responses[:, *rim], spread[rim] = self._where_cut(mixed[cells], inside(cells, seen))
        return responses, spread

    def _where_cut(self, mixed: Array, seen: Mask) -> tuple[Array, Array]:
        mixed, views = np.where(seen, mixed, 0), len(self.patterns)
        sums = self._sums(mixed, np.vstack([self.patterns, self._ones]))
        own = self._sums(seen, np.vstack([self.patterns, self.patterns**2, self._ones]))
        total, squares, count = own[:views], own[views:-1], np.maximum(own[-1], 1)
        # Put a floor under the norm, so that a view mostly off the image cannot correlate highly.
        norms = np.sqrt(np.maximum(squares - total * total / count, np.float32(0.05)))
        return (sums[:-1] - total * (sums[-1] / count)) / norms, self._spread(mixed, sums[-1], count)

    def _spread(self, mixed: Array, total: Array, count: Any) -> Array:
        squares = self._sums(mixed * mixed, self._ones)[0]
        # A floor above the sums' rounding error, so that a blank window has no correlation.
        return np.sqrt(np.maximum(squares - total * total / count, squares * np.float32(4e-6) + 1e-14))

    def _sums(self, values: Array, weights: Array) -> Array:
        return weighted_sums(values, self.mask, weights, self._engine)


def inside(box: Tile, seen: Tile) -> Mask:
    """Which cells of `box` are in `seen`."""
    mask = np.zeros(box_shape(box), bool)
    pairs = zip(box, seen, strict=True)
    mask[tuple(slice(max(s.start - b.start, 0), max(s.stop - b.start, 0)) for b, s in pairs)] = True
    return mask
