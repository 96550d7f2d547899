"""Learn to find objects from areas in which every one is marked: regress a bump on each mark."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, ndimage
from scipy.spatial import KDTree

from .features import Lens
from .kernels import Embedding, KernelSum, likeness, telling_axes
from .lessons import in_sizes
from .model import Model
from .sheets import Sheet
from .validation import Tally, chosen_cut, folds_of, left_out_peaks, tally

Array = NDArray[Any]

# The bump's width, in objects' sizes.
_BUMP = 0.18
_ROWS, _FIRST_CENTRES, _CENTRES = 9000, 150, 400
_RIDGE = 3e-4
_CELLS_PER_DISGUISE = 30_000
_BACKGROUND_PER_SHEET = 12_000


@dataclass(frozen=True)
class _Disguise:
    """The next image will differ, so the marked ones are also seen at other sizes, lighting and stains."""

    size: float = 1
    lighting: float = 1
    contrast: float = 1
    saturation: float = 1

    def lifted(self, sheet: Sheet, lens: Lens, rng: np.random.Generator) -> Array:
        binned, soft = sheet.binned[sheet.within(lens.margin)], sheet.cells.soft
        if self == _Disguise():
            return sheet.cells.lifted(binned)
        if not soft.signed:
            white, black = soft.lift.levels(binned.ndim)
            light = np.maximum((binned - black) / (white - black), 0)
            light = light**self.lighting if soft.lift.model == "thickness" else light * self.lighting
            binned = (black + (white - black) * light).astype(np.float32)
        u = sheet.cells.lifted(binned)
        level = u.mean(axis=tuple(range(1, u.ndim)), keepdims=True)
        u = (u - level) * self.contrast
        grey = u.mean(axis=0)
        grain = rng.standard_normal(grey.shape, np.float32) * np.float32(0.15 * lens.contrast)
        cast = rng.normal(0, 0.15, level.shape).astype(np.float32)
        return level + cast + grey + (u - grey) * self.saturation + grain


_DISGUISES = (
    _Disguise(0.7, 1.9, 1.3, 1.3),
    _Disguise(1.4, 0.67, 0.77, 1.3),
    _Disguise(0.85, 0.5, 0.77, 0.77),
    _Disguise(1.2, 1.4, 1.3, 0.77),
)


@dataclass(frozen=True)
class _Rows:
    features: Array
    heights: Array
    folds: Array  # (ways of leaving out, rows)
    insisted: Array  # rejected by the user, and so never left out of a sample

    def __getitem__(self, index: Any) -> "_Rows":
        return _Rows(self.features[index], self.heights[index], self.folds[:, index], self.insisted[index])


def fit_detector(
    sheets: Sequence[Sheet],
    extra: Sequence[Sheet],
    lens: Lens,
    engine: str,
    progress: Callable[[float], None],
) -> tuple[Model, Tally]:
    """The model, and how it did on marks left out. `extra` sheets are learnt from, and never judged."""
    rng = np.random.default_rng(0)
    folds = [*folds_of(sheets), *(np.full((2, *sheet.shape), -1) for sheet in extra)]
    plain, parts = [], list(_blank_rows(sheets[0], lens, engine, rng))
    for done, (sheet, fold, disguise) in enumerate(work := list(_studied([*sheets, *extra], folds, rng))):
        progress(0.6 * done / len(work))
        disguised = replace(lens, size=lens.size * disguise.size)
        features = disguised.features(disguise.lifted(sheet, disguised, rng), engine)
        features = features.reshape(len(features), -1).T
        parts.append(_rows(sheet, features, fold, lens.size, rng))
        plain += [features] * (done < len(sheets))
    rows = _Rows(
        *(
            np.concatenate([getattr(part, name) for part in parts], int(name == "folds"))
            for name in vars(parts[0])
        )
    )

    near, far = (
        np.flatnonzero((rows.heights > 0.05) | rows.insisted),
        np.flatnonzero((rows.heights <= 0.05) & ~rows.insisted),
    )
    near = _sample(near, _ROWS // 2, (rows.heights + 0.2 + 9 * rows.insisted)[near], rng)
    chosen = np.append(near, _sample(far, _ROWS - len(near), 1, rng))
    embedding = Embedding.standard(rows.features[chosen])
    rows = replace(rows, features=embedding.squashed(rows.features))
    first = _Regression(
        rows[chosen], embedding.along(embedding.axes, rows.features[chosen]), _FIRST_CENTRES, 0, rng
    )
    rough = first.function([None])
    progress(0.7)

    # The second fit attends to the background that misled the first, and to the features that told most.
    far = _sample(far, 8 * _ROWS, 1, rng)
    misleading = np.maximum(rough.of_squashed(rows.features[far])[0], 0)
    rows = rows[np.append(near, _sample(far, _ROWS - len(near), 30 * misleading**2 + 0.02, rng))]
    errors = np.abs(rough.of_squashed(rows.features)[0] - rows.heights)
    embedding = embedding.along(
        telling_axes(rough, rows.features[:: max(len(errors) // 3000, 1)]), rows.features
    )
    second = _Regression(rows, embedding, _CENTRES, errors, rng)
    progress(0.85)

    def judged(way: int) -> list[Any]:
        function = second.function([rows.folds[way] == fold for fold in range(4)])
        return [
            left_out_peaks(sheet, function(f), fold[way], lens.size)
            for sheet, f, fold in zip(sheets, plain, folds, strict=False)
        ]

    peaks = judged(0)
    least_peak, room = chosen_cut(peaks, sheets, lens.size)
    if any((fold[0] != fold[1]).any() for fold in folds):
        peaks = judged(1)
    model = Model(sheets[0].cells.grid.stride, lens, second.function([None]), least_peak, room)
    return model, tally(peaks, sheets, lens.size, least_peak, room)


def _studied(
    sheets: Sequence[Sheet], folds: Sequence[Array], rng: np.random.Generator
) -> Iterator[tuple[Sheet, Array, _Disguise]]:
    """Every sheet as it is, and then as many in each disguise as there is time for."""
    yield from ((sheet, fold, _Disguise()) for sheet, fold in zip(sheets, folds, strict=True))
    crowding = np.array([sheet.holds(sheet.accepted).sum() / sheet.known.size for sheet in sheets])
    for disguise in _DISGUISES:
        order = np.argsort(rng.exponential(size=len(sheets)) / (crowding + 1e-6))
        before = np.cumsum([0] + [sheets[index].known.size for index in order])[:-1]
        yield from ((sheets[index], folds[index], disguise) for index in order[before < _CELLS_PER_DISGUISE])


def _rows(sheet: Sheet, features: Array, folds: Array, size: Array, rng: np.random.Generator) -> _Rows:
    cells = in_sizes(np.indices(sheet.shape).reshape(len(size), -1).T, size)
    accepted, refused = (
        KDTree(in_sizes(marks, size)).query(cells, distance_upper_bound=1)[0]
        for marks in (sheet.accepted, sheet.refused)
    )
    heights = np.exp(-np.square(accepted / _BUMP) / 2).astype(np.float32)
    insisted = (refused < 0.2) & (accepted > 0.4)
    background = sheet.inner.ravel() & (rng.random(len(cells)) * len(cells) < _BACKGROUND_PER_SHEET)
    usable = background | insisted | (accepted < np.where(sheet.inner.ravel(), 0.6, 0.4))
    return _Rows(features, heights, folds.reshape(2, -1), insisted)[usable]


def _blank_rows(sheet: Sheet, lens: Lens, engine: str, rng: np.random.Generator) -> Iterator[_Rows]:
    """Empty ground, which a crowded area may not show at all."""
    long = lens.size > 0
    u = sheet.cells.lifted(sheet.binned)
    level = np.median(u.reshape(len(u), -1), axis=1).reshape(-1, *(1,) * len(long))
    shape = np.where(long, round(800 ** (1 / long.sum())), 1) + 2 * lens.margin
    for strength, grain in ((0.02, 0.5), (0.08, 1.4), (0.2, 0.7)):
        noise = ndimage.gaussian_filter(rng.standard_normal(shape, np.float32), grain * long)
        noise *= strength * lens.contrast / noise.std()
        features = lens.features((level + np.multiply.outer(lens.mixtures[0], noise)).astype("f4"), engine)
        count = features[0].size
        yield _Rows(
            features.reshape(-1, count).T,
            np.zeros(count, "f4"),
            np.full((2, count), -1),
            np.zeros(count, bool),
        )


def _sample(among: Array, count: int, chances: Any, rng: np.random.Generator) -> Array:
    return (
        among
        if len(among) <= count
        else among[np.argsort(rng.exponential(size=len(among)) / chances)[:count]]
    )


class _Regression:
    """Kernel ridge regression on some of the rows as centres."""

    def __init__(
        self, rows: _Rows, embedding: Embedding, centres: int, errors: Any, rng: np.random.Generator
    ) -> None:
        places, self._embedding = embedding.embedded(rows.features), embedding
        self._centres = places[
            _sample(np.arange(len(places)), centres, rows.heights + 0.15 + 3 * errors, rng)
        ]
        weights = np.sqrt(1 + rows.heights + 3 * rows.insisted, dtype=np.float32)
        self._design, self._wanted = (
            likeness(places, self._centres) * weights[:, None],
            rows.heights * weights,
        )
        self._gram, self._moments = self._sums(slice(None))
        # The second term is above the rounding of the sums.
        self._gram += _RIDGE * np.count_nonzero(rows.heights > 0.05) * likeness(self._centres, self._centres)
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
