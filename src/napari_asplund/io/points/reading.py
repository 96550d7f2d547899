"""Tell a file of marks by its content, and put them on an image in the units that the file means."""

import codecs
import io
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import Refusal, Setting, SettingError
from ..archives import read_entry, require_safe_to_unpack
from ..images import UNSCALED, Raster, conversion
from .headings import PointTable
from .imagej import read_cell_counter, read_rois
from .marks import MOST_BYTES, MarkedPoints, MarksOptions, PixelMarks, fitting_titles, too_many
from .qupath import read_geojson

Array = NDArray[Any]

# Keep the usual unit if it puts this share of the points on the image, so one stray cannot change it.
_ENOUGH_INSIDE = 0.8
_ASK_FOR_UNITS = (" Say which, with ", Setting("units", "pixel"), " or ", Setting("units", "world"))


def read_points(path: Path, image: Raster, name: str, options: MarksOptions | None = None) -> MarkedPoints:
    """The points that the file marks on `image`, which a table of several images calls `name`."""
    options, content = options or MarksOptions(), _content_of(path)
    try:
        marks = _pixel_marks(content, options.encoding)
        places = None if marks is None else marks.places(image, path)
    except Refusal:
        raise
    except Exception as error:  # What a decoder raises on bad input can be anything.
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error) or type(error).__name__
        raise Refusal(
            f"{path} cannot be read as ROIs, Cell Counter's XML or GeoJSON ({cause[:200]}). Save it again."
        ) from error
    if marks is None or places is None:
        table = PointTable(path, content, image, name, options.encoding)
        points, title, lines = _from_table(table, image, options), table.title, list(table.sheet.rows)
    else:
        reading = f"read as {marks.reading}"
        points = MarkedPoints(image.geometry.exact_positions(places), marks.types, marks.first_type, reading)
        title, lines = marks.title, []
    positions = _on_image(points.positions, image, path, lines)
    if options.invert_y:
        rows = image.geometry.axes.index("Y")
        positions[:, rows] = image.geometry.shape[rows] - 1 - positions[:, rows]
    warnings = []
    if title and not fitting_titles([title], name):
        warnings.append(f"{path.name} was made on '{title}', and this image is '{name.rpartition('/')[2]}'.")
    # One object may have been measured in each of its channels.
    own = list(
        {
            (*place, kind): at
            for at, (place, kind) in enumerate(zip(positions.tolist(), points.types, strict=True))
        }.values()
    )
    if not own:
        warnings.append(f"{path.name} holds no marks.")
    return replace(
        points, positions=positions[own], types=[points.types[at] for at in own], warnings=tuple(warnings)
    )


def _content_of(path: Path) -> bytes:
    if not path.is_file():
        raise FileNotFoundError(f"{path} is no file. Check its path.")
    if path.stat().st_size > MOST_BYTES:
        raise too_many()
    return path.read_bytes()


def _pixel_marks(content: bytes, encoding: str | None) -> PixelMarks | None:
    """None if it may be a table. Damage raises anything."""
    if content.startswith(b"\x1f\x8b"):
        unpacker = zlib.decompressobj(wbits=31)
        content = unpacker.decompress(content, MOST_BYTES)
        if not unpacker.eof:
            raise too_many() if unpacker.unconsumed_tail else ValueError("it is cut short")
    if content.startswith(b"Iout"):
        return read_rois([content])
    if content.startswith(b"PK\3\4"):
        return _in_archive(content)
    text = content.removeprefix(codecs.BOM_UTF8)
    start = text[:4096].lstrip()[:1]
    if start == b"<":
        return read_cell_counter(text, encoding)
    return read_geojson(text) if start in (b"{", b"[") else None


def _in_archive(content: bytes) -> PixelMarks | None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        # A Mac adds a twin of each entry, whose name starts with a dot.
        entries = [entry for entry in archive.infolist() if not Path(entry.filename).name.startswith(".")]
        rois = [entry for entry in entries if entry.filename.lower().endswith(".roi")]
        entries = rois or [entry for entry in entries if entry.filename.lower().endswith("json")]
        require_safe_to_unpack(entries, len(content))
        if sum(entry.file_size for entry in entries) > MOST_BYTES:
            raise too_many()
        if rois:
            return read_rois(read_entry(archive, entry) for entry in rois)
        if len(entries) > 1:
            raise Refusal("That archive holds the marks of several images. Unpack it, and give this one's.")
        return read_geojson(read_entry(archive, entries[0])) if entries else None


