"""All that decides a search but the image, frozen so that a worker can use it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...core.probes import Probe, Settings
from .examples import Example, probe_of


@dataclass(frozen=True)
class Recipe:
    examples: Sequence[Example]
    settings: Settings
    taught: Probe | None = None

    def probe(self, channel_axis: int = -1) -> Probe:
        return probe_of(self.examples, self.settings, channel_axis)

    def with_limits(self, threshold: float | None, limit: int | None) -> "Recipe":
        return replace(self, settings=replace(self.settings, threshold=threshold, max_matches=limit))

    def ranks_like(self, other: "Recipe") -> bool:
        """Whether both give the same scores, and differ at most in where they cut."""
        return self.with_limits(None, None) == other.with_limits(None, None)
