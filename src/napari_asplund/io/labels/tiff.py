"""A label image as a calibrated TIFF."""

import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ...core.arrays import Progress, Refusal
from ..atomic import replacing
from ..images import Calibration
from .planes import as_tzyx

_BAND_ROWS, _STRIP_ROWS, _TILE_SIDE = 1024, 64, 1024
_IMAGEJ_PIXELS = 2**31  # in a plane


def write_labels(
    labels: Any,
    path: Path,
    axes: str,
    calibration: Calibration | None = None,
    *,
    highest: int | None = None,
    progress: Progress | None = None,
) -> None:
    """A 16-bit ImageJ TIFF or, where ImageJ could not hold the labels, a 32-bit OME-TIFF.

    Lazy labels are written piece by piece; giving the `highest` label spares a pass over them.
    """
    labels, calibration = as_tzyx(labels, axes), calibration or Calibration.unscaled(len(axes))
    units = dict(zip(axes, calibration.usual_units, strict=True))
    sizes = {a: side for a, side in zip(axes, calibration.sides, strict=True) if units[a] != "pixel"}
    placed = zip(axes, calibration.origin, calibration.steps, strict=True)
    origin = {letter: start for letter, start, step in placed if step > 0}
    highest = int(labels.max()) if highest is None else highest
    small = highest < 2**16 and labels.shape[-2] * labels.shape[-1] < _IMAGEJ_PIXELS
    dtype = np.dtype("<u2" if highest < 2**16 else "<u4")
    report = progress or (lambda share: None)
    if small:
        options = _for_imagej(sizes, units, origin)
        pieces: Any = (
            zlib.compress(band[start : start + _STRIP_ROWS].tobytes(), 3)
            for band in _pieces(labels, _BAND_ROWS, labels.shape[-1], dtype, report)
            for start in range(0, len(band), _STRIP_ROWS)
        )
    else:
        options, pieces = _for_ome(sizes, units), _pieces(labels, _TILE_SIDE, _TILE_SIDE, dtype, report)
    options["metadata"]["axes"] = "TZYX"
    with replacing(path) as draft:
        options |= {"compression": "zlib", "photometric": "minisblack", "byteorder": "<", "maxworkers": 1}
        tifffile.imwrite(draft, pieces, shape=labels.shape, dtype=dtype, **options)


def _pieces(labels: Any, rows: int, columns: int, dtype: Any, report: Progress) -> Iterator[Any]:
    counts = (*labels.shape[:2], -(-labels.shape[2] // rows), -(-labels.shape[3] // columns))
    for done, (t, z, y, x) in enumerate(np.ndindex(counts), 1):
        piece = np.asarray(labels[t, z, y * rows : (y + 1) * rows, x * columns : (x + 1) * columns])
        if piece.min() < 0 or piece.max() > np.iinfo(dtype).max:
            raise Refusal(f"Labels run from {piece.min()} to {piece.max()}, which {dtype} cannot hold.")
        yield piece.astype(dtype)
        report(done / np.prod(counts))


def _for_imagej(
    sizes: Mapping[str, float], units: Mapping[str, str], origin: Mapping[str, float]
) -> dict[str, Any]:
    metadata: dict[str, Any] = {}
    for letter, key in (("X", "unit"), ("Y", "yunit"), ("Z", "zunit"), ("T", "tunit")):
        if letter in sizes and (letter == "X" or units[letter] != metadata.get("unit")):
            # The description is ASCII, with escapes as in Java.
            metadata[key] = "".join(c if c.isascii() else f"\\u{ord(c):04X}" for c in units[letter])
    metadata |= {
        key: sizes[letter] for letter, key in (("Z", "spacing"), ("T", "finterval")) if letter in sizes
    }
    metadata |= {f"{a.lower()}origin": -origin[a] / sizes[a] for a in "ZYX" if a in sizes and origin.get(a)}
    resolution = (1 / sizes.get("X", 1), 1 / sizes.get("Y", 1))
    return {"imagej": True, "metadata": metadata, "resolution": resolution, "rowsperstrip": _STRIP_ROWS}


def _for_ome(sizes: Mapping[str, float], units: Mapping[str, str]) -> dict[str, Any]:
    metadata: dict[str, Any] = {}
    for letter, size in sizes.items():
        key = "TimeIncrement" if letter == "T" else f"PhysicalSize{letter}"
        metadata |= {key: size, f"{key}Unit": units[letter]}
    return {"ome": True, "bigtiff": True, "metadata": metadata, "tile": (_TILE_SIDE, _TILE_SIDE)}
