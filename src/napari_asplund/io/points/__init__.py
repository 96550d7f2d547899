"""Marked points, as napari, Fiji, QuPath, a spreadsheet or this package saves them."""

from .kinds import kinds_of
from .marks import MarkedPoints, MarksOptions
from .reading import read_points

__all__ = ["MarkedPoints", "MarksOptions", "kinds_of", "read_points"]
