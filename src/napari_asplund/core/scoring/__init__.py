"""How well a window fits a probe, and where to cut."""

from .grid import Scan, Scorer, candidate_type
from .plan import Scoring, scoring_of
from .threshold import WORST_CONSIDERED, automatic_threshold, doubtful
from .variants import Variant, variants_of

__all__ = [
    "WORST_CONSIDERED",
    "Scan",
    "Scorer",
    "Scoring",
    "Variant",
    "automatic_threshold",
    "candidate_type",
    "doubtful",
    "scoring_of",
    "variants_of",
]
