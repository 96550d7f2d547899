"""What is drawn with lines, in places, as segments shaped (segments, 2 ends, axes)."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from ....io import outline
from ....study import Area, Count, Footprint, Matches

Array = NDArray[Any]

_outlines: WeakKeyDictionary[Matches, list[Array]] = WeakKeyDictionary()


def outlines(count: Count, aspect: float) -> list[Array]:
    """Each footprint's outline on each of its planes, about its anchor. The first call can be slow."""
    if count.matches not in _outlines:
        footprints = count.matches.footprints
        show_poses = len({footprint.pose for footprint in footprints}) > 1
        _outlines[count.matches] = [
            _outline(each, aspect, show_poses) * count.geometry.factors for each in footprints
        ]
    return _outlines[count.matches]


def repeated(segments: Array, places: Array) -> Array:
    return (places[:, None, None] + segments).reshape(-1, 2, places.shape[1])


def cross(count: Count) -> Array:
    return _in_plane(count, 0.2 * np.array([[(-1, -1), (1, 1)], [(-1, 1), (1, -1)]]))


def ring(count: Count, radius: float, sights: bool = False) -> Array:
    """A circle round an object, perhaps with four lines that point at it."""
    turn = np.linspace(0, 2 * np.pi, 25)
    points = radius * np.column_stack([np.sin(turn), np.cos(turn)])
    lines = [np.stack([points[:-1], points[1:]], axis=1)]
    return _in_plane(
        count, np.concatenate(lines + ([np.stack([points[:-1:6], 1.5 * points[:-1:6]], 1)] if sights else []))
    )


def frame(area: Area, plane: list[int]) -> Array:
    """An area's rectangle, on each of its planes."""
    start, size = np.array(area.start), np.subtract(area.stop, area.start)
    corners = np.zeros((5, len(start)))
    corners[:, plane] = np.array([(0, 0), (0, 1), (1, 1), (1, 0), (0, 0)]) * size[plane] - 0.5
    size[plane] = 1
    return repeated(np.stack([corners[:-1], corners[1:]], axis=1), start + np.argwhere(np.ones(size, bool)))


def _in_plane(count: Count, flat: Array) -> Array:
    """From segments in objects' sizes."""
    segments = np.zeros((len(flat), 2, len(count.size)))
    segments[..., count.matches.plane] = flat * count.size[count.matches.plane]
    return segments


def _outline(footprint: Footprint, aspect: float, show_pose: bool) -> Array:
    # An object that runs on through the probe shows on further planes too, where it would seem to be missed.
    extra = np.multiply(footprint.patch.anchor, footprint.runs_on)
    mask, plane = np.pad(footprint.patch.mask, np.column_stack([extra, extra]), "edge"), footprint.patch.plane
    anchor = footprint.patch.anchor + extra
    others = [axis for axis in range(mask.ndim) if axis not in plane]
    planes, parts = mask.transpose(*others, *plane), []
    for index in np.argwhere(planes.any(axis=(-2, -1))) if others else [()]:
        flat = outline(planes[tuple(index)]) - np.take(anchor, plane)
        if show_pose:
            # A flag that points to the probe's top and flies to its right shows what a circle cannot.
            flag = np.array([[(0, 0), (-1, 0)], [(-1, 0), (-0.7, 0.4)]]) * 0.4 * min(planes.shape[-2:])
            flat = np.concatenate([flat, flag @ footprint.pose.matrix(2, aspect).T / footprint.pose.scale])
        segments = np.empty((len(flat), 2, mask.ndim))
        segments[..., plane], segments[..., others] = (
            flat,
            np.subtract(index, np.take(anchor, others)),
        )
        parts.append(segments)
    return np.concatenate(parts)
