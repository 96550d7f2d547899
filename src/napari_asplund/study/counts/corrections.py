"""What the user has said about an image. It names places, not matches, and so outlives any search."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np
from numpy.typing import NDArray

Place = tuple[int, ...]

#: How far from a mark, in objects' sizes, a match is taken for the same object.
REACH = 0.4


class Verdict(Enum):
    ADDED = auto()  # an object that was not counted
    KEPT = auto()  # a match that is right
    VOUCHED = auto()  # a match that was left standing in an area that was learnt from
    REJECTED = auto()


@dataclass(frozen=True)
class Mark:
    place: Place
    verdict: Verdict
    label: str | None = None  # None for whichever kind fits best
    reach: float = REACH  # less beside a neighbour, which it must not be taken for


@dataclass(frozen=True)
class Area:
    """A box of places in which the user corrects every error. Once `checked`, only its marks count in it."""

    start: Place
    stop: Place
    checked: bool = False

    def holds(self, places: NDArray[Any], rim: Any = 0) -> NDArray[np.bool_]:
        return ((places >= np.add(self.start, rim)) & (places < np.subtract(self.stop, rim))).all(axis=1)


@dataclass(frozen=True)
class Corrections:
    marks: tuple[Mark, ...] = ()
    areas: tuple[Area, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.marks or self.areas)

    def places(self, ndim: int) -> NDArray[np.int64]:
        return np.array([mark.place for mark in self.marks], np.int64).reshape(-1, ndim)

    def are(self, verdict: Verdict) -> NDArray[np.bool_]:
        return np.array([mark.verdict is verdict for mark in self.marks], bool)


class History:
    """Corrections that can be undone and redone. Each step has a few words that say what it did."""

    def __init__(self) -> None:
        self.now = Corrections()
        self.done: list[tuple[Any, str]] = []
        self.undone: list[tuple[Any, str]] = []

    def do(self, corrections: Corrections, what: str) -> None:
        if corrections != self.now:
            self.done.append((self.now, what))
            self.now, self.undone = corrections, []

    def note(self, restore: Callable[[], Any], what: str) -> None:
        """A step that is no correction. `restore` takes it back, and gives what takes that back.

        Several in a row are one step, as a drag of the slider is.
        """
        if self.undone or not self.done or not callable(self.done[-1][0]):
            self.done.append((restore, what))
        self.undone = []

    def keep_only_corrections(self) -> None:
        for steps in (self.done, self.undone):
            steps[:] = [step for step in steps if not callable(step[0])]

    def undo(self) -> str | None:
        return self._move(self.done, self.undone)

    def redo(self) -> str | None:
        return self._move(self.undone, self.done)

    def _move(self, out_of: list[Any], into: list[Any]) -> str | None:
        if not out_of:
            return None
        then, what = out_of.pop()
        if callable(then):
            into.append((then(), what))
        else:
            into.append((self.now, what))
            self.now = then
        return what
