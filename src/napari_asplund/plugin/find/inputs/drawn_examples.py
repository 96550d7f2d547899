"""Keep the study's examples in step with the shapes that the user draws."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.layers import Shapes
from numpy.typing import NDArray

from ....core.arrays import Progress, Refusal, number_of
from ....io import Raster
from ....study import Example, Study, far_smaller
from ...common.inputs.chosen_image import ChosenImage
from ...common.inputs.drawing import new_shapes, start_drawing, stop_drawing
from ...common.inputs.drawn_shapes import WHAT_TO_DRAW, DrawnShape, what_to_draw_on
from ...common.inputs.shape_tracker import ShapeTracker
from ...common.tasks.scheduler import Scheduler
from ...common.tasks.status import Status
from ...common.viewer import transforms
from ...common.viewer.style import EXAMPLES_KEY, PROBES_KEY, RESULT_KEY, SETUP_KEY
from .cutting import cut_match, cut_under

_STRAY = "That box is too small to be an example, and was not taken. Drag one round the object, or zoom in."
_SMALLEST_DRAG = 7  # pixels of the screen


@dataclass(eq=False)
class _Drawing:
    """What has become of a shape as an example. It is also that example's key."""

    shape: DrawnShape
    label: str
    cut_for: Any = None  # the layout
    fault: str = ""
    dismissed: bool = False
    replaces: tuple[str, ...] = ()  # the keys of the examples that it was cut as before it was nudged


