"""What the flags of ``learn`` say about the region that its marks cover."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import Setting, SettingError
from ..io import ImageFileError, Raster, open_image

_SPAN = re.compile(r"(?:([a-z])=)?(\d*):(\d*)")


def region_of(text: str | None, image: Raster) -> Any:
    """'all', a box in the finest level's pixels such as x=0:200,y=50:300, or the name of a mask."""
    if text is None:
        return None
    axes, shape = image.geometry.axes, image.geometry.shape
    matches = (
        [] if text == "all" else [_SPAN.fullmatch(part) for part in "".join(text.lower().split()).split(",")]
    )
    spans = [match.groups() for match in matches if match]
    if len(spans) < len(matches):
        return _mask(text, image)
    # Spans without letters follow the image's axes, as in NumPy.
    letters = [(span[0] or axis).upper() for span, axis in zip(spans[::-1], axes[::-1], strict=False)][::-1]
    if len(set(letters) & set(axes)) != len(spans):
        raise SettingError(
            Setting("region", text), f" does not fit the image's axes, {axes}. Name each once at most."
        )
    box = dict.fromkeys(axes, slice(None))
    for letter, (_, start, stop) in zip(letters, spans, strict=True):
        factor = image.sampling.get(letter, (1,))[0]
        box[letter] = slice(*(round(int(end) / factor) if end else None for end in (start, stop)))
    if not all(range(size)[part] for size, part in zip(shape, box.values(), strict=True)):
        raise SettingError(Setting("region", text), f" holds no pixel of the image, which is {axes} {shape}.")
    return tuple(box.values())


def _mask(text: str, image: Raster) -> Any:
    if not Path(text).exists():
        raise SettingError(
            Setting("region", text), " is no file. Give all, a box such as x=0:200,y=50:300, or a mask."
        )
    try:
        mask = open_image(Path(text))
    except ImageFileError as error:
        if "axes" not in error.settings:
            raise SettingError(Setting("region", text), ": ", *error.args) from error
        mask = open_image(Path(text), axes=image.geometry.axes)
    inside = mask.data != 0
    inside = inside if mask.channel_axis is None else inside.any(axis=mask.channel_axis)
    return inside if mask.alpha is None else np.logical_and(inside, mask.alpha)
