"""From marks to a model, and from a model to scores."""

from .answers import ThresholdBelief
from .binning import object_size
from .fitting import adapted, carried_over, fitted, suits
from .lessons import Marks, enough_to_detect, unmarked, with_marks
from .model import THRESHOLD
from .scorers import is_unlike, taught_scoring, with_trusted

__all__ = [
    "THRESHOLD",
    "Marks",
    "ThresholdBelief",
    "adapted",
    "carried_over",
    "enough_to_detect",
    "fitted",
    "is_unlike",
    "object_size",
    "suits",
    "taught_scoring",
    "unmarked",
    "with_marks",
    "with_trusted",
]
