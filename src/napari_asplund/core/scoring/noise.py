"""Whether a window stands out from the image's local noise."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Positions, Tile, flat_steps, window
from ..engines import load_engine
from .sampling import Sampling
from .screening import Screen, thinned

Array = NDArray[Any]

# No trust and full trust, in standard deviations of the response to noise. Large images reach 5 by chance.
_NOISE, _SIGNAL = 5.0, 7.5
# So that an exact copy of a probe that is itself like noise keeps its 0.
_LEAST_TRUST = 0.01
_SAMPLES, _SIMULATED = 256, 4000
# The quantile of roughness taken as noise: below the objects' edges, above the zeros of coarse grey levels.
_QUANTILE = 0.6


class NoiseGuard:
    """Estimates the local noise, to demote windows whose correlation it could explain."""

    def __init__(self, sampling: Sampling, screen: Screen, engine: str) -> None:
        self._engine = engine
        long = np.array(screen.mask.shape) > 1
        self._axes = np.flatnonzero(long)[-2:].tolist()
        #: The noise is measured within this many cells.
        self.radius = long * round(_SAMPLES ** (1 / max(long.sum(), 1)) / 2)
        self._offsets = np.argwhere(thinned(np.ones(2 * self.radius + 1, bool), _SAMPLES)) - self.radius
        # Sampling correlates neighbouring cells, so calibrate roughness against response on simulated noise.
        points = np.where(long, round(_SIMULATED ** (1 / max(long.sum(), 1))), 1)
        small = Sampling(tuple(np.minimum(sampling.bins, 2).tolist()), sampling.overlaps, sampling.despeckled)
        size = small.extent(points + screen.mask.shape - 1)
        cells = small.cells(np.random.default_rng(0).standard_normal((1, *size), np.float32))[0].astype("f4")
        whole = window(0 * points, cells.shape)
        response = screen(cells, window(-screen.corner, points), whole)[0][0].std()
        rough = self.roughness(cells, whole)
        self._gain = np.float32(response / np.quantile(rough[np.isfinite(rough)], _QUANTILE))

    def roughness(self, mixed: Array, seen: Tile) -> Array:
        """The size of the mixed difference over each 2 x 2 block of cells; infinite off the image."""
        rough, steps = np.full(mixed.shape, np.inf, np.float32), mixed[seen]
        for axis in self._axes:
            steps = np.diff(steps, axis=axis)
        np.abs(steps, out=rough[window([part.start for part in seen], steps.shape)])
        return rough

    def trust(self, responses: Array, rough: Array, points: Positions) -> Array:
        """From next to 0 where a response could be noise, to 1 where it stands well above."""
        steps = flat_steps(rough.shape)
        quantiles = load_engine(self._engine).quantiles
        noise = self._gain * quantiles(rough.ravel(), points @ steps, self._offsets @ steps, _QUANTILE)
        height = responses / (noise + np.float32(1e-12))
        return np.clip((height - _NOISE) / (_SIGNAL - _NOISE), _LEAST_TRUST, 1)


def distrusted(scores: Array, trust: Array) -> Array:
    """The scores, pushed towards 1 as far as they are not trusted."""
    return np.where(trust < 1, scores / (scores + trust * (1 - scores)), scores)
