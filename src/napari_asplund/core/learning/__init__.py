"""From marks to a model, and from a model to scores."""

from .cells import object_size
from .fitting import carried_over, fitted, suits
from .lessons import Marks, enough_to_detect, with_marks
from .model import detects
from .scorers import taught_scoring

__all__ = [
    "Marks",
    "carried_over",
    "detects",
    "enough_to_detect",
    "fitted",
    "object_size",
    "suits",
    "taught_scoring",
    "with_marks",
]
