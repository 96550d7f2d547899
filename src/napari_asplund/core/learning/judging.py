"""What the examples alone find in the marked pixels, and which of that the marks bear out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ..arrays import Block, Region, grown, window
from ..metric import spaced
from ..probes import Crop, Lesson, Settings
from ..scoring import (
    WORST_CONSIDERED,
    ScanRequest,
    Scoring,
    Variant,
    automatic_threshold,
    scoring_of,
    variants_of,
)
from .binning import object_size
from .crops import PreparedLesson
from .lessons import in_sizes
from .model import THRESHOLD

Array = NDArray[Any]

#: `counted` says whether the match is within the automatic threshold of its crop.
_JUDGED = np.dtype([("score", "f4"), ("kind", "i4"), ("right", "?"), ("counted", "?")])
# Other images will hold look-alikes that score better than the best one in the marked areas.
_MARGIN = 0.1
# One wrong match is let pass for so many right ones, or a single forgotten mark would end all trust.
_RIGHT_PER_WRONG = 20


def judged_matches(marked: Sequence[PreparedLesson], settings: Settings, engine: str) -> Array:
    """Those that a mark speaks of, or that lie where every object is marked."""
    judged, prepared = [np.empty(0, _JUDGED)], dict[Any, tuple[list[Variant], Scoring]]()
    for one in marked:
        if (units := (one.lift, one.pixels[0].dtype)) not in prepared:
            labels, examples = zip(*one.examples, strict=True)
            variants = variants_of(examples, labels, len(one.lesson.shape), one.lift, settings)
            scoring = scoring_of(variants, one.examples, one.lift, settings, engine, lambda: None)
            prepared[units] = variants, scoring
        variants, scoring = prepared[units]
        rooms = np.array([variant.room[1] for variant in variants])
        for crop, pixels in zip(one.lesson.crops, one.pixels, strict=True):
            block, shape = Block(pixels, (0,) * len(crop.origin)), crop.known.shape
            request, tile = ScanRequest(ceiling=WORST_CONSIDERED), window(block.origin, shape)
            found = np.concatenate([s.scan(block, tile, shape, request).candidates for s in scoring.scorers])
            found = np.sort(found[found["score"] <= WORST_CONSIDERED], order="score")
            found = found[spaced(found["position"], rooms[found["variant"]], settings.overlap, None)]
            found = found[Region(window(crop.core[0], np.ptp(crop.core, axis=0))).contains(found["position"])]
            own = [automatic_threshold(found["score"], scoring.expected)] if scoring.expected else []
            judged.append(_judged(found, variants, crop, one.lesson, settings.pixel_aspect))
            judged[-1]["counted"] = judged[-1]["score"] <= min(own + scoring.fixed)
    return np.concatenate(judged)


def trust(matches: Array) -> tuple[float, float]:
    """For one kind: the score up to which its examples can be trusted, and the precision of their count."""
    counted = (matches["right"] & matches["counted"]).sum()
    wrong = np.append(np.sort(matches["score"][~matches["right"]]), np.ones(counted + 1))
    best_wrong = wrong[counted // _RIGHT_PER_WRONG]
    right = matches["right"][matches["counted"] & (matches["score"] <= THRESHOLD)]
    return float(np.clip(best_wrong - _MARGIN, 0, THRESHOLD)), float(right.sum() / (len(right) + 1))


def faintest_mark(marked: Sequence[PreparedLesson], kinds: Sequence[str]) -> float:
    """About the least `factor` that a mark of these kinds has as a match; 0 if there is none."""
    factors = []
    for one in marked:
        examples, marks = one.of_kinds(kinds), one.lesson.accepted[np.isin(one.lesson.kinds, kinds)]
        level = np.mean([one.lift(example.samples).mean() for example in examples])
        for crop, pixels in zip(one.lesson.crops, one.pixels, strict=True):
            places = np.rint(marks - crop.origin).astype(int)
            for place in places[Region(window(crop.core[0], np.ptp(crop.core, axis=0))).contains(places)]:
                box = grown(window(place, np.ones_like(place)), examples[0].anchor, crop.known.shape)
                factors.append(one.lift.factor(one.lift(pixels[:, *box]).mean() - level))
    return float(min(filter(np.isfinite, factors), default=0))


def _judged(found: Array, variants: Sequence[Variant], crop: Crop, lesson: Lesson, aspect: float) -> Array:
    sizes = {v.label: object_size(v, aspect) for v in variants if v.first}
    size = np.max(list(sizes.values()), axis=0)
    labels = np.array([variant.label for variant in variants])[found["variant"]]
    reach = 0.5 * np.maximum([variant.pose.scale for variant in variants], 1)[found["variant"]]
    places = in_sizes(found["position"] + crop.origin, size)
    to_object, nearest = KDTree(in_sizes(lesson.accepted, size)).query(places)
    to_rejection = KDTree(in_sizes(lesson.rejected, size)).query(places)[0]
    on_object = to_object <= np.minimum(reach, to_rejection)
    # On the rim of an area, a match may be of an object whose middle lies just outside.
    rim = np.rint(0.35 * size * np.vstack([np.eye(len(size)), -np.eye(len(size))])).astype(int)
    around = np.clip(found["position"][:, None] + rim, 0, np.subtract(crop.known.shape, 1))
    inside = crop.known[*np.moveaxis(around, -1, 0)].all(axis=1)
    judged = np.zeros(len(found), _JUDGED)
    judged["score"], judged["kind"] = found["score"], [list(sizes).index(label) for label in labels]
    judged["right"] = on_object & (np.append(lesson.kinds, "")[nearest] == labels)
    return judged[on_object | inside | (to_rejection <= reach)]
