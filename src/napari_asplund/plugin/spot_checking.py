"""The study's spot check in the window: the area in hand, the one read ahead, and the figures so far."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from psygnal import Signal

from ..core.arrays import Refusal
from ..study import (
    AreaToCheck,
    CheckedArea,
    Contents,
    FrameCache,
    Opener,
    Progress,
    SpotPlan,
    SpotResults,
    StudySurvey,
    new_plan,
)
from .inputs.area_picture import AreaPicture
from .session import Session
from .tasks.status import Status

_SETTLING_MILLISECONDS = 300


class SpotChecking:
    """All that it shows is derived from the study, on a worker, whenever that changes."""

    changed = Signal()

    def __init__(self, session: Session) -> None:
        self._session, self._study, self.status = session, session.study, Status()
        self.work, self._waiting = session.scheduler.task(status=self.status), session.scheduler.task()
        self.results: SpotResults | None = None
        #: Whether `results` are of the study as it is now.
        self.is_fresh = False
        #: The area in hand and the next, while the check is open.
        self.pictures: list[AreaPicture] = []
        self.is_open = self.is_finished = False
        self._frames: FrameCache = {}
        self._taken_back: CheckedArea | None = None
        self._seen: Any = None
        session.study.changed.connect(self._on_study)

    @property
    def picture(self) -> AreaPicture | None:
        return next(iter(self.pictures), None)

    def open(self) -> None:
        """Take the check up where it was left, or begin one."""
        self._session.require_probe()
        self.is_open, self.is_finished, self.pictures = True, False, []
        if self._study.contents.spot_plan is None:
            self.status.say("Cutting the images into areas…")
            self.work.start(partial(new_plan, self._study.contents), self._study.set_spot_plan)
        else:
            self._survey()

    def close(self) -> None:
        self.is_open, self.pictures = False, []

    def start_anew(self) -> None:
        self._study.set_spot_plan(None)
        self.open()

    def record(self, *, judged: bool = True) -> None:
        """Take the area in hand as the user has corrected it, and go on to the next."""
        if (picture := self.picture) is not None and (plan := self._study.contents.spot_plan) is not None:
            if judged and picture.error:
                raise Refusal(picture.error)
            area = picture.area.checked(picture.objects if judged else None, picture.kinds if judged else ())
            self.pictures.pop(0)
            self._change(replace(plan, areas=(*plan.areas, area)))

    def go_back(self) -> None:
        """To the last area, as it was recorded."""
        if (plan := self._study.contents.spot_plan) is not None and plan.areas:
            self._taken_back, self.pictures = plan.areas[-1], []
            self._change(replace(plan, areas=plan.areas[:-1]))

    def _change(self, plan: SpotPlan) -> None:
        self._study.set_spot_plan(plan)
        self.changed.emit()

    def _on_study(self) -> None:
        contents = self._study.contents
        # Turning to another image changes nothing here.
        if (
            seen := (contents.images, contents.draft, contents.spot_plans, contents.choices.grouping)
        ) == self._seen:
            return
        self._seen, self.is_fresh = seen, False
        self.work.cancel()
        if contents.spot_plan is None:
            self.results, self._frames = None, {}
            self._waiting.cancel()
            self.changed.emit()
        else:
            self._waiting.later(self._survey, 0 if self.is_open else _SETTLING_MILLISECONDS)

    def _survey(self) -> None:
        def work(progress: Progress) -> Iterator[Any]:
            survey = StudySurvey(contents, self._frames, progress)
            yield SpotResults(survey)
            if opener is None:
                return
            pictures: list[AreaPicture] = []
            for area in survey.upcoming():
                progress(0)
                pictures.append(_picture(area, known, contents, opener))
                yield list(pictures)
            if not pictures:
                yield []

        def take(made: SpotResults | list[AreaPicture]) -> None:
            if isinstance(made, SpotResults):
                self.results, self.is_fresh = made, True
            elif self.is_open:
                self.pictures, self.is_finished = made, not made
                self._restore()
                self.status.say("")
            self.changed.emit()

        contents, known = self._study.contents, list(self.pictures)
        opener = self._session.links.opener() if self.is_open else None
        if contents.spot_plan is not None:
            self.work.stream(work, take)

    def _restore(self) -> None:
        area, picture = self._taken_back, self.picture
        if area and picture and (area.image, area.box) == (picture.area.image.number, picture.area.box):
            self._taken_back = None
            if area.objects is not None:
                picture.objects = np.reshape(area.objects, (-1, len(area.box))).astype(int)
                picture.kinds = np.array(area.kinds, int)


def _picture(area: AreaToCheck, known: list[AreaPicture], contents: Contents, opener: Opener) -> AreaPicture:
    """One that was read before stays, with what the user has done to it."""
    same = (p for p in known if (p.area.image.number, p.area.box) == (area.image.number, area.box))
    return next(same, None) or AreaPicture(area, contents.probe_of(area.image), opener)
