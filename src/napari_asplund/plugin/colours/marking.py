"""Make marks of the user's clicks and shapes. No pixel is read until a worker asks."""

import weakref
from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...core.arrays import Refusal
from ..common.inputs.drawn_shapes import figure_on
from ..common.inputs.layer_image import LayerImage
from ..common.inputs.shape_tracker import DrawnShape
from ..common.viewer import transforms
from .draft import ColourMark, Footing
from .reading import CellSource, ImageReading

# In pixels of the screen: the radius of a click's dot, and the size under which a drawn shape is a click.
_DOT, _SPECK = 5, 4


@dataclass(frozen=True)
class Marker:
    """For one image, as it is now shown and read."""

    viewer: Any
    view: LayerImage
    reading: ImageReading
    plane: tuple[int, ...]
    cells: CellSource | None
    ticked: tuple[int, ...] | None

    def click(self, place: Any, key: int, home: Hashable | None = None) -> ColourMark:
        corners, plane = np.tile(np.array(place, float), (4, 1)), list(self.plane)
        corners[:, plane] += _DOT * self._screen_pixel[plane] * [(-1, -1), (-1, 1), (1, 1), (1, -1)]
        read = partial(self.reading.sample_at, self.view.geometry.positions(place), self.cells, self.ticked)
        return ColourMark(key, read, Footing(weakref.ref(self.view.layer), corners, "ellipse", True, home))

    def shape(
        self, shape: DrawnShape, key: int, home: Hashable | None, moved: ColourMark | None
    ) -> ColourMark:
        view = self.view
        corners = view.to_places(shape.world, self.viewer.dims.point)
        is_speck = (np.ptp(corners, axis=0) < np.maximum(_SPECK * self._screen_pixel, 2)).all()
        was_click = moved is not None and moved.footing and moved.footing.is_click
        try:
            if is_speck or was_click:
                if not view.geometry.holds(place := np.rint(corners.mean(axis=0)).astype(int)):
                    raise Refusal(f"lies off the image '{view.name}'")
                return self.click(place, key, home)
            read = partial(
                self.reading.sample_within, figure_on(view, corners, shape.shape_type), self.ticked
            )
        except Refusal as fault:
            raise Refusal(f"The shape {fault}.") from None
        return ColourMark(key, read, Footing(weakref.ref(view.layer), corners, shape.shape_type, False, home))

    @property
    def _screen_pixel(self) -> Any:
        return transforms.screen_pixel(self.viewer, self.view.matrix)[self.view.axes]
