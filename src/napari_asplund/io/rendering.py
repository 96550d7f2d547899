"""Pictures for people: arrays of any depth and channel count as 8-bit RGB, and outlines of masks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# For kinds of object; chosen to stand out on stains and on black, also to colour-blind eyes.
_KIND_COLOURS = ("#00e5ff", "#ffd600", "#ff5722", "#76ff03", "#e040fb", "#ffffff", "#2979ff", "#ff80ab")
# With one that shows on glass, and without the red and orange that corrections and areas have.
_STARTING_COLOURS = ("#00e5ff", "#ffd600", "#00a000", "#e040fb", "#2979ff", "#76ff03", "#ffffff", "#ff80ab")
_CONTRAST_ENOUGH = 60
_CHANNEL_COLOURS = np.array([(1, 0, 1), (0, 1, 0), (0, 0.6, 1), (1, 0.6, 0), (0, 1, 1), (1, 0, 0)])


def kind_colour(label: str, kinds: Sequence[str]) -> str:
    return numbered_colour(kinds.index(label))


def numbered_colour(number: int) -> str:
    return _KIND_COLOURS[number % len(_KIND_COLOURS)]


def visible_colour(rgb: Array, taken: Sequence[str]) -> str:
    """The first free colour that stands out on nearly all of a picture of 8 bits, or else the best."""
    from matplotlib.colors import to_rgb
    from skimage.color import rgb2lab

    free = [colour for colour in _STARTING_COLOURS if colour not in taken] or _KIND_COLOURS
    # A thin line is seen by its lightness far more than by its hue.
    own, picture = (
        rgb2lab(colours) * (2, 0.5, 0.5) for colours in (np.array([*map(to_rgb, free)]), rgb.reshape(-1, 3))
    )
    contrasts = np.quantile(np.linalg.norm(own[:, None] - picture, axis=-1), 0.1, axis=1)
    return free[contrasts.clip(max=_CONTRAST_ENOUGH).argmax()]


def channel_colours(count: int) -> Array:
    """An RGB colour, from 0 to 1, for each channel."""
    if count in (1, 3):
        return np.eye(3) if count == 3 else np.ones((1, 3))
    return _CHANNEL_COLOURS[np.arange(count) % len(_CHANNEL_COLOURS)]


def display_range(pixels: Array) -> tuple[float, float]:
    finite = pixels[np.isfinite(pixels)]
    least, most = np.percentile(finite, [0.1, 99.95]) if finite.size else (0, 1)
    return float(least), float(most)


def as_rgb(plane: Array, limits: tuple[float, float] | None = None) -> NDArray[np.uint8]:
    """A plane shaped (channels, rows, columns). Without `limits`, all but 8-bit RGB is stretched."""
    if plane.dtype == np.uint8 and len(plane) == 3 and limits is None:
        return np.moveaxis(plane, 0, -1).copy()
    least, most = limits or display_range(plane)
    share = np.nan_to_num((plane.astype(np.float32) - least) / ((most - least) or 1)).clip(0, 1)
    mixed = np.tensordot(share, channel_colours(len(plane)), (0, 0)) / max(1, len(plane) / 6)
    return np.rint(255 * mixed.clip(0, 1)).astype(np.uint8)


def middle_plane(pixels: Array) -> Array:
    """Of channels-first pixels with any number of axes, a plane shaped (channels, rows, columns)."""
    pixels = pixels.reshape(len(pixels), *(size for size in pixels.shape[1:] if size > 1))
    while pixels.ndim > 3:
        pixels = pixels[:, pixels.shape[1] // 2]
    return pixels.reshape(len(pixels), *(1,) * (3 - pixels.ndim), *pixels.shape[1:])


def outline(mask: Array) -> Array:
    """The line segments round a 2-D mask, shaped (segments, 2 ends, 2 axes), in its pixel coordinates."""
    from skimage.measure import approximate_polygon, find_contours

    if mask.all():
        corners = np.array([(0, 0), (0, 1), (1, 1), (1, 0), (0, 0)]) * mask.shape - 0.5
        loops = [corners]
    else:
        tolerance = max(0.4, min(0.9, max(mask.shape) / 30))
        loops = [approximate_polygon(loop, tolerance) - 1 for loop in find_contours(np.pad(mask, 1), 0.5)]
    return np.concatenate([np.stack([loop[:-1], loop[1:]], axis=1) for loop in loops])
