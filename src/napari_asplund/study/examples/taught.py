"""What a study has learnt, and from which marks."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...core.learning import carried_over
from ...core.probes import Estimate, Lesson, Probe, patches_of, taught, teaching_of, with_examples

#: The number of the study's image that a lesson came from, and the key of its corrections at the time.
LessonSource = tuple[int, str]


@dataclass(frozen=True)
class Taught:
    """A probe that has learnt. It holds pieces of the marked images, and so is loaded only when needed."""

    key: str
    load: Callable[[], Probe] = field(compare=False)
    estimate: Estimate
    examples: tuple[str, ...]  # the keys of those that it was taught with
    names: tuple[str, ...]  # of the study's kinds at the time
    sources: tuple[LessonSource | None, ...]  # for each lesson; None if it came with a probe file

    def lessons(self, names: Sequence[str]) -> list[Lesson]:
        """With the kinds' present names."""
        teaching, renamed = teaching_of(self.load()), self._renaming(names)
        assert teaching is not None
        return [
            replace(lesson, kinds=np.array([renamed.get(kind, kind) for kind in lesson.kinds], str))
            for lesson in teaching.lessons
        ]

    def onto(self, probe: Probe, names: Sequence[str]) -> Probe:
        """`probe` with the same marks. That is slow if its examples or settings need another fit."""
        source, renamed = self.load(), self._renaming(names)
        teaching = teaching_of(source)
        assert teaching is not None
        labels = [renamed.get(label, label) for label in source.labels]
        # There is a model for each kind, so kinds that were merged must be fitted again.
        if len(set(labels)) == len(set(source.labels)):
            source = with_examples(source, patches_of(source), labels)
        return carried_over(taught(source, replace(teaching, lessons=tuple(self.lessons(names)))), probe)

    def _renaming(self, names: Sequence[str]) -> Mapping[str, str]:
        return {old: names[self.names.index(old)] for old in self.names}
