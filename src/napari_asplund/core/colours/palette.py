"""A palette: the colours that were picked, under the names of their classes. All else is derived from it."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ..arrays import Checked, Refusal, Setting, SettingError, option, require_number
from ..probes import channel_keys
from .levels import Levels
from .spectra import Spectra

MOST_CLASSES = 255


@dataclass(frozen=True, kw_only=True)
class ColourSettings(Checked):
    """The options that a palette keeps."""

    model: str = option(
        "thickness",
        "What may vary: 'thickness' for stains in transmitted light, 'exposure' for fluorescence, ion counts "
        "and reflected light.",
        ("thickness", "exposure"),
    )
    channels: str = option(
        "joint",
        "With 'separate', each channel of another image is first brought to the height that it had in the "
        "first. That suits another batch, but makes signal out of noise in a control that lacks a marker.",
        ("joint", "separate"),
    )
    use_channels: tuple[int, ...] | None = option(
        None, "The channels to compare, counted from 0. By default all that hold something."
    )
    strictness: float = option(0.0, "From -1 to 1. The higher it is, the more pixels are left with no class.")

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("strictness", self.strictness, -1, 1, optional=False)
        self._store("strictness", float(self.strictness))
        if self.use_channels is not None:
            chosen = set(self.use_channels) if hasattr(self.use_channels, "__iter__") else set()
            if len(chosen) < 2 or not all(isinstance(c, numbers.Integral) and c >= 0 for c in chosen):
                raise SettingError(
                    Setting("use_channels", self.use_channels),
                    " must name two channels or more, counted from 0. One channel has no colour.",
                )
            self._store("use_channels", tuple(sorted(map(int, chosen))))


@dataclass(frozen=True, eq=False)
class Pick:
    """The colour of one click, shape or object, in the intensities of its own image."""

    label: str
    #: The first is the colour. Any others are of pixels round or in it, and show how much it varies.
    spectra: Spectra
    levels: Levels


@dataclass(frozen=True, eq=False, repr=False)
class Palette:
    """Named classes of colours or spectra. `pick_colours` and `load_palette` make one.

    Attributes
    ----------
    names : list of str
        The classes, in the order of their first click.
    channel_names : tuple of str
        Empty if the channels have none.
    """

    picks: tuple[Pick, ...]
    settings: ColourSettings = field(default_factory=ColourSettings)
    channel_names: tuple[str, ...] = ()
    #: The classes that shares are of. With none, they are of all pixels.
    whole: tuple[str, ...] = ()
    #: How to paint some or all of the classes, as "#rrggbb".
    paints: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not self.picks:
            raise Refusal("A palette needs a colour. Give at least one point.")
        if len(self.names) > MOST_CLASSES:
            raise Refusal(
                f"That makes {len(self.names)} classes, and {MOST_CLASSES} are the most. Merge some."
            )
        if max(self.settings.use_channels or [0]) >= self.channel_count:
            raise SettingError(
                Setting("use_channels", self.settings.use_channels),
                f" names a channel that is not there. They run from 0 to {self.channel_count - 1}.",
            )
        if unknown := [name for name in self.whole if name not in self.names]:
            raise SettingError(
                Setting("whole"), f" names {unknown[0]!r}, which is no class. Choose among {self.names}."
            )

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(pick.label for pick in self.picks))

    @property
    def is_of_cells(self) -> bool:
        return all(pick.spectra.shape[-1] == 1 for pick in self.picks)

    @property
    def channel_count(self) -> int:
        return self.picks[0].spectra.shape[1]

    @property
    def channel_titles(self) -> tuple[str, ...]:
        return self.channel_names or tuple(f"channel {number}" for number in range(self.channel_count))

    def __repr__(self) -> str:
        return f"<Palette of {self.names}: {len(self.picks)} picks, {self.channel_count} channels>"

    def recall(self, levels: Levels) -> Levels:
        """An image that was clicked is read as it was then, unless it is now given another background."""
        for known in dict.fromkeys(pick.levels for pick in self.picks):
            if known.is_of_same_image(levels) and levels.background in (None, known.background):
                return known
        return levels

    def order_in(
        self, count: int, names: Sequence[str], needed: Sequence[int]
    ) -> tuple[list[int], list[str]]:
        """Which of an image's channels is each of these, and what to say of that.

        Those that are not `needed` may be missing, and then any stands in.
        """
        own, others = channel_keys(self.channel_names), channel_keys(names)
        if set(own) & set(others):
            if lacking := [self.channel_names[at] for at in needed if own[at] not in others]:
                raise Refusal(
                    f"The image lacks the palette's channel {', '.join(lacking)}. It has {', '.join(names)}. "
                    "Rename its channels to match, or leave that one out of the palette."
                )
            return [others.index(key) if key in others else 0 for key in own], []
        if count != self.channel_count:
            raise SettingError(
                f"The palette has {self.channel_count} channels and the image {count}. Pick colours on an "
                "image of this kind, leave out alpha, and check ",
                Setting("channel_axis"),
                ".",
            )
        by_position = "No channel has the same name as in the palette, so they were paired by position."
        return list(range(count)), [by_position] if own and others else []
