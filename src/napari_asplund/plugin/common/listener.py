"""The one listener to a viewer's layers, sliders and mouse. It tells each widget's `Follower`."""

import weakref
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, Self

import numpy as np

from .tasks.scheduler import Scheduler
from .tasks.status import Status
from .viewer import transforms
from .viewer.opengl import prepare_for_removal
from .viewer.style import RESULT_KEY
from .viewer.versions import camera, unwrapped, when_closed

#: A press and release that lie fewer pixels of the screen apart than this are a click.
_CLICK = 4


class Change(Enum):
    """What has happened to one of the user's layers."""

    EDITED = auto()  # its data
    EDITING = auto()  # its data are about to change, or are being dragged, or another plane is shown
    MOVED = auto()  # in the world
    RENAMED = auto()  # the layer or its axes, or the features that name its shapes


@dataclass(frozen=True)
class Release:
    """The left button was let go over a view in 2-D."""

    world: Any
    is_click: bool
    #: That of the selected layer. In any other than "pan_zoom", the mouse draws or selects.
    mode: str


class Follower:
    """What a widget keeps for as long as its viewer lives, while its panels come and go.

    It holds the viewer weakly. Its methods that start with ``on_`` do nothing until they are overridden.
    """

    scheduler: Scheduler
    status: Status

    def __init__(self, viewer: Any) -> None:
        self.viewer = viewer
        #: The open ones. With none, new layers and clicks are none of the widget's business.
        self.panels: weakref.WeakSet[Any] = weakref.WeakSet()
        self.seen: weakref.WeakSet[Any] = weakref.WeakSet()
        self.is_closed = False

    @classmethod
    def of(cls, viewer: Any) -> Self:
        """This viewer's own, which is made the first time."""
        if id(viewer := unwrapped(viewer)) not in _listeners:
            _listeners[id(viewer)] = _Listener(viewer)
        followers = _listeners[id(viewer)].followers
        if cls not in followers:
            followers[cls] = cls(weakref.proxy(viewer))
        return followers[cls]

    def attend(self, panel: Any) -> None:
        """A panel has opened. Catch up with the layers."""
        self.panels.add(panel)
        for layer in [layer for layer in self.viewer.layers if layer not in self.seen]:
            self.meet(layer)

    def attend_while_docked(self, widget: Any, panel: Any) -> None:
        """Closing a dock takes the magicgui `widget` out of it, and does not destroy it."""

        def on_parent() -> None:
            if native.parent() is None:
                self.panels.discard(panel)
            else:
                self.attend(panel)

        native = widget.native
        widget.native_parent_changed.connect(on_parent)
        self.attend(panel)

    def meet(self, layer: Any) -> None:
        self.seen.add(layer)
        if RESULT_KEY not in layer.metadata:
            self.on_new(layer)

    def close(self) -> None:
        """Stop all work."""
        if not self.is_closed:
            self.is_closed = True
            self.panels.clear()
            self.scheduler.close()
            self.on_closed()

    def on_new(self, layer: Any) -> None: ...

    def on_removed(self, layer: Any) -> None: ...

    def on_changed(self, layer: Any, change: Change) -> None: ...

    def on_listed(self) -> None:
        """The list of layers has other names, or another order."""

    def on_sliders(self) -> None: ...

    def on_panning(self) -> None: ...

    def on_button(self, *, is_down: bool) -> None: ...

    def on_release(self, release: Release) -> None: ...

    def on_hover(self, world: Any) -> None: ...

    def on_closed(self) -> None: ...


class _Listener:
    """One viewer's. What goes wrong in a follower is told in its own status line."""

    def __init__(self, viewer: Any) -> None:
        self.followers: dict[type, Any] = {}
        self._batches, self._is_listed = 0, True
        viewer.layers.events.connect(self._on_layers)
        viewer.layers.events.removing.connect(prepare_for_removal)
        viewer.mouse_drag_callbacks.append(self._on_drag)
        viewer.mouse_move_callbacks.append(self._on_move)
        for event in (viewer.dims.events.point, viewer.dims.events.order):
            event.connect(self._on_sliders)
        for event in (camera(viewer).events.center, camera(viewer).events.zoom):
            event.connect(self._on_camera)
        when_closed(viewer, self._close)
        weakref.finalize(viewer, self._end, id(viewer))

    def _tell(self, act: Callable[[Follower], None], *, if_open: bool = False) -> None:
        for follower in list(self.followers.values()):
            if not follower.is_closed and (follower.panels or not if_open):
                with follower.status.reporting():
                    act(follower)

    def _on_layers(self, event: Any) -> None:
        if event.type in ("begin_batch", "end_batch"):
            # Every panel lists the layers anew, which takes seconds if it is done for each of 40 channels.
            self._batches += 1 if event.type == "begin_batch" else -1
            self._tell_listed()
            return
        layer = event.value if event.type in ("inserted", "removed") else event.sources[0]
        if RESULT_KEY in getattr(layer, "metadata", ()):
            return
        if event.type == "inserted":
            self._tell(lambda follower: follower.meet(layer), if_open=True)
        elif event.type == "removed":
            self._tell(lambda follower: follower.seen.discard(layer))
            self._tell(lambda follower: follower.on_removed(layer))
        elif change := _change_in(event):
            self._tell(lambda follower: follower.on_changed(layer, change))
        if event.type in ("inserted", "removed", "moved", "name"):
            self._is_listed = False
            self._tell_listed()

    def _tell_listed(self) -> None:
        if not self._is_listed and self._batches <= 0:
            self._is_listed = True
            self._tell(lambda follower: follower.on_listed())

    def _on_sliders(self, _: Any) -> None:
        self._tell(lambda follower: follower.on_sliders())

    def _on_camera(self, _: Any) -> None:
        self._tell(lambda follower: follower.on_panning())

    def _on_drag(self, viewer: Any, event: Any) -> Iterator[None]:
        button, start, farthest = getattr(event, "button", 1), np.array(event.pos), 0
        self._tell(lambda follower: follower.on_button(is_down=True))
        try:
            while True:
                yield
                farthest = max(farthest, np.abs(event.pos - start).max())
                if event.type != "mouse_move":
                    break
        finally:
            self._tell(lambda follower: follower.on_button(is_down=False))
        if button == 1 and viewer.dims.ndisplay == 2:
            mode = getattr(viewer.layers.selection.active, "mode", "pan_zoom")
            release = Release(event.position, bool(farthest < _CLICK), mode)
            self._tell(lambda follower: follower.on_release(release), if_open=True)

    def _on_move(self, viewer: Any, event: Any) -> None:
        if viewer.dims.ndisplay == 2:
            self._tell(lambda follower: follower.on_hover(event.position), if_open=True)

    def _close(self) -> None:
        for follower in self.followers.values():
            follower.close()

    def _end(self, key: int) -> None:
        del _listeners[key]
        self._close()
        for follower in self.followers.values():
            with suppress(RuntimeError):  # At exit, Qt may have gone first.
                follower.scheduler.deleteLater()


_listeners: dict[int, _Listener] = {}


def _change_in(event: Any) -> Change | None:
    if event.type == "set_data" or (
        event.type == "data" and str(getattr(event, "action", "")).endswith("ing")
    ):
        return Change.EDITING
    if event.type in ("data", "paint"):
        return Change.EDITED
    if event.type in ("name", "axis_labels", "features"):
        return Change.RENAMED
    return Change.MOVED if event.type in transforms.FRAME else None
