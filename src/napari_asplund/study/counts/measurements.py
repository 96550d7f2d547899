"""The outlines and measurements of a corrected count, with what the user repainted."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import Progress, is_lazy
from ...core.probes import Gate, Gating, column_for
from .count import Count
from .counting import BoundProbe

_ENOUGH_PAINTED = 3


class Measurements:
    """Label i + 1 and row i are the count's row i. Its methods read the image, and are for a worker."""

    def __init__(self, count: Count, bound: BoundProbe, ring: float | None = None) -> None:
        self.ring, self._is_traced = ring, False
        self._probes_channels = bound.draft.imaging.channel_names
        self.count, geometry = count, count.geometry
        self._channel_names = (
            geometry.channel_names if len(geometry.channel_names) == len(bound.pixels) else None
        )
        sides, self._unit = geometry.pixel_size(np.flatnonzero(count.matches.probe_shape > 1).tolist())
        # With no sizes at all, the probe's own `pixel_aspect` holds.
        spacing = None if self._unit == "pixel" and set(sides) == {1} else sides
        self._outlines = bound.outlines(count.matches, count.rows, count.row_kinds, spacing)
        outlines = {
            row: count.marks[mark].outline for row, mark in enumerate(count.row_marks.tolist()) if mark >= 0
        }
        self._painted = {
            row: o.bitmap for row, o in outlines.items() if o and o.level_shape == geometry.shape
        }
        self.table: pd.DataFrame | None = None

    def trace(self, progress: Progress) -> None:
        self._outlines.trace(progress)
        if not self._is_traced and len(self._painted) >= _ENOUGH_PAINTED:
            self._follow_paint()
        self._is_traced = True

    def _follow_paint(self) -> None:
        """If the user keeps painting outside or inside the traced boundaries, move the others alike."""
        traced, shifts = np.asarray(self._outlines.labels()), []
        sizes, axes = np.bincount(traced.ravel(), minlength=len(self.count) + 1), len(self._outlines.axes)
        for row, bitmap in self._painted.items():
            mask = bitmap.mask()
            both, own = (traced[bitmap.box][mask] == row + 1).sum(), sizes[row + 1]
            # An outline that was wrong altogether says nothing of where edges lie.
            if both >= 0.5 * max(mask.sum(), own) and self._outlines.seen[row]:
                widest = mask.reshape(-1, *mask.shape[-2:]).sum(axis=(1, 2)).max()
                shifts.append(np.sqrt(widest / np.pi) * (1 - (own / mask.sum()) ** (1 / axes)))
        if len(shifts) >= _ENOUGH_PAINTED and abs(np.sign(shifts).mean()) >= 0.6:
            self._outlines.grow(float(np.median(shifts)))

    def column_of(self, gate: Gate) -> str:
        return column_for(gate, self.all_columns, self._probes_channels)

    @cached_property
    def all_columns(self) -> pd.DataFrame:
        return self.count.table().join(self.table)

    def classes(self, gating: Gating) -> Any:
        """Each row's class; None if there is no gate."""
        if not gating.gates or self.table is None:
            return None
        return gating.classes_of(self.all_columns, self._probes_channels)

    @cached_property
    def labels(self) -> Any:
        if self._painted:
            self.trace(lambda _: None)
        labels = self._outlines.labels()
        if self._painted:
            labels = np.asarray(labels)
            labels[np.isin(labels, np.add(list(self._painted), 1))] = 0
            for row, bitmap in self._painted.items():
                labels[bitmap.box][bitmap.mask()] = row + 1
        return labels

    @property
    def numbered_labels(self) -> Any:
        """With each object's own number, as its table has it."""
        numbers, labels = np.append(0, self.count.numbers), self.labels
        if not self.count.matches.are_given:
            return labels
        return (
            labels.map_blocks(numbers.take, dtype=numbers.dtype) if is_lazy(labels) else numbers.take(labels)
        )

    def measure(self, progress: Progress) -> pd.DataFrame:
        """Centroids are places, like every position in a table."""
        geometry = self.count.geometry
        self.trace(lambda share: progress(share / 2))
        table = self._outlines.measure(
            self.labels if self._painted else None,
            units=self._unit,
            channel_names=self._channel_names,
            ring=self.ring,
            progress=lambda share: progress((1 + share) / 2),
        )
        for axis, (factor, offset) in enumerate(zip(geometry.factors, geometry.offsets, strict=True)):
            table[f"centroid-{axis}"] = table[f"centroid-{axis}"] * factor + offset
        table["object"] = self.count.numbers
        self.table = table
        return table

    def totals(self) -> dict[str, Any]:
        """Entries for the image's row of counts, once it is measured."""
        table, outlines = self.table, self._outlines
        assert table is not None
        means = (
            table.drop(columns=["object", *table.filter(regex="^centroid-")]).select_dtypes("number").mean()
        )
        # Each plane of a stack that is searched plane by plane adds its area.
        extent = self.count.matches.region.pixel_count() * float(outlines.spacing[outlines.axes].prod())
        size = "volume" if "volume" in table else "area"
        return {
            "size-units": self._unit,
            f"searched {size}": float(f"{extent:.12g}"),
            f"objects per {size}": len(table) / extent if extent else None,
            **{f"mean {name}": mean for name, mean in means.items()},
        }

    def describe(self, count: Count) -> bool:
        """Whether these are still the measurements of that count."""
        own = self.count
        return own is count or (
            (own.matches, own.geometry, own.marks, own.within, own.corrections.areas)
            == (count.matches, count.geometry, count.marks, count.within, count.corrections.areas)
        )
