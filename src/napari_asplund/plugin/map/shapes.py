"""The shapes that the Asplund map is of, and the pixels under them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core.arrays import Patch, Refusal
from ...core.probes import patch_for
from ...io import Raster, numbered_colour
from ..common.inputs.chosen_image import ChosenImage
from ..common.inputs.drawing import new_shapes, start_drawing
from ..common.inputs.drawn_shapes import DrawnShape, what_to_draw_on
from ..common.inputs.layer_image import LayerImage
from ..common.inputs.shape_tracker import ShapeTracker
from ..common.viewer.style import PROBES_KEY, SETUP_KEY

MOST_SHAPES = 8


class ProbeCut:
    """The pixels under a shape. A worker cuts them once, and then they stay as they were."""

    def __init__(self, shape: DrawnShape, view: LayerImage, layout: Any) -> None:
        self.shape, self.layout, self._origin = shape, layout, view.name
        self._title, self._imaging = shape.title, view.geometry.imaging
        try:
            self._figure = shape.figure(view)
        except Refusal as fault:
            raise Refusal(f"{self._title} {fault}. {what_to_draw_on(view)}") from None
        self._source: Raster | Patch = view.raster

    def patch(self) -> Patch:
        if isinstance(source := self._source, Raster):
            box = self._figure.box(source.geometry.shape)
            assert box is not None
            try:
                # This lets go of the image, which the user may close.
                source = self._source = source.patch(box, self._figure.mask(box))
            except Refusal as fault:
                raise Refusal(f"{self._title} {fault}. Move it.") from None
        return source

    def laid_in(self, view: LayerImage, plane: Sequence[int]) -> Patch:
        """In `plane` of any image, with its channels in that one's order."""
        patch, geometry = self.patch(), view.geometry
        if len(patch.pixels) != geometry.channels:
            raise Refusal(
                f"The probe has {len(patch.pixels)} channels, from '{self._origin}', and '{view.name}' has "
                f"{geometry.channels}. Press Clear, and draw on this image."
            )
        shape = np.ones(len(geometry.shape), int)
        shape[list(plane)] = np.take(patch.shape, self._figure.plane)
        return patch_for(patch.reshaped(tuple(shape.tolist())), 1, self._imaging.order_for(geometry.imaging))


class ProbeShapes:
    """The probes of one Shapes layer."""

    def __init__(self, viewer: Any, image: ChosenImage) -> None:
        self._viewer, self._image = viewer, image
        #: The image to cut from, if a shape is on it. Otherwise it is the chosen one.
        self.source: Any = None
        self._tracker: ShapeTracker | None = None
        self._cuts: dict[DrawnShape, ProbeCut] = {}

    @property
    def layer(self) -> Any:
        return None if self._tracker is None else self._tracker.layer

    def use(self, layer: Any, source: Any = None) -> None:
        self._tracker = None if layer is None else ShapeTracker(self._viewer, layer)
        self.source, self._cuts = source, {}

    def draw(self) -> None:
        """Start drawing in the plugin's own layer. Any other layer may be in use elsewhere."""
        image, old = self._image.layer, self.layer
        own = [
            layer
            for layer in self._viewer.layers
            if PROBES_KEY in layer.metadata and layer.ndim == getattr(image, "ndim", None)
        ]
        layer = own[-1] if own else new_shapes(self._viewer, image, "Probe", metadata={PROBES_KEY: True})
        if layer is not old:
            self.use(layer)
            if old is not None and old.metadata.keys() & {PROBES_KEY, SETUP_KEY}:
                old.visible = False
        start_drawing(self._viewer, layer)

    def clear(self) -> None:
        """The plugin's own layer goes; the user's is only let go."""
        layer, was_own = self.layer, self.is_own
        self.use(None)
        if was_own:
            self._viewer.layers.remove(layer)

    def remove(self, number: int) -> None:
        """Of the plugin's own layer."""
        if not self.is_own:
            raise Refusal(f"'{self.layer.name}' is a layer of yours. Select the shape there, and delete it.")
        self.layer.selected_data = {number}
        self.layer.remove_selected()

    @property
    def is_own(self) -> bool:
        return self.layer is not None and PROBES_KEY in self.layer.metadata

    def forget(self, layer: Any) -> None:
        """This image has been moved or edited, or the shapes' layer moved, so they lie on other pixels."""
        if (tracker := self._tracker) is not None:
            tracker.shapes = [shape for shape in tracker.shapes if layer not in (shape.image, shape.layer)]

    def read(self) -> list[ProbeCut]:
        """One for each shape. That of a shape that has not moved is the same object as before."""
        if (tracker := self._tracker) is None:
            return []
        if len(self.layer.data) > MOST_SHAPES:
            raise Refusal(
                f"'{self.layer.name}' has {len(self.layer.data)} shapes. Use a layer with {MOST_SHAPES} at "
                "most."
            )
        images = [image for image in (self.source, self._image.layer) if image in self._viewer.layers]
        views = list(map(self._image.known_view_of, images))
        for shape in tracker.read()[0]:
            shape.lay_on(views, self._viewer.dims.point)
        cuts = self._cuts = {shape: self._cuts[shape] for shape in tracker.shapes if shape in self._cuts}
        for shape in tracker.shapes:
            if shape.image not in self._viewer.layers:
                shape.leave_image()
                continue
            layout = self._image.layout_of(shape.image).cutting
            if shape not in cuts or cuts[shape].layout != layout:
                cuts[shape] = ProbeCut(shape, self._image.known_view_of(shape.image), layout)
        return [cuts[shape] for shape in tracker.shapes if shape in cuts]

    def colour(self) -> None:
        """In the plugin's own layer, give each shape the colour of its label."""
        if self.is_own and len(self.layer.data):
            self.layer.edge_color = [numbered_colour(number) for number in range(len(self.layer.data))]
