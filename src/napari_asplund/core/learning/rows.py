"""The rows that a detector is fitted to: marked bins as they are, changed copies, and made-up background."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import KDTree

from .crops import TrainingCrop
from .features import FeatureExtractor
from .lessons import in_sizes

Array = NDArray[Any]

# The width of the bump on each mark, in objects' sizes. A volume has fewer bins across an object.
_BUMP, _BUMP_IN_A_VOLUME = 0.19, 0.25
# Of each changed copy: the size (crops have a margin for 1.4 at most), the thickness, and the contrast.
# The lift is softened near black and white, so a change of thickness does not cancel altogether.
_CHANGES = ((0.7, 2, 1.3), (1.4, 0.5, 0.77), (0.85, 0.5, 0.77), (1.2, 2, 1.3))
_BINS_PER_CHANGE, _BACKGROUND_PER_CROP = 30_000, 12_000
# In a made-up crowd: the copies of each object, and in objects' sizes their distance and their radius.
_NEIGHBOURS, _TOUCHING, _COPIED = 4, 0.85, 0.7
# Made-up background: its contrast over the objects', its grain in bins, and whether it is of sharp strokes,
# as scratches and burnt-in text are.
_BLANKS = ((0.02, 0.5, False), (0.3, 1.6, False), (0.25, 0.7, False), (1.5, 2.5, True))


@dataclass(frozen=True)
class Rows:
    """One for each sampled bin, with its features and the height to fit."""

    features: Array
    heights: Array
    folds: Array  # of the cross-validation; rows of fold -1 are in every fit
    rejected: Array  # by the user, and so favoured when rows are drawn
    kinds: Array  # of the nearest mark

    def __getitem__(self, index: Any) -> Self:
        return type(self)(*(part[index] for part in vars(self).values()))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


def marked_rows(
    crop: TrainingCrop, features: Array, folds: Array, size: Array, rng: np.random.Generator
) -> Rows:
    """`features` has a row for every bin of the crop."""
    bins = in_sizes(np.indices(crop.shape).reshape(len(size), -1).T, size)
    accepted, nearest = KDTree(in_sizes(crop.accepted, size)).query(bins, distance_upper_bound=1)
    refused = KDTree(in_sizes(crop.refused, size)).query(bins, distance_upper_bound=1)[0]
    bump = _BUMP if np.count_nonzero(size) < 3 else _BUMP_IN_A_VOLUME
    heights = np.exp(-np.square(accepted / bump) / 2).astype(np.float32)
    rejected = (refused < 0.2) & (accepted > 0.4)
    background = crop.inner.ravel() & (rng.random(len(bins)) * len(bins) < _BACKGROUND_PER_CROP)
    usable = background | rejected | (accepted < np.where(crop.inner.ravel(), 0.6, 0.4))
    return Rows(features, heights, folds.ravel(), rejected, np.append(crop.kinds, 0)[nearest])[usable]


def changed_rows(
    crops: Sequence[TrainingCrop],
    folds: Sequence[Array],
    extractor: FeatureExtractor,
    engine: str,
    rng: np.random.Generator,
) -> Iterator[Rows]:
    """For each change, the rows of some crops."""
    for size, thickness, contrast in _CHANGES:
        resized = replace(extractor, size=extractor.size * size)
        for index in within_budget(crops, _BINS_PER_CHANGE, rng):
            # In a plane, made-up crowds do harm: objects there do not blur into their neighbours.
            crowd = size > 1 and np.count_nonzero(extractor.size) > 2
            crop = _crowded(crops[index], extractor, rng) if crowd else crops[index]
            u = _thickened(crop, thickness).lifted(resized.margin)
            level = u.mean(axis=tuple(range(1, u.ndim)), keepdims=True)
            features = resized.features(level + (u - level) * contrast, engine)
            yield marked_rows(crop, features, folds[index], extractor.size, rng)


def within_budget(crops: Sequence[TrainingCrop], bins: int, rng: np.random.Generator) -> list[int]:
    """The numbers of some crops, up to about so many bins. Densely marked ones are favoured."""
    density = np.array([crop.holds(crop.accepted).sum() / crop.known.size for crop in crops])
    order = np.argsort(rng.exponential(size=len(crops)) / (density + 1e-6))
    before = np.cumsum([0] + [crops[index].known.size for index in order])[:-1]
    return list(order[before < bins])


def _thickened(crop: TrainingCrop, factor: float) -> TrainingCrop:
    if (soft := crop.binning.soft).signed or soft.lift.model != "thickness":
        return crop
    white, black = soft.lift.levels(crop.binned.ndim)
    light = np.maximum((crop.binned - black) / (white - black), 0) ** factor
    return replace(crop, binned=(black + (white - black) * light).astype(np.float32))


def _crowded(crop: TrainingCrop, extractor: FeatureExtractor, rng: np.random.Generator) -> TrainingCrop:
    """With copies of the marked objects beside them, since other images may be fuller than the marked one."""
    size, own = extractor.size, crop.holds(crop.accepted)
    reach = np.ceil(_COPIED * size).astype(int)
    ball = np.argwhere(np.ones(2 * reach + 1)) - reach
    ball = ball[np.linalg.norm(in_sizes(ball, size), axis=1) <= _COPIED] + crop.margin
    strength = np.tensordot(extractor.mixtures[0], crop.binning.lifted(crop.binned), 1)
    binned, shown, accepted, kinds = crop.binned.copy(), strength.copy(), crop.accepted, crop.kinds
    for number in rng.permutation(np.flatnonzero(own).repeat(_NEIGHBOURS)):
        direction = rng.standard_normal(len(size)) * (size > 0)
        shift = np.rint(_TOUCHING * size * direction / np.linalg.norm(direction)).astype(int)
        place = crop.accepted[number] + shift
        if np.linalg.norm(in_sizes(accepted - place, size), axis=1).min() >= 0.8 * _TOUCHING:
            bins = np.rint(crop.accepted[number]).astype(int) + ball
            source = bins[strength[*bins.T] > shown[*(bins + shift).T]].T
            target = source + shift[:, None]
            binned[:, *target], shown[*target] = crop.binned[:, *source], strength[*source]
            accepted, kinds = np.vstack([accepted, place]), np.append(kinds, crop.kinds[number])
    return replace(crop, binned=binned, accepted=accepted, kinds=kinds)


def blank_rows(
    crop: TrainingCrop, extractor: FeatureExtractor, engine: str, rng: np.random.Generator
) -> Iterator[Rows]:
    """Made-up background, since a crowded area may show none."""
    long, u = extractor.size > 0, crop.binning.lifted(crop.binned)
    level = np.median(u.reshape(len(u), -1), axis=1).reshape(-1, *(1,) * len(long))
    shape = np.where(long, round(800 ** (1 / long.sum())), 1) + 2 * extractor.margin
    for strength, grain, is_ink in _BLANKS:
        noise = ndimage.gaussian_filter(rng.standard_normal(shape, np.float32), grain * long)
        noise = (np.abs(noise) < 0.35 * noise.std()).astype("f4") if is_ink else noise
        noise *= strength * extractor.contrast / noise.std()
        bins = (level + np.multiply.outer(extractor.mixtures[0], noise)).astype("f4")
        none = np.zeros(len(features := extractor.features(bins, engine)), int)
        yield Rows(features, none.astype("f4"), none - 1, none > 0, none)
