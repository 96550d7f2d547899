"""Outlines as files: a label TIFF, an ImageJ ROI set, and GeoJSON for QuPath."""

from .shapes import write_geojson, write_rois
from .tiff import write_labels

__all__ = ["write_geojson", "write_labels", "write_rois"]
