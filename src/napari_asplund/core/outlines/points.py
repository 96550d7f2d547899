"""The points to outline: checked, each on a pixel of its own, and with their nearest neighbours."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ..arrays import Refusal, Setting, SettingError, Shape

Array = NDArray[Any]

_NEIGHBOURS = {1: 2, 2: 8, 3: 14}


@dataclass(frozen=True)
class Points:
    """Checked points. `kinds` and `scales` are a match table's `label` and `scale`, or None and 1."""

    pixels: Array
    kinds: Array
    scales: Array


def is_table(points: Any) -> bool:
    return hasattr(points, "columns")


def as_points(points: Any, shape: Shape) -> Points:
    positions = _positions(points, len(shape))
    outside = ~((positions >= -0.5) & (positions < shape)).all(axis=1)
    if outside.any():
        first = int(outside.argmax())
        raise Refusal(
            f"Point {first}, at {positions[first].tolist()}, is outside the image, whose shape is {shape} "
            f"({outside.sum()} of {len(positions)} points are). Give positions in pixels, in the order of "
            "the image's axes: row before column."
        )
    pixels = np.minimum(np.floor(positions + 0.5).astype(np.int64), np.subtract(shape, 1))
    kinds, scales = np.full(len(pixels), None), np.ones(len(pixels))
    if is_table(points) and "label" in points.columns:
        kinds = np.array([str(kind) for kind in points["label"]], object)
    if is_table(points) and "scale" in points.columns:
        given = np.asarray(points["scale"], float)
        scales = np.where(given > 0, np.clip(given, 0.05, 20), 1)
    return Points(pixels, kinds, scales)


def _positions(points: Any, ndim: int) -> Array:
    if is_table(points):
        count = sum(str(name).startswith("axis-") for name in points.columns)
        names = [f"axis-{axis}" for axis in range(count)]
        if len(points) and not (names and set(names) <= set(points.columns)):
            raise Refusal("The table of points lacks the columns axis-0, axis-1, ... Give a match table.")
        points = points[names] if len(points) else []
    try:
        positions = np.asarray(points, float)
    except (TypeError, ValueError):
        raise Refusal(
            "The points are not rows of numbers. Give an (n, axes) array or a match table."
        ) from None
    if positions.shape[:1] == (0,):
        return np.empty((0, ndim))
    if positions.ndim != 2 or positions.shape[1] != ndim:
        raise SettingError(
            f"The points' shape is {positions.shape}, but must be (n, {ndim}): a row for each, with a "
            "position on every axis of the image but that of channels. Check ",
            Setting("channel_axis"),
            ".",
        )
    return positions


def without_repeats(pixels: Array, shape: Shape, axes: list[int]) -> Array:
    """`pixels`, with each repeat moved along `axes` to a free pixel nearby, so that every label has one."""
    first = np.unique(pixels, axis=0, return_index=True)[1]
    if len(first) == len(pixels):
        return pixels
    pixels, taken = pixels.copy(), set(map(tuple, pixels.tolist()))
    for row in np.setdiff1d(np.arange(len(pixels)), first):
        free = next((place for place in _around(pixels[row], shape, axes) if place not in taken), None)
        if free is None:
            raise Refusal(f"Too many points lie at {pixels[row].tolist()}. Give one point for each object.")
        pixels[row] = free
        taken.add(free)
    return pixels


def _around(pixel: Array, shape: Shape, axes: list[int]) -> list[tuple[int, ...]]:
    spans = [
        range(max(at - 3, 0), min(at + 4, size)) if axis in axes else [at]
        for axis, (at, size) in enumerate(zip(pixel.tolist(), shape, strict=True))
    ]
    return sorted(itertools.product(*spans), key=lambda place: math.dist(place, pixel))


def neighbours(pixels: Array, axes: list[int], reach: Array) -> Array:
    """Where the nearest other points of its own plane lie from each, as (points, n, axes); NaN for none."""
    count = _NEIGHBOURS[len(axes)]
    units = np.full(pixels.shape[1], 0.1)
    units[axes] = reach
    places = pixels / units
    nearest = KDTree(places).query(places, range(2, count + 2), distance_upper_bound=2)[1]
    known = np.vstack([pixels[:, axes], np.full(len(axes), np.nan)])
    return (known[nearest] - known[:-1, None]).astype(np.float32)
