"""One image's rows: of its objects, of its count, and of its counts by region and by frame."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from ...core.arrays import Progress, Region
from ...core.tallying import RegionImage, shares, splits_of, tallied
from ...io import Geometry, positions_in
from ..counts import Count, Measurements


@dataclass(frozen=True)
class CountLayout:
    """How an image was searched: how large the probe is along each axis, and in which part."""

    geometry: Geometry
    probe_shape: Any
    within: Region

    @classmethod
    def of(cls, count: Count) -> Self:
        return cls(count.geometry, count.matches.probe_shape, count.matches.region.for_search())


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
        **{f"count {kind}": int((labels == kind).sum()) for kind in kinds},
        "axes": geometry.axes,
        "threshold": count.threshold if math.isfinite(count.threshold) else None,
        **{name: _written(getattr(count.matches, name)) for name in ("white", "black")},
        "doubtful": count.summary().doubtful,
    }
    later, later_totals = {"object": count.numbers} if count.matches.are_given else {}, {}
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
    by_letter = {name: count.places[:, axis] for name, axis in _lettered(geometry.axes).items()}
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


def _lettered(axes: str) -> dict[str, int]:
    """``axis-0`` is y in one image and z in another, so each row also has its position by name."""
    return {letter.lower(): axes.index(letter) for letter in "XYZT" if letter in axes}


def region_names(labels: Any, titles: Sequence[str]) -> Any:
    """Empty where there is no region."""
    if titles:
        return np.array(["", *titles], object)[labels]
    return pd.array(np.where(labels > 0, labels, None), "Int64")


def breakdown(
    table: pd.DataFrame,
    layout: CountLayout,
    kinds: Sequence[str],
    regions: RegionImage | None,
    titles: Sequence[str] = (),
    progress: Progress = lambda share: None,
) -> pd.DataFrame:
    """One image's objects by region or, with none, by frame.

    Its frames are the planes that a probe lies in.
    """
    geometry, probe_shape = layout.geometry, layout.probe_shape
    frame_axes, own = np.flatnonzero(probe_shape == 1).tolist(), np.flatnonzero(probe_shape > 1).tolist()
    sides, unit = geometry.pixel_size(own)
    positions = geometry.positions(positions_in(table)[:, : len(geometry.shape)])
    splits = splits_of(
        table["label"].to_numpy(object), kinds, table["class"].array if "class" in table else None
    )
    pixel = float(np.take(sides, own).prod()), unit
    counts = tallied(positions, splits, layout.within, frame_axes, regions, pixel, progress)
    if regions is not None:
        counts["region"] = region_names(counts["region"].to_numpy(), titles)
    for axis in frame_axes:
        counts[f"axis-{axis}"] = np.rint(
            counts[f"axis-{axis}"] * geometry.factors[axis] + geometry.offsets[axis]
        ).astype(int)
    counts = counts.drop(columns=[f"axis-{axis}" for axis in frame_axes if geometry.shape[axis] == 1])
    return counts.rename(columns={f"axis-{axis}": geometry.axes[axis].lower() for axis in frame_axes})


def has_frames(geometry: Geometry, probe_shape: Any) -> bool:
    return bool(((probe_shape == 1) & (np.array(geometry.shape) > 1)).any())


def _written(level: tuple[float, ...]) -> float | str | None:
    if not level:
        return None
    return level[0] if len(set(level)) == 1 else str(list(level))
