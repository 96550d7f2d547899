"""What each image's marks teach. The marks are the document, and the taught probe is derived from them."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from ...core.arrays import Mask, Region, Tile, box_shape, box_start, moved, shared, window
from ...core.probes import Probe
from ...core.search import learn
from ...io import axis_columns
from .corrections import Verdict
from .tally import Tally


class Lesson:
    """One image's marks, as they are now. It outlives the image's count."""

    def __init__(self, tally: Tally) -> None:
        self.corrections, self.picture = tally.corrections, tally.result.picture
        marked = tally.row_marks >= 0
        for area in self.corrections.areas:
            marked |= area.holds(tally.places)
        positions = self.picture.positions(tally.places[marked])
        self._points = pd.DataFrame(positions, columns=axis_columns(tally.rows))
        self._points["label"] = tally.rows["label"].to_numpy()[marked]
        self._rejected = self.picture.positions(tally.mark_places[self.corrections.are(Verdict.REJECTED)])

    def teach(self, probe: Probe, progress: Callable[[float], None]) -> Probe:
        # A kind whose examples have since been removed or renamed is whichever fits best.
        points = (
            self._points
            if set(self._points["label"]) <= set(probe.labels)
            else self._points.drop(columns="label")
        )
        options = {
            "region": self._region(),
            "rejected": self._rejected,
            "channel_axis": 0,
            "progress": progress,
        }
        return learn(self.picture.pixels(), probe, points, **options)

    def _region(self) -> Region | None:
        if not self.corrections.areas:
            return None
        starts = self.picture.positions([area.start for area in self.corrections.areas])
        stops = self.picture.positions([np.subtract(area.stop, 1) for area in self.corrections.areas]) + 1
        boxes = [window(start, stop - start) for start, stop in zip(starts, stops, strict=True)]
        around = window(starts.min(axis=0), stops.max(axis=0) - starts.min(axis=0))
        return Region(around, partial(_in_any, boxes) if len(boxes) > 1 else None)


def _in_any(boxes: list[Tile], tile: Tile) -> Mask:
    inside = np.zeros(box_shape(tile), bool)
    for part in filter(None, (shared(box, tile) for box in boxes)):
        inside[moved(part, np.negative(box_start(tile)))] = True
    return inside