def _from_table(table: PointTable, image: Raster, options: MarksOptions) -> MarkedPoints:
    if not table.sheet.rows:
        return MarkedPoints(np.empty((0, len(image.geometry.axes))), [], 0, "no rows")
    (values, lengths), axes, path = table.coordinates(), image.geometry.axes, table.sheet.path
    readings = {"pixel": image.geometry.exact_positions(values)}
    calibration, is_length = image.geometry.calibration, [letter in lengths for letter in axes]
    is_scaled = options.pixel_size is not None and table.unit != "pixel"
    if is_scaled:
        sides = [options.pixel_size if letter in "YX" else 1 for letter in axes]
        readings["world"] = image.geometry.exact_positions(values / sides)
    elif calibration.units[axes.index("X")] != UNSCALED:
        times = [conversion(table.unit, unit) for unit in calibration.units]
        readings["world"] = np.where(is_length, calibration.from_world(values * times), readings["pixel"])
    elif table.is_measured_by_fiji and not table.is_list_of_maxima:
        # Its Results follow the file's origin and inverted Y, even with no scale.
        readings["pixel"] = np.where(
            [a in "YX" for a in axes], calibration.from_world(values), readings["pixel"]
        )
    units = options.units or ("world" if is_scaled else None)
    if units is None and table.unit:
        units = "pixel" if table.unit == "pixel" else "world"
    units = units or _likely_units(readings, image, table, bool((values % 1 == 0).all()))
    if units not in readings:
        raise SettingError(
            f"{path} is in world units, but the image has no pixel size. Give a pixel's width in those "
            "units, with ",
            Setting("pixel_size"),
            ".",
        )
    unit = "pixels" if units == "pixel" else table.unit or _world_unit(image)
    others = f", less {table.rows_left_out} rows of other images" if table.rows_left_out else ""
    return MarkedPoints(
        readings[units], *table.types(), f"{', '.join(lengths.values())} read in {unit}{others}"
    )


def _world_unit(image: Raster) -> str:
    unit = image.geometry.calibration.unit_names[image.geometry.axes.index("X")]
    return "world units" if unit == "pixel" else unit


def _is_inside(positions: Array, image: Raster) -> Any:
    """napari's pixels reach from -0.5, and Fiji's to the full size."""
    return ((positions >= -0.5) & (positions < image.geometry.shape)).all(axis=1)


def _likely_units(readings: dict[str, Array], image: Raster, table: PointTable, is_whole: bool) -> str:
    if "world" not in readings and image.has_print_size and table.is_fiji and not table.is_list_of_maxima:
        raise SettingError(
            f"{table.sheet.path} may be in pixels, or in a scale that Fiji takes from the image's "
            "resolution.",
            *_ASK_FOR_UNITS,
            " and ",
            Setting("pixel_size"),
            ", which Fiji shows under Image > Properties.",
        )
    if "world" not in readings or np.allclose(readings["pixel"], readings["world"], rtol=0, atol=0.5):
        return "pixel"
    shares = {units: _is_inside(positions, image).mean() for units, positions in readings.items()}
    usual = "world" if table.is_fiji else "pixel"
    if shares[usual] < _ENOUGH_INSIDE and max(shares.values()) == 1:
        return max(shares, key=shares.__getitem__)
    if not table.is_list_of_maxima and (table.is_fiji or is_whole or shares["world"] < 1):
        return usual
    unit = _world_unit(image)
    hint = " The list from Find Maxima is in pixels." if table.is_list_of_maxima else ""
    raise SettingError(f"{table.sheet.path} may be in pixels or in {unit}.{hint}", *_ASK_FOR_UNITS, ".")


def _on_image(positions: Array, image: Raster, path: Path, lines: list[int]) -> Array:
    if len(outside := np.flatnonzero(~_is_inside(positions, image))):
        where = ", ".join(
            f"{a}={at:g}" for a, at in zip(image.geometry.axes, positions[outside[0]], strict=True)
        )
        raise SettingError(
            f"{path}{f', line {lines[outside[0]]}' if lines else ''}: pixel {where} is outside the "
            f"image, which is {' x '.join(map(str, image.geometry.shape))}, as {len(outside)} of the "
            f"{len(positions)} points are. Check that they were marked on this image",
            *((", and ", Setting("units")) if lines else ()),
            ".",
        )
    return positions.clip(0, np.subtract(image.geometry.shape, 1))
