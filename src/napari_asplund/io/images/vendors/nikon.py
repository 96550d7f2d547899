"""Nikon ND2."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import nd2
import numpy as np

from ..calibration import Calibration
from ..raster import Raster
from ..refusals import ImageFileError, require_level
from ..series import Series, positions_along, stopped_early
from ..units import MICROMETRE
from .frames import Frame, stacked

_SEPARATE = {"P": "position", "U": "step"}
_IN_A_FRAME = "CYXS"


def series_in(path: Path) -> list[Series]:
    with nd2.ND2File(path) as file:
        positions = positions_along("".join(file.sizes), file.shape, _SEPARATE)
        points = [
            point for loop in file.experiment if loop.type == "XYPosLoop" for point in loop.parameters.points
        ]
    given = [point.name for point in points] if len(points) == len(positions) else [""] * len(positions)
    return [
        Series(own or name, partial(_read, path, index))
        for own, (name, index) in zip(given, positions, strict=True)
    ]


def _read(path: Path, index: dict[str, int], level: int) -> Raster:
    require_level(level, 1)
    with nd2.ND2File(path) as file:
        sizes, dtype, fields = (
            _acquired(dict(file.sizes), index, file.attributes.sequenceCount),
            file.dtype,
            _described(file),
        )
        is_mapped = not file.is_legacy and file.attributes.compressionType != "lossless"
        notes = stopped_early(sizes.get("T", 1), file.sizes.get("T", 1))
    frame_axes = "".join(letter for letter in sizes if letter in _IN_A_FRAME)
    return Raster(
        *stacked(partial(_frames, path), sizes, frame_axes, index, dtype, is_mapped=is_mapped),
        notes=notes,
        **fields,
    )


def _loops(sizes: Any) -> dict[str, int]:
    return {letter: size for letter, size in sizes.items() if letter not in _IN_A_FRAME}


def _acquired(sizes: dict[str, int], index: dict[str, int], frames: int) -> dict[str, int]:
    """A time-lapse that was stopped still lists the time points that it planned, and nd2 gives them blank."""
    loops = _loops(sizes)
    last = {letter: index.get(letter, size - 1) for letter, size in loops.items()}
    for time in range(sizes.get("T", 1), 0, -1):
        if _frame_number(loops, last | {"T": time - 1}) < frames:
            return sizes | ({"T": time} if "T" in sizes else {})
    raise ImageFileError(
        "the acquisition was stopped before this image was complete; export the part that exists"
    )


def _frame_number(loops: dict[str, int], index: dict[str, int]) -> int:
    return (
        int(np.ravel_multi_index([index[letter] for letter in loops], tuple(loops.values()))) if loops else 0
    )


@contextmanager
def _frames(path: Path) -> Iterator[Frame]:
    with nd2.ND2File(path) as file:
        loops = _loops(file.sizes)
        shape = [size for letter, size in file.sizes.items() if letter not in loops]

        def frame(index: dict[str, int]) -> np.ndarray:
            # The file is mapped afresh, or all that has been read of it would count as our memory.
            file.close()
            file.open()
            pixels = file.read_frame(_frame_number(loops, index)).reshape(shape)
            # Colour is stored blue first, but for the old files that hold JPEG 2000.
            return pixels[..., ::-1] if "S" in file.sizes and not file.is_legacy else pixels

        yield frame


def _described(file: Any) -> dict[str, Any]:
    channels = getattr(file.metadata, "channels", None) or []
    stated = {}
    if channels:
        volume = channels[0].volume
        for letter, size, is_known in zip("XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True):
            stated[letter] = (size if is_known else None, MICROMETRE)
    for loop in file.experiment:
        # A time-lapse of several phases has no one interval.
        if loop.type == "NETimeLoop":
            periods = loop.parameters.periods
        else:
            periods = [loop.parameters] if loop.type == "TimeLoop" else []
        if len(periods) == 1:
            stated["T"] = ((periods[0].periodMs or periods[0].periodDiff.avg or 0) / 1000, "s")
    return {
        "calibration": Calibration.stated(stated),
        "channel_names": tuple(item.channel.name for item in channels),
    }
