"""Check random areas of a count, and estimate the true total from them."""

from .areas import AreaGrid, area_for
from .estimation import FEWEST_AREAS, Total
from .spot_check import SpotCheck, rows_of
from .survey import AreaKey, Estimates, Frame, Survey, in_turn

__all__ = [
    "FEWEST_AREAS",
    "AreaGrid",
    "AreaKey",
    "Estimates",
    "Frame",
    "SpotCheck",
    "Survey",
    "Total",
    "area_for",
    "in_turn",
    "rows_of",
]
