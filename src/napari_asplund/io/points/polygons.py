"""The middle of an outline."""

from typing import Any

import numpy as np


def centroid(corners: Any) -> Any:
    """Of the area within these (n, 2) corners or, if that is next to none, of the box round them."""
    corners = np.array(corners, float)[:, :2]
    low, high = corners.min(axis=0), corners.max(axis=0)
    with np.errstate(all="ignore"):
        own = corners - low
        following = np.roll(own, -1, axis=0)
        crossed = own[:, 0] * following[:, 1] - own[:, 1] * following[:, 0]
        if abs(crossed.sum()) > 0.02 * (high - low).prod():
            return (low + crossed @ (own + following) / (3 * crossed.sum())).clip(low, high)
        return (low + high) / 2
