"""Marked points, from a table as napari, Fiji, a spreadsheet or this package saves it."""

from .reading import MarkedPoints, read_points

__all__ = ["MarkedPoints", "read_points"]
