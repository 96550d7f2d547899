"""Learn from a few marks: keep the examples' score, and move it for places like those that were marked.

A logistic model whose prior is the examples' own verdict, so that one mark cannot overturn the rest.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree
from scipy.special import expit

from .crops import TrainingCrop
from .features import FeatureExtractor
from .kernels import MOST_AXES, Embedding, KernelSum, similarity
from .lessons import in_sizes
from .model import Model

Array = NDArray[Any]

# The odds that a match is right change e-fold over this much of the score.
_SOFTNESS = 0.05
# How far, in log odds, one mark can move similar places, and all places.
_LOCAL, _EVERYWHERE = 1.2, 0.05
# The weight of a match that the user did not mark; a mark has weight 1.
_UNMARKED = 0.2
_USUAL_SUPPORT = 2.5
_MOST_PLACES = 400


def fit_corrector(
    crops: Sequence[TrainingCrop],
    matches: Sequence[tuple[Array, Array]],
    extractor: FeatureExtractor,
    engine: str,
) -> Model:
    """`matches` holds for each crop the pixels of its image at which the examples found something, and
    how far each score lies below that image's threshold."""
    parts = [_judged(crop, *found, extractor, engine) for crop, found in zip(crops, matches, strict=True)]
    features, margins, right, weights = (np.concatenate(column) for column in zip(*parts, strict=True))
    # Keep the most informative places: mistakes first, then matches near the threshold.
    order = np.lexsort((np.abs(margins) / weights, right == (margins >= 0)))[:_MOST_PLACES]
    features, margins, right, weights = features[order], margins[order], right[order], weights[order]

    embedding = (
        Embedding.standard(features)
        if len(features) > 1
        else Embedding.standard(np.vstack([features, features + 1]))
    )
    squashed = embedding.squashed(features)
    embedding = embedding.along(np.linalg.svd(squashed - squashed.mean(axis=0))[2][:MOST_AXES].T, squashed)
    centres = embedding.embedded(squashed)
    alike = similarity(centres, centres).astype(np.float64)
    # Many similar mistakes are systematic, so allow them a larger correction.
    mistaken = (right != (margins >= 0)) & (weights == 1)
    support = (np.square(alike) * (right[:, None] == right))[np.ix_(mistaken, mistaken)].sum(axis=1)
    local = _LOCAL * np.clip(support.sum() / max(len(support), 1) / _USUAL_SUPPORT, 1, 3)
    prior = local * alike + _EVERYWHERE
    odds, pulls = np.clip(margins / _SOFTNESS, -6, 6), np.zeros(len(margins))
    for _ in range(8):
        shifts = prior @ pulls
        chances = expit(odds + shifts)
        # Put a floor under the slope, so that Newton's steps cannot overshoot.
        slopes = weights * np.maximum(chances * (1 - chances), 0.1)
        pulls = np.linalg.solve(
            np.eye(len(odds)) + slopes[:, None] * prior, slopes * shifts + weights * (right - chances)
        )
    function = KernelSum(embedding, centres, (-_SOFTNESS * local * pulls[None]).astype(np.float32))
    return Model(
        crops[0].cells.grid.stride, extractor, function, bias=float(-_SOFTNESS * _EVERYWHERE * pulls.sum())
    )


def _judged(
    crop: TrainingCrop, places: Array, margins: Array, extractor: FeatureExtractor, engine: str
) -> tuple[Array, ...]:
    """Features, margin, whether it is an object, and how sure that is, for each match and each lone mark."""
    points = crop.cells.points(places - crop.origin)
    points, margins = points[crop.holds(points)], margins[crop.holds(points)]
    # A match that was left as it is near a correction is probably right.
    right, weights = margins >= 0, np.full(len(points), _UNMARKED)
    inner = crop.inner[crop.nearest_cells(points)]
    right[inner], weights[inner] = False, 1
    tree = KDTree(in_sizes(points, extractor.size))
    for marks, verdict in ((crop.refused, False), (crop.accepted, True)):
        away, nearest = tree.query(in_sizes(marks, extractor.size))
        right[nearest[away <= 0.5]], weights[nearest[away <= 0.5]] = verdict, 1
        lone = marks[(away > 0.5) & crop.holds(marks)]
        points, margins = np.vstack([points, lone]), np.append(margins, np.full(len(lone), -0.3))
        right, weights = np.append(right, np.full(len(lone), verdict)), np.append(weights, np.ones(len(lone)))
    if not len(points):
        # Add one dummy background point, so that there is something to fit.
        points, margins, right, weights = (
            np.zeros((1, len(extractor.size))),
            np.array([-1.0]),
            np.zeros(1, bool),
            np.ones(1),
        )
    features = extractor.features(crop.cells.lifted(crop.binned[crop.within(extractor.margin)]), engine)
    return features[:, *crop.nearest_cells(points)].T, margins, right, weights
