"""The options of the metric: defaults, meanings and checks."""

import math
import numbers
from dataclasses import dataclass
from typing import Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Checked, Progress, Setting, SettingError, option

Level = tuple[float, ...] | None


@dataclass(frozen=True, kw_only=True)
class Metric(Checked):
    """The options that define the distance: model, channels, tolerance and levels."""

    model: str = option(
        "thickness",
        "What may vary. 'thickness' ignores section thickness and stain strength in transmitted light; "
        "'exposure' ignores exposure, gain and bleaching in fluorescence and photographs.",
        ("thickness", "exposure"),
    )
    channels: str = option(
        "joint",
        "'joint' lets all channels vary by one factor, so colour counts; 'separate' gives each its own.",
        ("joint", "separate"),
    )
    keep: float = option(1.0, "The share of the probe's pixels that must fit, above 0 and at most 1.")
    discard: str = option(
        "balanced",
        "Which pixels go: 'balanced' takes half from each side, 'optimal' the subset that fits best.",
        ("balanced", "optimal"),
    )
    white: Level = option(
        None, "The value of unobstructed light, one or one per channel. By default the data's full scale."
    )
    black: Level = option(
        None, "The value of no light, one or one per channel. By default -1 for integers, 0 for floats."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (isinstance(self.keep, numbers.Real) and 0 < float(self.keep) <= 1):
            raise SettingError(
                Setting("keep", self.keep),
                " is not a share above 0 and at most 1. To keep 80 % of the pixels, use ",
                Setting("keep", 0.8),
                ".",
            )
        self._store("keep", float(self.keep))
        for name in ("white", "black"):
            self._store(name, _level(name, getattr(self, name)))

    def discardable(self, pixels: int) -> int:
        """How many of `pixels` the tolerance lets go."""
        return min(pixels - 1, math.floor((1 - self.keep) * pixels + 1e-9))


class LevelOptions(TypedDict, total=False):
    """Keyword types for `pointwise_distance`."""

    mask: Any
    channel_axis: int | None
    model: str
    white: ArrayLike | None
    black: ArrayLike | None


class MetricOptions(LevelOptions, total=False):
    """Keyword types for `distance`, `bounds` and `is_neighbour`."""

    channels: str
    keep: float
    discard: str


class MapOptions(MetricOptions, total=False):
    """Keyword types for `distance_map`."""

    engine: str
    threads: int | None
    progress: Progress | None


def _level(name: str, value: Any) -> Level:
    if value is None:
        return None
    try:
        levels = np.atleast_1d(np.asarray(value, dtype=np.float64))
    except (TypeError, ValueError):
        levels = np.empty(0)
    if levels.ndim != 1 or not levels.size or not np.isfinite(levels).all():
        raise SettingError(Setting(name, value), " is no level. Give one finite number, or one per channel.")
    return tuple(levels.tolist())
