"""From the misfit that the terms give to the score that users see."""

from typing import Any

# Keeps scores on the scale of release 0.1, so that a threshold saved then keeps nine in ten
# of its matches; docs/benchmarks.md has the figures.
_ODDS_DIVISOR = 1.55
#: Matches that score worse than this are not worth fitting, and have no say in the threshold.
WORST_CONSIDERED = 0.85


def as_score(misfit: Any) -> Any:
    return misfit / (misfit + _ODDS_DIVISOR * (1 - misfit))
