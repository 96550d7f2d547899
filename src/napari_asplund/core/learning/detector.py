"""Train a detector on fully marked areas, by regressing a Gaussian bump centred on each mark."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from .crops import TrainingCrop
from .cut_objects import fit_depth
from .features import FeatureExtractor
from .head_fitting import fit_head
from .kernels import Embedding, KernelSum, informative_axes, similarity
from .model import Model
from .network import Network
from .pretrained import lies_in_a_plane, mixed
from .rows import Rows, blank_rows, changed_rows, marked_rows
from .validation import FOLDS, folds_of, validated

Array = NDArray[Any]

_ROWS, _FIRST_CENTRES, _CENTRES = 9000, 150, 300
_RIDGE = 3e-4
# Kinds are learnt from the bins where the bump is this high. The ridge on colour and strength is far lower
# than on the many features of shape, so that they decide where they can.
_ON_OBJECT, _RIDGE_ON_SHAPE, _RIDGE_ON_LEVELS = 0.6, 3000.0, 6.0
# The shares of the heights that the network may get. The marks are few, so one far from the usual has a cost.
_SHARES, _USUAL_SHARE, _PRIOR_WEIGHT = (0.0, 0.25, 0.5, 0.75, 1.0), 0.55, 0.2


def fit_detector(
    crops: Sequence[TrainingCrop],
    extra: Sequence[TrainingCrop],
    extractor: FeatureExtractor,
    kinds: int,
    engine: str,
    check_cancelled: Callable[[], Any],
    network: Network | None = None,
) -> tuple[Model, Array]:
    """The model and its cross-validation counts. `extra` crops are used for training only."""
    rng, every = np.random.default_rng(0), [*crops, *extra]
    folds = [*folds_of(crops), *(np.full(crop.shape, -1) for crop in extra)]
    plain, parts = [], list(blank_rows(crops[0], extractor, engine, rng))
    for crop, fold in zip(every, folds, strict=True):
        check_cancelled()
        plain.append(extractor.features(crop.lifted(extractor.margin), engine))
        parts.append(marked_rows(crop, plain[-1], fold, extractor.size, rng))
    unchanged = sum(len(part.heights) for part in parts)
    rows = Rows.joined([*parts, *changed_rows(every, folds, extractor, engine, rng)])
    check_cancelled()

    is_near = (rows.heights > 0.05) | rows.rejected
    near, far = np.flatnonzero(is_near), np.flatnonzero(~is_near)
    near = _sample(near, _ROWS // 2, (rows.heights + 0.2 + 9 * rows.rejected)[near], rng)
    chosen = np.append(near, _sample(far, _ROWS - len(near), 1, rng))
    embedding = Embedding.standard(rows.features[chosen])
    rows = replace(rows, features=embedding.squashed(rows.features))
    # The changed copies blur what may part two kinds, and finding an object must not depend on its strength.
    of_shape = np.arange(rows.features.shape[1])[::-1] >= extractor.with_levels * len(extractor.mixtures)
    sorter = _sorter(rows[np.flatnonzero(rows.heights[:unchanged] > _ON_OBJECT)], kinds, of_shape)
    (rough,) = _regressions(rows[chosen], embedding, embedding.axes[:, of_shape], _FIRST_CENTRES, rng)

    # Refit with hard negatives (background that the first fit scored high) and its most useful axes.
    far = _sample(far, 8 * _ROWS, 1, rng)
    misleading = np.maximum(rough.of_squashed(rows.features[far], engine), 0)
    rows = rows[np.append(near, _sample(far, _ROWS - len(near), 30 * misleading**2 + 0.02, rng))]
    axes = informative_axes(rough, rows.features[:: max(len(rows.heights) // 3000, 1)])
    function, *others = _regressions(rows, embedding, axes, _CENTRES, rng, FOLDS)

    left_out = [np.empty(crop.shape, np.float32) for crop in crops]
    for heights, squashed, fold in zip(left_out, map(embedding.squashed, plain), folds, strict=False):
        for number, other in enumerate(others):
            heights[fold == number] = other.of_squashed(squashed[fold.ravel() == number], engine)
    del rows, plain, parts
    if network is None:
        head, best = None, validated(left_out, crops, extractor.size)
    else:
        head, unseen = fit_head(network, every, folds, extractor, check_cancelled)
        tried = {
            share: validated(list(map(partial(mixed, share=share), left_out, unseen)), crops, extractor.size)
            for share in _SHARES
        }
        share = max(tried, key=lambda share: tried[share].merit - _PRIOR_WEIGHT * (share - _USUAL_SHARE) ** 2)
        head, best = replace(head, share=share), tried[share]
    # In a volume, objects in the outer planes are often all that there is.
    depth = fit_depth(crops, extractor, embedding, engine) if lies_in_a_plane(extractor.size) else np.zeros(0)
    model = Model(crops[0].binning.grid.stride, extractor, function, best.least_peak, best.spacing, sorter)
    return replace(model, pretrained=head, depth=depth, usual_score=best.usual_score), best.counts


def _sorter(rows: Rows, kinds: int, of_shape: Array) -> Array:
    """Ridge regression of each kind on the squashed features, in whole numbers so that sums are exact."""
    if kinds == 1 or not len(rows.kinds):
        return np.zeros((rows.features.shape[1] + 1, kinds))
    mean, wanted = rows.features.mean(axis=0, dtype=float), np.eye(kinds)[rows.kinds]
    design, ridge = rows.features - mean, np.where(of_shape, _RIDGE_ON_SHAPE, _RIDGE_ON_LEVELS)
    slopes = np.linalg.solve(design.T @ design + len(design) * np.diag(ridge), design.T @ wanted)
    return np.rint(1e7 * np.vstack([slopes, wanted.mean(axis=0) - mean @ slopes]))


def _sample(among: Array, count: int, chances: Any, rng: np.random.Generator) -> Array:
    return among[np.argsort(rng.exponential(size=len(among)) / chances)[:count]]


def _regressions(
    rows: Rows, embedding: Embedding, axes: Array, count: int, rng: np.random.Generator, folds: int = 0
) -> list[KernelSum]:
    """Kernel ridge regression with `count` of the rows as centres: on all rows, then without each fold."""
    embedding = embedding.along(axes, rows.features)
    places = embedding.embedded(rows.features)
    centres = _sample(places, count, rows.heights + 0.15, rng)
    weights = np.sqrt(1 + rows.heights + 3 * rows.rejected, dtype=np.float32)
    design, wanted = similarity(places, centres) * weights[:, None], rows.heights * weights
    gram, moments = (design.T @ design).astype(np.float64), (design.T @ wanted).astype(np.float64)
    # Regularise. The term added to the diagonal outweighs float32 rounding in the sums.
    gram += _RIDGE * np.count_nonzero(rows.heights > 0.05) * similarity(centres, centres)
    gram += np.diag(1e-4 + 4e-6 * np.diag(gram))
    functions = []
    for left_out in (slice(0), *(rows.folds == fold for fold in range(folds))):
        part = design[left_out]
        solved = linalg.lu_solve(linalg.lu_factor(gram - part.T @ part), moments - part.T @ wanted[left_out])
        functions.append(KernelSum(embedding, centres, solved.astype(np.float32)))
    return functions
