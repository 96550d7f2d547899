"""The paper's map of an image, part by part, for exploring. Nothing here is kept in a study."""

from .mapper import Mapper, Maps, MapSettings, brightest
from .parts import first_look
from .summaries import MapSummary, SummarySettings, spacing, summarised

__all__ = [
    "MapSettings",
    "MapSummary",
    "Mapper",
    "Maps",
    "SummarySettings",
    "brightest",
    "first_look",
    "spacing",
    "summarised",
]
