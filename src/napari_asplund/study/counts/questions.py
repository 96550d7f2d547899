"""Which place to ask the user about next, and where the answers put the threshold."""

from collections.abc import Sequence

import numpy as np

from ...core.learning import ThresholdBelief
from ...core.search import question_order
from ...io import Place
from .corrections import Verdict
from .count import Count

_FEWEST_ANSWERS, _ENOUGH_ANSWERS = 6, 12
# More answers would change little once the likely thresholds give counts this near to each other.
_NEAR_ENOUGH = 0.1


def next_questions(count: Count, most: int) -> list[Place]:
    """The places that have not been judged and would teach most, in turn."""
    rows = count.matches.rows
    # An example that is found again scores 0, and leaves no doubt.
    rows = rows[~count.judged & (rows["score"] > 0)]
    order = question_order(rows["score"], rows["cut"], count.threshold_used)[:most]
    return list(map(tuple, rows["place"][order].tolist()))


def belief_from(counts: Sequence[Count]) -> ThresholdBelief:
    """From the answers in counts that share a scale of scores.

    Other corrections are left out: they are picked for being wrong, and say little of where the threshold is.
    """
    scores, are_objects = list[float](), list[bool]()
    for count in counts:
        answers = np.array([mark.is_answer for mark in count.marks], bool) & (count.claims >= 0)
        scores += count.matches.rows["score"][count.claims[answers]].tolist()
        are_objects += (~count.marks_are(Verdict.REJECTED)[answers]).tolist()
    return ThresholdBelief(np.mean([c.matches.automatic_threshold for c in counts]), scores, are_objects)


def is_settled(count: Count, belief: ThresholdBelief) -> bool:
    """Whether more answers would change this count little."""
    low, high = np.searchsorted(count.matches.rows["score"], [belief.quantile(0.1), belief.quantile(0.9)])
    is_narrow = count.judged[low:high].size - count.judged[low:high].sum() <= _NEAR_ENOUGH * len(count)
    return belief.answers >= _ENOUGH_ANSWERS or (belief.answers >= _FEWEST_ANSWERS and bool(is_narrow))
