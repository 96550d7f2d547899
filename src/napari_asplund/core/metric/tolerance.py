"""The tolerance: μ and λ once the pixels that fit worst are discarded.

Whole pixels go, never single channels. 'balanced' lets λ skip the highest half of those that may go and μ
the lowest half. 'optimal' keeps the subset with the smallest distance, as the paper's neighbourhood does.
"""

import numpy as np

from ..arrays import Mask
from ..engines import extremes, load_engine
from .lift import Floats
from .parameters import Metric


def log_bounds(residuals: Floats, metric: Metric) -> tuple[Floats, Floats]:
    """ln μ and ln λ, as (groups, ...), of residuals shaped (channels, ..., pixels).

    Joint channels make one group; separate channels one each.
    """
    hi, lo = per_pixel_extremes(residuals, metric)
    return extremes(hi, lo, metric.discardable(residuals.shape[-1]), metric.discard)


def windows_log_bounds(residuals: Floats, metric: Metric, seen: Mask | None, engine: str) -> Floats:
    """The same of (channels, windows, pixels). `seen`, shaped (windows, pixels), says which each window has.

    A window that has no pixel, or one that is NaN, gets NaN.
    """
    (hi, lo), (windows, pixels) = per_pixel_extremes(residuals, metric), residuals.shape[1:]
    counts = [pixels] if seen is None else seen.sum(axis=1).tolist()
    ks = np.resize([metric.discardable(max(count, 1)) for count in counts], windows)
    if metric.discard == "balanced":
        return load_engine(engine).balanced_extremes(hi, lo, np.empty(0, bool) if seen is None else seen, ks)
    if seen is None:
        return np.where(np.isnan(hi).any(axis=-1), np.nan, extremes(hi, lo, ks[0], metric.discard))
    bounds = np.full((2, len(hi), windows), np.nan)
    for row in np.flatnonzero(counts):
        bounds[:, :, row] = windows_log_bounds(residuals[:, row, None][..., seen[row]], metric, None, engine)[
            ..., 0
        ]
    return bounds


def per_pixel_extremes(residuals: Floats, metric: Metric) -> tuple[Floats, Floats]:
    if metric.channels == "separate" or len(residuals) == 1:
        return residuals, residuals
    return residuals.max(axis=0, keepdims=True), residuals.min(axis=0, keepdims=True)
