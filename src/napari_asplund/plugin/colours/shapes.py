"""Keep the marks and the Shapes layers in step: the plugin's own layer, and one that the user has chosen."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..common.inputs.drawing import new_shapes
from ..common.inputs.drawn_shapes import labels_of
from ..common.inputs.layer_image import LayerImage
from ..common.viewer import transforms
from ..common.viewer.result_layer import bring_into_sight
from ..common.viewer.style import CLICKS_KEY
from ..common.viewer.versions import is_being_drawn
from .draft import ColourMark, PaletteDraft

CLICKS = "Colour clicks"


@dataclass(frozen=True)
class NewShape:
    """A shape that the user has drawn, or has moved."""

    world: NDArray[Any]
    shape_type: str
    home: Hashable | None  # its key, in a layer of the user's own
    name: str  # of its class, if its layer has the feature 'label'
    moved: ColourMark | None


class MarkShapes:
    """Only the plugin's own layer is ever written to."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self.own: Any = None
        self.chosen: Any = None
        #: What the layers held when last looked at: the own one's marks by key, and the chosen one's keys.
        self._drawn, self._seen = list[tuple[Hashable, ColourMark | None]](), list[Hashable]()
        self._look: Any = None

    @property
    def is_busy(self) -> bool:
        return any(layer is not None and is_being_drawn(layer) for layer in (self.own, self.chosen))

    def choose(self, layer: Any) -> None:
        self.chosen, self._seen = layer, []

    def on_removed(self, layer: Any) -> None:
        """The marks stay in the palette."""
        if layer is self.own:
            self.own, self._drawn = None, []
        elif layer is self.chosen:
            self.choose(None)

    def changes(self, marks: Sequence[ColourMark]) -> tuple[list[NewShape], list[ColourMark]]:
        """What the user has drawn since the last call, and the marks whose shapes are gone."""
        at_home = {mark.footing.home: mark for mark in marks if mark.footing and mark.footing.home}
        new, gone, self._drawn = self._compare(self.own, self._drawn)
        more, lost, seen = self._compare(self.chosen, [(key, at_home.get(key)) for key in self._seen])
        self._seen = [key for key, _ in seen]
        return new + [shape for shape in more if shape.home not in at_home], gone + lost

    def _compare(
        self, layer: Any, before: list[tuple[Hashable, ColourMark | None]]
    ) -> tuple[list[NewShape], list[ColourMark], list[tuple[Hashable, ColourMark | None]]]:
        if layer is None:
            return [], [], []
        keys, known, new = self._keys(layer), dict(before), []
        matrix, names = transforms.world_matrix(self._viewer, layer), labels_of(layer)
        for number, key in enumerate(keys):
            if key not in known:
                was_moved = len(keys) == len(before) and before[number][0] not in keys
                world, home = (
                    transforms.applied(matrix, layer.data[number]),
                    None if layer is self.own else key,
                )
                moved = before[number][1] if was_moved else None
                new.append(NewShape(world, layer.shape_type[number], home, names[number], moved))
        left = list(keys)
        gone = [mark for key, mark in before if not _take(left, key) and mark is not None]
        return (
            new,
            gone,
            before if keys == [key for key, _ in before] else [(key, known.get(key)) for key in keys],
        )

    def _keys(self, layer: Any) -> list[Hashable]:
        shapes = zip(layer.shape_type, layer.data, strict=True)
        return [(id(layer), shape_type, corners.tobytes()) for shape_type, corners in shapes]

    def layer_on(self, view: LayerImage) -> Any:
        """The plugin's own layer, made anew if it does not lie as this image does."""
        if self.own is not None and not np.array_equal(
            transforms.own_matrix(self.own), transforms.own_matrix(view.layer)
        ):
            self._viewer.layers.remove(self.own)
        if self.own is None:
            self.own = new_shapes(self._viewer, view.layer, CLICKS, metadata={CLICKS_KEY: True})
            self._drawn = []
        bring_into_sight(self._viewer, self.own)
        return self.own

    def draw(self, draft: PaletteDraft, view: LayerImage | None) -> None:
        """Show the marks that lie on this image. Call `changes` first, or the user's are lost."""
        marks = [
            (mark, footing)
            for mark in draft.marks
            if view and (footing := mark.footing) and footing.home is None and footing.image() in view.layers
        ]
        if view is None or not marks:
            if self.own is not None and len(self.own.data):
                self.own.data, self._drawn = [], []
            return
        layer, channel = self.layer_on(view), view.channel_at(self._viewer.dims.point)
        look = channel, {own.key: own.paint for own in draft.classes}
        # Adding one shape is quicker than drawing all again.
        kept = len(self._drawn)
        if [mark for _, mark in self._drawn] != [mark for mark, _ in marks[:kept]] or not self._looks(look):
            layer.selected_data = set()
            layer.data, kept = [], 0
        if added := marks[kept:]:
            layer.add(
                [view.on_layer_axes(footing.corners, channel) for _, footing in added],
                shape_type=[footing.shape_type for _, footing in added],
                edge_color=["black" if footing.is_click else look[1][mark.key] for mark, footing in added],
                face_color=[
                    look[1][mark.key] if footing.is_click else "transparent" for mark, footing in added
                ],
                edge_width=[
                    np.ptp(footing.corners, axis=0).max() / 6
                    if footing.is_click
                    else layer.current_edge_width
                    for _, footing in added
                ],
            )
        self._drawn, self._look = list(zip(self._keys(layer), (mark for mark, _ in marks), strict=True)), look

    def _looks(self, look: Any) -> bool:
        """Whether what is drawn has this channel and these paints."""
        channel, paints = self._look or look
        return channel == look[0] and all(look[1].get(key, paint) == paint for key, paint in paints.items())


def _take(keys: list[Hashable], key: Hashable) -> bool:
    """Two clicks on one pixel have one key, so each key in the layer answers for one mark."""
    if is_there := key in keys:
        keys.remove(key)
    return is_there
