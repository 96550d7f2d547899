"""One image's count: a search's matches and the user's corrections, added up."""

import math
from dataclasses import astuple, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ...core.arrays import flat_steps
from ...core.search import doubtful
from ...io import Place
from ..examples import Cutoff
from .corrections import REACH, Corrections, Mark, Verdict
from .matches import Matches, SearchRecord

Array = NDArray[Any]

_NEAREST = 3
# An object's size along an axis of separate planes. Being under one, it keeps marks to their own plane.
_WITHIN_A_PLANE = 0.25


@dataclass(frozen=True)
class Summary:
    """The few numbers of a count that the list of images shows, kept so that it needs no matches."""

    cutoff: Cutoff  # that they hold for
    kinds: tuple[tuple[int, int], ...]  # each kind's number, and its count
    doubtful: int
    may_be_short: bool

    @property
    def count(self) -> int:
        return sum(count for _, count in self.kinds)


class Count:
    """It never changes; a correction gives another. ``len(count) == found + added - rejected``.

    Candidates are the rows of `matches`, of which the first `within` pass the cutoff. Each mark speaks of
    one candidate at most. `rows` are the objects that count: the matches that stand, and then the added.
    """

    def __init__(
        self,
        search: SearchRecord,
        matches: Matches,
        corrections: Corrections,
        cutoff: Cutoff,
        names: tuple[str, ...],
        pixel_size: float = 0,
    ) -> None:
        """`pixel_size` is the width in µm that the user has typed, for images that state none."""
        self.search, self.matches, self.corrections = search, matches, corrections
        self.cutoff, self.names, self.pixel_size = cutoff, names, pixel_size
        self.geometry = search.geometry.with_pixel_size(pixel_size)
        self.candidates = matches.rows["place"]
        self.within = within = matches.within(cutoff)
        #: An object's extent along each axis, in places.
        self.size = (
            np.where(matches.probe_shape > 1, matches.probe_shape, _WITHIN_A_PLANE) * self.geometry.factors
        )
        self.kinds = list(dict.fromkeys(names[kind] for kind in matches.kinds))
        self.marks = self._marks_that_apply()
        self.mark_places = self._places_of(self.marks)
        #: Each mark's candidate, or -1.
        self.claims = self._claims()
        claimed = self.claims >= 0
        # A label image that has gained an added object outlines it better than a point does.
        is_added = self.marks_are(Verdict.ADDED) & ~(claimed & matches.are_given)
        is_object, passes = ~self.marks_are(Verdict.REJECTED), claimed & (self.claims < within)

        #: Each candidate's mark, or -1.
        self.owners = np.full(len(self.candidates), -1)
        self.owners[self.claims[claimed]] = np.flatnonzero(claimed)
        self.judged = self.owners >= 0
        for area in corrections.areas:
            # A match on the rim may be one that lay just outside when the area was learnt from.
            self.judged |= area.learnt and area.holds(self.candidates, np.floor(REACH * self.size / 2))
        stands = ~self.judged[:within]
        stands[self.claims[passes & is_object & ~is_added]] = True
        replaced = np.zeros(within, bool)
        replaced[self.claims[passes & is_added]] = True
        standing, extra = np.flatnonzero(stands), np.flatnonzero(is_object & (is_added | ~passes))
        self.rejected_places = self.candidates[:within][~stands & ~replaced]
        self.found, self.added, self.rejected = (
            within - int(replaced.sum()),
            len(extra),
            len(self.rejected_places),
        )

        #: Each row's mark, or -1.
        self.row_marks = np.concatenate([self.owners[standing], extra])
        #: The marks whose rows lack their scores until the image has been read there.
        self.unscored: list[Mark] = []
        self.rows = np.concatenate([matches.rows[standing], self._rows_of(extra)])
        self.places = self.rows["place"]
        self.is_added = np.arange(len(self.rows)) >= len(standing)
        #: Each row's kind, by its number.
        self.row_kinds = self.rows["kind"].astype(int)
        for row in np.flatnonzero(self.row_marks >= 0).tolist():
            if (kind := self.marks[self.row_marks[row]].kind) is not None:
                self.row_kinds[row] = kind

    def __len__(self) -> int:
        return len(self.rows)

    def but(self, **changes: Any) -> "Count":
        """With other arguments."""
        names = ("search", "matches", "corrections", "cutoff", "names", "pixel_size")
        return Count(**{name: getattr(self, name) for name in names} | changes)

    @property
    def numbers(self) -> Array:
        """Each row's own number in its label image; for the others, the next that are free."""
        own = self.rows["object"]
        return np.where(own > 0, own, self.matches.rows["object"].max(initial=0) + np.cumsum(own == 0))

    @property
    def labels(self) -> Array:
        return np.array(self.names, object)[self.row_kinds]

    @property
    def relabelled(self) -> list[int]:
        """The rows whose kind the user has changed from the one that they were found as."""
        return np.flatnonzero(np.array(self.names, object)[self.rows["kind"]] != self.labels).tolist()

    @property
    def threshold(self) -> float:
        """Infinite where only a limit cuts."""
        return self.matches.threshold(self.cutoff)

    @property
    def threshold_used(self) -> float:
        """A threshold that gives this count."""
        if math.isfinite(self.threshold):
            return self.threshold
        return float(self.matches.rows["score"][self.within - 1]) if self.within else 0.0

    @property
    def may_be_short(self) -> bool:
        """Whether the cutoff has been moved past all that the search kept."""
        return not self.matches.is_complete and len(self.candidates) == self.within != self.cutoff.limit

    def summary(self) -> Summary:
        kinds, counts = np.unique(self.row_kinds, return_counts=True)
        totals = tuple(zip(kinds.tolist(), counts.tolist(), strict=True))
        return Summary(self.cutoff, totals, int(self._doubtful[: self.within].sum()), self.may_be_short)

    def table(self) -> pd.DataFrame:
        columns = self.columns()
        return pd.DataFrame(columns | {"label": pd.array(columns["label"], dtype="str")})

    def columns(self) -> dict[str, Array]:
        """Those of `find_matches`, and the world's if the image is calibrated."""
        columns = {f"axis-{axis}": values for axis, values in enumerate(self.places.T)}
        columns |= {name: self.rows[name] for name in ("score", "distance", "factor")}
        columns["label"] = self.labels
        for name, kind in (("angle", float), ("flipped", bool), ("scale", float)):
            columns[name] = self._per_variant([kind(getattr(f.pose, name)) for f in self.matches.footprints])
        return columns | {"cut": self.rows["cut"]} | self.geometry.world_columns(self.places)

    @property
    def origins(self) -> Array:
        return np.where(self.is_added, "added", "found").astype(object)

    def span(self) -> tuple[int, int]:
        """The least and the most that it would count at nearby thresholds, with the same corrections."""
        near = np.flatnonzero(self._doubtful[: self.cutoff.limit])
        return len(self) - int((near < self.within).sum()), len(self) + int((near >= self.within).sum())

    def marks_are(self, verdict: Verdict) -> NDArray[np.bool_]:
        return np.array([mark.verdict is verdict for mark in self.marks], bool)

    def was_searched(self, places: Array) -> NDArray[np.bool_]:
        inside = self.geometry.holds(places)
        if self.search.is_partial and len(places):
            inside &= self.matches.region.for_search().contains(self.geometry.positions(places))
        return inside

    def row_at(self, place: Any) -> int | None:
        return next(iter(self.rows_at([place])), None)

    def rows_at(self, places: Any) -> list[int]:
        return np.flatnonzero(np.isin(self._keys, self.keys(places))).tolist()

    def candidate_at(self, place: Any) -> int | None:
        return next(iter(np.flatnonzero(self._candidate_keys == self.keys(place)).tolist()), None)

    def keys(self, places: Any) -> Array:
        """One number for each place on the image."""
        return np.reshape(places, (-1, len(self.size))).astype(np.int64) @ self._steps

    def object_at(self, place: Place, slack: Any = 0) -> Place | None:
        """The object, counted or rejected, that a click at `place` is meant for. It may miss by `slack`."""
        in_plane = np.isin(range(len(self.size)), self.matches.plane)
        # A cell of a volume is seen, and clicked, on any of its planes.
        reach = np.where(in_plane, np.maximum(0.18 * self.size, slack), self.size / 2)
        return nearest(place, np.concatenate([self.places, self.rejected_places]), reach)

    @cached_property
    def tree(self) -> KDTree:
        return _tree(self.places / self.size)

    @cached_property
    def _doubtful(self) -> Array:
        if self.matches.are_given:
            return np.zeros(len(self.candidates), bool)
        return doubtful(self.matches.rows["score"], self.threshold) & ~self.judged

    @cached_property
    def _steps(self) -> Array:
        return flat_steps(np.add(self.geometry.extent, 1))

    @cached_property
    def _keys(self) -> Array:
        return self.keys(self.places)

    @cached_property
    def _candidate_keys(self) -> Array:
        return self.keys(self.candidates)

    def _per_variant(self, values: list[Any]) -> Array:
        return np.array(values)[self.rows["variant"]]

    def _places_of(self, marks: Any) -> NDArray[np.int64]:
        return np.array([mark.place for mark in marks], np.int64).reshape(-1, len(self.size))

    def _marks_that_apply(self) -> list[Mark]:
        """Those of a part or a kind that was not searched wait for another search."""
        marks = [m for m in self.corrections.marks if m.kind is None or self.names[m.kind] in self.kinds]
        return (
            [
                mark
                for mark, inside in zip(marks, self.was_searched(self._places_of(marks)), strict=True)
                if inside
            ]
            if marks
            else []
        )

    def _claims(self) -> Array:
        """Pair marks with the candidates in their reach, one to one, the closest first."""
        claims = np.full(len(self.marks), -1)
        if not self.marks or not len(self.candidates):
            return claims
        distances, candidates = _tree(self.candidates / self.size).query(
            self.mark_places / self.size, _NEAREST, distance_upper_bound=REACH
        )
        marks, ranks = np.nonzero(distances <= np.array([mark.reach for mark in self.marks])[:, None])
        distances, candidates = distances[marks, ranks], candidates[marks, ranks]
        # An object must not count twice, so an added point stands for a match sooner than for a runner-up.
        spare = self.marks_are(Verdict.ADDED)[marks] & (candidates >= self.within)
        order, taken = np.lexsort((distances, spare)), set()
        for mark, candidate in zip(marks[order].tolist(), candidates[order].tolist(), strict=True):
            if claims[mark] < 0 and candidate not in taken:
                claims[mark] = candidate
                taken.add(candidate)
        return claims

    def _rows_of(self, extra: Array) -> Array:
        """The rows of the marks that count by the user's word alone."""
        rows, scored = (
            np.zeros(len(extra), self.matches.rows.dtype),
            {(s.place, s.kind): s for s in self.search.scored},
        )
        footprints, named = self.matches.footprints, self.matches.named_kinds
        kinds = [self.names[footprint.kind] for footprint in footprints]
        for row, index in enumerate(extra.tolist()):
            mark, claim = self.marks[index], self.claims[index]
            if claim >= 0 and (
                mark.verdict is not Verdict.ADDED or (self.candidates[claim] == mark.place).all()
            ):
                rows[row] = self.matches.rows[claim]
            elif known := scored.get((mark.place, mark.kind)):
                kind = footprints[known.variant].kind if known.named is None else known.named
                rows[row] = (known.place, *astuple(known)[2:-1], kind, 0)
            else:
                variant = 0 if mark.kind is None or named else kinds.index(self.names[mark.kind])
                rows[row] = (mark.place, np.nan, np.nan, np.nan, variant, False, self.matches.kinds[0], 0)
                if named or not self.matches.are_given:
                    self.unscored.append(mark)
        return rows


def shows_same_objects(old: Matches, new: Count) -> bool:
    """Whether most of an earlier search's best matches are still there, as after saving a file anew."""
    best = old.rows["place"][: min(max(new.within, 3), 50)]
    again = new.candidates[: 2 * len(best)] if new.within <= 50 else new.candidates[: new.within]
    if not len(best) or not len(again):
        return len(best) == len(again)
    return bool((_tree(again / new.size).query(best / new.size)[0] <= REACH / 2).mean() >= 0.5)


def nearest(place: Place, among: Array, reach: Any) -> Place | None:
    """The nearest of the places `among`, if it is within `reach` pixels along each axis."""
    distances = np.linalg.norm((among - place) / reach, axis=1)
    return tuple(among[distances.argmin()].tolist()) if len(among) and distances.min() <= 1 else None


def _tree(points: Array) -> KDTree:
    # It is asked only a few times, so it is built the quick way.
    return KDTree(points, balanced_tree=False, compact_nodes=False)
