"""Put a file's marks on an image, in pixels or in world units as the file means them."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import Refusal, Setting, SettingError
from ..images import ImageFile, conversion
from .columns import PointTable
from .files import content_of, pixel_marks
from .marks import MarkedPoints, MarksOptions, fitting_titles

Array = NDArray[Any]

# Keep the usual unit if it puts this share of the points on the image, so one stray cannot change it.
_MOSTLY = 0.8
_SAY_WHICH = (" Say which, with ", Setting("units", "pixel"), " or ", Setting("units", "world"))


def read_points(path: Path, image: ImageFile, name: str, options: MarksOptions | None = None) -> MarkedPoints:
    """The points that the file marks on `image`, which a table of several images calls `name`."""
    options, content = options or MarksOptions(), content_of(path)
    try:
        marks = pixel_marks(content, options.encoding)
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
        points = MarkedPoints(image.from_finest_level(places), marks.types, marks.first_type, reading)
        title, lines = marks.title, []
    positions = _on_image(points.positions, image, path, lines)
    if options.invert_y:
        rows = image.position_axes.index("Y")
        positions[:, rows] = image.position_shape[rows] - 1 - positions[:, rows]
    is_foreign = bool(title) and not fitting_titles([title], name)
    warning = f"{path.name} was made on '{title}', and this image is '{name.rpartition('/')[2]}'."
    # One object may have been measured in each of its channels.
    own = list(
        {
            (*place, kind): at
            for at, (place, kind) in enumerate(zip(positions.tolist(), points.types, strict=True))
        }.values()
    )
    warnings = (warning,) * is_foreign + (f"{path.name} holds no marks.",) * (not own)
    return replace(
        points, positions=positions[own], types=[points.types[at] for at in own], warnings=warnings
    )


def _from_table(table: PointTable, image: ImageFile, options: MarksOptions) -> MarkedPoints:
    if not table.sheet.rows:
        return MarkedPoints(np.empty((0, len(image.position_axes))), [], 0, "no rows")
    (values, lengths), axes, path = table.coordinates(), image.position_axes, table.sheet.path
    readings = {"pixel": image.from_finest_level(values)}
    is_length = [letter in lengths for letter in axes]
    is_scaled = options.pixel_size is not None and table.unit != "pixel"
    if is_scaled:
        sides = [options.pixel_size if letter in "YX" else 1 for letter in axes]
        readings["world"] = image.from_finest_level(values / sides)
    elif "X" in image.spacing:
        times = [conversion(table.unit, image.units.get(letter, "")) for letter in axes]
        readings["world"] = np.where(is_length, image.from_world(values * times), readings["pixel"])
    elif table.is_measured_by_fiji and not table.is_list_of_maxima:
        # Its Results follow the file's origin and inverted Y, even with no scale.
        readings["pixel"] = np.where([a in "YX" for a in axes], image.from_world(values), readings["pixel"])
    units = options.units or ("world" if is_scaled else None)
    if units is None and table.unit:
        units = "pixel" if table.unit == "pixel" else "world"
    units = units or _likely_units(readings, image, table, bool((values % 1 == 0).all()))
    if units not in readings:
        raise SettingError(
            f"{path} is in world units, but the image has no pixel size. Give a pixel's width in those "
            f"units, "
            "with ",
            Setting("pixel_size"),
            ".",
        )
    unit = "pixels" if units == "pixel" else table.unit or image.units.get("X", "world units")
    others = f", less {table.others} rows of other images" * bool(table.others)
    return MarkedPoints(
        readings[units], *table.types(), f"{', '.join(lengths.values())} read in {unit}{others}"
    )


def _is_inside(positions: Array, image: ImageFile) -> Any:
    """napari's pixels reach from -0.5, and Fiji's to the full size."""
    return ((positions >= -0.5) & (positions < image.position_shape)).all(axis=1)


def _likely_units(readings: dict[str, Array], image: ImageFile, table: PointTable, is_whole: bool) -> str:
    if "world" not in readings and image.has_print_size and table.is_fiji and not table.is_list_of_maxima:
        raise SettingError(
            f"{table.sheet.path} may be in pixels, or in a scale that Fiji takes from the image's "
            f"resolution.",
            *_SAY_WHICH,
            " and ",
            Setting("pixel_size"),
            ", which Fiji shows under Image > Properties.",
        )
    if "world" not in readings or np.allclose(readings["pixel"], readings["world"], rtol=0, atol=0.5):
        return "pixel"
    shares = {units: _is_inside(positions, image).mean() for units, positions in readings.items()}
    usual = "world" if table.is_fiji else "pixel"
    if shares[usual] < _MOSTLY and max(shares.values()) == 1:
        return max(shares, key=shares.__getitem__)
    if not table.is_list_of_maxima and (table.is_fiji or is_whole or shares["world"] < 1):
        return usual
    unit = image.units.get("X", "world units")
    hint = " The list from Find Maxima is in pixels." * table.is_list_of_maxima
    raise SettingError(f"{table.sheet.path} may be in pixels or in {unit}.{hint}", *_SAY_WHICH, ".")


def _on_image(positions: Array, image: ImageFile, path: Path, lines: list[int]) -> Array:
    if len(outside := np.flatnonzero(~_is_inside(positions, image))):
        where = ", ".join(
            f"{a}={at:g}" for a, at in zip(image.position_axes, positions[outside[0]], strict=True)
        )
        raise SettingError(
            f"{path}{f', line {lines[outside[0]]}' if lines else ''}: pixel {where} is outside the "
            f"image, which is {' x '.join(map(str, image.position_shape))}, as {len(outside)} of the "
            f"{len(positions)} points are. Check that they were marked on this image",
            *((", and ", Setting("units")) if lines else ()),
            ".",
        )
    return positions.clip(0, np.subtract(image.position_shape, 1))
