"""Find image files and open them, whatever their format, with the axes that napari would show."""

from .axes import parse_axes
from .calibration import UNNAMED, UNSCALED, Calibration, LevelSampling, Matrix, as_matrix
from .folders import find_images, is_thumbnail
from .formats import SHARED_SUFFIXES, begins_like_an_image
from .geometry import Geometry, Place, is_same_extent
from .joined import ChannelFiles, is_channel_of, join_files, parse_pattern
from .marker_folders import MARKER_PATTERN, are_marker_folders, by_marker
from .opening import list_series, open_image, open_labels
from .raster import ChannelStack, Raster, fingerprint, spread_samples
from .refusals import ImageFileError
from .series import Series
from .units import conversion, unit_named

__all__ = [
    "MARKER_PATTERN",
    "SHARED_SUFFIXES",
    "UNNAMED",
    "UNSCALED",
    "Calibration",
    "ChannelFiles",
    "ChannelStack",
    "Geometry",
    "ImageFileError",
    "LevelSampling",
    "Matrix",
    "Place",
    "Raster",
    "Series",
    "are_marker_folders",
    "as_matrix",
    "begins_like_an_image",
    "by_marker",
    "conversion",
    "find_images",
    "fingerprint",
    "is_channel_of",
    "is_same_extent",
    "is_thumbnail",
    "join_files",
    "list_series",
    "open_image",
    "open_labels",
    "parse_axes",
    "parse_pattern",
    "spread_samples",
    "unit_named",
]
