"""Whether an image's count is in doubt, judged with no truth at hand."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .model import THRESHOLD

Array = NDArray[Any]

# Matches are weak if they score this much worse than the marks did. A few more that score as the marks did
# are taken to exist, so that one weak match is not enough.
_WEAKER, _UNSEEN = 0.035, 4
# A count hangs on its threshold if it changes so many times over, within this much of the score.
_STEEP, _NEARBY = 3, 0.1
# From examples alone, a count is short if it would grow so many times over.
_SHORT = 1.7
#: A count of none is in doubt too, if so many places miss the threshold by no more than this.
_CROWD, NEAR_MISS = 30, 0.2
# Matches are smudges if they are this many times fainter than the faintest mark, and are such a share of all.
_FAINTER, _MANY = 2.5, 0.25


def are_weak(scores: Array, of_marks: Array) -> bool:
    """For a detector's spaced peaks, also beyond the threshold. `of_marks` is NaN where it is not known."""
    weakness = np.nansum((scores - of_marks)[counted := scores <= THRESHOLD]) / (counted.sum() + _UNSEEN)
    fewest, most = (np.sum(scores <= THRESHOLD + step) + 0.5 for step in (-_NEARBY, _NEARBY))
    return bool(weakness > _WEAKER or most > _STEEP * fewest)


def are_faint(factors: Array, faintest: Array) -> bool:
    """The distance is blind to strength, and so takes a smudge of the right shape for an object."""
    return bool(np.sum(_FAINTER * factors < faintest) > _MANY * len(factors))


def falls_short(scores: Array, threshold: float) -> bool:
    """For the examples' spaced matches: whether far more miss the threshold narrowly than are within it."""
    count, near, further = (np.sum(scores <= threshold + step) for step in (0, _NEARBY, NEAR_MISS))
    return bool(near > _SHORT * (count + _UNSEEN) or (count == 0 and further >= _CROWD))
