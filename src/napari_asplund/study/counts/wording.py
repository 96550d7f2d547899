"""A count, and why a place is in it or not, in plain words."""

from typing import Any

import numpy as np

from .corrections import REACH, Place, Verdict
from .count import Count


def headline(count: Count) -> str:
    total = len(count.tally)
    return f"{total:,} object{'s' * (total != 1)}"


def details(count: Count) -> str:
    tally, result = count.tally, count.result
    text = f"{tally.found:,} found, {tally.added:,} added, {tally.rejected:,} rejected."
    apart = np.array(result.search.variants[0].patch.shape) == 1
    if apart.any() and (planes := len(np.unique(tally.keys(tally.places * apart)))) > 1:
        text += f" On {planes} planes: an object counts once on each of its planes."
    if count.may_be_short:
        text += " There may be more: run again to look further."
    elif count.threshold is not None and tally.within == len(result.table) > 0:
        text += " No threshold gives more: try Mark an area and Learn."
    elif not len(tally) and len(result.table):
        text += " Raise the threshold to see the nearest."
    return text


def expectation(estimate: Any) -> str:
    """What a taught probe's `estimate` says, in two lines."""
    if estimate.precision is None:
        return f"Learnt. To see how accurate it is, mark more: your areas hold {estimate.marks} objects."
    images = f"{estimate.images} images" if estimate.images > 1 else "one image"
    return (
        f"Expect {estimate.precision:.0%} of the matches to be right and {estimate.recall:.0%} of the "
        f"objects found, from {estimate.marks} marks in {images}."
    )


def verdict(count: Count, place: Place, score: float) -> str:
    """Whether `place`, where the probe scores `score`, counts, and why."""
    tally, result, threshold = count.tally, count.result, count.threshold_used
    passes = np.float32(score) <= threshold
    comparison = f"{'within' if passes else 'worse than'} the threshold, {threshold:.3f}"
    scored = f"Its score, {score:.3f}, is {comparison}." if np.isfinite(score) else "It has no score."
    if (row := tally.row_at(place)) is not None:
        if tally.rows.at[row, "origin"] == "found":
            return f"Counted. {scored}"
        mark = count.corrections.marks[tally.row_marks[row]]
        return f"Counted, because you {'added' if mark.verdict is Verdict.ADDED else 'kept'} it. {scored}"
    rejections = np.concatenate(
        [tally.mark_places[count.corrections.are(Verdict.REJECTED)], tally.rejected_places]
    )
    neighbour = tally.nearest(place, tally.places, result.size)
    rejection = tally.nearest(place, rejections, REACH * result.size)
    if rejection == place or (rejection and not tally.nearest(place, tally.places, REACH * result.size)):
        return f"Not counted, because you rejected it. {scored}"
    if neighbour and (passes or tally.nearest(place, tally.places, REACH * result.size)):
        return f"Not counted by itself: the object at {count.picture.spoken(neighbour)} is. {scored}"
    if not passes:
        return f"Not counted. {scored}"
    if not result.search.region.contains(result.picture.positions([place]))[0]:
        return f"Not counted: it lies outside the part that was searched. {scored}"
    if count.limit is not None and tally.within == count.limit:
        return f"Not counted: only the best {count.limit} are. {scored}"
    return f"Not counted: it overlaps a better match, or is left out at the image's edge. {scored}"
