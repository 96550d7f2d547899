"""Whether the middle of an object that the image's edge cuts is inside.

The image is mirrored there, so even a sliver makes a whole object, with a peak on the edge. The marked
objects are cut and mirrored in the same way, to learn how deep inside a middle lies.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import window
from .crops import TrainingCrop
from .features import FeatureExtractor
from .kernels import Embedding

Array = NDArray[Any]

# In objects' sizes: how far from its middle an object is cut, and how far from any real edge it must lie.
_DEEPEST, _WHOLE = 0.45, 0.6
_CUTS, _RIDGE = 600, 0.03


def fit_depth(
    crops: Sequence[TrainingCrop], extractor: FeatureExtractor, embedding: Embedding, engine: str
) -> Array:
    """Weights of the squashed features, and a constant, that give the depth in objects' sizes."""
    rng, size, margin = np.random.default_rng(0), extractor.size, extractor.margin
    marks = [
        (crop, mark)
        for crop in crops
        for mark in crop.accepted[crop.holds(crop.accepted)]
        if _is_whole(crop, mark, size)
    ]
    if not marks:
        return np.zeros(0)
    pieces, depths = [], []
    for number in rng.integers(len(marks), size=_CUTS):
        (crop, mark), axis, inward = marks[number], rng.choice(np.flatnonzero(size)), rng.choice((-1, 1))
        outermost = np.rint(mark).astype(int)
        outermost[axis] = round(mark[axis] + inward * (0.5 - rng.uniform(-_DEEPEST, _DEEPEST) * size[axis]))
        corner = np.clip(crop.margin + outermost - margin, 0, crop.binned.shape[1:] - 2 * margin - 1)
        steps = np.arange(-margin[axis], margin[axis] + 1) * inward
        mirrored = margin[axis] + inward * np.where(steps < 0, -1 - steps, steps)
        piece = crop.binned[:, *window(corner, 2 * margin + 1)].take(mirrored, axis + 1)
        pieces.append(crop.binning.lifted(piece))
        depths.append(
            (inward * (mark[axis] - corner[axis] - margin[axis] + crop.margin[axis]) + 0.5) / size[axis]
        )
    stacked = replace(extractor, size=np.append(0, size))
    features = embedding.squashed(stacked.features(np.stack(pieces, 1), engine)).astype(float)
    design = features - features.mean(axis=0)
    gram = design.T @ design
    slopes = np.linalg.solve(
        gram + (_RIDGE * gram.diagonal().mean() + 1) * np.eye(len(gram)), design.T @ depths
    )
    return np.append(slopes, np.mean(depths) - features.mean(axis=0) @ slopes)


def moved_to_middles(points: Array, squashed: Array, count: Array, size: Array, weights: Array) -> Array:
    """Peaks, in the bins of an image that has `count` of them. Those on its edge move in, or out of it."""
    depths = (squashed * weights[:-1]).sum(axis=1) + weights[-1]
    depths = depths.clip(-_DEEPEST, _DEEPEST)[:, None] * size
    is_long = (size > 0) & (count > size)
    points = np.where(is_long & (points == 0), depths - 0.5, points)
    return np.where(is_long & (points == count - 1), count - 0.5 - depths, points)


def _is_whole(crop: TrainingCrop, mark: Array, size: Array) -> bool:
    place = mark + crop.first
    return bool(
        (np.minimum(place, crop.binning.count(crop.pixels.shape[1:]) - 1 - place) >= _WHOLE * size).all()
    )
