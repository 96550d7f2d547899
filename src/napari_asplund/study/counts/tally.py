"""A search's matches and the user's corrections, added up."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ...core.arrays import flat_steps
from ...io import positions_in
from .corrections import REACH, Corrections, Mark, Place, Verdict
from .result import Result

Array = NDArray[Any]

_NEAREST = 3


class Tally:
    """Candidates are the result's rows, of which the first `within` pass the threshold.

    Each mark speaks of one candidate at most. ``len(rows) == found + added - rejected``.
    """

    def __init__(
        self, result: Result, corrections: Corrections, within: int, scored: Mapping[Mark, Any]
    ) -> None:
        """`scored` has the rows that are known of marks which stand on no candidate."""
        self.result, self.corrections, self.within = result, corrections, within
        self.mark_places = corrections.places(result.places.shape[1])
        #: Each mark's candidate, or -1.
        self.claims = _claims(result, corrections, self.mark_places, within)
        claimed, is_added = self.claims >= 0, corrections.are(Verdict.ADDED)
        is_object, passes = ~corrections.are(Verdict.REJECTED), claimed & (self.claims < within)

        #: Each candidate's mark, or -1.
        self.owners = np.full(len(result.table), -1)
        self.owners[self.claims[claimed]] = np.flatnonzero(claimed)
        self.judged = self.owners >= 0
        for area in corrections.areas:
            # A match on the rim may be one that lay just outside when the area was checked.
            self.judged |= area.checked and area.holds(result.places, np.floor(REACH * result.size / 2))
        standing = ~self.judged[:within]
        standing[self.claims[passes & is_object & ~is_added]] = True
        replaced = np.zeros(within, bool)
        replaced[self.claims[passes & is_added]] = True
        self._standing = np.flatnonzero(standing)
        self._extra = np.flatnonzero(is_object & (is_added | ~passes))
        self.rejected_places = result.places[:within][~standing & ~replaced]
        self.found, self.added = within - int(replaced.sum()), len(self._extra)
        self.rejected = len(self.rejected_places)

        #: Each row's mark, or -1.
        self.row_marks = np.concatenate([self.owners[self._standing], self._extra])
        self.unscored: list[Mark] = []
        self.rows = self._rows(scored)
        self.places = positions_in(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def row_at(self, place: Any) -> int | None:
        return next(iter(self.rows_at([place])), None)

    def rows_at(self, places: Any) -> list[int]:
        return np.flatnonzero(np.isin(self._keys, self.keys(places))).tolist()

    def keys(self, places: Any) -> Array:
        """One number for each place on the image."""
        picture = self.result.picture
        room = np.ceil(np.multiply(picture.shape, picture.factors)).astype(int) + 1
        return np.reshape(places, (-1, len(room))).astype(np.int64) @ flat_steps(room)

    def nearest(self, place: Place, among: Array, reach: Any) -> Place | None:
        """The nearest of the places `among`, if it is within `reach` pixels along each axis."""
        distances = np.linalg.norm((among - place) / reach, axis=1)
        return tuple(among[distances.argmin()].tolist()) if len(among) and distances.min() <= 1 else None

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self.places / self.result.size, balanced_tree=False, compact_nodes=False)

    @cached_property
    def _keys(self) -> Array:
        return self.keys(self.places)

    def _rows(self, scored: Mapping[Mark, Any]) -> pd.DataFrame:
        result, marks = self.result, self.corrections.marks
        candidates, own = self._standing.tolist(), list[Mark]()
        for index in self._extra.tolist():
            mark, claim = marks[index], self.claims[index]
            if claim >= 0 and (
                mark.verdict is not Verdict.ADDED or (result.places[claim] == mark.place).all()
            ):
                candidates.append(claim)
            else:
                candidates.append(len(result.table) + len(own))
                own.append(mark)
        self.unscored = [mark for mark in own if mark not in scored]
        table = result.table
        if own:
            blank = result.unscored_rows([mark.place for mark in own], [mark.label for mark in own])
            records = [scored.get(mark, row) for mark, row in zip(own, blank.to_dict("records"), strict=True)]
            table = pd.concat([table, pd.DataFrame(records).astype(table.dtypes)], ignore_index=True)
        rows = table.take(candidates).reset_index(drop=True)
        if len(result.search.kinds) > 1:
            for row in np.flatnonzero(self.row_marks >= 0).tolist():
                kind = result.kind(marks[self.row_marks[row]].label)
                if kind is not None and kind != rows.at[row, "label"]:
                    rows.at[row, "label"] = kind
        return rows.assign(origin=np.where(np.arange(len(rows)) < len(self._standing), "found", "added"))


def _claims(result: Result, corrections: Corrections, places: Array, within: int) -> Array:
    """Pair marks with the candidates in their reach, one to one, the closest first."""
    claims = np.full(len(places), -1)
    if not len(places) or not len(result.table):
        return claims
    distances, candidates = result.tree.query(places / result.size, _NEAREST, distance_upper_bound=REACH)
    reaches = np.array([mark.reach for mark in corrections.marks])
    marks, ranks = np.nonzero(distances <= reaches[:, None])
    distances, candidates = distances[marks, ranks], candidates[marks, ranks]
    # An object must not count twice, so an added point stands for a match sooner than for a runner-up.
    spare = corrections.are(Verdict.ADDED)[marks] & (candidates >= within)
    order, taken = np.lexsort((distances, spare)), set()
    for mark, candidate in zip(marks[order].tolist(), candidates[order].tolist(), strict=True):
        if claims[mark] < 0 and candidate not in taken:
            claims[mark] = candidate
            taken.add(candidate)
    return claims
