"""Olympus OIB, and OIF with its folder of planes."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PurePath
from typing import Any

import oiffile

from ..calibration import Calibration
from ..raster import Raster
from ..refusals import damaged, require_level
from ..series import Series, positions_along
from ..units import MICROMETRE
from .frames import Frame, stacked

_Planes = dict[tuple[int, ...], str]
_WAVELENGTH = "L"
_IN_OUR_UNITS = {"nm": (1e-3, MICROMETRE), "um": (1, MICROMETRE), "ms": (1e-3, "s"), "s": (1, "s")}


def series_in(path: Path) -> list[Series]:
    with oiffile.OifFile(path) as file:
        numbers, _ = _planes(file)
        files = frozenset(
            Path(os.path.realpath(path.parent / name)) for name in file.glob("*.tif") if not file.is_oib
        )
    separate = {letter: letter for letter in numbers if letter not in "TZ" + _channel_axis(numbers)}
    positions = positions_along("".join(numbers), list(map(len, numbers.values())), separate)
    return [Series(name, partial(_read, path, index), files) for name, index in positions]


def _planes(file: Any) -> tuple[dict[str, list[int]], _Planes]:
    """Each plane is a TIFF with a name like s_C001Z004. Gives each axis's numbers, and those files."""
    places = {
        name: {letter: int(number) for letter, number in re.findall(r"([A-Z])(\d+)", PurePath(name).stem)}
        for name in file.series[0]
    }
    letters = sorted(next(iter(places.values())), key="TZLC".find)
    numbers = {letter: sorted({place[letter] for place in places.values()}) for letter in letters}
    numbers = {letter: found for letter, found in numbers.items() if len(found) > 1}
    if len(places) < math.prod(map(len, numbers.values())):
        raise damaged("some of its planes are missing")
    return numbers, {
        tuple(numbers[a].index(place[a]) for a in numbers): name for name, place in places.items()
    }


def _channel_axis(numbers: dict[str, list[int]]) -> str:
    return "C" if "C" in numbers else _WAVELENGTH


def _read(path: Path, index: dict[str, int], level: int) -> Raster:
    require_level(level, 1)
    with oiffile.OifFile(path) as file:
        numbers, planes = _planes(file)
        first, settings = file.asarray(next(iter(planes.values()))), file.mainfile
    sizes = {letter: len(found) for letter, found in numbers.items()} | dict(
        zip("YX", first.shape, strict=True)
    )
    data, axes = stacked(partial(_frames, path), sizes, "YX", index, first.dtype)
    channels = [settings.get(f"Channel {number} Parameters", {}) for number in numbers.get("C", [1])]
    names = tuple(
        str(item.get("CH Name", "") if item.get("DyeName") in (None, "", "None") else item["DyeName"])
        for item in channels
    )
    return Raster(
        data, axes.replace(_WAVELENGTH, "C"), channel_names=names, calibration=_calibration(settings)
    )


def _calibration(settings: Any) -> Calibration:
    reference = settings.get("Reference Image Parameter", {})
    stated = {
        letter: (reference.get(f"{side}ConvertValue", 0), reference.get(f"{side}Unit"))
        for letter, side in (("Y", "Height"), ("X", "Width"))
    }
    for axis in (settings.get(f"Axis {number} Parameters Common", {}) for number in range(8)):
        if axis.get("AxisCode") in ("Z", "T") and (steps := axis.get("MaxSize", 0) - 1) > 0:
            span = axis.get("EndPosition", 0) - axis.get("StartPosition", 0)
            stated[axis["AxisCode"]] = (abs(axis.get("Interval") or span / steps), axis.get("PixUnit"))
    known = {
        letter: (size, *_IN_OUR_UNITS[unit])
        for letter, (size, unit) in stated.items()
        if unit in _IN_OUR_UNITS
    }
    return Calibration.stated({letter: (size * times, unit) for letter, (size, times, unit) in known.items()})


@contextmanager
def _frames(path: Path) -> Iterator[Frame]:
    with oiffile.OifFile(path) as file:
        numbers, planes = _planes(file)
        yield lambda index: file.asarray(planes[tuple(index[letter] for letter in numbers)])
