"""One search, from examples to matches. The API, the widget and the command line all run this."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import astuple, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import (
    Block,
    Compute,
    Patch,
    Region,
    Setting,
    SettingError,
    Shape,
    Tile,
    available_cores,
    box_shape,
    groups,
    grown,
    is_lazy,
    on_blocks,
    require_memory,
    require_searchable,
    tile_shape,
    tiles_of,
    window,
)
from ..metric import TILE_SECONDS, choose_lift, finite_maximum, needs_maximum, spaced
from ..probes import Pose, Settings, poses
from . import refining
from .measuring import match_table, measured_type
from .overview import Overview
from .scanner import Scanner
from .variants import Variant, candidate_type, variants_of

if TYPE_CHECKING:
    import pandas as pd

Array = NDArray[Any]

_TILE_SAMPLES = 1 << 22
_TILE_CELLS = 1 << 20
_MEASURED_SAMPLES = 1 << 22
_SCANNED = 0.85  # of the progress


class Search:
    def __init__(
        self,
        image: Any,
        examples: Sequence[Patch],
        labels: Sequence[str],
        settings: Settings,
        compute: Compute,
        region: Region,
        probes_levels: Collection[str],
    ) -> None:
        """`image` is channels-first, and a Dask array if it is lazy."""
        self.compute, self.region, self.shape = compute, region, image.shape[1:]
        self.image, examples, self.settings = _chosen_channels(image, examples, settings)
        for example in examples:
            require_searchable(
                self.image, example, must_fit=len(examples) == 1 and poses(settings) == [Pose()]
            )
        if is_lazy(image):
            mend = "Save the image in smaller chunks, such as 1024 x 1024."
            require_memory(3 * math.prod(image.chunksize) * image.itemsize, "Reading one chunk", mend)
        maximum = (
            self._maximum(examples) if needs_maximum(image, examples, settings, probes_levels) else -math.inf
        )
        self.lift, self.examples = choose_lift(self.image, examples, self.settings, maximum, probes_levels)
        self.variants = []
        for variant in variants_of(
            self.examples, labels, self.image, self.lift, self.settings, compute.engine
        ):
            self.variants.append(variant)
            self._report(0, 0)(0)
        self.halo = np.max([variant.halo for variant in self.variants], axis=0)
        self.scanner = Scanner(self.variants, self.lift, self.settings)

    @property
    def kinds(self) -> list[str]:
        return list(dict.fromkeys(variant.label for variant in self.variants))

    @cached_property
    def default_threshold(self) -> float:
        """The strictest that any kind asks for, in its first pose."""
        first = {variant.label: variant for variant in reversed(self.variants)}
        return float(f"{min(variant.score.threshold for variant in first.values()):.3g}")

    @property
    def threshold(self) -> float:
        if self.settings.threshold is not None:
            return self.settings.threshold
        return self.default_threshold if self.settings.max_matches is None else math.inf

    def overview(self) -> Overview:
        """A blank map for `run` to fill."""
        return Overview(self.region, self.variants[0].patch.plane, is_lazy(self.image))

    def run(self, overview: Overview | None = None, runners_up: int = 0) -> "pd.DataFrame":
        """The matches, best first, and after them as many `runners_up` as are asked for and exist."""
        limit, threshold = self.settings.max_matches, self.threshold
        candidates = self._candidates(math.inf if runners_up else threshold, overview)
        if runners_up:
            limit = len(self._spaced(candidates[candidates["score"] <= threshold], limit)) + runners_up
        matches = self._matches(candidates, limit)
        if overview is not None:
            overview.stamp(matches["position"], matches["score"])
        self._report(1, 1)(1)
        return match_table(matches, self.variants)

    def winners(self, table: "pd.DataFrame") -> Iterator[tuple[Variant, Array]]:
        """Each variant that won any of the table's matches, with the numbers of those rows."""
        rows = table.groupby(["label", "angle", "flipped", "scale"]).indices
        for variant in self.variants:
            if (key := (variant.label, *astuple(variant.pose))) in rows:
                yield variant, rows[key]

    def _report(self, start: float, stop: float) -> Callable[[float], None]:
        progress = self.compute.progress or (lambda share: None)
        return lambda share: progress(stop if share == 1 else start + share * (stop - start))

    def _maximum(self, examples: Sequence[Patch]) -> float:
        reach = np.max([example.with_axes(len(self.shape)).anchor for example in examples], axis=0)
        box = grown(self.region.box, reach, self.shape)
        size = tile_shape(box_shape(box), (0,) * len(box), math.inf, 4 * _TILE_SAMPLES / self.image.shape[0])
        jobs = [(tile, None) for tile in tiles_of(box, size)]
        return max(on_blocks(self.image, _block_maximum, jobs, self.compute.threads, self._report(0, 0)))

    @cached_property
    def _tile_shape(self) -> Shape:
        shape, channels, halo = box_shape(self.region.box), self.image.shape[0], 2 * self.halo
        per_pixel = sum(variant.score.cost / variant.score.stride.prod() for variant in self.variants)
        finest = min(variant.score.stride.prod() for variant in self.variants)
        one_threads = 1.1 * math.prod(shape) / (self.compute.threads or available_cores())
        # A tile much smaller than its halo would spend its time there.
        least = float(np.minimum(halo + 1, shape).prod())
        positions = max(
            min(2 * TILE_SECONDS / per_pixel, _TILE_CELLS * finest / channels, one_threads), least
        )
        return tile_shape(
            shape, tuple(halo), positions, max(_TILE_SAMPLES / channels, 2 ** np.sum(halo > 0) * least)
        )

    def _candidates(self, threshold: float, overview: Overview | None) -> Array:
        # A match just inside the region may have its point of the grid just outside.
        near = self.region.widened(
            np.max([refining.reach(v.score) for v in self.variants], axis=0), self.shape
        )
        parts: list[Tile] = []
        for tile in tiles_of(near.box, self._tile_shape):
            parts += filter(None, [near.narrowed(tile)])
            self._report(0, 0)(0)
        jobs = [(grown(part, self.halo, self.shape), part) for part in parts]
        scanner = replace(self.scanner, threshold=threshold, pooling=overview.pooling if overview else None)
        scanned = on_blocks(self.image, scanner.scan, jobs, self.compute.threads, self._report(0, _SCANNED))
        found = [np.empty(0, candidate_type(len(self.shape)))]
        for part, (candidates, scores) in zip(parts, scanned, strict=True):
            found.append(candidates[near.contains(candidates["position"])])
            if overview is not None and scores is not None:
                overview.add(part, scores)
        return np.concatenate(found)

    def _matches(self, candidates: Array, limit: int | None) -> Array:
        # Refining moves matches, and a few then overlap too much or leave the region.
        spare = 4
        while True:
            wanted = None if limit is None else limit + spare + limit // 16
            chosen = self._spaced(candidates, wanted)
            matches = self._measured(chosen, self._report(_SCANNED if spare == 4 else 0.99, 0.99))
            matches = matches[np.isfinite(matches["distance"]) & self.region.contains(matches["position"])]
            matches = self._spaced(matches, limit)
            if len(matches) == limit or len(chosen) != wanted:
                return matches
            spare = 2 * (spare + len(chosen) - len(matches))

    def _spaced(self, found: Array, limit: int | None) -> Array:
        """The best `limit` that do not overlap a better one too much."""
        sizes = np.array([variant.patch.shape for variant in self.variants])
        pool, scores = len(found) if limit is None else 8 * limit + 1, found["score"]
        while True:
            # Only a better match can suppress one, so the worse candidates need not even be sorted.
            best = found if pool >= len(found) else found[scores <= np.partition(scores, pool)[pool]]
            ranks = [
                best[name] for name in ("variant", "distance", "score") if name in (best.dtype.names or ())
            ]
            best = best[np.lexsort((*best["position"].T[::-1], *ranks))]
            kept = best[spaced(best["position"], sizes[best["variant"]], self.settings.overlap, limit)]
            if len(kept) == limit or pool >= len(found):
                return kept
            pool *= 4

    def _measured(self, chosen: Array, progress: Callable[[float], None]) -> Array:
        keys = np.column_stack([chosen["position"] // self._tile_shape, chosen["variant"]])
        jobs = []
        for members in groups(keys, np.arange(len(chosen))):
            variant = self.variants[chosen["variant"][members[0]]]
            margin = variant.patch.anchor + 2 * refining.reach(variant.score)
            pieces = math.ceil(len(members) * variant.patch.pixels.size / _MEASURED_SAMPLES)
            for piece in np.array_split(chosen[members], min(pieces, len(members))):
                corner = piece["position"].min(axis=0)
                box = window(corner, piece["position"].max(axis=0) - corner + 1)
                jobs.append((grown(box, margin, self.shape), piece))
        results = on_blocks(self.image, self.scanner.measure, jobs, self.compute.threads, progress)
        return np.concatenate([np.empty(0, measured_type(len(self.shape))), *results])


def _block_maximum(block: Block, _: None) -> float:
    return float(finite_maximum(block.pixels))


def _chosen_channels(
    image: Any, examples: Sequence[Patch], settings: Settings
) -> tuple[Any, Sequence[Patch], Settings]:
    count, chosen = image.shape[0], settings.use_channels
    if chosen is None:
        return image, examples, settings
    if chosen[-1] >= count:
        raise SettingError(
            Setting("use_channels"), f" names channel {chosen[-1]}, but they run from 0 to {count - 1}."
        )
    levels: dict[str, Any] = {
        name: np.take(level, chosen)
        for name in ("white", "black")
        if (level := getattr(settings, name)) is not None and len(level) == count
    }
    steps = set(np.diff(chosen).tolist()) or {1}
    # A slice spares a copy of the image.
    index: Any = slice(chosen[0], chosen[-1] + 1, steps.pop()) if len(steps) == 1 else list(chosen)
    # A probe may hold the chosen channels only.
    examples = [Patch(e.pixels[index], e.mask) if len(e.pixels) == count else e for e in examples]
    return image[index], examples, replace(settings, use_channels=None, **levels)
