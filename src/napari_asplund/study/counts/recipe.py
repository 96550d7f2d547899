"""All that decides a search but the image, frozen so that a worker can use it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...core.probes import Probe, Settings
from .examples import Example, probe_of
from .taught import Taught


@dataclass(frozen=True)
class Recipe:
    examples: Sequence[Example]
    settings: Settings
    taught: Taught | None = None

    def probe(self, channel_axis: int = -1) -> Probe:
        """It may have to learn again for other examples, so this is for a worker."""
        probe = probe_of(self.examples, self.settings, channel_axis)
        return probe if self.taught is None else self.taught.onto(probe)

    def with_limits(self, threshold: float | None, limit: int | None) -> "Recipe":
        return replace(self, settings=replace(self.settings, threshold=threshold, max_matches=limit))

    def ranks_like(self, other: "Recipe") -> bool:
        """Whether both give the same scores, and differ at most in where they cut."""
        return self.with_limits(None, None) == other.with_limits(None, None)
