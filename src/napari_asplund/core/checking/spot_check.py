"""The spot check, for Python."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..arrays import (
    Refusal,
    Region,
    Shape,
    Tile,
    as_places,
    as_region,
    grown,
    require_count,
    require_one_file,
    spelt_as,
)
from .areas import area_for
from .estimation import Total
from .survey import AreaKey, Estimates, Frame, Survey, in_turn

if TYPE_CHECKING:
    import pandas as pd

# In pixels: an area's least and greatest side, and its depth in a volume.
_SIDES, _DEPTH = (8, 1024), 32


class SpotCheck:
    """Corrects a count from random areas in which every object is named, and says how sure that is.

    The interval covers the counting of these images, and not the variation between samples.

    Parameters
    ----------
    tables : sequence of pandas.DataFrame
        Each image's matches, from `find_matches`, without corrections. Their ``label`` gives the kinds;
        1 and 1.0 are one.
    shapes : sequence of tuple
        Each image's shape, less the channel axis.
    seed : int
        With the same tables, the same seed gives the same areas.
    regions : sequence, optional
        For each image, the `region` that was searched, or None.
    groups : sequence of str, optional
        Each image's group. The check spreads over the groups, and each gets its own total.
    planes : bool
        Whether a stack's planes are counted apart, as in a time-lapse. An area then lies on one plane;
        otherwise it is about 32 deep.

    Examples
    --------
    >>> import pandas as pd
    >>> objects = np.random.default_rng(0).uniform(0, 1000, (2000, 2))
    >>> found = pd.DataFrame(objects[:1600], columns=["axis-0", "axis-1"])
    >>> check = SpotCheck([found], [(1000, 1000)])
    >>> for _ in range(30):
    ...     image, (rows, columns) = check.next_area()
    ...     start, stop = (rows.start, columns.start), (rows.stop, columns.stop)
    ...     check.record(objects[((objects >= start) & (objects < stop)).all(axis=1)])
    >>> check.total.low < 2000 < check.total.high
    True
    """

    def __init__(
        self,
        tables: Sequence["pd.DataFrame"],
        shapes: Sequence[Shape],
        *,
        seed: int = 0,
        regions: Sequence[Any] | None = None,
        groups: Sequence[str] | None = None,
        planes: bool = False,
    ) -> None:
        require_count("seed", seed)
        if hasattr(tables, "columns") or not len(tables):
            raise Refusal("SpotCheck needs a list of tables and a list of shapes, even for one image.")
        for table in tables:
            _require_one_image(table, planes)
        for name, given in (("shapes", shapes), ("regions", regions), ("groups", groups)):
            if given is not None and len(given) != len(tables):
                raise Refusal(
                    f"There are {len(tables)} tables and {len(given)} {name}. Give one for each image."
                )
        self._shapes = [_as_shape(shape) for shape in shapes]
        within = [as_region(None if regions is None else regions[at], s) for at, s in enumerate(self._shapes)]
        places, labels = [], []
        for table, shape, region in zip(tables, self._shapes, within, strict=True):
            own, names = as_places(table, "matches", shape)
            inside = region.contains(own.astype(np.intp))
            places.append(own[inside])
            labels.append(names[inside])
        spellings = np.unique(np.concatenate(labels)).tolist()
        labels = [spelt_as(spellings, own) for own in labels]
        self._kinds = np.unique(np.concatenate(labels)).tolist()
        self._area = area_for([region.box for region in within], places, 1 if planes else _DEPTH, _SIDES)
        self._found = list(zip(within, places, labels, strict=True))
        self._order = in_turn(within, list(map(len, places)), seed or 0)
        self._groups = dict(
            enumerate([""] * len(tables) if groups is None else (str(g) or "unnamed" for g in groups))
        )
        self._seed, self._records = seed or 0, dict[AreaKey, NDArray[Any] | None]()
        self._survey = self._new_survey()

    def next_area(self) -> tuple[int, Tile] | None:
        """An image's index and a tuple of slices, the same until recorded. None once all are checked."""
        area = self._survey.next_area()
        return area and (area[0], self._survey.frames[area[0]].grid.box(area[1]))

    def record(self, points: ArrayLike | None) -> None:
        """Name every object whose middle is in the area, in the image's pixels.

        None says that it cannot be judged. With several kinds, give a table that has a ``label`` column.
        Objects outside the region are left out.
        """
        area = self._survey.next_area()
        if area is None:
            raise Refusal("Every area has been checked, so there is nothing to record. See `total`.")
        labels = None if points is None else self._labels_in(area, points)
        self._records[area] = labels
        if labels is not None and (new := sorted(set(labels.tolist()) - set(self._kinds))):
            self._kinds += new
            self._survey = self._new_survey()
        else:
            self._survey.record(area, self._counted(labels))

    @property
    def total(self) -> Total:
        """The corrected total: its `value`, and the `low` and `high` of its 95 % interval, or NaN."""
        return self._survey.estimates().total

    def table(self) -> "pd.DataFrame":
        """The corrected total of each group and kind, and each kind's share, with their intervals.

        An empty ``group`` or ``kind`` stands for all. ``areas`` is how many checked ones it rests on.
        """
        import pandas as pd

        groups = list(self._survey.members)
        parts = [("", self._survey.estimates())]
        parts += [(name, self._survey.estimates([name])) for name in groups if len(groups) > 1]
        return pd.DataFrame(
            [{"group": name} | row for name, part in parts for row in rows_of(part, self._kinds)]
        )

    def _new_survey(self) -> Survey:
        kinds, frames = self._kinds or [""], {}
        for image, (region, places, labels) in enumerate(self._found):
            numbers = np.array([kinds.index(label) for label in labels.tolist()], int)
            frames[image] = Frame(region, self._area, places, numbers, len(kinds))
        checked = {area: self._counted(labels) for area, labels in self._records.items()}
        return Survey(frames, self._order, self._groups, self._seed, checked)

    def _counted(self, labels: NDArray[Any] | None) -> NDArray[Any] | None:
        return None if labels is None else np.array([(labels == kind).sum() for kind in self._kinds or [""]])

    def _labels_in(self, area: AreaKey, points: Any) -> NDArray[Any]:
        frame, shape = self._survey.frames[area[0]], self._shapes[area[0]]
        (places, labels), box = as_places(points, "points", shape), frame.grid.box(area[1])
        # A pixel of slack, for those who round where this truncates.
        outside = ~Region(grown(box, 1, shape)).contains(places)
        if outside.any():
            raise Refusal(
                f"{places[outside][0].tolist()} lies outside the area, {[(p.start, p.stop) for p in box]}. "
                "Give only the objects in it, in the pixels of the whole image."
            )
        labels = spelt_as([*self._kinds, *np.unique(labels).tolist()], labels)
        if (labels == "").any() and len(self._kinds) > 1 and "" not in self._kinds:
            raise Refusal(f"The kinds are {self._kinds}. Give the points as a table with a label column.")
        if len(self._kinds) == 1:
            labels = np.where(labels == "", self._kinds[0], labels)
        pixels = np.clip(places, [p.start for p in box], [p.stop - 1 for p in box]).astype(np.intp)
        return labels[frame.region.contains(pixels)]


