"""The maps of the current result. The count never waits for one."""

import math
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ..core.arrays import box_shape, box_start
from ..study import Result, ScoreMap, Study
from .layers import Slot, show_map
from .lazy_detail import Detail
from .sources import source_of
from .worker import Runner

SCORE_MAP, DISTANCE_MAP = "Asplund score map", "Asplund distance map"
# A larger map is made only for a user who asks for it, or is looking at the last.
_MOST_UNASKED = 1 << 21


class Maps:
    def __init__(self, viewer: Any, owner: Any, study: Study) -> None:
        self._study, self.runner = study, Runner(owner)
        self.scores, self.plain = Slot(viewer), Slot(viewer)
        self.details = {slot: Detail(owner) for slot in (self.scores, self.plain)}
        self._made: WeakKeyDictionary[Result, ScoreMap] = WeakKeyDictionary()
        self._current: Result | None = None
        self._drawn_at: Any = None

    def draw(self) -> None:
        count, before = self._study.count, self._current
        result = self._current = None if count is None else count.result
        if result is not before:
            self.runner.cancel()
            self.plain.remove()
            self._drawn_at = None
        if count is None or result is None:
            self.scores.remove()
        elif result in self._made:
            if not np.array_equal(self._drawn_at, source_of(count).matrix):
                self._drawn_at = source_of(count).matrix
                name = DISTANCE_MAP if result.search.settings.method == "paper" else SCORE_MAP
                # It starts hidden, since any map tints the stain that the user is judging.
                self._show(self.scores, name, result, self._made[result], visible=False)
        elif result is not before:
            self._make(result, before)

    def take(self, result: Result, made: ScoreMap, *, plain: bool) -> None:
        """A map that the user asked for, which is shown in place of the other."""
        if not plain:
            self._made[result] = made
        self.draw()
        if result is self._current:
            if plain:
                self._show(self.plain, f"Plain {DISTANCE_MAP}", result, made)
            elif self.scores.layer is None:
                self._drawn_at = None
                self.draw()
            for slot in (self.scores, self.plain):
                if slot.layer is not None:
                    slot.layer.visible = plain == (slot is self.plain)

    def _make(self, result: Result, before: Result | None) -> None:
        def keep(made: ScoreMap) -> None:
            self._made[result] = made
            self.draw()

        same_image = before is not None and source_of(before).layer is source_of(result).layer
        looking = same_image and self.scores.layer is not None and self.scores.layer.visible
        wanted = looking or math.prod(box_shape(result.search.region.box)) <= _MOST_UNASKED
        if not (wanted and same_image):
            self.scores.remove()
        if wanted:
            self.runner.start(partial(ScoreMap, result, threads=None if looking else 1), keep)

    def _show(self, slot: Slot, name: str, result: Result, made: ScoreMap, **style: Any) -> None:
        start, detail = box_start(result.search.region.box), partial(self.details[slot].level, slot)
        show_map(slot, name, made.levels, source_of(result), start, made.limits, detail, **style)
