"""Whether a window stands out from the image's local noise."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Positions, Tile, flat_steps, window
from ..engines import load_engine
from .binning import Binning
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

    def __init__(self, binning: Binning, screen: Screen, engine: str) -> None:
        self._engine = engine
        long = np.array(screen.mask.shape) > 1
        self._axes = np.flatnonzero(long)[-2:].tolist()
        #: The noise is measured within this many bins.
        self.radius = long * round(_SAMPLES ** (1 / max(long.sum(), 1)) / 2)
        self._offsets = np.argwhere(thinned(np.ones(2 * self.radius + 1, bool), _SAMPLES)) - self.radius
        # Binning correlates neighbouring bins, so calibrate roughness against response on simulated noise.
        points = np.where(long, round(_SIMULATED ** (1 / max(long.sum(), 1))), 1)
        small = Binning(
            tuple(np.minimum(binning.bin_shape, 2).tolist()), binning.overlaps, binning.despeckled
        )
        size = small.extent(points + screen.mask.shape - 1)
        bins = small.bins(np.random.default_rng(0).standard_normal((1, *size), np.float32))[0].astype("f4")
        whole = window(0 * points, bins.shape)
        response = screen(bins, window(-screen.corner, points), whole)[0][0].std()
        rough = self.roughness(bins, whole)
        self._gain = np.float32(response / np.quantile(rough[np.isfinite(rough)], _QUANTILE))

    def roughness(self, mixed: Array, seen: Tile) -> Array:
        """The size of the mixed difference over each 2 x 2 block of bins; infinite off the image."""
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