def rows_of(estimates: Estimates, kinds: Sequence[str]) -> list[dict[str, Any]]:
    """One for all kinds together and, if there are several, one for each."""

    def columns(total: Total, name: str) -> dict[str, float]:
        return {name: total.value, f"{name} low": total.low, f"{name} high": total.high}

    rows = [
        {"kind": "", "found": sum(estimates.found), "areas": estimates.sampled}
        | columns(estimates.total, "total")
    ]
    for at, kind in enumerate(kinds if len(kinds) > 1 else ()):
        own = {"kind": kind or "unnamed", "found": estimates.found[at], "areas": estimates.sampled}
        rows.append(own | columns(estimates.kinds[at], "total") | columns(estimates.shares[at], "share"))
    return rows


def _require_one_image(table: Any, planes: bool) -> None:
    if hasattr(table, "columns"):
        require_one_file(
            table,
            sorted(table.filter(regex=r"^axis-\d$").dropna(axis=1, how="all"))[:-2] if planes else [],
            "Give a table and a shape for each part of table.groupby('file'), and an empty table for each "
            "image with no match.",
        )


def _as_shape(shape: Any) -> Shape:
    if np.ndim(shape) != 1 or not len(shape) or np.asarray(shape).dtype.kind not in "iu" or min(shape) < 1:
        raise Refusal(f"{shape!r} is no shape. Give each image's, less the channel axis, such as (512, 512).")
    return tuple(map(int, shape))
