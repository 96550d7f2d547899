"""All that the plugin knows about one viewer. Panels come and go, and only show it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from psygnal import Signal

from ...core.arrays import Progress, Refusal, number_of
from ...core.learning import features_note
from ...core.probes import Probe, taught
from ...core.search import find_matches
from ...images import listed
from ...io import is_probe_file, load_palette, open_probe, outline
from ...study import (
    BoundProbe,
    Count,
    KindsPalette,
    Learnt,
    Measurements,
    ProbeDraft,
    Recount,
    ScoreMap,
    Store,
    Study,
    StudyImage,
    new_unnamed_path,
    objects_stamp,
    recount,
    search_notes,
)
from ..common.inputs.chosen_image import ChosenImage
from ..common.inputs.drawing import ask_for_box, stop_asking
from ..common.inputs.drawn_shapes import DrawnShape, figures_of
from ..common.inputs.layouts import THIS_PLANE
from ..common.inputs.search_regions import AS_BEFORE, make_region
from ..common.tasks.compiling import Kernels, prepare_drawing
from ..common.tasks.scheduler import Scheduler
from ..common.tasks.status import Status
from .inputs.drawn_examples import DrawnExamples
from .inputs.links import Links
from .inputs.object_layers import ObjectLayers
from .inputs.pixel_readings import level_under
from .layers import segments
from .layers.correcting import Correcting
from .layers.count_layers import CountLayers
from .layers.measuring import Measuring
from .layers.score_maps import ScoreMaps

_MOST_NEW_EXAMPLES = 10


class Session:
    """A viewer's study, the parts that tie it to the layers, and the actions on the chosen image."""

    #: The layers, or their names.
    layers_changed = Signal()
    #: This layer of the user's has other data, features or another place.
    layer_edited = Signal(object)
    #: A click on the canvas that neither drew nor corrected, with its position in the world.
    clicked = Signal(object)

    def __init__(self, viewer: Any) -> None:
        self.viewer = viewer
        self.status, self.study = Status(), Study(Store(new_unnamed_path))
        self.scheduler = scheduler = Scheduler(self.status)
        self.image = image = ChosenImage(viewer, scheduler)
        self.links = Links(scheduler, self.study, image)
        # First, so that the study has turned to an image before anything draws it.
        image.changed.connect(self._on_image)
        self.object_layers = ObjectLayers(viewer)
        self.examples = DrawnExamples(viewer, scheduler, self.study, image, self.status)
        self.layers = CountLayers(viewer, scheduler, self.study, image)
        self.maps = ScoreMaps(viewer, scheduler, self.study, image, self.links)
        self.correcting = Correcting(
            viewer, scheduler, self.study, image, self.links, self.layers, self.status
        )
        self.measuring = Measuring(viewer, scheduler, self.study, image, self.links, self.status)
        self.layers.classes = lambda: self.measuring.classes
        self.correcting.outlined_at = self.measuring.object_at
        self.measuring.changed.connect(self.layers.refresh)
        #: The one long job on the chosen image, which has a progress bar; what it does; and the layers it
        #: reads.
        self.work, self.doing, self.in_use = scheduler.task(), "", list[Any]()
        #: What is wrong with the text in a field, by the setting's name.
        self.unreadable: dict[str, str] = {}
        self.last_directory: Path | None = None
        self._loading, self._picking = scheduler.task(), scheduler.task()
        self._requests = 0
        self._is_dark: bool | None = None
        self._guessed_model: str | None = self.study.probe.settings.model
        self._shown_for: Any = None
        image.first_seen.connect(self._guess_model)

    def warm_up(self) -> None:
        KERNELS.prepare()
        prepare_drawing()

    @property
    def directory(self) -> str:
        """Where a dialog for files starts."""
        paths = [None if self.study.image is None else self.study.image.source.path]
        paths += [None if self.image.layer is None else self.image.layer.source.path]
        return str(self.last_directory or next((Path(path).parent for path in paths if path), ""))

    def when_ready(self, action: Callable[[], None]) -> None:
        """Act once the study has all that the user has just done: examples cut, points scored, paint read."""
        self.measuring.read_paint()
        inputs = (
            self._loading,
            self.image.looking,
            self.links.recognising,
            self.examples.syncing,
            self.examples.cutting,
        )
        self.scheduler.after(
            [*inputs, self.correcting.reading, self.correcting.scoring, self.measuring.reading], action
        )

    def request(self, action: Callable[[], None]) -> None:
        """`when_ready`, unless it is cancelled or another long job is asked for first."""
        self.work.cancel()
        self._requests = mine = self._requests + 1
        self.when_ready(lambda: action() if mine == self._requests else None)

    def start(self, doing: str, work: Callable[[Progress], Any], then: Callable[[Any], None]) -> None:
        """A long job on the chosen image, which stops if that changes."""
        self.doing, self.in_use = doing, [*self.image.inputs, *self.examples.homes]
        self.status.say(doing)
        self.work.start(work, then)

    def cancel(self, why: str = "Cancelled.") -> None:
        self.request(lambda: None)
        self.status.say(why)

    def require_probe(self) -> None:
        for fault in self.unreadable.values():
            raise Refusal(fault)
        if not self.study.probe.is_given:
            self.examples.require_some()
        self.study.require_examples()

    # Find

    def choose_model(self, model: str) -> None:
        self._guessed_model = None
        self.study.set(model=model)

    def lay_out(self, **changes: Any) -> None:
        if changes.get("channels", self.image.layout.channels) != self.image.layout.channels:
            self.study.set(use_channels=None)
        if "level" in changes:
            self.study.choose(level=changes["level"])
        self.image.lay_out(**changes)

    def draw(self) -> None:
        stop_asking(self.viewer)
        self.examples.draw()
        self.status.say("Drag a box round one object, with a rim of background.")

    def run(self) -> None:
        def adopt() -> None:
            if not self.study.probe.is_given:
                self.examples.adopt_any()
            self.request(self._search)

        self.image.require_view()
        if self.study.image is not None and self.study.image.checked and not self.links.is_stale:
            raise Refusal("This count is ticked as final. Untick Final to count it again.")
        stop_asking(self.viewer)
        self.examples.stop_drawing()
        self.request(adopt)

    def has_examples_beside(self, shapes_layer: Any) -> bool:
        return shapes_layer not in self.examples.homes and not self.examples.are_all_samples

    def take_shapes(
        self, shapes: Sequence[DrawnShape], image: ChosenImage, model: str, channels: Any
    ) -> None:
        """Make examples of another widget's shapes, which are all of one layer, and turn to its image."""
        layer, layout = shapes[0].layer, image.layout
        self.image.turn_to(image.layer)
        # A study that has examples of its own keeps its way of reading images.
        if not self.has_examples_beside(layer):
            self.lay_out(channels=layout.channels, layers=layout.layers, level=layout.level)
            self.choose_model(model)
            self.study.set(use_channels=channels)
        if layer not in self.examples.homes:
            if self.examples.are_all_samples:
                self.examples.clear()
            self.examples.add(shapes)
            layer.visible = False

    def pick_level(self, which: str) -> None:
        def use(level: tuple[float, ...]) -> None:
            self.study.set(**{which: tuple(float(f"{value:.5g}") for value in level)})
            self.status.say(f"The {which} level is set. Press Run.")

        def take(shapes: Any) -> None:
            view = self.image.require_view()
            figure = figures_of(self.viewer, shapes, view)[0]
            self._picking.start(lambda _: level_under(view.raster, figure, which), use)

        ask_for_box(self.viewer, self.image.layer, "Empty region", self._picking, take)
        self.status.say(f"Drag a box over {'bare glass' if which == 'white' else 'empty, dark background'}.")

    def load_palette(self, path: Path, then: Callable[[], None]) -> None:
        """Its classes become the kinds."""

        def take(palette: KindsPalette) -> None:
            self.study.name_by(palette)
            self.status.say(f"Objects are named {listed(palette.palette.names)}.")
            then()

        self._loading.start(lambda _: KindsPalette.of(load_palette(path), path.name), take)

    def load_probe(self, path: Path) -> None:
        """A saved probe, or any cropped picture."""
        self._loading.start(
            lambda _: (open_probe(path), is_probe_file(path)),
            lambda loaded: self.use_probe(loaded[0], path.name, with_settings=loaded[1]),
        )

    def use_probe(self, probe: Probe, name: str, *, with_settings: bool = True) -> None:
        self.cancel(f"Loaded {name}. Press Run.")
        self.examples.detach()
        own = replace(self.study.probe.settings, threshold=None, pixel_aspect=1.0)
        self.study.load(probe if with_settings else taught(probe, None, own), name)
        if with_settings:
            self.suit_probe()

    def suit_probe(self) -> None:
        """The study has got a probe from a file. Read layers so that they have its channels."""
        if examples := self.study.probe.examples:
            self._guessed_model = None
            self.image.suit_probe(len(examples[0].patch.pixels), self.study.probe.settings.use_channels)

    # Check

    def accept(self, rows: list[int]) -> None:
        if not rows:
            raise Refusal("Select a match in the table first.")
        if self.study.probe.is_given:
            raise Refusal("These objects are your own. To search for others like them, draw an example.")
        bound = self.links.bound()
        self.examples.accept(rows, lambda: bound().raster, self.run)

    def learn(self) -> None:
        def take(learnt: Learnt) -> None:
            if not self.study.take_learnt(learnt):
                self.status.say("The examples have changed meanwhile, so nothing was learnt.")
                return
            said = (
                "Learnt."
                if learnt.taught.estimate.marks >= 10
                else "These marks only moved the threshold. To teach more, mark areas that hold ten objects."
            )
            if note := features_note(learnt.taught.load()):
                said += f" {note}"
            if learnt.skipped:
                said += f" Left out, as missing or changed: {listed(learnt.skipped)}."
            self._search_again(said, " In your areas, new matches that you had not marked are crossed out.")

        stop_asking(self.viewer)
        count, images = self.study.count, self.study.contents.images.values()
        if (
            count is not None
            and self.study.probe.taught is None
            and self.study.probe.palette is None
            and not any(i.corrections.areas for i in images)
        ):
            # With no area there is no detector to teach, but an object of the wrong kind makes a good
            # example.
            rows = [row for row in count.relabelled if not count.rows["cut"][row]][:_MOST_NEW_EXAMPLES]
            if rows:
                self.accept(rows)
                return
        self.request(lambda: self.start("Learning…", self.study.learning(self.links.opener()), take))

    def forget(self) -> None:
        was_taught = self.study.probe.taught is not None
        self.cancel("The marked areas are gone.")
        self.study.forget()
        if was_taught:
            self.request(lambda: self._search_again("Forgot what was learnt."))

    def show_map(self) -> None:
        def show(made: ScoreMap) -> None:
            self.maps.take(count, made)
            self.status.say("This is the map of scores. Click its eye to see the image alone.")

        count, bound = self.correcting.count, self.links.bound()
        self.start("Computing the map…", lambda progress: ScoreMap(count, bound(), progress), show)

    def measure(self) -> None:
        def begin() -> None:
            def tell(measured: Measurements) -> None:
                show(measured)
                self.study.choose(measure=True)
                self.status.say(
                    "Outlined and measured; Export will do so for every image. To mend an outline, "
                    "select the layer "
                    "'Asplund objects' and use its brush."
                )

            work, show = self.measuring.work()
            self.start("Outlining…", work, tell)

        self.study.require_count()
        self.request(begin)

    def _search_again(self, said: str, if_searched: str = "") -> None:
        image = self.study.image
        if self.image.view is None or (image is not None and image.checked):
            self.status.say(said + (" This image is final, so its count stays." if image is not None else ""))
        else:
            self._search(said + if_searched)

    def _search(self, then_say: str = "") -> None:
        self.require_probe()
        study, contents, chosen = self.study, self.study.contents, self.image
        probe, view = contents.probe, chosen.require_searchable(contents.probe.settings.use_channels)
        image, scope, known = self.links.image_for(view), chosen.scope, chosen.provenance(view)
        raster = view.raster.calibrated(image.source.calibration)
        this_plane = chosen.layout.planes == THIS_PLANE
        region = (
            None
            if chosen.region == AS_BEFORE or probe.is_given
            else make_region(self.viewer, chosen.region, view, this_plane=this_plane)
        )
        notes = [] if probe.is_given else [*chosen.notes(), *self.examples.notes()]
        copy = self.object_layers.copying(view) if probe.is_given else None

        def search(progress: Progress) -> tuple[Count, BoundProbe, StudyImage, list[str]]:
            KERNELS.wait(progress)
            taken = image if copy is None else replace(image, own_objects=copy())
            taken = replace(taken, objects_stamp=objects_stamp(contents, taken))
            count, bound = recount(contents, taken, raster, None if region is None else region(), progress)
            segments.outlines(count, probe.settings.pixel_aspect)
            return count, bound, taken, search_notes(count, bound)

        def show(found: tuple[Count, BoundProbe, StudyImage, list[str]]) -> None:
            (count, bound, taken, on_search), number = found, self.links.enter(view, image.source, scope)
            if taken.own_objects is not None and copy is not None:
                study.give_objects(layers={number: taken.own_objects})
            if view.layer.multiscale and view.level != study.contents.choices.level:
                study.choose(level=view.level)
            before = study.contents.images[number]
            self.links.keep(count.search.matches, bound)
            self.maps.expect(count.search.matches)
            stamp = None if known is None else known.stamp
            study.take(Recount(number, probe, count, stamp, objects_stamp=taken.objects_stamp))
            self.links.follow()
            after = study.contents.images[number]
            if before.corrections and before.corrections.marks in [c.marks for c in after.set_aside]:
                notes.insert(
                    0, "Your corrections were for other examples or another picture, and are set aside."
                )
            if before.checked and not after.checked:
                notes.insert(0, "The count is new, so it is no longer ticked as final.")
            notes.extend(on_search)
            if not (notes or then_say):
                notes.append(_next_step(probe))
            self.status.say(" ".join([then_say or _how_found(probe), *notes]))

        is_compiling = not (KERNELS.are_ready or KERNELS.are_cached)
        self.start(
            "Compiling the search, the first time only…" if is_compiling else "Searching…", search, show
        )

    def _on_image(self) -> None:
        image = self.image
        self.links.follow()
        if image.layer is not self._shown_for:
            self._shown_for = image.layer
            self.examples.show_own()
            if image.layer is not None and self.study.probe.can_count and not self.work.is_active:
                self.status.say(
                    f"Press Run to count '{image.layer.name}'." if self.study.count is None else ""
                )
            elif image.layer is not None and not self.work.is_active:
                self.status.say("Press Draw, and drag a box round one object.")
        elif self.study.count is not None and self.status.text.startswith("Press Run to count"):
            # The layer has been recognised since.
            self.status.say("")
        self.examples.sync()

    def guess_model_anew(self) -> None:
        """For a new study. What was chosen for the last says nothing of this one."""
        self._guessed_model = self.study.probe.settings.model
        if self.image.layer is not None and self._is_dark is not None:
            self._guess_model(self._is_dark)

    def _guess_model(self, dark: bool) -> None:
        """Only until the user has chosen one, or has a count."""
        settings, self._is_dark = self.study.probe.settings, dark
        if settings.model != self._guessed_model or self.study.contents.probes:
            self._guessed_model = None
            return
        self._guessed_model = "exposure" if dark and settings.method != "paper" else "thickness"
        self.study.set(model=self._guessed_model)


def _how_found(probe: ProbeDraft) -> str:
    if probe.is_given:
        return "Took your objects."
    return (
        f"Searched with {'what was learnt' if probe.taught else number_of(len(probe.examples), 'example')}."
    )


def _next_step(probe: ProbeDraft) -> str:
    if probe.is_given:
        return "Correct them by clicking, or press Spot check to see how right they are."
    if probe.taught:
        return "If it errs here, mark an area of this image too."
    return "Answer a dozen Questions. If it is still far off, mark an area, under Learn."


def _search_a_toy() -> None:
    image = np.random.default_rng(0).integers(50, 200, (48, 48, 3), np.uint8)
    find_matches(image, image[:30, :30], channel_axis=-1, max_matches=1, threads=1)
    # What it imports takes a second.
    outline(np.eye(3, dtype=bool))


KERNELS = Kernels(_search_a_toy)
