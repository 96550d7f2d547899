"""The study's images in the window: add, count and show them, and find those that have moved."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from napari.layers import Image

from ...batch import is_result
from ...core.arrays import Progress, Refusal, SettingError, number_of
from ...images import Discovery, FoundImage, discover, listed, real_path
from ...io import MARKER_PATTERN, Raster, are_marker_folders
from ...study import (
    Contents,
    Finding,
    Problem,
    Recount,
    StudyImage,
    check_files,
    count_many,
    groupings,
    moved_images,
    refresh_summaries,
)
from ..common.inputs.file_layers import layers_showing, series_of
from ..common.inputs.layer_image import shape_of
from ..common.inputs.layouts import EVERY_PLANE, LAYERS, OWN, VOLUME, LayerLayout
from ..common.tasks.wording import mention
from ..common.viewer import transforms
from ..common.viewer.result_layer import image_layers
from ..common.viewer.versions import changing_many
from .session import Session


class StudyImages:
    """Only one of the images that this opens stays open, so that a long study does not fill the memory."""

    def __init__(self, session: Session) -> None:
        self._session, self._study, self._status = session, session.study, session.status
        self.counting, self.opening, self._adding, self._checking, self._summing = (
            session.scheduler.task() for _ in range(5)
        )
        #: The image that is being opened, or was last asked for. Next and Previous go on from it.
        self.wanted: int | None = None
        self._current: int | None = None
        self._layers: list[Any] = []
        self._name = ""
        #: The contrast that each of those layers would have had by itself.
        self._limits: dict[Any, Any] = {}
        self._counting_with = ""
        session.study.changed.connect(self._on_study)
        session.study.count_changed.connect(self._on_count)

    def add(self, paths: Sequence[Path]) -> None:
        """Files or folders. They are counted at once if there are examples."""

        def look(progress: Progress) -> tuple[Discovery, dict[FoundImage, int]]:
            def images_in(places: Sequence[Path]) -> Discovery:
                is_marked = all(map(Path.is_dir, places)) and are_marker_folders(places)
                pattern = join or (MARKER_PATTERN if is_marked else "")
                return discover(list(map(str, places)), series, None, is_result, progress, pattern)

            try:
                found = images_in(paths)
            except Refusal:
                # Conditions are often kept in a folder each, with no image beside them.
                below = [
                    each
                    for path in paths
                    if path.is_dir()
                    for each in sorted(path.iterdir())
                    if each.is_dir()
                ]
                if not below:
                    raise
                found = images_in(below)
            return found, moved_images(contents, found.images, progress)

        def take(seen: tuple[Discovery, dict[FoundImage, int]]) -> None:
            (found, moved), before = seen, len(study.contents.images)
            had_folders = "folder" in groupings([image.name for image in study.contents.images.values()])
            numbers = study.add_files(found.images, moved)
            note = self._propose_groups(had_folders)
            self._status.say(f"Added {number_of(len(study.contents.images) - before, 'image')}.{note}")
            self._check_files()
            session.links.follow()
            if study.image is None and numbers:
                self.show(numbers[0])
            if study.probe.can_count:
                skipped = [Path(name).name for name in found.skipped if name.endswith(("/", "\\"))]
                self.count_the_rest(
                    note + (f" Subfolders were left out: {listed(skipped)}." if skipped else "")
                )

        session, study, contents = self._session, self._study, self._study.contents
        series = [name.strip() for name in contents.choices.series.split(",") if name.strip()]
        join = contents.choices.join.strip()
        session.last_directory = paths[0] if paths[0].is_dir() else paths[0].parent
        self._status.say(f"Looking for images in {paths[0].name}…")
        self._adding.start(look, take)

    def _propose_groups(self, had_folders: bool) -> str:
        """Once, when the images first lie in several folders. Gives what to tell the user."""
        contents = self._study.contents
        groups = groupings([image.name for image in contents.images.values()]).get("folder")
        if had_folders or contents.choices.grouping or not groups:
            return ""
        self._study.choose(grouping="folder")
        return f" Each subfolder is a group: {listed(groups)}."

    def count_the_rest(self, note: str = "") -> None:
        """Search every image that has no count, or one that is out of date. Corrections hold."""

        def begin() -> None:
            self._session.require_probe()
            contents, opener = study.contents, self._session.links.opener()
            due = contents.due()
            lost = [
                i for i in due if contents.problems.get(i.number) is Problem.MISSING or not opener.can_open(i)
            ]
            # Only Run copies a Labels layer anew.
            edited = [image for image in due if self._has_edited_layer(image)]
            images = [image for image in due if image not in (*lost, *edited)] if lost or edited else due
            self._counting_with = contents.probe.key

            def take(recount: Recount) -> None:
                now, then = study.contents.images.get(recount.number), contents.images[recount.number]
                # Meanwhile the user may have counted it, or ticked it as final.
                if (
                    now is not None
                    and (now.source, now.checked) == (then.source, then.checked)
                    and _matches(now) == _matches(then)
                ):
                    study.take(recount)
                    failed.extend([f"{now.name}: {recount.error}"] if recount.error else [])
                    notes.extend(() if recount.count is None else recount.count.search.notes)
                    empty.append(recount.count is not None and not len(recount.count))
                    aside.append(len(study.contents.images[now.number].set_aside) > len(now.set_aside))

            def finish() -> None:
                words = [
                    f"Counted {number_of(len(images) - len(failed), 'image')}."
                    if due
                    else "All counts are up to date."
                ]
                words += [*dict.fromkeys(notes)][:2]
                if any(empty):
                    words.append(f"Nothing was found in {sum(empty)}: look at those first.")
                words += [f"{len(failed)} could not be counted, such as {first}" for first in failed[:1]]
                if lost:
                    words.append(f"Missing or not open: {listed([image.name for image in lost])}.")
                if edited:
                    names = listed([image.name for image in edited])
                    words.append(f"The Labels layer of {names} has been edited: go there, and press Run.")
                if any(aside):
                    words.append(
                        f"On {sum(aside)}, corrections for other examples or another picture are set aside."
                    )
                if not (failed or lost or edited):
                    words.append(_next_step(study.contents))
                self._status.say(
                    " ".join(filter(None, [words[0] + note, *words[1:]])), error=bool(failed or lost)
                )

            failed, notes, aside, empty = list[str](), list[str](), list[bool](), list[bool]()
            self.counting.stream(partial(count_many, contents, images, opener, mention), take, finish)

        study = self._study
        self._session.when_ready(lambda: self._session.scheduler.after([self._session.work], begin))

    def _has_edited_layer(self, image: StudyImage) -> bool:
        labels = self._session.object_layers.of(self._session.links.layer_of(image.number))
        return (
            labels is not None and self._study.contents.problems.get(image.number) is Problem.OBJECTS_CHANGED
        )

    def stop_counting(self) -> None:
        self.counting.cancel()
        self._status.say("Stopped. The counts so far are saved; press Count the rest to go on.")

    def show(self, number: int) -> None:
        """Bring an image into sight with its count, opening its file if no layer shows it."""
        session, image, self.wanted = self._session, self._study.contents.images[number], number
        self.opening.cancel()
        if image.error:
            self._status.complain(f"{image.name}: {image.error}")
        layer = session.links.layer_of(number) or self._likely_layer(image)
        is_old = (
            layer is not None
            and layer in self._layers
            and self._study.contents.problems.get(number) is Problem.CHANGED
        )
        if layer is not None and not is_old:
            self._bring(layer)
            return
        if image.source.path is None:
            raise Refusal(
                f"'{image.name}' has no file. Open the same image in napari again, and its count comes back."
            )

        level = self._study.contents.choices.level

        def read(_: Progress) -> tuple[Sequence[Raster] | None, Any, Problem | None]:
            if (stamp := image.source.stamp()) is None:
                return None, None, Problem.MISSING
            try:
                levels = image.source.open_pyramid(image.name, level)
            except Refusal as error:
                raise SettingError(f"{image.name}: ", *error.args) from error
            is_same = (
                image.search is None or levels[image.source.level].fingerprint() == image.search.fingerprint
            )
            return levels, stamp, None if is_same else Problem.CHANGED

        def take(opened: tuple[Sequence[Raster] | None, Any, Problem | None]) -> None:
            levels, stamp, problem = opened
            if problem or self._study.contents.problems.get(number) is not Problem.OBJECTS_CHANGED:
                self._study.take_findings([Finding(image, problem)])
            if levels is None:
                raise Refusal(
                    f"{image.source.path} is missing. Its count and corrections are kept: press "
                    "Locate, under Images."
                )
            if number in self._study.contents.images:
                self._add_layer(self._study.contents.images[number], levels, stamp)
            if problem is Problem.CHANGED:
                self._status.complain(
                    f"{image.name} has changed since it was counted. Press Run; your corrections are kept."
                )

        self.opening.start(read, take)

    def locate(self, number: int, path: Path) -> None:
        """A missing image's file is at `path`."""
        before = len(self._missing())
        self._study.relink(number, path)
        self._check_files()
        self.show(number)
        found = before - len(self._missing())
        self._session.scheduler.after(
            [self.opening],
            lambda: (
                None
                if self._status.is_error
                else self._status.say(f"Found {number_of(found, 'image')} again.")
            ),
        )

    def remove(self, numbers: Sequence[int]) -> None:
        self._study.remove_images(numbers)
        self._status.say(f"Took {number_of(len(numbers), 'image')} out of the study. No file was deleted.")

    def leave(self) -> None:
        """Another study is about to take this one's place."""
        for task in (self.counting, self.opening, self._adding, self._checking, self._summing):
            task.cancel()
        self.wanted = None
        self._close_layers([], "")
        self._limits = {}

    def arrive(self) -> None:
        """A study has been opened. Go to where its user was, and see whether its files are as they were."""
        contents = self._study.contents
        self._check_files()
        images = [contents.images.get(contents.last_seen or 0), *contents.in_order()]
        if first := next((i for i in images if i and (i.source.path or self._likely_layer(i))), None):
            self.show(first.number)
        elif contents.images:
            self.show(contents.in_order()[0].number)

    def _missing(self) -> list[int]:
        return [
            number for number, problem in self._study.contents.problems.items() if problem is Problem.MISSING
        ]

    def _check_files(self) -> None:
        def tell() -> None:
            contents = self._study.contents
            names = {
                kind: [i.name for i in contents.in_order() if contents.problems.get(i.number) is kind]
                for kind in Problem
            }
            words = (
                [f"Missing: {listed(names[Problem.MISSING])}. Press Locate, under Images."]
                if names[Problem.MISSING]
                else []
            )
            if names[Problem.CHANGED]:
                words.append(f"Changed since they were counted: {listed(names[Problem.CHANGED])}.")
            if names[Problem.OBJECTS_CHANGED]:
                words.append(f"The label images of {listed(names[Problem.OBJECTS_CHANGED])} have changed.")
            if words:
                self._status.complain(" ".join([*words, "Their corrections are kept."]))

        scheduler = self._session.scheduler
        self._checking.stream(
            partial(check_files, self._study.contents),
            self._study.take_findings,
            lambda: scheduler.after([self.opening], tell),
        )

    def _likely_layer(self, image: StudyImage) -> Any:
        """An open layer that has not been recognised yet. Choosing it shows whether it is this image."""
        links, source = self._session.links, image.source
        for layer in reversed(image_layers(self._session.viewer)):
            if links.is_linked(layer):
                continue
            if source.path is None:
                if (
                    image.search
                    and layer.name == image.name
                    and set(image.search.geometry.extent) <= set(shape_of(layer))
                ):
                    return layer
            elif (
                layer.source.path
                and real_path(Path(layer.source.path)) == source.path
                and not (source.level or source.axes or source.joined)
                and source.series == series_of(layer)
            ):
                return layer
        return None

    def _bring(self, layer: Any) -> None:
        self._session.image.choose(layer)
        transforms.fit_view(self._session.viewer, layer)

    def _add_layer(self, image: StudyImage, levels: Sequence[Raster], stamp: Any) -> None:
        session, geometry = self._session, levels[0].geometry
        # Its calibration stays out of the layers, which would otherwise lie beside those opened by hand.
        layers = [Image(data, **options) for data, options, _ in layers_showing(levels, image.source.series)]
        letters = "".join(layers[0].axis_labels)
        self._take_over_look(layers, image.name)
        examples, level = self._study.probe.examples, self._study.contents.choices.level
        is_volume = "z" in letters and (
            any(sum(size > 1 for size in e.patch.shape) > 2 for e in examples)
            if examples
            else geometry.calibration.spacing[geometry.axes.index("Z")] is not None
        )
        layout = LayerLayout(
            -3 if "c" in letters else LAYERS if len(layers) > 1 else OWN,
            len(layers),
            planes=VOLUME if is_volume else EVERY_PLANE,
            level=image.source.level if image.checked or level >= len(levels) else level,
        )
        session.image.introduce(layers, image.source, levels, stamp, layout)
        session.links.link(layers[0], image.number)
        with changing_many(session.viewer):
            for layer in layers:
                session.viewer.add_layer(layer)
        if len(letters) > 2:
            session.viewer.dims.axis_labels = (*session.viewer.dims.axis_labels[: -len(letters)], *letters)
        self._bring(layers[0])
        self._close_layers(layers, image.name)
        session.links.search_as_before(image)

    def _take_over_look(self, layers: Sequence[Any], name: str) -> None:
        """The channels that the user has chosen to see, and their contrast, stay from image to image."""
        before = {layer.name.removesuffix(self._name): layer for layer in self._layers}
        automatic, self._limits = self._limits, {layer: layer.contrast_limits for layer in layers}
        if len(layers) > 1 and any(layer.visible for layer in self._layers):
            for layer in layers:
                if (old := before.get(layer.name.removesuffix(name))) is not None:
                    layer.visible, layer.colormap = old.visible, old.colormap
                    if old.contrast_limits != automatic[old]:
                        layer.contrast_limits = old.contrast_limits

    def _close_layers(self, successors: list[Any], name: str) -> None:
        old, self._layers, self._name = self._layers, successors, name
        with changing_many(self._session.viewer):
            for layer in reversed(old):
                if layer in self._session.viewer.layers:
                    self._session.viewer.layers.remove(layer)

    def _on_count(self) -> None:
        if not self.opening.is_active and self._study.contents.current not in (None, self._current):
            self.wanted = self._study.contents.current
        self._current = self._study.contents.current

    def _on_study(self) -> None:
        if self.counting.is_active and self._study.probe.key != self._counting_with:
            self.counting.cancel()
            self._status.say(
                "Stopped counting, since the examples or settings changed. Press Count the rest to go on."
            )
        self._summing.later(self._sum_up, 150)

    def _sum_up(self) -> None:
        """After a change of threshold for all, the other images' counts follow in the background."""
        contents = self._study.contents
        stale = [
            i
            for i in contents.images.values()
            if i.search and not contents.summary(i) and contents.problems.get(i.number) is not Problem.DAMAGED
        ]
        if stale:
            self._summing.start(partial(refresh_summaries, contents, stale), self._study.take_findings)


def _next_step(contents: Contents) -> str:
    flagged = sum(bool(i.search and i.search.is_unlike and not i.checked) for i in contents.images.values())
    if flagged:
        return f"{number_of(flagged, 'count')} may be far off: the list says 'look at it'."
    return "" if contents.spot_plan else "Press Spot check to see how right the counts are."


def _matches(image: StudyImage) -> str | None:
    return None if image.search is None else image.search.matches
