"""The images of a run or a study: where each is, how it is known again, its label images and regions."""

from .discovery import Discovery, FoundImage, discover, listed, names_for, one_series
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
from .regions import Bitmap, Figure, PaintedRegion, SearchRegion
from .sources import ImageSource, SeriesLister, real_path, source_holding

__all__ = [
    "Bitmap",
    "Discovery",
    "Figure",
    "FoundImage",
    "ImageSource",
    "KnownImage",
    "NamedRegions",
    "PaintedRegion",
    "SearchRegion",
    "SeriesLister",
    "discover",
    "fit_for_a_name",
    "is_label_image",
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
]
