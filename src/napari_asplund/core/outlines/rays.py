"""Rays from a centre in one, two or three dimensions, and the cheapest smooth surface across them."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_ON_A_CIRCLE, _ROUND_A_SPHERE = 48, 20
_LONGEST_JUMP = 4  # in samples, from one ray to the next


@dataclass(frozen=True)
class Rays:
    """A fixed set of directions from a centre, along which a boundary is sought.

    `directions` is (axes, rays). `weights` is each ray's share of the whole angle.

    Each of `rings` lists every ray once, as (rays in a ring, rings): a circle has one ring, and a sphere
    has its parallels and its meridians.
    """

    directions: Array
    weights: Array
    rings: tuple[Array, ...]

    def cheapest(self, costs: Array, stiffness: float) -> Array:
        """Where on each ray the surface lies, in fractional samples. `costs` is (objects, rays, samples).

        A jump of j samples between neighbouring rays costs ``stiffness * j**2``.
        """
        by_ray = np.ascontiguousarray(costs.transpose(1, 2, 0))
        totals = np.zeros_like(by_ray) if self.rings else by_ray
        for ring in self.rings:
            through = _cheapest_through(np.ascontiguousarray(by_ray[ring].swapaxes(1, 2)), stiffness)
            totals[ring] += through.swapaxes(1, 2)
        return totals.argmin(axis=1).T

    def smoothed(self, values: Array) -> Array:
        """(objects, rays) values, each averaged with those of the rays beside it."""
        values = values.copy()
        for ring in self.rings:
            values[:, ring] = (
                2 * values[:, ring] + values[:, np.roll(ring, 1, 0)] + values[:, np.roll(ring, -1, 0)]
            ) / 4
        return values

    def between(self, values: Array, offsets: list[Array]) -> Array:
        """`values`, one per ray, interpolated in the directions of `offsets`, one array per axis."""
        if len(offsets) == 1:
            return values[(offsets[0] > 0).astype(int)]
        count = len(self.rings[0])
        column, across = _split(np.arctan2(offsets[-2], offsets[-1]) * (count / 2 / np.pi) + count)
        table = np.tile(values.reshape(-1, count), 2)
        if len(offsets) == 2:
            return _mixed(table[0], column, across)
        polar = np.arctan2(np.hypot(offsets[1], offsets[2]), offsets[0])
        poles = [np.full((1, 2 * count), table[end].mean()) for end in (0, -1)]
        table = np.vstack([poles[0], table, poles[1]]).ravel()
        row, down = _split(polar * (count / 2 / np.pi) + 0.5)
        upper, lower = (_mixed(table, (row + below) * 2 * count + column, across) for below in (0, 1))
        return upper + down * (lower - upper)

    def ellipsoids(self, radii: Array) -> tuple[Array, Array]:
        """For stars of these (objects, rays) radii, the centroids, and the matrices that turn the unit
        ball into an ellipsoid with the same second moments."""
        axes = len(self.directions)
        mass = self.weights * radii**axes
        mass /= mass.sum(axis=-1, keepdims=True)
        tips = radii[:, None] * self.directions
        centres = (mass[:, None] * tips).sum(axis=-1) * (axes / (axes + 1))
        squares = (mass[:, None, None] * tips[:, None] * tips[:, :, None]).sum(axis=-1) * axes
        spreads, turns = np.linalg.eigh(squares - (axes + 2) * centres[:, None] * centres[:, :, None])
        return centres, (turns * np.sqrt(np.maximum(spreads, 1e-4))[:, None]) @ turns.swapaxes(1, 2)


@functools.cache
def rays_in(axes: int) -> Rays:
    if axes == 1:
        return Rays(np.array([[-1.0, 1.0]]), np.full(2, 0.5), ())
    count = _ON_A_CIRCLE if axes == 2 else _ROUND_A_SPHERE
    azimuth = np.arange(count) * (2 * np.pi / count)
    if axes == 2:
        circle = np.array([np.sin(azimuth), np.cos(azimuth)])
        return Rays(circle, np.full(count, 1 / count), (np.arange(count)[:, None],))
    half = count // 2
    polar, azimuth = (a.ravel() for a in np.meshgrid(azimuth[:half] + np.pi / count, azimuth, indexing="ij"))
    grid = np.arange(half * count).reshape(half, count)
    return Rays(
        np.array([np.cos(polar), np.sin(polar) * np.sin(azimuth), np.sin(polar) * np.cos(azimuth)]),
        np.sin(polar) / np.sin(polar).sum(),
        (grid.T, np.vstack([grid[:, :half], grid[::-1, half:]])),
    )


def _split(positions: Array) -> tuple[Array, Array]:
    whole = positions.astype(np.intp)
    return whole, positions - whole


def _mixed(table: Array, index: Array, share: Array) -> Array:
    first = table[index]
    return first + share * (table[index + 1] - first)


def _cheapest_through(costs: Array, stiffness: float) -> Array:
    """For each sample of each ray of a ring, the cost of the cheapest path through it, less a constant.

    `costs` is (rays, samples, ...). Paths run both ways round, and start half a lap early, so that the
    starting ray has no effect.
    """
    count = len(costs)
    totals = costs.copy()
    arriving = np.zeros((costs.shape[1], 2, *costs.shape[2:]), costs.dtype)
    for step in range(-count // 2, count):
        ends = (step % count, (-1 - step) % count)
        for way, ray in enumerate(ends):
            if step >= 0:
                totals[ray] += arriving[:, way]
            arriving[:, way] += costs[ray]
        leaving, arriving = arriving, arriving.copy()
        for jump in range(1, _LONGEST_JUMP + 1):
            dearer = leaving + np.float32(stiffness * jump**2)
            np.minimum(arriving[jump:], dearer[:-jump], out=arriving[jump:])
            np.minimum(arriving[:-jump], dearer[jump:], out=arriving[:-jump])
    return totals
