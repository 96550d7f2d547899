"""Keep the study's examples in step with the shapes that the user draws."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.layers import Shapes
from numpy.typing import NDArray

from ..core.arrays import Refusal
from ..study import Example, Study
from . import geometry
from .chosen_image import ChosenImage
from .cutting import cut_match, cut_under
from .drawing import new_shapes, start_drawing, stop_drawing
from .drawn_shapes import WHAT_TO_DRAW, figure_on, labels_of, what_to_draw_on
from .status import Status
from .style import EXAMPLES_KEY, RESULT_KEY, SETUP_KEY
from .worker import Later, Runner

_STRAY = "A click is too small to be an example, and was not taken. Drag a box round the object."


@dataclass(eq=False)
class _Drawing:
    """A shape as it lay on its image when it was drawn. It is also the key of its example."""

    shapes: Any
    image: Any
    corners: NDArray[Any]  # in the image layer's pixels
    shape_type: str
    label: str
    number: int
    cut_for: Any = None  # the layout
    fault: str = ""
    dismissed: bool = False


class DrawnExamples:
    """An example is cut as its shape is drawn, and again only if the shape or the image's layout changes."""

    def __init__(self, viewer: Any, owner: Any, study: Study, image: ChosenImage, status: Status) -> None:
        self._viewer, self._study, self._image, self._status = viewer, study, image, status
        #: The layers whose shapes are examples, each with the image that it was made for.
        self.homes: dict[Any, Any] = {}
        #: The kind of the examples that are drawn next.
        self.kind = ""
        self._drawings: dict[Any, dict[bytes, _Drawing]] = {}
        self._accepted: dict[Hashable, tuple[Any, Any]] = {}
        self._clicked: Any = None
        self.sync, self.cuts = Later(owner, self._sync), Runner(owner)
        self.cuts.failed.connect(status.complain)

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
            self._drawings[shapes] = {}
            self._read(shapes, self.homes[shapes])
            self.sync()

    def adopt_any(self) -> None:
        """With no example, the user's own topmost shapes are taken to be some."""
        theirs = [
            layer
            for layer in self._viewer.layers
            if isinstance(layer, Shapes)
            and RESULT_KEY not in layer.metadata
            and layer is not self._image.region
        ]
        drawn = [layer for layer in theirs if len(layer.data)]
        if drawn and not self._study.examples and not self.faults and not self.cuts.running:
            self.adopt(drawn[-1])

    def on_shapes(self, shapes: Any) -> None:
        """Its shapes have changed. The sliders still stand where they were drawn."""
        if shapes in self.homes and self._image.layer is not None:
            self._read(shapes, self._image.layer)
            self.sync()

    def on_click(self) -> None:
        """In a drawing mode, napari makes a tiny shape of a click."""
        shapes = self._viewer.layers.selection.active
        if shapes in self.homes and shapes.mode in ("add_rectangle", "add_ellipse"):
            self._clicked = shapes
            self.sync()

    def on_removed(self, layer: Any) -> None:
        """The examples stay as they were cut."""
        self.homes.pop(layer, None)
        self._accepted = {key: pair for key, pair in self._accepted.items() if pair[0] is not layer}
        for drawing in self._all():
            if drawing.image is layer:
                drawing.image = None
        self.sync()

    def remove(self, keys: Sequence[Hashable]) -> None:
        self._study.change_examples(dict.fromkeys(keys))
        for drawing in self._all():
            drawing.dismissed |= drawing in keys
        self.sync()

    def clear(self) -> None:
        """Start on another kind of object, of which what was learnt says nothing."""
        self.remove([*self._study.examples, *self._all()])
        self._study.forget()

    @property
    def are_all_samples(self) -> bool:
        return all(
            isinstance(key, _Drawing) and SETUP_KEY in key.shapes.metadata for key in self._study.examples
        )

    @property
    def faults(self) -> list[str]:
        faults = [d.fault for d in self._all() if d.fault and not d.dismissed and d.shapes in self.homes]
        return faults[:3]

    def notes(self) -> list[str]:
        notes = [f"{fault} It was left out." for fault in self.faults]
        return notes + ["An example is far smaller than the others, and is left out."] * bool(
            self._study.left_out
        )

    def require_some(self) -> None:
        if self.faults and not self._study.examples:
            raise Refusal(f"{self.faults[0]} {what_to_draw_on(self._image.source())}")

    def accept(self, rows: Sequence[int], runner: Runner, then: Any) -> None:
        """Make examples of these rows of the current count."""
        count, image = self._study.count, self._image.layer
        assert count is not None
        result, cutting, table = count.result, self._image.layout.cutting, count.tally.rows
        if count.scope != result.request.scope:
            raise Refusal("The result is out of date. Press Run first.")
        matches = {
            (id(image), place): (place, table.at[row, "variant"], table.at[row, "label"])
            for row, place in zip(rows, map(tuple, count.tally.places[list(rows)].tolist()), strict=True)
        }

        def take(examples: dict[Hashable, Example]) -> None:
            self._accepted |= dict.fromkeys(examples, (image, cutting))
            self._study.change_examples(examples)
            then()

        runner.start(lambda _: {key: cut_match(result, *match) for key, match in matches.items()}, take)

    def show_own(self) -> None:
        """Shapes that were drawn on one image would mislead on top of another."""
        image = self._image.layer
        for shapes, home in self.homes.items():
            if image is not None and home in self._viewer.layers:
                own = home in self._image.inputs or not geometry.overlap(self._viewer, home, image)
                if shapes.visible != own:
                    stop_drawing(shapes)
                    shapes.visible = own

    def _all(self) -> list[_Drawing]:
        return [drawing for drawings in self._drawings.values() for drawing in drawings.values()]

    def _read(self, shapes: Any, image: Any) -> None:
        known, drawings = self._drawings[shapes], {}
        keys = [np.asarray(corners).tobytes() for corners in shapes.data]
        gone = {drawing.number: drawing for key, drawing in known.items() if key not in keys}
        matrix, here = geometry.world_matrix(self._viewer, shapes), self._viewer.dims.point
        for number, (key, label) in enumerate(zip(keys, labels_of(shapes), strict=True)):
            if key in known:
                drawings[key] = known[key]
                drawings[key].number = number
                continue
            world, edited = geometry.applied(matrix, shapes.data[number]), gone.get(number)
            if edited in self._study.examples:
                label = self._study.examples[edited].label
            # The shape may be on an image that lies beside the chosen one.
            choices = [each for each in (image, self.homes[shapes]) if each in self._viewer.layers]
            sources = [self._image.source(each) for each in choices]
            under = next((i for i, s in enumerate(sources) if s.holds(s.to_places(world, here)).any()), 0)
            corners, shape_type = sources[under].to_layer(world, here), shapes.shape_type[number]
            drawings[key] = _Drawing(shapes, choices[under], corners, shape_type, label or self.kind, number)
        self._drawings[shapes] = drawings
        self._study.change_examples(dict.fromkeys(gone.values()))

    def _sync(self) -> None:
        clicked, self._clicked = self._clicked, None
        if clicked in self.homes and self._drawings[clicked]:
            stray = max(self._drawings[clicked].values(), key=lambda drawing: drawing.number)
            if stray.cut_for is None:
                stray.dismissed = True
                self._status.complain(_STRAY)
        self._tidy()
        outdated = [
            key for key, (image, was) in self._accepted.items() if self._image.layout_of(image).cutting != was
        ]
        self._study.change_examples(dict.fromkeys(outdated))
        self._accepted = {key: pair for key, pair in self._accepted.items() if key in self._study.examples}
        # The file may yet say how the image is laid out.
        if not self._image.glances.running:
            self._cut([d for d in self._all() if d.image is not None and not d.dismissed])

    def _tidy(self) -> None:
        """In the plugin's own layers, shapes go with their examples, and the layer with its image."""
        for shapes, home in list(self.homes.items()):
            own = shapes.metadata.keys() & {EXAMPLES_KEY, SETUP_KEY}
            dismissed = {d.number for d in self._drawings[shapes].values() if d.dismissed}
            if own and home not in self._viewer.layers:
                self._viewer.layers.remove(shapes)
            elif own and dismissed:
                shapes.selected_data = dismissed
                shapes.remove_selected()

    def _cut(self, drawings: list[_Drawing]) -> None:
        due = {
            d: cutting for d in drawings if (cutting := self._image.layout_of(d.image).cutting) != d.cut_for
        }
        if not due:
            self.cuts.cancel()
            return
        sources = {drawing: self._image.source(drawing.image) for drawing in due}

        def cut(drawing: _Drawing) -> Example | str:
            source = sources[drawing]
            try:
                figure = figure_on(source, drawing.corners[:, source.axes], drawing.shape_type)
                return cut_under(source, figure, due[drawing][-1])
            except ValueError as fault:
                return str(fault)

        def take(outcomes: dict[_Drawing, Example | str]) -> None:
            changes: dict[Hashable, Example | None] = {}
            alive = self._all()
            for drawing, outcome in outcomes.items():
                if drawing not in alive or drawing.dismissed:
                    continue
                if drawing in self._study.examples:
                    drawing.label = self._study.examples[drawing].label
                drawing.cut_for, drawing.fault = due[drawing], ""
                if isinstance(outcome, str):
                    drawing.fault = f"Shape {drawing.number + 1} of '{drawing.shapes.name}' {outcome}."
                changes[drawing] = None if isinstance(outcome, str) else replace(outcome, label=drawing.label)
            self._study.change_examples(changes)
            self._announce()

        self.cuts.start(lambda _: {drawing: cut(drawing) for drawing in due}, take)

    def _announce(self) -> None:
        if notes := self.notes():
            self._status.complain(" ".join([*notes, WHAT_TO_DRAW]))
        elif number := len(self._study.examples):
            advice = "Draw round more, or press Run." if number < 3 else "Press Run."
            self._status.say(f"{number} example{'s' * (number > 1)}. {advice}")
