"""The windowed range of (image - probe), on integers. Engines know nothing of LIP.

Both engines take the same fixed-point arrays and do exact integer arithmetic, so they agree to the bit
with each other, and whatever the tiles or threads.
"""

from .choice import load_engine
from .ranks import extremes
from .sums import weighted_sums

__all__ = ["extremes", "load_engine", "weighted_sums"]
