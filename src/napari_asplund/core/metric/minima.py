"""Minima of a map, by mathematical morphology, and the rule that keeps matches apart."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage
from scipy.spatial import KDTree

from ..arrays import Mask, Positions, Refusal, as_array, eroded, require_count, require_number

DEFAULT_OVERLAP = 0.4
_LEAST_BATCH = 256


def find_minima(
    map: ArrayLike,
    *,
    h: float = 0,
    threshold: float | None = None,
    max_matches: int | None = None,
    probe_shape: Sequence[int] | None = None,
    overlap: float = DEFAULT_OVERLAP,
) -> Positions:
    """The regional minima or h-minima of a map, best first, one per plateau.

    Parameters
    ----------
    map : array_like
        Lower is better. NaN is never a minimum, and no obstacle to one.
    h : float
        Keep only minima from which one must climb at least this much to reach a lower one.
    threshold : float, optional
        Keep only minima at or below this value.
    max_matches : int, optional
        Keep at most this many.
    probe_shape : sequence of int, optional
        The probe's shape less its channel axis; needed for `overlap`. With fewer axes than the map, the
        map's leading axes are a stack of independent planes.
    overlap : float
        Drop a minimum whose probe-sized box shares more than this much of itself with a better one's.

    Returns
    -------
    ndarray of int, shape (minima, map.ndim)
        A plateau is given by its pixel nearest its centre. Equal minima come in row-major order.

    Examples
    --------
    >>> find_minima([5, 2, 3, 1, 1, 1, 9]).tolist()
    [[4], [1]]
    >>> find_minima([5, 2, 3, 1, 1, 1, 9], h=2).tolist()
    [[4]]
    """
    values = as_array(map, "map")
    require_number("h", h, optional=False)
    require_number("threshold", threshold, least=-math.inf)
    require_number("overlap", overlap, most=1, optional=False)
    require_count("max_matches", max_matches)
    if probe_shape is not None and not (np.ndim(probe_shape) == 1 and min(probe_shape, default=0) > 0):
        raise Refusal(f"probe_shape={probe_shape!r} is no shape. Give one size per axis, such as (15, 15).")
    axes = values.ndim if probe_shape is None else len(probe_shape)
    if not 0 < axes <= values.ndim:
        raise Refusal(
            f"The map has {values.ndim} axes and probe_shape {axes}. Leave the channel axis out of both."
        )
    positions = _regional_minima(values, axes)
    if h > 0:
        positions = _deep_enough(values, positions, h, axes)
    if threshold is not None:
        positions = positions[values[tuple(positions.T)] <= threshold]
    positions = positions[np.lexsort((*positions.T[::-1], values[tuple(positions.T)]))]
    if probe_shape is not None:
        shape = np.array((1,) * (values.ndim - axes) + tuple(probe_shape))
        sizes = np.broadcast_to(shape, positions.shape)
        positions = positions[spaced(positions, sizes, overlap, max_matches)]
    return positions[:max_matches]


def _lowest_neighbour(values: NDArray[Any], axes: int) -> NDArray[Any]:
    return eroded(values, (0,) * (values.ndim - axes) + (1,) * axes)


def _regional_minima(values: NDArray[Any], axes: int) -> Positions:
    """One position for each plateau whose neighbours over the last `axes` axes are all higher."""
    values = np.where(np.isfinite(values), values, np.inf)
    lowest = (values == _lowest_neighbour(values, axes)) & np.isfinite(values)
    labels, count = ndimage.label(lowest, _connectivity(values.ndim, axes))
    # A plateau is no minimum if it runs on, level, into a pixel that has a lower neighbour.
    leaking = lowest & (_lowest_neighbour(np.where(lowest, np.inf, values), axes) == values)
    sound = np.ones(count + 1, bool)
    sound[labels[leaking]] = False
    pixels = np.argwhere(lowest)
    plateau = labels[lowest]
    return _central(pixels[sound[plateau]], plateau[sound[plateau]])


def _connectivity(ndim: int, axes: int) -> Mask:
    structure = np.zeros((3,) * ndim, bool)
    structure[(1,) * (ndim - axes)] = True
    return structure


def _central(pixels: Positions, group: NDArray[Any]) -> Positions:
    """The pixel of each group that is nearest the group's centre."""
    sizes = np.bincount(group)[group]
    away = np.sum([(axis - np.bincount(group, axis)[group] / sizes) ** 2 for axis in pixels.T], axis=0)
    order = np.lexsort((away, group))
    return pixels[order[np.unique(group[order], return_index=True)[1]]]


def _deep_enough(values: NDArray[Any], minima: Positions, h: float, axes: int) -> Positions:
    """The lowest of `minima` in each basin that is at least `h` deep."""
    from skimage.morphology import reconstruction

    finite = np.isfinite(values)
    if not finite.any():
        return minima
    values = values.astype(np.float64)
    values = np.where(finite, values, values[finite].max() + 2 * h)
    structure = _connectivity(values.ndim, axes)
    # Just short of h, so that a basin of exactly that depth is not filled to the brim.
    raised = values + h * (1 - 1e-9)
    filled = reconstruction(raised, values, method="erosion", footprint=structure)
    minima = minima[(filled == raised)[tuple(minima.T)]]
    # Equal minima separated by a barrier lower than h lie in one filled basin. Keep one of them.
    lakes, _ = ndimage.label(filled == _lowest_neighbour(filled, axes), structure)
    return minima[np.unique(lakes[tuple(minima.T)], return_index=True)[1]]


def spaced(positions: Positions, sizes: NDArray[Any], overlap: float, limit: int | None) -> Positions:
    """Which boxes to keep, taking them in order and dropping any that overlaps a kept one too much.

    Overlap is the shared volume over that of the smaller box.
    """
    if overlap >= 1 or not len(positions):
        return np.arange(len(positions))[:limit]
    starts, volumes = positions - sizes // 2, sizes.prod(axis=1)
    # In these units, boxes that touch have their corners less than 1 apart on every axis.
    points = starts / (sizes.max(axis=0) - 0.5)

    def clashes(these: Positions, those: Positions) -> tuple[Positions, Positions]:
        near = KDTree(points[these]).sparse_distance_matrix(
            KDTree(points[those]), 1, np.inf, output_type="ndarray"
        )
        a, b = these[near["i"]], those[near["j"]]
        a, b = a[a < b], b[a < b]
        sides = np.minimum(starts[a] + sizes[a], starts[b] + sizes[b]) - np.maximum(starts[a], starts[b])
        clash = np.maximum(sides, 0).prod(axis=1) > overlap * np.minimum(volumes[a], volumes[b])
        return a[clash], b[clash]

    alive = np.ones(len(positions), bool)
    kept, done = np.empty(0, np.intp), 0
    # Batch by batch, so that only pairs that can still matter are ever listed.
    while done < len(positions) and (limit is None or len(kept) < limit):
        batch = np.arange(done, min(done + max(_LEAST_BATCH, len(kept) // 2), len(positions)))
        alive[clashes(kept, batch)[1]] = False
        better, worse = clashes(batch[alive[batch]], batch[alive[batch]])
        for winner, loser in sorted(zip(better.tolist(), worse.tolist(), strict=True)):
            if alive[winner]:
                alive[loser] = False
        kept, done = np.concatenate([kept, batch[alive[batch]]]), batch[-1] + 1
    return kept[:limit]
