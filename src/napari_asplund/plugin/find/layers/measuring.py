"""The current count's outlines as a Labels layer, which follows the count and can be repainted."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from napari.layers import Labels
from napari.utils.colormaps import CyclicLabelColormap
from napari.utils.colormaps.standardize_color import transform_color
from numpy.typing import NDArray
from psygnal import Signal
from scipy import ndimage

from ....core.arrays import Progress, Refusal
from ....core.probes import Gate
from ....images import Bitmap
from ....io import Place
from ....study import Corrections, Measurements, Study, repainted
from ...common.inputs.chosen_image import ChosenImage
from ...common.rasters import frame_on, on_every_channel
from ...common.tasks.scheduler import Scheduler
from ...common.tasks.status import Status
from ...common.viewer.result_layer import ResultLayer
from ..inputs.links import Links

Array = NDArray[Any]

# napari takes no more colours, and then repeats them.
_MOST_COLOURED = 65_000


@dataclass
class _Shown:
    """What is in the layer. Labels change with the count, so objects go by their places."""

    number: int
    measured: Measurements
    channel_axis: int | None
    places: dict[int, Place]
    data: Any  # the layer's own array, which the user paints in
    data_as_read: Any  # as it was when paint was last taken from it
    labels: Any  # the same without the channel axis
    painted: Corrections | None = None  # what that gave


class Measuring:
    """Outlines are shown from when they are asked for until their layer is deleted. Each stroke is saved."""

    changed = Signal()

    def __init__(
        self,
        viewer: Any,
        scheduler: Scheduler,
        study: Study,
        image: ChosenImage,
        links: Links,
        status: Status,
    ) -> None:
        self._scheduler, self._study, self._image, self._links, self._status = (
            scheduler,
            study,
            image,
            links,
            status,
        )
        self.slot, self.outlining, self.reading = ResultLayer(viewer), scheduler.task(), scheduler.task()
        self.is_on = False
        self._shown: _Shown | None = None
        self._gating, self._paints = study.contents.draft.gating, study.contents.choices.paints
        self._given: Any = None
        study.count_changed.connect(self._on_count)
        study.probe_changed.connect(self._on_probe)

    @property
    def table(self) -> pd.DataFrame | None:
        """The current count's measurements, while they agree with it."""
        count, shown = self._study.count, self._shown
        is_fresh = count is not None and shown and shown.measured.describe(count)
        return (
            shown.measured.table if shown and is_fresh and shown.measured.ring == self._gating.ring else None
        )

    @property
    def classes(self) -> Any:
        """Each object's, while `table` is there and every gate can be applied to it."""
        with suppress(Refusal):  # `_show` has said why.
            return (
                None
                if self.table is None or self._shown is None
                else self._shown.measured.classes(self._gating)
            )
        return None

    def column_of(self, gate: Gate) -> str:
        """A gate that was set on another image may know a channel by another name."""
        with suppress(Refusal):
            if self._shown is not None:
                return self._shown.measured.column_of(gate)
        return gate.measurement

    def object_at(self, place: Place) -> Place | None:
        """Given objects may be of any size, so their outlines say best which one is meant."""
        shown, count = self._shown, self._study.count
        if (
            shown is None
            or count is None
            or not count.matches.are_given
            or shown.measured.count.matches is not count.matches
        ):
            return None
        return shown.places.get(int(shown.labels[*count.geometry.positions(place)]))

    def work(self) -> tuple[Callable[[Progress], Measurements], Callable[[Measurements], None]]:
        """How to outline and measure the count as it is now, and how to show what that gives."""
        (image, count), bound, ring = self._study.require_count(), self._links.bound(), self._gating.ring

        def measure(progress: Progress) -> Measurements:
            measured = Measurements(bound().completed(count), bound(), ring)
            measured.measure(progress)
            measured.labels  # noqa: B018  Painting the label image is slow too.
            return measured

        def show(measured: Measurements) -> None:
            self.is_on, now = True, self._study.count
            # A stroke that is being read would be lost under new outlines.
            if now is not None and measured.describe(now) and not self.reading.is_active:
                self._show(image.number, measured)
            else:
                self.outlining.later(self._follow, 300)

        return measure, show

    def read_paint(self) -> None:
        """Take in what the user has painted."""
        shown = self._shown
        if shown is None or self.slot.layer is None or not isinstance(shown.data, np.ndarray):
            return

        def take(read: tuple[Array, Array, dict[int, Bitmap | None]]) -> None:
            shown.data_as_read, shown.labels, changes = read
            image, geometry = self._study.contents.images.get(shown.number), shown.measured.count.geometry
            if not changes or image is None or image.search is None:
                return
            for label, bitmap in changes.items():
                if bitmap is not None and label not in shown.places:
                    middle = np.argwhere(bitmap.mask()).mean(axis=0) + bitmap.start
                    shown.places[label] = tuple(geometry.places(middle).tolist())
            outlines = {
                shown.places[label]: bitmap for label, bitmap in changes.items() if label in shown.places
            }
            self._study.correct(
                repainted(self._study.contents.count(image), outlines), "painting", shown.number
            )
            shown.painted = self._study.contents.images[shown.number].corrections
            self._status.say("The painting is saved. Press Measure when you have finished.")

        self.reading.start(lambda _: _changes(shown), take)

    def stop(self) -> None:
        self.is_on, self._shown = False, None
        self.outlining.cancel()
        self.slot.remove()
        self.changed.emit()

    def _show(self, number: int, measured: Measurements) -> None:
        view, count, is_new = self._image.require_view(), measured.count, self.slot.layer is None
        assert measured.table is not None
        table = count.table().drop(columns="world-units", errors="ignore").join(measured.table)
        table.insert(0, "index", np.arange(1, len(table) + 1))
        data = as_read = on_every_channel(measured.labels, view)
        data = np.array(data) if isinstance(data, np.ndarray) else data
        values = frame_on(view, count.geometry.factors, np.zeros(len(view.axes))) | {"features": table}
        self.slot.show(Labels, "Asplund objects", data, values, {"opacity": 0.45})
        layer = self.slot.layer
        layer.editable = isinstance(data, np.ndarray)
        if is_new:
            # napari's own undo of a stroke is no paint event.
            layer.events.paint.connect(self._on_paint)
            layer.events.set_data.connect(self._on_paint)
        places = dict(enumerate(map(tuple, count.places.tolist()), 1))
        self._shown = _Shown(
            number, measured, view.channel_slider, places, layer.data, as_read, measured.labels
        )
        # Filled labels would hide the classes' colours, or what given objects are to be checked against.
        layer.contour = layer.contour or int(bool(self._gating.gates) or (is_new and count.matches.are_given))
        self._colour_by_kind()
        self.changed.emit()
        measured.classes(self._gating)

    def _colour_by_kind(self) -> None:
        """The outlines of given objects stand in for the boxes, which have their kinds' colours."""
        layer, count = self.slot.layer, self._shown and self._shown.measured.count
        if layer is not None and count and count.matches.are_given:
            paints = transform_color([self._study.contents.paint(name) for name in count.names])
            colours = paints[count.row_kinds[:_MOST_COLOURED]]
            layer.colormap = CyclicLabelColormap(colors=np.concatenate([np.zeros((1, 4)), colours]))
            layer.opacity = 1 if layer.contour else layer.opacity

    def _on_probe(self) -> None:
        if self._paints != (paints := self._study.contents.choices.paints):
            self._paints = paints
            self._colour_by_kind()
        before, self._gating = self._gating, self._study.contents.draft.gating
        if self._gating != before:
            if self._gating.gates and self.slot.layer is not None:
                self.slot.layer.contour = self.slot.layer.contour or 1
            self.is_on |= bool(self._gating.gates)
            self._on_count()
            self.changed.emit()

    def _on_paint(self, event: Any) -> None:
        if not self.slot.updating and event.source is self.slot.layer:
            self.reading.later(self.read_paint)

    def _on_count(self) -> None:
        shown, current, count = self._shown, self._study.contents.current, self._study.count
        if count is not None and count.matches.are_given and count.matches is not self._given:
            self.is_on, self._given = True, count.matches
        if shown is not None and shown.number != current:
            self.read_paint()
            self.outlining.cancel()
            self.outlining.later(self._follow)
        elif self.is_on:
            self.outlining.later(self._follow, 300)

    def _follow(self) -> None:
        shown, image = self._shown, self._study.image
        if shown is not None and self.slot.layer is None:
            # The user has deleted the layer, or taken it for their own.
            self.stop()
            return
        if shown is not None and (image is None or image.number != shown.number):
            self._shown = shown = None
            self.slot.remove()
            self.changed.emit()
        if not self.is_on or image is None or self._study.count is None or not self._links.has_pixels:
            return
        # New outlines would renumber the labels under the brush.
        is_painting = (
            shown is not None
            and shown.painted is image.corrections
            and shown.measured.count.matches is self._study.count.matches
        )
        if self.table is None and not is_painting:
            self.read_paint()
            self._scheduler.after([self.reading], self._outline)

    def _outline(self) -> None:
        if self.is_on and self._study.count is not None:
            self.outlining.start(*self.work())


def _changes(shown: _Shown) -> tuple[Array, Array, dict[int, Bitmap | None]]:
    """The layer's data now, its labels, and the pixels of each label that has changed: None if it is gone."""
    data, before = shown.data.copy(), shown.labels
    labels = data if shown.channel_axis is None else before.copy()
    if shown.channel_axis is not None:
        # Paint on any channel counts.
        for now, then in zip(
            *(np.moveaxis(d, shown.channel_axis, 0) for d in (data, shown.data_as_read)), strict=True
        ):
            np.copyto(labels, now, where=now != then)
    changed = labels != before
    touched = np.setdiff1d(np.union1d(labels[changed], before[changed]), [0])
    changes: dict[int, Bitmap | None] = dict.fromkeys(touched.tolist())
    found = (
        ndimage.value_indices(np.where(np.isin(labels, touched), labels, 0), ignore_value=0)
        if changes
        else {}
    )
    for label, pixels in found.items():
        start = np.min(pixels, axis=1)
        mask = np.zeros(np.max(pixels, axis=1) - start + 1, bool)
        mask[*(pixels - start[:, None])] = True
        changes[int(label)] = Bitmap.of(mask, start)
    return data, labels, changes
