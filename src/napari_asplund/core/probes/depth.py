"""How many planes an object spans that was drawn on one of them."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Shape, Tile, box_shape

# The object ends where its pattern has faded to this share of the way from the faintest plane to its own.
_FADED = 0.5


def depth_of(
    read: Callable[[Tile], NDArray[Any]], box: Tile, axis: int, shape: Shape, spacing: Sequence[float]
) -> slice:
    """The planes along `axis` that hold the object in `box`, which is one plane thick, and a rim.

    Axial blur stretches objects but carries little information, and a probe that deep would not fit objects
    in the outer planes. So the depth is capped near the object's width.

    `read` gives a box's pixels, channels first, of an image with this `shape` and `spacing`.
    """
    drawn = box[axis].start
    widths = [size * step for size, step in zip(box_shape(box), spacing, strict=True) if size > 1]
    reach = max(math.ceil(min(widths, default=1) / spacing[axis] / 2), 1)
    planes = slice(max(drawn - reach, 0), min(drawn + reach + 1, shape[axis]))
    stack = np.moveaxis(read((*box[:axis], planes, *box[axis + 1 :])).astype(float), axis + 1, 0)
    stack = np.nan_to_num(stack.reshape(*stack.shape[:2], -1), posinf=0, neginf=0)
    stack -= stack.mean(axis=-1, keepdims=True)
    here = drawn - planes.start
    # Each plane's covariance with the drawn one. The drawn plane's own includes its noise, so cap it.
    strength = (stack * stack[here]).sum(axis=(1, 2))
    neighbours = np.delete(strength[max(here - 1, 0) : here + 2], min(here, 1))
    strength[here] = min(strength[here], 2 * neighbours.max(initial=0)) or strength[here]
    level = max(strength.min(), 0) * (1 - _FADED) + strength[max(here - 1, 0) : here + 2].max() * _FADED
    first, last = (here + step * _run(strength[here::step], level) for step in (-1, 1))
    pattern = np.abs(stack[here] - np.median(stack[here], axis=-1, keepdims=True)).sum(axis=0)
    filling = np.sqrt(np.mean(pattern > np.quantile(pattern, 0.98) / 2))
    radius = max(round(filling * min(widths, default=1) / spacing[axis] / 2), 1)
    # A plane of rim shows where the object ends.
    first, last = max(first, here - radius) - 1, min(last, here + radius) + 1
    return slice(int(max(planes.start + first, 0)), int(min(planes.start + last + 1, shape[axis])))


def _run(strength: NDArray[Any], level: float) -> int:
    """How many planes after the first stay above `level`."""
    return int(np.argmin(np.append(strength[1:] > level, False)))
