"""What a search of one image found, as plain data that needs neither the image nor the probe."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import Mask, Patch
from ...core.probes import Pose
from ...images import SearchRegion
from ...io import Geometry, Place
from ..examples import Cutoff

Array = NDArray[Any]


def row_type(ndim: int) -> np.dtype[Any]:
    """`object` is a given object's number in its label image, and otherwise 0."""
    numbers = [("score", "<f8"), ("distance", "<f8"), ("factor", "<f8"), ("variant", "<i4"), ("cut", "?")]
    return np.dtype([("place", "<i8", (ndim,)), *numbers, ("kind", "<i4"), ("object", "<i8")])


@dataclass(frozen=True, eq=False)
class Footprint:
    """The shape of one kind's probe in one pose, over all the image's axes."""

    kind: int
    pose: Pose
    mask: Mask
    runs_on: tuple[bool, ...]  # the axes along which the object is longer than the probe

    @property
    def patch(self) -> Patch:
        return Patch(self.mask[None], self.mask)


@dataclass(frozen=True, eq=False)
class Matches:
    """The matches and then the runners-up, best first. A row's `variant` is an index into `footprints`."""

    rows: Array
    footprints: tuple[Footprint, ...]
    region: SearchRegion
    automatic_threshold: float
    is_complete: bool  # whether no threshold could give more rows
    white: tuple[float, ...]
    black: tuple[float, ...]
    #: Whether they are a label image's objects. Those have no scores, and all of them count.
    are_given: bool = False
    #: The kinds that a palette has sorted them into, in place of the footprints' own.
    named_kinds: tuple[int, ...] = ()

    @property
    def kinds(self) -> list[int]:
        return list(dict.fromkeys(self.named_kinds or (footprint.kind for footprint in self.footprints)))

    @cached_property
    def probe_shape(self) -> Array:
        return np.median([footprint.mask.shape for footprint in self.footprints], axis=0)

    @property
    def plane(self) -> list[int]:
        """The two axes in which the examples were drawn."""
        return self.footprints[0].patch.plane

    def threshold(self, cutoff: Cutoff) -> float:
        """Under the rule of `find_matches`: a limit alone gives the best however poor."""
        if self.are_given:
            return math.inf
        if cutoff.threshold is not None:
            return cutoff.threshold
        return self.automatic_threshold if cutoff.limit is None else math.inf

    def within(self, cutoff: Cutoff) -> int:
        """How many rows are matches."""
        if self.are_given:
            return len(self.rows)
        # Scores are float32, and so is the comparison in the search.
        passing = int((self.rows["score"].astype(np.float32) <= self.threshold(cutoff)).sum())
        return passing if cutoff.limit is None else min(passing, cutoff.limit)


@dataclass(frozen=True)
class ScoredPlace:
    """The row of a point that the user added where the search had none. None stands for NaN."""

    place: Place
    kind: int | None  # as it was asked for
    score: float | None
    distance: float | None
    factor: float | None
    variant: int
    cut: bool
    named: int | None = None  # its kind by the palette


@dataclass(frozen=True)
class SearchRecord:
    """Which matches an image has, and what they were found in and with."""

    matches: str  # their key in the study
    probe: str  # a `ProbeDraft.key`
    geometry: Geometry
    fingerprint: str  # of the pixels
    is_partial: bool = False  # only a region was searched
    scored: tuple[ScoredPlace, ...] = ()
    notes: tuple[str, ...] = ()  # how the probe was brought to this image
    is_unlike: bool = False  # the marked images or the examples, so that the count is in doubt
    is_long: bool = False  # the object is, and was looked for in one direction only
    objects: str = ""  # the fingerprint of the label image, if they were given
