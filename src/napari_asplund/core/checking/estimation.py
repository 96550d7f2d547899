"""A true total and its interval, from the found and true counts of a random sample of areas."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

Array = NDArray[Any]

#: A group needs so many checked areas for an interval, unless it has no others.
FEWEST_AREAS = 5
# The slope is drawn towards 1, as if that had been seen on found counts with this sum of squares per match
# of a usual area.
_TRUST_IN_SLOPE = 1.0
# So many errors more than were seen, so that a clean start does not claim certainty.
_UNSEEN_ERRORS = 1.0
# The sample is spread evenly over the images, so differences between neighbours in it say more of the
# variance than its whole spread does. They get this weight.
_NEIGHBOURS = 0.75
# Errors come in clumps, and a sample that has met one has probably missed others. So the interval is
# stretched on that side, by this many times the skew of the estimate.
_STRETCH = 0.5
# For a sample of mostly empty areas: the least variance of the error per match, and its degrees of freedom.
_LEAST_PER_MATCH, _FREEDOM_OF_FEW = 0.15, 6


@dataclass(frozen=True)
class Total:
    """An estimate with its 95 % interval. `low` and `high` are NaN while too few areas are checked."""

    value: float
    low: float
    high: float

    def __str__(self) -> str:
        if math.isnan(self.low):
            return f"{self.value:,.0f} (too few areas checked for an interval)"
        return f"{self.value:,.0f} " + (
            "(exact)" if self.low == self.high else f"({self.low:,.0f} to {self.high:,.0f})"
        )


@dataclass(frozen=True)
class Stratum:
    """What is known of one group of images. Counts have a column for each kind."""

    found: Array  # in each area of the sample, in the order of their images
    true: Array
    judged: int  # how many of those the user judged; the others lie outside the region, or are `is_guessed`
    is_guessed: Array  # which could not be judged, and hold the others' mean as their true count
    areas: int  # how many there are, the sample's included, and those that are known left out
    found_in_all: Array
    known: Array  # the true count of the areas that were left out
    unvouched: float  # the matches in areas that are over twice as full as any in the sample

    @property
    def is_complete(self) -> bool:
        return len(self.true) >= self.areas and not self.is_guessed.any()

    @property
    def slope(self) -> float:
        """Of true against found counts."""
        found, true = self.found.sum(axis=1), self.true.sum(axis=1)
        if len(found) < 2:
            return 1.0
        found, trust = found - found.mean(), _TRUST_IN_SLOPE * (found.mean() + 1)
        return float(np.clip((found @ true + trust) / (found @ found + trust), 0, 3))

    @property
    def seen(self) -> Array:
        return self.known + self.true[~self.is_guessed].sum(axis=0)

    @property
    def totals(self) -> Array:
        """The regression estimate of each kind. One slope serves all, so that they add up."""
        if not len(self.true):
            return self.known + self.found_in_all
        unchecked = self.found_in_all - self.found.sum(axis=0)
        residual = (self.true - self.slope * self.found).mean(axis=0)
        rest = self.slope * unchecked + (self.areas - len(self.true)) * residual
        # No kind has fewer than none. What one lacks comes off the others, so that the sum stays unbiased.
        kept = np.maximum(rest, 0)
        if rest.min() < 0 < kept.sum():
            kept *= max(rest.sum(), 0) / kept.sum()
        return self.known + self.true.sum(axis=0) + kept

    def residuals(self, weights: Array) -> Array:
        residuals = (self.true - self.slope * self.found) @ weights
        return residuals - residuals.sum() / max(len(residuals), 1)

    def third_moment(self, weights: Array) -> float:
        residuals = self.residuals(weights)
        return float((residuals**3).sum() * (self.variance(weights) / (residuals @ residuals + 1)) ** 1.5)

    def variance(self, weights: Array) -> float:
        """Of ``totals @ weights``."""
        if self.is_complete:
            return 0.0
        if self.judged < FEWEST_AREAS:
            # A small group may have no more areas. Its guesses may then be off by as much as they are.
            guessed = (self.true[self.is_guessed] @ np.abs(weights) + 1).sum()
            return float(guessed**2 / 4) if len(self.true) >= self.areas else math.nan
        count, found = len(self.true), self.found.sum(axis=1)
        residuals = self.residuals(weights)
        squares = (1 - _NEIGHBOURS) * residuals @ residuals + _NEIGHBOURS * np.square(
            np.diff(residuals)
        ).sum() / 2
        spread = (squares + _UNSEEN_ERRORS * np.square(weights).max()) / (count - 2)
        leverage = np.square(self.found_in_all.sum() / self.areas - found.mean()) / (
            np.square(found - found.mean()).sum() + _TRUST_IN_SLOPE * (found.mean() + 1)
        )
        sure = count - self.is_guessed.sum()
        variance = float(self.areas**2 * spread * ((1 - sure / self.areas) / sure + leverage))
        return max(variance, self._variance_by_match(weights)) if 2 * self.occupied < count else variance

    @property
    def occupied(self) -> int:
        return int(np.count_nonzero((self.found + self.true)[~self.is_guessed].sum(axis=1)))

    def _variance_by_match(self, weights: Array) -> float:
        """Where most areas are empty, the few others fit the slope too well, so go by the matches checked."""
        checked, total, residuals = max(self.found.sum(), 1), self.found_in_all.sum(), self.residuals(weights)
        seen = residuals @ residuals * self.occupied / max(self.occupied - 1, 1) / checked
        least = max(abs(self.slope - 1) * self.slope, _LEAST_PER_MATCH) * (
            self.found_in_all @ np.square(weights)
        )
        return float(max(seen * total, least) * (total - self.found.sum()) / checked)


def half_width(strata: Sequence[Stratum], weights: Array) -> float:
    """Student's, with Welch's degrees of freedom."""
    variances = np.array([stratum.variance(weights) for stratum in strata])
    if not variances.sum() > 0:
        return float(variances.sum())
    freedom = np.maximum([min(s.judged - 2, max(s.occupied, _FREEDOM_OF_FEW)) for s in strata], 3)
    welch = variances.sum() ** 2 / (np.square(variances) / freedom).sum()
    return float(special.stdtrit(welch, 0.975) * np.sqrt(variances.sum()))


def total_of(strata: Sequence[Stratum], weights: Array) -> Total:
    """Of the kinds whose weight is 1."""
    value, half = float(sum(s.totals @ weights for s in strata)), half_width(strata, weights)
    variance = sum(s.variance(weights) for s in strata)
    stretch = _STRETCH * sum(s.third_moment(weights) for s in strata) / (variance**1.5 or 1)
    # An area that is far fuller than any checked one may be a flood of false matches.
    flood = sum(
        s.slope * s.unvouched * (s.found_in_all @ weights) / max(s.found_in_all.sum(), 1) for s in strata
    )
    low = np.maximum(value - half * (1 + max(-stretch, 0)) - flood, sum(s.seen @ weights for s in strata))
    return Total(value, float(low), value + half * (1 + max(stretch, 0)))


def share_of(strata: Sequence[Stratum], kind: int) -> Total:
    totals = np.sum([stratum.totals for stratum in strata], axis=0)
    if not totals.sum():
        return Total(math.nan, math.nan, math.nan)
    share = totals[kind] / totals.sum()
    half = half_width(strata, (np.arange(len(totals)) == kind) - share) / totals.sum()
    return Total(float(share), *np.clip([share - half, share + half], 0, 1).tolist())


def more_areas(strata: Sequence[Stratum], total: Total, within: float) -> int | None:
    """About how many more would narrow the interval to this share either way; None if that cannot be told."""
    if math.isnan(total.low) or not total.value:
        return None
    ratio = ((total.high - total.low) / 2 / (within * total.value)) ** 2
    if ratio <= 1:
        return 0
    open_strata = [stratum for stratum in strata if not stratum.is_complete]
    count, areas = sum(len(s.true) for s in open_strata), sum(s.areas for s in open_strata)
    # The variance goes as 1 / count - 1 / areas.
    needed = 1 / ((1 / count - 1 / areas) / ratio + 1 / areas)
    return math.ceil((needed - count) * sum(s.judged for s in open_strata) / count)
