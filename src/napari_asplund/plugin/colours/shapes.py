"""Keep the marks and the Shapes layers in step: the plugin's own layer, and one that the user has chosen."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..common.inputs.drawing import new_shapes
from ..common.inputs.drawn_shapes import DrawnShape
from ..common.inputs.layer_image import LayerImage
from ..common.inputs.shape_tracker import ShapeTracker
from ..common.viewer import transforms
from ..common.viewer.result_layer import bring_into_sight
from ..common.viewer.style import CLICKS_KEY
from ..common.viewer.versions import is_being_drawn
from .draft import ColourMark, PaletteDraft

CLICKS = "Colour clicks"


class MarkShapes:
    """Only the plugin's own layer is ever written to."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self._own: ShapeTracker | None = None
        self._chosen: ShapeTracker | None = None
        #: The marks that the shapes of the plugin's own layer stand for.
        self._marks: dict[DrawnShape, ColourMark] = {}
        self._look: Any = None

    @property
    def own(self) -> Any:
        return self._own and self._own.layer

    @property
    def chosen(self) -> Any:
        return self._chosen and self._chosen.layer

    @property
    def is_busy(self) -> bool:
        return any(layer is not None and is_being_drawn(layer) for layer in (self.own, self.chosen))

    def choose(self, layer: Any) -> None:
        self._chosen = None if layer is None else ShapeTracker(self._viewer, layer)

    def on_removed(self, layer: Any) -> None:
        """The marks stay in the palette."""
        if layer is self.own:
            self._own, self._marks = None, {}
        elif layer is self.chosen:
            self.choose(None)

    def changes(
        self, marks: Sequence[ColourMark]
    ) -> tuple[dict[DrawnShape, ColourMark | None], list[ColourMark]]:
        """The shapes drawn since the last call, each with its mark if it was moved; and the marks to drop."""

        def mark_of(shape: DrawnShape | None) -> ColourMark | None:
            return None if shape is None else self._marks.get(shape) or at_home.get(shape.key)

        at_home = {mark.home: mark for mark in marks if mark.home}
        new, gone = dict[DrawnShape, ColourMark | None](), list[ColourMark]()
        for tracker in filter(None, (self._own, self._chosen)):
            drawn, lost = tracker.read()
            new |= {shape: mark_of(before) for shape, before in drawn.items() if shape.key not in at_home}
            gone += filter(None, map(mark_of, lost))
        return new, gone

    def layer_on(self, view: LayerImage) -> Any:
        """The plugin's own layer, made anew if it does not lie as this image does."""
        if self.own is not None and not np.array_equal(
            transforms.own_matrix(self.own), transforms.own_matrix(view.layer)
        ):
            self._viewer.layers.remove(self.own)
        if self._own is None:
            layer = new_shapes(self._viewer, view.layer, CLICKS, metadata={CLICKS_KEY: True})
            self._own = ShapeTracker(self._viewer, layer)
        bring_into_sight(self._viewer, self.own)
        return self.own

    def draw(self, draft: PaletteDraft, view: LayerImage | None) -> None:
        """Show the marks that lie on this image. Call `changes` first, or the user's are lost."""
        marks = [
            (mark, shape)
            for mark in draft.marks
            if view and (shape := mark.shape) and mark.home is None and shape.image in view.layers
        ]
        if view is None or not marks:
            if self.own is not None and len(self.own.data):
                self.own.data = []
                self._note_drawn([])
            return
        layer, channel = self.layer_on(view), view.channel_at(self._viewer.dims.point)
        look = channel, {own.key: own.paint for own in draft.classes}
        # Adding one shape is quicker than drawing all again.
        drawn = [self._marks.get(shape) for shape in (self._own.shapes if self._own else ())]
        kept = len(drawn)
        if drawn != [mark for mark, _ in marks[:kept]] or not self._looks(look):
            layer.selected_data = set()
            layer.data, kept = [], 0
        if added := marks[kept:]:
            layer.add(
                [view.on_layer_axes(shape.places(view), channel) for _, shape in added],
                shape_type=[shape.shape_type for _, shape in added],
                edge_color=["black" if mark.is_click else look[1][mark.key] for mark, _ in added],
                face_color=[look[1][mark.key] if mark.is_click else "transparent" for mark, _ in added],
                edge_width=[
                    np.ptp(shape.places(view), axis=0).max() / 6
                    if mark.is_click
                    else layer.current_edge_width
                    for mark, shape in added
                ],
            )
        self._look = look
        self._note_drawn([mark for mark, _ in marks])

    def _note_drawn(self, marks: Sequence[ColourMark]) -> None:
        """What the plugin has drawn itself is no change."""
        assert self._own is not None
        self._own.read()
        self._marks = dict(zip(self._own.shapes, marks, strict=True))

    def _looks(self, look: Any) -> bool:
        """Whether what is drawn has this channel and these paints."""
        channel, paints = self._look or look
        return channel == look[0] and all(look[1].get(key, paint) == paint for key, paint in paints.items())
