"""Choose a detector's threshold and estimate its accuracy, by cross-validation."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ..metric import DEFAULT_OVERLAP, spaced
from .crops import TrainingCrop
from .lessons import in_sizes
from .peaks import peaks_of, room_in_pixels, smoothed

Array = NDArray[Any]
#: Positions in a crop's cells, and their heights.
Peaks = tuple[Array, Array]

# The usual peak threshold, and suppression box sizes to try, usual first. Few marks pull towards the usual.
_ROOMS = (1.25, 0.9, 1.1, 1.4, 1.65)
# Peaks are lower in a volume, where they are smoothed along three axes, and lower still in a crowd.
_USUAL_PEAK, _USUAL_PEAK_IN_A_VOLUME = 0.41, 0.25
_PRIOR_WEIGHT = 2.5
# Peaks move by about this much at another thickness, so the threshold keeps clear of the marked ones.
_DRIFT = 0.12
# A match is right within this many objects' sizes of a mark.
_NEAR_ENOUGH = 0.5


def checked_marks(crop: TrainingCrop) -> Array:
    """The crop's own marks that lie where every object is marked."""
    marks = crop.accepted[crop.holds(crop.accepted)]
    return marks[crop.known[crop.nearest_cells(marks)]]


def folds_of(crops: Sequence[TrainingCrop]) -> list[Array]:
    """For each crop, each cell's fold (0 to 3): once for choosing the threshold, once for the estimate.

    Whole images are left out where there are several; two are too few to choose the threshold by.
    """
    counts = np.bincount([crop.image for crop in crops], [len(checked_marks(crop)) for crop in crops])
    by_image = np.argsort(np.argsort(-counts, kind="stable")) % 4
    images, folds = np.count_nonzero(counts), []
    for number, crop in enumerate(crops):
        marks = checked_marks(crop)
        middle = np.median(marks, axis=0) if len(marks) > 1 else np.divide(crop.shape, 2)
        widest = np.argsort(crop.shape, kind="stable")[-2:]
        halves = [np.indices(crop.shape)[axis] > middle[axis] for axis in widest]
        quarters = (halves[0] + 2 * halves[-1] + number) % 4
        whole = np.full(crop.shape, by_image[crop.image])
        folds.append(np.array([whole if images > 2 else quarters, whole if images > 1 else quarters]))
    return folds


def left_out_peaks(crop: TrainingCrop, heights: Array, folds: Array, size: Array) -> Peaks:
    """`heights` has a row for each fold, from the fit that left it out."""
    own = np.take_along_axis(heights, folds.reshape(1, -1), 0).reshape(crop.shape)
    points, found = peaks_of(
        smoothed(np.pad(own, [(n, n) for n in (size > 0) * 1], "edge"), size), size, 0 * size, 0.1
    )
    known = crop.known[crop.nearest_cells(points)]
    order = np.argsort(-found[known], kind="stable")
    return points[known][order], found[known][order]


def _verdicts(
    peaks: Sequence[Peaks], crops: Sequence[TrainingCrop], size: Array, room: float
) -> tuple[Array, Array, int]:
    """The heights of the matches, whether each is right, and how many marks there are."""
    heights, right, marked = [np.empty(0)], [np.empty(0, bool)], 0
    for (points, found), crop in zip(peaks, crops, strict=True):
        pixels = np.rint(crop.cells.places(points)).astype(int)
        sides = np.broadcast_to(room_in_pixels(room, size, crop.cells.grid.stride), pixels.shape)
        kept = spaced(pixels, sides, DEFAULT_OVERLAP, None)
        away, nearest = KDTree(in_sizes(crop.accepted, size)).query(in_sizes(points[kept], size))
        hits = np.flatnonzero(away <= _NEAR_ENOUGH)
        hits = hits[np.unique(nearest[hits], return_index=True)[1]]
        marks = crop.accepted[nearest[hits]]
        # A match on a mark that lies just outside counts neither way.
        outside = hits[~(crop.holds(marks) & crop.known[crop.nearest_cells(marks)])]
        heights.append(np.delete(found[kept], outside))
        right.append(np.delete(np.isin(np.arange(len(kept)), hits), outside))
        marked += len(checked_marks(crop))
    return np.concatenate(heights), np.concatenate(right), marked


def chosen_threshold(
    peaks: Sequence[Peaks], crops: Sequence[TrainingCrop], size: Array
) -> tuple[float, float]:
    """The peak threshold and the suppression box size that give the best F1."""
    trials, merits = np.arange(0.12, 0.8, 0.02), []
    usual = _USUAL_PEAK if np.count_nonzero(size) < 3 else _USUAL_PEAK_IN_A_VOLUME
    for room in _ROOMS:
        heights, right, marked = _verdicts(peaks, crops, size, room)
        taken = (1 + np.tanh((heights - trials[:, None]) / _DRIFT)) / 2
        f1 = 2 * (taken @ right) / (taken.sum(axis=1) + marked + 1e-9)
        merits.append(f1 - _PRIOR_WEIGHT * np.square(trials - usual) - 0.02 * abs(room - _ROOMS[0]))
    best_room, best = np.unravel_index(np.argmax(merits), np.shape(merits))
    return float(trials[best]), _ROOMS[best_room]


def validation_counts(
    peaks: Sequence[Peaks], crops: Sequence[TrainingCrop], size: Array, least_peak: float, room: float
) -> Array:
    """On the parts that were left out: the right matches, all matches, and the marked objects."""
    heights, right, marked = _verdicts(peaks, crops, size, room)
    return np.array([right[heights >= least_peak].sum(), (heights >= least_peak).sum(), marked])
