"""Score an image with what was learnt."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Block, Patch, Region, Shape, Tile
from ..metric import Lift
from ..probes import Teaching
from ..scoring import Scan, ScanRequest, Scorer, Scoring, Variant, candidate_type, corrected
from .cells import CellBinning
from .model import THRESHOLD, Model, as_scores
from .peaks import peaks_of, room_in_pixels, smoothed

Array = NDArray[Any]

# Cells beyond a tile whose heights decide where its peaks are: one to smooth, and three to break ties.
_CONTEXT = 4


def taught_scoring(
    teaching: Teaching,
    variants: Sequence[Variant],
    examples: Sequence[tuple[str, Patch]],
    lift: Lift,
    engine: str,
    untaught: Callable[[], Scoring],
) -> Scoring:
    """`untaught` gives the examples' own scoring, which a few marks only correct."""
    leaders = [variant for variant in variants if variant.first]
    evaluators = {}
    for leader, arrays in zip(leaders, teaching.models, strict=True):
        model, own = (
            Model.from_arrays(arrays),
            [example for label, example in examples if label == leader.label],
        )
        evaluators[leader.label] = _ModelEvaluator(model.for_axes(leader.patch.mask.ndim), own, lift, engine)
    if not all(evaluator.model.detects for evaluator in evaluators.values()):
        scoring = untaught()
        return replace(
            scoring,
            scorers=[_CorrectedScorer(s, evaluators[variants[s.variant].label]) for s in scoring.scorers],
        )
    rooms = {}
    for leader in leaders:
        model = evaluators[leader.label].model
        sides = room_in_pixels(model.room, model.extractor.size, model.bins)
        rooms[leader.index] = -(sides // 2), sides
    return Scoring(
        [_DetectorScorer(evaluators[v.label], v.index) for v in leaders], fixed=[THRESHOLD], rooms=rooms
    )


class _ModelEvaluator:
    """Computes a model's features and values on blocks of an image."""

    def __init__(self, model: Model, examples: Sequence[Patch], lift: Lift, engine: str) -> None:
        self.model, self._engine = model, engine
        self.cells, self.long = CellBinning.for_examples(examples, model.bins, lift), model.extractor.size > 0
        self.halo = self.long * (model.extractor.margin + _CONTEXT + 2) * model.bins
        self.cost = 5e-9 + (2e-6 if engine == "numba" else 3e-6) / model.bins.prod()
        self.samples = 16 / len(examples[0].pixels) / model.bins.prod()

    def features(self, block: Block, first: Array, stop: Array, shape: Shape) -> Array:
        extractor = self.model.extractor
        binned = self.cells.binned(block, first - extractor.margin, stop + extractor.margin, shape)
        return extractor.features(self.cells.lifted(binned), self._engine)

    def values(self, features: Array) -> Array:
        return self.model.function(features.reshape(len(features), -1).T)[0].reshape(features.shape[1:])

    def span(self, tile: Tile, context: int, shape: Shape) -> tuple[Array, Array]:
        """The first cell of a tile with its context, and the one past the last."""
        (first, last), count = self.cells.grid.over(tile), self.cells.count(shape)
        return np.clip(first - context * self.long, 0, count - 1), np.clip(
            last + 1 + context * self.long, 1, count
        )


class _DetectorScorer:
    """A `Scorer` whose candidates are a trained detector's peaks."""

    def __init__(self, evaluator: _ModelEvaluator, variant: int) -> None:
        self._evaluator, self.variant = evaluator, variant
        self.halo, self.cost, self.samples = evaluator.halo, evaluator.cost, evaluator.samples
        self.reach = evaluator.long * 0

    def scan(self, block: Block, tile: Tile, shape: Shape, request: ScanRequest) -> Scan:
        evaluator, model = self._evaluator, self._evaluator.model
        first, stop = evaluator.span(tile, _CONTEXT - 1, shape)
        heights = evaluator.values(
            evaluator.features(block, first - evaluator.long, stop + evaluator.long, shape)
        )
        heights = smoothed(heights, model.extractor.size)
        points, peaks = peaks_of(heights, model.extractor.size, first)
        found = np.zeros(len(points), candidate_type(len(shape)))
        found["score"], found["variant"] = as_scores(peaks, model.least_peak), self.variant
        found["position"] = np.floor(evaluator.cells.places(points + first) + 0.5).clip(
            0, np.subtract(shape, 1)
        )
        found = found[Region(tile).contains(found["position"])]
        if not request.paint:
            return Scan(found)
        scores = evaluator.cells.grid.spread(as_scores(heights, model.least_peak), first, tile)
        return Scan(found, scores, np.broadcast_to(np.int32(self.variant), scores.shape))


class _CorrectedScorer:
    """Wraps another `Scorer`, and adds a learnt correction to its scores."""

    def __init__(self, scorer: Scorer, evaluator: _ModelEvaluator) -> None:
        self._scorer, self._evaluator, self.variant, self.reach = (
            scorer,
            evaluator,
            scorer.variant,
            scorer.reach,
        )
        self.halo = np.maximum(scorer.halo, evaluator.halo + scorer.reach)
        self.cost, self.samples = scorer.cost + evaluator.cost / 3, max(scorer.samples, evaluator.samples)

    def scan(self, block: Block, tile: Tile, shape: Shape, request: ScanRequest) -> Scan:
        scan, evaluator = self._scorer.scan(block, tile, shape, ScanRequest(request.paint)), self._evaluator
        # A candidate may lie a little outside the tile that it belongs to.
        first, stop = evaluator.span(tile, _CONTEXT, shape)
        features, grid = evaluator.features(block, first, stop, shape), evaluator.cells.grid
        points = np.clip(grid.nearest(scan.candidates["position"]), first, stop - 1) - first
        scan.candidates["correction"] = evaluator.values(features[:, *points.T]) + np.float32(
            evaluator.model.bias
        )
        if not request.paint:
            return scan
        corrections = grid.spread(evaluator.values(features) + np.float32(evaluator.model.bias), first, tile)
        return replace(scan, scores=corrected(scan.scores, corrections))
