"""Put the drawings of all tiles together as one label image, in memory or lazily."""

import itertools
import uuid
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Shape, Tile, require_memory, run_all
from .painting import LABEL_TYPE, Drawing, painted

Index = tuple[int, ...]


class Canvas:
    """A label image of `shape`, painted in tiles of `tile`. Drawing i stays within ``spans[i]``."""

    def __init__(self, shape: Shape, tile: Shape, spans: Sequence[Tile]) -> None:
        self.shape, self.tile = shape, tile
        self.reaching: dict[Index, list[int]] = defaultdict(list)
        for number, span in enumerate(spans):
            ranges = (range(p.start // step, -(-p.stop // step)) for p, step in zip(span, tile, strict=True))
            for index in itertools.product(*ranges):
                self.reaching[index].append(number)

    def in_memory(self, drawings: Sequence[Drawing], threads: int | None) -> NDArray[Any]:
        require_memory(np.prod(self.shape, dtype=float) * LABEL_TYPE().itemsize, "The label image")
        labels = np.zeros(self.shape, LABEL_TYPE)

        def paint(index: Index) -> None:
            tile = self._tile(index)
            labels[tile] = painted(tile, [drawings[number] for number in self.reaching[index]])

        list(run_all(paint, list(self.reaching), threads))
        return labels

    def lazy(self, drawings: Sequence[Any]) -> Any:
        """A Dask array. Each of `drawings` is a `dask.delayed` one."""
        import dask.array as da
        from dask.highlevelgraph import HighLevelGraph

        name, chunks = f"asplund-labels-{uuid.uuid4().hex}", da.core.normalize_chunks(self.tile, self.shape)
        tasks = {
            (name, *index): (
                partial(painted, self._tile(index)),
                [drawings[number].key for number in self.reaching.get(index, ())],
            )
            for index in np.ndindex(*map(len, chunks))
        }
        graph = HighLevelGraph.from_collections(name, tasks, dependencies=drawings)
        return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), LABEL_TYPE))

    def _tile(self, index: Index) -> Tile:
        places = zip(index, self.tile, self.shape, strict=True)
        return tuple(slice(at * step, min((at + 1) * step, size)) for at, step, size in places)
