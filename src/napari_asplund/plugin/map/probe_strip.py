"""The probes as small pictures, since the map hides what lies under their shapes."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...core.arrays import Patch
from ...io import as_rgb, middle_plane, numbered_colour
from ..common.inputs.layer_image import LayerImage
from ..common.widgets.thumbnails import Thumbnails
from .mapper import Mapper

_SIDE = 36


class ProbeStrip(Thumbnails):
    """Each in a frame of its label's colour, with a cross that removes it."""

    def __init__(self, remove: Callable[[int], None]) -> None:
        super().__init__(_SIDE, remove)
        self._shown: Sequence[Patch] | None = None
        self.setSelectionMode(self.SelectionMode.NoSelection)
        self.setFixedHeight(self.sizeHint().height())

    def show_probes(self, mapper: Mapper | None, view: LayerImage | None) -> None:
        probes = () if mapper is None else mapper.cuts
        if probes is self._shown:
            return
        self._shown = probes
        self.clear()
        for number, probe in enumerate(probes):
            assert mapper is not None
            self.add(
                self.framed(_picture(probe, mapper.channels, view), numbered_colour(number)),
                f"Shape {number + 1}",
            )
        self.setVisible(bool(probes))


def _picture(probe: Patch, channels: Sequence[int], view: LayerImage | None) -> Any:
    """In the layers' own colours, where each channel has a layer."""
    plane, mask = middle_plane(probe.pixels), middle_plane(probe.mask[None])[0, ..., None]
    step = max(mask.shape) // (2 * _SIDE) + 1
    plane, mask = plane[:, ::step, ::step], mask[::step, ::step]
    if view is None or len(view.layers) != len(plane):
        return as_rgb(plane[list(channels)]) * mask
    shown = [channel for channel in channels if view.layers[channel].visible] or channels
    light = sum(_as_shown(plane[channel], view.layers[channel]) for channel in shown)
    return np.rint(255 * np.clip(light, 0, 1)).astype(np.uint8) * mask


def _as_shown(values: Any, layer: Any) -> Any:
    shares = np.interp(np.nan_to_num(values.ravel()), layer.contrast_limits, (0, 1)) ** layer.gamma
    return layer.colormap.map(shares)[:, :3].reshape(*values.shape, 3)
