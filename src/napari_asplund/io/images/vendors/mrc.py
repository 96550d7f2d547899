"""MRC and CCP4 maps, from electron microscopes."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import mrcfile
import numpy as np

from ..calibration import Calibration
from ..lazy import Read, Tile, pixels_of
from ..raster import Raster
from ..refusals import require_level
from ..series import Series


def series_in(path: Path) -> list[Series]:
    return [Series("", partial(_read, path))]


def _read(path: Path, level: int) -> Raster:
    require_level(level, 1)
    with mrcfile.mmap(path) as file, np.errstate(all="ignore"):
        shape, dtype, header = file.data.shape, file.data.dtype, file.header
        sizes = dict(enumerate(file.voxel_size.item(), 1))
        # Sections, rows and columns may each run along any axis of the cell.
        along = {"Z": int(header.maps), "Y": int(header.mapr), "X": int(header.mapc)}
    stated = {letter: (f"{sizes.get(axis, 0):.7g}", "Å") for letter, axis in along.items()}
    chunks = (1,) * (len(shape) - 1) + shape[-1:]
    data = pixels_of(partial(_boxes, path), shape, np.float32 if dtype.char == "e" else dtype, chunks)
    return Raster(data, "TZYX"[-len(shape) :], calibration=Calibration.stated(stated))


@contextmanager
def _boxes(path: Path) -> Iterator[Read]:
    def read(region: Tile) -> np.ndarray:
        # The file is mapped afresh, or all that has been read of it would count as our memory.
        with mrcfile.mmap(path) as file:
            return np.array(file.data[region])

    yield read
