"""All that the plugin knows about one viewer. Panels come and go, and only show it."""

import weakref
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Shapes
from psygnal import Signal
from qtpy.QtCore import QCoreApplication, QObject

from ..core.probes import Probe, patches_of
from ..io import is_probe_file, open_probe, save_probe
from ..study import Export, ImageCount, Request, Result, Study
from . import geometry, segments
from .chosen_image import ChosenImage
from .correcting import Correcting
from .count_layers import CountLayers
from .drawing import ask_for_box, stop_asking
from .drawn_examples import DrawnExamples
from .drawn_shapes import figures_of
from .folder import Folder
from .layouts import LAYERS
from .measuring import Measuring
from .opengl import release_vertex_arrays
from .pixel_readings import level_under
from .search_regions import WHOLE_IMAGE
from .sources import image_layers, source_of
from .status import Status
from .style import FILE_KEY, RESULT_KEY, SETUP_KEY
from .worker import Later, Runner

_MOVES = geometry.FRAME[:-1]
_sessions: dict[int, "Session"] = {}


class Session:
    #: The layers, or their names.
    layers_changed = Signal()
    #: A click on the canvas that neither drew nor corrected, with its position in the world.
    clicked = Signal(object)
    #: The long job has begun, got further, or ended.
    work_changed = Signal()
    #: What the user asked to have measured is there.
    measured = Signal()

    def __init__(self, viewer: Any) -> None:
        # Weakly, or the viewer could never be collected.
        self.viewer = viewer = weakref.proxy(viewer)
        #: The parent of the timers. Left to Python, they could be collected on a worker's thread, and crash.
        self.owner = owner = QObject(QCoreApplication.instance())
        self.study, self.status, self.image = Study(), Status(), ChosenImage(viewer, owner)
        self.examples = DrawnExamples(viewer, owner, self.study, self.image, self.status)
        self.layers = CountLayers(viewer, owner, self.study)
        self.correcting = Correcting(viewer, owner, self.study, self.layers, self.status)
        self.measuring = Measuring(viewer, owner, self.study, self.status)
        self.folder = Folder(owner, self.status)
        #: One long job at a time, with a progress bar; and short ones beside it.
        self.work, self.chores = Runner(owner), Runner(owner)
        #: The open panels. With none, new layers are none of the plugin's business.
        self.panels: weakref.WeakSet[Any] = weakref.WeakSet()
        #: What is wrong with the text in a field, by the setting's name.
        self.unreadable: dict[str, str] = {}
        self._waiting: list[Callable[[], None]] = []
        self._in_use: list[Any] = []
        self._seen: weakref.WeakSet[Any] = weakref.WeakSet()
        self._guessed_model: str | None = self.study.settings.model
        self._shown_for: Any = None
        self._last_directory: Path | None = None
        self._carry_on = Later(owner, self._go_on)
        for runner in (self.work, self.chores, self.image.glances):
            runner.failed.connect(self.status.complain)
        self.work.changed.connect(self._on_work)
        self.measuring.runner.changed.connect(self._on_work)
        self.image.glances.ended.connect(self.examples.sync)
        for runner in self._preparing:
            runner.ended.connect(self._carry_on)
        self.image.changed.connect(self._on_image)
        self.image.glanced.connect(self._guess_model)
        viewer.layers.events.connect(self._on_layer_event)
        viewer.mouse_drag_callbacks.append(self._on_mouse)

    def attend(self, panel: Any) -> None:
        """A panel has opened. Catch up with the layers."""
        self.panels.add(panel)
        images = image_layers(self.viewer)
        for layer in list(self.viewer.layers):
            if layer not in self._seen:
                self._on_new(layer)
        active = self.viewer.layers.selection.active
        if active in images and not self.study.examples and not self.examples.homes:
            self.image.turn_to(active)
        if not self.status.text:
            self.status.say("Press Draw, and drag a box round one object.")

    @property
    def is_busy(self) -> bool:
        runners = (self.work, self.chores, self.measuring.runner, self.folder.runner, *self._preparing)
        timers = (
            self._carry_on,
            self.examples.sync,
            self.layers.draw,
            self.correcting.read_points,
            self.measuring.follow,
        )
        return bool(self._waiting) or any(r.running for r in runners) or any(t.isActive() for t in timers)

    @property
    def directory(self) -> str:
        """Where a dialog for files starts."""
        path = None if self.image.layer is None else self.image.layer.source.path
        return str(self._last_directory or (Path(path).parent if path else ""))

    def when_ready(self, action: Callable[[], None]) -> None:
        """Act once the examples that were just drawn are cut, and the points just added are scored."""
        self._waiting.append(action)
        self._go_on()

    # Find

    def choose_model(self, model: str) -> None:
        self._guessed_model = None
        self.study.set(model=model)

    def draw(self) -> None:
        stop_asking(self.viewer)
        self.examples.draw()
        self.status.say("Drag a box round one object, with a rim of background.")

    def run(self) -> None:
        self.work.cancel()
        self.image.source()
        stop_asking(self.viewer)
        self.examples.stop_drawing()
        self.examples.sync.flush()
        self.examples.adopt_any()
        self.when_ready(self._search)

    def request(self) -> Request:
        for fault in self.unreadable.values():
            raise ValueError(fault)
        source, region = self.image.to_search()
        self.examples.require_some()
        return self.study.request(source, region, self.image.scope)

    def start(self, saying: str, work: Callable[..., Any], then: Callable[[Any], None]) -> None:
        """A long job on the chosen image, which stops if that changes."""
        self._in_use = [*self.image.inputs, *self.examples.homes]
        self.status.say(saying)
        self.work.start(work, then)

    def cancel(self, why: str = "Cancelled.") -> None:
        self._waiting.clear()
        self.work.cancel()
        self.measuring.cancel()
        self.status.say(why)

    def pick_level(self, which: str) -> None:
        def use(level: tuple[float, ...]) -> None:
            self.study.set(**{which: tuple(float(f"{value:.5g}") for value in level)})
            self.status.say(f"The {which} level is set. Press Run.")

        def take(shapes: Any) -> None:
            with self.status.reporting():
                source = self.image.source()
                figure = figures_of(self.viewer, shapes, source)[0]
                self.chores.start(lambda _: level_under(source, figure, which), use)

        ask_for_box(self.viewer, self.image.layer, "Empty region", take)
        self.status.say(f"Drag a box over {'bare glass' if which == 'white' else 'empty, dark background'}.")

    def load_probe(self, path: Path) -> None:
        """A saved probe, or any cropped picture."""
        self.chores.start(
            lambda _: (open_probe(path), is_probe_file(path)),
            lambda loaded: self.use_probe(loaded[0], path.name, with_settings=loaded[1]),
        )

    def use_probe(self, probe: Probe, name: str, *, with_settings: bool = True) -> None:
        self.examples.clear()
        self.study.load(probe, name, with_settings=with_settings)
        if with_settings:
            self._guessed_model = None
            self.image.suit_probe(len(patches_of(probe)[0].pixels), probe.settings["use_channels"])
        self.status.say(f"Loaded {name}. Press Run.")

    # Check

    def accept(self, rows: list[int]) -> None:
        if not rows:
            raise ValueError("Select a match in the table first.")
        self.examples.accept(rows, self.chores, self.run)

    def learn(self) -> None:
        def take(taught: Any) -> None:
            self.study.take_taught(taught)
            self._search("Learnt, and counted again.")

        stop_asking(self.viewer)
        self.when_ready(lambda: self.start("Learning…", self.study.learning(), take))

    def forget(self) -> None:
        was_taught = self.study.taught is not None
        self.study.forget()
        self.status.say("The marked areas are gone.")
        if was_taught:
            self.when_ready(lambda: self._search("Forgot what was learnt, and counted again."))

    def show_plain_map(self) -> None:
        def show(result: Result) -> None:
            self.layers.show_plain_map(result)
            self.status.say("This is the paper's distance map. Untick its eye to see the image alone.")

        request = self.correcting.count.result.request
        self.start("Computing the plain map…", partial(Result, request, plain=True), show)

    # Use

    def probe_maker(self) -> Callable[[], Probe]:
        """The study's probe as it is now, to be made in a worker."""
        for fault in self.unreadable.values():
            raise ValueError(fault)
        self.study.require_examples()
        axis = -1 if self.image.layer is None else self.image.source().channel_axis
        return partial(self.study.recipe.probe, axis)

    def save_probe(self, path: Path) -> None:
        def save() -> None:
            probe = self.probe_maker()
            self.chores.start(
                lambda _: save_probe(probe(), path, overwrite=True),
                lambda _: self.status.say(f"Saved {path.name}."),
            )

        self._last_directory = path.parent
        self.when_ready(save)

    def measure(self) -> None:
        def tell() -> None:
            self.status.say("Outlined and measured. To mend an outline, paint in its layer and press again.")
            self.measured.emit()

        count = self.correcting.count
        self.status.say("Outlining…")
        self.when_ready(lambda: self.measuring.measure(count, tell))

    def export(self, path: Path) -> None:
        def write() -> None:
            export, style = Export(count, self.measuring.table), self.folder.choices["csv"]
            saved = f"Saved {len(export.table):,} rows in {path.name}, and their settings beside it."
            self.chores.start(lambda _: export.write(path, style), lambda _: self.status.say(saved))

        def measure_first() -> None:
            if self.measuring.is_on:
                self.measuring.measure(count, lambda: self.when_ready(write))
            else:
                write()

        count, self._last_directory = self.correcting.count, path.parent
        self.when_ready(measure_first)

    def count_folder(self, folder: Path, output: Path) -> None:
        self._last_directory = output.parent
        self.when_ready(
            lambda: self.folder.start(folder, output, self.probe_maker(), self.image.layout.level)
        )

    def open_counted(self, row: ImageCount) -> None:
        """Open a row of the folder's table, and search it as the study now would."""

        def add(layer: tuple[Any, dict[str, Any]]) -> None:
            data, keywords = layer
            stated = keywords.pop("stated")
            # Its calibration stays out of the layer, which would otherwise lie beside those opened by hand.
            image = Image(data, **keywords)
            self.image.stated[image] = stated
            self.viewer.add_layer(image)
            show(image)

        def show(image: Any) -> None:
            self.image.choose(image)
            geometry.fit_view(self.viewer, image)
            if self.study.count is None:
                self.run()

        if row.count is None:
            raise ValueError(f"{row.name}: {row.error}")
        key = self.folder.key(row.name)
        if opened := [image for image in image_layers(self.viewer) if image.metadata.get(FILE_KEY) == key]:
            show(opened[0])
        else:
            self.status.say(f"Opening {row.name}…")
            self.chores.start(self.folder.opener(row.name), add)

    def corrected_counts(self) -> dict[str, int]:
        """Of the folder's images that are open, by their names."""
        marked = (
            (source_of(count).layer.metadata.get(FILE_KEY), count) for count in self.study.counts.values()
        )
        return {key[1]: len(count.tally) for key, count in marked if key and key == self.folder.key(key[1])}

    # Following the viewer

    @property
    def _preparing(self) -> tuple[Runner, ...]:
        return self.image.glances, self.examples.cuts, self.correcting.scoring

    def _on_work(self) -> None:
        self.work_changed.emit()

    def _go_on(self) -> None:
        self.examples.sync.flush()
        self.correcting.read_points.flush()
        while self._waiting and not any(runner.running for runner in self._preparing):
            with self.status.reporting():
                self._waiting.pop(0)()

    def _search(self, then_say: str = "") -> None:
        def search(progress: Callable[[float], None]) -> Result:
            result = Result(request, progress)
            segments.outlines(result)
            return result

        def show(result: Result) -> None:
            self.study.take(key, result)
            self._on_image()
            used = len(request.recipe.examples)
            self.status.say(
                " ".join(
                    [then_say or f"Searched with {used} example{'s' * (used > 1)}.", *notes, *result.notes]
                )
            )

        request, key = self.request(), self.image.key
        notes = [*self.image.notes(self.image.source()), *self.examples.notes()]
        self.start("Searching…", search, show)

    def _on_image(self) -> None:
        image, study = self.image, self.study
        with self.status.reporting():
            study.set(use_channels=image.layout.ticked or None)
            study.turn_to(image.key, None if image.layer is None else image.source(), image.scope)
        if image.layer is not self._shown_for:
            self._shown_for = image.layer
            self.examples.show_own()
            if image.layer is not None and study.examples and not self.work.running:
                self.status.say("" if study.count else f"Press Run to count '{image.layer.name}'.")
        self.examples.sync()

    def _guess_model(self, dark: bool) -> None:
        """Only until the user has chosen one, or has a count."""
        if self.study.settings.model != self._guessed_model or self.study.counts:
            self._guessed_model = None
            return
        self._guessed_model = "exposure" if dark and self.study.settings.method != "paper" else "thickness"
        self.study.set(model=self._guessed_model)

    def _on_layer_event(self, event: Any) -> None:
        layer = event.value if event.type in ("inserted", "removed") else event.sources[0]
        if event.type == "removed":
            release_vertex_arrays()
        if RESULT_KEY in getattr(layer, "metadata", ()):
            return
        edited = event.type == "paint" or (
            event.type == "data" and not str(getattr(event, "action", "")).endswith("ing")
        )
        if (edited or event.type in ("removed", *_MOVES)) and self.work.running and layer in self._in_use:
            self.cancel(
                f"Stopped, because '{layer.name}' was {'removed' if event.type == 'removed' else 'changed'}."
            )
        if event.type == "inserted" and self.panels:
            self._on_new(layer)
        elif event.type == "removed":
            self._on_removed(layer)
        elif edited:
            self.image.note_edit(layer)
            self.examples.on_shapes(layer)
        if (edited or event.type in ("name", *geometry.FRAME)) and layer in self.image.inputs:
            self.image.changed.emit()
        if event.type in ("inserted", "removed", "moved", "name"):
            self.layers_changed.emit()

    def _on_new(self, layer: Any) -> None:
        self._seen.add(layer)
        if isinstance(layer, Shapes) and SETUP_KEY in layer.metadata:
            self._set_up(layer, layer.metadata[SETUP_KEY])
        elif isinstance(layer, Image) and RESULT_KEY not in layer.metadata:
            if str(layer.source.path).lower().endswith(".probe.tif") and is_probe_file(
                Path(layer.source.path)
            ):
                # napari's own reader has opened a probe file as a picture.
                self.load_probe(Path(layer.source.path))
                self.chores.ended.connect(partial(self._discard, weakref.ref(layer)))
            else:
                self.image.follow(layer)

    def _discard(self, reference: Any) -> None:
        if (layer := reference()) is not None and layer in self.viewer.layers:
            self.viewer.layers.remove(layer)

    def _on_removed(self, layer: Any) -> None:
        self._seen.discard(layer)
        self.examples.on_removed(layer)
        for key, count in list(self.study.counts.items()):
            if layer in source_of(count.result).layers:
                self.study.drop(key)
        if layer is self.image.region:
            self.image.search_within(WHOLE_IMAGE)
        if layer is self.image.layer:
            images = image_layers(self.viewer)
            self.image.turn_to(([image for image in images if image.visible] or images or [None])[-1])
        elif isinstance(layer, Image):
            self.image.changed.emit()

    def _set_up(self, shapes: Any, setup: dict[str, Any]) -> None:
        """A sample says how it is meant to be searched. It replaces no example of the user's own."""

        def layer(name: str) -> Any:
            # A sample opened twice has its later layers numbered.
            alike = [image for image in image_layers(self.viewer) if image.name.partition(" [")[0] == name]
            return alike[-1] if alike else None

        if layer(setup["image"]) is None:
            return
        self.image.turn_to(layer(setup["image"]))
        if "layers" in setup:
            self.image.lay_out(channels=LAYERS, layers=len(setup["layers"]))
        if self.examples.are_all_samples:
            self.examples.clear()
            self.examples.adopt(shapes, layer(setup.get("cut_from", setup["image"])))
            self.choose_model(setup["model"])

    def _on_mouse(self, viewer: Any, event: Any) -> Iterator[None]:
        start, farthest, button = np.array(event.pos), 0, getattr(event, "button", 1)
        yield
        while True:
            farthest = max(farthest, np.abs(event.pos - start).max())
            if event.type != "mouse_move":
                break
            yield
        if farthest >= 4 or button != 1 or viewer.dims.ndisplay != 2 or not self.panels:
            return
        # In any other mode than this, a click draws or selects.
        if getattr(viewer.layers.selection.active, "mode", "pan_zoom") != "pan_zoom":
            self.examples.on_click()
        elif self.correcting.by_clicking and self.study.count is not None:
            with self.status.reporting():
                self.correcting.click(event.position)
        else:
            self.clicked.emit(event.position)


def unwrapped(viewer: Any) -> Any:
    """napari hands plugins a proxy, whose layers are proxies too and so never `is` one another."""
    return getattr(viewer, "__wrapped__", viewer)


def session_of(viewer: Any) -> Session:
    if id(viewer) not in _sessions:
        _sessions[id(viewer)] = Session(viewer)
        weakref.finalize(viewer, _end, id(viewer)).atexit = False
    return _sessions[id(viewer)]


def _end(key: int) -> None:
    _sessions.pop(key).owner.deleteLater()
