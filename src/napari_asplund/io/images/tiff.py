"""Read TIFF and the formats built on it: ImageJ, OME, Micro-Manager, LSM, STK and slides."""

import math
import os
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.sax.saxutils import unescape

import numpy as np
import tifffile

from .lazy import LAZY_ABOVE_BYTES, OpenedOnDemand, Read, lazy_array
from .raster import Raster
from .refusals import require_level, tifffile_log
from .series import Series, positions_along, stopped_early
from .tiff_checks import (
    check_claims,
    check_header,
    check_log,
    check_series,
    missing_planes,
    pages_at,
    times_held,
)
from .tiff_colour import interpret
from .tiff_metadata import absent_images, describe, position_names

# tifffile's letters for axes along which lie separate images.
_SEPARATE = {"R": "position", "P": "position", "M": "tile", "A": "angle"}
_WAVELENGTH = "E"
_THREADED_ABOVE_BYTES = 2**24
_BESIDE_A_SLIDE = re.compile(r"(thumbnail|label|macro|map|overview)( image)?", re.IGNORECASE)
_METADATA_FILE = re.compile(r"""<(?:\w+:)?BinaryOnly\b[^>]*\bMetadataFile=(["'])(.+?)\1""")


def series_in(path: Path) -> list[Series]:
    found = []
    with tifffile_log() as log, _opened(path) as tiff:
        check_header(tiff)
        check_claims(tiff)
        # Laying out a plate's series again for each of them would take longer than searching it.
        has_many = len(tiff.series) > 1 or not _SEPARATE.keys().isdisjoint(tiff.series[0].axes)
        opener = partial(_reopened, tiff, threading.Lock()) if has_many else partial(_opened, path)
        for number, series in enumerate(tiff.series):
            if number and (series.keyframe.is_reduced or _BESIDE_A_SLIDE.fullmatch(series.name)):
                continue
            positions, files = positions_along(series.axes, series.shape, _SEPARATE), _files_of(series, tiff)
            names = position_names(tiff, len(positions)) or [name for name, _ in positions]
            # tifffile makes up a name where the file has none.
            own = series.name if series.kind in ("ome", "shaped") else ""
            if len(positions) == 1:
                names = [""]
            for name, (_, index) in zip(names, positions, strict=True):
                found.append(Series(f"{own} {name}", partial(_read, path, opener, number, index), files))
        found += [Series(name, _refuse_as_missing) for name in absent_images(tiff)]
        check_log(log)
    return found


def _refuse_as_missing(level: int) -> Raster:
    raise missing_planes()


def _opened(path: Path) -> Any:
    """The file with its OME metadata, even if another file of the set holds that."""
    tiff = tifffile.TiffFile(path)
    named = tiff.pages and _METADATA_FILE.search(tiff.pages.first.description)
    if not named or not (holder := path.with_name(Path(unescape(named[2])).name)).is_file():
        return tiff
    tiff.close()
    if holder.suffix.lower() in (".ome", ".xml"):
        return tifffile.TiffFile(path, omexml=holder.read_text("utf-8"))
    return tifffile.TiffFile(holder)


@contextmanager
def _reopened(tiff: Any, lock: threading.Lock) -> Iterator[Any]:
    with lock:
        tiff.filehandle.open()
        try:
            yield tiff
        finally:
            tiff.close()


def _files_of(series: Any, tiff: Any) -> frozenset[Path]:
    spread = series.kind in ("ome", "mmstack", "ndtiff")
    parents = {tiff, *(page.parent for page in (series if spread else ()) if page is not None)}
    return frozenset(Path(os.path.realpath(parent.filehandle.path)) for parent in parents)


def _read(path: Path, opener: Callable[[], Any], number: int, index: dict[str, int], level: int) -> Raster:
    with tifffile_log() as log, opener() as tiff:
        levels = tiff.series[number].levels
        require_level(level, len(levels))
        series = levels[level]
        box: dict[str, int | slice] = dict(index)
        notes: tuple[str, ...] = ()
        if series.kind == "mmstack" and "T" in series.axes:
            box["T"] = slice(times := times_held(series, index))
            notes = stopped_early(times, series.shape[series.axes.index("T")])
        check_series(series, box)
        check_log(log)
        nbytes = series.nbytes / math.prod(series.shape[series.axes.index(letter)] for letter in index)
        place = tuple(box.get(letter, slice(None)) for letter in series.axes)
        threads = None if nbytes > _THREADED_ABOVE_BYTES else 1
        if nbytes > LAZY_ABOVE_BYTES:
            data = _open_lazily(series, partial(_chunks, path, number, level))[place]
        elif (pages := pages_at(series, box)) is series:
            data = series.asarray(maxworkers=threads).reshape(series.shape)[place]
        else:
            shape = np.broadcast_to(0, series.shape)[place].shape
            data = _stacked(pages, threads).reshape(shape)
        check_log(log)
        axes = "".join(letter for letter in series.axes if letter not in index)
        if "C" not in axes:
            axes = axes.replace(_WAVELENGTH, "C")
        stated = describe(tiff, number, series)
        if axes in ("IYX", "QYX") and stated["channel_names"]:
            axes = "CYX"
        return replace(interpret(data, axes, series), notes=notes, **stated)


def _stacked(pages: list[Any], threads: int | None) -> np.ndarray:
    stack = np.empty((len(pages), *pages[0].keyframe.shape), pages[0].keyframe.dtype)
    for plane, page in zip(stack, pages, strict=True):
        with ExitStack() as closing:
            if (file := page.parent.filehandle).closed:  # It is another file of the set.
                file.open()
                closing.callback(file.close)
            plane[...] = page.asarray(maxworkers=threads).reshape(plane.shape)
    return stack


def _open_lazily(series: Any, opener: Any) -> Any:
    page = series.keyframe
    if series.dataoffset is not None:
        # Raw pixels are often one strip, which as a Zarr chunk could only be read whole.
        dtype = series.dtype.newbyteorder(series.parent.byteorder)
        read = partial(_read_raw, page.parent.filehandle.path, series.dataoffset, series.shape, dtype)
        rows = page.shape[page.axes.index("X") :]
        return lazy_array(read, series.shape, dtype, (1,) * (series.ndim - len(rows)) + rows)
    chunks = _as_zarr(series).chunks
    return lazy_array(OpenedOnDemand(opener, thread_safe=True), series.shape, series.dtype, chunks)


def _as_zarr(series: Any) -> Any:
    from .tiff_store import as_zarr  # Zarr is slow to import, and most images do without it.

    return as_zarr(series)


@contextmanager
def _chunks(path: Path, number: int, level: int) -> Iterator[Read]:
    def read(region: Any) -> np.ndarray:
        with tifffile_log() as log:
            pixels = array[region]
        check_log(log)
        return pixels

    with ExitStack() as stack:
        with tifffile_log():
            array = _as_zarr(stack.enter_context(_opened(path)).series[number].levels[level])
        yield read


def _read_raw(path: str, offset: int, shape: tuple[int, ...], dtype: np.dtype, region: Any) -> np.ndarray:
    return np.memmap(path, dtype, "r", offset, shape)[region]
