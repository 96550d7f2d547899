"""The two bounds of one window's distance, in enough detail to be drawn."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Mask, Patch, Refusal
from .distances import bounds_of
from .lift import Lift
from .parameters import Metric

Array = NDArray[Any]


@dataclass(frozen=True)
class Bound:
    """One multiple of the probe, and the sample at which it touches the image."""

    value: float
    intensities: Array
    channel: int
    pixel: tuple[int, ...]


@dataclass(frozen=True)
class Probing:
    """A window's two bounds and discarded pixels. With separate channels, those of the worst channel."""

    mu: Bound
    lam: Bound
    discarded: Mask

    @property
    def distance(self) -> float:
        return float(np.log(self.lam.value / self.mu.value))


@dataclass(frozen=True)
class Explanation:
    """A window and its probe, with their bounds without and with the tolerance."""

    window: Array
    probe: Patch
    strict: Probing
    tolerant: Probing


def explain(window: Array, probe: Patch, lift: Lift, metric: Metric) -> Explanation:
    """Explain the distance of a channels-first window that has the probe's shape."""
    u = lift(probe.pixels)
    residuals = (lift(window) - u)[:, probe.mask]
    if np.isnan(residuals).any():
        raise Refusal("The probe covers a NaN or infinite pixel here. Pick another place.")

    def probing(metric: Metric) -> Probing:
        found = bounds_of(residuals, probe.mask, metric)
        separate = metric.channels == "separate"
        worst = int(np.argmax(np.atleast_1d(found.lam / found.mu)))
        discarded = found.discarded[worst] if separate else found.discarded
        eligible = ~discarded[probe.mask] & (np.arange(len(u))[:, None] == worst if separate else True)

        def bound(values: Any) -> Bound:
            value = float(np.atleast_1d(values)[worst])
            # The balanced rule may let a bound rest on a pixel that the other bound skipped.
            away = np.abs(residuals - np.log(value)) + 1e-12 * ~eligible
            channel, sample = np.unravel_index(np.argmin(away), away.shape)
            shift = np.log(values).reshape(-1, *(1,) * probe.mask.ndim)
            pixel = tuple(np.argwhere(probe.mask)[sample].tolist())
            return Bound(value, lift.intensity(u + shift), int(channel), pixel)

        return Probing(bound(found.mu), bound(found.lam), discarded)

    return Explanation(window, probe, probing(replace(metric, keep=1)), probing(metric))
