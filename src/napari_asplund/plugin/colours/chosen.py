"""What Colours works on: the chosen image, with the cells and the regions that were chosen for it."""

from typing import Any
from weakref import WeakKeyDictionary

from napari.layers import Shapes

from ...core.arrays import Refusal
from ..common.inputs.chosen_image import ChosenImage
from ..common.inputs.file_layers import split_into_channels
from ..common.inputs.label_layers import as_labels, labels_on
from ..common.inputs.layer_image import LayerImage
from ..common.inputs.search_regions import current_plane
from ..common.viewer import transforms
from .reading import CellSource, ImageReading

CELLS, REGIONS = "cells", "regions"


class ChosenLayers:
    """Cells and regions say nothing of another image, so each image has its own."""

    def __init__(self, viewer: Any, image: ChosenImage) -> None:
        self._viewer, self.image = viewer, image
        self.by_plane = False
        self.reading: ImageReading | None = None
        self._layers: WeakKeyDictionary[Any, dict[str, Any]] = WeakKeyDictionary()
        self._looked_at: Any = None
        self._scope: Any = None
        self._cells: CellSource | None = None

    def layer(self, role: str) -> Any:
        """That of the CELLS or of the REGIONS, or None."""
        view = self.image.view
        layer = None if view is None else self._layers.get(view.layer, {}).get(role)
        return layer if layer in self._viewer.layers else None

    def choose(self, role: str, layer: Any) -> None:
        view = self.image.require_view()
        if layer is not None and not isinstance(layer, Shapes):
            layer = as_labels(self._viewer, layer, view)
        if layer is not None and role == CELLS:
            # Filled, they would hide both the image and their classes.
            layer.contour, layer.opacity, layer.visible = 1, 0.3, True
        self._layers.setdefault(view.layer, {})[role] = layer
        self.forget_cells()

    def forget_cells(self) -> None:
        self._cells = None

    def require(self, ticked: tuple[int, ...] | None) -> tuple[LayerImage, ImageReading]:
        """The image, if its `ticked` channels can be compared."""
        if self.image.layer is None:
            raise Refusal("Open an image, or a sample from File, Open Sample.")
        if self.needs_splitting:
            raise Refusal("napari shows this image's channels as one of its sides. Press Split the channels.")
        view = self.image.require_view()
        # With dozens of layers, looking at them all again would take as long as a click's own work.
        if self._looked_at != (view, ticked) or self.reading is None:
            self.image.require_searchable(ticked)
            if view.geometry.channels < 2:
                raise Refusal(
                    f"'{view.name}' is read as one channel, which has no colour. In the list 'Channels', "
                    "choose the axis that they lie along, or 'Several layers'."
                )
            scope = self.image.scope, view.geometry
            if self.reading is None or self._scope != scope:
                self.reading, self._scope, self._cells = ImageReading(view), scope, None
            self._looked_at = view, ticked
        return view, self.reading

    def cells(self, view: LayerImage) -> CellSource | None:
        if (layer := self.layer(CELLS)) is None:
            return None
        if self._cells is None:
            self._cells = CellSource(
                labels_on(self._viewer, layer, view), view.geometry.frame_axes(self.by_plane)
            )
        return self._cells

    def plane(self, view: LayerImage) -> tuple[int, ...]:
        """The two axes that napari shows."""
        return tuple(axis for axis, part in enumerate(current_plane(self._viewer, view)) if part is None)

    @property
    def needs_splitting(self) -> bool:
        """Whether the channels lie along one of those."""
        view = self.image.view
        return view is not None and view.channel_slider in transforms.plane_axes(self._viewer, view.layer)

    def split_channels(self) -> None:
        layer, axis = self.image.layer, self.image.require_view().channel_slider
        assert axis is not None
        made = split_into_channels(layer, axis)
        self._viewer.layers.remove(layer)
        first, *_ = [self._viewer.add_image(data, **options) for data, options, _ in made]
        self.image.turn_to(first)
        self._viewer.reset_view()
