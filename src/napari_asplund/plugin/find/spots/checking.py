"""The study's spot check in the window: the area in hand, the one read ahead, and the figures so far."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from psygnal import Signal

from ....core.arrays import Progress, Refusal
from ....study import AreaToCheck, Contents, FrameCache, Opener, SpotResults, StudySurvey, new_plan
from ...common.tasks.status import Status
from ..inputs.area_picture import AreaPicture
from ..session import Session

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
        self._survey_now: StudySurvey | None = None
        # How many areas the user has gone back, and the picture of that one once it is read.
        self._steps_back, self._revisiting = 0, session.scheduler.task(status=self.status)
        self._revisited: AreaPicture | None = None
        self._seen: Any = None
        session.study.changed.connect(self._on_study)

    @property
    def picture(self) -> AreaPicture | None:
        return self._revisited if self._steps_back else next(iter(self.pictures), None)

    def open(self) -> None:
        """Take the check up where it was left, or begin one."""
        self._session.require_probe()
        self.is_open, self.is_finished, self.pictures = True, False, []
        # With no area checked yet, their size can still suit the counts as they are now.
        if (plan := self._study.contents.spot_plan) is None or not plan.areas:
            self._study.set_spot_plan(None)
            self.status.say("Cutting the images into areas…")
            self.work.start(partial(new_plan, self._study.contents), self._study.set_spot_plan)
        else:
            self._survey()

    def close(self) -> None:
        self.is_open, self.pictures = False, []
        self._go_back(0)

    def start_anew(self) -> None:
        self.close()
        self._study.set_spot_plan(None)
        self.open()

    def record(self, *, judged: bool = True) -> None:
        """Take the area in hand as the user has corrected it, and go on to the next."""
        if (picture := self.picture) is not None and (plan := self._study.contents.spot_plan) is not None:
            if judged and picture.error:
                raise Refusal(picture.error)
            area = picture.area.checked(picture.objects if judged else None, picture.kinds if judged else ())
            places = [(other.image, other.box) for other in plan.areas]
            at = [*places, (area.image, area.box)].index((area.image, area.box))
            self.pictures = [other for other in self.pictures if other is not picture]
            self._study.set_spot_plan(replace(plan, areas=(*plan.areas[:at], area, *plan.areas[at + 1 :])))
            self._go_back(max(self._steps_back - 1, 0))

    def go_back(self) -> None:
        """To the area before, as it was recorded. It stays so until it is recorded again."""
        self._session.scheduler.after([self._waiting, self.work], lambda: self._go_back(self._steps_back + 1))

    def _go_back(self, steps: int) -> None:
        def take(picture: AreaPicture) -> None:
            self._revisited = picture
            self.changed.emit()

        survey = self._survey_now
        areas = list(survey.areas.values()) if survey is not None and self.is_open else []
        self._revisiting.cancel()
        self._steps_back, self._revisited = min(steps, len(areas)), None
        if self._steps_back and survey is not None:
            area, opener, contents = (
                areas[-self._steps_back],
                self._session.links.opener(),
                self._study.contents,
            )
            self._revisiting.start(
                lambda _: _picture(survey.to_check(area.image, area.box), [], contents, opener), take
            )
        self.changed.emit()

    def _on_study(self) -> None:
        contents = self._study.contents
        # Turning to another image changes nothing here.
        choices = contents.choices.grouping, contents.choices.aim, contents.choices.pixel_size
        if (seen := (contents.images, contents.draft, contents.spot_plans, choices)) == self._seen:
            return
        self._seen, self.is_fresh = seen, False
        self.work.cancel()
        if contents.spot_plan is None:
            self.results, self._survey_now, self._frames = None, None, {}
            self._waiting.cancel()
            self.changed.emit()
        else:
            self._waiting.later(self._survey, 0 if self.is_open else _SETTLING_MILLISECONDS)

    def _survey(self) -> None:
        def work(progress: Progress) -> Iterator[Any]:
            survey = StudySurvey(contents, self._frames, progress)
            yield survey, SpotResults(survey)
            if opener is None:
                return
            pictures: list[AreaPicture] = []
            for area in survey.upcoming():
                progress(0)
                pictures.append(_picture(area, known, contents, opener))
                yield list(pictures)
            if not pictures:
                yield []

        def take(made: tuple[StudySurvey, SpotResults] | list[AreaPicture]) -> None:
            if isinstance(made, tuple):
                (self._survey_now, self.results), self.is_fresh = made, True
            elif self.is_open:
                self.pictures, self.is_finished = made, not made
                self.status.say("")
            self.changed.emit()

        contents, known = self._study.contents, list(self.pictures)
        opener = self._session.links.opener() if self.is_open else None
        if contents.spot_plan is not None:
            self.work.stream(work, take)


def _picture(area: AreaToCheck, known: list[AreaPicture], contents: Contents, opener: Opener) -> AreaPicture:
    """One that was read before stays, with what the user has done to it."""
    same = (p for p in known if (p.area.image.number, p.area.box) == (area.image.number, area.box))
    if (picture := next(same, None)) is None:
        picture = AreaPicture(area, contents.probe_of(area.image), opener)
        for earlier in contents.spot_plan.areas if contents.spot_plan else ():
            if (earlier.image, earlier.box, earlier.picture) == (
                area.image.number,
                area.box,
                area.count.search.fingerprint,
            ):
                picture.take_over(earlier)
    return picture
