"""Move a traced boundary to its exact place on the edge, so that sizes are true."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .height_map import HeightMap, quantile
from .rays import Rays, rays_in

Array = NDArray[Any]

# Samples on each side of the boundary, and further ones in which to look for the far side of a valley.
_SIDE, _FURTHER = 6, 3
_SPAN, _SPAN_IN_PIXELS = 0.16, 2.5  # of one side; the first is a share of the radius
_VALLEY, _NOISE_REBOUND, _FULL_REBOUND = 3.0, 0.08, 0.6
_INWARD_BIAS = 0.2  # sigmas of the optics, per unit of density
_WIDEST_OPTICS = 1.5  # sigma, in pixels


def refine(stars: Array, height_map: HeightMap, pixels: Array, density: float) -> None:
    """Move each star's radii to where a sharp edge would enclose the same signal, and set its clarity.

    `density` is the examples' optical density above their surroundings, or 0 in the exposure model.
    """
    axes = pixels.shape[1]
    rays = rays_in(axes)
    radii = rays.smoothed(stars["radii"])
    normals = np.linalg.inv(stars["frame"]).swapaxes(1, 2) @ rays.directions
    pixel = np.linalg.norm(normals, axis=1).astype(np.float32)
    span = np.minimum(np.hypot(_SPAN, _SPAN_IN_PIXELS * pixel), 0.95 * radii)[..., None]
    along = radii[..., None] + span * np.arange(-_SIDE, _SIDE + _FURTHER + 1, dtype=np.float32) / _SIDE
    heights = height_map.along_rays(pixels, stars, along)
    shares, drops, rebounds = _edges(rays, heights)
    along, falls = along[..., :-_FURTHER], -np.diff(shares, axis=-1)
    middles = (along[..., 1:] + along[..., :-1]) / 2
    # Where objects touch, their edges overlap in a valley, and the boundary lies nearer its bottom.
    lowered = -np.diff(shares ** np.exp(-_VALLEY * rebounds)[..., None], axis=-1)
    moves = (lowered * middles**axes).sum(axis=-1) ** (1 / axes) - radii
    if density:
        # Optics blur light and not density, which draws a dense object's edge inwards.
        spreads = (falls * (middles - (falls * middles).sum(axis=-1, keepdims=True)) ** 2).sum(axis=-1)
        own = (normals**2 * (height_map.blur[:, None] ** 2 + 0.25)).sum(axis=1)
        optics = _mean((spreads - own) / pixel**2, drops * rays.weights)
        moves += _INWARD_BIAS * density * pixel * np.sqrt(np.clip(optics, 0, _WIDEST_OPTICS**2))
    weights = drops / (drops.mean(axis=1, keepdims=True) + 1e-30)
    stars["radii"] = radii + rays.smoothed(moves * weights) / (rays.smoothed(weights) + 0.01)
    _judge(stars, height_map, pixels, heights)


def _judge(stars: Array, height_map: HeightMap, pixels: Array, heights: Array) -> None:
    rays = rays_in(pixels.shape[1])
    steps = (heights[..., _SIDE - 4 : _SIDE - 1] - heights[..., _SIDE + 2 : _SIDE + 5]).mean(axis=-1)
    # Penalise rays that go up, so that a plain gradient does not count as an edge.
    stars["step"] = np.nan_to_num(quantile(steps, 0.5) + 2 * (np.fmin(steps, 0) * rays.weights).sum(axis=1))
    extents = np.linalg.norm(stars["frame"], axis=2) * stars["radii"].mean(axis=1, keepdims=True)
    # Small objects need a larger step, since noise averages out less over few pixels.
    chance = 1.2 + 3 / np.sqrt(np.maximum(extents / (height_map.blur + 0.4), 1).prod(axis=1))
    stars["clarity"] = stars["step"] / (chance * height_map.noise(pixels, extents))


def _edges(rays: Rays, heights: Array) -> tuple[Array, Array, Array]:
    """Each ray's edge as it falls from 1 to 0, its drop, and the share of that by which it rises again."""
    heights = rays.smoothed(heights)
    inner = np.maximum.accumulate(heights[..., _SIDE::-1], axis=-1)[..., :0:-1]
    outer = np.minimum.accumulate(heights[..., _SIDE:], axis=-1)
    edges = np.concatenate([inner, outer[..., :-_FURTHER]], axis=-1)
    edges = edges - edges[..., -1:]
    known = edges[..., 0] > 0
    drops = np.where(known, edges[..., 0], 0)
    shares = np.divide(edges, drops[..., None], out=np.zeros_like(edges), where=known[..., None])
    rises = np.where(known, np.fmax.reduce(heights[..., _SIDE:] - outer, axis=-1), 0)
    rebounds = np.clip(
        rays.smoothed(rises) / (rays.smoothed(drops) + 1e-30) - _NOISE_REBOUND, 0, _FULL_REBOUND
    )
    return shares, drops, (rebounds + rebounds.mean(axis=1, keepdims=True)) / 2


def _mean(values: Array, weights: Array) -> Array:
    return (values * weights).sum(axis=1, keepdims=True) / (weights.sum(axis=1, keepdims=True) + 1e-30)
