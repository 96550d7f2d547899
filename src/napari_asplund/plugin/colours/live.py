"""The state of a viewer's Colours, and all that the user can do to it. Panels only show this."""

import itertools
import weakref
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from psygnal import Signal

from ...core.arrays import Compute, Refusal
from ...core.colours import FINE, Levels, Palette
from ...io import load_palette, save_palette
from ..common.inputs.chosen_image import ChosenImage
from ..common.inputs.drawing import start_drawing
from ..common.inputs.drawn_shapes import figure_on
from ..common.inputs.file_layers import with_channels_apart
from ..common.inputs.label_layers import as_labels, labels_on
from ..common.inputs.layer_image import LayerImage
from ..common.inputs.search_regions import current_plane
from ..common.inputs.shown_part import shown_part
from ..common.tasks.scheduler import Progress, Scheduler
from ..common.tasks.status import Status
from ..common.tasks.warming import warm_up_drawing
from ..common.viewer import transforms
from .autosave import Autosave
from .draft import ColourMark, Footing, PaletteDraft
from .layers import ColourLayers
from .reading import CellSource, ImageReading, leading_frames
from .shapes import MarkShapes, NewShape
from .work import AMOUNT, CLASSES, DISTANCE, ColoursRequest, Painting, class_map, describe, paint

_PANNING_MILLISECONDS = 200
# In pixels of the screen: the radius of a click's dot, and the size under which a drawn shape is a click.
_DOT, _SPECK = 5, 4


