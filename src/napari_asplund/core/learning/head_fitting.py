"""Fit a linear head to the pretrained network's features, on the marks and folds of the built-in detector."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ..arrays import Block
from .crops import TrainingCrop
from .features import FeatureExtractor
from .network import STRIDE, Network, stages
from .pretrained import ACROSS, Head, NetworkPicture, features_of, heights_of, network_input, picture_of
from .rows import Rows, within_budget
from .validation import FOLDS

Array = NDArray[Any]

# The width of the bump on each mark, in objects' sizes; and the ridge, per unit of bump.
_BUMP, _RIDGE = 0.22, 1.0
# Each view of the marked areas: the axes that are mirrored, the size and the contrast.
_VIEWS = (((), 1, 1), ((0,), 1.25, 1.3), ((1,), 0.8, 0.77), ((0, 1), 1, 1))
_BINS_PER_VIEW, _ROWS, _REFITS = 120_000, 24_000, 3
# Points this near to a mark, in objects' sizes, are sampled apart from the background.
_NEAR = 0.7
_GREY_AND_OPPONENTS = np.array([[1, 1, 1], [1.22, 0, -1.22], [0.71, -1.41, 0.71]])


def fit_head(
    network: Network,
    crops: Sequence[TrainingCrop],
    folds: Sequence[Array],
    extractor: FeatureExtractor,
    check_cancelled: Callable[[], Any],
) -> tuple[Head, list[Array]]:
    """The head, and each crop's heights from the fits that left them out."""
    rng, size = np.random.default_rng(0), extractor.size[-2:]
    pictures = [_picture(crop, size) for crop in crops]
    colours = _colours(crops, pictures, extractor.mixtures)
    views = [range(len(crops)), *(within_budget(crops, _BINS_PER_VIEW, rng) for _ in _VIEWS[1:])]
    seen = [crops[index] for view in views for index in view]
    marks = sum(crop.holds(crop.accepted).sum() for crop in seen)
    areas = np.array([marks * np.pi * _NEAR**2, sum(crop.known.sum() for crop in seen) / size.prod()])
    chances = np.minimum(_ROWS / (areas * (ACROSS / STRIDE) ** 2 + 1), 1)
    plain, parts = [], []
    for (mirrored, scale, contrast), view in zip(_VIEWS, views, strict=True):
        for index in view:
            check_cancelled()
            picture = pictures[index] if scale == 1 else _picture(crops[index], size * scale)
            shown = np.flip(network_input(picture.values, colours * contrast), mirrored)
            # Objects that share no direction are also shown with rows and columns swapped.
            axes = (1, 0, 2) if 0 in mirrored and not extractor.directed else (0, 1, 2)
            outputs = [
                np.flip(out.transpose(axes), mirrored) for out in stages(network, shown.transpose(axes))
            ]
            parts.append(
                _rows(crops[index], folds[index], picture, features_of(*outputs), size, chances, rng)
            )
            if not mirrored:
                plain.append(outputs)
    rows, weights = Rows.joined([part[0] for part in parts]), np.concatenate([part[1] for part in parts])
    del parts
    head, *others = _regressions(rows, weights, check_cancelled)
    left_out = [np.zeros(crop.shape, np.float32) for crop in crops]
    for heights, crop, fold, picture, outputs in zip(left_out, crops, folds, pictures, plain, strict=True):
        for number in np.unique(fold[fold >= 0]):
            unseen = picture.on_bins(heights_of(outputs[0], outputs[1], others[number]), *_span(crop))
            heights[fold == number] = unseen.reshape(crop.shape)[fold == number]
    return Head(colours, head, 1.0), left_out


def _span(crop: TrainingCrop) -> tuple[Array, Array]:
    return crop.first[-2:], crop.first[-2:] + crop.shape[-2:]


def _picture(crop: TrainingCrop, size: Array) -> NetworkPicture:
    """A crop of a stack is one plane thick."""
    plane = crop.pixels[:, *crop.first[:-2]]
    return picture_of(Block(plane, (0, 0)), plane.shape[1:], crop.binning, size, *_span(crop))


