"""Maps and overlay pictures of a search, as files."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from PIL import Image, ImageDraw

from ..core.arrays import tiles
from ..core.search import Search
from .atomic import replacing
from .rendering import as_rgb, kind_colour, outline

_TILE_SIDE = 1024
_LARGEST_OVERLAY = 4096


def write_map(scores: Any, axes: str, path: Path) -> None:
    """A float32 TIFF. A lazy map is computed and written tile by tile."""
    with replacing(path) as draft:
        options = {"photometric": "minisblack", "metadata": {"axes": axes}, "bigtiff": scores.nbytes > 2**31}
        if isinstance(scores, np.ndarray):
            tifffile.imwrite(draft, scores, **options)
            return
        tile = (_TILE_SIDE, _TILE_SIDE)
        parts = tiles(scores.shape, (1,) * (scores.ndim - 2) + tile)
        planes = (np.asarray(scores[part])[(0,) * (scores.ndim - 2)] for part in parts)
        tifffile.imwrite(draft, planes, shape=scores.shape, dtype=np.float32, tile=tile, **options)


def write_overlay(search: Search, positions: np.ndarray, variants: np.ndarray, path: Path) -> None:
    """A PNG of the image with each match outlined. A stack is projected, and a large image shrunk."""
    *stack, height, width = search.shape
    step = math.ceil(max(height, width) / _LARGEST_OVERLAY)
    planes = search.image[..., ::step, ::step]
    if stack:
        planes = planes.max(axis=tuple(range(1, len(stack) + 1)))
    picture = Image.fromarray(as_rgb(np.asarray(planes)))
    pen = ImageDraw.Draw(picture)
    for variant in search.variants:
        mask: Any = variant.patch.mask.any(axis=tuple(range(len(stack))))
        segments = outline(mask) - variant.patch.anchor[-2:]
        colour = kind_colour(variant.label, search.kinds)
        thickness = 1 if max(mask.shape) < 40 * step else 2
        for position in positions[variants == variant.index, -2:]:
            for ends in (segments + position) / step:
                pen.line(ends[:, ::-1].ravel().tolist(), colour, thickness)
    with replacing(path) as draft:
        picture.save(draft, "PNG")
