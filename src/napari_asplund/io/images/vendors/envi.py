"""ENVI cubes: a text header, and raw values in a file beside it."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from spectral.io import envi

from ..lazy import Read, Tile, pixels_of
from ..raster import Raster
from ..refusals import ImageFileError, absurd_size, require_level
from ..series import Series

_ORDERS = {"bsq": "CYX", "bil": "YCX", "bip": "YXC"}
_UNITS = {"nanometers": "nm", "micrometers": "µm", "um": "µm", "unknown": "", "index": ""}


@dataclass(frozen=True)
class _Cube:
    """How the values lie in their file."""

    path: Path
    dtype: np.dtype
    offset: int
    order: str
    shape: tuple[int, ...]
    good_bands: list[int]
    no_data: float | None

    @contextmanager
    def boxes(self) -> Iterator[Read]:
        yield self._read

    def _read(self, box: Tile) -> np.ndarray:
        # The file is mapped afresh, or all that has been read of it would count as our memory.
        stored: Any = np.memmap(self.path, self.dtype, "r", self.offset, self.shape)
        values = stored.transpose([*map(self.order.index, "CYX")])[self.good_bands[box[0]], *box[1:]]
        return (
            np.array(values)
            if self.no_data is None
            else np.where(values == self.no_data, np.float32("nan"), values)
        )


def series_in(path: Path) -> list[Series]:
    with warnings.catch_warnings(action="ignore"):  # Of names in capitals, which it reads all the same.
        header = envi.read_envi_header(str(path))
    if "library" in header.get("file type", "").lower():
        raise ImageFileError("it is a library of spectra, and no image; open a cube")
    values = _values_beside(path, header.get("interleave", "bsq").lower())
    return [Series("", partial(_read, header, values), frozenset({path.resolve(), values.resolve()}))]


def _values_beside(header: Path, interleave: str) -> Path:
    endings = ["", *(f".{ending}" for ending in (interleave, *envi.KNOWN_EXTS))]
    for ending in (*endings, *map(str.upper, endings)):
        if (path := header.with_name(header.stem + ending)).is_file():
            return path
    raise ImageFileError(
        f"its pixels, such as {header.stem}.raw or .img, do not lie beside it; copy that file too"
    )


def _read(header: dict[str, Any], values: Path, level: int) -> Raster:
    require_level(level, 1)
    sizes = {
        letter: int(header[name]) for letter, name in zip("CYX", ("bands", "lines", "samples"), strict=True)
    }
    order, offset = _ORDERS[header.get("interleave", "bsq").lower()], int(header.get("header offset", 0))
    dtype = np.dtype(envi.envi_to_dtype[header["data type"]]).newbyteorder(
        "<>"[int(header.get("byte order", 0))]
    )
    if offset + math.prod(sizes.values()) * dtype.itemsize > values.stat().st_size:
        raise absurd_size(tuple(sizes.values()))
    flags = zip(range(sizes["C"]), header.get("bbl", [1] * sizes["C"]), strict=True)
    if not (good := [band for band, flag in flags if float(flag)]):
        raise ImageFileError("its header calls every band bad; mend the list named bbl")
    no_data = float(header["data ignore value"]) if "data ignore value" in header else None
    cube = _Cube(values, dtype, offset, order, tuple(map(sizes.__getitem__, order)), good, no_data)
    read_as = dtype if no_data is None else np.result_type(dtype, np.float32)
    data = pixels_of(cube.boxes, (len(good), sizes["Y"], sizes["X"]), read_as, (len(good), 1, sizes["X"]))
    names, bad = _band_names(header), sizes["C"] - len(good)
    return Raster(
        data,
        "CYX",
        channel_names=tuple(names[band] for band in good) if len(names) == sizes["C"] else (),
        notes=(f"the bands that its header calls bad were left out: {bad} of {sizes['C']}",) if bad else (),
    )


def _band_names(header: dict[str, Any]) -> list[str]:
    unit = header.get("wavelength units", "")
    unit = _UNITS.get(unit.lower(), unit)
    wavelengths = [f"{float(each):g} {unit}".strip() for each in header.get("wavelength", ()) if each]
    return wavelengths or header.get("band names", [])
