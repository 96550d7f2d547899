"""The table of the whole image: each class's area, or each cell's class."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from napari.layers import Labels
from psygnal import Signal

from ...batch import colour_table
from ...core.arrays import Compute, Progress, Refusal
from ...core.tallying import RegionImage
from ...images import NamedRegions
from ..common.inputs.drawn_shapes import regions_drawn
from ..common.inputs.label_layers import labels_on
from ..common.inputs.layer_image import LayerImage
from ..common.tasks.status import Status
from .chosen import REGIONS
from .live import LiveColours
from .reading import image_name
from .work import Painting

# A plane of up to so many samples is measured after each click. Any more wait for the button.
_MEASURED_UNASKED = 1 << 27
_DELAY_MILLISECONDS = 150


class ColourNumbers:
    """The table is of the present palette, image and choices, or else there is none."""

    changed = Signal()

    def __init__(self, live: LiveColours) -> None:
        self._live, self.status = live, Status()
        self.task = live.scheduler.task(status=self.status)
        #: A pixel's width in µm for images that state none, or 0; and the image that it was typed for.
        self.typed_size, self._typed_for = 0.0, ""
        self.table: pd.DataFrame | None = None
        self._of: Any = None
        live.changed.connect(self._forget_if_stale)

    def type_size(self, microns: float) -> None:
        view = self._live.image.view
        self.typed_size, self._typed_for = microns, "" if view is None else image_name(view)
        self.forget()

    @property
    def stated_size(self) -> float | None:
        """A pixel's width in µm, if the file or the layer has one."""
        view = self._live.image.view
        size = None if view is None else view.geometry.calibration.microns()
        return None if view is None or size is None else size / view.geometry.factors[-1]

    def measure_if_quick(self) -> None:
        view = self._live.image.view
        is_due = self._of is None and self._live.painting is not None and not self.task.is_active
        if (
            is_due
            and view
            and view.geometry.channels * np.prod(view.geometry.shape, dtype=float) <= _MEASURED_UNASKED
        ):
            self.task.later(self._measure, _DELAY_MILLISECONDS)

    def with_table(self, then: Callable[[pd.DataFrame], None] = lambda table: None) -> None:
        """Measure if need be, and go on with the table."""

        def begin() -> None:
            if live.painting is None:
                raise Refusal("There are no numbers yet. Click a colour first.")
            if self.table is None and self._of is None:
                self._measure()
            live.scheduler.after([self.task], lambda: None if self.table is None else then(self.table))

        live = self._live
        if self.status.is_error:
            self.forget()
        live.scheduler.after([live.updating, live.work], begin)

    def cancel(self) -> None:
        self.task.cancel()
        self.status.complain("Cancelled.")

    def _state(self) -> Any:
        live = self._live
        request = None if live.painting is None else live.painting.request
        if request is None or request.draft != live.draft or (view := live.image.view) is None:
            return None
        return (
            request.reading,
            request.draft,
            request.cells,
            live.inputs.by_plane,
            live.inputs.layer(REGIONS),
            image_name(view),
        )

    def _forget_if_stale(self) -> None:
        if self._of is not None and self._of != self._state():
            self.forget()

    def forget(self) -> None:
        self.task.cancel()
        self.table = self._of = None
        self.status.say("")
        self.changed.emit()

    def _measure(self) -> None:
        def take(table: pd.DataFrame) -> None:
            self.table = table
            self.changed.emit()

        self._of, painting = self._state(), self._live.painting
        if self._of is not None and painting is not None:
            with self.status.reporting():
                self.task.start(self._work(painting), take)

    def _work(self, painting: Painting) -> Callable[[Progress], pd.DataFrame]:
        def work(progress: Progress) -> pd.DataFrame:
            within = None if drawn is None else drawn.image(reading.shape)
            within = within if labels is None else RegionImage(labels, reading.shape)
            image = reading.raster, reading.pixels, painting.classifier, painting.cells
            table = colour_table(*image, within, by_plane, microns, Compute(progress=progress))
            if drawn is not None:
                table["region"] = np.take(["", *drawn.titles], table["region"])
            table.insert(0, "file", name)
            return table

        viewer, view, reading = self._live.viewer, self._live.image.require_view(), painting.request.reading
        regions, name = self._live.inputs.layer(REGIONS), image_name(view)
        labels = labels_on(viewer, regions, view) if isinstance(regions, Labels) else None
        drawn = None if regions is None or labels is not None else regions_drawn(viewer, regions, view)
        by_plane, microns = self._live.inputs.by_plane, self.typed_size
        self.status.say(" ".join(self._remarks(view, drawn, view.geometry.frame_axes(by_plane))))
        return work

    def _remarks(self, view: LayerImage, drawn: NamedRegions | None, frame_axes: int) -> Iterator[str]:
        """What the table does not say by itself."""
        if self.typed_size and self.stated_size is None and self._typed_for != image_name(view):
            yield f"The pixel size is as typed for '{self._typed_for}'."
        if (planes := math.prod(view.geometry.shape[frame_axes:-2])) > 1:
            yield f"{planes} planes are taken together."
        if drawn is not None and len(drawn.figures) > 1:
            yield "Where shapes overlap, the smaller one has the pixels."
