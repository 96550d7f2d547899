"""The shapes that the Asplund map is of, and the pixels under them."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import Patch, Refusal
from ...core.probes import Imaging, patch_for
from ...images import Figure
from ...io import numbered_colour
from ...study import Example
from ..common.inputs.chosen_image import ChosenImage
from ..common.inputs.drawing import new_shapes, start_drawing
from ..common.inputs.drawn_shapes import figure_on, lying_on, what_to_draw_on
from ..common.inputs.layer_image import LayerImage
from ..common.viewer import transforms
from ..common.viewer.style import PROBES_KEY, SETUP_KEY
from .cutting import cut_under

MOST_SHAPES = 8


@dataclass(eq=False)
class ProbeShape:
    """A shape as it lay on an image when it was last moved. Its pixels stay as they were cut."""

    image: Any
    corners: NDArray[Any]  # in the image layer's pixels
    shape_type: str
    figure: Figure | None = None
    cut_for: Any = None  # the layout
    cut: Callable[[], Example] | None = None


class ProbeShapes:
    """Follows one Shapes layer."""

    def __init__(self, viewer: Any, image: ChosenImage) -> None:
        self._viewer, self._image = viewer, image
        self.layer: Any = None
        #: The image to cut from, if a shape is on it. Otherwise it is the chosen one.
        self.source: Any = None
        self._known: dict[Hashable, ProbeShape] = {}

    def use(self, layer: Any, source: Any = None) -> None:
        self.layer, self.source, self._known = layer, source, {}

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

    def forget(self, image: Any) -> None:
        """This image has been moved or edited, so the shapes lie on other pixels."""
        self._known = {key: shape for key, shape in self._known.items() if shape.image is not image}

    def read(self) -> list[ProbeShape]:
        """The shapes as they are now. One that has not moved is the same object as before."""
        layer, known = self.layer, dict[Hashable, ProbeShape]()
        if layer is not None and len(layer.data) > MOST_SHAPES:
            raise Refusal(
                f"'{layer.name}' has {len(layer.data)} shapes. Use a layer with {MOST_SHAPES} at most."
            )
        for number, corners in enumerate([] if layer is None else layer.data):
            world = transforms.applied(transforms.world_matrix(self._viewer, layer), corners)
            key = world.tobytes(), layer.shape_type[number]
            if key not in self._known:
                images = [self.source, self._image.layer]
                views = [self._image.view_of(image) for image in images if image in self._viewer.layers]
                view, pixels = lying_on(views, world, self._viewer.dims.point)
                self._known[key] = ProbeShape(view.layer, pixels, key[1])
            known[key] = self._known[key]
        self._known = known
        for number, shape in enumerate(known.values(), 1):
            if shape.image not in self._viewer.layers:
                shape.image = None
            elif (cutting := self._image.layout_of(shape.image).cutting) != shape.cut_for:
                self._prepare(shape, number)
                shape.cut_for = cutting
        return [shape for shape in known.values() if shape.cut is not None]

    def colour(self) -> None:
        """In the plugin's own layer, give each shape the colour of its label."""
        if self.is_own and len(self.layer.data):
            self.layer.edge_color = [numbered_colour(number) for number in range(len(self.layer.data))]

    def _prepare(self, shape: ProbeShape, number: int) -> None:
        view, name, made = self._image.view_of(shape.image), self.layer.name, list[Example]()
        try:
            figure = shape.figure = figure_on(view, shape.corners[:, view.axes], shape.shape_type)
        except Refusal as fault:
            raise Refusal(f"Shape {number} of '{name}' {fault}. {what_to_draw_on(view)}") from None
        raster = [view.raster]

        def cut() -> Example:
            try:
                made.extend(cut_under(each, figure, None) for each in list(raster))
            except Refusal as fault:
                raise Refusal(f"Shape {number} of '{name}' {fault}. Move it.") from None
            # Let go of the image, which the user may close.
            raster.clear()
            return made[0]

        shape.cut = cut


def suited_to(example: Example, own_plane: Sequence[int], view: LayerImage, plane: Sequence[int]) -> Patch:
    """A probe that was cut in `own_plane` of any image, laid in `plane` of this one, with its channels."""
    patch, geometry = example.patch, view.geometry
    if len(patch.pixels) != geometry.channels:
        raise Refusal(
            f"The probe has {len(patch.pixels)} channels, from '{example.origin}', and '{view.name}' has "
            f"{geometry.channels}. Press Clear, and draw on this image."
        )
    shape = np.ones(len(geometry.shape), int)
    shape[list(plane)] = np.take(patch.shape, own_plane)
    order = Imaging(channel_names=example.channel_names).order_for(geometry.imaging)
    return patch_for(patch.reshaped(tuple(shape.tolist())), 1, order)
