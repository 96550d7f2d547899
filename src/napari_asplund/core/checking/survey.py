"""Which areas to check, and which of those that were checked make a fair sample.

Every area has a turn between 0 and 1, by chance alone. A group's sample is all its areas whose turn comes
before that of the first unchecked one. Turns do not depend on what an area holds, and stay as images are
added, removed or regrouped; and an area that was checked out of turn counts as known until its turn comes.
"""

import heapq
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Region, Shape, box_shape
from .areas import AreaGrid, with_axes
from .estimation import Stratum, Total, more_areas, share_of, total_of

Array = NDArray[Any]
#: An image's key, and the number of one of its areas.
AreaKey = tuple[int, int]

# A group may get up to so many areas ahead of another.
_LEAD = 3
_GOLDEN = (5**0.5 - 1) / 2


class Frame:
    """The areas of one image, with what was found in them."""

    def __init__(self, region: Region, area: Shape, places: Array, kinds: Array, kind_count: int) -> None:
        """`places` and `kinds` are those of the matches in the region."""
        self.region, self.grid = region, AreaGrid(region.box, with_axes(area, len(region.box)))
        self._numbers, which = np.unique(self.grid.numbers(places), return_inverse=True)
        #: For each area that has any, its matches of each kind.
        self.counts = np.zeros((len(self._numbers), kind_count), int)
        np.add.at(self.counts, (which, kinds), 1)

    def found(self, number: int) -> Array:
        return self.counts[self._numbers == number].sum(axis=0)

    def is_outside(self, number: int) -> bool:
        return self.region.inside is not None and not self.region.inside(self.grid.box(number)).any()


def in_turn(regions: Sequence[Region], matches: Sequence[int], seed: int) -> list[int]:
    """The images by their density of matches. Turns are spread evenly along this order."""
    pixels = [np.prod(box_shape(region.box), dtype=float) for region in regions]
    # Ties go by lot, or even steps could keep time with a pattern in the files, such as a plate's columns.
    lots = np.random.default_rng([seed, 0, 2]).random(len(regions))
    return np.lexsort((lots, np.divide(matches, pixels))).tolist()


@dataclass(frozen=True)
class Estimates:
    """What the checked areas say of some images."""

    total: Total
    kinds: tuple[Total, ...]
    shares: tuple[Total, ...]
    found: tuple[int, ...]  # the matches of each kind
    sampled: int  # checked areas that are in the sample
    #: About how many more areas would give 10 % and 5 % either way.
    more: tuple[int | None, int | None]
    #: For each kind, about how many more would give its share to 5 and to 2 points either way.
    more_for_shares: tuple[tuple[int | None, ...], ...]


