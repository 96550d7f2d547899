"""What is drawn with lines, in places, as segments shaped (segments, 2 ends, axes)."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from ..core.search import Variant
from ..io import outline
from ..study import Area, Result

Array = NDArray[Any]

_outlines: WeakKeyDictionary[Result, list[Array]] = WeakKeyDictionary()


def outlines(result: Result) -> list[Array]:
    """Each variant's outline on each of its planes, about its anchor. The first call can be slow."""
    if result not in _outlines:
        variants, aspect = result.search.variants, result.search.settings.pixel_aspect
        show_poses = len({variant.pose for variant in variants}) > 1
        _outlines[result] = [_outline(each, aspect, show_poses) * result.picture.factors for each in variants]
    return _outlines[result]


def repeated(segments: Array, places: Array) -> Array:
    return (places[:, None, None] + segments).reshape(-1, 2, places.shape[1])


def cross(result: Result) -> Array:
    return _in_plane(result, 0.2 * np.array([[(-1, -1), (1, 1)], [(-1, 1), (1, -1)]]))


def ring(result: Result, radius: float, sights: bool = False) -> Array:
    """A circle round an object, perhaps with four lines that point at it."""
    turn = np.linspace(0, 2 * np.pi, 25)
    points = radius * np.column_stack([np.sin(turn), np.cos(turn)])
    lines = [np.stack([points[:-1], points[1:]], axis=1)]
    return _in_plane(
        result, np.concatenate(lines + [np.stack([points[:-1:6], 1.5 * points[:-1:6]], 1)] * sights)
    )


def frame(area: Area, plane: list[int]) -> Array:
    """An area's rectangle, on each of its planes."""
    start, size = np.array(area.start), np.subtract(area.stop, area.start)
    corners = np.zeros((5, len(start)))
    corners[:, plane] = np.array([(0, 0), (0, 1), (1, 1), (1, 0), (0, 0)]) * size[plane] - 0.5
    size[plane] = 1
    return repeated(np.stack([corners[:-1], corners[1:]], axis=1), start + np.argwhere(np.ones(size, bool)))


def _in_plane(result: Result, flat: Array) -> Array:
    """From segments in objects' sizes."""
    segments = np.zeros((len(flat), 2, len(result.size)))
    segments[..., result.plane] = flat * result.size[result.plane]
    return segments


def _outline(variant: Variant, aspect: float, show_pose: bool) -> Array:
    # An object that runs on through the probe shows on further planes too, where it would seem to be missed.
    extra = np.multiply(variant.patch.anchor, variant.body.runs_on)
    mask, plane = np.pad(variant.patch.mask, np.column_stack([extra, extra]), "edge"), variant.patch.plane
    anchor = variant.patch.anchor + extra
    others = [axis for axis in range(mask.ndim) if axis not in plane]
    planes, parts = mask.transpose(*others, *plane), []
    for index in np.argwhere(planes.any(axis=(-2, -1))) if others else [()]:
        flat = outline(planes[tuple(index)]) - np.take(anchor, plane)
        if show_pose:
            # A flag that points to the probe's top and flies to its right shows what a circle cannot.
            flag = np.array([[(0, 0), (-1, 0)], [(-1, 0), (-0.7, 0.4)]]) * 0.4 * min(planes.shape[-2:])
            flat = np.concatenate([flat, flag @ variant.pose.matrix(2, aspect).T / variant.pose.scale])
        segments = np.empty((len(flat), 2, mask.ndim))
        segments[..., plane], segments[..., others] = (
            flat,
            np.subtract(index, np.take(anchor, others)),
        )
        parts.append(segments)
    return np.concatenate(parts)
