"""Scorers that take the distance itself, wherever the whole probe fits: the paper's, and a flat probe's."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Block, Patch, Region, Shape, Tile
from ..metric import FixedPoint, Lift, Slider, TileMapper, covering
from ..probes import Settings
from .grid import Grid, Scan, ScanRequest, candidate_type, lowest_points, spacing_radius
from .sampled_probe import SampledProbe, is_faint, is_featureless
from .terms import contrast, evenly_sampled, hue_stretched

Array = NDArray[Any]

_FLAT_TOLERANCE = 0.08


class _PlainScorer:
    """Base for scorers of one view. The window of point j starts at pixel j * stride and spans `extent`."""

    cost: float
    #: The default, which for these scorers does not depend on the image.
    threshold: float

    def __init__(self, probe: Patch, variant: int, grid: Grid, extent: Array, overlap: float) -> None:
        self.variant, self._grid, self._extent = variant, grid, extent
        self._before, self._after = np.array(probe.anchor), np.subtract(probe.shape, probe.anchor)
        self._radius = spacing_radius(extent / grid.stride, overlap)
        self.reach = grid.stride // 2
        self.halo = self._before + 3 * self._radius * grid.stride + 2 * self.reach
        self.samples = 1 / grid.stride.prod()

    def _scores(self, pixels: Array) -> Array:
        raise NotImplementedError

    def scan(self, block: Block, tile: Tile, shape: Shape, request: ScanRequest) -> Scan:
        grid, fitting = self._grid, (self._before, shape - self._after)
        ends = [part.start for part in tile], [part.stop - 1 for part in tile]
        first, last = (grid.nearest(np.clip(end, *fitting)) for end in ends)
        first = np.maximum(first - 3 * self._radius, grid.nearest(fitting[0]))
        last = np.minimum(last + 3 * self._radius, grid.nearest(fitting[1]))
        scores = self._scores(block.cut(first * grid.stride, (last - first) * grid.stride + self._extent))
        points = lowest_points(scores, self._radius, first)
        found = np.zeros(len(points), candidate_type(len(shape)))
        found["score"], found["variant"] = scores[*points.T], self.variant
        found["position"] = np.clip(grid.anchors(points + first), *fitting)
        found = found[Region(tile).contains(found["position"])]
        if not request.paint:
            return Scan(found)
        scores = grid.spread(scores, first, tile)
        for axis, part in enumerate(tile):
            anchors = np.arange(part.start, part.stop)
            np.moveaxis(scores, axis, 0)[(anchors < fitting[0][axis]) | (anchors > fitting[1][axis])] = np.nan
        return Scan(found, scores, np.broadcast_to(np.int32(self.variant), scores.shape))


class PaperScorer(_PlainScorer):
    """Scores by the paper's distance map, unchanged."""

    def __init__(self, probe: Patch, variant: int, lift: Lift, settings: Settings, engine: str) -> None:
        grid = Grid(np.ones(probe.mask.ndim, int), np.array(probe.anchor))
        super().__init__(probe, variant, grid, np.array(probe.shape), settings.overlap)
        self._mapper = TileMapper(probe, lift, settings, engine)
        self.cost = self._mapper.slider.cost
        u = Patch(lift(probe.pixels), probe.mask)
        own = float(contrast(u.samples, settings))
        # Empty background lies at the probe's own contrast, so a match must be well inside that.
        self.threshold = 2 * own + _FLAT_TOLERANCE / 4 if is_faint(u) and is_featureless(u) else own / 2

    def _scores(self, pixels: Array) -> Array:
        return self._mapper(pixels)


class FlatScorer(_PlainScorer):
    """Scores a probe of one colour. It has no contrast to divide by, so the distance is mapped to 0..1."""

    threshold = 0.46

    def __init__(
        self, probe: Patch, variant: int, sampled: SampledProbe, settings: Settings, engine: str
    ) -> None:
        own, stride = sampled.own, sampled.grid.stride
        grid = Grid(stride, sampled.grid.origin - own.corner * stride)
        super().__init__(probe, variant, grid, sampled.extent(own), settings.overlap)
        self._sampled, self._settings, self._engine = sampled, settings, engine
        u = Patch(hue_stretched(own.bins, settings), evenly_sampled(own.mask))
        # Add a stricter distance, or the tolerance would let the probe overhang its patch at no cost.
        metrics = settings, replace(settings, keep=1 - (1 - settings.keep) / 6)
        contrasts = [float(contrast(u.samples, metric)) for metric in metrics]
        self._fixed = FixedPoint(u.samples, coarsest=max(contrasts[0] / 150, 1e-5))
        self._sliders = [Slider(u, metric, engine, self._fixed) for metric in metrics]
        self._halfway = np.float32(max(2.5 * sum(contrasts), 2 * _FLAT_TOLERANCE))
        self.cost = (1e-7 + sum(slider.cost for slider in self._sliders)) / stride.prod()

    def _scores(self, pixels: Array) -> Array:
        u = hue_stretched(self._sampled.bins(pixels), self._settings)
        bad = np.isnan(u)
        steps = self._fixed(np.where(bad, self._fixed.origin, u))
        apart: Any = sum(slider.distances(steps) for slider in self._sliders)
        if bad.any():
            apart[covering(bad, self._sampled.own.mask, self._engine)] = np.nan
        return apart / (apart + self._halfway)
