"""Pictures of an image's results: a map, and overlays of its objects or classes."""

import io
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from PIL import Image, ImageColor, ImageDraw

from ..core.arrays import tiles
from .atomic import replacing
from .rendering import Array, as_rgb, outline

_TILE_SIDE = 1024
_LARGEST_OVERLAY = 4096
_SMOOTHING = 2  # A small picture is drawn this many times larger than it is kept.
_TINT = 115  # of 255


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


def write_overlay(picture: Image.Image, path: Path) -> None:
    with replacing(path) as draft:
        picture.save(draft, "PNG")


def as_jpeg(picture: Image.Image) -> bytes:
    picture.save(saved := io.BytesIO(), "JPEG", quality=80, subsampling=0)
    return saved.getvalue()


def outlined(pixels: Any, objects: Iterable[tuple[Array, Array, str]]) -> Image.Image:
    """Channels-first pixels, with objects of some shapes: each a mask, its positions, and a colour."""
    picture, step = _projected(pixels, _LARGEST_OVERLAY)
    pen = ImageDraw.Draw(picture)
    for mask, positions, colour in objects:
        flat: Any = mask.any(axis=tuple(range(mask.ndim - 2)))
        segments, thickness = (
            outline(flat) - np.array(flat.shape) // 2,
            1 if max(flat.shape) < 40 * step else 2,
        )
        for position in positions[:, -2:]:
            for ends in (segments + position) / step:
                pen.line(ends[:, ::-1].ravel().tolist(), colour, thickness)
    return picture


def ringed(
    pixels: Any, positions: Array, radii: Iterable[float], colours: Iterable[str], side: int
) -> Image.Image:
    """A small picture of channels-first pixels, with a ring round each position."""
    height, width = pixels.shape[-2:]
    zoom = _SMOOTHING * side / max(height, width)
    size = (max(_SMOOTHING, round(width * zoom)), max(_SMOOTHING, round(height * zoom)))
    picture = _projected(pixels, 4 * side)[0].resize(size, Image.Resampling.BILINEAR)
    pen = ImageDraw.Draw(picture)
    for (y, x), radius, colour in zip((positions[:, -2:] + 0.5) * zoom, radii, colours, strict=True):
        radius = max(radius * zoom, 1.5 * _SMOOTHING)
        pen.circle((x, y), radius, outline=colour, width=_SMOOTHING + (radius > 10 * _SMOOTHING))
    return picture.reduce(_SMOOTHING)


def tinted(pixels: Any, labels: Any, paints: Sequence[str], side: int = _LARGEST_OVERLAY) -> Image.Image:
    """The middle plane of channels-first pixels, with label i in the i-th paint."""
    middle = tuple(size // 2 for size in labels.shape[:-2])
    picture, step = _projected(pixels[:, *middle], side)
    shown = np.asarray(labels[*middle, ::step, ::step])
    colours = np.array([(0, 0, 0), *map(ImageColor.getrgb, paints)], np.uint8)
    return Image.composite(
        Image.fromarray(colours[shown]), picture, Image.fromarray(np.uint8(_TINT) * (shown > 0))
    )


def _projected(pixels: Any, side: int) -> tuple[Image.Image, int]:
    """A stack's maximum, at every so many pixels that it is at most `side` wide."""
    step = math.ceil(max(pixels.shape[-2:]) / side)
    planes = pixels[..., ::step, ::step]
    planes = planes.max(axis=tuple(range(1, pixels.ndim - 2))) if pixels.ndim > 3 else planes
    return Image.fromarray(as_rgb(np.asarray(planes))), step
