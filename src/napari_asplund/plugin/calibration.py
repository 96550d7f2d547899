"""What an image's file states, and napari's own reader drops: which axis is which, and the voxels' size."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..io import ImageFile, open_image

_STATE_NOTHING = (".png", ".jpg", ".jpeg", ".bmp", ".gif")


@dataclass(frozen=True)
class Calibration:
    """Over a layer's axes."""

    axis_names: tuple[str, ...]
    matrix: NDArray[Any]  # from pixels to the world
    units: tuple[str, ...]
    channel_names: tuple[str, ...]


def calibration_of(image: ImageFile, letters: str) -> Calibration:
    """`letters` are those of the image's axes that the layer has."""
    matrix, spatial = np.eye(len(letters) + 1), [letters.index(letter) for letter in image.position_axes]
    origin, next_pixel = image.in_world(np.array([[0] * len(spatial), [1] * len(spatial)]))
    matrix[spatial, spatial], matrix[spatial, -1] = np.round(next_pixel - origin, 12), origin
    units = tuple(image.units.get(letter, "pixel") for letter in letters)
    return Calibration(tuple(letters.lower()), matrix, units, image.channel_names)


def read_calibration(path: str | None, shape: tuple[int, ...], rgb: bool) -> Calibration | None:
    """None unless the file is calibrated or has channels, and holds a layer of this shape."""
    if not path or Path(path).suffix.lower() in _STATE_NOTHING or not Path(path).exists():
        return None
    try:
        image = open_image(Path(path))
    except (ValueError, OSError):
        return None
    sizes = dict(zip(image.axes, image.data.shape, strict=True))
    letters = image.position_axes if rgb else image.axes
    if tuple(sizes[letter] for letter in letters) != shape or not (image.spacing or "C" in letters):
        return None
    return calibration_of(image, letters)
