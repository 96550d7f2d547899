"""A count that the user made elsewhere: how ours compares, and the corrections that make them agree."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ...core.arrays import Compute, Setting, SettingError, number_of
from ...core.outlines import find_labelled
from ...core.tallying import RegionImage
from ...images import ImageSource
from ...io import UNSCALED, Calibration, Geometry, MarkedPoints, Raster, open_image
from .corrections import REACH, Area, Corrections, Mark, Verdict
from .count import Count
from .editing import named_kind, reaches

Array = NDArray[Any]

_NEAREST, _ENOUGH_TO_DOUBT = 3, 5


@dataclass(frozen=True)
class Agreement:
    """Marks are paired with the objects that count, one to one."""

    count: Count
    places: Array
    areas: tuple[Area, ...]  # in which every object is marked
    rows: Array  # each mark's, or -1
    extra: Array  # the rows in the areas that no mark is paired with

    def __str__(self) -> str:
        marked, agreed, extra = len(self.places), int((self.rows >= 0).sum()), len(self.extra)
        if not self.areas:
            return f"Of your {number_of(marked, 'mark')}, the count has {agreed:,}."
        return (
            f"You marked {number_of(marked, 'object')}, where the count is {agreed + extra:,}: {agreed:,} "
            f"agree, "
            f"{marked - agreed:,} were missed, and {extra:,} are not among yours."
        )

    @property
    def fits_mirrored(self) -> bool:
        """Whether the marks fit far better upside down, as after ImageJ's Invert Y."""
        geometry, mirrored = self.count.geometry, self.places.copy()
        rows = geometry.axes.find("Y")
        mirrored[:, rows] = geometry.extent[rows] - 1 - mirrored[:, rows]
        better, given = (_paired(self.count, mirrored) >= 0).sum(), (self.rows >= 0).sum()
        # By more than chance would have it.
        return bool(better >= 1.5 * given and better - given >= max(3, 2 * np.sqrt(better + given)))

    @property
    def is_chance(self) -> bool:
        """Whether the marks fit no better than they would a little way off: they may be another image's."""
        step = np.isin(range(self.places.shape[1]), self.count.matches.plane) * self.count.size
        elsewhere = [(_paired(self.count, self.places + way * step) >= 0).sum() for way in (-1.5, -1, 1, 1.5)]
        is_enough = min(len(self.places), len(self.count)) >= _ENOUGH_TO_DOUBT
        return bool(is_enough and (self.rows >= 0).sum() <= 1.25 * np.mean(elsewhere) + 1)

    def corrections(self, kinds: Sequence[int | None], rejected: Array) -> Corrections:
        """With them, what counts in the areas is what was marked. `rejected` places hold no object."""
        count, wrong = self.count, _paired(self.count, rejected)
        gone = np.union1d(self.extra, wrong[(wrong >= 0) & ~np.isin(wrong, self.rows)]).astype(int)
        old = {
            row: count.marks[count.row_marks[row]] for row in np.flatnonzero(count.row_marks >= 0).tolist()
        }
        marks = {mark.place: mark for mark in count.corrections.marks}
        for row in set(gone.tolist()) & set(old):
            marks.pop(old[row].place, None)
        # An earlier rejection would take a newly marked object's match for itself.
        tree = KDTree(self.places / count.size)
        for mark in [mark for mark in marks.values() if mark.verdict is Verdict.REJECTED]:
            if tree.query(mark.place / count.size)[0] <= mark.reach:
                del marks[mark.place]
        empty = np.concatenate([count.places[gone], rejected[wrong < 0]])
        for place, reach in zip(map(tuple, empty.tolist()), reaches(count, empty), strict=True):
            marks[place] = Mark(place, Verdict.REJECTED, None, reach)
        places = self.places.copy()
        places[self.rows >= 0] = count.places[self.rows[self.rows >= 0]]
        each = zip(
            map(tuple, places.tolist()), self.rows.tolist(), kinds, reaches(count, places), strict=True
        )
        for place, row, given, reach in each:
            kind = named_kind(count, count.row_kinds[row].item() if given is None and row >= 0 else given)
            mark = old.get(row) or Mark(place, Verdict.KEPT if row >= 0 else Verdict.ADDED, None, reach)
            verdict = Verdict.KEPT if mark.verdict is Verdict.VOUCHED else mark.verdict
            marks[mark.place] = replace(mark, verdict=verdict, kind=kind)
        known = {(area.start, area.stop) for area in count.corrections.areas}
        areas = (*count.corrections.areas, *(a for a in self.areas if (a.start, a.stop) not in known))
        return replace(count.corrections, marks=tuple(marks.values()), areas=areas)


