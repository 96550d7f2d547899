"""The paper's map of an image, part by part, for exploring. Nothing here is kept in a study."""

from .mapper import Mapper, Maps, MapSettings, brightest
from .parts import LARGEST_SIDE, first_look, part_to_map
from .summaries import FOR_COLOURS, MapSummary, SummarySettings, spacing, summarised

__all__ = [
    "FOR_COLOURS",
    "LARGEST_SIDE",
    "MapSettings",
    "MapSummary",
    "Mapper",
    "Maps",
    "SummarySettings",
    "brightest",
    "first_look",
    "part_to_map",
    "spacing",
    "summarised",
]
