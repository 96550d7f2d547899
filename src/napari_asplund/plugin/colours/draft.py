"""The palette as it is being made: classes, which may have no click yet, and the marks that fill them."""

import colorsys
import itertools
import uuid
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from ...core.arrays import Compute, Refusal
from ...core.colours import MOST_CLASSES, ColourSettings, Levels, Palette, Spectra, picks_for
from ...io import numbered_colour
from ..common.inputs.drawn_shapes import DrawnShape

_USUAL_PAINTS = 8


@dataclass(frozen=True)
class ColourClass:
    """A row of the panel. Its `key` stays when it is renamed."""

    key: int
    name: str
    paint: str
    in_whole: bool = False


@dataclass(frozen=True, eq=False)
class Sampled:
    """The spectra under a mark, with the levels and the channels' names of their image."""

    spectra: Spectra
    levels: Levels
    channel_names: tuple[str, ...]


class ColourMark:
    """A click or a shape. Its pixels are read once, on a worker, and then stay as they were."""

    def __init__(
        self,
        key: int,
        source: Sampled | Callable[[Compute], Sampled],
        shape: DrawnShape | None,
        home: Hashable | None = None,
        *,
        is_click: bool = False,
    ) -> None:
        """`key` is its class's. One from a saved palette has no `shape`.

        `home` is the key of its shape in a layer of the user's own. The plugin draws the others.
        """
        self.key, self._source, self.shape, self.home, self.is_click = key, source, shape, home, is_click

    @property
    def is_read(self) -> bool:
        return isinstance(self._source, Sampled)

    def read(self, compute: Compute | None = None) -> Sampled:
        if not isinstance(source := self._source, Sampled):
            source = self._source = source(compute or Compute())
        return source


@dataclass(frozen=True)
class PaletteDraft:
    """Every change makes a new one, so that Undo is a list of them."""

    classes: tuple[ColourClass, ...] = (ColourClass(0, "class 1", numbered_colour(0)),)
    marks: tuple[ColourMark, ...] = ()
    settings: ColourSettings = field(default_factory=ColourSettings)
    #: The levels of each image whose background was set, or set back, the latest first.
    backgrounds: tuple[Levels, ...] = ()
    #: Tells this palette, however it is edited, from a new one.
    token: str = field(default_factory=lambda: uuid.uuid4().hex[:12])

    @classmethod
    def of(cls, palette: Palette) -> Self:
        classes = tuple(
            ColourClass(key, name, palette.paints.get(name, _paint(key)), name in palette.whole)
            for key, name in enumerate(palette.names)
        )
        marks = tuple(
            ColourMark(
                palette.names.index(pick.label),
                Sampled(pick.spectra, pick.levels, palette.channel_names),
                None,
            )
            for pick in palette.picks
        )
        return cls(classes, marks, palette.settings)

    @property
    def filled(self) -> list[ColourClass]:
        """The classes that have marks. Their labels are numbered in this order, from 1."""
        keys = {mark.key for mark in self.marks}
        return [own for own in self.classes if own.key in keys]

    def class_of(self, key: int) -> ColourClass:
        return next(own for own in self.classes if own.key == key)

    def with_class(self) -> Self:
        if len(self.classes) == MOST_CLASSES:
            raise Refusal(f"{MOST_CLASSES} classes are the most. Remove one first.")
        names, paints = {own.name for own in self.classes}, {own.paint for own in self.classes}
        name = next(name for n in itertools.count(len(names) + 1) if (name := f"class {n}") not in names)
        paint = next(paint for paint in map(_paint, itertools.count()) if paint not in paints)
        key = max((own.key for own in self.classes), default=-1) + 1
        return replace(self, classes=(*self.classes, ColourClass(key, name, paint)))

    def with_class_named(self, name: str) -> tuple[Self, int]:
        """With the key of the class of this name, which is added if there is none."""
        if known := [own.key for own in self.classes if own.name == name]:
            return self, known[0]
        is_untouched = not self.marks and self.classes == PaletteDraft().classes
        draft = self if is_untouched else self.with_class()
        return draft.with_changed_class(key := draft.classes[-1].key, name=name), key

    def without_class(self, key: int) -> Self:
        classes = tuple(own for own in self.classes if own.key != key)
        rest = replace(self, classes=classes, marks=tuple(mark for mark in self.marks if mark.key != key))
        return rest if classes else rest.with_class()

    def with_changed_class(self, key: int, **changes: Any) -> Self:
        if "name" in changes:
            name = changes["name"] = changes["name"].strip()
            if not name or any(own.name == name and own.key != key for own in self.classes):
                raise Refusal(
                    "Each class needs a name of its own. To widen a class, choose its row and click."
                )
        return replace(
            self, classes=tuple(replace(own, **changes) if own.key == key else own for own in self.classes)
        )

    def with_settings(self, **changes: Any) -> Self:
        return replace(self, settings=replace(self.settings, **changes))

    def with_mark(self, mark: ColourMark) -> Self:
        return replace(self, marks=(*self.marks, mark))

    def without_marks(self, marks: Sequence[ColourMark]) -> Self:
        return replace(self, marks=tuple(mark for mark in self.marks if mark not in marks))

    def levels_for(self, found: Levels) -> Levels:
        return next((levels for levels in self.backgrounds if levels.is_of_same_image(found)), found)

    def palette(self) -> Palette | None:
        """None if there is no mark. It reads any that is not read yet."""
        palette, classes = None, self.filled
        for own in classes:
            for sampled in [mark.read() for mark in self.marks if mark.key == own.key]:
                levels, names = self.levels_for(sampled.levels), sampled.channel_names
                picks, _ = picks_for(palette, [own.name], [sampled.spectra], levels, names)
                if palette is None:
                    palette = Palette(picks, self.settings, names)
                else:
                    palette = replace(palette, picks=palette.picks + picks)
        whole = tuple(own.name for own in classes if own.in_whole)
        return palette and replace(palette, whole=whole, paints={own.name: own.paint for own in classes})


def _paint(number: int) -> str:
    if number < _USUAL_PAINTS:
        return numbered_colour(number)
    # Steps of the golden angle keep any number of hues apart.
    rgb = colorsys.hsv_to_rgb(number * 0.381966 % 1, (1, 0.55, 0.85)[number % 3], (1, 1, 0.7)[number % 3])
    return "#{:02x}{:02x}{:02x}".format(*(round(255 * share) for share in rgb))
