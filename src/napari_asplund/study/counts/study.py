"""The examples, the settings and each image's count. The widgets only show this."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from psygnal import Signal

from ...core.arrays import Refusal, Region, Setting, SettingError
from ...core.probes import Probe, Settings, patches_of
from .corrections import Place
from .count import Count
from .examples import Example, far_smaller
from .lessons import Lesson
from .picture import Picture
from .recipe import Recipe
from .result import Request, Result
from .taught import Taught, taught_by


class Study:
    """Images and examples go by keys of the caller's choice."""

    #: The examples, the settings, or what was learnt.
    recipe_changed = Signal()
    #: The current image's count, or which image that is.
    count_changed = Signal()
    selection_changed = Signal()

    def __init__(self) -> None:
        self.examples: dict[Hashable, Example] = {}
        #: Their threshold is the one for all images. A count may have its own.
        self.settings = Settings()
        self.taught: Taught | None = None
        self.counts: dict[Hashable, Count] = {}
        self.current: Hashable = None
        self.selected: Place | None = None
        self._lessons: dict[Hashable, Lesson] = {}
        self._colours: dict[str, int] = {}

    # Examples

    def change_examples(self, changes: Mapping[Hashable, Example | None]) -> None:
        """Add, replace or, with None, remove examples. Scores change with them, so a threshold goes too."""
        examples = {key: example for key, example in (self.examples | dict(changes)).items() if example}
        if examples == self.examples:
            return
        self.examples = examples
        self._give_colours()
        self._release_threshold()
        self.recipe_changed.emit()

    def name_examples(self, keys: Sequence[Hashable], label: str) -> None:
        """Accepted matches go with their kind when its last drawn example is renamed."""
        others = {key: example for key, example in self.examples.items() if key not in keys}
        drawn = {example.label for example in others.values() if not example.accepted}
        gone = {self.examples[key].label for key in keys if not self.examples[key].accepted} - drawn
        renamed = [*keys, *(key for key, example in others.items() if example.label in gone)]
        self.change_examples(
            {
                key: replace(self.examples[key], label=label)
                for key in renamed
                if self.examples[key].label != label
            }
        )

    def load(self, probe: Probe, name: str, *, with_settings: bool = True) -> None:
        """Use a saved probe in place of the examples."""
        aspect = probe.settings["pixel_aspect"]
        pairs = enumerate(zip(patches_of(probe), probe.labels, strict=True))
        loaded = {(name, index): Example(patch, label, name, aspect) for index, (patch, label) in pairs}
        self.change_examples(dict[Any, Any].fromkeys(self.examples) | loaded)
        self.taught, self._lessons = None if probe.estimate is None else Taught(probe), {}
        if with_settings:
            self.settings = Settings(**probe.settings)
        self.recipe_changed.emit()

    def require_examples(self) -> None:
        if not self.examples:
            raise Refusal("There is no example yet. Press Draw, and drag a box round one object.")

    @property
    def left_out(self) -> list[Example]:
        return far_smaller(list(self.examples.values()))

    @property
    def kinds(self) -> list[str]:
        return list(dict.fromkeys(example.label for example in self.examples.values()))

    def colour_number(self, kind: str) -> int:
        """A kind keeps its own while others come and go."""
        return self._colours.get(kind, 0)

    # Settings

    def set(self, **changes: Any) -> None:
        """Change settings, by their names in `find_matches`. What is refused changes nothing."""
        if changes.get("method", self.settings.method) != self.settings.method:
            # Each method has its own scale of scores and its own usual tolerance.
            paper = {"model": "thickness", "channels": "joint"} if changes["method"] == "paper" else {}
            self._release_threshold()
            changes = {"keep": None, "threshold": None, **paper, **changes}
        before, self.settings = self.settings, replace(self.settings, **changes)
        if changes.keys() & {"threshold", "max_matches"}:
            for count in self.counts.values():
                if count is self.count or not self.is_out_of_date(count):
                    count.threshold_is_own &= "threshold" not in changes
                    count.set_limits(changes.get("threshold", count.threshold), self.settings.max_matches)
        if self.settings != before:
            self.recipe_changed.emit()

    @property
    def threshold_is_own(self) -> bool:
        """Whether the current image has another threshold than the study's."""
        return self.count is not None and self.count.threshold is not None and self.count.threshold_is_own

    def set_threshold(self, threshold: float | None, *, everywhere: bool | None = None) -> None:
        """Unless told, it changes no other image's count that does not already follow a fixed threshold."""
        if self.count is not None:
            self.count.history.note(self._thresholds_as_now(), "the change of threshold")
        if everywhere is None:
            fixed = self.settings.threshold is not None
            everywhere = not self.threshold_is_own and (fixed or len(self.counts) < 2)
        if everywhere or self.count is None:
            self.set(threshold=threshold)
        else:
            self.count.threshold_is_own = True
            self.count.set_limits(threshold, self.count.limit)
        # Even with the same value, it may now apply to other images.
        self.count_changed.emit()

    @property
    def recipe(self) -> Recipe:
        left_out = self.left_out
        examples = tuple(example for example in self.examples.values() if example not in left_out)
        aspect = examples[0].aspect if examples else 1.0
        return Recipe(examples, replace(self.settings, pixel_aspect=aspect), self.taught)

    # Learning

    def learning(self) -> Callable[[Callable[[float], None]], Taught]:
        """Take the marked areas as right. Gives the work of learning from all images, for `take_taught`."""
        self.require_examples()
        if self.settings.method == "paper":
            raise SettingError(
                "The paper's metric learns nothing. Choose the default ", Setting("method"), "."
            )
        channels = len(self.recipe.examples[0].patch.pixels)
        for key, count in self.counts.items():
            if not count.corrections or len(count.result.request.recipe.examples[0].patch.pixels) != channels:
                self._lessons.pop(key, None)
                continue
            count.vouch()
            if key not in self._lessons or self._lessons[key].corrections != count.corrections:
                # Last, so that the lessons which have not changed need not be learnt again.
                self._lessons.pop(key, None)
                self._lessons[key] = Lesson(count.tally)
        if not self._lessons:
            raise Refusal(
                "There is nothing to learn from yet. Press Mark an area, and correct the count in it."
            )
        recipe, lessons, earlier = (
            replace(self.recipe, taught=None),
            list(self._lessons.values()),
            self.taught,
        )
        return lambda progress: taught_by(lessons, recipe.probe(), earlier, progress)

    def take_taught(self, taught: Taught | None) -> None:
        self.taught = taught
        self._release_threshold()
        self.recipe_changed.emit()

    def forget(self) -> None:
        """What was learnt, and the areas. The corrections stay."""
        for count in self.counts.values():
            count.forget_areas()
        self._lessons = {}
        if self.taught is not None:
            self.take_taught(None)

    # Counts

    @property
    def count(self) -> Count | None:
        return self.counts.get(self.current)

    def turn_to(self, key: Hashable, picture: Picture | None = None, scope: Hashable = None) -> None:
        """Make an image the current one, or say that it or the choices for it have changed."""
        if key != self.current:
            self.current, self.selected = key, None
        if self.count is not None:
            self.count.picture, self.count.scope = picture or self.count.picture, scope
        self.count_changed.emit()
        self.selection_changed.emit()

    def drop(self, key: Hashable) -> None:
        """The image is gone. Its examples, and what it taught, stay."""
        if key in self._lessons:
            self._lessons[object()] = self._lessons.pop(key)
        if self.counts.pop(key, None) is not None and key == self.current:
            self.turn_to(None)

    def request(self, picture: Picture, region: Region | None = None, scope: Hashable = None) -> Request:
        """The search of the current image."""
        self.require_examples()
        recipe, count = self.recipe, self.count
        if count is not None and self.threshold_is_own and self._has_same_scale(count):
            recipe = recipe.with_limits(count.threshold, self.settings.max_matches)
        return Request(picture, region or picture.whole, recipe, scope)

    def take(self, key: Hashable, result: Result) -> Count:
        if key in self.counts:
            count = self.counts[key]
            count.picture, count.scope = result.picture, result.request.scope
            count.threshold_is_own &= result.request.recipe.settings.threshold != self.settings.threshold
            count.take(result)
        else:
            count = self.counts[key] = Count(result)
            count.changed.connect(self._on_count)
            self.count_changed.emit()
        if not self.is_out_of_date(count) and not count.threshold_is_own:
            # They may have been changed while the search ran.
            count.set_limits(self.settings.threshold, self.settings.max_matches)
        self.select(None)
        return count

    def is_out_of_date(self, count: Count) -> bool:
        request = count.result.request
        return count.scope != request.scope or not request.recipe.ranks_like(self.recipe)

    def select(self, place: Place | None) -> None:
        self.selected = place
        self.selection_changed.emit()

    def _on_count(self) -> None:
        self.count_changed.emit()

    def _has_same_scale(self, count: Count) -> bool:
        then, now = count.result.request.recipe, self.recipe
        return (then.examples, then.taught, then.settings.method) == (
            now.examples,
            now.taught,
            now.settings.method,
        )

    def _thresholds_as_now(self) -> Callable[[], Any]:
        def restore() -> Callable[[], Any]:
            inverse, self.settings = self._thresholds_as_now(), replace(self.settings, threshold=fixed)
            for count, threshold, is_own in each:
                count.threshold_is_own = is_own
                count.set_limits(threshold, count.limit)
            self.recipe_changed.emit()
            return inverse

        fixed = self.settings.threshold
        each = [(count, count.threshold, count.threshold_is_own) for count in self.counts.values()]
        return restore

    def _release_threshold(self) -> None:
        for count in self.counts.values():
            count.history.keep_only_corrections()
        self.settings = replace(self.settings, threshold=None)
        if self.count is not None and self.count.threshold is not None:
            self.count.set_limits(None, self.count.limit)

    def _give_colours(self) -> None:
        kinds, taken = self.kinds, set[int]()
        for kind in sorted(kinds, key=lambda kind: kind not in self._colours):
            if self._colours.get(kind, -1) in taken | {-1}:
                self._colours[kind] = min(set(range(len(kinds))) - taken)
            taken.add(self._colours[kind])
