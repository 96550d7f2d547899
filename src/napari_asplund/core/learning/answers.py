"""Where answers of yes and no put the threshold, and which question would teach most."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

_THRESHOLDS = np.arange(1, 180) / 200
# How far the first guess may be off, and over how much of the score objects give way to other things.
_SPREAD, _SOFTNESS = 0.1, 0.03
# The chance that a place is an object, if it scores well beyond the threshold, and if well within it. Neither
# is certain, so that a slip, or a look-alike with a good score, cannot drag the threshold far.
_BEYOND, _WITHIN = 0.05, 0.7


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
