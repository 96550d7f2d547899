"""Trace a boundary round each point: the cheapest smooth surface across rays from the object's centre.

The first round casts its rays from the point. Each later one casts them from the centroid found so far, in
a frame where the shape found so far is round, which is how a long object is followed to its ends.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .height_map import HeightMap, quantile
from .rays import Rays, rays_in
from .refining import refine

Array = NDArray[Any]

# The nearest and furthest radius of each round, as multiples of the expected one, and its samples.
_ROUNDS = ((0.15, 4.0, 38), (0.4, 2.2, 26), (0.55, 1.7, 22))
# Costs are in units of an object's whole contrast, lost over this step in the radius's logarithm.
_STEP = 0.12
_SQUEEZE = 0.75
# A ray pays for crossing levels below this, and gains a little for crossing higher ones.
_LOW_LEVEL, _MOST_CREDIT, _MOST_DEBIT = 0.5, 0.2, 0.5
_PASSED_FALL, _PASSED_RISE = 0.08, 0.45
_UNEXPECTED_SIZE, _STIFFNESS = 0.025, 0.04


def star_type(axes: int) -> np.dtype[Any]:
    """The record for a star: a star-convex outline, stored as one radius per ray.

    Its boundary lies at ``point + centre + frame @ (radius * direction)`` for each ray's direction.

    `step` is the drop in height across it, and `clarity` that drop over the noise: visible from 1 up.
    """
    rays = len(rays_in(axes).weights)
    shape = [("centre", "f8", (axes,)), ("frame", "f8", (axes, axes)), ("radii", "f4", (rays,))]
    return np.dtype([*shape, ("step", "f4"), ("clarity", "f4")])


def traced(height_map: HeightMap, pixels: Array, radii: Array, neighbours: Array, density: float) -> Array:
    """The stars round (objects, axes) `pixels`, for objects expected to have these radii along the axes.

    `neighbours` is (objects, n, axes): where other points lie from each, or NaN. `density` is as in `refine`.
    """
    count, axes = pixels.shape
    rays, stars = rays_in(axes), np.zeros(count, star_type(axes))
    stars["frame"] = radii[:, :, None] * np.eye(axes)
    outside = np.full(count, np.inf, np.float32)
    for number, (nearest, furthest, samples) in enumerate(_ROUNDS):
        if number:
            shifts, stretches = rays.ellipsoids(stars["radii"].astype(float))
            stars["centre"] += (stars["frame"] @ shifts[..., None])[..., 0]
            stars["frame"] = stars["frame"] @ stretches
        logs = np.linspace(np.log(nearest), np.log(furthest), samples, dtype=np.float32)
        heights = height_map.along_rays(pixels, stars, np.exp(logs))
        outside = np.fmin(outside, quantile(heights[:, ::2, logs > -0.2], 0.15))
        levels = _levels(heights, logs, outside)
        others = np.linalg.inv(stars["frame"]) @ (neighbours - stars["centre"][:, None]).swapaxes(1, 2)
        costs = _costs(levels, logs, _halfway(rays, others)) + _UNEXPECTED_SIZE * logs**2
        chosen = rays.cheapest(costs, _STIFFNESS * float((logs[1] - logs[0]) / _STEP) ** 2)
        stars["radii"] = np.exp(logs[chosen])
    refine(stars, height_map, pixels, density)
    return stars


def _levels(heights: Array, logs: Array, outside: Array) -> Array:
    """Heights on a scale from 0 outside each object to 1 inside it, where lighting has cancelled out."""
    inside = quantile(heights[:, ::2, logs < np.log(0.75)], 0.5)
    # A ring is low in its middle.
    top = quantile(heights[:, ::2, logs < 0], 0.9)
    contrast = np.fmax(np.fmax(inside - outside, (top - outside) / 2), 1e-3 * np.abs(top) + 1e-20)
    return (heights - outside[:, None, None]) / contrast[:, None, None]


def _falls(levels: Array, logs: Array) -> Array:
    """How steeply each ray falls. High levels are compressed, so that inner texture counts for less."""
    squeezed = np.log1p(np.float32(_SQUEEZE) * np.maximum(levels, 0)) + np.minimum(levels, 0)
    falls = np.zeros_like(levels)
    np.subtract(squeezed[..., :-2], squeezed[..., 2:], out=falls[..., 1:-1])
    falls *= np.float32(_STEP / (logs[2] - logs[0]) / np.log1p(_SQUEEZE))
    return _known(falls)


def _costs(levels: Array, logs: Array, halfway: Array) -> Array:
    """A boundary costs least on a steep fall, and more past a low level, a rise or halfway to a neighbour."""
    falls = _falls(levels, logs)
    passing = _known(np.clip(_LOW_LEVEL - levels, -_MOST_CREDIT, _MOST_DEBIT))
    passing += np.maximum(falls * (_PASSED_FALL / _STEP), falls * (-_PASSED_RISE / _STEP))
    # Nothing counts before a ray has reached a high level, since an object may be hollow.
    reached = _known(np.clip(np.fmax.accumulate(levels, axis=-1) * 2 - 0.5, 0, 1))
    passing[..., 1:] *= reached[..., :-1]
    passing *= logs[1] - logs[0]
    costs = np.cumsum(passing, axis=-1) - passing / 2 - np.tanh(falls)
    return costs + np.maximum(logs - halfway[..., None], 0)


def _halfway(rays: Rays, neighbours: Array) -> Array:
    """The log of how far each ray runs before it is nearer to a neighbour, given as (objects, axes, n)."""
    nearness = 2 * rays.directions.T @ (neighbours / ((neighbours**2).sum(axis=1, keepdims=True) + 1e-9))
    return -np.log(np.fmax.reduce(nearness, axis=-1, initial=1e-3)).astype(np.float32)


def _known(values: Array) -> Array:
    np.copyto(values, 0, where=np.isnan(values))
    return values
