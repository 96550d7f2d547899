"""One search, from examples to matches. The API, the widget and the command line all run this."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import (
    Block,
    Compute,
    Positions,
    Progress,
    Region,
    Shape,
    Tile,
    available_cores,
    box_shape,
    groups,
    grown,
    is_lazy,
    on_blocks,
    tile_shape,
    tiles_of,
    window,
)
from ..learning import (
    NEAR_MISS,
    THRESHOLD,
    are_faint,
    are_weak,
    falls_short,
    is_unlike,
    object_size,
    with_trusted,
)
from ..metric import TILE_SECONDS, spaced
from ..scoring import DOUBT, LOOKS_ALIKE, WORST_CONSIDERED, automatic_threshold, candidate_type
from .binding import Binding
from .edges import passes_edge_rule
from .grey import grey_notes
from .measuring import match_table, measured_type
from .overview import Overview
from .scanner import Scanner

if TYPE_CHECKING:
    import pandas as pd

Array = NDArray[Any]

_TILE_SAMPLES = 1 << 22
_TILE_BINS = 1 << 21
_SAMPLES_PER_JOB = 1 << 20
# The best-correlated candidates are rechecked at full resolution: a pixel budget, and limits on the count.
_PIXELS_COMPARED, _FEWEST_COMPARED, _MOST_COMPARED = 40_000, 2, 24
_SCANNED, _REFINED = 0.85, 0.9  # of the progress


class Search:
    """One probe on one image: scans for candidates, then thresholds, spaces and measures them."""

    def __init__(self, binding: Binding, compute: Compute, region: Region) -> None:
        self.image, self.examples, self.lift = binding.image, binding.examples, binding.lift
        self.settings, self.variants, self._scoring = binding.settings, binding.variants, binding.scoring
        self.compute, self.region, self.shape = compute, region, binding.image.shape[1:]
        self.halo = np.max([scorer.halo for scorer in self._scoring.scorers], axis=0)
        self.scanner = Scanner(
            self.variants, self._scoring, self.lift, self.settings, self.shape, compute.engine
        )
        self._plausible: Array | None = None
        self._done = 0.0
        #: After `run`: whether the count is in doubt, as the image is unlike the marked ones or the examples.
        self.is_unlike_marked = False

    @property
    def kinds(self) -> list[str]:
        return list(dict.fromkeys(variant.label for variant in self.variants))

    @cached_property
    def notes(self) -> list[str]:
        """What keeps the probe from matching in this image."""
        return grey_notes(self.image, self.region.box, self.examples)

    @property
    def object_size(self) -> Array:
        """That of the largest kind, in pixels."""
        return np.max([object_size(v, self.settings.pixel_aspect) for v in self.variants if v.first], axis=0)

    @property
    def default_threshold(self) -> float:
        return THRESHOLD if self._scoring.marks else self._examples_threshold

    @cached_property
    def _examples_threshold(self) -> float:
        """The strictest of the kinds' automatic thresholds. It scans the image if `run` has not yet."""
        thresholds = list(self._scoring.fixed)
        if self._scoring.expected:
            if self._plausible is None:
                self._candidates(WORST_CONSIDERED, None)
            assert self._plausible is not None
            first = np.array([variant.first for variant in self.variants])[self._plausible["variant"]]
            # The first pose decides, so that more poses never tighten it; unless that finds nothing.
            for found in (self._plausible[first], self._plausible):
                scores = self._spaced(found, None)["score"]
                threshold = automatic_threshold(scores, self._scoring.expected)
                if first.all() or (scores <= threshold).any():
                    break
            thresholds.append(threshold)
        return float(f"{min(thresholds):.3g}")

    @property
    def threshold(self) -> float:
        if self.settings.threshold is not None:
            return self.settings.threshold
        return self.default_threshold if self.settings.max_matches is None else math.inf

    def overview(self) -> Overview:
        """A blank map for `run` to fill."""
        return Overview(self.region, self.variants[0].patch.plane, is_lazy(self.image))

    def run(self, overview: Overview | None = None, runners_up: int | None = None) -> "pd.DataFrame":
        return match_table(self.matches(overview, runners_up), self.variants)

    def matches(self, overview: Overview | None = None, runners_up: int | None = None) -> Array:
        """Best first, as rows of `measured_type`.

        With `runners_up`, those that miss the threshold narrowly follow, and at least so many if they exist.
        """
        limit, given = self.settings.max_matches, self.settings.threshold
        if given is None and limit is None:
            given = max([WORST_CONSIDERED if self._scoring.expected else 0.0, *self._scoring.fixed])
        margin = 0 if runners_up is None else DOUBT
        ceiling = math.inf if runners_up or given is None else given + margin
        # A study's answers set its threshold too, so only a bare call's own threshold goes unquestioned.
        may_fall_short = bool(self._scoring.expected or self._scoring.is_answered) and limit is None
        may_fall_short &= self.settings.threshold is None or runners_up is not None
        if (marks := self._scoring.marks) is not None:
            ceiling = max(ceiling, WORST_CONSIDERED)
        elif may_fall_short and given is not None:
            ceiling = max(ceiling, min(given + NEAR_MISS, WORST_CONSIDERED))
        candidates = self._refined(self._candidates(ceiling, overview))
        if marks is not None:
            threshold = min(self._examples_threshold, THRESHOLD)
            own = candidates[~candidates["learnt"] & (candidates["score"] <= threshold)]
            peaks = candidates[candidates["learnt"]]
            candidates = with_trusted(peaks, own, marks)
            near = self._spaced(candidates[candidates["score"] <= WORST_CONSIDERED], None)
            self.is_unlike_marked = is_unlike(self._spaced(own, None), peaks, marks) or are_weak(
                near["score"], marks.usual_scores[near["variant"]]
            )
        elif may_fall_short:
            near = candidates.compress(candidates["score"] <= self.threshold + NEAR_MISS)
            self.is_unlike_marked = falls_short(self._spaced(near, None)["score"], self.threshold)
        accepted = candidates.compress(candidates["score"] <= self.threshold + margin)
        if runners_up:
            spaced_scores = self._spaced(accepted, limit)["score"]
            limit = max((spaced_scores <= self.threshold).sum() + runners_up, len(spaced_scores))
            accepted = candidates
        matches = self._matches(accepted, limit)
        if marks is not None:
            counted = matches[matches["score"] <= THRESHOLD]
            self.is_unlike_marked |= are_faint(counted["factor"], marks.faintest[counted["variant"]])
        if overview is not None:
            overview.stamp(matches["position"], matches["score"])
        self._report(1, 1)(1)
        return matches

    def rows_at(self, points: Any, labels: Sequence[str] | None = None) -> "pd.DataFrame":
        return match_table(self.matches_at(points, labels), self.variants)

    def matches_at(self, points: Any, labels: Sequence[str] | None = None) -> Array:
        """A match at each of these pixels, in order. A label that names no kind is ignored."""
        positions = np.rint(np.reshape(points, (-1, len(self.shape)))).clip(0, np.subtract(self.shape, 1))
        positions, kinds = positions.astype(np.intp), self.kinds
        asked = [-1] * len(positions) if labels is None else [[*kinds, name].index(name) for name in labels]
        side = np.minimum(self._tile_shape, 2 * self.halo + 1)
        parts = groups(np.column_stack([positions // side, asked]), np.arange(len(positions)))
        jobs = [
            (self._around(positions[part], self.halo), (positions[part], [*kinds, None][asked[part[0]]]))
            for part in parts
        ]
        found = np.zeros(len(positions), candidate_type(len(self.shape)))
        for part, rows in zip(parts, self._on_blocks(self.scanner.look_up, jobs, 0, 0), strict=True):
            found[part] = rows
        return self._measured(found, 0, 0)

    def _report(self, start: float, stop: float) -> Progress:
        progress = self.compute.progress or (lambda share: None)

        def report(share: float) -> None:
            # It never runs backwards, even if a step is done again.
            self._done = max(self._done, stop if share == 1 else start + share * (stop - start))
            progress(self._done)

        return report

    def _on_blocks(self, function: Callable[[Block, Any], Any], jobs: Any, *span: float) -> Iterator[Any]:
        return on_blocks(self.image, function, jobs, self.compute.threads, self._report(*span))

    def _around(self, positions: Positions, margin: Any) -> Tile:
        return grown(window(positions.min(axis=0), np.ptp(positions, axis=0) + 1), margin, self.shape)

    @cached_property
    def _tile_shape(self) -> Shape:
        shape, channels, halo = box_shape(self.region.box), self.image.shape[0], 2 * self.halo
        halo = np.minimum(halo, np.array(shape) - 1)
        per_pixel = sum(scorer.cost for scorer in self._scoring.scorers)
        held = channels * max(scorer.samples for scorer in self._scoring.scorers)
        one_threads = 1.1 * math.prod(shape) / (self.compute.threads or available_cores())
        # A tile much smaller than its halo would spend its time there.
        least = float(np.minimum(halo + 1, shape).prod())
        positions = max(min(2 * TILE_SECONDS / per_pixel, _TILE_BINS / held, one_threads), least)
        return tile_shape(
            shape, tuple(halo), positions, max(_TILE_SAMPLES / channels, 2 ** np.sum(halo > 0) * least)
        )

    def _candidates(self, ceiling: float, overview: Overview | None) -> Array:
        # A match just inside the region may have its point of the grid just outside.
        near = self.region.widened(np.max([s.reach for s in self._scoring.scorers], axis=0), self.shape)
        parts: list[Tile] = []
        for tile in tiles_of(near.box, self._tile_shape):
            parts += filter(None, [near.narrowed(tile)])
            self._report(0, 0)(0)
        jobs = [(grown(part, self.halo, self.shape), part) for part in parts]
        scanner = replace(self.scanner, ceiling=ceiling, pooling=overview.pooling if overview else None)
        found = [np.empty(0, candidate_type(len(self.shape)))]
        for part, (some, scores) in zip(parts, self._on_blocks(scanner.scan, jobs, 0, _SCANNED), strict=True):
            found.append(some[near.contains(some["position"])])
            if overview is not None and scores is not None:
                overview.add(part, scores)
        candidates = np.concatenate(found)
        if ceiling >= WORST_CONSIDERED:
            self._plausible = candidates[(candidates["score"] <= WORST_CONSIDERED) & ~candidates["learnt"]]
        return candidates

    def _refined(self, candidates: Array) -> Array:
        """Move and rescore possible copies of the probe before spacing, so that an exact one wins."""
        chosen = [np.empty(0, np.intp)]
        alike = np.flatnonzero(candidates["likeness"] >= LOOKS_ALIKE)
        alike = alike[np.lexsort((*candidates["position"][alike].T, -candidates["likeness"][alike]))]
        first = np.array([variant.first for variant in self.variants])[candidates["variant"][alike]]
        # Other poses get their own budget, so that adding poses never displaces the first pose's copies.
        for members in filter(len, (alike[first], alike[~first])):
            finders = [self._scoring.copies.get(index) for index in range(len(self.variants))]
            bounds = np.array([finder.could_be_exact if finder else 1 for finder in finders])
            pixels = max(finder.pixels for finder in finders if finder)
            wanted = candidates["likeness"][members] >= bounds[candidates["variant"][members]]
            wanted[: np.clip(_PIXELS_COMPARED // pixels, _FEWEST_COMPARED, _MOST_COMPARED)] = True
            chosen.append(members[wanted])
        which = np.concatenate(chosen)
        margins = {index: finder.margin for index, finder in self._scoring.copies.items()}
        candidates[which] = self._by_variant(
            self.scanner.refine_copies, candidates[which], margins, candidates.dtype, _SCANNED, _REFINED
        )
        return candidates

    def _matches(self, candidates: Array, limit: int | None) -> Array:
        # Some are dropped only once measured (bad pixel, cut by the edge), so retry with spares.
        candidates, spare = candidates.compress(self.region.contains(candidates["position"])), 0
        while True:
            wanted = None if limit is None else limit + spare
            chosen = self._spaced(candidates, wanted)
            matches = self._measured(chosen, 0.99 if spare else _REFINED, 0.99)
            matches = matches[
                np.isfinite(matches["distance"]) & passes_edge_rule(matches, self.settings.edges)
            ]
            if limit is None or len(matches) >= limit or len(chosen) != wanted:
                return matches[:limit]
            spare = 2 * (len(chosen) - len(matches)) + 4

    def _spaced(self, found: Any, limit: int | None) -> Array:
        """The best `limit` that do not overlap a better one too much."""
        rooms = np.array([variant.room for variant in self.variants])
        rooms = np.concatenate([rooms, self._scoring.marks.rooms if self._scoring.marks else rooms])
        pool, scores = len(found) if limit is None else 8 * limit + 1, found["score"]
        while True:
            # Only a better match can suppress one, so the worse candidates need not even be sorted.
            best = found if pool >= len(found) else found[scores <= np.partition(scores, pool)[pool]]
            # `take` copies rows several times as fast as indexing does.
            best = best.take(np.lexsort((*best["position"].T[::-1], best["variant"], best["score"])))
            own_rooms = rooms.take(best["variant"] + len(self.variants) * best["learnt"], axis=0)
            corners, sizes = own_rooms.swapaxes(0, 1)
            middles = best["position"] + corners + sizes // 2
            kept = best.take(spaced(middles, sizes, self.settings.overlap, limit, self.compute.engine))
            if len(kept) == limit or pool >= len(found):
                return kept
            pool *= 4

    def _measured(self, found: Array, *span: float) -> Array:
        margins = [variant.patch.anchor for variant in self.variants]
        return self._by_variant(self.scanner.measure, found, margins, measured_type(len(self.shape)), *span)

    def _by_variant(
        self, function: Callable[[Block, Any], Array], found: Array, margins: Any, dtype: Any, *span: float
    ) -> Array:
        """`function` of the candidates, in their order. Each job takes near neighbours of one variant."""
        # Grouping by tile only helps a lazy image. In memory, fewer and larger jobs are faster.
        side = self._tile_shape if is_lazy(self.image) else self.shape
        pieces, jobs = [], []
        for members in groups(
            np.column_stack([found["position"] // side, found["variant"]]), np.arange(len(found))
        ):
            variant = self.variants[found["variant"][members[0]]]
            count = math.ceil(len(members) * variant.patch.pixels.size / _SAMPLES_PER_JOB)
            for piece in np.array_split(members, min(count, len(members))):
                pieces.append(piece)
                jobs.append((self._around(found["position"][piece], margins[variant.index]), found[piece]))
        results = np.zeros(len(found), dtype)
        for piece, result in zip(pieces, self._on_blocks(function, jobs, *span), strict=True):
            results[piece] = result
        return results
