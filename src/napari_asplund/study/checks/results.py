"""What a spot check says, as tables and in words."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from ...core.arrays import Region, number_of
from ...core.checking import FEWEST_AREAS, AreaKey, rows_of
from .study_survey import StudySurvey

CAVEAT = "The interval covers the counting of these images, and not the variation between samples."
# A match is right within this many objects' sizes of an object.
_NEAR_ENOUGH = 0.5


class SpotResults:
    """The figures of a study's spot check, for the counts as they are now."""

    def __init__(self, study: StudySurvey) -> None:
        self._study, self.estimates = study, study.survey.estimates()
        self.total, self.groups = self.estimates.total, sorted(study.survey.members)
        self.unjudged = sum(area.objects is None for area in study.areas.values())
        self.checked = len(study.areas) - self.unjudged
        self.images_left_out = len(study.contents.images) - len(study.found)
        self.areas_left_out = len(study.plan.areas) - len(study.areas)

    @property
    def has_interval(self) -> bool:
        return not math.isnan(self.total.low)

    @property
    def is_exact(self) -> bool:
        """Whether every part of every image was checked."""
        return self.total.low == self.total.high

    @cached_property
    def totals(self) -> pd.DataFrame:
        """A row for all images and for each group; with several kinds, also one for each of those."""
        survey, rows = self._study.survey, []
        for name in [None, *self.groups] if len(self.groups) > 1 else [None]:
            groups = self.groups if name is None else [name]
            images = [image for group in groups for image in survey.members[group]]
            (size, unit), estimates = self._size_of(images), survey.estimates(groups)
            areas = self.areas[self.areas["sampled"] & self.areas["group"].isin(groups)]
            for row in rows_of(estimates, self._study.kinds):
                row |= {f"density{end}": row[f"total{end}"] / size for end in ("", " low", " high")}
                row |= {"density per": unit, "state": _state(row)}
                if not row["kind"]:
                    row |= {
                        "precision": _share(areas, "right matches", "found"),
                        "recall": _share(areas, "objects found", "true"),
                    }
                    row |= dict(zip(("more for 10 %", "more for 5 %"), estimates.more, strict=True))
                rows.append({"group": name or "", "images": len(images)} | row)
        whole = dict.fromkeys(("more for 10 %", "more for 5 %"), "Int64")
        return pd.DataFrame(rows).astype(whole)

    @cached_property
    def areas(self) -> pd.DataFrame:
        """A row for each checked area, with its matches, its objects, and how many of each were paired."""
        study = self._study
        group_of = {image: name for name, images in study.survey.members.items() for image in images}
        sampled, rows = {key for keys in study.survey.samples.values() for key in keys}, []
        for key, area in study.areas.items():
            row = {"file": study.contents.images[area.image].name, "group": group_of[area.image]}
            row |= {name: " ".join(map(str, getattr(area, name))) for name in ("start", "stop")}
            rows.append(row | self._judged(key) | {"sampled": key in sampled and area.objects is not None})
        columns = [
            "file",
            "group",
            "start",
            "stop",
            "found",
            "true",
            "right matches",
            "objects found",
            "sampled",
        ]
        return pd.DataFrame(rows, columns=columns).astype(
            dict.fromkeys(columns[4:-1], "Int64") | {"sampled": bool}
        )

    @property
    def aim(self) -> str | None:
        """The kind whose share the check is after, if it is not after the total."""
        contents = self._study.contents
        kind = None if contents.choices.aim is None else contents.draft.names[contents.choices.aim]
        return kind if kind in self._study.kinds and len(self._study.kinds) > 1 else None

    def accuracy(self) -> str:
        """The precision and recall that were measured; empty while the areas are too few to say."""
        sampled = self.areas[self.areas["sampled"]]
        found = "labels" if self._study.contents.probe.is_given else "matches"
        shares = {
            f"of the {found} right": _share(sampled, "right matches", "found"),
            "of the objects found": _share(sampled, "objects found", "true"),
        }
        said = " and ".join(
            f"{share:.0%} {words}" for words, share in shares.items() if not math.isnan(share)
        )
        return (
            f"The spot check measured {said}, in {len(sampled)} areas." if said and self.has_interval else ""
        )

    def headline(self) -> str:
        if self.has_interval and self.aim is not None:
            own = self.estimates.shares[self._study.kinds.index(self.aim)]
            span = "exact" if own.low == own.high else f"{own.low:.1%} to {own.high:.1%}"
            return f"{own.value:.1%} {self.aim or 'unnamed'} ({span})"
        if self.has_interval:
            share = (self.total.high - self.total.low) / 2 / (self.total.value or math.nan)
            return f"{self.total}" + (f", ±{100 * share:.0f} %" if share > 0 else "")
        each = " in each group" if len(self.groups) > 1 else ""
        return "No interval yet" + (
            f": it takes {FEWEST_AREAS} areas{each}" if self.checked == self.estimates.sampled else ""
        )

    def progress(self) -> str:
        """What the figures rest on."""
        words = [
            f"Areas checked: {self.checked}"
            + (f", and {self.unjudged} that could not be judged" if self.unjudged else "")
            + "."
        ]
        if waiting := self.checked - self.estimates.sampled:
            words.append(
                f"Of those, {waiting} count as known and not as a sample: they were learnt from, or wait "
                f"for new images or groups to catch up."
            )
        if self.images_left_out:
            words.append(f"Left out, as not counted: {number_of(self.images_left_out, 'image')}.")
        if self.areas_left_out:
            words.append(
                f"Left out, as the image or the kinds have changed since: "
                f"{number_of(self.areas_left_out, 'area')}."
            )
        return " ".join(words)

    def advice(self) -> str:
        if self.aim is None:
            needs: tuple[int | None, ...] = self.estimates.more
            aims, of = ("10 %", "5 %"), "the total"
        else:
            kind = self._study.kinds.index(self.aim)
            each = [self._study.survey.estimates([name]).more_for_shares[kind] for name in self.groups]
            # The groups take turns, so the one that needs most sets the pace.
            needs = tuple(len(own) * max(number or 0 for number in own) for own in zip(*each, strict=True))
            aims, of = ("5 points", "2 points"), "each group's share" if len(each) > 1 else "the share"
        more = [
            f"within {aim}, check about {number_of(n, 'more area')}"
            for n, aim in zip(needs, aims, strict=True)
            if n
        ]
        return f"To know {of} {'; '.join(more)}." if more else ""

    def methods(self) -> str:
        """A sentence or two for a methods section."""
        if not self.has_interval:
            return "The total is unchecked: too few areas were checked for an interval."
        whole, found = self.totals.iloc[0], sum(self.estimates.found)
        if self.is_exact:
            return f"Every part of the counted images was spot-checked: {self.total.value:,.0f} objects."
        spread = f", spread over {len(self.groups)} groups" if len(self.groups) > 1 else ""
        figures = [
            f"{name} {whole[name]:.2f}" for name in ("precision", "recall") if whole[name] == whole[name]
        ]
        return (
            f"Every object was identified by eye in {number_of(self.estimates.sampled, 'area')} drawn at "
            f"random with equal probabilities{spread}"
            + (f" ({', '.join(figures)})" if figures else "")
            + ". The objects that had been found were shown there as rings beforehand. "
            f"Regressing the true numbers on those found, of which there were {found:,}, gave an "
            "estimate of "
            f"{self.total.value:,.0f} (95 % interval {self.total.low:,.0f} to {self.total.high:,.0f}). "
            + (
                f"Another {self.unjudged} could not be judged, and were taken to be like the rest. "
                if self.unjudged
                else ""
            )
            + CAVEAT
        )

    def _judged(self, key: AreaKey) -> dict[str, Any]:
        area, found = self._study.areas[key], self._study.found[key[0]]
        inside = Region(area.box).contains(found.positions)
        if area.objects is None:
            return {"found": inside.sum()}
        objects = np.reshape(area.objects, (-1, len(area.start)))[self._study.kind_indices(area.kinds) >= 0]
        # An object just inside the area may have been found just outside it.
        around = tuple(
            slice(p.start - size // 2, p.stop + size // 2)
            for p, size in zip(area.box, found.size, strict=True)
        )
        near = Region(around).contains(found.positions)
        size = np.where(found.size > 1, found.size, 1e-3)
        from scipy.optimize import linear_sum_assignment  # Slow to import, and few runs have a spot check.

        distances = cdist(found.positions[near] / size, objects / size)
        matches, paired = linear_sum_assignment(np.where(distances <= _NEAR_ENOUGH, distances, 1e6))
        matches = matches[distances[matches, paired] <= _NEAR_ENOUGH]
        return {
            "found": inside.sum(),
            "true": len(objects),
            "right matches": inside[near][matches].sum(),
            "objects found": len(matches),
        }

    def _size_of(self, images: list[int]) -> tuple[float, str]:
        """Of what was searched: in mm² or mm³ if every image is calibrated, and otherwise in pixels."""
        study, sizes, units = self._study, [], set()
        for number in images:
            search, found = study.contents.images[number].search, study.found[number]
            assert search is not None
            axes = np.flatnonzero(found.size > 1).tolist()
            geometry = search.geometry.with_pixel_size(study.contents.choices.pixel_size)
            sides = [geometry.calibration.microns(axis) for axis in axes]
            in_mm = math.prod(side / 1000 if side else math.nan for side in sides)
            sizes.append((found.pixels * in_mm, found.pixels * np.take(geometry.factors, axes).prod() / 1e6))
            units.add("mm³" if len(axes) > 2 else "mm²")
        in_mm, in_pixels = np.sum(sizes, axis=0).tolist()
        return (in_pixels, "million pixels") if math.isnan(in_mm) or len(units) > 1 else (in_mm, units.pop())


def _share(areas: pd.DataFrame, part: str, whole: str) -> float:
    return areas[part].sum() / areas[whole].sum() if areas[whole].sum() else math.nan


def _state(row: dict[str, Any]) -> str:
    if math.isnan(row["total low"]):
        return "unchecked: too few areas"
    return "exact" if row["total low"] == row["total high"] else "spot-checked"


def with_span(figures: Any, form: str) -> str:
    """A value, with the ends of its interval."""
    value, low, high = figures
    if math.isnan(value):
        return ""
    if math.isnan(low):
        return "too few areas"
    return f"{value:{form}}" + ("" if low == high else f" ({low:{form}} to {high:{form}})")


def with_interval(totals: pd.DataFrame) -> pd.DataFrame:
    """`SpotResults.totals` for people to read, with each interval beside its figure."""

    def spans(name: str, form: str) -> list[str]:
        return [with_span(row, form) for row in totals[[name, f"{name} low", f"{name} high"]].to_numpy(float)]

    shown = (
        totals[["group", "kind"]]
        .replace("", "all")
        .assign(found=totals["found"], estimate=spans("total", ",.0f"))
    )
    shown["density"] = spans("density", ",.0f" if totals["density"].max() > 1000 else ".3g")
    shown["per"] = totals["density per"]
    if "share" in totals:
        shown["share"] = spans("share", ".1%")
    return shown.join(totals[["areas", "precision", "recall"]].round(2))
