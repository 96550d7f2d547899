"""Slide one lifted probe over lifted tiles: fixed point in, distances out."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Mask, Patch
from ..engines import load_engine
from .parameters import Metric

Array = NDArray[Any]

_FINEST_STEP = 2.0**-22
# Engines subtract residuals from one another, and add up to 128, without overflow checks.
_INT16_SPAN = 2**15 - 2**9
_INT32_REACH = 2**28


class FixedPoint:
    """The integer scale for one probe's u. It does not depend on the image, so tiles cannot change it."""

    def __init__(self, samples: Array, coarsest: float | None = None) -> None:
        """The step meets a map's promised precision, unless the caller allows a `coarsest` one."""
        least, most = float(samples.min()), float(samples.max())
        self.origin = (least + most) / 2
        allowed_error = min(2e-3, (most - least) / 100)
        # A distance is a sum of four roundings, each of at most half a step.
        self.step = coarsest or max(0.49 * allowed_error, _FINEST_STEP)

    def __call__(self, u: Array) -> Array:
        steps = u - self.origin
        steps *= 1 / self.step
        np.clip(np.rint(steps, out=steps), -_INT32_REACH, _INT32_REACH, out=steps)
        return steps.astype(np.int32)


class Slider:
    """A lifted probe with its tolerance, ready for any number of tiles."""

    def __init__(self, probe: Patch, metric: Metric, engine: str, fixed: FixedPoint | None = None) -> None:
        self.mask = probe.mask
        self.fixed = fixed or FixedPoint(probe.samples)
        steps = self.fixed(np.where(probe.mask, probe.pixels, self.fixed.origin))
        self._reach = int(np.abs(steps).max())
        count = len(steps)
        separate = metric.channels == "separate"
        self._groups = [slice(c, c + 1) for c in range(count)] if separate else [slice(count)]
        k = metric.discardable(int(probe.mask.sum()))
        self._ranges = [
            load_engine(engine).prepare_range(steps[g], probe.mask, k, metric.discard) for g in self._groups
        ]
        self.cost = sum(windowed.cost for windowed in self._ranges)

    def distances(self, steps: Array) -> NDArray[np.float32]:
        """The distance at each position where the probe fits in a fixed-point tile."""
        steps = self.narrowed(steps)
        widest = self._ranges[0](steps[self._groups[0]])
        for group, windowed in zip(self._groups[1:], self._ranges[1:], strict=True):
            np.maximum(widest, windowed(steps[group]), out=widest)
        return np.multiply(widest, np.float32(self.fixed.step), dtype=np.float32)

    def narrowed(self, steps: Array) -> Array:
        """`steps` as int16, which halves the work, if they fit. Shifting them changes no range."""
        least, most = int(steps.min()), int(steps.max())
        if most - least + 2 * self._reach > _INT16_SPAN:
            return steps.astype(np.int32, copy=False)
        if steps.dtype == np.int16 and 2 * (max(-least, most) + self._reach) <= _INT16_SPAN:
            return steps
        return np.subtract(steps, (least + most) // 2, out=np.empty(steps.shape, np.int16), casting="unsafe")


def covering(bad: Array, mask: Mask, engine: str) -> Mask:
    """Which placements of `mask` cover a pixel that is `bad` in any channel."""
    # Reuse the range kernel as a dilation: with an extra channel of zeros, range 1 means a bad pixel.
    flags = np.stack([bad.any(axis=0), np.zeros_like(bad[0])]).astype(np.int16)
    return (
        load_engine(engine).prepare_range(np.zeros((2, *mask.shape), np.int16), mask, 0, "balanced")(flags)
        > 0
    )
