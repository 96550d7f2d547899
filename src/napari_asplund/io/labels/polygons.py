"""Labelled objects as polygons along the edges of their pixels, so that both have the same area."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ...core.arrays import (
    Mask,
    Progress,
    Tile,
    box_shape,
    box_start,
    grown,
    intersection,
    moved,
    tiles,
    window,
)

Array = NDArray[Any]
#: The outer ring and then any holes, each as (corners, 2) of x and y. The image's first corner is (0, 0).
Polygon = list[Array]
Piece = tuple[Tile, Mask]

_TILE = (1024, 1024)


def polygons(labels: Any, progress: Progress) -> Iterator[tuple[int, int, int, list[Polygon]]]:
    """Yield (label, t, z, polygons) for each object in each plane of a TZYX label image."""
    shape, parts = labels.shape[2:], tiles(labels.shape[2:], _TILE)
    for plane, (t, z) in enumerate(np.ndindex(labels.shape[:2])):
        found: dict[int, list[Polygon]] = defaultdict(list)
        unfinished: dict[int, list[Piece]] = defaultdict(list)
        for done, tile in enumerate(parts, 1):
            for label, (box, mask) in _pieces(np.asarray(labels[t, z, *tile]), tile):
                if intersection(around := grown(box, 1, shape), tile) == around:
                    found[label] += _polygons_of(box, mask)
                else:
                    unfinished[label] = _joined(unfinished[label], (box, mask), shape)
            progress((plane + done / len(parts)) / np.prod(labels.shape[:2]))
        for label, pieces in unfinished.items():
            found[label] += [polygon for piece in pieces for polygon in _polygons_of(*piece)]
        yield from ((label, t, z, found[label]) for label in sorted(found))


def _pieces(labels: Array, tile: Tile) -> Iterator[tuple[int, Piece]]:
    inside, ranked = labels > 0, np.zeros(labels.shape, np.int32)
    numbers, ranks = np.unique(labels[inside], return_inverse=True)
    ranked[inside] = ranks + 1
    for number, box in zip(numbers.tolist(), ndimage.find_objects(ranked), strict=True):
        yield number, (moved(box, box_start(tile)), labels[box] == number)


def _joined(pieces: list[Piece], new: Piece, shape: tuple[int, ...]) -> list[Piece]:
    """`pieces` and `new`, which is made one with those whose boxes it touches."""
    touches = [intersection(grown(new[0], 1, shape), box) is not None for box, _ in pieces]
    group = [new, *(piece for piece, touching in zip(pieces, touches, strict=True) if touching)]
    start = np.min([box_start(box) for box, _ in group], axis=0)
    whole = window(start, np.max([[part.stop for part in box] for box, _ in group], axis=0) - start)
    mask = np.zeros(box_shape(whole), bool)
    for box, part in group:
        mask[moved(box, -start)] |= part
    return [(whole, mask), *(piece for piece, touching in zip(pieces, touches, strict=True) if not touching)]


def _polygons_of(box: Tile, mask: Mask) -> list[Polygon]:
    """Pixels that meet only at a corner are kept apart, as are holes, so that no ring touches itself."""
    framed = np.zeros(np.add(mask.shape, 2), bool)
    framed[1:-1, 1:-1] = mask
    parts, count = ndimage.label(framed)
    corner, result = np.subtract(box_start(box), 1), []
    for part in range(1, count + 1):
        rest, regions = ndimage.label(parts != part)
        holes = [_ring(rest == hole, corner)[::-1] for hole in range(2, regions + 1)]
        result.append([_ring(rest != 1, corner), *holes])
    return result


def _ring(solid: Mask, corner: Array) -> Array:
    from skimage.measure import find_contours

    # The contour joins the middles of pixels' edges. Where it steps diagonally, it has cut a corner.
    middles = find_contours(solid, 0.5)[0]
    here, following = middles[:-1], middles[1:]
    corners = np.where(here % 1 > 0, here, following)[(here != following).all(axis=1)]
    return (corners + 0.5 + corner).astype(np.int32)[:, ::-1]
