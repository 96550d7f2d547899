"""The perimeter, circularity and largest Feret diameter of flat objects, as scikit-image defines them."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

NAMES = ("perimeter", "circularity", "feret")


def of_shape(pixels: Array, spacing: Array) -> tuple[float, float, float]:
    """Of the object that has these (n, 2) pixels. The first two are defined only for square pixels."""
    from skimage.measure import regionprops

    mask = np.zeros(np.ptp(pixels, axis=0) + 1, np.uint8)
    mask[*(pixels - pixels.min(axis=0)).T] = 1
    is_square = math.isclose(spacing[0], spacing[1], rel_tol=1e-3)
    (region,) = regionprops(mask, spacing=tuple(spacing.tolist()) if not is_square else float(spacing[1]))
    perimeter = float(region.perimeter) if is_square else math.nan
    circularity = 4 * math.pi * region.area / perimeter**2 if perimeter else math.nan
    return perimeter, circularity, float(region.feret_diameter_max)