def _colours(crops: Sequence[TrainingCrop], pictures: Sequence[NetworkPicture], mixtures: Array) -> Array:
    """Three channels are shown as they are. Of others, the mixture in which objects stand out is the grey."""
    colours = np.eye(3) if mixtures.shape[1] == 3 else mixtures[:3].T @ _GREY_AND_OPPONENTS[: len(mixtures)]
    squares = []
    for crop, picture in zip(crops, pictures, strict=True):
        marks = crop.accepted[crop.holds(crop.accepted)] + crop.first
        for middle in np.rint(picture.pixels_at(marks[:, -2:])).astype(int):
            around = picture.values[*map(slice, np.maximum(middle - ACROSS, 0), middle + ACROSS)]
            squares.append(np.mean(np.square(around @ colours)))
    return colours / max(np.sqrt(np.mean(squares)), 1e-4)


def _rows(
    crop: TrainingCrop,
    folds: Array,
    picture: NetworkPicture,
    features: Array,
    size: Array,
    chances: Array,
    rng: np.random.Generator,
) -> tuple[Rows, Array]:
    """A sample of the points that the marks speak of, and the weight of each."""
    bins = picture.bins_at(STRIDE * np.indices(features.shape[:2]).reshape(2, -1).T) - crop.first[-2:]
    bins = np.pad(bins, [(0, 0), (len(crop.shape) - 2, 0)])
    # Other planes' marks are far away.
    units = np.append(np.full(len(crop.shape) - 2, 1e-3), size)
    accepted, refused = (
        KDTree(marks / units).query(bins / units, distance_upper_bound=1)[0]
        for marks in (crop.accepted, crop.refused)
    )
    nearest, rejected = crop.nearest_bins(bins), (refused < 0.2) & (accepted > 0.4)
    chance = np.where(rejected, 1, np.where(accepted < _NEAR, *chances))
    used = crop.holds(bins) & (crop.inner[nearest] | rejected | (accepted < 0.4))
    used &= rng.random(len(bins)) < chance
    heights = np.exp(-np.square(accepted / _BUMP) / 2).astype(np.float32)
    rows = Rows(features.reshape(len(bins), -1), heights, folds[nearest], rejected, np.zeros(len(bins), int))
    return rows[used], ((1 + 3 * heights + 3 * rejected) / chance)[used]


def _regressions(rows: Rows, weights: Array, check_cancelled: Callable[[], Any]) -> Iterator[Array]:
    """Ridge regression on all rows, and then without each fold.

    Background that is already below 0 is left out of the next fit. That is a squared hinge loss: it spends
    the head on look-alikes, and not on making plain ground exactly 0.
    """
    mean, spread = rows.features.mean(axis=0, dtype=float), rows.features.std(axis=0)
    spread += 0.05 * spread.mean() + 1e-6
    design = np.ones((len(weights), len(mean) + 2), np.float32)
    design[:, :-2], design[:, -1] = (rows.features - mean.astype("f4")) / spread, rows.heights
    design *= np.sqrt(weights, dtype=np.float32)[:, None]
    bumps = weights @ (rows.heights / (1 + 3 * rows.heights))
    ridge = np.diag(np.append(np.full(len(mean), _RIDGE * bumps), 0) + 1e-6)
    for left_out in (FOLDS, *range(FOLDS)):
        check_cancelled()
        used = kept = rows.folds != left_out
        for _ in range(1 + _REFITS):
            part = design[used]
            sums = part.T @ part
            solved = np.linalg.solve(sums[:-1, :-1] + ridge, sums[:-1, -1])
            used = kept & ((rows.heights > 0.05) | (design @ np.append(solved, 0).astype("f4") > 0))
        slopes = solved[:-1] / spread
        yield np.append(slopes, solved[-1] - slopes @ mean).astype(np.float32)