def compared(count: Count, places: Array, areas: Sequence[Area]) -> Agreement:
    rows, inside = _paired(count, places), np.zeros(len(count), bool)
    for area in areas:
        inside |= area.holds(count.places)
    inside[rows[rows >= 0]] = False
    return Agreement(count, places, tuple(areas), rows, np.flatnonzero(inside))


def areas_round(count: Count, places: Array, *, whole: bool) -> list[Area]:
    """The box round the marks, or all that was searched. Planes that are searched apart need a mark."""
    region, factors, is_stack_axis = (
        count.matches.region,
        count.geometry.factors,
        count.matches.probe_shape == 1,
    )
    low, high = (
        np.rint(np.multiply(at, factors)) for at in (region.start, np.add(region.start, region.shape))
    )
    areas, rim = [], np.ceil(REACH * count.size / 2)
    for plane in np.unique(places[:, is_stack_axis], axis=0):
        own = places[(places[:, is_stack_axis] == plane).all(axis=1)]
        start, stop = own.min(axis=0) - rim, own.max(axis=0) + rim + 1
        start, stop = (low.copy(), high.copy()) if whole else (start.clip(low), stop.clip(None, high))
        start[is_stack_axis], stop[is_stack_axis] = plane, plane + 1
        areas.append(Area(tuple(map(int, start)), tuple(map(int, stop))))
    return areas


def _paired(count: Count, places: Array) -> Array:
    """Each place's row, or -1. The closest are paired first."""
    paired = np.full(len(places), -1)
    if not len(places) or not len(count):
        return paired
    distances, rows = count.tree.query(places / count.size, _NEAREST, distance_upper_bound=REACH)
    marks, ranks = np.nonzero(np.isfinite(distances))
    order, taken = np.argsort(distances[marks, ranks], kind="stable"), set()
    for mark, row in zip(marks[order].tolist(), rows[marks, ranks][order].tolist(), strict=True):
        if paired[mark] < 0 and row not in taken:
            paired[mark] = row
            taken.add(row)
    return paired


def doubts(agreement: Agreement) -> list[SettingError]:
    """Warnings that the marks have been misread."""
    if agreement.fits_mirrored:
        return [
            SettingError(
                "The marks fit the image far better mirrored, top to bottom. If they were saved with "
                "ImageJ's "
                "Invert Y, set ",
                Setting("invert_y"),
                ".",
            )
        ]
    words = (
        "The marks fit the examples' matches no better than chance. Check that they are this image's, and "
    )
    return [SettingError(words, Setting("units"), ".")] if agreement.is_chance else []


def marked_image(source: ImageSource, name: str, geometry: Geometry) -> tuple[Raster, str]:
    """The image as the program that marked it knew it, and its name. Its pixels may be blank."""
    if source.path is not None and source.stamp() is not None:
        image = open_image(source.own_series(), axes=source.axes, level=source.level)
        return image, (source.named_path or source.path).as_posix() + (
            f"/{source.series}" if source.series else ""
        )
    axes, shape = geometry.axes, geometry.shape
    spacing, unit = geometry.calibration.spacing, geometry.calibration.unit
    steps, units = [side or 1 for side in spacing], [unit if side else UNSCALED for side in spacing]
    calibration = Calibration.of_steps(steps, 0, units)
    if geometry.channels > 1 and geometry.channel_names != ("red", "green", "blue"):
        axes, shape = f"{axes[:-2]}C{axes[-2:]}", (*shape[:-2], geometry.channels, *shape[-2:])
    return Raster(np.broadcast_to(0, shape), axes, calibration=calibration, sampling=geometry.sampling), name


def marks_in(labels: RegionImage, geometry: Geometry) -> MarkedPoints:
    """A label image's objects as marks."""
    positions = find_labelled(labels, geometry.frame_axes(False), Compute()).positions
    return MarkedPoints(
        positions.astype(float),
        [""] * len(positions),
        1,
        f"the middles of {number_of(len(positions), 'label')}",
    )
