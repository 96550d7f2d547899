"""How well a window fits a probe, and where to cut."""

from .binning import Binning
from .grid import LOOKS_ALIKE, Grid, Scan, ScanRequest, Scorer, between_points, candidate_type, lowest_points
from .plan import AreaEvidence, Scoring, scoring_of
from .terms import WORST_CONSIDERED
from .threshold import DOUBT, automatic_threshold, doubtful
from .variants import Variant, variants_of

__all__ = [
    "DOUBT",
    "LOOKS_ALIKE",
    "WORST_CONSIDERED",
    "AreaEvidence",
    "Binning",
    "Grid",
    "Scan",
    "ScanRequest",
    "Scorer",
    "Scoring",
    "Variant",
    "automatic_threshold",
    "between_points",
    "candidate_type",
    "doubtful",
    "lowest_points",
    "scoring_of",
    "variants_of",
]
