"""What OME's XML says of an image's channels, whether it stands in a TIFF or beside a Zarr."""

from typing import Any


def channels_of(image: Any) -> dict[str, tuple[str, ...]]:
    """Fields of a Raster, from an Image element."""
    channels = image.findall("{*}Pixels/{*}Channel")
    return {
        "channel_names": tuple(each.get("Name") or each.get("Fluor", "") for each in channels),
        "channel_colours": tuple(_colour(each.get("Color", "-1")) for each in channels),
    }


def _colour(number: str) -> str:
    """From red, green, blue and alpha in a signed integer."""
    return f"#{int(number) >> 8 & 0xFFFFFF:06x}" if number.removeprefix("-").isdecimal() else ""
