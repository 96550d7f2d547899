"""Go over an image and its labels tile by tile, either of which may be lazy, and measure what is there."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Shape, Tile, box_start, grown, moved, run_all, tiles_of, window
from .canvas import Canvas
from .measuring import Measurer, PartialMeasures
from .painting import Drawing, painted

Array = NDArray[Any]


def measure_tiles(
    image: Any,
    labels: Any,
    drawings: Sequence[Drawing],
    tile: Shape,
    measurer: Measurer,
    threads: int | None,
    progress: Callable[[float], None],
) -> tuple[list[PartialMeasures], Array]:
    """The parts of all objects, and the labels whose pixels are not as drawn. `labels` None is as drawn."""
    shape = image.shape[1:]
    margin = measurer.reach(len(shape))
    canvas = Canvas(shape, tile, [grown(drawing.span, margin, shape) for drawing in drawings])

    def visit(core: Tile) -> tuple[PartialMeasures | None, Array]:
        box = grown(core, margin, shape)
        near = canvas.reaching.get(tuple(np.floor_divide(box_start(core), tile).tolist()), ())
        drawn = painted(box, [drawings[number] for number in near])
        given = drawn if labels is None else np.asarray(labels[box])
        changed = given != drawn
        edited = np.union1d(given[changed], drawn[changed])
        if given.max() <= 0:
            return None, edited
        inner = moved(core, np.negative(box_start(box)))
        return measurer.parts(np.asarray(image[:, *box]), given, inner, box_start(box)), edited

    cores = tiles_of(window((0,) * len(shape), shape), tile)
    if labels is None:
        cores = [c for c in cores if tuple(np.floor_divide(box_start(c), tile).tolist()) in canvas.reaching]
    results = list(run_all(visit, cores, threads, progress))
    return [parts for parts, _ in results if parts], np.concatenate([[], *(edited for _, edited in results)])
