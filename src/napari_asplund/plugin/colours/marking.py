"""Make marks of the user's clicks and shapes. No pixel is read until a worker asks."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...core.arrays import Refusal
from ..common.inputs.drawn_shapes import DrawnShape
from ..common.inputs.layer_image import LayerImage
from ..common.viewer import transforms
from .draft import ColourMark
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
        dot = DrawnShape("ellipse", transforms.applied(self.view.matrix, self.view.on_layer_axes(corners)))
        dot.lay_on([self.view], self.viewer.dims.point)
        return ColourMark(key, read, dot, home, is_click=True)

    def shape(
        self, shape: DrawnShape, key: int, home: Hashable | None, moved: ColourMark | None
    ) -> ColourMark:
        # A copy, so that the marks which are kept for Undo do not keep a deleted layer.
        view, shape = self.view, DrawnShape(shape.shape_type, shape.world)
        shape.lay_on([view], self.viewer.dims.point)
        corners = shape.places(view)
        is_speck = (np.ptp(corners, axis=0) < np.maximum(_SPECK * self._screen_pixel, 2)).all()
        try:
            if is_speck or (moved is not None and moved.is_click):
                if not view.geometry.holds(place := np.rint(corners.mean(axis=0)).astype(int)):
                    raise Refusal(f"lies off the image '{view.name}'")
                return self.click(place, key, home)
            read = partial(self.reading.sample_within, shape.figure(view), self.ticked)
        except Refusal as fault:
            raise Refusal(f"The shape {fault}.") from None
        return ColourMark(key, read, shape, home)

    @property
    def _screen_pixel(self) -> Any:
        return transforms.screen_pixel(self.viewer, self.view.matrix)[self.view.axes]
