"""A count with its corrections, and the study whose examples and settings give it."""

from .corrections import Area, Place
from .count import Count
from .examples import Example, cut_example
from .exporting import Export
from .measurements import Measurements, Repainting
from .picture import Picture
from .recipe import Recipe
from .result import Request, Result, ScoreMap
from .study import Study
from .wording import details, expectation, headline, verdict

__all__ = [
    "Area",
    "Count",
    "Example",
    "Export",
    "Measurements",
    "Picture",
    "Place",
    "Recipe",
    "Repainting",
    "Request",
    "Result",
    "ScoreMap",
    "Study",
    "cut_example",
    "details",
    "expectation",
    "headline",
    "verdict",
]
