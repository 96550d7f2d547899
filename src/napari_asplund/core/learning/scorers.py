"""Score an image with what was learnt.

The examples' matches stand as far as the marks bore them out, and a detector adds the other objects.
Asplund's distance knows an object at any thickness or exposure, so it is what carries a probe to images
unlike the marked ones.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ..arrays import Block, Patch, Region, Shape, Tile, box_shape, window
from ..metric import Lift
from ..probes import Teaching
from ..scoring import AreaEvidence, Scan, ScanRequest, Scorer, Scoring, Variant, candidate_type
from .binning import ModelBinning
from .cut_objects import moved_to_middles
from .model import THRESHOLD, Model, as_scores
from .network import Network
from .peaks import peaks_of, room_in_pixels, smoothed
from .pretrained import ACROSS, halo_for, mixed

Array = NDArray[Any]

# Bins beyond a tile whose heights decide where its peaks are: one to smooth, and three to break ties.
_CONTEXT = 4
# The automatic threshold looks no further than this, where it matters beside a detector.
_WORST_NEEDED = 0.65
_FEWEST_TO_COMPARE = 5


def taught_scoring(
    own: Scoring,
    teaching: Teaching,
    variants: Sequence[Variant],
    examples: Sequence[tuple[str, Patch]],
    lift: Lift,
    engine: str,
) -> Scoring:
    """`own` is that of the examples alone."""
    if not teaching.models:
        return replace(own, fixed=[teaching.threshold], expected=[], is_answered=True)
    firsts = [variant for variant in variants if variant.first]
    models = [Model.from_arrays(arrays).for_axes(firsts[0].patch.mask.ndim) for arrays in teaching.models]
    detectors = []
    for leader in sorted({model.leader for model in models}):
        group = {v.label: v.index for v, model in zip(firsts, models, strict=True) if model.leader == leader}
        of_group = [example for label, example in examples if label in group]
        detectors.append(
            _DetectorScorer(models[leader], teaching.network, list(group.values()), of_group, lift, engine)
        )
    kinds = [[first.label for first in firsts].index(variant.label) for variant in variants]
    each = [models[kind] for kind in kinds]
    sides = np.array(
        [room_in_pixels(model.spacing * model.extractor.size, model.bin_shape) for model in each]
    )
    marks = AreaEvidence(
        np.array([model.trusted for model in each], np.float32),
        np.array([model.precision for model in each]),
        np.stack([-(sides // 2), sides], axis=1),
        np.array([model.leader for model in each]),
        np.array([firsts[kind].index for kind in kinds]),
        np.array([model.usual_score for model in each]),
        np.array([model.faintest for model in each]),
    )
    scorers = [_TrustedScorer(scorer, each[scorer.variant].trusted) for scorer in own.scorers]
    return replace(own, scorers=[*scorers, *detectors], marks=marks)


def with_trusted(peaks: Array, matches: Array, marks: AreaEvidence) -> Array:
    """A detector's peaks, and those of the examples' matches that stand, on one scale of scores."""
    matches = matches[matches["score"] < marks.trusted[matches["variant"]]]
    matches["score"] = matches["score"] * THRESHOLD / marks.trusted[matches["variant"]]
    # The distance is blind to strength, which may be all that parts two kinds: so the detector names them.
    named, own = _variants_of_peaks_at(matches, peaks, marks), matches["variant"]
    renamed = (named >= 0) & (marks.groups[named] == marks.groups[own]) & (named != marks.firsts[own])
    matches["variant"][renamed] = named[renamed]
    return np.concatenate([peaks, matches])


def is_unlike(matches: Array, peaks: Array, marks: AreaEvidence) -> bool:
    """Whether the detector finds far fewer objects than the examples' matches give to expect."""
    found = np.sum(peaks["score"] <= THRESHOLD)
    return bool(marks.precision[matches["variant"]].sum() > max(2 * found, _FEWEST_TO_COMPARE))


def _variants_of_peaks_at(matches: Array, peaks: Array, marks: AreaEvidence) -> Array:
    """For each match, that of the counted peak on the same object, or -1."""
    peaks, room = peaks[peaks["score"] <= THRESHOLD], marks.rooms[:, 1].max(axis=0)
    distances, nearest = KDTree(peaks["position"] / room).query(matches["position"] / room)
    return np.where(distances <= 0.5, np.append(peaks["variant"], -1)[nearest], -1)


