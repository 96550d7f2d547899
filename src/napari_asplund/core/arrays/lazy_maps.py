"""Maps of Dask arrays, as task graphs for whichever scheduler is active."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .blocks import Block
from .boxes import box_start, grown, window
from .checks import Shape


def lazy_map(
    image: Any,
    halo: Shape,
    function: Callable[..., NDArray[Any]],
    *lazy_arguments: Any,
    dtype: Any = np.float32,
) -> Any:
    """The map whose chunks are ``function(block, tile, *arguments)``, each block a tile with its halo."""
    import dask.array as da

    depth = tuple(np.minimum(halo, image.shape[1:]).tolist())
    chunks = tuple(map(da.overlap.ensure_minimum_chunksize, depth, image.chunks[1:]))
    blocks = da.overlap.overlap(image.rechunk((-1, *chunks)), (0, *depth), "none", allow_rechunk=False)
    return da.map_blocks(
        partial(_on_chunk, function, depth, chunks),
        blocks,
        *lazy_arguments,
        drop_axis=0,
        chunks=chunks,
        meta=np.empty((0,) * len(chunks), dtype),
        token="asplund-map",
    )


def _on_chunk(
    function: Callable[..., NDArray[Any]],
    depth: Shape,
    chunks: Any,
    pixels: Any,
    *arguments: Any,
    block_id: Any = None,
) -> NDArray[Any]:
    places = list(zip(chunks, block_id, strict=True))
    tile = window([sum(sizes[:index]) for sizes, index in places], [sizes[index] for sizes, index in places])
    origin = box_start(grown(tile, depth, tuple(map(sum, chunks))))
    return function(Block(np.asarray(pixels), origin), tile, *arguments)
