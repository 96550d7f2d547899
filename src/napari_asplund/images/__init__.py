"""What every capability reads: a file's series or an array, with its axes, channels and calibration."""

from .discovery import Discovery, FoundImage, discover, listed, names_for, one_series
from .geometry import Calibration, Geometry, Place, as_matrix, is_same_extent
from .identity import KnownImage, recognise
from .label_files import (
    fit_for_a_name,
    is_label_image,
    label_file,
    may_hold_labels,
    read_labels,
    series_ending,
)
from .named_regions import NamedRegions
from .raster import Raster, fingerprint, spread_samples
from .regions import Bitmap, Figure, PaintedRegion, SearchRegion
from .sources import ImageSource, SeriesLister, real_path, source_holding

__all__ = [
    "Bitmap",
    "Calibration",
    "Discovery",
    "Figure",
    "FoundImage",
    "Geometry",
    "ImageSource",
    "KnownImage",
    "NamedRegions",
    "PaintedRegion",
    "Place",
    "Raster",
    "SearchRegion",
    "SeriesLister",
    "as_matrix",
    "discover",
    "fingerprint",
    "fit_for_a_name",
    "is_label_image",
    "is_same_extent",
    "label_file",
    "listed",
    "may_hold_labels",
    "names_for",
    "one_series",
    "read_labels",
    "real_path",
    "recognise",
    "series_ending",
    "source_holding",
    "spread_samples",
]
