"""The score map of the current count. The count never waits for it."""

import math
from functools import partial
from typing import Any

import numpy as np

from ....study import Count, ScoreMap, Study
from ...common.inputs.chosen_image import ChosenImage
from ...common.rasters import show_map
from ...common.tasks.scheduler import Scheduler
from ...common.viewer.result_layer import ResultLayer
from ..inputs.links import Links
from .lazy_detail import LazyDetail

SCORE_MAP, DISTANCE_MAP = "Asplund score map", "Asplund distance map"
# A larger map is made only for a user who asks for it, or is looking at the last.
_MOST_UNASKED = 1 << 21


class ScoreMaps:
    """Keeps the score map's layer in step with the count."""

    def __init__(
        self, viewer: Any, scheduler: Scheduler, study: Study, image: ChosenImage, links: Links
    ) -> None:
        self._study, self._image, self._links, self.task = study, image, links, scheduler.task()
        self.scores, self._detail = ResultLayer(viewer), LazyDetail(scheduler)
        self._matches: str | None = None
        self._drawn: tuple[ScoreMap, Any] | None = None  # with the layer's matrix at the time
        self._just_searched: str | None = None
        study.count_changed.connect(self._refresh)
        image.changed.connect(self._refresh)

    def expect(self, matches: str) -> None:
        """These come of a search that the user has just run, and so get a map unasked."""
        self._just_searched = matches

    def take(self, count: Count, made: ScoreMap) -> None:
        """A map that the user asked for."""
        if count.search.matches == self._matches:
            self._show_scores(made)
            self.scores.layer.visible = True

    def _refresh(self) -> None:
        count, view = self._study.count, self._image.view
        matches = None if count is None or view is None else count.search.matches
        if matches != self._matches:
            self._matches, self._drawn = matches, None
            self.task.cancel()
            self.task.later(self._make)
        elif self._drawn and view and not np.array_equal(self._drawn[1], view.matrix):
            self.task.later(partial(self._show_scores, self._drawn[0]))

    def _make(self) -> None:
        count, layer = None if self._matches is None else self._study.count, self.scores.layer
        looking = layer is not None and layer.visible
        is_new, self._just_searched = self._just_searched == self._matches, None
        is_small = count is not None and math.prod(count.matches.region.shape) <= _MOST_UNASKED
        has_scores = count is not None and not count.matches.are_given
        wanted = has_scores and self._links.has_pixels and (looking or (is_new and is_small))
        # After a new search of the same image the layer stays, and keeps the user's changes to its look.
        if not (wanted and is_new):
            self.scores.remove()
        if wanted and count is not None:
            bound, threads = self._links.bound(), None if looking else 1
            show = partial(self._show_scores, visible=looking)
            self.task.start(lambda progress: ScoreMap(count, bound(), progress, threads=threads), show)

    def _show_scores(self, made: ScoreMap, visible: bool = False) -> None:
        count, view = self._study.require_count()[1], self._image.require_view()
        name, detail = (
            DISTANCE_MAP if made.is_distance else SCORE_MAP,
            partial(self._detail.level, self.scores),
        )
        where = view, count.geometry.factors, count.matches.region.start
        # It starts hidden, since any map tints the stain that the user is judging.
        show_map(self.scores, name, made.levels, *where, made.limits, detail, visible=visible)
        self._drawn = made, view.matrix
