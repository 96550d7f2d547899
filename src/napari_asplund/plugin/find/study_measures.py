"""The measurements of a study's other images, so that a gate is set on all its objects."""

from collections.abc import Hashable
from contextlib import suppress
from functools import partial
from typing import Any

import pandas as pd
from psygnal import Signal

from ...core.arrays import Refusal
from ...core.probes import Gate, column_for
from ...study import StudyImage, measure_images
from .session import Session


class OtherMeasures:
    """Each image is measured once, in the background, and again when its count changes."""

    changed = Signal()

    def __init__(self, session: Session, owner: Any) -> None:
        self._session, self._study, self.task = session, session.study, session.scheduler.task(owner)
        self._tables: dict[int, tuple[Hashable, pd.DataFrame | None]] = {}
        self._due: list[Hashable] = []

    @property
    def images(self) -> list[StudyImage]:
        contents = self._study.contents
        return [i for i in contents.in_order() if i.search and i.number != contents.current]

    def values(self, gate: Gate) -> list[Any]:
        """Of the images that are measured so far. The rest are begun."""
        found, due, channels = [], [], self._study.probe.imaging.channel_names
        for image in self.images:
            state, table = self._tables.get(image.number, (None, None))
            if state != self._state(image):
                due.append(image)
            elif table is not None:
                with suppress(Refusal):  # It lacks that channel, or has other units.
                    found.append(table[column_for(gate, table, channels)].dropna().to_numpy(float))
        self._measure(due)
        return found

    def _state(self, image: StudyImage) -> Hashable:
        contents = self._study.contents
        sizes = contents.draft.gating.ring, contents.choices.pixel_size
        return image.search, image.corrections, contents.cutoff_of(image), sizes

    def _measure(self, images: list[StudyImage]) -> None:
        def take(measured: tuple[StudyImage, pd.DataFrame | None]) -> None:
            self._tables[measured[0].number] = states[measured[0].number], measured[1]
            self.changed.emit()

        states = {image.number: self._state(image) for image in images}
        if images and not (self.task.is_active and [*states.values()] == self._due[-len(images) :]):
            self._due, opener = [*states.values()], self._session.links.opener()
            self.task.stream(partial(measure_images, self._study.contents, images, opener), take)