class _TrustedScorer:
    """The examples' `Scorer`, whose map shows only what is trusted. Its candidates keep their own scores."""

    def __init__(self, scorer: Scorer, trusted: float) -> None:
        self._scorer, self._trusted = scorer, np.float32(trusted)
        self.variant, self.reach, self.halo = scorer.variant, scorer.reach, scorer.halo
        self.cost, self.samples = scorer.cost, scorer.samples

    def scan(self, block: Block, tile: Tile, shape: Shape, request: ScanRequest) -> Scan:
        paint = request.paint and bool(self._trusted > 0)
        scan = self._scorer.scan(block, tile, shape, ScanRequest(paint, min(request.ceiling, _WORST_NEEDED)))
        scan = replace(scan, candidates=scan.candidates[scan.candidates["score"] <= _WORST_NEEDED])
        if paint:
            scores = np.where(scan.scores < self._trusted, scan.scores, np.nan)
            return replace(scan, scores=scores * THRESHOLD / self._trusted)
        blank = np.broadcast_to(np.float32(np.nan), box_shape(tile))
        return Scan(scan.candidates, blank, np.broadcast_to(np.int32(self.variant), blank.shape))


class _DetectorScorer:
    """A `Scorer` whose candidates are a trained detector's peaks."""

    def __init__(
        self,
        model: Model,
        network: Network,
        variants: list[int],
        examples: Sequence[Patch],
        lift: Lift,
        engine: str,
    ) -> None:
        """`variants` has one for each of the detector's kinds."""
        self._model, self._engine, self._long = model, engine, model.extractor.size > 0
        self._variants, self.variant = np.array(variants), variants[0]
        self._binning = ModelBinning.for_examples(examples, model.bin_shape, lift)
        self.halo = self._long * (model.extractor.margin + _CONTEXT + 2) * model.bin_shape
        self.reach = 0 * self.halo
        self.cost = 5e-9 + (2e-6 if engine == "numba" else 3e-6) / model.bin_shape.prod()
        self.samples = 16 / len(examples[0].pixels) / model.bin_shape.prod()
        self._network, self._head = network, model.pretrained
        if self._head is not None and self._head.share:
            size = model.extractor.size * model.bin_shape
            self.halo = np.maximum(self.halo, halo_for(size) + self._long * (_CONTEXT + 2) * model.bin_shape)
            resized = ACROSS**2 / size[-2:].prod()
            self.cost += 1e-7 * resized
            self.samples += 4 * resized / len(examples[0].pixels)

    def scan(self, block: Block, tile: Tile, shape: Shape, request: ScanRequest) -> Scan:
        model, binning, long = self._model, self._binning, self._long
        (first, last), count = binning.grid.over(tile), binning.count(shape)
        first = np.clip(first - (_CONTEXT - 1) * long, 0, count - 1)
        stop = np.clip(last + 1 + (_CONTEXT - 1) * long, 1, count)
        margin = model.extractor.margin + long
        binned = binning.binned(block, first - margin, stop + margin, shape)
        features = model.extractor.features(binning.lifted(binned), self._engine)
        squashed, sides = model.function.embedding.squashed(features), stop - first + 2 * long
        heights = model.function.of_squashed(squashed, self._engine).reshape(sides)
        if self._head is not None and self._head.share:
            span = first - long, stop + long
            seen = self._head.heights(self._network, block, shape, binning, model.extractor.size, span)
            heights = mixed(heights, seen, self._head.share)
        heights = smoothed(heights, model.extractor.size)
        kinds = model.kinds_of(squashed) if len(self._variants) > 1 else np.zeros(len(squashed), int)
        variants = self._variants[kinds].reshape(sides)[window(long, heights.shape)]
        points, peaks = peaks_of(heights, model.extractor.size, first)
        found = np.zeros(len(points), candidate_type(len(shape)))
        found["score"], found["learnt"] = as_scores(peaks, model.least_peak), True
        nearest, points = np.rint(points).astype(int).clip(0, np.subtract(heights.shape, 1)), points + first
        found["variant"] = variants[*nearest.T]
        counts = Region(tile).contains(self._pixels(points, shape))
        if len(model.depth):
            at = np.ravel_multi_index(tuple((nearest + long).T), tuple(sides))
            points = moved_to_middles(points, squashed[at], count, model.extractor.size, model.depth)
            counts &= ((points >= -0.5) & (points <= count - 0.5)).all(axis=1)
        found["position"] = self._pixels(points, shape)
        found = found[counts]
        if not request.paint:
            return Scan(found)
        scores = binning.grid.spread(as_scores(heights, model.least_peak), first, tile)
        return Scan(found, scores, binning.grid.spread(variants, first, tile))

    def _pixels(self, points: Array, shape: Shape) -> Array:
        return np.floor(self._binning.places(points) + 0.5).clip(0, np.subtract(shape, 1)).astype(int)
