"""Read napari's events of the layers and of the mouse."""

from collections.abc import Generator
from typing import Any

import numpy as np

#: A press and release that lie fewer pixels of the screen apart than this are a click.
_CLICK = 4


def layer_of(event: Any) -> Any:
    """The layer that an event of `viewer.layers` is about."""
    return event.value if event.type in ("inserted", "removed") else event.sources[0]


def is_edit(event: Any) -> bool:
    """Whether a layer's data have changed. napari also announces a change that is about to come."""
    return event.type == "paint" or (
        event.type == "data" and not str(getattr(event, "action", "")).endswith("ing")
    )


def until_release(event: Any) -> Generator[None, None, bool]:
    """For a mouse callback to `yield from`. Gives whether it was a click."""
    start, farthest = np.array(event.pos), 0
    yield
    while True:
        farthest = max(farthest, np.abs(event.pos - start).max())
        if event.type != "mouse_move":
            return bool(farthest < _CLICK)
        yield
