"""Score an image with what was learnt."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Block, Patch, Region, Shape, Tile
from ..metric import Lift
from ..probes import Teaching
from ..scoring import Demand, Scan, Scorer, Scoring, Variant, candidate_type, corrected
from .cells import Cells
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
    readers = {}
    for leader, arrays in zip(leaders, teaching.models, strict=True):
        model, own = (
            Model.from_arrays(arrays),
            [example for label, example in examples if label == leader.label],
        )
        readers[leader.label] = _Reader(model.for_axes(leader.patch.mask.ndim), own, lift, engine)
    if not all(reader.model.detects for reader in readers.values()):
        scoring = untaught()
        return replace(
            scoring, scorers=[_Corrected(s, readers[variants[s.variant].label]) for s in scoring.scorers]
        )
    rooms = {}
    for leader in leaders:
        model = readers[leader.label].model
        sides = room_in_pixels(model.room, model.lens.size, model.bins)
        rooms[leader.index] = -(sides // 2), sides
    return Scoring([_Detecting(readers[v.label], v.index) for v in leaders], fixed=[THRESHOLD], rooms=rooms)


class _Reader:
    def __init__(self, model: Model, examples: Sequence[Patch], lift: Lift, engine: str) -> None:
        self.model, self._engine = model, engine
        self.cells, self.long = Cells.for_examples(examples, model.bins, lift), model.lens.size > 0
        self.halo = self.long * (model.lens.margin + _CONTEXT + 2) * model.bins
        self.cost = 5e-9 + (2e-6 if engine == "numba" else 3e-6) / model.bins.prod()
        self.samples = 16 / len(examples[0].pixels) / model.bins.prod()

    def features(self, block: Block, first: Array, stop: Array, shape: Shape) -> Array:
        lens = self.model.lens
        binned = self.cells.binned(block, first - lens.margin, stop + lens.margin, shape)
        return lens.features(self.cells.lifted(binned), self._engine)

    def values(self, features: Array) -> Array:
        return self.model.function(features.reshape(len(features), -1).T)[0].reshape(features.shape[1:])

    def span(self, tile: Tile, context: int, shape: Shape) -> tuple[Array, Array]:
        """The first cell of a tile with its context, and the one past the last."""
        (first, last), count = self.cells.grid.over(tile), self.cells.count(shape)
        return np.clip(first - context * self.long, 0, count - 1), np.clip(
            last + 1 + context * self.long, 1, count
        )


class _Detecting:
    def __init__(self, reader: _Reader, variant: int) -> None:
        self._reader, self.variant = reader, variant
        self.halo, self.cost, self.samples = reader.halo, reader.cost, reader.samples
        self.reach = reader.long * 0

    def scan(self, block: Block, tile: Tile, shape: Shape, demand: Demand) -> Scan:
        reader, model = self._reader, self._reader.model
        first, stop = reader.span(tile, _CONTEXT - 1, shape)
        heights = reader.values(reader.features(block, first - reader.long, stop + reader.long, shape))
        heights = smoothed(heights, model.lens.size)
        points, peaks = peaks_of(heights, model.lens.size, first)
        found = np.zeros(len(points), candidate_type(len(shape)))
        found["score"], found["variant"] = as_scores(peaks, model.least_peak), self.variant
        found["position"] = np.floor(reader.cells.places(points + first) + 0.5).clip(0, np.subtract(shape, 1))
        found = found[Region(tile).contains(found["position"])]
        if not demand.paint:
            return Scan(found)
        scores = reader.cells.grid.spread(as_scores(heights, model.least_peak), first, tile)
        return Scan(found, scores, np.broadcast_to(np.int32(self.variant), scores.shape))


class _Corrected:
    def __init__(self, scorer: Scorer, reader: _Reader) -> None:
        self._scorer, self._reader, self.variant, self.reach = scorer, reader, scorer.variant, scorer.reach
        self.halo = np.maximum(scorer.halo, reader.halo + scorer.reach)
        self.cost, self.samples = scorer.cost + reader.cost / 3, max(scorer.samples, reader.samples)

    def scan(self, block: Block, tile: Tile, shape: Shape, demand: Demand) -> Scan:
        scan, reader = self._scorer.scan(block, tile, shape, Demand(demand.paint)), self._reader
        # A candidate may lie a little outside the tile that it belongs to.
        first, stop = reader.span(tile, _CONTEXT, shape)
        features, grid = reader.features(block, first, stop, shape), reader.cells.grid
        points = np.clip(grid.nearest(scan.candidates["position"]), first, stop - 1) - first
        scan.candidates["correction"] = reader.values(features[:, *points.T]) + np.float32(reader.model.bias)
        if not demand.paint:
            return scan
        corrections = grid.spread(reader.values(features) + np.float32(reader.model.bias), first, tile)
        return replace(scan, scores=corrected(scan.scores, corrections))
