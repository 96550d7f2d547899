"""The user's work, as a thing of its own. Every change goes through here, and is saved as it is made."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from psygnal import Signal

from ...core.arrays import Progress, Refusal
from ...core.probes import Probe
from ...images import FoundImage, ImageSource, NamedRegions
from ...io import Geometry, Place, is_same_extent
from ..contents import Contents, Problem, StudyImage, edited, split_corrections
from ..counts import Corrections, Count, SpotPlan, answered, shows_same_objects, vouched
from ..examples import Cutoff, Example, KindsPalette, ProbeDraft, with_names
from ..files import Finding, Opener, Recount
from ..store import Store
from . import membership
from .answering import following_answers
from .history import Edit, History, cutoffs_of, with_cutoffs
from .learning import Learnt, learn_from, teachers

_ANSWER = "the answer"


class Study:
    """A study and its history, for one thread.

    Workers get `contents`, and what they make comes back through the `take` methods.
    """

    #: The examples, the settings, or what was learnt.
    probe_changed = Signal()
    #: The current image's count, or which image that is.
    count_changed = Signal()
    #: Anything at all.
    changed = Signal()

    def __init__(self, store: Store | None = None) -> None:
        """With no store, nothing is saved until `store.save_as`."""
        self._generation = 0
        self._start(store or Store())

    def switch_to(self, store: Store) -> None:
        """Become the study that `store` holds. The caller closes the old one."""
        self._start(store)
        for signal in (self.probe_changed, self.count_changed, self.changed):
            signal.emit()

    def _start(self, store: Store) -> None:
        self.store, self.history = store, History()
        self._generation += 1
        #: By keys of the caller's choice.
        self.examples: dict[Hashable, Example] = dict(enumerate(store.contents.draft.examples))
        # For steps that are taken back without Undo: the threshold that each earlier probe had, and the
        # examples and names before the last renaming.
        self._thresholds: dict[str, float] = {}
        self._before_naming: tuple[Any, dict[Hashable, Example], tuple[str, ...]] | None = None
        #: That of the current image.
        self.count: Count | None = None
        self.contents = self._with_count(store.contents)

    @property
    def probe(self) -> ProbeDraft:
        return self.contents.probe

    @property
    def image(self) -> StudyImage | None:
        return None if self.contents.current is None else self.contents.images[self.contents.current]

    def require_examples(self) -> None:
        if not self.contents.draft.can_count:
            raise Refusal("There is no example yet. Press Draw, and drag a box round one object.")

    def require_count(self) -> tuple[StudyImage, Count]:
        if self.image is None or self.count is None:
            raise Refusal("This image has not been counted yet. Press Run.")
        return self.image, self.count

    # The probe

    def change_examples(self, changes: Mapping[Hashable, Example | None]) -> None:
        """Add, replace or, with None, remove examples."""
        examples = {key: example for key, example in (self.examples | dict(changes)).items() if example}
        if examples != self.examples:
            self._use_examples(examples, self.contents.draft.names)

    def name_examples(self, keys: Sequence[Hashable], label: str) -> None:
        """A kind that has no drawn example left is itself renamed, with its marks and matches.

        Naming the same examples again replaces the last name, so that a slip merges no kinds for good.
        """
        last = self._before_naming
        is_again = last is not None and last[0] == (set(keys), self.examples)
        old, names = last[1:] if last and is_again else (self.examples, self.contents.draft.names)
        staying = {e.label for key, e in old.items() if key not in keys and e.how != "accepted"}
        renamed = {old[key].label for key in keys if old[key].how != "accepted"} - staying
        examples = {
            key: replace(example, label=label) if key in keys or example.label in renamed else example
            for key, example in old.items()
        }
        merges = bool(renamed) and len(renamed | {label} & staying) > 1
        self._before_naming = ((set(keys), examples), old, names) if merges else None
        # Kinds keep their numbers, so the list of names never shrinks.
        later = self.contents.draft.names[len(names) :]
        self._use_examples(examples, [*(label if name in renamed else name for name in names), *later])

    def load(self, probe: Probe, name: str, overrides: Mapping[str, Any] | None = None) -> None:
        """Use a saved probe, with `overrides` on top of its settings, in place of the study's."""
        draft = ProbeDraft.of(probe, name, overrides or {}, self.contents.draft.names)
        self.examples = {(name, index): example for index, example in enumerate(draft.examples)}
        self._generation += 1
        draft = draft.with_objects(is_given=False, palette=self.contents.draft.palette)
        self._use_draft(draft, threshold=draft.settings.threshold)

    def give_objects(
        self, folder: Path | None = None, layers: Mapping[int, NamedRegions] | None = None
    ) -> None:
        """Take the objects from a folder of label images, or for some images from these copies of layers."""
        contents = self.contents
        if folder is not None:
            plain = (
                replace(image, own_objects=None) for image in contents.images.values() if image.own_objects
            )
            contents = membership.without_label_images(
                replace(contents.with_images(*plain), objects_folder=folder)
            )
        own = (
            replace(contents.images[number], own_objects=labels) for number, labels in (layers or {}).items()
        )
        self._use_draft(
            contents.draft.with_objects(is_given=True, palette=contents.draft.palette),
            contents.with_images(*own),
        )

    def use_examples(self) -> None:
        """Search again, in place of taking given objects. The corrections of each wait for its return."""
        if self.contents.draft.is_given:
            self._use_draft(replace(self.contents.draft, is_given=False))

    def name_by(self, palette: KindsPalette | None) -> None:
        """Let a palette's classes be the kinds; or with None, the examples' names again."""
        self._use_draft(
            self.contents.draft.with_objects(is_given=self.contents.draft.is_given, palette=palette)
        )
        for kind, colour in () if palette is None else palette.palette.paints.items():
            self.paint(kind, colour)

    def paint(self, kind: str, colour: str) -> None:
        number, paints = self.contents.draft.names.index(kind), self.contents.choices.paints
        self.choose(paints=(*paints[:number], *[""] * (number - len(paints)), colour, *paints[number + 1 :]))

    def set(self, **changes: Any) -> None:
        """Change settings, by their names in `find_matches`. What is refused changes nothing."""
        draft = self.contents.draft
        if changes.get("method", draft.settings.method) != draft.settings.method:
            # Each method has its own usual tolerance, and the paper has one model.
            paper = {"model": "thickness", "channels": "joint"} if changes["method"] == "paper" else {}
            changes = {"keep": None, **paper, **changes}
        if (settings := replace(draft.settings, **changes)) != draft.settings:
            levels = tuple(name for name in draft.image_levels if name not in changes)
            self._use_draft(replace(draft, settings=settings, image_levels=levels))

    def gate(self, **changes: Any) -> None:
        """Change the probe's `gates` or `ring`. No count goes out of date."""
        draft = self.contents.draft
        self._commit(replace(self.contents, draft=replace(draft, gating=replace(draft.gating, **changes))))

    def choose(self, **changes: Any) -> None:
        """Change `Choices`. New axes are for the files that could not be counted with the old ones.

        A new level is for all files: those that have been counted take it at their next search.
        """
        choices = replace(self.contents.choices, **changes)
        reading: dict[str, Any] = {"axes": choices.axes.strip() or None, "level": choices.level}
        reading = {name: value for name, value in reading.items() if name in changes}
        waiting = [i for i in self.contents.images.values() if reading and i.source.path and not i.search]
        contents = replace(self.contents, choices=choices)
        self._commit(
            contents.with_images(*(replace(i, source=replace(i.source, **reading)) for i in waiting))
        )

    def _use_examples(self, examples: dict[Hashable, Example], names: Sequence[str]) -> None:
        self.examples, drawn = examples, tuple(examples.values())
        draft = replace(
            self.contents.draft, examples=drawn, names=with_names(names, [e.label for e in drawn])
        )
        # A new example means that the user wants a search.
        is_given = draft.is_given and len(drawn) <= len(self.contents.draft.examples)
        draft = draft.with_objects(is_given=is_given, palette=draft.palette)
        if draft.usable.examples:
            draft = replace(
                draft, settings=replace(draft.settings, pixel_aspect=draft.usable.examples[0].aspect)
            )
        self._use_draft(draft, threshold=self._thresholds.get(draft.usable.scale_key))

    def _use_draft(
        self, draft: ProbeDraft, contents: Contents | None = None, threshold: float | None = None
    ) -> None:
        """If scores change their meaning, the study's threshold becomes `threshold`.

        Old counts keep the old one.
        """
        contents = contents or self.contents
        if draft.usable.scale_key != contents.probe.scale_key:
            self.history.drop_thresholds()
            self._thresholds.pop(contents.probe.scale_key, None)
            if contents.probe.cutoff.threshold is not None:
                self._thresholds[contents.probe.scale_key] = contents.probe.cutoff.threshold
                following = [
                    i for i in contents.images.values() if i.cutoff is None and contents.is_on_scale(i)
                ]
                contents = contents.with_images(
                    *(replace(i, cutoff=contents.probe.cutoff) for i in following)
                )
            draft = replace(draft, settings=replace(draft.settings, threshold=threshold))
            now = replace(contents, draft=draft)
            back = [i for i in now.images.values() if i.cutoff == draft.cutoff and now.is_on_scale(i)]
            if threshold is not None:
                contents = contents.with_images(*(replace(i, cutoff=None) for i in back if not i.checked))
        if len(set(draft.names[: len(contents.draft.names)])) != len(set(contents.draft.names)):
            # Merging kinds can bring a mark of an unsearched kind into a count.
            contents = contents.with_images(*(edited(i) for i in contents.images.values() if i.corrections))
        self._commit(replace(contents, draft=draft))

    # The images

    def turn_to(self, number: int | None) -> None:
        if number != self.contents.current:
            self._commit(replace(self.contents, current=number, last_seen=number or self.contents.last_seen))

    def add_files(
        self, found: Sequence[FoundImage], moved: Mapping[FoundImage, int] | None = None
    ) -> list[int]:
        """They are read as the `Choices` say. `moved` is from `moved_images`."""
        contents, numbers = membership.with_files(self.contents, found, moved or {})
        back = [number for number in numbers if contents.problems.get(number) is Problem.MISSING]
        self._commit(contents.with_problems(dict.fromkeys(back)))
        return numbers

    def add_layer(self, number: int | None, name: str, source: ImageSource) -> int:
        """An open layer is a new image, or else the image `number` as it is now read."""
        contents, number = membership.with_layer(self.contents, number, name, source)
        self._commit(contents)
        return number

    def uncalibrate(self, number: int, geometry: Geometry) -> None:
        """Drop the calibration that a layer gave its image. `geometry` is the image's without it."""
        image = self.contents.images[number]
        if image.search is not None and image.search.geometry.shape == geometry.shape:
            image = replace(image, search=replace(image.search, geometry=geometry))
        self._commit(
            self.contents.with_images(replace(image, source=replace(image.source, calibration=None)))
        )

    def set_regions(self, regions: Mapping[int, NamedRegions | None]) -> None:
        images = self.contents.images
        self._commit(
            self.contents.with_images(
                *(replace(images[n], regions=r) for n, r in regions.items() if n in images)
            )
        )

    def relink(self, number: int, path: Path) -> None:
        self._commit(membership.relinked(self.contents, number, path))

    def remove_images(self, numbers: Sequence[int]) -> None:
        """Their counts and corrections go. Their examples, and what they taught, stay."""
        contents = self.contents.with_problems(dict.fromkeys(numbers))
        images = {number: image for number, image in contents.images.items() if number not in numbers}
        self._commit(
            replace(contents, images=images, current=contents.current if contents.current in images else None)
        )

    def take(self, recount: Recount) -> None:
        """A new search of an image. Its corrections hold, unless they are of other objects."""
        contents = self.contents
        if (image := contents.images.get(recount.number)) is None:
            return
        if (count := recount.count) is None:
            self._commit(contents.with_images(replace(image, error=recount.error)))
            return
        search, before = count.search, image.search
        self.store.keep_matches(search.matches, count.matches)
        judged = image
        if before and image.corrections and self._is_another_picture(image, count, recount.stamp):
            judged = replace(image, corrections=replace(image.corrections, picture=before.fingerprint))
        corrections, set_aside = split_corrections(judged, recount.probe, search.geometry, search.fingerprint)
        if set_aside != image.set_aside or (
            before and not is_same_extent(before.geometry.extent, search.geometry.extent)
        ):
            self.history.clear(image.number)
        same_scale = before is not None and contents.probe_of(image).scale_key == recount.probe.scale_key
        if not same_scale:
            self.history.drop_thresholds(image.number)
        same_search = (
            before is not None
            and not search.is_partial
            and replace(before, matches="", scored=()) == replace(search, matches="", scored=())
        )
        image = replace(
            image, checked=image.checked and same_search, cutoff=image.cutoff if same_scale else None
        )
        # The worker's summary holds if nothing was corrected meanwhile.
        summary = count.summary() if corrections == count.corrections else None
        image = replace(
            image,
            source=image.source if recount.level is None else replace(image.source, level=recount.level),
            search=search,
            stamp=recount.stamp,
            objects_stamp=recount.objects_stamp,
            corrections=corrections,
            set_aside=set_aside,
            summary=summary,
            error="",
        )
        contents = replace(contents, probes={search.probe: recount.probe.without_cutoff(), **contents.probes})
        self._commit(contents.with_images(image).with_problems({image.number: None}))

    def _is_another_picture(self, image: StudyImage, count: Count, stamp: tuple[int, int] | None) -> bool:
        """Whether the image's file has been overwritten with another field of view."""
        if image.search is None or image.search.fingerprint == count.search.fingerprint:
            return False
        # The pixels also differ when the same file is read in another way.
        is_rewritten = stamp is not None and stamp != image.stamp
        if not (is_rewritten or self.contents.problems.get(image.number) is Problem.CHANGED):
            return False
        try:
            return not shows_same_objects(self.contents.load_matches(image.search.matches), count)
        except Refusal:
            return False

    def take_findings(self, findings: Sequence[Finding]) -> None:
        """What a worker found out about images. It is dropped for any that has been changed meanwhile."""
        contents, images, problems = self.contents, [], {}
        for finding in findings:
            image, then = contents.images.get(finding.image.number), finding.image
            if image is not None and (image.source, image.search) == (then.source, then.search):
                if "summary" not in finding.changes:
                    problems[image.number] = finding.problem
                changes = {
                    name: value
                    for name, value in finding.changes.items()
                    if name != "summary" or image.corrections == then.corrections
                }
                images += [replace(image, **changes)] if changes else []
        self._commit(contents.with_images(*images).with_problems(problems))

    # The current image's count

    def correct(self, corrections: Corrections, what: str, number: int | None = None) -> None:
        """`what` names the step for Undo. By default it is on the current image."""
        image = self.require_count()[0] if number is None else self.contents.images[number]
        self._commit(self._corrected(self.contents, image, corrections, what))

    def answer(self, place: Place, is_object: bool) -> None:
        """Judge a place of the current image, and move the threshold to where all the answers put it."""
        image, count = self.require_count()
        after = self._corrected(self.contents, image, answered(count, place, is_object), _ANSWER)
        self._commit(following_answers(self.contents, after, image.number))

    def set_checked(self, checked: bool) -> None:
        """A final count keeps its cutoff, whatever the study's becomes."""
        image, count = self.require_count()
        follows = self.contents.cutoff_of(replace(image, checked=False, cutoff=None)) == count.cutoff
        cutoff = None if follows and not checked else count.cutoff
        self._commit(self.contents.with_images(replace(image, checked=checked, cutoff=cutoff)))

    def set_threshold(self, threshold: float | None, *, everywhere: bool | None = None) -> None:
        """Unless told, it changes no other image's count that does not already follow a fixed threshold."""
        (image, count), contents = self.require_count(), self.contents
        # Settings refuses what is no threshold, and makes a float of the rest.
        threshold = replace(contents.draft.settings, threshold=threshold).threshold
        if everywhere and not contents.is_on_scale(image):
            raise Refusal(
                "This count is out of date, so its threshold would not suit the others. Press Run first."
            )
        if everywhere is None:
            alone = sum(other.search is not None for other in contents.images.values()) < 2
            is_fixed = contents.probe.cutoff.threshold is not None
            everywhere = image.cutoff is None and contents.is_on_scale(image) and (is_fixed or alone)
        own = Cutoff(threshold, count.cutoff.limit)
        wanted: dict[int | None, Cutoff | None] = {image.number: own}
        if everywhere:
            following = (i for i in contents.images.values() if contents.is_on_scale(i) and not i.checked)
            wanted |= {None: Cutoff(threshold)} | {i.number: None for i in following}
        now = cutoffs_of(contents)
        if after := {key: cutoff for key, cutoff in wanted.items() if cutoff != now[key]}:
            before = {key: now[key] for key in after}
            self.history.record(image.number, Edit("the change of threshold", cutoffs=(before, after)))
            self._commit(with_cutoffs(contents, after))

    def undo(self) -> str | None:
        """Gives what was undone, if anything."""
        return self._retrace(back=True)

    def redo(self) -> str | None:
        return self._retrace(back=False)

    def bring_back(self) -> int:
        """Use the corrections that were last set aside after all, on every image. Gives on how many."""
        contents, kinds, done = self.contents, self.probe.kinds, 0
        for image in contents.images.values():
            if (
                image.search
                and image.set_aside
                and is_same_extent(image.set_aside[-1].extent, image.search.geometry.extent)
            ):
                older, names = image.set_aside[-1], contents.draft.names
                marks = tuple(
                    m if m.kind is None or names[m.kind] in kinds else replace(m, kind=None)
                    for m in older.marks
                )
                merged = self._owned(
                    contents, image, image.corrections.on_top_of(replace(older, marks=marks))
                )
                contents = contents.with_images(
                    edited(image, corrections=merged, set_aside=image.set_aside[:-1])
                )
                self.history.clear(image.number)
                done += 1
        self._commit(contents)
        return done

    def _retrace(self, *, back: bool) -> str | None:
        number = self.require_count()[0].number
        contents, what = self.history.move(self.contents, number, back=back)
        self._commit(following_answers(self.contents, contents, number) if what == _ANSWER else contents)
        return what

    @staticmethod
    def _owned(contents: Contents, image: StudyImage, corrections: Corrections) -> Corrections:
        """With a note of what they were made for."""
        assert image.search is not None
        lineage = tuple(sorted(contents.probe_of(image).lineage))
        return replace(corrections, examples=lineage, extent=image.search.geometry.extent, picture="")

    def _corrected(
        self, contents: Contents, image: StudyImage, corrections: Corrections, what: str
    ) -> Contents:
        before = image.corrections
        if (corrections.marks, corrections.areas) == (before.marks, before.areas):
            return contents
        corrections = self._owned(contents, image, corrections)
        self.history.record(image.number, Edit(what, (before, corrections)))
        return contents.with_images(edited(image, corrections=corrections))

    def set_spot_plan(self, plan: SpotPlan | None) -> None:
        """Replace the spot check of the present objects. Any of other objects stays."""
        others = tuple(other for other in self.contents.spot_plans if other is not self.contents.spot_plan)
        own = (
            ()
            if plan is None
            else (replace(plan, examples=tuple(sorted({*plan.examples, *self.probe.lineage}))),)
        )
        self._commit(replace(self.contents, spot_plans=own + others))

    # Learning

    def learning(self, opener: Opener) -> Callable[[Progress], Learnt]:
        """The work of learning from all images, for a worker. Nothing changes until `take_learnt`."""
        self.require_examples()
        if self.probe.is_given:
            raise Refusal(
                "Given objects need no learning. To teach a probe with them, draw an example first."
            )
        return partial(learn_from, self.contents, teachers(self.contents), opener, self._generation)

    def take_learnt(self, learnt: Learnt) -> bool:
        """False if it comes too late: after Forget, or for a probe that has been replaced."""
        if learnt.generation != self._generation or self.probe.lineage.isdisjoint(learnt.taught.examples):
            return False
        contents = self.contents
        for number, (count, areas, after) in learnt.vouched.items():
            if (image := contents.images.get(number)) is not None and image.search is not None:
                is_same = (image.search.matches, image.corrections, contents.cutoff_of(image)) == (
                    count.search.matches,
                    count.corrections,
                    count.cutoff,
                )
                after = after if is_same else vouched(contents.count(image), areas)
                contents = self._corrected(contents, image, after, "taking the areas as right")
        self._use_draft(replace(contents.draft, taught=learnt.taught), contents)
        return True

    def forget(self) -> None:
        """What was learnt, and the areas. The corrections stay, and so does all of a checked image."""
        self._generation += 1
        contents = self.contents
        for image in contents.images.values():
            if image.corrections.areas and not image.checked:
                contents = self._corrected(
                    contents, image, image.corrections.without_areas(), "removing the areas"
                )
        self._use_draft(replace(contents.draft, taught=None), contents)

    # Saving and telling

    def _commit(self, contents: Contents) -> None:
        before, count, image = self.contents, self.count, self.image
        if contents is before:
            return
        self.contents = self._with_count(contents)
        self.store.save(self.contents)
        is_repainted = contents.choices.paints != before.choices.paints
        if contents.draft is not before.draft or is_repainted:
            self.probe_changed.emit()
        is_another = self.count is not count or self.image is not image
        if is_another or is_repainted or contents.problems is not before.problems:
            self.count_changed.emit()
        self.changed.emit()

    def _with_count(self, contents: Contents) -> Contents:
        """Bring `count` up to date, and with it the current image's summary."""
        image, count, self.count = contents.images.get(contents.current or 0), self.count, None
        if image is None or image.search is None:
            return contents
        wanted = (
            image.search,
            image.corrections,
            contents.cutoff_of(image),
            contents.draft.names,
            contents.choices.pixel_size,
        )
        if count is None or wanted != (
            count.search,
            count.corrections,
            count.cutoff,
            count.names,
            count.pixel_size,
        ):
            try:
                count = contents.count(image)
            except Refusal:
                return contents.with_problems({image.number: Problem.DAMAGED})
        self.count, summary = count, count.summary()
        return contents if summary == image.summary else contents.with_images(replace(image, summary=summary))
