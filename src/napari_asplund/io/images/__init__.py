"""Find image files and open them, whatever their format, with the axes that napari would show."""

from .axes import parse_axes
from .folders import find_images, is_thumbnail
from .formats import SHARED_SUFFIXES, begins_like_an_image
from .image_file import ImageFile, ImageFileError, LevelSampling, Series
from .joined import ChannelFiles, is_channel_of, join_files, parse_pattern
from .marker_folders import MARKER_PATTERN, are_marker_folders
from .opening import list_series, open_image, open_labels
from .units import conversion, unit_named

__all__ = [
    "MARKER_PATTERN",
    "SHARED_SUFFIXES",
    "ChannelFiles",
    "ImageFile",
    "ImageFileError",
    "LevelSampling",
    "Series",
    "are_marker_folders",
    "begins_like_an_image",
    "conversion",
    "find_images",
    "is_channel_of",
    "is_thumbnail",
    "join_files",
    "list_series",
    "open_image",
    "open_labels",
    "parse_axes",
    "parse_pattern",
    "unit_named",
]
