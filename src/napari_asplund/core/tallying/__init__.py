"""Counts, densities and shares of a table's objects, by region and by frame."""

from .counting import count_by, shares, splits_of, tallied
from .region_image import RegionImage

__all__ = ["RegionImage", "count_by", "shares", "splits_of", "tallied"]
