"""The probes as small pictures, since the map hides what lies under their shapes."""

from collections.abc import Callable, Sequence
from typing import Any

from ...core.arrays import Patch
from ...io import as_rgb, middle_plane, numbered_colour
from ..common.widgets.thumbnails import Thumbnails

_SIDE = 36


class ProbeStrip(Thumbnails):
    """Each in a frame of its label's colour, with a cross that removes it."""

    def __init__(self, remove: Callable[[int], None]) -> None:
        super().__init__(_SIDE, remove)
        self._shown: Sequence[Patch] | None = None
        self.setSelectionMode(self.SelectionMode.NoSelection)
        self.setFixedHeight(self.sizeHint().height())

    def show_probes(self, probes: Sequence[Patch]) -> None:
        if probes is self._shown:
            return
        self._shown = probes
        self.clear()
        for number, probe in enumerate(probes):
            self.add(self.framed(_picture(probe), numbered_colour(number)), f"Shape {number + 1}")
        self.setVisible(bool(probes))


def _picture(probe: Patch) -> Any:
    return as_rgb(middle_plane(probe.pixels)) * middle_plane(probe.mask[None])[0, ..., None]
