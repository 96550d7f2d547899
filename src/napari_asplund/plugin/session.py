"""All that the plugin knows about one viewer. Panels come and go, and only show it."""

import weakref
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from psygnal import Signal
from qtpy.QtCore import QCoreApplication, QObject

from ..core.arrays import Refusal
from ..core.probes import Probe, patches_of
from ..io import is_probe_file, open_probe
from ..study import Request, Result, ScoreMap, Study
from . import segments
from .chosen_image import ChosenImage
from .correcting import Correcting
from .count_layers import CountLayers
from .drawing import ask_for_box, stop_asking
from .drawn_examples import DrawnExamples
from .drawn_shapes import figures_of
from .folder import Folder
from .measuring import Measuring
from .pixel_readings import level_under
from .status import Status
from .worker import Later, Runner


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
        #: What is wrong with the text in a field, by the setting's name.
        self.unreadable: dict[str, str] = {}
        self._saving: list[Runner] = []
        self._waiting: list[Callable[[], None]] = []
        #: The layers that the long job reads.
        self.in_use: list[Any] = []
        self._guessed_model: str | None = self.study.settings.model
        self._shown_for: Any = None
        self.last_directory: Path | None = None
        self._carry_on = Later(owner, self._go_on)
        for runner in (self.work, self.chores, self.image.glances, self.layers.maps.runner):
            runner.failed.connect(self.status.complain)
        self.work.changed.connect(self._on_work)
        self.measuring.runner.changed.connect(self._on_work)
        self.image.glances.ended.connect(self.examples.sync)
        for runner in self._preparing:
            runner.ended.connect(self._carry_on)
        self.image.changed.connect(self._on_image)
        self.image.glanced.connect(self._guess_model)

    @property
    def is_busy(self) -> bool:
        runners = (
            self.work,
            self.chores,
            self.measuring.runner,
            self.folder.runner,
            self.layers.maps.runner,
            *self._preparing,
            *self._saving,
        )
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
        return str(self.last_directory or (Path(path).parent if path else ""))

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
            raise Refusal(fault)
        source, region = self.image.to_search()
        self.examples.require_some()
        return self.study.request(source, region, self.image.scope)

    def start(self, saying: str, work: Callable[..., Any], then: Callable[[Any], None]) -> None:
        """A long job on the chosen image, which stops if that changes."""
        self.in_use = [*self.image.inputs, *self.examples.homes]
        self.status.say(saying)
        self.work.start(work, then)

    def save(self, work: Callable[..., Any], then: Callable[[Any], None]) -> None:
        """Write a file. Nothing cancels that, so that a failure is always told."""
        runner = Runner(self.owner)
        runner.failed.connect(self.status.complain)
        self._saving = [*(other for other in self._saving if other.running), runner]
        runner.start(work, then)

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
            raise Refusal("Select a match in the table first.")
        self.examples.accept(rows, self.chores, self.run)

    def learn(self) -> None:
        def take(taught: Any) -> None:
            self.study.take_taught(taught)
            self._search("Learnt. In your areas, new matches that you had not marked are crossed out.")

        stop_asking(self.viewer)
        self.when_ready(lambda: self.start("Learning…", self.study.learning(), take))

    def forget(self) -> None:
        was_taught = self.study.taught is not None
        self.study.forget()
        self.status.say("The marked areas are gone.")
        if was_taught:
            self.when_ready(lambda: self._search("Forgot what was learnt, and counted again."))

    def show_map(self, *, plain: bool) -> None:
        def show(made: ScoreMap) -> None:
            self.layers.maps.take(result, made, plain=plain)
            what = "the paper's distance map" if plain else "the map of scores"
            self.status.say(f"This is {what}. Click its eye to see the image alone.")

        result = self.correcting.count.result
        self.start("Computing the map…", partial(ScoreMap, result, plain=plain), show)

    def probe_maker(self) -> Callable[[], Probe]:
        """The study's probe as it is now, to be made in a worker."""
        for fault in self.unreadable.values():
            raise Refusal(fault)
        self.study.require_examples()
        axis = -1 if self.image.layer is None else self.image.source().channel_axis
        return partial(self.study.recipe.probe, axis)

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
            means = "what was learnt" if request.recipe.taught else f"{used} example{'s' * (used > 1)}"
            if request.recipe.taught and not then_say:
                notes.append("If it errs here, mark an area of this image too.")
            if not (notes or result.notes or request.recipe.taught):
                notes.append("If the count is far off, press Mark an area, correct it, and press Learn.")
            self.status.say(" ".join([then_say or f"Searched with {means}.", *notes, *result.notes]))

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
