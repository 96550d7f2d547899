"""Leica LIF."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import liffile

from ..calibration import Calibration
from ..raster import Raster
from ..refusals import ImageFileError, absurd_size, damaged, require_level
from ..series import Series, positions_along
from ..units import MICROMETRE
from .frames import Frame, stacked

# liffile's letters. The first of the spectral axes that an image has holds its channels.
_SPECTRAL = "CλΛ"
_SEPARATE = {
    "M": "tile",
    "A": "angle",
    "L": "loop",
    "N": "slice",
    "Q": "step",
    "λ": "emission",
    "Λ": "excitation",
}
_UNITS = {"T": (1, "s")} | dict.fromkeys("ZYX", (1e6, MICROMETRE))


def series_in(path: Path) -> list[Series]:
    found = []
    with _opened(path) as file:
        for number, image in enumerate(file.images):
            words = {letter: word for letter, word in _SEPARATE.items() if letter != _channel_axis(image)}
            for name, index in positions_along("".join(image.dims), image.shape, words):
                found.append(Series(f"{image.path} {name}", partial(_read, path, number, index)))
    return found


def _opened(path: Path) -> Any:
    """Of images that share a name, an older liffile keeps only the last. So they are renamed first."""
    file = liffile.LifFile(path)
    for folder in file.xml_element.iter("Children"):
        seen = Counter[str]()
        for element in folder.iterfind("Element"):
            seen[name := element.get("Name", "")] += 1
            if seen[name] > 1:
                element.set("Name", f"{name} ({seen[name]})")
    return file


def _channel_axis(image: Any) -> str:
    return next((letter for letter in _SPECTRAL if letter in image.dims), "C")


def _read(path: Path, number: int, index: dict[str, int], level: int) -> Raster:
    require_level(level, 1)
    with _opened(path) as file:
        image = file.images[number]
        if image.is_flim:
            raise ImageFileError("it holds photons' arrival times, not pixels; export its intensity image")
        try:
            stored = image.memory_block.size
        except KeyError as error:
            raise damaged("the pixels of this image are missing") from error
        if image.size > stored:
            raise absurd_size(image.shape)
        # Mapping takes channels of one type, and liffile reorders a mapped image's colours in place.
        is_mapped = image.nbytes == stored and "S" not in image.dims
        frame_axes, channels = "".join(image.frames.frame_dims), _channel_axis(image)
        sizes, dtype, names = image.sizes, image.dtype, _channel_names(image, channels)
        stated = {
            letter: (abs(places[-1] - places[0]) / (len(places) - 1) * times, unit)
            for letter, (times, unit) in _UNITS.items()
            if len(places := image.coords.get(letter, ())) > 1
        }
    data, axes = stacked(
        partial(_frames, path, number, is_mapped), sizes, frame_axes, index, dtype, is_mapped=is_mapped
    )
    return Raster(
        data, axes.replace(channels, "C"), channel_names=names, calibration=Calibration.stated(stated)
    )


def _channel_names(image: Any, axis: str) -> tuple[str, ...]:
    if axis != "C":
        return tuple(f"{metres * 1e9:.0f} nm" for metres in image.coords.get(axis, ()))
    # Dyes are named among the hardware's settings, in ways that differ by model. The colour is always there.
    channels = image.xml_element.findall("./Data/Image/ImageDescription/Channels/ChannelDescription")
    return tuple(channel.get("LUTName", "") for channel in channels)


@contextmanager
def _frames(path: Path, number: int, is_mapped: bool) -> Iterator[Frame]:
    with _opened(path) as file:
        image = file.images[number]
        if is_mapped:
            yield lambda index: image.asarray(out="memmap")[*(index.get(a, slice(None)) for a in image.dims)]
        else:
            yield lambda index: image.frame(**index)
