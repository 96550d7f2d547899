"""The state of a viewer's Colours, and all that the user can do to it. Panels only show this."""

import itertools
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from psygnal import Signal

from ...core.arrays import Compute, Progress, Refusal
from ...core.colours import FINE, Levels, Palette
from ...io import load_palette, save_palette
from ..common.inputs.chosen_image import ChosenImage
from ..common.inputs.drawing import start_drawing
from ..common.inputs.shown_part import shown_part
from ..common.tasks.compiling import prepare_drawing
from ..common.tasks.scheduler import Scheduler
from ..common.tasks.status import Status
from .autosave import Autosave
from .chosen import ChosenLayers
from .draft import ColourMark, PaletteDraft
from .layers import ColourLayers
from .marking import Marker
from .reading import KERNELS
from .shapes import MarkShapes
from .work import AMOUNT, CLASSES, DISTANCE, ColoursRequest, Painting, class_map, describe, paint

_PANNING_MILLISECONDS = 200


class LiveColours:
    """Every change leads to `_update`, which works out what to show and starts a worker if that is new."""

    changed = Signal()

    def __init__(self, viewer: Any, panels: Collection[Any]) -> None:
        """Nothing is worked out while there are no open `panels`."""
        self.viewer, self.status = viewer, Status(names_tabs=False)
        self.scheduler = scheduler = Scheduler(self.status)
        self.image = ChosenImage(viewer, scheduler, joins_layers=True)
        self.inputs, self.shapes, self.layers = (
            ChosenLayers(viewer, self.image),
            MarkShapes(viewer),
            ColourLayers(viewer),
        )
        self.work, self.updating, self._drawing, self._errand = (scheduler.task() for _ in range(4))
        self.autosave = Autosave(scheduler.task())
        self.panels = panels
        self.draft, self._earlier = PaletteDraft(), list[PaletteDraft]()
        #: The key of the class that clicks go to; and CLASSES, DISTANCE, AMOUNT or NOTHING.
        self.chosen, self.shown = 0, CLASSES
        self.awaits_background = self.is_dragging = False
        #: The last that were made. They are of the present draft unless `is_working`.
        self.palette: Palette | None = None
        self.painting: Painting | None = None
        self._asked: ColoursRequest | None = None
        self._is_model_chosen = self._is_dark = False
        self._channel_titles: tuple[str, ...] = ()
        self._visited: set[tuple[Any, int]] = set()
        #: What came of the user's last step. It stands before the other words until the next.
        self._note, self._is_fault = "", False
        self.image.changed.connect(self._on_image)
        self.image.first_seen.connect(lambda is_dark: setattr(self, "_is_dark", is_dark))

    def save_at_closing(self) -> None:
        with suppress(Refusal, OSError):
            self.autosave.write()
            # A click that has only just been made is worth the wait.
            self.autosave.keep(self.draft, self.draft.palette(), at_once=True)

    def warm_up(self) -> None:
        KERNELS.prepare()
        prepare_drawing()

    def refresh(self) -> None:
        if self.panels:
            self.updating.later(self._update)

    def on_panning(self) -> None:
        if self.panels and self._asked is not None:
            self.updating.later(self._update, _PANNING_MILLISECONDS)

    # The palette

    def edit(self, draft: PaletteDraft) -> None:
        """A step that Undo takes back."""
        if draft != self.draft:
            self._earlier.append(self.draft)
            self._take(draft)

    @property
    def can_undo(self) -> bool:
        return bool(self._earlier)

    def undo(self) -> None:
        self._take(self._earlier.pop())
        self._guess_settings()

    def change(self, **changes: Any) -> None:
        """Change fields of the palette's settings. A drag of the slider is one step."""
        self._is_model_chosen |= "model" in changes
        draft = self.draft.with_settings(**changes)
        if self._earlier and self._earlier[-1].with_settings(**changes) == draft:
            self._take(draft)
        else:
            self.edit(draft)

    def add_class(self) -> None:
        self.edit(self.draft.with_class())
        self.choose_class(self.draft.classes[-1].key)

    def choose_class(self, key: int) -> None:
        self.chosen = key
        self._tell()

    def start_anew(self) -> None:
        self._is_model_chosen, self.shown = False, CLASSES
        self.edit(PaletteDraft())
        self._guess_settings()

    def load(self, path: Path) -> None:
        draft = PaletteDraft.of(load_palette(path))
        self.shapes.choose(None)
        self.edit(draft)

    def save(self, path: Path) -> None:
        def write() -> None:
            if self.palette is None:
                raise Refusal("There is no colour to save yet. Click one first.")
            save_palette(self.palette, path, overwrite=True)
            self.status.say(f"Saved {path.name}.")

        self.scheduler.after([self.updating, self.work], write)

    @property
    def ticked(self) -> tuple[int, ...] | None:
        """The channels that are compared, counted as the image's."""
        used, order = self.draft.settings.use_channels, self._order()
        return None if used is None else tuple(sorted(order[at] for at in used if at < len(order)))

    def tick(self, ticked: tuple[int, ...] | None) -> None:
        used = None if ticked is None else [at for at, own in enumerate(self._order()) if own in ticked]
        if used is not None and len(used) < 2:
            raise Refusal(
                "One channel has no colour. Tick two or more; until then, those from before are used."
            )
        self.change(use_channels=used)

    def _order(self) -> list[int]:
        """The image's channel for each of the palette's."""
        if self.palette is not None and self.inputs.reading is not None:
            with suppress(Refusal):
                return self.inputs.reading.require_channels_of(
                    self.palette, self.palette.settings.use_channels
                )
        return list(range(len(self._channel_titles)))

    def _take(self, draft: PaletteDraft) -> None:
        self.draft, self._note = draft, ""
        if self.chosen not in [own.key for own in draft.classes]:
            self.chosen = draft.classes[-1].key
        self._tell()

    def _tell(self) -> None:
        self.changed.emit()
        self.refresh()

    def _on_image(self) -> None:
        self._asked, self._note = None, ""
        self._guess_settings()

    def _guess_settings(self) -> None:
        """Until the first mark, they follow the image."""
        titles = () if self.image.view is None else self.image.view.geometry.channel_titles
        if not self.draft.marks and titles != self._channel_titles:
            self.draft = self.draft.with_settings(use_channels=None)
        if not self.draft.marks and titles and not self._is_model_chosen:
            is_stained = len(titles) == 3 and not self._is_dark
            self.draft = self.draft.with_settings(model="thickness" if is_stained else "exposure")
        self._channel_titles = titles
        self._tell()

    # Clicks and shapes

    def click(self, world: Any) -> None:
        marker = self._marker()
        if (place := marker.view.place_at(world, self.viewer.dims.point)) is None:
            return
        if self.awaits_background:
            self._take_background(marker, place)
        else:
            self.layers.ring.remove()
            self.edit(self.draft.with_mark(marker.click(place, self.chosen)))
            # At once, so that the worker is busy while the panel is painted.
            self._update()

    def draw(self) -> None:
        def begin() -> None:
            start_drawing(self.viewer, self.shapes.chosen or self.shapes.layer_on(self._marker().view))
            self.status.say("Drag a box over the colour, or take another tool from the layer's controls.")

        self._marker()
        self.scheduler.after([self.updating, self.work], begin)

    def choose_shapes(self, layer: Any) -> None:
        self.shapes.choose(layer)
        self._tell()

    def choose_layer(self, role: str, layer: Any) -> None:
        """For the image's CELLS or REGIONS."""
        self.inputs.choose(role, layer)
        self._tell()

    def set_by_plane(self, by_plane: bool) -> None:
        self.inputs.by_plane = by_plane
        self.inputs.forget_cells()
        self._tell()

    def ask_for_background(self) -> None:
        self._marker()
        self.awaits_background = not self.awaits_background
        what = "bare glass" if self.draft.settings.model == "thickness" else "dark background"
        self.status.say(f"Click on {what}." if self.awaits_background else "")
        self.changed.emit()

    def find_background(self) -> None:
        reading = self._marker().reading
        self._errand.start(lambda _: reading.levels, self._set_background)

    def _take_background(self, marker: Marker, place: Any) -> None:
        def read(_: Progress) -> Levels:
            sampled = mark.read()
            # The median of the pixels round the click, so that a nearby object does not tint it.
            return sampled.levels.with_background(np.nan_to_num(np.median(sampled.spectra[FINE], axis=1)))

        self.awaits_background, mark = False, replace(marker, cells=None).click(place, self.chosen)
        self._errand.start(read, self._set_background)

    def _set_background(self, levels: Levels) -> None:
        self.edit(replace(self.draft, backgrounds=(levels, *self.draft.backgrounds)))
        if not self.draft.marks:
            self._remark("The background is set.")

    def _marker(self) -> Marker:
        view, reading = self.inputs.require(ticked := self.ticked)
        if self.palette is not None and self.draft.marks:
            reading.require_channels_of(self.palette)
        return Marker(self.viewer, view, reading, self.inputs.plane(view), self.inputs.cells(view), ticked)

    def _follow_shapes(self) -> None:
        new, gone = self.shapes.changes(self.draft.marks)
        draft, fault = self.draft.without_marks(gone), None
        for shape, moved in new.items():
            key, home = (
                self.chosen if moved is None else moved.key,
                None if shape.layer is self.shapes.own else shape.key,
            )
            if shape.label.strip() and home and moved is None:
                draft, key = draft.with_class_named(shape.label.strip())
            try:
                draft = draft.with_mark(self._marker().shape(shape, key, home, moved))
            except Refusal as refusal:
                fault = refusal
        self.edit(draft)
        if fault is not None:
            self._remark(f"That was not taken. {fault}", is_fault=True)

    def _take_back(self, mark: ColourMark, fault: Refusal) -> None:
        """A mark that cannot be read is refused by itself, and leaves nothing to undo."""
        drafts = [draft.without_marks([mark]) for draft in (*self._earlier, self.draft)]
        *self._earlier, draft = [draft for draft, _ in itertools.groupby(drafts)]
        self._take(draft)
        self._remark(f"That was not taken. {fault}", is_fault=True)

    # What is shown

    def show(self, shown: str) -> None:
        self.shown = shown
        self.layers.show_classes(shown == CLASSES)
        self._tell()

    def keep_layer(self) -> None:
        """Leave what is shown to the user as a layer of their own, on all planes."""

        def work(progress: Progress) -> tuple[Painting, Any]:
            painting = paint(request, palette, compute := Compute(progress=progress))
            return painting, class_map(painting, compute)

        def keep(made: tuple[Painting, Any]) -> None:
            self._draw(*made)
            slot = self.layers.classes if made[1] is None else self.layers.map
            slot.release(name := f"Kept {slot.layer.name[0].lower()}{slot.layer.name[1:]}")
            self._asked = None
            self._remark(f"'{name}' is in the list of layers, hidden. File, Save Selected Layers writes it.")
            self.refresh()

        if self.painting is None or self.is_working:
            raise Refusal("There is no finished result to keep yet.")
        request, palette = self.painting.request.on_all_planes(), self.painting.classifier.palette
        self.work.start(work, keep)

    def go_to_least_certain(self) -> None:
        """Each press goes to the next, of those that were not gone to before."""
        painting = self.painting
        if painting is None or painting.cells is None or len(painting.cell_distances) < 2:
            raise Refusal("Choose a layer of cells, and click cells of two classes or more first.")
        cells, names = painting.cells, painting.classifier.palette.names
        nearest = np.argsort(painting.cell_distances, axis=0)[:2]
        margins = np.ptp(np.take_along_axis(painting.cell_distances, nearest, axis=0), axis=0)
        ranked = (row for row in np.argsort(margins).tolist() if (id(cells), row) not in self._visited)
        if (row := next(ranked, None)) is None:
            raise Refusal("You have been to every cell.")
        self._visited.add((id(cells), row))
        self.layers.go_to_cell(cells, row, self.image.require_view())
        self._remark(
            f"Cell {cells.keys[row, -1]} is {names[nearest[0, row]]}, but nearly {names[nearest[1, row]]}. "
            "Choose the right class, and then click the ringed cell."
        )

    def cancel(self) -> None:
        self.work.cancel()
        self._drop()
        self.status.say("Cancelled. Any change starts it again.")

    # Working out what to show

    @property
    def is_working(self) -> bool:
        return self.work.is_active or self.updating.is_active

    def _update(self) -> None:
        if self.image.looking.is_active or self.shapes.is_busy or self.is_dragging:
            return
        self._follow_shapes()
        try:
            view, reading = self.inputs.require(self.ticked)
            cells, asked = self.inputs.cells(view), self._asked
        except Refusal as fault:
            self._stop(str(fault), is_error=self.image.layer is not None)
            return
        if not self.draft.marks:
            name = self.draft.class_of(self.chosen).name
            self._stop(f"Click {'a cell' if cells else 'a stain or a marker'} in the image, for '{name}'.")
            return
        box = shown_part(self.viewer, view, asked.box if asked and asked.reading is reading else None)
        mapped = (self.shown, self.chosen) if self.shown in (DISTANCE, AMOUNT) else None
        request = ColoursRequest(reading, self.draft, cells, box, self.inputs.plane(view), mapped)
        if request != asked:
            self._asked = request
            self.work.stream(partial(self._work_on, request), lambda act: act())
        else:
            self._draw_marks()

    def _work_on(self, request: ColoursRequest, progress: Progress) -> Iterator[Callable[[], None]]:
        """On a worker. It yields what the GUI thread is to do."""
        compute, painting = Compute(progress=progress), None
        for mark in request.draft.marks:
            try:
                mark.read(compute)
            except Refusal as fault:
                yield partial(self._take_back, mark, fault)
                return
        try:
            palette = request.draft.palette()
            assert palette is not None
            yield partial(self._keep, request.draft, palette)
            painting = paint(request, palette, compute)
            yield partial(self._draw, painting, class_map(painting, compute))
        except Exception:
            # Ahead of the error, so that no result of other settings stays beside the message.
            yield self._drop if painting is None else partial(self._draw, painting, None)
            raise

    def _stop(self, why: str, *, is_error: bool = False) -> None:
        self.work.cancel()
        self._asked = None
        if all(mark.is_read for mark in self.draft.marks):
            self._keep(self.draft, self.draft.palette())
        self._drop()
        self._say(why, is_error=is_error)

    def _keep(self, draft: PaletteDraft, palette: Palette | None) -> None:
        self.palette = palette
        self.autosave.keep(draft, palette)

    def _draw(self, painting: Painting, values: Any) -> None:
        view, self.painting = self.image.require_view(), painting
        self.layers.draw_classes(painting, view, visible=self.shown == CLASSES)
        self.layers.draw_map(painting, values, view)
        self._say(describe(painting))
        self.changed.emit()
        self._draw_marks()

    def _draw_marks(self) -> None:
        def draw() -> None:
            if not (self.shapes.is_busy or self.is_dragging):
                self._follow_shapes()
                self.shapes.draw(self.draft, None if self.inputs.needs_splitting else self.image.view)

        # After the result, which should not wait for them.
        self._drawing.later(draw, 1)

    def _drop(self) -> None:
        self.painting = None
        self.layers.remove()
        self.changed.emit()
        self._draw_marks()

    def _remark(self, note: str, *, is_fault: bool = False) -> None:
        self._note, self._is_fault = note, is_fault
        self._say("")

    def _say(self, words: str, *, is_error: bool = False) -> None:
        self.status.say(
            f"{self._note} {words}".strip(), error=is_error or (self._is_fault and bool(self._note))
        )