class LiveColours:
    """Every change leads to `_update`, which works out what to show and starts a worker if that is new."""

    changed = Signal()
    #: Another image is now shown, of which the cells and regions that were chosen say nothing.
    turned = Signal()

    def __init__(self, viewer: Any) -> None:
        self.viewer, self.status = viewer, Status()
        self.scheduler = scheduler = Scheduler(self.status)
        self.image = ChosenImage(viewer, scheduler, joins_layers=True)
        self.shapes, self.layers = MarkShapes(viewer), ColourLayers(viewer)
        self.work, self.updating, self._warming, self._drawing, self._errand = (
            scheduler.task() for _ in range(5)
        )
        self.autosave = Autosave(scheduler.task())
        self.panels: weakref.WeakSet[Any] = weakref.WeakSet()
        self.draft, self._undone = PaletteDraft(), list[PaletteDraft]()
        #: The key of the class that clicks go to; and CLASSES, DISTANCE, AMOUNT or NOTHING.
        self.chosen, self.shown = 0, CLASSES
        self.cells_layer: Any = None
        self.by_plane = self.awaits_background = self.is_dragging = False
        self.reading: ImageReading | None = None
        self.palette: Palette | None = None
        #: The last that was made. It is of the present state unless `is_working`.
        self.painting: Painting | None = None
        self._asked: ColoursRequest | None = None
        self._scope: Any = None
        self._image_layer: Any = None
        self._looked_at: LayerImage | None = None
        self._cells: CellSource | None = None
        self._is_model_chosen = self._is_dark = False
        #: The rows of the cells that were gone to; and words to put before the next message.
        self._visited: set[int] = set()
        self._note = ""
        self.image.changed.connect(self._on_image)
        self.image.first_seen.connect(lambda is_dark: setattr(self, "_is_dark", is_dark))

    def close(self) -> None:
        self.panels.clear()
        self.scheduler.close()
        with suppress(Refusal, OSError):
            self.autosave.write()
            # A click that has only just been made is worth the wait.
            if not self._is_settled and (palette := self.draft.palette()):
                self.autosave.keep(palette, at_once=True)

    def warm_up(self) -> None:
        warm_up_drawing(self._warming)

    def refresh(self, _: Any = None) -> None:
        if self.panels:
            self.updating.later(self._update)

    def on_panning(self, _: Any) -> None:
        if self.panels and self._asked is not None:
            self.updating.later(self._update, _PANNING_MILLISECONDS)

    # The palette

    def edit(self, draft: PaletteDraft) -> None:
        """A step that Undo takes back."""
        if draft != self.draft:
            self._undone.append(self.draft)
            self._take(draft)

    @property
    def can_undo(self) -> bool:
        return bool(self._undone)

    def undo(self) -> None:
        if self._undone:
            # What is set with a control stays as that shows it, unless a whole palette comes back.
            before = self._undone.pop()
            is_same = not before.marks or set(before.marks) & set(self.draft.marks)
            self._take(replace(before, settings=self.draft.settings) if is_same else before)

    def change(self, **changes: Any) -> None:
        """Change fields of the palette's settings."""
        self._is_model_chosen |= "model" in changes
        self._take(replace(self.draft, settings=replace(self.draft.settings, **changes)))

    def add_class(self) -> None:
        self.edit(self.draft.with_class())
        self.choose_class(self.draft.classes[-1].key)

    def choose_class(self, key: int) -> None:
        self.chosen = key
        self._take(self.draft)

    def start_anew(self) -> None:
        self.autosave.start_another()
        self._is_model_chosen = False
        self.edit(PaletteDraft())
        self._on_image()

    def load(self, path: Path) -> None:
        draft = PaletteDraft.of(load_palette(path))
        self.autosave.start_another()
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
        self._looked_at = None
        self.change(use_channels=used)

    def _order(self) -> list[int]:
        if self.palette is not None and self.reading is not None:
            with suppress(Refusal):
                return self.reading.require_channels_of(self.palette, self.palette.settings.use_channels)
        return list(range(0 if self.image.view is None else self.image.view.geometry.channels))

    def _take(self, draft: PaletteDraft) -> None:
        self.draft = draft
        if self.chosen not in [own.key for own in draft.classes]:
            self.chosen = draft.classes[-1].key
        self.changed.emit()
        self.refresh()

    # Clicks and shapes

    def click(self, world: Any) -> None:
        view, reading = self._require_image()
        if (place := view.place_at(world, self.viewer.dims.point)) is None:
            return
        if self.awaits_background:
            self._take_background(reading, view.geometry.positions(place))
        else:
            self.layers.ring.remove()
            self.edit(replace(self.draft, marks=(*self.draft.marks, self._click_at(place, self.chosen))))
            # At once, so that the worker is busy while the panel is painted.
            self._update()

    def draw(self) -> None:
        def begin() -> None:
            start_drawing(self.viewer, self.shapes.chosen or self.shapes.layer_on(self._require_image()[0]))
            self.status.say("Drag a box over the colour, or take another tool from the layer's controls.")

        self._require_image()
        self.status.say("Getting ready to draw. This takes some seconds, the first time only…")
        self.scheduler.after([self._warming, self.updating, self.work], begin)

    def choose_shapes(self, layer: Any) -> None:
        self.shapes.choose(layer)
        self.refresh()

    def choose_cells(self, layer: Any) -> None:
        if layer is not None:
            layer = as_labels(self.viewer, layer, self._require_image()[0])
            # Filled, they would hide both the image and their classes.
            layer.contour, layer.opacity, layer.visible = 1, 0.3, True
        self.cells_layer, self._cells = layer, None
        self._take(self.draft)

    def on_cells_changed(self) -> None:
        self._cells = None
        self.refresh()

    def set_by_plane(self, by_plane: bool) -> None:
        self.by_plane = by_plane
        self.on_cells_changed()

    def ask_for_background(self) -> None:
        self._require_image()
        self.awaits_background = not self.awaits_background
        what = "bare glass" if self.draft.settings.model == "thickness" else "dark background"
        self.status.say(f"Click on {what}." if self.awaits_background else "")
        self.changed.emit()

    def find_background(self) -> None:
        reading = self._require_image()[1]
        self._errand.start(lambda _: reading.levels, self._set_background)

    def _take_background(self, reading: ImageReading, position: Any) -> None:
        def read(_: Progress) -> Levels:
            sampled = reading.sample_at(position, None, Compute())
            # The median of the pixels round the click, so that a nearby object does not tint it.
            return sampled.levels.with_background(np.median(sampled.spectra[FINE], axis=1))

        self.awaits_background = False
        self._errand.start(read, self._set_background)

    def _set_background(self, levels: Levels) -> None:
        self.edit(replace(self.draft, backgrounds=(levels, *self.draft.backgrounds)))
        if not self.draft.marks:
            self.status.say("The background is set. Now click a colour.")

    def _click_at(self, place: Any, key: int, home: Any = None) -> ColourMark:
        view, reading = self._require_new_marks()
        corners = np.tile(np.array(place, float), (4, 1))
        plane = list(self._plane(view))
        radius = _DOT * transforms.screen_pixel(self.viewer, view.matrix)[np.take(view.axes, plane)]
        corners[:, plane] += radius * [(-1, -1), (-1, 1), (1, 1), (1, -1)]
        read = partial(reading.sample_at, view.geometry.positions(place), self._cell_source(view))
        return ColourMark(key, read, Footing(weakref.ref(view.layer), corners, "ellipse", True, home))

    def _mark_of(self, shape: NewShape, key: int) -> ColourMark:
        view, reading = self._require_new_marks()
        corners = view.to_places(shape.world, self.viewer.dims.point)
        speck = _SPECK * transforms.screen_pixel(self.viewer, view.matrix)[view.axes]
        was_click = shape.moved is not None and shape.moved.footing and shape.moved.footing.is_click
        if was_click or (np.ptp(corners, axis=0) < np.maximum(speck, 2)).all():
            if not view.geometry.holds(place := np.rint(corners.mean(axis=0)).astype(int)):
                raise Refusal(f"lies off the image '{view.name}'")
            return self._click_at(place, key, shape.home)
        read = partial(reading.sample_within, figure_on(view, corners, shape.shape_type))
        return ColourMark(
            key, read, Footing(weakref.ref(view.layer), corners, shape.shape_type, False, shape.home)
        )

    def _follow_shapes(self) -> None:
        new, gone = self.shapes.changes(self.draft.marks)
        draft = self.draft.without_marks(gone)
        for shape in new:
            key = self.chosen if shape.moved is None else shape.moved.key
            if shape.name.strip() and shape.home and shape.moved is None:
                draft, key = draft.with_class_named(shape.name.strip())
            try:
                draft = replace(draft, marks=(*draft.marks, self._mark_of(shape, key)))
            except Refusal as fault:
                words = str(fault)
                self._note = words if words[0].isupper() else f"A shape was not taken: it {words}."
        self.edit(draft)

    def _require_new_marks(self) -> tuple[LayerImage, ImageReading]:
        view, reading = self._require_image()
        if self.palette is not None and self.draft.marks:
            reading.require_channels_of(self.palette)
        return view, reading

    # What is shown

    def show(self, shown: str) -> None:
        self.shown = shown
        self.layers.show_classes(shown == CLASSES)
        self._take(self.draft)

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
            self._note = f"'{name}' is in the list of layers, hidden. File, Save Selected Layers writes it."
            self.refresh()

        if self.painting is None or self.is_working:
            raise Refusal("There is no finished result to keep yet.")
        shown, palette = self.painting.request, self.painting.classifier.palette
        sizes = enumerate(zip(shown.box, shown.reading.shape, strict=True))
        request = replace(
            shown, box=tuple(own if axis in shown.plane else slice(0, size) for axis, (own, size) in sizes)
        )
        self.work.start(work, keep)

    def go_to_least_certain(self) -> None:
        """Each press goes to the next, of those that were not gone to before."""
        painting = self.painting
        if painting is None or painting.cells is None or len(painting.cell_distances) < 2:
            raise Refusal("Choose a layer of cells, and click cells of two classes or more first.")
        cells, names = painting.cells, painting.classifier.palette.names
        nearest = np.argsort(painting.cell_distances, axis=0)[:2]
        margins = np.ptp(np.take_along_axis(painting.cell_distances, nearest, axis=0), axis=0)
        if not (rows := [row for row in np.argsort(margins).tolist() if row not in self._visited]):
            raise Refusal("You have been to every cell.")
        self._visited.add(row := rows[0])
        width = 2 * (cells.pixels[row] / np.pi) ** (1 / max(len(cells.centres[row]) - cells.frame_axes, 2))
        self.layers.go_to_cell(cells.centres[row], width, self._require_image()[0])
        self._note = (
            f"Cell {cells.keys[row, -1]} is {names[nearest[0, row]]}, but nearly {names[nearest[1, row]]}. "
            "Choose its row, and click it."
        )
        self.status.say(self._note)
        self.scheduler.after([self.updating, self.work], lambda: setattr(self, "_note", ""))

    @property
    def needs_splitting(self) -> bool:
        """Whether the channels lie along one of the two axes that napari shows."""
        view = self.image.view
        return view is not None and view.channel_slider in transforms.plane_axes(self.viewer, view.layer)

    def split_channels(self) -> None:
        layer, axis = self.image.layer, self.image.require_view().channel_slider
        assert axis is not None
        made = with_channels_apart(layer, axis)
        self.viewer.layers.remove(layer)
        first, *_ = [self.viewer.add_image(data, **options) for data, options, _ in made]
        self.image.turn_to(first)
        self.viewer.reset_view()

    def cancel(self) -> None:
        self.work.cancel()
        self._drop()
        self.status.say("Cancelled. Any change starts it again.")

    # Working out what to show

    @property
    def is_working(self) -> bool:
        return self.work.is_active or self.updating.is_active

    @property
    def _is_settled(self) -> bool:
        return self.painting is not None and self.painting.request.draft == self.draft

    def _require_image(self) -> tuple[LayerImage, ImageReading]:
        if self.image.layer is None:
            raise Refusal("Open an image, or a sample from File, Open Sample.")
        if self.needs_splitting:
            raise Refusal("napari shows this image's channels as one of its sides. Press Split the channels.")
        # With dozens of layers, looking at them all again would take as long as a click's own work.
        if (view := self.image.require_view()) is not self._looked_at or self.reading is None:
            self.image.require_searchable(self.ticked)
            if view.geometry.channels < 2:
                raise Refusal(f"'{view.name}' is read as one channel, which has no colour. Check 'Channels'.")
            scope = self.image.scope, view.geometry
            if self.reading is None or self._scope != scope:
                self.reading, self._scope, self._cells = ImageReading(view), scope, None
            self._looked_at = view
        return view, self.reading

    def _plane(self, view: LayerImage) -> tuple[int, ...]:
        return tuple(axis for axis, part in enumerate(current_plane(self.viewer, view)) if part is None)

    def _cell_source(self, view: LayerImage) -> CellSource | None:
        if self.cells_layer is not None and self._cells is None:
            self._cells = CellSource(
                labels_on(self.viewer, self.cells_layer, view), leading_frames(view, self.by_plane)
            )
            self._visited.clear()
        return self._cells

    def _update(self) -> None:
        if self.image.looking.is_active or self.shapes.is_busy or self.is_dragging:
            return
        self._follow_shapes()
        try:
            view, reading = self._require_image()
            cells, asked = self._cell_source(view), self._asked
        except Refusal as fault:
            self._stop(str(fault), is_error=self.image.layer is not None)
            return
        if not self.draft.marks:
            name = self.draft.class_of(self.chosen).name
            self._stop(f"Click {'a cell' if cells else 'a stain or a marker'} in the image, for '{name}'.")
            return
        box = shown_part(self.viewer, view, asked.box if asked and asked.reading is reading else None)
        mapped = (self.shown, self.chosen) if self.shown in (DISTANCE, AMOUNT) else None
        request = ColoursRequest(reading, self.draft, cells, box, self._plane(view), mapped)
        if request != asked:
            self._start(request)
        else:
            self._draw_marks()

    def _stop(self, why: str, *, is_error: bool = False) -> None:
        self.work.cancel()
        self._asked = None
        self.palette = (
            self.draft.palette() if all(mark.is_read for mark in self.draft.marks) else self.palette
        )
        if self.palette is not None:
            self.autosave.keep(self.palette)
        self._drop()
        self._say(why, is_error=is_error)

    def _start(self, request: ColoursRequest) -> None:
        def work(progress: Progress) -> Iterator[Any]:
            compute = Compute(progress=progress)
            for mark in request.draft.marks:
                try:
                    mark.read(compute)
                except Refusal as fault:
                    yield partial(self._take_back, mark, fault)
                    return
            failure: Callable[[], None] = self._drop
            try:
                palette = request.draft.palette()
                assert palette is not None
                yield partial(keep, palette)
                painting = paint(request, palette, compute)
                failure = partial(self._draw, painting, None)
                yield partial(self._draw, painting, class_map(painting, compute))
            except Exception:
                # Ahead of the error, so that no result of other settings stays beside the message.
                yield failure
                raise

        def keep(palette: Palette) -> None:
            self.palette = palette
            if not (asked and asked.draft == request.draft):
                self.autosave.keep(palette)

        asked, self._asked = self._asked, request
        self.work.stream(work, lambda act: act(), self._announce)

    def _take_back(self, mark: ColourMark, why: Refusal) -> None:
        """A mark that cannot be read is refused by itself, and leaves nothing to undo."""
        self._note = f"That was not taken. {why}"
        drafts = [draft.without_marks([mark]) for draft in (*self._undone, self.draft)]
        *self._undone, draft = [draft for draft, _ in itertools.groupby(drafts)]
        self._take(draft)

    def _draw(self, painting: Painting, values: Any) -> None:
        view, self.painting = self.image.require_view(), painting
        self.layers.draw_classes(painting, view, visible=self.shown == CLASSES)
        self.layers.draw_map(painting, values, view)
        self.changed.emit()
        self._draw_marks()

    def _draw_marks(self) -> None:
        def draw() -> None:
            if not (self.shapes.is_busy or self.is_dragging):
                self._follow_shapes()
                self.shapes.draw(self.draft, None if self.needs_splitting else self.image.view)

        # After the result, which should not wait for them.
        self.scheduler.after([self._warming], lambda: self._drawing.later(draw, 1))

    def _drop(self) -> None:
        self.painting = None
        self.layers.remove()
        self.changed.emit()
        self._draw_marks()

    def _announce(self) -> None:
        if self._is_settled and self.painting is not None:
            self._say(describe(self.painting))

    def _say(self, words: str, *, is_error: bool = False) -> None:
        self.status.say(f"{self._note} {words}".strip(), error=is_error)
        self._note = ""

    def _on_image(self) -> None:
        view = self.image.view
        if self._image_layer not in (() if view is None else view.layers):
            self._image_layer, self.cells_layer, self._cells = self.image.layer, None, None
            self.turned.emit()
        if not self.draft.marks and view is not None:
            is_stained = view.geometry.channels == 3 and not self._is_dark
            model = (
                self.draft.settings.model
                if self._is_model_chosen
                else "thickness"
                if is_stained
                else "exposure"
            )
            is_same = (
                self.reading is not None
                and self.reading.raster.geometry.channel_titles == view.geometry.channel_titles
            )
            used = self.draft.settings.use_channels if is_same else None
            self.draft = replace(
                self.draft, settings=replace(self.draft.settings, model=model, use_channels=used)
            )
        self._asked = None
        self.changed.emit()
        self.refresh()
