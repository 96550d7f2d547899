"""What every capability reads: a file's series or an array, with its axes, channels and calibration."""

from .discovery import Discovery, FoundImage, discover, listed, names_for, one_series
from .geometry import Calibration, Geometry, Place, as_matrix, is_same_extent
from .identity import KnownImage, recognise
from .named_regions import NamedRegions, read_regions, regions_file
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
    "is_same_extent",
    "listed",
    "names_for",
    "one_series",
    "read_regions",
    "real_path",
    "recognise",
    "regions_file",
    "source_holding",
    "spread_samples",
]
