"""A first guess at the threshold, from the examples alone.

They cannot say where a kind ends, so it errs low.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Mask, Patch, window
from ..probes import warped
from .sampled_probe import SampledProbe
from .terms import Fit, WindowBins, as_score

Array = NDArray[Any]

# Scale down the mirror images' misfit: an asymmetry counts twice in it, so it overstates a typical one.
_MIRROR_DISCOUNT = 0.72
# The count is at most this many times that of the matches which are as good as the examples.
_MOST_PER_GOOD = 3
# A count has levelled off where it grows by no more than this share. Beyond these scores it would also
# level off because matches have paved the image.
_LEVEL, _GAPS = 0.15, np.arange(20, 46) / 100
#: Scores this near to the threshold are doubtful, and a count's range is over these thresholds.
DOUBT = 0.05


def expected_misfit(
    sampled: SampledProbe, fits: Sequence[Fit], probe: Patch, examples: Sequence[Patch]
) -> float:
    """A usual object's misfit, judged by the probe's mirror images and by its examples.

    `fits` are those of the probe as drawn and then of its rounded views.
    """
    own, ndim = sampled.own, probe.mask.ndim
    plane = tuple(axis - ndim for axis in probe.plane)
    mirrored = [np.flip(own.bins, axes) for axes in (plane[:1], plane[-1:], plane)]
    expected = _MIRROR_DISCOUNT * fits[0](WindowBins.of(np.stack(mirrored, 1))).mean()
    if len(examples) > 1:
        box = window(sampled.start(own, probe.anchor), sampled.extent(own))
        resized = (warped(e, np.diag(np.divide(probe.shape, e.shape)), probe.shape) for e in examples)
        windows = WindowBins.of(np.stack([sampled.bins(example.pixels[:, *box]) for example in resized], 1))
        expected = max(expected, np.min([fit(windows) for fit in fits[1:] or fits], axis=0).mean())
    return float(expected)


def automatic_threshold(scores: Array, expected: Sequence[float]) -> float:
    """From the scores of an image's matches up to `WORST_CONSIDERED`, and each kind's expected misfit."""
    scores, misfit = np.sort(scores), min(expected)

    def count(threshold: Any) -> Any:
        return np.searchsorted(scores, threshold, "right")

    def is_level(span: float) -> Any:
        return (count(_GAPS) > 0) & (count(_GAPS + span) - count(_GAPS - span) <= _LEVEL * count(_GAPS))

    # Good matches, a gap, and then as many poorer ones, as with spots among fibres. A cluster that is far
    # better than expected is only the example itself, repeated in a time-lapse.
    apart = is_level(0.03) & (count(_GAPS) >= 8) & (count(_GAPS + 0.18) >= 2 * count(_GAPS))
    apart &= (as_score(misfit + 0.08) <= _GAPS) & (as_score(0.38 + misfit / 2) >= _GAPS)
    if apart.any():
        return float(_GAPS[apart][0])
    # The examples are ordinary objects, so a fair share of all objects score about as well as they do.
    # A symmetrical example expects too much of the others, which the second term makes up for.
    good = max(as_score(misfit - 0.05), np.clip(2 * (misfit - 0.09), 0.18, 0.37))
    most, threshold = _MOST_PER_GOOD * count(good), max(as_score(min(misfit + 0.09, 0.8)), 0.38)
    if most < len(scores):
        threshold = min(threshold, np.max(scores[:most], initial=good))
    return float(np.max(_GAPS[is_level(0.04)], initial=threshold))


def doubtful(scores: Any, threshold: float) -> Mask:
    """Which scores are near enough to the threshold to be worth a look."""
    return np.abs(np.asarray(scores, float) - threshold) <= DOUBT
