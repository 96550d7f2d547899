"""The tolerance: μ and λ once the pixels that fit worst are discarded.

Whole pixels go, never single channels. 'balanced' lets λ skip the highest half of those that may go and μ
the lowest half. 'optimal' keeps the subset with the smallest distance, as the paper's neighbourhood does.
"""

from ..engines import extremes
from .lift import Floats
from .parameters import Metric


def log_bounds(residuals: Floats, metric: Metric) -> tuple[Floats, Floats]:
    """ln μ and ln λ, as (groups, ...), of residuals shaped (channels, ..., pixels).

    Joint channels make one group; separate channels one each.
    """
    hi, lo = per_pixel_extremes(residuals, metric)
    return extremes(hi, lo, metric.discardable(residuals.shape[-1]), metric.discard)


def per_pixel_extremes(residuals: Floats, metric: Metric) -> tuple[Floats, Floats]:
    if metric.channels == "separate":
        return residuals, residuals
    return residuals.max(axis=0, keepdims=True), residuals.min(axis=0, keepdims=True)
