"""A probe that has learnt, with the steps that taught it, so that a changed lesson can be taken again."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Protocol

from ...core.learning import carried_over
from ...core.probes import Probe


class Teacher(Protocol):
    def teach(self, probe: Probe, progress: Callable[[float], None]) -> Probe: ...


@dataclass(eq=False)
class Taught:
    """A probe that was loaded, or has had one lesson on top of those `before`."""

    probe: Probe
    lesson: Teacher | None = None
    before: "Taught | None" = field(default=None, repr=False)

    def onto(self, probe: Probe) -> Probe:
        """Other examples or settings, with the same marks. That is slow only the first time."""
        self.probe = carried_over(self.probe, probe)
        return self.probe

    @property
    def steps(self) -> "list[Taught]":
        return [*([] if self.before is None else self.before.steps), self]


def taught_by(
    lessons: Sequence[Teacher], probe: Probe, earlier: Taught | None, progress: Callable[[float], None]
) -> Taught:
    """`probe` after exactly these lessons, and a loaded probe's. Marks that were undone are unlearnt."""
    taught, todo = None, list(lessons)
    for step in [] if earlier is None else earlier.steps:
        if step.lesson is not None and step.lesson not in todo:
            break
        taught, todo = step, [lesson for lesson in todo if lesson is not step.lesson]
    for done, lesson in enumerate(todo):
        report = partial(_report_part, progress, done, len(todo))
        taught = Taught(lesson.teach(probe if taught is None else taught.onto(probe), report), lesson, taught)
    assert taught is not None
    return taught


def _report_part(progress: Callable[[float], None], done: int, parts: int, share: float) -> None:
    progress((done + share) / parts)
