"""What the user has said about an image. It names places, not matches, and so outlives any search."""

from dataclasses import dataclass, replace
from enum import StrEnum, auto
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import Shape
from ...images import Bitmap
from ...io import Place

#: How far from a mark, in objects' sizes, a match is taken for the same object.
REACH = 0.4


class Verdict(StrEnum):
    """What a mark says of its place."""

    ADDED = auto()  # an object that was not counted
    KEPT = auto()  # a match that is right
    VOUCHED = auto()  # a match that was left standing in an area that was learnt from
    REJECTED = auto()


@dataclass(frozen=True)
class PaintedOutline:
    """An object's pixels as the user painted them, on the pyramid level that has `level_shape`."""

    bitmap: Bitmap
    level_shape: Shape


@dataclass(frozen=True)
class Mark:
    """One judgement of one place."""

    place: Place
    verdict: Verdict
    kind: int | None = None  # None for whichever fits best
    reach: float = REACH  # less beside a neighbour, which it must not be taken for
    outline: PaintedOutline | None = None
    is_answer: bool = False  # the user was asked about it, and did not pick it for being wrong


@dataclass(frozen=True)
class Area:
    """A box of places in which the user corrects every error. Once `learnt`, only its marks count in it."""

    start: Place
    stop: Place
    learnt: bool = False

    def holds(self, places: NDArray[Any], rim: Any = 0) -> NDArray[np.bool_]:
        return ((places >= np.add(self.start, rim)) & (places < np.subtract(self.stop, rim))).all(axis=1)


@dataclass(frozen=True)
class Corrections:
    """All the marks and areas on one image, with what they were made for."""

    marks: tuple[Mark, ...] = ()
    areas: tuple[Area, ...] = ()
    examples: tuple[str, ...] = ()  # the keys of those that were being counted
    extent: Shape = ()  # of the image at the time
    picture: str = ""  # if they were set aside since the file showed something else: its fingerprint before

    def __bool__(self) -> bool:
        return bool(self.marks or self.areas)

    @property
    def by_hand(self) -> int:
        """How many marks the user made one by one."""
        return sum(mark.verdict is not Verdict.VOUCHED for mark in self.marks)

    def without_areas(self) -> Self:
        marks = tuple(mark for mark in self.marks if mark.verdict is not Verdict.VOUCHED)
        return replace(self, marks=marks, areas=())

    def on_top_of(self, older: "Corrections") -> Self:
        marks = {mark.place: mark for mark in (*older.marks, *self.marks)}
        return replace(
            self, marks=tuple(marks.values()), areas=tuple(dict.fromkeys(older.areas + self.areas))
        )