class DrawnExamples:
    """An example is cut as its shape is drawn, and again only if the shape or the image's layout changes."""

    def __init__(
        self, viewer: Any, scheduler: Scheduler, study: Study, image: ChosenImage, status: Status
    ) -> None:
        self._viewer, self._study, self._image, self._status = viewer, study, image, status
        #: The layers whose shapes are examples, each with the image that it was made for.
        self.homes: dict[Any, Any] = {}
        #: The kind of the examples that are drawn next.
        self.kind = ""
        self._trackers: dict[Any, ShapeTracker] = {}
        self._drawings: dict[DrawnShape, _Drawing] = {}
        self._accepted: dict[Hashable, tuple[Any, Any]] = {}
        self._clicked: Any = None
        self.syncing, self.cutting, self.accepting = (scheduler.task() for _ in range(3))

    def sync(self) -> None:
        self.syncing.later(self._sync)

    def draw(self) -> None:
        image = self._image.layer
        shapes = next((shapes for shapes, home in self.homes.items() if home is image), None)
        if shapes is None:
            shapes = new_shapes(self._viewer, image, "Examples", metadata={EXAMPLES_KEY: True})
            self.adopt(shapes)
        start_drawing(self._viewer, shapes)

    def stop_drawing(self) -> None:
        for shapes in self.homes:
            stop_drawing(shapes)

    def adopt(self, shapes: Any, image: Any = None) -> None:
        """Take a layer's shapes, and those drawn in it later, as examples of `image` or the chosen one."""
        if shapes not in self.homes:
            self.homes[shapes] = image if image is not None else self._image.layer
            self._trackers[shapes] = ShapeTracker(self._viewer, shapes)
            self._read(shapes, self.homes[shapes])
            self.sync()

    def add(self, shapes: Sequence[DrawnShape]) -> None:
        """Make examples of copies of these."""
        for image in dict.fromkeys(shape.image for shape in shapes):
            own = [shape for shape in shapes if shape.image is image]
            layer = new_shapes(self._viewer, image, "Examples", metadata={EXAMPLES_KEY: True})
            layer.add([shape.corners for shape in own], shape_type=[shape.shape_type for shape in own])
            self.adopt(layer, image)

    def adopt_any(self) -> None:
        """With no example, the user's own topmost shapes are taken to be some."""
        theirs = [
            layer
            for layer in self._viewer.layers
            if isinstance(layer, Shapes)
            and not layer.metadata.keys() & {RESULT_KEY, PROBES_KEY}
            and layer is not self._image.region
        ]
        drawn = [layer for layer in theirs if len(layer.data)]
        if drawn and not self._study.examples and not self.faults and not self.cutting.is_active:
            self.adopt(drawn[-1])

    def on_shapes(self, shapes: Any) -> None:
        """Its shapes have changed. The sliders still stand where they were drawn."""
        if shapes in self.homes and self._image.layer is not None:
            self._read(shapes, self._image.layer)
            self.sync()

    def on_release(self) -> None:
        """napari makes a tiny shape of a click, and of a drag that it was too busy to follow."""
        shapes = self._viewer.layers.selection.active
        if shapes in self.homes and shapes.mode in ("add_rectangle", "add_ellipse"):
            self._clicked = shapes
            self.sync()

    def on_removed(self, layer: Any) -> None:
        """The examples stay as they were cut."""
        self.homes.pop(layer, None)
        self._trackers.pop(layer, None)
        self._accepted = {key: pair for key, pair in self._accepted.items() if pair[0] is not layer}
        for drawing in self._all():
            if drawing.shape.image is layer:
                drawing.shape.leave_image()
        self.sync()

    def remove(self, keys: Sequence[Hashable]) -> None:
        self._study.change_examples(dict.fromkeys(keys))
        for drawing in self._all():
            drawing.dismissed |= drawing in keys
        self.sync()

    def clear(self) -> None:
        """Start on another kind of object."""
        self.remove([*self._study.examples, *self._all()])

    def detach(self) -> None:
        """The study has got its examples elsewhere, so no shape stands for one any longer."""
        self.cutting.cancel()
        homes, self.homes, self._drawings, self._accepted, self.kind = self.homes, {}, {}, {}, ""
        self._trackers.clear()
        for shapes in homes:
            if shapes.metadata.keys() & {EXAMPLES_KEY, SETUP_KEY} and shapes in self._viewer.layers:
                self._viewer.layers.remove(shapes)

    @property
    def are_all_samples(self) -> bool:
        return all(
            isinstance(key, _Drawing) and SETUP_KEY in key.shape.layer.metadata
            for key in self._study.examples
        )

    @property
    def faults(self) -> list[str]:
        faults = [d.fault for d in self._all() if d.fault and not d.dismissed and d.shape.layer in self.homes]
        return faults[:3]

    def notes(self) -> list[str]:
        notes = [f"{fault} It was left out." for fault in self.faults]
        return notes + (
            ["An example is far smaller than the others, and is left out."]
            if far_smaller(list(self._study.examples.values()))
            else []
        )

    def require_some(self) -> None:
        if self.faults and not self._study.examples:
            raise Refusal(f"{self.faults[0]} {what_to_draw_on(self._image.view_of(self._image.layer))}")

    def accept(self, rows: Sequence[int], raster: Callable[[], Raster], then: Callable[[], None]) -> None:
        """Make examples of these rows of the current count, which was found in `raster`."""
        (image, count), layer = self._study.require_count(), self._image.layer
        like, cutting = self._study.contents.probe_of(image).examples[0], self._image.layout.cutting
        places, footprints = count.places.tolist(), count.matches.footprints
        matches = {
            (image.number, *places[row]): (
                tuple(places[row]),
                footprints[count.rows["variant"][row]],
                count.labels[row],
            )
            for row in rows
        }

        def cut(_: Progress) -> dict[Hashable, Example]:
            return {key: cut_match(raster(), *match, like) for key, match in matches.items()}

        def take(examples: dict[Hashable, Example]) -> None:
            self._accepted |= dict.fromkeys(examples, (layer, cutting))
            self._study.change_examples(examples)
            then()

        self.accepting.start(cut, take)

    def show_own(self) -> None:
        """Shapes that were drawn on one image would mislead on top of another."""
        image = self._image.layer
        for shapes, home in self.homes.items():
            if image is not None and home in self._viewer.layers:
                own = home in self._image.inputs or not transforms.overlap(self._viewer, home, image)
                if shapes.visible != own:
                    stop_drawing(shapes)
                    shapes.visible = own

    def _all(self) -> list[_Drawing]:
        return list(self._drawings.values())

    def _in(self, shapes: Any) -> list[_Drawing]:
        return [drawing for shape, drawing in self._drawings.items() if shape.layer is shapes]

    def _read(self, shapes: Any, image: Any) -> None:
        # The shape may be on an image that lies beside the chosen one.
        images = [each for each in (image, self.homes[shapes]) if each in self._viewer.layers]
        views = list(map(self._image.view_of, images))
        new, gone = self._trackers[shapes].read()
        for shape, before in new.items():
            shape.lay_on(views, self._viewer.dims.point)
            drawing = self._drawings[shape] = _Drawing(shape, shape.label or self.kind)
            if before is not None:
                old = self._study.examples.get(edited := self._drawings[before])
                drawing.label = edited.label if old is None else old.label
                if before.image is shape.image and _overlap_much(before.corners, shape.corners):
                    drawing.replaces = edited.replaces if old is None else (*old.replaces, old.key)
        self._study.change_examples(dict.fromkeys(map(self._drawings.pop, gone)))

    def _sync(self) -> None:
        clicked, self._clicked = self._clicked, None
        if clicked in self.homes and self._in(clicked):
            stray = max(self._in(clicked), key=lambda drawing: drawing.shape.number)
            if stray.cut_for is None and self._size_on_screen(clicked, stray.shape.number) < _SMALLEST_DRAG:
                stray.dismissed = True
                self._status.complain(_STRAY)
        self._tidy()
        outdated = [
            key for key, (image, was) in self._accepted.items() if self._image.layout_of(image).cutting != was
        ]
        self._study.change_examples(dict.fromkeys(outdated))
        self._accepted = {key: pair for key, pair in self._accepted.items() if key in self._study.examples}
        # The file may yet say how the image is laid out.
        if not self._image.looking.is_active:
            self._cut([d for d in self._all() if d.shape.image is not None and not d.dismissed])

    def _size_on_screen(self, shapes: Any, number: int) -> float:
        pixel = transforms.screen_pixel(self._viewer, transforms.world_matrix(self._viewer, shapes))
        return float((np.ptp(shapes.data[number], axis=0) / pixel).max())

    def _tidy(self) -> None:
        """In the plugin's own layers, shapes go with their examples, and the layer with its image."""
        for shapes, home in list(self.homes.items()):
            own = shapes.metadata.keys() & {EXAMPLES_KEY, SETUP_KEY}
            dismissed = {d.shape.number for d in self._in(shapes) if d.dismissed}
            if own and home not in self._viewer.layers:
                self._viewer.layers.remove(shapes)
            elif own and dismissed:
                shapes.selected_data = dismissed
                shapes.remove_selected()

    def _cut(self, drawings: list[_Drawing]) -> None:
        def cutting_of(layer: Any) -> Any:
            pixel_size = self._image.view_of(layer).geometry.imaging.pixel_size
            return pixel_size, *self._image.layout_of(layer).cutting

        due = {d: cutting for d in drawings if (cutting := cutting_of(d.shape.image)) != d.cut_for}
        if not due:
            self.cutting.cancel()
            return
        views = {drawing: self._image.view_of(drawing.shape.image) for drawing in due}

        def cut(drawing: _Drawing) -> Example | str:
            view = views[drawing]
            try:
                figure = drawing.shape.figure(view)
                return cut_under(view.raster, figure, due[drawing][-1])
            except Refusal as fault:
                return str(fault)

        def take(outcomes: dict[_Drawing, Example | str]) -> None:
            changes: dict[Hashable, Example | None] = {}
            alive = self._all()
            for drawing, outcome in outcomes.items():
                if drawing not in alive or drawing.dismissed:
                    continue
                if old := self._study.examples.get(drawing):
                    drawing.label, drawing.replaces = (
                        old.label,
                        tuple(dict.fromkeys([*old.replaces, old.key])),
                    )
                drawing.cut_for, drawing.fault = due[drawing], ""
                if isinstance(outcome, str):
                    drawing.fault = f"{drawing.shape.title} {outcome}."
                changes[drawing] = (
                    None
                    if isinstance(outcome, str)
                    else replace(outcome, label=drawing.label, replaces=drawing.replaces)
                )
            self._study.change_examples(changes)
            self._announce()

        self.cutting.start(lambda _: {drawing: cut(drawing) for drawing in due}, take)

    def _announce(self) -> None:
        if notes := self.notes():
            self._status.complain(" ".join([*notes, WHAT_TO_DRAW]))
        elif number := len(self._study.examples):
            advice = "Draw round more, or press Run." if number < 3 else "Press Run."
            self._status.say(f"{number_of(number, 'example')}. {advice}")


def _overlap_much(one: NDArray[Any], other: NDArray[Any]) -> bool:
    """Whether the middle of one shape's corners lies within the other's box: it is still the same object."""
    return one.shape[1] == other.shape[1] and bool(
        (np.abs(one.mean(axis=0) - other.mean(axis=0)) <= np.ptp(one, axis=0) / 2 + 1).all()
    )
