"""The current count's outlines as a Labels layer, which follows the count and can be repainted."""

from collections.abc import Callable
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from napari.layers import Labels
from psygnal import Signal

from ..study import Count, Measurements, Repainting, Study
from .layers import Slot, frame_on, on_every_channel
from .sources import source_of
from .status import Status
from .worker import Later, Runner


class Measuring:
    changed = Signal()

    def __init__(self, viewer: Any, owner: Any, study: Study, status: Status) -> None:
        self._study, self._status = study, status
        self.slot, self.runner, self.follow = Slot(viewer), Runner(owner), Later(owner, self._follow, 300)
        self._measured: WeakKeyDictionary[Count, Measurements] = WeakKeyDictionary()
        self._painted: WeakKeyDictionary[Count, dict[Any, Any]] = WeakKeyDictionary()
        self._shown: tuple[Count, Measurements] | None = None
        self._then: list[Callable[[], None]] = []
        self.runner.failed.connect(self._fail)
        study.count_changed.connect(self._on_count)

    @property
    def table(self) -> pd.DataFrame | None:
        """The current count's measurements, while they agree with it."""
        count = self._study.count
        measured = None if count is None else self._measured.get(count)
        return measured.table if count is not None and measured and measured.describe(count.tally) else None

    @property
    def is_on(self) -> bool:
        return self._study.count is not None and self._study.count in self._measured

    @property
    def is_awaited(self) -> bool:
        """Whether the user asked for the work that is under way. Following a correction needs no notice."""
        return bool(self._then)

    def measure(self, count: Count, then: Callable[[], None] | None = None) -> None:
        """Take in what the user has painted, outline the count as it is now, and measure it."""
        self._then += filter(None, [then])
        self.follow.stop()
        self._take_paint(partial(self._outline, count))

    def cancel(self) -> None:
        self._then.clear()
        self.follow.stop()
        self.runner.cancel()

    def _take_paint(self, then: Callable[[], None]) -> None:
        layer = self.slot.layer
        if self._shown is None or layer is None or not isinstance(layer.data, np.ndarray):
            then()
            return
        (count, measured), data = self._shown, layer.data

        def take(repainting: Repainting) -> None:
            self._painted.setdefault(count, {}).update(repainting.pixels)
            new = [place for place in repainting.new if count.tally.row_at(place) is None]
            erased = [place for place in repainting.erased if count.tally.row_at(place) is not None]
            if new or erased:
                count.correct(add=new, reject=erased)
            then()

        axis = source_of(measured.tally.result).channel_slider
        self.runner.start(lambda _: measured.repainting(_merged(data, measured.labels, axis)), take)

    def _outline(self, count: Count) -> None:
        def show(measured: Measurements) -> None:
            self._measured[count] = measured
            if count is self._study.count:
                self._show(count, measured)
            if not measured.describe(count.tally):
                self.follow()
                return
            while self._then:
                self._then.pop(0)()

        before = self._measured.get(count)
        if before is not None and before.picture.shape != count.result.picture.shape:
            self._painted.pop(count, None)
        same_level = count.picture.shape == count.result.picture.shape
        picture, painted = (
            count.picture if same_level else count.result.picture,
            dict(self._painted.get(count, {})),
        )
        self.runner.start(partial(Measurements, count.tally, picture, painted), show)

    def _show(self, count: Count, measured: Measurements) -> None:
        source, is_new = source_of(count.result), self.slot.layer is None
        table = measured.picture.in_world(measured.tally.rows.drop(columns="variant")).join(measured.table)
        table.insert(0, "index", measured.table["object"])
        data = on_every_channel(measured.labels, source)
        values = frame_on(source, np.zeros(len(source.shape))) | {"features": table}
        # A copy, since the user paints in it.
        data = np.array(data) if isinstance(data, np.ndarray) else data
        self.slot.show(Labels, "Asplund objects", data, values, {"opacity": 0.45})
        self.slot.layer.editable = isinstance(data, np.ndarray)
        if is_new:
            self.slot.layer.events.paint.connect(self._on_paint)
        self._shown = count, measured
        self.changed.emit()

    def _on_paint(self, _: Any) -> None:
        """Outlines that are on their way would replace the stroke."""
        if self.runner.running:
            self.runner.cancel()
            self.follow.start()
        self._status.say("Press Outline and measure when you have finished painting.")

    def _on_count(self) -> None:
        if self._shown is not None and self.slot.layer is None:
            # The user has deleted the layer, or taken it for their own.
            self._measured.pop(self._shown[0], None)
            self._shown = None
            self.cancel()
            self.changed.emit()
        elsewhere = self._shown is not None and self._shown[0] is not self._study.count
        if elsewhere or (self.is_on and (self.table is None or self._shown is None)):
            self.runner.cancel()
            self.follow.start(0 if elsewhere else 300)

    def _follow(self) -> None:
        def clear() -> None:
            self.slot.remove()
            self._shown = None
            self.changed.emit()

        count = self._study.count
        if count is not None and self.is_on:
            self.measure(count)
        else:
            self._then.clear()
            self._take_paint(clear)

    def _fail(self, message: str) -> None:
        self._then.clear()
        self._status.complain(message)


def _merged(painted: Any, original: Any, channel_axis: int | None) -> Any:
    """Paint on any channel counts."""
    if channel_axis is None:
        return painted
    merged = original.copy()
    for channel in np.moveaxis(painted, channel_axis, 0):
        np.copyto(merged, channel, where=channel != original)
    return merged
