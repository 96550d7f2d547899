"""Imaging mass cytometry: MCD files, and the text file that is written for each acquisition."""

import os
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from readimc import MCDFile, TXTFile

from ..calibration import Calibration
from ..raster import Raster
from ..refusals import ImageFileError, damaged, require_level, require_memory
from ..series import Series
from ..units import MICROMETRE


def series_in(path: Path) -> list[Series]:
    if path.suffix.lower() != ".mcd":
        return [Series("", partial(_read_text, path))]
    with MCDFile(path) as file:
        acquisitions = [acquisition for slide in file.slides for acquisition in slide.acquisitions]
    # The instrument writes each acquisition as text too, which must not be counted a second time.
    texts = (path.parent / f"{path.stem}_{each.description}_{each.id}.txt" for each in acquisitions)
    files = frozenset(Path(os.path.realpath(own)) for own in (path, *filter(os.path.isfile, texts)))
    return [
        Series(each.description or "", partial(_read_acquisition, path, each), files) for each in acquisitions
    ]


def _read_acquisition(path: Path, acquisition: Any, level: int) -> Raster:
    require_level(level, 1)
    stated = acquisition.metadata
    if int(stated["DataEndOffset"]) <= int(stated["DataStartOffset"]):
        raise ImageFileError("this region was planned, but never acquired; leave it out")
    require_memory(4 * acquisition.num_channels * acquisition.width_px * acquisition.height_px)
    with MCDFile(path) as file:
        data = file.read_acquisition(acquisition)
    pixels = (int(stated["DataEndOffset"]) - int(stated["DataStartOffset"])) // (4 * (len(data) + 3))
    rows = pixels // data.shape[2]
    # The rest of a region that was stopped early is blank, and would count towards its area.
    is_cut_short = 0 < rows < data.shape[1]
    notes = (f"only the first {rows} of {data.shape[1]} rows were acquired",) if is_cut_short else ()
    sizes = {"Y": (acquisition.pixel_size_y_um, MICROMETRE), "X": (acquisition.pixel_size_x_um, MICROMETRE)}
    return Raster(
        data[:, : rows or None],
        "CYX",
        channel_names=_markers(acquisition),
        notes=notes,
        calibration=Calibration.stated(sizes),
    )


def _read_text(path: Path, level: int) -> Raster:
    require_level(level, 1)
    with TXTFile(path) as file:
        data, names = file.read_acquisition(), _markers(file)
    if np.isnan(data).any():
        raise damaged("a line lacks some of its channels")
    return Raster(np.ascontiguousarray(data), "CYX", channel_names=names)


def _markers(acquisition: Any) -> tuple[str, ...]:
    """A channel with no marker goes by its metal."""
    pairs = zip(acquisition.channel_labels, acquisition.channel_names, strict=True)
    return tuple((marker or "").strip() or metal for marker, metal in pairs)
