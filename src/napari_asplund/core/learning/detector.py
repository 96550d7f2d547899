"""Train a detector on fully marked areas, by regressing a Gaussian bump centred on each mark."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, ndimage
from scipy.spatial import KDTree

from .crops import TrainingCrop
from .features import FeatureExtractor
from .kernels import Embedding, KernelSum, informative_axes, similarity
from .lessons import in_sizes
from .model import Model
from .validation import chosen_threshold, folds_of, left_out_peaks, validation_counts

Array = NDArray[Any]

# The bump's width, in objects' sizes. A volume has fewer cells across an object.
_BUMP, _BUMP_IN_A_VOLUME = 0.18, 0.25
_ROWS, _FIRST_CENTRES, _CENTRES = 9000, 150, 300
_RIDGE = 3e-4
# Kinds are learnt from the cells where the bump is this high. The ridge on colour and strength is far lower
# than on the many features of shape, so that they decide where they can.
_ON_OBJECT, _RIDGE_ON_SHAPE, _RIDGE_ON_LEVELS = 0.5, 3000.0, 6.0
_CELLS_PER_AUGMENTATION = 30_000
_BACKGROUND_PER_CROP = 12_000
# Made-up background: its contrast over the objects', its grain in cells, and whether it is of sharp strokes,
# as scratches and burnt-in text are.
_BLANKS = ((0.02, 0.5, False), (0.3, 1.6, False), (0.25, 0.7, False), (1.5, 2.5, True))


@dataclass(frozen=True)
class _Augmentation:
    """A change of size, lighting and stain applied to training data, so that the model generalises."""

    size: float = 1
    lighting: float = 1
    contrast: float = 1
    saturation: float = 1

    def lifted(self, crop: TrainingCrop, extractor: FeatureExtractor, rng: np.random.Generator) -> Array:
        binned, soft = crop.binned[crop.within(extractor.margin)], crop.cells.soft
        if self == _Augmentation():
            return crop.cells.lifted(binned)
        if not soft.signed:
            white, black = soft.lift.levels(binned.ndim)
            light = np.maximum((binned - black) / (white - black), 0)
            light = light**self.lighting if soft.lift.model == "thickness" else light * self.lighting
            binned = (black + (white - black) * light).astype(np.float32)
        u = crop.cells.lifted(binned)
        level = u.mean(axis=tuple(range(1, u.ndim)), keepdims=True)
        u = (u - level) * self.contrast
        grey = u.mean(axis=0)
        grain = rng.standard_normal(grey.shape, np.float32) * np.float32(0.15 * extractor.contrast)
        cast = rng.normal(0, 0.15, level.shape).astype(np.float32)
        return level + cast + grey + (u - grey) * self.saturation + grain


_AUGMENTATIONS = (
    _Augmentation(0.7, 1.9, 1.3, 1.3),
    _Augmentation(1.4, 0.67, 0.77, 1.3),
    _Augmentation(0.85, 0.5, 0.77, 0.77),
    _Augmentation(1.2, 1.4, 1.3, 0.77),
)


@dataclass(frozen=True)
class _TrainingRows:
    """The regression's data: one row per sampled cell, with its features and target height."""

    features: Array
    heights: Array
    folds: Array  # (2, rows): the cross-validation fold for choosing the threshold, and for the estimate
    rejected: Array  # rejected by the user, and so never left out of a sample
    kinds: Array  # of the nearest mark

    def __getitem__(self, index: Any) -> "_TrainingRows":
        return _TrainingRows(
            *(part[:, index] if name == "folds" else part[index] for name, part in vars(self).items())
        )


