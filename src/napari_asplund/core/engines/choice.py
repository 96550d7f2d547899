"""The interface of an engine, and how one is loaded."""

import functools
import warnings
from pathlib import Path
from types import ModuleType
from typing import Any, Protocol

from numpy.typing import NDArray

from . import reference
from .colour_tables import ColourTable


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

    def fill_weighted(
        self, flat: NDArray[Any], offsets: NDArray[Any], weights: NDArray[Any], out: NDArray[Any]
    ) -> None:
        """The loop of `sums.Weights`."""
        ...

    def fill_moments(
        self, flat: NDArray[Any], offsets: NDArray[Any], weights: NDArray[Any], out: NDArray[Any]
    ) -> None:
        """The sums by a row of weights and by one of ones, that of the squares, and their spread."""
        ...

    def kernel_sums(self, left: NDArray[Any], right: NDArray[Any], weights: NDArray[Any]) -> NDArray[Any]:
        """``exp(-sqrt(left @ right.T)) @ weights`` in float32.

        The products must be exact, and below 7,000.
        """
        ...

    def look_up(self, table: NDArray[Any], indices: NDArray[Any], out: NDArray[Any]) -> None:
        """`indices` are unsigned, of up to 16 bits, and within the table. `out` is contiguous."""
        ...

    def lowest(
        self, flat: NDArray[Any], offsets: NDArray[Any], nearest: tuple[int, int], ceiling: float
    ) -> NDArray[Any]:
        """The places below `ceiling` that are no higher than those at `offsets`, which must exist.

        `nearest` are two of the offsets that rule out most places.
        """
        ...

    def quantiles(
        self, flat: NDArray[Any], corners: NDArray[Any], offsets: NDArray[Any], share: float
    ) -> NDArray[Any]:
        """Of each window's finite values, which are not negative; 0 if it has none."""
        ...

    def balanced_extremes(
        self, hi: NDArray[Any], lo: NDArray[Any], seen: NDArray[Any], ks: NDArray[Any]
    ) -> NDArray[Any]:
        """As `ranks.extremes`, of (groups, windows, pixels), with a k for each window.

        Unless it is empty, `seen` says which pixels each window has. None, or one that is NaN, gives NaN.
        """
        ...

    def nearest_colours(self, features: NDArray[Any], table: ColourTable) -> NDArray[Any]:
        """As `colour_tables.nearest_colours`."""
        ...

    def suppress_non_maxima(
        self, starts: NDArray[Any], sizes: NDArray[Any], overlap: float, limit: int
    ) -> NDArray[Any]:
        """The loop of `metric.spaced`."""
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


@functools.cache
def cache_stamp() -> Path | None:
    """As that of `vectors`. None if there is no place to write, or no Numba."""
    if load_engine("numba") is reference:
        return None
    from . import vectors

    return vectors.cache_stamp()


def term_kernels(name: str) -> ModuleType | None:
    """The kernels for the terms of the score, if this engine is compiled."""
    if load_engine(name) is reference:
        return None
    from . import compiled_terms

    return compiled_terms
