"""The layers that show a painting: the classes, one class's map, and a ring round a cell."""

from typing import Any

import numpy as np
from napari.layers import Image, Labels, Points
from napari.utils.colormaps.standardize_color import transform_color
from numpy.typing import NDArray

from ...core.colours import Cells
from ..common.inputs.layer_image import LayerImage
from ..common.rasters import on_image
from ..common.viewer import transforms
from ..common.viewer.result_layer import ResultLayer
from ..common.viewer.style import SELECTED_COLOUR, distance_colormap, label_colormap
from ..common.viewer.versions import camera, show_colour_bar
from .work import DISTANCE, Painting

Array = NDArray[Any]

CLASSES_LAYER = "Colour classes"
# Paint all over a dark image would drown it.
_OPACITY, _OPACITY_ON_DARK = 0.45, 0.3
# A cell that is gone to is at least this many pixels of the screen wide.
_LEAST_CELL = 30


class ColourLayers:
    """Draws what it is given, in place."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self.classes, self.map, self.ring = (ResultLayer(viewer) for _ in range(3))
        self._paints: list[str] = []

    def draw_classes(self, painting: Painting, view: LayerImage, *, visible: bool) -> None:
        request = painting.request
        data, frame = on_image(painting.labels, request.box, request.plane, view, 0)
        is_dark = request.draft.settings.model == "exposure" and painting.cells is None
        paints = [own.paint for own in request.draft.filled]
        style: dict[str, Any] = {
            "opacity": _OPACITY_ON_DARK if is_dark else _OPACITY,
            "cache": False,
            "visible": visible,
        }
        if self.classes.layer is None or paints != self._paints:
            style["colormap"] = label_colormap(paints)
            if self.classes.layer is not None:
                self.classes.layer.colormap = style["colormap"]
        self._paints = paints
        self.classes.show(Labels, CLASSES_LAYER, data, frame, style)
        self.show_classes(visible)
        names = {"class": ["", *painting.classifier.palette.names]}
        if self.classes.layer.features.to_dict("list") != names:
            # napari shows these in its status bar, for the pixel under the mouse.
            self.classes.layer.features = names

    def show_classes(self, visible: bool) -> None:
        if (layer := self.classes.layer) is not None and layer.visible != visible:
            layer.visible = visible

    def draw_map(self, painting: Painting, values: Array | None, view: LayerImage) -> None:
        request = painting.request
        if values is None or request.mapped is None:
            self.map.remove()
            return
        is_distance, name = request.mapped[0] == DISTANCE, request.draft.class_of(request.mapped[1]).name
        title = f"Distance to {name}" if is_distance else f"Amount of {name}"
        if self.map.layer is not None and self.map.layer.name != title:
            self.map.remove()
        sample = values.ravel()[:: max(values.size // 50_000, 1) | 1]
        top = np.percentile(np.append(sample[np.isfinite(sample)], 0), 80 if is_distance else 99.8)
        data, frame = on_image(values, request.box, request.plane, view, np.nan)
        style = {"colormap": distance_colormap() if is_distance else "gray", "rgb": False, "cache": False}
        limits = 0, max(float(top), 0.1 if is_distance else 1)
        self.map.show(Image, title, data, frame, style | {"contrast_limits": limits, "multiscale": False})
        show_colour_bar(self.map.layer)

    def go_to_cell(self, cells: Cells, row: int, view: LayerImage) -> None:
        geometry, centre = view.geometry, cells.centres[row]
        width = 2 * (cells.pixels[row] / np.pi) ** (1 / (len(centre) - cells.frame_axes))
        place = view.on_layer_axes(
            centre * geometry.factors + geometry.offsets, view.channel_at(self._viewer.dims.point)
        )
        width *= geometry.factors[-1]
        values: dict[str, Any] = transforms.frame_of(view.layer) | {
            "features": {},
            "size": 2 * width,
            "face_color": np.zeros((1, 4)),
            "border_color": transform_color(SELECTED_COLOUR),
        }
        self.ring.show(Points, "Least certain cell", place[None], values, {"border_width": 0.04})
        transforms.centre_view(self._viewer, transforms.applied(view.matrix, place))
        on_screen = width / transforms.screen_pixel(self._viewer, view.matrix)[-1]
        camera(self._viewer).zoom *= max(_LEAST_CELL / on_screen, 1)

    def remove(self) -> None:
        for slot in (self.classes, self.map, self.ring):
            slot.remove()
