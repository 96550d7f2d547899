"""Check what `outline` and `measure` are given, other than the points."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Patch, Refusal, Setting, SettingError, Shape, as_array, require_searchable
from ..metric import Lift, choose_lift
from ..probes import Settings

Array = NDArray[Any]


def lift_of_all(
    image: Any,
    examples: Sequence[Patch],
    settings: Settings,
    channels: list[int],
    maximum: float,
    probes_levels: Collection[str],
) -> tuple[Lift, list[Patch]]:
    """The lift of every channel. Levels given for the searched `channels` only leave the rest at default."""
    if len(channels) < image.shape[0]:
        own = choose_lift(
            image[: len(channels)], examples, replace(settings, white=None, black=None), maximum
        )[0]
        levels: dict[str, Any] = {}
        for name in ("white", "black"):
            if (given := getattr(settings, name)) and 1 < len(given) == len(channels):
                levels[name] = np.full(image.shape[0], getattr(own, name)[0])
                levels[name][channels] = given
        settings = replace(settings, **levels)
    return choose_lift(image, examples, settings, maximum, probes_levels)


def searched(image: Any, examples: Sequence[Patch], settings: Settings) -> tuple[list[int], list[Patch]]:
    """The channels that are compared, and the examples with only those."""
    count = image.shape[0]
    chosen = list(settings.use_channels or range(count))
    if chosen[-1] >= count:
        raise SettingError(
            Setting("use_channels"), f" names channel {chosen[-1]}, but they run from 0 to {count - 1}."
        )
    examples = [Patch(e.pixels[chosen], e.mask) if len(e.pixels) == count else e for e in examples]
    for example in examples:
        require_searchable(image[: len(chosen)], example, must_fit=False)
    return chosen, examples


def object_axes(examples: Sequence[Patch], ndim: int) -> list[int]:
    sizes = np.max([example.with_axes(ndim).shape for example in examples], axis=0)
    axes = np.flatnonzero(sizes > 1).tolist() or list(range(ndim))[-examples[0].mask.ndim :][-3:]
    if len(axes) > 3:
        raise SettingError(
            f"The probe spans {len(axes)} axes, but an outline at most 3. Cut the probe from one time point, "
            "and set ",
            Setting("channel_axis"),
            " if there are channels.",
        )
    return axes


def as_channel_names(names: Sequence[str] | None, count: int) -> list[str]:
    """Each different, and a number where there is none."""
    given = [names] if isinstance(names, str) else [] if names is None else list(names)
    if given and len(given) != count:
        raise SettingError(
            Setting("channel_names"), f" has {len(given)} names for {count} channels. Give one each."
        )
    words = [str(name).strip() or str(at) for at, name in enumerate(given or range(count))]
    return [word if words.count(word) == 1 else f"{word}-{at}" for at, word in enumerate(words)]


def as_labels(labels: Any, shape: Shape) -> Any:
    array = as_array(labels, "label image", stay_lazy=True)
    if array.shape != shape or array.dtype.kind not in "iu":
        raise Refusal(
            f"The label image is {array.shape} of {array.dtype}, but must be {shape} of integers: the "
            "image's shape, less the channel axis. Give what outline returned for this image."
        )
    return array
