"""What lives as long as a viewer does, while its panels come and go."""

import weakref
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Generic, Protocol, TypeVar

from .opengl import prepare_for_removal
from .versions import when_closed


class Companion(Protocol):
    """It holds its viewer weakly, and may be closed more than once."""

    scheduler: Any

    def close(self) -> None: ...


Made = TypeVar("Made", bound=Companion)


class Companions(Generic[Made]):
    """Call it with a viewer to get that viewer's own, which is made the first time."""

    def __init__(self, make: Callable[[Any], Made]) -> None:
        self._make, self._made = make, dict[int, Made]()

    def __call__(self, viewer: Any) -> Made:
        if id(viewer) not in self._made:
            made = self._made[id(viewer)] = self._make(viewer)
            when_closed(viewer, made.close)
            viewer.layers.events.removing.connect(prepare_for_removal)
            weakref.finalize(viewer, self._end, id(viewer))
        return self._made[id(viewer)]

    def _end(self, key: int) -> None:
        made = self._made.pop(key)
        made.close()
        with suppress(RuntimeError):  # At exit, Qt may have gone first.
            made.scheduler.deleteLater()
