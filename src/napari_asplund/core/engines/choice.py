"""The interface of an engine, and how one is loaded."""

import functools
import warnings
from typing import Any, Protocol

from numpy.typing import NDArray

from . import reference


class Windowed(Protocol):
    """One probe, ready to slide over tiles."""

    #: Rough seconds per position at worst, by which tiles are sized so that Cancel answers promptly.
    cost: float

    def __call__(self, image: NDArray[Any]) -> NDArray[Any]:
        """One value for each position at which the probe fits in the channels-first `image`."""
        ...


class Engine(Protocol):
    """A module that implements the sliding-window loops. Probes are (channels, *axes), masks (*axes)."""

    def prepare_range(self, probe: NDArray[Any], mask: NDArray[Any], k: int, discard: str) -> Windowed:
        """Prepare to compute max - min of (image - probe) in each window, with `k` pixels discarded."""
        ...

    def add_weighted(
        self, flat: NDArray[Any], offsets: NDArray[Any], weights: NDArray[Any], out: NDArray[Any]
    ) -> None:
        """The loop of `sums.weighted_sums`."""
        ...


@functools.cache
def load_engine(name: str) -> Engine:
    if name == "numpy":
        return reference
    try:
        from . import compiled
    except Exception as error:  # A broken Numba raises ImportError, OSError, SystemError and more.
        warnings.warn(
            f"Numba could not be loaded ({error}), so the slower NumPy engine is used. "
            "Reinstall numba to get the fast engine back.",
            RuntimeWarning,
            stacklevel=2,
        )
        return reference
    return compiled
