"""The one settings object behind the API, the widget, the command line and probe files."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Refusal, Setting, SettingError, option, require_count, require_number
from ..metric import DEFAULT_OVERLAP, MapOptions, Metric

DEFAULT_KEEP = {"robust": 0.7, "paper": 1.0}

MOST_POSES = 10_000


@dataclass(frozen=True, kw_only=True)
class Settings(Metric):
    """Everything that decides a search's result: the metric, poses, spacing and threshold."""

    keep: float = option(
        None, "The share of the probe's pixels that must fit. By default 0.7, or 1 with the paper's method."
    )
    method: str = option(
        "robust",
        "'robust' ranks by a score from 0 to 1 that is made for real objects; 'paper' ranks by the Asplund "
        "map exactly.",
        ("robust", "paper"),
    )
    use_channels: tuple[int, ...] | None = option(
        None, "The channels to compare, counted from 0. By default all. Levels are still given for all."
    )
    rotations: tuple[float, ...] = option(
        (0.0,), "The angles to try, in degrees anticlockwise in the plane of the last two axes."
    )
    flips: bool = option(False, "Also try the probe mirrored left to right.")
    scales: tuple[float, ...] = option((1.0,), "The sizes to try, as multiples of the probe's.")
    resize: bool = option(True, "Resize the probe to each image's pixels, where the size of both is known.")
    merge_turns: bool = option(
        False, "Merge the probe's turned copies into one probe, for objects that have no orientation."
    )
    pixel_aspect: float = option(1.0, "A pixel's height over its width, so that turning does not shear.")
    overlap: float = option(
        DEFAULT_OVERLAP, "Drop a match whose box shares more than this much with that of a better one."
    )
    edges: str = option(
        "all",
        "Which objects cut by the image's edge to keep: 'all'; none, with 'whole'; or, with 'frame', those "
        "that the unbiased counting frame takes, which forbids the left and the bottom edge.",
        ("all", "whole", "frame"),
    )
    features: str = option(
        "built-in",
        "What a detector learns from. 'pretrained' adds a pretrained network's features, and downloads its "
        "weights (47 MB) if neither the probe nor this computer has them.",
        ("built-in", "pretrained"),
    )
    threshold: float | None = option(
        None, "The worst score to accept. A default applies only if there is no limit on the count either."
    )
    max_matches: int | None = option(None, "The most matches to give. Alone, it gives the best however poor.")

    def __post_init__(self) -> None:
        if self.keep is None:
            self._store("keep", DEFAULT_KEEP.get(str(self.method), 1.0))
        super().__post_init__()
        require_count("max_matches", self.max_matches)
        require_number("threshold", self.threshold)
        if self.threshold == np.inf:
            # JSON has no infinity, and no score comes near this.
            self._store("threshold", 1e9)
        require_number("overlap", self.overlap, most=1, optional=False)
        require_number("pixel_aspect", self.pixel_aspect, 1e-3, 1e3, optional=False)
        self._store("rotations", _numbers("rotations", self.rotations, "[0, 90, 180, 270]"))
        self._store("scales", _numbers("scales", self.scales, "[0.8, 1, 1.25]"))
        if (poses := len(self.rotations) * len(self.scales)) > MOST_POSES:
            raise SettingError(
                Setting("rotations"),
                " and ",
                Setting("scales"),
                f" come to {poses:,} poses, and {MOST_POSES:,} is the limit. Steps of 15° and 20 % are "
                f"fine enough.",
            )
        if self.use_channels is not None:
            chosen = _numbers("use_channels", self.use_channels, "[0, 2]")
            if not all(channel >= 0 and channel.is_integer() for channel in chosen):
                raise SettingError(
                    Setting("use_channels", self.use_channels), " must count channels from 0, as [0, 2] does."
                )
            self._store("use_channels", tuple(sorted(map(int, chosen))))
        for scale in self.scales:
            require_number("scales", scale, 0.05, 20)
        for name in ("flips", "resize", "merge_turns"):
            if getattr(self, name) not in (True, False):
                raise SettingError(Setting(name, getattr(self, name)), " is no switch. Use True or False.")
        plain = {"flips": bool, "resize": bool, "merge_turns": bool, "max_matches": int}
        for name, kind in (plain | dict.fromkeys(("threshold", "overlap", "pixel_aspect"), float)).items():
            if getattr(self, name) is not None:
                self._store(name, kind(getattr(self, name)))

    def as_dict(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in fields(self)}

    def as_record(self) -> dict[str, Any]:
        """For keys and records that earlier releases made too, which must stay what they were."""
        return {name: v for name, v in self.as_dict().items() if (name, v) != ("features", "built-in")}


class SearchOptions(MapOptions, total=False):
    """Keyword types for `find_matches`."""

    method: str
    use_channels: ArrayLike | None
    rotations: ArrayLike
    flips: bool
    scales: ArrayLike
    resize: bool
    pixel_size: float | None
    channel_names: Sequence[str]
    merge_turns: bool
    pixel_aspect: float
    overlap: float
    edges: str
    features: str
    threshold: float | None
    max_matches: int | None


def _numbers(name: str, value: Any, example: str) -> tuple[float, ...]:
    try:
        numbers = np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.ndim != 1 or not numbers.size or not np.isfinite(numbers).all():
        raise SettingError(Setting(name, value), f" is no list of numbers. Give one such as {example}.")
    return tuple(dict.fromkeys(numbers.tolist()))


def parse_numbers(text: str) -> tuple[float, ...]:
    """Numbers as people type them: ``0.8, 1, 1.25``, or ``start:stop:step`` with the stop left out."""
    numbers: list[float] = []
    try:
        for word in text.replace(",", " ").replace(";", " ").split():
            if ":" not in word:
                numbers.append(float(word))
                continue
            start, stop, step = map(float, word.split(":"))
            if not (count := (stop - start) / step) > 0:
                raise ValueError
            if len(numbers) + count > MOST_POSES:
                raise OverflowError
            numbers += np.arange(start, stop - step * 1e-9, step).round(9).tolist()
    except OverflowError:
        raise Refusal(f"{text!r} comes to more than {MOST_POSES:,} numbers. Take larger steps.") from None
    except (ValueError, ZeroDivisionError):
        numbers = []
    if not numbers:
        raise Refusal(f"{text!r} is no list of numbers. Write it as 0.8, 1, 1.25 or as start:stop:step.")
    return tuple(numbers)
