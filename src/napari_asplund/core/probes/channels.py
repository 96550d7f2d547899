"""Keep only the channels that are to be compared."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Patch, Setting, SettingError
from .settings import Settings


def chosen_channels(
    image: Any, examples: Sequence[Patch], settings: Settings
) -> tuple[Any, Sequence[Patch], Settings]:
    count, chosen = image.shape[0], settings.use_channels
    if chosen is None:
        return image, examples, settings
    if chosen[-1] >= count:
        raise SettingError(
            Setting("use_channels"), f" names channel {chosen[-1]}, but they run from 0 to {count - 1}."
        )
    levels: dict[str, Any] = {
        name: np.take(level, chosen)
        for name in ("white", "black")
        if (level := getattr(settings, name)) is not None and len(level) == count
    }
    steps = set(np.diff(chosen).tolist()) or {1}
    # A slice spares a copy of the image.
    index: Any = slice(chosen[0], chosen[-1] + 1, steps.pop()) if len(steps) == 1 else list(chosen)
    # A probe may hold the chosen channels only.
    examples = [Patch(e.pixels[index], e.mask) if len(e.pixels) == count else e for e in examples]
    return image[index], examples, replace(settings, use_channels=None, **levels)
