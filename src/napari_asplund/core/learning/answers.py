"""Where answers of yes and no put the threshold, and which question would teach most."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit

_THRESHOLDS = np.arange(1, 180) / 200
# How far the first guess may be off, and over how much of the score objects give way to other things.
_SPREAD, _SOFTNESS = 0.1, 0.03
# The chance that a place is an object, if it scores well beyond the threshold, and if well within it. Neither
# is certain, so that a slip, or a look-alike with a good score, cannot drag the threshold far.
_BEYOND, _WITHIN = 0.05, 0.7
# Marks may be corrections if this share contradict the first guess. Those move it at most so far.
_MANY, _FURTHEST = 0.45, 0.06
# A question scores about this near to the threshold of its time.
_CLOSE, _MOST_REPLAYED = 0.015, 50


class ThresholdBelief:
    """How likely each threshold is, given a first guess and the scores of judged places."""

    def __init__(self, first_guess: Any, scores: ArrayLike = (), are_objects: ArrayLike = ()) -> None:
        within = expit((_THRESHOLDS[:, None] - np.asarray(scores)) / _SOFTNESS)
        chances = _BEYOND + (_WITHIN - _BEYOND) * within
        likelihoods = np.where(are_objects, chances, 1 - chances)
        logs = np.log(likelihoods).sum(axis=1) - np.square((_THRESHOLDS - first_guess) / _SPREAD) / 2
        self._below = np.cumsum(np.exp(logs - logs.max()))
        self.answers, self.threshold = chances.shape[1], self.quantile(0.5)

    def quantile(self, share: float) -> float:
        return float(_THRESHOLDS[np.searchsorted(self._below, share * self._below[-1])])


def threshold_from(first_guess: float, scores: NDArray[Any], are_objects: NDArray[np.bool_]) -> float:
    """From lone marks, which are answers to questions or else corrections.

    Corrections are picked for being wrong, so their scores say nothing of where objects end. They only say
    whether more are missed or false.
    """
    is_wrong = are_objects != (scores <= first_guess)
    if is_wrong.sum() > _MANY * len(scores) and not _were_asked(first_guess, scores, are_objects):
        missed, false = np.sum(is_wrong & are_objects), np.sum(is_wrong & ~are_objects)
        return round(float(first_guess + _FURTHEST * (missed - false) / (len(scores) + 2)), 3)
    return ThresholdBelief(first_guess, scores, are_objects).threshold


def _were_asked(first_guess: float, scores: NDArray[Any], are_objects: NDArray[np.bool_]) -> bool:
    """Each question is the place nearest to the threshold that the earlier answers gave, so replay them."""
    taken, gaps = np.zeros(len(scores), bool), []
    for _ in range(min(len(scores), _MOST_REPLAYED)):
        threshold = ThresholdBelief(first_guess, scores[taken], are_objects[taken]).threshold
        away = np.where(taken, np.inf, np.abs(scores - threshold))
        taken[away.argmin()] = True
        gaps.append(away.min())
    return bool(np.mean(gaps) < _CLOSE)
