"""Trace a boundary round each point: the cheapest smooth surface across rays from the object's centre.

The first round casts its rays from the point. Each later one casts them from the centroid found so far, in
a frame where the shape found so far is round, which is how a long object is followed to its ends.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .rays import Rays, rays_in
from .relief import Relief

Array = NDArray[Any]

P = {
    "level": 0.4,
    "region": 1.0,
    "passed": 0.3,
    "crowd": 1.0,
    "prior": 0.1,
    "stiff0": 0.01,
    "stiff1": 0.01,
    "stiff2": 0.01,
}


def star_type(axes: int) -> np.dtype[Any]:
    """A boundary lies at ``point + centre + frame @ (radius * direction)`` for each ray's direction."""
    rays = len(rays_in(axes).weights)
    shape = [("centre", "f8", (axes,)), ("frame", "f8", (axes, axes)), ("radii", "f4", (rays,))]
    return np.dtype([*shape, ("clarity", "f4")])


@dataclass(frozen=True)
class _Round:
    nearest: float
    furthest: float
    samples: int

    @property
    def logs(self) -> Array:
        return np.linspace(np.log(self.nearest), np.log(self.furthest), self.samples, dtype=np.float32)


_ROUNDS = (_Round(0.15, 3.0, 36), _Round(0.35, 2.2, 30), _Round(0.5, 1.7, 30))
LEAST_CLARITY = 1.0


def traced(relief: Relief, pixels: Array, radii: Array, neighbours: Array, reach: Array) -> Array:
    """The stars round (objects, axes) `pixels`, for objects expected to have these radii along the axes.

    `neighbours` is (objects, n, axes): where other points lie from each, or NaN.
    """
    count, axes = pixels.shape
    rays = rays_in(axes)
    centres, frames = np.zeros((count, axes)), radii[:, :, None] * np.eye(axes)
    stars = np.zeros(count, star_type(axes))
    for number, sweep in enumerate(_ROUNDS):
        logs = sweep.logs
        steps = (frames @ rays.directions).astype(np.float32)
        offsets = [
            steps[:, axis, :, None] * np.exp(logs) + centres[:, axis, None, None].astype(np.float32)
            for axis in range(axes)
        ]
        heights = relief.at(pixels, offsets, reach)
        halfway = _halfway(rays, np.linalg.inv(frames) @ (neighbours - centres[:, None]).swapaxes(1, 2))
        costs, falls = _costs(heights, logs, halfway)
        step = float(logs[1] - logs[0])
        chosen = rays.cheapest(costs, P[f"stiff{number}"] * (step / 0.06) ** 2)
        found = np.exp(logs[0] + step * chosen)
        stars["centre"], stars["frame"], stars["radii"] = centres, frames, found
        shifts, stretches = rays.ellipsoids(found)
        centres, frames = centres + (frames @ shifts[..., None])[..., 0], frames @ stretches
    on_boundary = np.take_along_axis(falls, chosen[..., None], axis=-1).mean(axis=(1, 2))
    stars["clarity"] = on_boundary / (np.median(np.abs(falls).reshape(count, -1), axis=1) + 1e-3)
    return stars


def _halfway(rays: Rays, neighbours: Array) -> Array:
    """The log of how far each ray runs before it is nearer to a neighbour, given as (objects, axes, n)."""
    nearness = 2 * rays.directions.T @ (neighbours / ((neighbours**2).sum(axis=1, keepdims=True) + 1e-9))
    return -np.log(np.fmax.reduce(nearness, axis=-1, initial=1e-3)).astype(np.float32)


def _costs(heights: Array, logs: Array, halfway: Array) -> tuple[Array, Array]:
    count, step = len(heights), logs[1] - logs[0]
    inside = _quantile(heights[..., logs < np.log(0.7)].reshape(count, -1), 0.5)
    outside = _quantile(heights[:, ::2, logs > -0.2].reshape(count, -1), 0.15)
    top = _quantile(heights[:, ::2, logs < 0].reshape(count, -1), 0.9)
    contrast = np.maximum(np.maximum(inside - outside, (top - outside) / 2), 1e-4 * np.abs(top) + 1e-30)
    levels = (heights - outside[:, None, None]) / contrast[:, None, None]
    falls = np.zeros_like(levels)
    falls[..., 1:-1] = (levels[..., :-2] - levels[..., 2:]) * (0.06 / step)
    falls = np.nan_to_num(falls, copy=False)
    passing = P["region"] * np.nan_to_num(np.clip(P["level"] - levels, -0.2, 0.5)) * step
    passing += P["passed"] * np.abs(falls) * (step / 0.12)
    costs = np.cumsum(passing, axis=-1) - passing / 2 - np.clip(falls, -1, 1)
    costs += P["crowd"] * np.maximum(logs - halfway[..., None], 0) + P["prior"] * logs**2
    return costs, falls


def _quantile(values: Array, share: float) -> Array:
    """Of each row's known values."""
    ordered = np.sort(values, axis=1)
    rank = (share * np.maximum(np.isfinite(ordered).sum(axis=1) - 1, 0)).astype(int)
    return ordered[np.arange(len(values)), rank]
