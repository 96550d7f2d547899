"""From the map to the other widgets."""

from typing import Any

from qtpy.QtWidgets import QWidget

from ....core.arrays import Refusal
from ...common.inputs.drawing import stop_drawing
from ...common.widgets.controls import confirm, open_widget
from ...mapping.live_map import LiveMap
from ...session import Session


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


def count_these(live: LiveMap, session: Session, parent: QWidget) -> None:
    """The shapes move to a layer of Find objects, so that exploring further leaves its count alone."""
    shapes = live.shapes.read()
    if not shapes:
        raise Refusal("A count needs whole objects. Press Draw a shape, and drag a box round one.")
    if any(shape.image is None for shape in shapes):
        raise Refusal("The image that a shape was drawn on is closed. Move the shape onto this one first.")
    examples, layout = session.examples, live.image.layout
    has_others = live.shapes.layer not in examples.homes and not examples.are_all_samples
    if has_others and not confirm(
        parent, "Count these", "Find objects has examples already. Add these to them?"
    ):
        return
    open_widget(live.viewer, "Find objects")
    session.image.turn_to(live.image.layer)
    # A study that has examples of its own keeps its way of reading images.
    if not has_others:
        session.lay_out(channels=layout.channels, layers=layout.layers, level=layout.level)
        session.choose_model(live.settings.model)
        session.study.set(use_channels=live.settings.channels)
    if live.shapes.layer not in examples.homes:
        if examples.are_all_samples:
            examples.clear()
        images: list[Any] = list(dict.fromkeys(shape.image for shape in shapes))
        for image in images:
            own = [shape for shape in shapes if shape.image is image]
            examples.add(image, [shape.corners for shape in own], [shape.shape_type for shape in own])
        live.shapes.layer.visible = False
    live.clear()
    session.run()