def fit_detector(
    crops: Sequence[TrainingCrop],
    extra: Sequence[TrainingCrop],
    extractor: FeatureExtractor,
    kinds: int,
    engine: str,
    progress: Callable[[float], None],
) -> tuple[Model, Array]:
    """The model and its cross-validation counts. `extra` crops are used for training only."""
    rng = np.random.default_rng(0)
    folds = [*folds_of(crops), *(np.full((2, *crop.shape), -1) for crop in extra)]
    plain, parts = [], list(_blank_rows(crops[0], extractor, engine, rng))
    for done, (crop, fold, augmentation) in enumerate(work := list(_augmented([*crops, *extra], folds, rng))):
        progress(0.6 * done / len(work))
        resized = replace(extractor, size=extractor.size * augmentation.size)
        features = resized.features(augmentation.lifted(crop, resized, rng), engine)
        features = features.reshape(len(features), -1).T
        parts.append(_rows(crop, features, fold, extractor.size, rng))
        plain += [features] * (done < len(crops))
    rows = _TrainingRows(
        *(
            np.concatenate([getattr(part, name) for part in parts], int(name == "folds"))
            for name in vars(parts[0])
        )
    )

    near, far = (
        np.flatnonzero((rows.heights > 0.05) | rows.rejected),
        np.flatnonzero((rows.heights <= 0.05) & ~rows.rejected),
    )
    near = _sample(near, _ROWS // 2, (rows.heights + 0.2 + 9 * rows.rejected)[near], rng)
    chosen = np.append(near, _sample(far, _ROWS - len(near), 1, rng))
    embedding = Embedding.standard(rows.features[chosen])
    rows = replace(rows, features=embedding.squashed(rows.features))
    # The augmentations blur what may part two kinds, and finding an object must not depend on its strength.
    as_marked = rows[: sum(len(part.heights) for part in parts[: len(_BLANKS) + len(crops) + len(extra)])]
    of_shape = np.arange(len(embedding.axes)) < len(embedding.axes) - extractor.with_levels * len(
        extractor.mixtures
    )
    sorter = _sorter(as_marked[as_marked.heights > _ON_OBJECT], kinds, of_shape)
    first = _Regression(
        rows[chosen],
        embedding.along(embedding.axes[:, of_shape], rows.features[chosen]),
        _FIRST_CENTRES,
        0,
        rng,
    )
    rough = first.function([None])
    progress(0.7)

    # Refit with hard negatives (background that the first fit scored high) and its most useful axes.
    far = _sample(far, 8 * _ROWS, 1, rng)
    misleading = np.maximum(rough.of_squashed(rows.features[far], engine)[0], 0)
    rows = rows[np.append(near, _sample(far, _ROWS - len(near), 30 * misleading**2 + 0.02, rng))]
    errors = np.abs(rough.of_squashed(rows.features, engine)[0] - rows.heights)
    embedding = embedding.along(
        informative_axes(rough, rows.features[:: max(len(errors) // 3000, 1)]), rows.features
    )
    second = _Regression(rows, embedding, _CENTRES, errors, rng)
    progress(0.85)

    def judged(way: int) -> list[Any]:
        function = second.function([rows.folds[way] == fold for fold in range(4)])
        return [
            left_out_peaks(crop, function(f, engine), fold[way], extractor.size)
            for crop, f, fold in zip(crops, plain, folds, strict=False)
        ]

    peaks = judged(0)
    least_peak, room = chosen_threshold(peaks, crops, extractor.size)
    if any((fold[0] != fold[1]).any() for fold in folds):
        peaks = judged(1)
    model = Model(crops[0].cells.grid.stride, extractor, second.function([None]), least_peak, room, sorter)
    return model, validation_counts(peaks, crops, extractor.size, least_peak, room)


def _augmented(
    crops: Sequence[TrainingCrop], folds: Sequence[Array], rng: np.random.Generator
) -> Iterator[tuple[TrainingCrop, Array, _Augmentation]]:
    """Every crop unchanged, then for each augmentation a random choice of crops, up to a cell budget."""
    yield from ((crop, fold, _Augmentation()) for crop, fold in zip(crops, folds, strict=True))
    crowding = np.array([crop.holds(crop.accepted).sum() / crop.known.size for crop in crops])
    for augmentation in _AUGMENTATIONS:
        order = np.argsort(rng.exponential(size=len(crops)) / (crowding + 1e-6))
        before = np.cumsum([0] + [crops[index].known.size for index in order])[:-1]
        yield from (
            (crops[index], folds[index], augmentation) for index in order[before < _CELLS_PER_AUGMENTATION]
        )


def _rows(
    crop: TrainingCrop, features: Array, folds: Array, size: Array, rng: np.random.Generator
) -> _TrainingRows:
    cells = in_sizes(np.indices(crop.shape).reshape(len(size), -1).T, size)
    (accepted, nearest), (refused, _) = (
        KDTree(in_sizes(marks, size)).query(cells, distance_upper_bound=1)
        for marks in (crop.accepted, crop.refused)
    )
    bump = _BUMP if np.count_nonzero(size) < 3 else _BUMP_IN_A_VOLUME
    heights = np.exp(-np.square(accepted / bump) / 2).astype(np.float32)
    rejected = (refused < 0.2) & (accepted > 0.4)
    background = crop.inner.ravel() & (rng.random(len(cells)) * len(cells) < _BACKGROUND_PER_CROP)
    usable = background | rejected | (accepted < np.where(crop.inner.ravel(), 0.6, 0.4))
    return _TrainingRows(
        features, heights, folds.reshape(2, -1), rejected, np.append(crop.kinds, 0)[nearest]
    )[usable]


def _blank_rows(
    crop: TrainingCrop, extractor: FeatureExtractor, engine: str, rng: np.random.Generator
) -> Iterator[_TrainingRows]:
    """Synthetic background, since a crowded area may show none."""
    long = extractor.size > 0
    u = crop.cells.lifted(crop.binned)
    level = np.median(u.reshape(len(u), -1), axis=1).reshape(-1, *(1,) * len(long))
    shape = np.where(long, round(800 ** (1 / long.sum())), 1) + 2 * extractor.margin
    for strength, grain, is_ink in _BLANKS:
        noise = ndimage.gaussian_filter(rng.standard_normal(shape, np.float32), grain * long)
        noise = (np.abs(noise) < 0.35 * noise.std()).astype("f4") if is_ink else noise
        noise *= strength * extractor.contrast / noise.std()
        features = extractor.features(
            (level + np.multiply.outer(extractor.mixtures[0], noise)).astype("f4"), engine
        )
        count = features[0].size
        yield _TrainingRows(
            features.reshape(-1, count).T,
            np.zeros(count, "f4"),
            np.full((2, count), -1),
            np.zeros(count, bool),
            np.zeros(count, int),
        )


def _sorter(rows: _TrainingRows, kinds: int, of_shape: Array) -> Array:
    """Ridge regression of each kind on the squashed features, in whole numbers so that sums are exact."""
    if kinds == 1 or not len(rows.kinds):
        return np.zeros((rows.features.shape[1] + 1, kinds))
    mean, wanted = rows.features.mean(axis=0, dtype=float), np.eye(kinds)[rows.kinds]
    design, ridge = rows.features - mean, np.where(of_shape, _RIDGE_ON_SHAPE, _RIDGE_ON_LEVELS)
    slopes = np.linalg.solve(design.T @ design + len(design) * np.diag(ridge), design.T @ wanted)
    return np.rint(1e7 * np.vstack([slopes, wanted.mean(axis=0) - mean @ slopes]))


def _sample(among: Array, count: int, chances: Any, rng: np.random.Generator) -> Array:
    return (
        among
        if len(among) <= count
        else among[np.argsort(rng.exponential(size=len(among)) / chances)[:count]]
    )


class _Regression:
    """Kernel ridge regression on some of the rows as centres."""

    def __init__(
        self, rows: _TrainingRows, embedding: Embedding, centres: int, errors: Any, rng: np.random.Generator
    ) -> None:
        places, self._embedding = embedding.embedded(rows.features), embedding
        self._centres = places[
            _sample(np.arange(len(places)), centres, rows.heights + 0.15 + 3 * errors, rng)
        ]
        weights = np.sqrt(1 + rows.heights + 3 * rows.rejected, dtype=np.float32)
        self._design, self._wanted = (
            similarity(places, self._centres) * weights[:, None],
            rows.heights * weights,
        )
        self._gram, self._moments = self._sums(slice(None))
        # Regularise. The term added to the diagonal outweighs float32 rounding in the sums.
        self._gram += (
            _RIDGE * np.count_nonzero(rows.heights > 0.05) * similarity(self._centres, self._centres)
        )
        self._gram += np.diag(1e-4 + 4e-6 * np.diag(self._gram))

    def _sums(self, rows: Any) -> tuple[Array, Array]:
        design = self._design[rows]
        return (design.T @ design).astype(np.float64), (design.T @ self._wanted[rows]).astype(np.float64)

    def function(self, left_out: Sequence[Any]) -> KernelSum:
        """One function for each set of rows to leave out, or None."""
        weights = []
        for rows in left_out:
            gram, moments = (0, 0) if rows is None else self._sums(rows)
            weights.append(linalg.lu_solve(linalg.lu_factor(self._gram - gram), self._moments - moments))
        return KernelSum(self._embedding, self._centres, np.array(weights, np.float32))
