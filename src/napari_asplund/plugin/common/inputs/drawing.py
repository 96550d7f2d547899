"""Shapes layers that the widget makes for the user to draw in."""

from collections.abc import Callable
from typing import Any

from napari.layers import Shapes

from ....core.arrays import Refusal
from ..tasks.scheduler import Task
from ..viewer import transforms
from ..viewer.result_layer import bring_into_sight
from ..viewer.style import AREA_COLOUR, PROBE_STYLE, RESULT_KEY
from .layer_image import levels_of


def new_shapes(viewer: Any, image: Any, name: str, **options: Any) -> Any:
    """An empty layer on `image`, whose lines are about two screen pixels wide."""
    if image is None:
        raise Refusal("There is no image to draw on. Open one, or a sample from File, Open Sample.")
    pixel = transforms.screen_pixel(viewer, transforms.world_matrix(viewer, image))[-1]
    style = PROBE_STYLE | {"edge_width": min(2 * pixel, max(levels_of(image)[0].shape) / 200)}
    return viewer.add_shapes(name=name, ndim=image.ndim, **transforms.frame_of(image), **style | options)


def start_drawing(viewer: Any, shapes: Any) -> None:
    viewer.dims.ndisplay = 2
    bring_into_sight(viewer, shapes)
    viewer.layers.selection.active = shapes
    shapes.visible = True
    shapes.mode = "add_rectangle"


def stop_drawing(shapes: Any) -> None:
    """So that the next click pans or explains, and leaves no shape."""
    if isinstance(shapes, Shapes) and shapes.mode.startswith("add"):
        shapes.mode = "pan_zoom"


def ask_for_box(viewer: Any, image: Any, name: str, task: Task, then: Callable[[Any], None]) -> None:
    """Let the user draw one shape in a layer of its own, pass the layer to `then`, and take it away again."""
    stop_asking(viewer)
    before = viewer.layers.selection.active
    shapes = new_shapes(viewer, image, name, metadata={RESULT_KEY: True}, edge_color=AREA_COLOUR)

    def finish() -> None:
        if shapes in viewer.layers:
            viewer.layers.remove(shapes)
            if before in viewer.layers:
                viewer.layers.selection.active = before
            then(shapes)

    # napari is still handling the mouse when it announces the shape.
    shapes.events.data.connect(lambda event: task.later(finish) if event.action == "added" else None)
    start_drawing(viewer, shapes)


def stop_asking(viewer: Any) -> None:
    for layer in [
        layer for layer in viewer.layers if isinstance(layer, Shapes) and RESULT_KEY in layer.metadata
    ]:
        viewer.layers.remove(layer)
