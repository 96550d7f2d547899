"""Put a table's points on an image, in pixels or in world units as the table means them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import Refusal, Setting, SettingError
from ..images import ImageFile, conversion
from .columns import PointTable

Array = NDArray[Any]

# Keep the usual unit if it puts this share of the points on the image, so one stray cannot change it.
_MOSTLY = 0.8


@dataclass(frozen=True)
class MarkedPoints:
    """The points that a table marks on one image, with their kinds."""

    positions: Array  # in the pixels of the image's level, over its `position_axes`
    types: list[str]  # each point's kind as the table has it; all empty if it has none
    first_type: int  # the number of the first, if types are numbered
    reading: str  # how the table was understood, for the user to check


def read_points(path: Path, image: ImageFile, name: str, units: str | None = None) -> MarkedPoints:
    """The points that the table marks on `image`, which a table of several images calls `name`.

    `units` is 'pixel' or 'world', and is needed only where the table and the image leave that in doubt.
    """
    table = PointTable(path, image, name)
    if not table.sheet.rows:
        return MarkedPoints(np.empty((0, len(image.position_axes))), [], 0, "no rows")
    values, lengths = table.coordinates()
    readings = {"pixel": image.from_finest_level(values)}
    if "X" in image.spacing:
        times = [conversion(table.unit, image.units.get(letter, "")) for letter in image.position_axes]
        is_length = [letter in lengths for letter in image.position_axes]
        readings["world"] = np.where(is_length, image.from_world(values * times), readings["pixel"])
    if units is None and table.unit:
        units = "pixel" if table.unit == "pixel" else "world"
    units = units or _likely_units(readings, image, table, bool((values % 1 == 0).all()))
    if units not in readings:
        raise Refusal(f"{path} is in world units, but the image has no pixel size. Give positions in pixels.")
    unit = "pixels" if units == "pixel" else table.unit or image.units.get("X", "world units")
    reading = f"{', '.join(lengths.values())} read in {unit}"
    return MarkedPoints(_on_image(readings[units], image, table), *table.types(), reading)


def _is_inside(positions: Array, image: ImageFile) -> Any:
    """napari's pixels reach from -0.5, and Fiji's to the full size."""
    return ((positions >= -0.5) & (positions < image.position_shape)).all(axis=1)


def _likely_units(readings: dict[str, Array], image: ImageFile, table: PointTable, is_whole: bool) -> str:
    if "world" not in readings or np.allclose(readings["pixel"], readings["world"], rtol=0, atol=0.5):
        return "pixel"
    shares = {units: _is_inside(positions, image).mean() for units, positions in readings.items()}
    usual = "world" if table.is_fiji else "pixel"
    if shares[usual] < _MOSTLY and max(shares.values()) == 1:
        return max(shares, key=shares.__getitem__)
    if table.is_fiji or is_whole or shares["world"] < 1:
        return usual
    raise SettingError(
        f"{table.sheet.path} may be in pixels or in {image.units.get('X', 'world units')}. Say which, with ",
        Setting("units", "pixel"),
        " or ",
        Setting("units", "world"),
        ".",
    )


def _on_image(positions: Array, image: ImageFile, table: PointTable) -> Array:
    if len(outside := np.flatnonzero(~_is_inside(positions, image))):
        where = ", ".join(
            f"{a}={at:g}" for a, at in zip(image.position_axes, positions[outside[0]], strict=True)
        )
        raise SettingError(
            f"{table.sheet.path}, line {list(table.sheet.rows)[outside[0]]}: pixel {where} is outside the "
            f"image, which is {' x '.join(map(str, image.position_shape))}, as {len(outside)} of the "
            f"{len(positions)} points are. Check that they were marked on this image, and ",
            Setting("units"),
            ".",
        )
    return positions.clip(0, np.subtract(image.position_shape, 1))
