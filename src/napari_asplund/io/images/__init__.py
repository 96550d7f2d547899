"""Find image files and open them, whatever their format, with the axes that napari would show."""

from .axes import parse_axes
from .discovery import find_images
from .image_file import ImageFile, ImageFileError, Series
from .opening import list_series, open_image
from .units import conversion, unit_named

__all__ = [
    "ImageFile",
    "ImageFileError",
    "Series",
    "conversion",
    "find_images",
    "list_series",
    "open_image",
    "parse_axes",
    "unit_named",
]
