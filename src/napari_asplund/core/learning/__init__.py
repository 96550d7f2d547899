"""From marks to a model, and from a model to scores."""

from .answers import ThresholdBelief
from .binning import object_size
from .fitting import adapted, carried_over, features_note, fitted, network_credit, suits
from .flagging import NEAR_MISS, are_faint, are_weak, falls_short
from .lessons import Marks, enough_to_detect, unmarked, with_marks
from .model import THRESHOLD
from .scorers import is_unlike, taught_scoring, with_trusted
from .weights import (
    ADDRESS,
    MEGABYTES,
    DownloadError,
    fetched_weights,
    read_weights,
    store_weights,
    stored_weights,
)

__all__ = [
    "ADDRESS",
    "MEGABYTES",
    "NEAR_MISS",
    "THRESHOLD",
    "DownloadError",
    "Marks",
    "ThresholdBelief",
    "adapted",
    "are_faint",
    "are_weak",
    "carried_over",
    "enough_to_detect",
    "falls_short",
    "features_note",
    "fetched_weights",
    "fitted",
    "is_unlike",
    "network_credit",
    "object_size",
    "read_weights",
    "store_weights",
    "stored_weights",
    "suits",
    "taught_scoring",
    "unmarked",
    "with_marks",
    "with_trusted",
]
