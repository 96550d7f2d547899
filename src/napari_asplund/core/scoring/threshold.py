"""Choose the threshold: near the score that the examples predict, where the count changes least."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Mask, Patch, window
from ..probes import warped
from .sampled_probe import SampledProbe
from .scale import as_misfit, as_score
from .terms import Fit

Array = NDArray[Any]

_STRICTEST, _LAXEST = 0.28, 0.8
# Scale down the mirror images' misfit: an asymmetry counts twice in it, so it overstates a typical one.
_MIRROR_DISCOUNT = 0.72
_CLUSTER = 8
# A count that changes by less than this share has levelled off.
_STEADY = 0.1
_DOUBT = 0.05


@dataclass(frozen=True)
class ThresholdRule:
    """Constants of the automatic threshold, in misfits. benchmarks/counting.py cross-validates them."""

    #: A probe suggests this threshold, plus a share of the misfit expected of its objects.
    base: float = 0.38
    share_of_expected: float = 0.5
    #: Straying this far from the suggestion costs as much as a count that changes e-fold.
    leeway: float = 0.4
    #: The furthest from the suggestion that the threshold goes, but for a gap or the end of the matches.
    furthest: float = 0.1
    #: A gap holds no more than this share of the cluster before it.
    gap: float = 0.15


_RULE = ThresholdRule()


def expected_misfit(
    sampled: SampledProbe, fits: Sequence[Fit], probe: Patch, examples: Sequence[Patch]
) -> float:
    """A usual object's misfit, judged by the probe's mirror images and by its examples.

    `fits` are those of the probe as drawn and then of its rounded views.
    """
    own, ndim = sampled.own, probe.mask.ndim

    def scores(fit: Fit, windows: list[Array]) -> Array:
        return fit(np.stack([cells.reshape(len(cells), -1) for cells in windows], 1))

    plane = tuple(axis - ndim for axis in probe.plane)
    mirrored = [np.flip(own.cells, axes) for axes in (plane[:1], plane[-1:], plane)]
    expected = _MIRROR_DISCOUNT * scores(fits[0], mirrored).mean()
    if len(examples) > 1:
        box = window(
            probe.anchor - sampled.grid.origin + own.corner * sampled.grid.stride, sampled.extent(own)
        )
        resized = (warped(e, np.diag(np.divide(probe.shape, e.shape)), probe.shape) for e in examples)
        windows = [sampled.soft(sampled.sampling.cells(example.pixels[:, *box])) for example in resized]
        expected = max(expected, np.min([scores(fit, windows) for fit in fits[1:] or fits], axis=0).mean())
    return float(expected)


def automatic_threshold(scores: Array, expected: Sequence[float], rule: ThresholdRule = _RULE) -> float:
    """From the scores of an image's matches up to `WORST_CONSIDERED`, and each kind's expected misfit."""
    trials, scores = np.arange(round(_LAXEST * 100) + 1) / 100, as_misfit(np.sort(scores))
    suggested = min(rule.base + rule.share_of_expected * min(expected), _LAXEST)

    def count(shift: float) -> Array:
        return np.searchsorted(scores, trials + shift, "right")

    # Look for a cluster of good matches, a gap, then many poorer ones, as with spots among fibres.
    apart = (count(0) >= _CLUSTER) & (count(0.04) - count(-0.04) <= rule.gap * count(0))
    apart &= (count(0.2) >= 2 * count(0)) & (trials <= suggested)
    # Ignore a cluster far better than expected: it is the example itself, repeated in a time-lapse.
    apart &= trials >= max(_STRICTEST, min(expected) + 0.08)
    if apart.any():
        return float(as_score(trials[apart][0]))
    # Add a floor, so that the log ratio of small counts stays small.
    few = max(10, 0.15 * len(scores))
    change = np.mean(
        [np.log((count(span) + few) / (count(-span) + few)) for span in (0.02, 0.04, 0.06)], axis=0
    )
    cost = change + np.square((trials - suggested) / rule.leeway)
    # Stay near the suggestion: far below it, the count is steady only because it is zero.
    allowed = (trials >= suggested - rule.furthest) & (
        (trials <= suggested + rule.furthest) | (change <= _STEADY)
    )
    return float(as_score(trials[np.where(allowed, cost, np.inf).argmin()]))


def doubtful(scores: Any, threshold: float) -> Mask:
    """Which scores are near enough to the threshold to be worth a look."""
    return np.abs(np.asarray(scores, float) - threshold) <= _DOUBT
