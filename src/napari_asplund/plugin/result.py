"""A finished search, with everything that showing and refiltering it needs."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..core.metric import clipping_notes
from ..core.search import Search, Variant, score_levels
from ..io import on_finest_level, outline, positions_in
from .request import RUNNERS_UP, Drawn, Progress, Request
from .sources import Source

Array = NDArray[Any]


@dataclass(frozen=True)
class Result:
    request: Request
    search: Search
    table: pd.DataFrame  # the matches and the runners-up, best first, in the finest level's pixels
    positions: Array  # of the same, in the searched level's pixels
    winners: Array  # each row's variant
    outlines: list[Array]  # each variant's line segments, about its anchor
    levels: list[Any]  # the map
    score_range: tuple[float, float]  # the best score in the map, and a usual one
    default_threshold: float
    notes: list[str]

    @classmethod
    def of(
        cls,
        request: Request,
        search: Search,
        table: pd.DataFrame,
        levels: list[Any],
        overview: Array,
        notes: list[str],
    ) -> Self:
        source, winners = request.source, np.zeros(len(table), int)
        for variant, rows in search.winners(table):
            winners[rows] = variant.index
        sample = overview.ravel()[:: max(overview.size // 200_000, 1) | 1]
        sample = sample[np.isfinite(sample)]
        best, usual = (float(sample.min()), float(np.median(sample))) if sample.size else (0.0, 1.0)
        show_poses = len({variant.pose for variant in search.variants}) > 1
        return cls(
            request,
            search,
            on_finest_level(table, source.factors[source.axes].tolist()),
            positions_in(table),
            winners,
            [_segments(variant, search.settings.pixel_aspect, show_poses) for variant in search.variants],
            levels,
            (min([best, *table["score"][:1]]), usual),
            search.default_threshold,
            notes,
        )

    @property
    def source(self) -> Source:
        return self.request.source

    def count_within(self, threshold: float | None, limit: int | None) -> int:
        """How many rows are matches under the rule of `find_matches`."""
        if threshold is None:
            threshold = self.default_threshold if limit is None else math.inf
        # Scores are float32, and so is the comparison in the search.
        within = int((self.table["score"].to_numpy(np.float32) <= threshold).sum())
        return within if limit is None else min(within, limit)


def _segments(variant: Variant, aspect: float, show_pose: bool) -> Array:
    """The probe's outline on each of its planes, shaped (segments, 2 ends, axes)."""
    mask, plane = variant.patch.mask, variant.patch.plane
    others = [axis for axis in range(mask.ndim) if axis not in plane]
    planes, parts = mask.transpose(*others, *plane), []
    for index in np.argwhere(planes.any(axis=(-2, -1))) if others else [()]:
        flat = outline(planes[tuple(index)]) - np.take(variant.patch.anchor, plane)
        if show_pose:
            # A flag that points to the probe's top and flies to its right shows what a circle cannot.
            flag = np.array([[(0, 0), (-1, 0)], [(-1, 0), (-0.7, 0.4)]]) * 0.4 * min(planes.shape[-2:])
            flat = np.concatenate([flat, flag @ variant.pose.matrix(2, aspect).T / variant.pose.scale])
        segments = np.empty((len(flat), 2, mask.ndim))
        segments[..., plane], segments[..., others] = (
            flat,
            np.subtract(index, np.take(variant.patch.anchor, others)),
        )
        parts.append(segments)
    return np.concatenate(parts)


def searched(request: Request, progress: Progress) -> Result:
    search = request.search(progress)
    overview = search.overview()
    table = search.run(overview, RUNNERS_UP)
    levels = score_levels(search, overview, positions_in(table), table["score"].to_numpy())
    notes = [*request.notes, *clipping_notes(search.examples, search.lift)]
    if isinstance(first := next(iter(request.examples), None), Drawn) and first.depth is not None:
        shape = search.examples[0].with_axes(len(search.shape)).shape
        deep = (axis for axis, size in enumerate(shape) if size > 1 and axis not in first.figure.plane)
        notes += [
            f"The probe is {shape[a]} planes deep along axis {request.source.axis_names[a]}." for a in deep
        ]
    return Result.of(request, search, table, levels, overview.scores, notes)


def plain_map(request: Request, progress: Progress) -> Result:
    """The paper's map for the same probe and tolerance, with no matches."""
    search = request.search(progress, method="paper", keep=request.settings.keep, threshold=0, max_matches=0)
    overview = search.overview()
    table = search.run(overview)
    levels = score_levels(search, overview, positions_in(table), np.empty(0))
    return Result.of(request, search, table, levels, overview.scores, [])
