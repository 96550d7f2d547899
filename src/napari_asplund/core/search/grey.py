"""A grey image that was saved as RGB has the channels of a colour probe, and none of its colour."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Patch, Tile, computed

# An image is judged by a square of its middle plane, and for speed by every so many pixels of that.
_SIDE, _STEP = 512, 13
# Examples are in colour if their channels differ by this share of their range.
_COLOURED = 0.025
# A scale bar or a caption may be in colour.
_GREY_SHARE = 0.95


def grey_notes(image: Any, box: Tile, examples: Sequence[Patch]) -> list[str]:
    """A warning, if the examples are in colour and this box of the channels-first image is not."""
    if image.shape[0] != 3:
        return []
    middles = [(part.start + part.stop) // 2 for part in box]
    sides = [
        slice(max(at - _SIDE // 2, p.start), min(at + _SIDE // 2, p.stop))
        for at, p in zip(middles, box, strict=True)
    ]
    sample = computed(image[:, *middles[:-2], *sides[-2:]]).reshape(3, -1)[:, ::_STEP].copy()
    is_grey = (sample == sample[0]).all(axis=0)
    # Saturated glass and black are grey in any image.
    shaded = (sample.min(axis=0) < sample.max()) & (sample.max(axis=0) > sample.min())
    if not shaded.any() or is_grey[shaded].mean() < _GREY_SHARE or not any(map(_is_coloured, examples)):
        return []
    return [
        "The image is grey, though it has three channels, and the probe is in colour, so few places can "
        "match. Use the colour original, or examples from a grey image."
    ]


def _is_coloured(example: Patch) -> bool:
    samples = example.samples.astype(float)
    return bool(np.ptp(samples, axis=0).mean() > _COLOURED * np.ptp(samples))
