"""Turn a lesson's stored crops into training data for one detector, and set up its features."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..arrays import Block, Mask, Patch, Region, window
from ..metric import Lift
from ..probes import Crop, Lesson, filled
from .binning import ModelBinning, bin_shape_for
from .features import FeatureExtractor, looks_of, margin_for

Array = NDArray[Any]

# Crops have enough margin for features of this many times the marked size.
_LARGEST = 1.4
_MOST_MIXTURES = 4
# Objects share a direction if the mean of theirs is this long: by itself, and as a share of a usual one.
_CLEAR_DIRECTION, _SHARED_DIRECTION = 0.25, 0.9


@dataclass(frozen=True)
class PreparedLesson:
    """A lesson, in the chosen channels, with the lift and the examples that a search would use."""

    lesson: Lesson
    pixels: list[Array]  # of each crop
    lift: Lift
    examples: list[tuple[str, Patch]]

    def of_kinds(self, kinds: Sequence[str]) -> list[Patch]:
        return [example for label, example in self.examples if label in kinds]


@dataclass(frozen=True)
class TrainingCrop:
    """A stored crop's core, binned into bins. Marks are in bin coordinates, and may lie outside it."""

    image: int
    binning: ModelBinning
    binned: Array  # with the margin
    known: Mask  # where every object is marked; without the margin
    inner: Mask  # known, and clear of the rim, where an unmarked neighbour may reach in
    accepted: Array
    kinds: Array  # of the accepted, by their places among the detector's
    refused: Array  # rejected, or of another detector's kind
    pixels: Array  # the stored crop's
    first: Array  # the core's first bin, among those of the pixels

    @property
    def shape(self) -> tuple[int, ...]:
        return self.known.shape

    @property
    def margin(self) -> Array:
        return np.subtract(self.binned.shape[1:], self.shape) // 2

    def lifted(self, margin: Array) -> Array:
        """The bins, with just this margin."""
        return self.binning.lifted(self.binned[:, *window(self.margin - margin, self.shape + 2 * margin)])

    def holds(self, points: Array) -> Mask:
        return Region(window([0] * len(self.shape), self.shape)).contains(np.floor(points + 0.5).astype(int))

    def nearest_bins(self, points: Array) -> Any:
        return tuple(np.floor(points + 0.5).clip(0, np.subtract(self.shape, 1)).astype(int).T)


def training_crops(marked: Sequence[PreparedLesson], kinds: list[str], size: Array) -> list[TrainingCrop]:
    """`size` is an object's, in pixels."""
    crops = []
    for number, one in enumerate(marked):
        binning, lesson = (
            ModelBinning.for_examples(one.of_kinds(kinds), bin_shape_for(size), one.lift),
            one.lesson,
        )
        own = np.isin(lesson.kinds, kinds)
        numbers = np.array([kinds.index(kind) for kind in lesson.kinds[own]], int)
        marks = lesson.accepted[own], numbers, np.concatenate([lesson.accepted[~own], lesson.rejected])
        for crop, pixels in zip(lesson.crops, one.pixels, strict=True):
            crops.append(_training_crop(number, binning, crop, pixels, marks, size))
    return crops


def example_crops(marked: PreparedLesson, kinds: list[str], size: Array) -> list[TrainingCrop]:
    """Each example as an image with one mark."""
    binning, crops = ModelBinning.for_examples(marked.of_kinds(kinds), bin_shape_for(size), marked.lift), []
    for kind, example in ((kinds.index(label), e) for label, e in marked.examples if label in kinds):
        margin = np.ceil(4 * size).astype(int)
        pixels = np.pad(filled(example), [(0, 0), *zip(margin, margin, strict=True)], "median")
        core = np.array([margin, margin + example.shape])
        crop = Crop(0 * margin, pixels, np.zeros(pixels.shape[1:], bool), core)
        marks = (margin + np.subtract(example.shape, 1) / 2)[None], np.array([kind]), np.empty((0, len(size)))
        crops.append(_training_crop(0, binning, crop, pixels, marks, size))
    return crops


def _training_crop(
    image: int,
    binning: ModelBinning,
    crop: Crop,
    pixels: Array,
    marks: tuple[Array, Array, Array],
    size: Array,
) -> TrainingCrop:
    bin_shape, shape = binning.grid.stride, crop.known.shape
    first = np.minimum((crop.core[0] + bin_shape // 2) // bin_shape, binning.count(shape) - 1)
    stop = np.clip((crop.core[1] + bin_shape // 2) // bin_shape, first + 1, binning.count(shape))
    margin = margin_for(_LARGEST * size / bin_shape)
    binned = binning.binned(Block(pixels, (0,) * len(shape)), first - margin, stop + margin, shape)
    middles = (np.arange(n) * b + b // 2 for n, b in zip(binning.count(shape), bin_shape, strict=True))
    known = crop.known[np.ix_(*map(np.minimum, middles, np.subtract(shape, 1)))]
    inner = ndimage.minimum_filter(
        known, 2 * np.rint(0.35 * size / bin_shape).astype(int) + 1, mode="nearest"
    )
    core, origin = window(first, stop - first), crop.origin + first * bin_shape
    # A mark on an image's last pixels may lie past its last bin.
    accepted, refused = (binning.points(places - origin) for places in marks[::2])
    last = np.where(stop == binning.count(shape), stop - first - 0.51, np.inf)
    near = [np.where(points < last + 1, np.minimum(points, last), points) for points in (accepted, refused)]
    return TrainingCrop(
        image, binning, binned, known[core], inner[core], near[0], marks[1], near[1], pixels, first
    )


def extractor_for(
    crops: Sequence[TrainingCrop],
    examples: Sequence[TrainingCrop],
    size: Array,
    engine: str,
    *,
    any_way: bool,
    with_levels: bool,
) -> FeatureExtractor:
    """`size` is in bins. With `any_way`, objects may lie in other directions than the marked ones."""
    looks = [
        looks_of(crop.lifted(margin_for(size)), size, crop.nearest_bins(points), engine)
        for crop in (*crops, *examples)
        if len(points := crop.accepted[crop.holds(crop.accepted)])
    ]
    steps, directions = (np.concatenate(parts) for parts in zip(*looks, strict=True))
    # The colour in which objects' middles differ from their surroundings, and then what else varies most.
    first = steps.mean(axis=0, dtype=np.float64) + 1e-12
    first /= np.linalg.norm(first)
    stride = max(sum(crop.binned[0].size for crop in crops) // 20_000, 1)
    colours = [s.binning.lifted(s.binned.reshape(len(first), -1)[:, ::stride]) for s in (*crops, *examples)]
    rest = np.hstack([u - u.mean(axis=1, keepdims=True) for u in colours]).astype(np.float64)
    rest -= np.outer(first, first @ rest)
    others = np.linalg.eigh(rest @ rest.T)[1].T[::-1][: min(len(first), _MOST_MIXTURES) - 1]
    contrast = max(float(np.median(np.abs(steps @ first))) * 0.6, 1e-4)
    common = abs(directions.mean())
    directed = not any_way and common > max(_CLEAR_DIRECTION, _SHARED_DIRECTION * np.abs(directions).mean())
    return FeatureExtractor(size, np.vstack([first, others]), contrast, bool(directed), with_levels)
