"""Minima of a map, by mathematical morphology, and the rule that keeps matches apart."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from ..arrays import Mask, Positions, Refusal, as_array, eroded, require_count, require_number
from ..engines import load_engine

DEFAULT_OVERLAP = 0.4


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


def spaced(
    positions: Positions, sizes: NDArray[Any], overlap: float, limit: int | None, engine: str = "numpy"
) -> Positions:
    """Which boxes to keep, taking them in order and dropping any that overlaps a kept one too much.

    Overlap is the shared volume over that of the smaller box.
    """
    if overlap >= 1 or not len(positions):
        return np.arange(len(positions))[:limit]
    limit = len(positions) if limit is None else limit
    return load_engine(engine).suppress_non_maxima(positions - sizes // 2, sizes, overlap, limit)
