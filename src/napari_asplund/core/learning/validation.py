"""Choose a detector's threshold and estimate its accuracy, by cross-validation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ..metric import DEFAULT_OVERLAP, spaced
from .crops import TrainingCrop
from .lessons import in_sizes
from .model import as_scores
from .peaks import peaks_of, room_in_pixels, smoothed

Array = NDArray[Any]

FOLDS = 4
# The threshold is pulled towards the usual one. Peaks are lower in a volume, being smoothed along three axes.
_USUAL_PEAK, _USUAL_PEAK_IN_A_VOLUME, _PRIOR_WEIGHT = 0.46, 0.38, 2.5
# Peaks move by about this much at another thickness, so the threshold keeps clear of the marked ones.
_DRIFT = 0.12
# The spacings to try, in objects' sizes, and the cost of each. A volume may be fuller than the marked one.
_SPACINGS, _SPACINGS_IN_A_VOLUME = ((1.2, 0.0), (0.9, 0.006)), ((1.0, 0.0),)
# A match is right within this many objects' sizes of a mark.
_NEAR_ENOUGH = 0.5


@dataclass(frozen=True)
class Validation:
    """The least peak and the spacing that count the left-out marks best, and how well they do."""

    merit: float  # F1, less the cost of unusual choices
    least_peak: float
    spacing: float
    counts: Array  # of the right matches, all matches and the objects
    usual_score: float  # the mean of the right matches


def checked_marks(crop: TrainingCrop) -> Array:
    """The crop's own marks that lie where every object is marked."""
    marks = crop.accepted[crop.holds(crop.accepted)]
    return marks[crop.known[crop.nearest_bins(marks)]]


def folds_of(crops: Sequence[TrainingCrop]) -> list[Array]:
    """For each crop, each bin's fold: whole images, or quarters if one image holds most of the marks."""
    counts = np.bincount([crop.image for crop in crops], [len(checked_marks(crop)) for crop in crops])
    if counts.max() < 0.8 * counts.sum():
        by_image = np.argsort(np.argsort(-counts, kind="stable")) % FOLDS
        return [np.full(crop.shape, by_image[crop.image]) for crop in crops]
    folds = []
    for number, crop in enumerate(crops):
        marks = checked_marks(crop)
        middle = np.median(marks, axis=0) if len(marks) > 1 else np.divide(crop.shape, 2)
        widest = np.argsort(crop.shape, kind="stable")[-2:]
        halves = [np.indices(crop.shape)[axis] > middle[axis] for axis in widest]
        folds.append((halves[0] + 2 * halves[-1] + number) % FOLDS)
    return folds


def validated(unseen: list[Array], crops: Sequence[TrainingCrop], size: Array) -> Validation:
    """`unseen` has each crop's heights, every bin's from the fit that left it out."""
    trials, marked, tried = np.arange(0.12, 0.8, 0.02), sum(len(checked_marks(crop)) for crop in crops), []
    usual = _USUAL_PEAK if np.count_nonzero(size) < 3 else _USUAL_PEAK_IN_A_VOLUME
    for spacing, cost in _SPACINGS if np.count_nonzero(size) < 3 else _SPACINGS_IN_A_VOLUME:
        verdicts = (_verdicts(own, crop, size, spacing) for own, crop in zip(unseen, crops, strict=True))
        heights, right = map(np.concatenate, zip(*verdicts, strict=True))
        taken = (1 + np.tanh((heights - trials[:, None]) / _DRIFT)) / 2
        f1 = 2 * (taken @ right) / (taken.sum(axis=1) + marked + 1e-9)
        merits = f1 - cost - _PRIOR_WEIGHT * np.square(trials - usual)
        kept = heights >= (least := float(trials[merits.argmax()]))
        counts, scores = (
            np.array([right[kept].sum(), kept.sum(), marked]),
            as_scores(heights[kept & right], least),
        )
        tried.append(Validation(merits.max(), least, spacing, counts, scores.mean() if len(scores) else 0.0))
    return max(tried, key=lambda one: one.merit)


def _verdicts(heights: Array, crop: TrainingCrop, size: Array, spacing: float) -> tuple[Array, Array]:
    """The heights of the matches where every object is marked, and whether each is right."""
    heights = smoothed(np.pad(heights, [(n, n) for n in (size > 0) * 1], "edge"), size)
    points, found = peaks_of(heights, size, 0 * size, 0.1)
    kept = np.argsort(-found, kind="stable")
    kept = kept[crop.known[crop.nearest_bins(points[kept])]]
    pixels = np.rint(crop.binning.places(points[kept])).astype(int)
    sides = np.broadcast_to(room_in_pixels(spacing * size, crop.binning.grid.stride), pixels.shape)
    kept = kept[spaced(pixels, sides, DEFAULT_OVERLAP, None)]
    away, nearest = KDTree(in_sizes(crop.accepted, size)).query(in_sizes(points[kept], size))
    hits = np.flatnonzero(away <= _NEAR_ENOUGH)
    hits = hits[np.unique(nearest[hits], return_index=True)[1]]
    marks = crop.accepted[nearest[hits]]
    # A match on a mark that lies just outside counts neither way.
    outside = hits[~(crop.holds(marks) & crop.known[crop.nearest_bins(marks)])]
    return np.delete(found[kept], outside), np.delete(np.isin(np.arange(len(kept)), hits), outside)
