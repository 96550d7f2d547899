"""A small picture of an image with a ring round each match, made from the saved table alone."""

import io
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from PIL import Image, ImageDraw

from .rendering import as_rgb, kind_colour

_SMOOTHING = 2  # It is drawn this many times larger than it is kept.


def thumbnail(
    pixels: Any, positions: np.ndarray, table: pd.DataFrame, radii: Mapping[str, float], side: int
) -> bytes:
    """A JPEG of channels-first `pixels`, with each kind's radius in those pixels."""
    *stack, height, width = pixels.shape[1:]
    step = math.ceil(max(height, width) / (4 * side))
    planes = pixels[..., ::step, ::step]
    planes = planes.max(axis=tuple(range(1, len(stack) + 1))) if stack else planes
    zoom = _SMOOTHING * side / max(height, width)
    size = (max(_SMOOTHING, round(width * zoom)), max(_SMOOTHING, round(height * zoom)))
    picture = Image.fromarray(as_rgb(np.asarray(planes))).resize(size, Image.Resampling.BILINEAR)
    pen, kinds = ImageDraw.Draw(picture), list(radii)
    for (y, x), label, scale in zip(
        (positions[:, -2:] + 0.5) * zoom, table["label"], table["scale"], strict=True
    ):
        label = label if label in radii else kinds[0]
        radius = max(radii[label] * scale * zoom, 1.5 * _SMOOTHING)
        pen.circle(
            (x, y), radius, outline=kind_colour(label, kinds), width=_SMOOTHING + (radius > 10 * _SMOOTHING)
        )
    saved = io.BytesIO()
    picture.reduce(_SMOOTHING).save(saved, "JPEG", quality=80, subsampling=0)
    return saved.getvalue()
