"""What the two widgets of one viewer share."""

import weakref
from collections.abc import Callable
from typing import Any

from psygnal import Signal

from .drawn_shapes import DrawnPlanes
from .layers import ResultLayers
from .opengl import release_vertex_arrays
from .result import Result

_sessions: dict[int, "Session"] = {}


class Session:
    #: The result, or the selected row of its table, is another.
    changed = Signal()
    #: Asks the table to go this many matches on.
    stepped = Signal(int)

    def __init__(self, viewer: Any) -> None:
        # Weakly, or the viewer could never be collected.
        self.layers = ResultLayers(weakref.proxy(viewer))
        self.result: Result | None = None
        self.row: int | None = None
        self.drawn = DrawnPlanes()
        #: The search widget's form, while it exists.
        self.form: Callable[[], Any] = lambda: None

    def select(self, result: Result | None, row: int | None) -> None:
        self.result, self.row = result, row
        self.changed.emit()


def unwrapped(viewer: Any) -> Any:
    """napari hands plugins a proxy, whose layers are proxies too and so never `is` one another."""
    return getattr(viewer, "__wrapped__", viewer)


def session_of(viewer: Any) -> Session:
    if id(viewer) not in _sessions:
        _sessions[id(viewer)] = Session(viewer)
        viewer.layers.events.removed.connect(release_vertex_arrays)
        weakref.finalize(viewer, _sessions.pop, id(viewer), None)
    return _sessions[id(viewer)]