class Survey:
    """The state of a check. Images go by whole numbers, their keys."""

    def __init__(
        self,
        frames: Mapping[int, Frame],
        order: Sequence[int],
        groups: Mapping[int, str],
        seed: int,
        checked: Mapping[AreaKey, Array | None] | None = None,
        known: Mapping[AreaKey, Array] | None = None,
    ) -> None:
        """`order` is from `in_turn`, and must stay as it was when the check began. It lacks later images.

        `checked` has the true counts, by kind, of areas that were drawn; None where it could not be judged.
        `known` has those of areas that must not be in the sample.
        """
        self.frames, self._seed, self._group_of = frames, seed, groups
        self._ranks = {image: rank for rank, image in enumerate(order)}
        self._checked, self._known = dict(checked or {}), dict(known or {})
        self._start = np.random.default_rng(seed).random()
        # Steps of the golden share of the order visit every image once, and are spread evenly at any stop.
        steps = itertools.count(round(_GOLDEN * len(order)))
        self._step = next(step for step in steps if math.gcd(step, len(order)) == 1)
        self.members: dict[str, list[int]] = {}
        for image in frames:
            self.members.setdefault(groups[image], []).append(image)
        self._turns = {name: heapq.merge(*map(self._turns_of, own)) for name, own in self.members.items()}
        self._next: dict[str, AreaKey | None] = {}
        self.samples: dict[str, list[AreaKey]] = {name: [] for name in self.members}
        self._outside: dict[str, list[int]] = {name: [] for name in self.members}
        for name in self.members:
            self._advance(name)

    def next_area(self) -> AreaKey | None:
        """From a group that has few checked areas; None once all are checked."""
        waiting = [name for name, area in self._next.items() if area is not None]
        if not waiting:
            return None
        # Partly by chance, so that the user cannot tell the group.
        rng = np.random.default_rng([self._seed, len(self._checked), 1])
        return self._next[min(waiting, key=lambda name: len(self.samples[name]) + _LEAD * rng.random())]

    def record(self, area: AreaKey, true: Array | None) -> None:
        """`area` is the next one."""
        name, self._checked[area] = self._group_of[area[0]], true
        self.samples[name].append(area)
        self._advance(name)

    def estimates(self, names: Sequence[str] | None = None) -> Estimates:
        """Of these groups together; by default of all."""
        names = list(self.members if names is None else names)
        strata = [self._stratum(name) for name in names]
        kinds = np.eye(len(strata[0].known))
        total = total_of(strata, kinds.sum(axis=0))
        shares = tuple(share_of(strata, kind) for kind in range(len(kinds)))
        return Estimates(
            total,
            tuple(total_of(strata, weights) for weights in kinds),
            shares,
            tuple(
                np.sum(
                    [self.frames[i].counts.sum(axis=0) for n in names for i in self.members[n]], 0
                ).tolist()
            ),
            sum(stratum.judged for stratum in strata),
            (more_areas(strata, total, 0.1), more_areas(strata, total, 0.05)),
            tuple(
                tuple(more_areas(strata, own, points / (own.value or 1)) for points in (0.05, 0.02))
                for own in shares
            ),
        )

    def _turns_of(self, image: int) -> Iterator[tuple[float, int, int]]:
        """Its areas in random order, at even steps from a first turn that differs from image to image."""
        rng, size, count = (
            np.random.default_rng([self._seed, image, 0]),
            self.frames[image].grid.size,
            len(self._ranks),
        )
        first = (
            rng.random()
            if image not in self._ranks
            else (self._start + self._ranks[image] * self._step / count) % 1
        )
        # A shuffle that notes only what it has moved, so that its memory does not grow with `size`.
        moved: dict[int, int] = {}
        for step in range(size):
            other = int(rng.integers(step, size))
            yield (step + first) / size, image, moved.get(other, other)
            moved[other] = moved.pop(step, step)

    def _advance(self, name: str) -> None:
        for _, image, number in self._turns[name]:
            if (area := (image, number)) in self._known:
                continue
            if area in self._checked:
                self.samples[name].append(area)
            elif self.frames[image].is_outside(number):
                self._outside[name].append(image)
            else:
                self._next[name] = area
                return
        self._next[name] = None

    def _stratum(self, name: str) -> Stratum:
        frames, sample = {image: self.frames[image] for image in self.members[name]}, set(self.samples[name])
        known = {
            area: true
            for area, true in itertools.chain(self._checked.items(), self._known.items())
            if true is not None and area[0] in frames and area not in sample
        }
        counts = np.concatenate([frame.counts for frame in frames.values()])
        none = np.zeros(counts.shape[1], int)
        rows = [
            (image, frames[image].found(at), self._checked[image, at]) for image, at in self.samples[name]
        ]
        judged = [true for _, _, true in rows if true is not None]
        rows += [(image, none, none) for image in self._outside[name]]
        rows.sort(key=lambda row: (self._ranks.get(row[0], -1), row[0]))
        found = np.reshape([own for _, own, _ in rows], (-1, len(none)))
        guesses = np.broadcast_to(np.mean(judged, axis=0), found.shape) if judged else found
        true = np.reshape(
            [guess if row[2] is None else row[2] for row, guess in zip(rows, guesses, strict=True)],
            found.shape,
        )
        found_in_known = np.reshape([frames[image].found(at) for image, at in known], (-1, len(none)))
        fullest = found.sum(axis=1).max(initial=0)
        excess = [each[each.sum(axis=1) > 2 * fullest + 2].sum() for each in (counts, found_in_known)]
        return Stratum(
            found,
            true,
            len(judged),
            np.array([row[2] is None for row in rows], bool),
            sum(frame.grid.size for frame in frames.values()) - len(known),
            counts.sum(axis=0) - found_in_known.sum(axis=0),
            sum(known.values(), none),
            float(excess[0] - excess[1]),
        )
