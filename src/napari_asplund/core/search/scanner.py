"""What is done to one block of the image, on whichever thread or worker holds it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Block, Tile, box_shape, shared
from ..metric import Lift
from ..probes import Settings
from .measuring import measured
from .overview import Pooling
from .variants import Variant

Array = NDArray[Any]


@dataclass(frozen=True)
class Scanner:
    """It holds no image, so it is cheap to send."""

    variants: Sequence[Variant]
    lift: Lift
    settings: Settings
    threshold: float = math.inf
    pooling: Pooling | None = None

    def scan(self, block: Block, tile: Tile) -> tuple[Array, Array | None]:
        """The candidates anchored in `tile` and, if there is a `pooling`, the part of its map in the box."""
        found, shown = [], self.pooling and shared(tile, self.pooling.box)
        scores = np.full(box_shape(shown or ()), np.nan, np.float32)
        for variant in self.variants:
            grid, first = variant.scan(block, tile, variant.context)
            found.append(variant.candidates(block, grid, first, tile, self.threshold))
            if shown:
                variant.paint(grid, first, shown, scores)
        return np.concatenate(found), self.pooling(scores, shown) if self.pooling and shown else None

    def paint(self, block: Block, tile: Tile) -> Array:
        """The best score at each pixel of `tile`."""
        scores = np.full(box_shape(tile), np.nan, np.float32)
        for variant in self.variants:
            variant.paint(*variant.scan(block, tile, 0), tile, scores)
        return scores

    def measure(self, block: Block, found: Array) -> Array:
        return measured(self.variants[found["variant"][0]], block, found, self.lift, self.settings)
