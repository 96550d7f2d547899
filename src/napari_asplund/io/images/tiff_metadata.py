"""Pixel sizes and channel names in each dialect of TIFF. A bare resolution tag is only a print size."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from tifffile import RESUNIT

from .calibration import FILE_AXES, Calibration
from .geometry import sampling_between
from .ome_xml import channels_of
from .units import MICROMETRE

_Fields = dict[str, Any]
_MICROMETRES_IN = {RESUNIT.CENTIMETER: 1e4, RESUNIT.INCH: 25400, RESUNIT.MILLIMETER: 1e3}
# What a dialect's reader raises on metadata that lacks something. The pixels are still good.
_UNSTATED = (LookupError, TypeError, ValueError, ArithmeticError, ElementTree.ParseError)
_parsed = lru_cache(maxsize=1)(ElementTree.fromstring)


def describe(tiff: Any, number: int, level: Any) -> _Fields:
    """What the file states, as fields of a Raster, for one level of the series with this number."""
    finest = tiff.series[number]
    fields: _Fields = {"calibration": Calibration.unscaled()}
    with suppress(*_UNSTATED):
        fields |= _DIALECTS[finest.kind](tiff, finest)
    if not any(fields.get("channel_names", ())):
        fields["channel_names"] = page_names(finest)
    sizes = dict(zip(finest.axes, finest.shape, strict=True))
    sampling = sampling_between(level.axes, [sizes.get(letter, 1) for letter in level.axes], level.shape)
    calibration = fields["calibration"].of_level(sampling)
    page = finest.keyframe
    # ImageJ takes any resolution for a scale, but 72 dots per inch.
    ignored = (0, 1, 1 / 72) if page.resolutionunit == RESUNIT.INCH else (0, 1)
    with suppress(*_UNSTATED):
        fields["has_print_size"] = not calibration.has_unit() and _pixel_size(page, "X") not in ignored
    return fields | {"calibration": calibration, "sampling": sampling}


def page_names(series: Any) -> tuple[str, ...]:
    """Those of a stack of single planes, if they differ in more than a count, as markers do."""
    if series.ndim != 3 or "PageName" not in series.keyframe.tags:
        return ()
    names = tuple(str(page.aspage().tags.valueof("PageName", "")).strip() for page in series if page)
    numbers = [int(number) for name in names for number in re.findall(r"\d+", name)[:1]]
    is_count = len({re.sub(r"\d", "", name) for name in names}) < 2 and set(np.diff(numbers)) <= {0, 1}
    return () if is_count or len(names) != series.shape[0] else names


def position_names(tiff: Any, count: int) -> list[str]:
    """What Micro-Manager's user called the stage positions, if that is known for each."""
    with suppress(*_UNSTATED):
        summary = tiff.micromanager_metadata["Summary"]
        names = [
            str(place["Label"]) for place in summary.get("StagePositions") or summary["InitialPositionList"]
        ]
        if len(names) == count:
            return names
    return []


def absent_images(tiff: Any) -> list[str]:
    """The names of an OME-TIFF's images whose files are not there. tifffile leaves those out in silence."""
    if tiff.series[0].kind != "ome":
        return []
    present = _ome_images(tiff)
    listed = _parsed(tiff.ome_metadata).findall("{*}Image/{*}Pixels/{*}TiffData/../..")
    known = {image.get("ID") for image in present}
    absent = [image.get("Name", "") for image in listed if image.get("ID") not in known]
    return absent if len(listed) > len(tiff.series) else []


def _ome_images(tiff: Any) -> list[ElementTree.Element]:
    """The description of each series."""
    root = _parsed(tiff.ome_metadata)
    images, folder = root.findall("{*}Image"), Path(tiff.filehandle.dirname)

    def has_pixels(image: ElementTree.Element) -> bool:
        holders = (plane.find("{*}UUID") for plane in image.iterfind("{*}Pixels/{*}TiffData"))
        return any(
            uuid is None or uuid.text == root.get("UUID") or (folder / uuid.get("FileName", "")).is_file()
            for uuid in holders
        )

    return images if len(images) == len(tiff.series) else list(filter(has_pixels, images))


