"""Undo and redo. Each image has its own steps, which hold corrections and thresholds, and never pixels."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from ...core.arrays import Refusal
from ..contents import Contents, edited
from ..counts import Corrections
from ..examples import Cutoff

#: An image's own cutoff by its number, and under None that of the study.
Cutoffs = Mapping[int | None, Cutoff | None]


@dataclass(frozen=True)
class Edit:
    """One step: of an image's corrections, or of some thresholds. Each pair is before and after."""

    what: str
    corrections: tuple[Corrections, Corrections] | None = None
    cutoffs: tuple[Cutoffs, Cutoffs] = field(default=({}, {}))

    def reversed(self) -> "Edit":
        corrections = self.corrections and (self.corrections[1], self.corrections[0])
        return Edit(self.what, corrections, (self.cutoffs[1], self.cutoffs[0]))

    def applied(self, contents: Contents, number: int) -> Contents:
        if self.corrections is not None:
            return contents.with_images(edited(contents.images[number], corrections=self.corrections[1]))
        # A threshold that has since been set from another image, or made final, is no longer this step's.
        (before, after), now = self.cutoffs, cutoffs_of(contents)
        free = [
            key for key in after if key in (None, number) or (key in now and not contents.images[key].checked)
        ]
        mine = {key: after[key] for key in free if now[key] == before[key]}
        if not mine:
            raise Refusal("That threshold has since been set on another image, and stays as it is.")
        return with_cutoffs(contents, mine)


def cutoffs_of(contents: Contents) -> dict[int | None, Cutoff | None]:
    own: dict[int | None, Cutoff | None] = {number: image.cutoff for number, image in contents.images.items()}
    return own | {None: Cutoff(contents.draft.settings.threshold)}


def with_cutoffs(contents: Contents, cutoffs: Cutoffs) -> Contents:
    if (shared := cutoffs.get(None)) is not None:
        settings = replace(contents.draft.settings, threshold=shared.threshold)
        contents = replace(contents, draft=replace(contents.draft, settings=settings))
    return contents.with_images(*(replace(contents.images[n], cutoff=own) for n, own in cutoffs.items() if n))


class History:
    """The steps that each image can take back, and those that it has taken back."""

    def __init__(self) -> None:
        self.done: dict[int, list[Edit]] = defaultdict(list)
        self.undone: dict[int, list[Edit]] = defaultdict(list)

    def record(self, number: int, edit: Edit) -> None:
        done, (before, after) = self.done[number], edit.cutoffs
        if after and done and not self.undone[number]:
            # A drag of the slider is many changes, and one step.
            first, last = done[-1].cutoffs
            if last and all(last.get(key, value) == value for key, value in before.items()):
                edit = replace(done.pop(), cutoffs=({**before, **first}, {**last, **after}))
        done.append(edit)
        self.undone[number].clear()

    def move(self, contents: Contents, number: int, *, back: bool) -> tuple[Contents, str | None]:
        """The contents after an undo or a redo, and what that step was, if there is one."""
        out_of, into = (self.done, self.undone) if back else (self.undone, self.done)
        if not out_of[number]:
            return contents, None
        edit = out_of[number].pop()
        contents = (edit.reversed() if back else edit).applied(contents, number)
        into[number].append(edit)
        return contents, edit.what

    def drop_thresholds(self, number: int | None = None) -> None:
        """Of one image or of all, once the scores that they cut are gone."""
        for steps in (self.done, self.undone):
            for key in list(steps) if number is None else [number]:
                steps[key] = [edit for edit in steps[key] if edit.corrections is not None]

    def clear(self, number: int) -> None:
        self.done.pop(number, None)
        self.undone.pop(number, None)
