"""A map of scores too large to hold, as lazy levels that cost little to look at."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Block, Region, Tile, box_shape, box_start, lazy_map, window
from .overview import Overview, Pooling
from .pipeline import Search
from .scanner import Scanner

Array = NDArray[Any]

_CHUNK_SIDE = 512
_COARSEST_SIDE = 1024


def score_levels(search: Search, overview: Overview, positions: Array, scores: Array) -> list[Any]:
    """The map over the region's box, finest first. Only the finest level ever reads the image again."""
    if overview.is_whole:
        return [overview.scores]
    import dask.array as da

    factors = np.array(overview.pooling.factors)
    pooled, shape = factors > 1, box_shape(search.region.box)
    chunks = np.where(pooled, _CHUNK_SIDE, np.maximum(1, 2 * search.halo)).tolist()
    image = (
        search.image if isinstance(search.image, da.Array) else da.from_array(search.image, -1, name=False)
    )
    paint = partial(_painted, search.scanner, search.region, positions, scores)
    levels = [lazy_map(image.rechunk((-1, *chunks)), tuple(search.halo), paint)[search.region.box]]
    step = np.where(pooled, 2, 1)
    while (step < factors).any():
        size = tuple((-(-np.array(shape) // step)).tolist())
        enlarged = partial(_enlarged, overview.scores, factors // step)
        sides = da.core.normalize_chunks(tuple(np.where(pooled, 4 * _CHUNK_SIDE, 1).tolist()), size)
        name = f"{levels[0].name}-{step.max()}"
        levels.append(da.map_blocks(enlarged, chunks=sides, meta=np.empty((0,) * len(size), "f4"), name=name))
        step = step * np.where(pooled, 2, 1)
    levels.append(overview.scores)
    while max(np.compress(pooled, levels[-1].shape)) > _COARSEST_SIDE:
        whole = window((0,) * len(shape), levels[-1].shape)
        levels.append(Pooling(whole, tuple(np.where(pooled, 2, 1).tolist()))(levels[-1], whole))
    return levels


def _painted(
    scanner: Scanner, region: Region, positions: Array, scores: Array, block: Block, tile: Tile
) -> Array:
    painted = scanner.paint(block, tile)
    here = Region(tile).contains(positions)
    np.fmin.at(painted, tuple((positions[here] - box_start(tile)).T), scores[here])
    return painted if region.inside is None else np.where(region.inside(tile), painted, np.nan)


def _enlarged(overview: Array, zoom: Array, block_info: Any = None) -> Array:
    spans = block_info[None]["array-location"]
    return overview[np.ix_(*(np.arange(*span) // times for span, times in zip(spans, zoom, strict=True)))]