def _ome(tiff: Any, series: Any) -> _Fields:
    image = _ome_images(tiff)[[item is series for item in tiff.series].index(True)]
    pixels = image.findall("{*}Pixels")[0]
    sizes = {
        a: (pixels.get(f"PhysicalSize{a}"), pixels.get(f"PhysicalSize{a}Unit", MICROMETRE)) for a in "ZYX"
    }
    interval = (pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s"))
    return _sized({"T": interval, **sizes}) | channels_of(image)


def _imagej(tiff: Any, series: Any) -> _Fields:
    metadata, page = tiff.imagej_metadata, series.keyframe
    unit = metadata.get("unit")
    # ImageJ takes the resolution to be per its own unit, but for this one pair.
    times = 1e4 if unit == "um" and page.resolutionunit == RESUNIT.CENTIMETER else 1
    spacing = metadata.get("spacing") or 1  # ImageJ leaves out a spacing of 1, and ignores its sign.
    stated = {
        "T": (metadata.get("finterval"), metadata.get("tunit", "s")),
        "Z": (abs(spacing) if isinstance(spacing, int | float) else None, metadata.get("zunit", unit)),
        "Y": (_pixel_size(page, "Y") * times, metadata.get("yunit", unit)),
        "X": (_pixel_size(page, "X") * times, unit),
    }
    sizes = Calibration.stated({letter: (size, _unescape(name)) for letter, (size, name) in stated.items()})
    steps = dict(zip(FILE_AXES, sizes.steps, strict=True))
    # Origins are in pixels. An inverted Y runs up from its origin, or from the last row if there is none.
    zeros = {letter: float(metadata.get(f"{letter.lower()}origin", 0)) for letter in "ZYX"}
    if not sizes.has_unit(FILE_AXES.index("Z")):
        del zeros["Z"]
    if str(metadata.get("inverty")).lower() == "true":
        steps["Y"], zeros["Y"] = -steps["Y"], zeros["Y"] or page.imagelength - 1
    origin = [-zeros[letter] * step if zeros.get(letter) else 0 for letter, step in steps.items()]
    return {
        "calibration": Calibration.of_steps(steps.values(), origin, sizes.units),
        "channel_names": _labels(metadata),
    }


def _labels(metadata: dict[str, Any]) -> tuple[str, ...]:
    """ImageJ labels planes. They name the channels if they repeat with them."""
    labels, count = metadata.get("Labels"), metadata.get("channels", 1)
    if not isinstance(labels, list) or labels != labels[:count] * (len(labels) // count):
        return ()
    return tuple(str(label).partition("\n")[0] for label in labels[:count])


def _micro_manager(tiff: Any, series: Any) -> _Fields:
    summary = tiff.micromanager_metadata["Summary"]
    size = summary.get("PixelSize_um") or series.keyframe.tags.valueof("MicroManagerMetadata", {}).get(
        "PixelSizeUm"
    )
    if not size and tiff.is_ome:
        size = _parsed(tiff.ome_metadata).findall("{*}Image/{*}Pixels")[0].get("PhysicalSizeX")
    stated = {"Z": abs(float(summary.get("z-step_um") or 0)), "Y": size, "X": size}
    sizes = {letter: (value, MICROMETRE) for letter, value in stated.items()}
    interval = (float(summary.get("Interval_ms") or 0) / 1000, "s")
    return _sized({"T": interval, **sizes}) | {"channel_names": tuple(map(str, summary.get("ChNames") or ()))}


def _lsm(tiff: Any, series: Any) -> _Fields:
    metadata = tiff.lsm_metadata
    sizes = {letter: (metadata[f"VoxelSize{letter}"] * 1e6, MICROMETRE) for letter in "ZYX"}
    names = tuple((metadata.get("ChannelColors") or {}).get("ColorNames", ()))
    return _sized({"T": (metadata.get("TimeIntervall"), "s"), **sizes}) | {"channel_names": names}


def _stk(tiff: Any, series: Any) -> _Fields:
    metadata = tiff.stk_metadata
    if not metadata["SpatialCalibration"]:
        return {}
    unit = metadata["CalibrationUnits"]
    sizes = {
        "Z": abs(metadata.get("ZDistance", [0])[0]),
        "Y": metadata["YCalibration"],
        "X": metadata["XCalibration"],
    }
    return _sized({letter: (size, MICROMETRE if unit == "um" else unit) for letter, size in sizes.items()})


def _svs(tiff: Any, series: Any) -> _Fields:
    size = re.findall(r"\|\s*MPP\s*=\s*([\d.]+)", tiff.pages.first.description.replace(",", "."))[0]
    return _sized(dict.fromkeys("YX", (size, MICROMETRE)))


def _scanned(tiff: Any, series: Any) -> _Fields:
    """These scanners do put the true size in the resolution tags."""
    page = series.keyframe
    times = _MICROMETRES_IN[page.resolutionunit]
    return _sized({letter: (_pixel_size(page, letter) * times, MICROMETRE) for letter in "YX"})


def _qptiff(tiff: Any, series: Any) -> _Fields:
    names = []
    with suppress(*_UNSTATED):
        for page in series if "C" in series.axes else ():
            root = ElementTree.fromstring(page.aspage().description)
            names.append((root.findtext("Biomarker") or "").strip() or root.findtext("Name", ""))
    return _scanned(tiff, series) | {"channel_names": tuple(names)}


def _sized(sizes: dict[str, tuple[Any, Any]]) -> _Fields:
    return {"calibration": Calibration.stated(sizes)}


def _pixel_size(page: Any, letter: str) -> float:
    pixels, length = page.tags.valueof(f"{letter}Resolution", (1, 1))
    return length / pixels if pixels else 0


def _unescape(unit: Any) -> str:
    r"""ImageJ writes µm as \u00B5m."""
    return re.sub(r"\\u([0-9A-Fa-f]{4})", lambda match: chr(int(match[1], 16)), str(unit or ""))


_DIALECTS: dict[str, Callable[[Any, Any], _Fields]] = {
    "ome": _ome,
    "imagej": _imagej,
    "mmstack": _micro_manager,
    "ndtiff": _micro_manager,
    "lsm": _lsm,
    "stk": _stk,
    "svs": _svs,
    "ndpi": _scanned,
    "qpi": _qptiff,
}
