"""One image's rows in the two tables. The command and the window's export both write these."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core.tallying import shares, splits_of
from ..counts import Count, Measurements


def image_rows(
    count: Count,
    kinds: Sequence[str],
    measured: Measurements | None,
    *,
    classes: Any = None,
    regions: Any = None,
    checked: bool = False,
    out_of_date: bool = False,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The objects' columns, and the entries of the row of counts. `kinds` are those that are counted apart.

    `classes` and `regions` have each object's, if there are any.
    """
    geometry, table, labels = count.geometry, count.columns(), count.labels
    totals = {
        "count": len(count),
        **{f"count {kind}": int((labels == kind).sum()) for kind in kinds},
        "axes": geometry.axes,
        "threshold": count.threshold if math.isfinite(count.threshold) else None,
        **{name: _written(getattr(count.matches, name)) for name in ("white", "black")},
        "doubtful": count.summary().doubtful,
    }
    later, later_totals = {}, {}
    if measured is not None and measured.table is not None:
        # Columns keep the places that they were released in, so newer ones go last.
        later = measured.table.filter(regex="^(perimeter|circularity|feret|ring-mean-.*)$").to_dict("series")
        table |= {name: own for name, own in measured.table.items() if name not in later}
        totals |= measured.totals()
        later_totals = {f"mean {name}": totals.pop(f"mean {name}") for name in later}
    later |= {name: own for name, own in (("class", classes), ("region", regions)) if own is not None}
    later_totals |= {
        name: value for name, value in shares(splits_of(labels, kinds, classes)).items() if name not in totals
    }
    by_letter = {name: count.places[:, axis] for name, axis in lettered(geometry.axes).items()}
    table |= {"axes": np.full(len(count), geometry.axes, object), **by_letter, "origin": count.origins}
    corrections = {
        "added": count.added,
        "rejected": count.rejected,
        "checked": checked,
        "out of date": out_of_date,
        "whole image": not count.search.is_partial,
        **dict(zip(("least", "most"), count.span(), strict=True)),
        "unlike marked": count.search.is_unlike,
        "notes": " ".join(count.search.notes),
    }
    return table | later, totals | corrections | later_totals


def lettered(axes: str) -> dict[str, int]:
    """``axis-0`` is y in one image and z in another, so each row also has its position by name."""
    return {letter.lower(): axes.index(letter) for letter in "XYZT" if letter in axes}


def _written(level: tuple[float, ...]) -> float | str:
    return level[0] if len(set(level)) == 1 else str(list(level))
