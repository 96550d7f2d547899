"""From an image to a table of matches: scan, space, refine and measure."""

from ..scoring import Variant, doubtful
from .asking import ask, question_order
from .learning import learn
from .matching import find_matches, prepare_search
from .measuring import match_table, measured_type
from .overview import Overview
from .pipeline import Search
from .pyramid import score_levels

__all__ = [
    "Overview",
    "Search",
    "Variant",
    "ask",
    "doubtful",
    "find_matches",
    "learn",
    "match_table",
    "measured_type",
    "prepare_search",
    "question_order",
    "score_levels",
]
