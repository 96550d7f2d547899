"""From the map to the other widgets."""

from qtpy.QtWidgets import QWidget

from ...core.arrays import Refusal
from ..common.inputs.drawing import stop_drawing
from ..common.widgets.controls import confirm, open_widget
from .live import LiveMap


def explain_minimum(live: LiveMap) -> None:
    stop_drawing(live.shapes.layer)
    if live.summary is None or not len(live.summary.minima):
        raise Refusal("There is no minimum to explain. Allow more minima, or shallower ones.")
    if live.selected is None:
        # The best is mostly the probe itself, of which there is nothing to say.
        live.select(int(len(live.summary.minima) > 1 and live.summary.minima["distance"][0] < 1e-3))
    open_widget(live.viewer, "Explain a match").show_tab("Minimum")


def open_colours(live: LiveMap) -> None:
    """On the same image, which the map would hide."""
    stop_drawing(live.shapes.layer)
    live.clear()
    colours = open_widget(live.viewer, "Colours").live
    if live.image.layer is not None:
        colours.image.choose(live.image.layer)
        colours.image.lay_out(**vars(live.image.layout))


def count_these(live: LiveMap, parent: QWidget) -> None:
    """The shapes move to a layer of Find objects, so that exploring further leaves its count alone."""
    shapes = [cut.shape for cut in live.shapes.read()]
    if not shapes:
        raise Refusal("A count needs whole objects. Press Draw a shape, and drag a box round one.")
    if any(shape.image is None for shape in shapes):
        raise Refusal("The image that a shape was drawn on is closed. Move the shape onto this one first.")
    session = open_widget(live.viewer, "Find objects").session
    if session.has_examples_beside(live.shapes.layer) and not confirm(
        parent, "Count these", "Find objects has examples already. Add these to them?"
    ):
        open_widget(live.viewer, "Asplund map")
        return
    session.take_shapes(shapes, live.image, live.settings.model, live.settings.channels)
    live.clear()
    session.run()
