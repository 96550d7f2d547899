"""The windowed range of (image - probe), on integers. Engines know nothing of LIP.

Both engines take the same fixed-point arrays and do exact integer arithmetic, so they agree to the bit
with each other, and whatever the tiles or threads.
"""

from .choice import cache_stamp, load_engine, term_kernels
from .colour_tables import COLOUR_VALUES, SHARP_STRENGTH, STEPS, STRENGTH, ColourRules, ColourTable, as_factor
from .ranks import balanced_split, extremes
from .reference import spread_of
from .sums import Weights

__all__ = [
    "COLOUR_VALUES",
    "SHARP_STRENGTH",
    "STEPS",
    "STRENGTH",
    "ColourRules",
    "ColourTable",
    "Weights",
    "as_factor",
    "balanced_split",
    "cache_stamp",
    "extremes",
    "load_engine",
    "spread_of",
    "term_kernels",
]
