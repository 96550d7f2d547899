"""What is done to one block of the image, on whichever thread or worker holds it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Block, Shape, Tile, box_start, intersection, relative, window
from ..metric import Lift
from ..probes import Settings
from ..scoring import LOOKS_ALIKE, ScanRequest, Scoring, Variant, candidate_type
from .measuring import measured
from .overview import Pooling

Array = NDArray[Any]


@dataclass(frozen=True)
class Scanner:
    """The per-block steps of a search. It holds no image, so it is cheap to send to a worker."""

    variants: Sequence[Variant]
    scoring: Scoring
    lift: Lift
    settings: Settings
    shape: Shape
    engine: str
    ceiling: float = math.inf
    pooling: Pooling | None = None

    def scan(self, block: Block, tile: Tile) -> tuple[Array, Array | None]:
        """The candidates anchored in `tile` and, if there is a `pooling`, the part of its map in the box."""
        shown = self.pooling and intersection(tile, self.pooling.box)
        request = ScanRequest(bool(shown), self.ceiling)
        scans = [scorer.scan(block, tile, self.shape, request) for scorer in self.scoring.scorers]
        found = np.concatenate([scan.candidates for scan in scans])
        found = found[(found["score"] <= self.ceiling) | (found["likeness"] >= LOOKS_ALIKE)]
        if not (self.pooling and shown):
            return found, None
        best = np.fmin.reduce([scan.scores[relative(shown, tile)] for scan in scans])
        return found, self.pooling(best, shown)

    def paint(self, block: Block, tile: Tile) -> Array:
        """The best score at each pixel of `tile`."""
        scorers = self.scoring.scorers
        return np.fmin.reduce(
            [
                scorer.scan(block, tile, self.shape, ScanRequest(paint=True, ceiling=0)).scores
                for scorer in scorers
            ]
        )

    def look_up(self, block: Block, asked: tuple[Array, str | None]) -> Array:
        """Some positions as candidates, of the kind named or else of the one that fits best."""
        positions, kind = asked
        tile = window(positions.min(axis=0), np.ptp(positions, axis=0) + 1)
        found = np.zeros(len(positions), candidate_type(len(tile)))
        found["position"], found["score"] = positions, np.nan
        found["variant"] = first = next(v.index for v in self.variants if v.first and kind in (None, v.label))
        labels = np.array([variant.label for variant in self.variants])
        # Kinds that share a detector share its score.
        groups = labels if self.scoring.marks is None else self.scoring.marks.groups
        for scorer in self.scoring.scorers:
            if kind is None or groups[scorer.variant] == groups[first]:
                scan, at = (
                    scorer.scan(block, tile, self.shape, ScanRequest(paint=True, ceiling=0)),
                    (positions - box_start(tile)).T,
                )
                better = np.isfinite(scan.scores[*at]) & ~(found["score"] <= scan.scores[*at])
                found["score"][better], found["variant"][better] = (
                    scan.scores[*at][better],
                    scan.variants[*at][better],
                )
        if kind is not None:
            found["variant"][labels[found["variant"]] != kind] = first
        return found

    def refine_copies(self, block: Block, found: Array) -> Array:
        return self.scoring.copies[found["variant"][0]](block, found, self.shape)

    def measure(self, block: Block, found: Array) -> Array:
        variant = self.variants[found["variant"][0]]
        return measured(variant, block, found, self.shape, self.lift, self.settings, self.engine)
