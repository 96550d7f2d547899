"""A search to run, and what came of it."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ...core.arrays import Region
from ...core.metric import clipping_notes
from ...core.search import Search, prepare_search, score_levels
from ...io import axis_columns, on_finest_level, positions_in
from .picture import Picture
from .recipe import Recipe

Array = NDArray[Any]
Progress = Callable[[float], None]

# Matches beyond the threshold that are kept, so that it can be raised without another search.
RUNNERS_UP = 500
_SAME_PLANE = 0.25


@dataclass(frozen=True)
class Request:
    picture: Picture
    region: Region
    recipe: Recipe
    #: Stands for the choices that gave the picture and the region. When it changes, a result is out of date.
    scope: Hashable = None

    def search(self, progress: Progress, **overrides: Any) -> Search:
        options = {"channel_axis": 0, "progress": progress, **overrides}
        return prepare_search(self.picture.pixels(), self.recipe.probe(), self.region, options)


class Result:
    """The matches and the runners-up, best first. Making one is the search itself, and slow."""

    def __init__(self, request: Request, progress: Progress) -> None:
        self.request, self.picture, listeners = request, request.picture, [progress]
        self.search = request.search(lambda share: listeners[-1](share))
        self.table = self._placed(self.search.run(None, RUNNERS_UP))
        self.scores, self.places = self.table["score"].to_numpy(), positions_in(self.table)
        self.tree = KDTree(self.places / self.size)
        self.default_threshold = self.search.default_threshold
        # The search is asked for more rows later, when the job that listened to it is over.
        listeners[:] = [lambda share: None]

    @cached_property
    def size(self) -> Array:
        """An object's extent along each axis, in places. Planes that are searched apart are worlds apart."""
        shape = np.median([variant.patch.shape for variant in self.search.variants], axis=0)
        return np.where(shape > 1, shape, _SAME_PLANE) * self.picture.factors

    @property
    def plane(self) -> list[int]:
        """The two axes in which the examples were drawn."""
        return self.search.variants[0].patch.plane

    @property
    def notes(self) -> list[str]:
        examples, picture = self.request.recipe.examples, self.picture
        notes = clipping_notes(self.search.examples, self.search.lift)
        for axis, depth in enumerate(self.search.variants[0].patch.shape):
            if depth > 1 and axis not in self.plane:
                notes.append(f"The probe is {depth} planes deep along {picture.axis_names[axis]}.")
        size, unit = examples[0].pixel_size or (0, None)
        if unit == picture.units[-1] and abs((ratio := size / picture.spacing[-1]) - 1) > 0.05:
            notes.append(
                f"The pixels of '{examples[0].origin}' have another size. If its objects do not, set Sizes "
                f"to {ratio:.3g}."
            )
        return notes

    def count_within(self, threshold: float | None, limit: int | None) -> int:
        """How many rows are matches under the rule of `find_matches`."""
        if threshold is None:
            threshold = self.default_threshold if limit is None else math.inf
        # Scores are float32, and so is the comparison in the search.
        within = int((self.scores.astype(np.float32) <= threshold).sum())
        return within if limit is None else min(within, limit)

    def candidate_at(self, place: Any) -> pd.DataFrame:
        """The row at exactly this place, or none."""
        return self.table.iloc[self.tree.query_ball_point(np.divide(place, self.size), 1e-9)]

    def rows_at(self, places: Any, labels: Sequence[str | None]) -> pd.DataFrame:
        """Each place's own row, as the kind given or else as the one that fits best. It reads pixels."""
        kinds: Any = list(labels)
        table = self._placed(self.search.rows_at(self.picture.positions(places), kinds))
        return table.assign(**dict(zip(axis_columns(table), np.transpose(places), strict=True)))

    def unscored_rows(self, places: Any, labels: Sequence[str | None]) -> pd.DataFrame:
        """Stand-ins for `rows_at`, which need no pixels."""
        first = {variant.label: variant for variant in reversed(self.search.variants)}
        variants = [first.get(label or "", self.search.variants[0]) for label in labels]
        blank = {
            name: False if kind is np.dtype(bool) else np.nan for name, kind in self.table.dtypes.items()
        }
        known = {
            **dict(zip(axis_columns(self.table), np.transpose(places), strict=True)),
            "label": [variant.label for variant in variants],
            "variant": [variant.index for variant in variants],
        }
        return pd.DataFrame(blank | known).astype(self.table.dtypes)

    def kind(self, label: str | None) -> str | None:
        """None for a kind that this search does not know."""
        return label if label in self.search.kinds else None

    def _placed(self, table: pd.DataFrame) -> pd.DataFrame:
        variants = np.zeros(len(table), int)
        for variant, rows in self.search.winners(table):
            variants[rows] = variant.index
        return on_finest_level(table, self.picture.factors.tolist()).assign(variant=variants)


class ScoreMap:
    """A result's score at every pixel. Making one takes several times as long as the search did."""

    def __init__(
        self, result: Result, progress: Progress, *, plain: bool = False, threads: int | None = None
    ) -> None:
        """A `plain` one is the paper's map for the same probe and tolerance."""
        paper = {"method": "paper", "keep": result.request.recipe.settings.keep} if plain else {}
        search = result.request.search(progress, threshold=0, max_matches=0, threads=threads, **paper)
        overview = search.overview()
        search.run(overview)
        rows = slice(0 if plain else None)
        positions, scores = result.picture.positions(result.places)[rows], result.scores[rows]
        overview.stamp(positions, scores)
        self.levels = score_levels(search, overview, positions, scores)
        sample = overview.scores.ravel()[:: max(overview.scores.size // 200_000, 1) | 1]
        sample = sample[np.isfinite(sample)]
        best, usual = (float(sample.min()), float(np.median(sample))) if sample.size else (0.0, 1.0)
        # The example itself scores 0, and would leave every other match dim.
        low = min([best, *scores[1:2]][-1], 0.8 * result.default_threshold)
        high = min(usual, 1.3 * result.default_threshold)
        #: The scores to spread the colours over.
        self.limits = (best, usual) if search.settings.method == "paper" or low >= high else (low, high)
