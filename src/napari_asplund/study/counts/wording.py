"""A count, and why a place is in it or not, in plain words."""

import re

import numpy as np

from ...core.arrays import number_of
from ...core.probes import Estimate
from ...io import Place
from .corrections import REACH, Verdict
from .count import Count, nearest
from .counting import BoundProbe


def details(count: Count, *, is_guess: bool = False) -> str:
    text = f"{count.found:,} found, {count.added:,} added, {count.rejected:,} rejected."
    if is_guess:
        text = "A first guess, from the examples alone. It can be far off."
    if count.search.is_unlike:
        area = "another area" if count.corrections.areas else "an area"
        advice = " ".join(count.search.notes) or f"Look at it. To mend it, mark {area} in it, under Learn."
        text = f"This count may be far off. {advice} {'' if is_guess else text}".strip()
    elif count.search.notes:
        text += " " + " ".join(count.search.notes)
    apart = count.matches.probe_shape == 1
    if apart.any() and (planes := len(np.unique(count.keys(count.places * apart)))) > 1:
        text += f" On {planes} planes: an object counts once on each of its planes."
    if idle := len(count.corrections.marks) - len(count.marks):
        text += f" Left out, as of another part or kind than was searched: {number_of(idle, 'mark')}."
    if count.may_be_short:
        text += " There may be more: run again to look further."
    elif (
        not count.matches.are_given
        and count.cutoff.threshold is not None
        and count.within == len(count.candidates) > 0
    ):
        text += " No threshold gives more: try Mark an area and Learn."
    elif not len(count) and len(count.candidates) and not count.matches.are_given:
        text += " Raise the threshold to see the nearest."
    return text


def measurement_name(column: str) -> str:
    """Such as "mean, channel 0" for mean-0."""
    found = re.fullmatch(r"(mean|sum|background|integrated-od|ring-mean)-(.+)", column)
    if found is None:
        return column
    channel = f"channel {found[2]}" if found[2].isdigit() else found[2]
    return f"{found[1].replace('-', ' ')}, {channel}"


def search_notes(count: Count, bound: BoundProbe) -> list[str]:
    """What a user should know of a search that has just ended."""
    geometry, matches, notes = count.geometry, count.matches, bound.notes(count)
    for axis, depth in enumerate(matches.footprints[0].mask.shape):
        if depth > 1 and axis not in matches.plane and not matches.are_given:
            notes.append(f"The probe is {depth} planes deep along {geometry.axes[axis].lower()}.")
    return notes


def expectation(estimate: Estimate) -> str:
    """What a taught probe's `estimate` says, in two lines."""
    if estimate.precision is None:
        return f"Learnt. To see how accurate it is, mark 20 objects: your areas hold {estimate.marks}."
    images = f"{estimate.images} images" if estimate.images > 1 else "one image"
    return (
        f"Expect {estimate.precision:.0%} of the matches to be right and {estimate.recall:.0%} of the "
        f"objects found, from {estimate.marks} marks in {images}."
    )


def verdict(count: Count, place: Place, score: float) -> str:
    """Whether `place`, where the probe scores `score`, counts, and why."""
    threshold, reach = count.threshold_used, REACH * count.size
    passes = np.float32(score) <= threshold
    comparison = f"{'within' if passes else 'worse than'} the threshold, {threshold:.3f}"
    scored = f"Its score, {score:.3f}, is {comparison}." if np.isfinite(score) else "It has no score."
    if (row := count.row_at(place)) is not None:
        if not count.is_added[row]:
            return f"Counted. {scored}"
        mark = count.marks[count.row_marks[row]]
        return f"Counted, because you {'added' if mark.verdict is Verdict.ADDED else 'kept'} it. {scored}"
    rejections = np.concatenate([count.mark_places[count.marks_are(Verdict.REJECTED)], count.rejected_places])
    neighbour, rejection = nearest(place, count.places, count.size), nearest(place, rejections, reach)
    if rejection == place or (rejection and not nearest(place, count.places, reach)):
        return f"Not counted, because you rejected it. {scored}"
    if neighbour and (passes or nearest(place, count.places, reach)):
        return f"Not counted by itself: the object at {count.geometry.spoken(neighbour)} is. {scored}"
    if not passes:
        return f"Not counted. {scored}"
    if not count.was_searched(np.array([place]))[0]:
        return f"Not counted: it lies outside the part that was searched. {scored}"
    if count.within == count.cutoff.limit:
        return f"Not counted: only the best {count.within} are. {scored}"
    return f"Not counted: it overlaps a better match, or is left out at the image's edge. {scored}"
