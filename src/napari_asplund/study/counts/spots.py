"""What a study keeps of its spot check. The totals are derived from this and from the counts."""

from dataclasses import dataclass

from ...core.arrays import Shape, Tile


@dataclass(frozen=True)
class CheckedArea:
    """All the objects in one random area, in pixels of the level that was searched."""

    image: int
    picture: str  # the fingerprint of the pixels that were looked at
    start: Shape
    stop: Shape
    objects: tuple[Shape, ...] | None  # None if it could not be judged
    kinds: tuple[int, ...] = ()  # each object's
    region: str = ""  # a key of the shapes or the paint that the search was held to
    counted: tuple[int, ...] = ()  # the kinds that the user was asked about
    edges: str = "all"  # the rule for objects at the image's edge at the time
    was_learnt: bool = False  # whether the probe had learnt from a part of it before it was drawn

    @property
    def box(self) -> Tile:
        return tuple(map(slice, self.start, self.stop))


@dataclass(frozen=True)
class SpotPlan:
    """What was fixed when the check began, so that a new count changes no area; and the areas so far."""

    seed: int
    side: int
    depth: int
    order: tuple[int, ...]  # the images, as their turns are spread
    examples: tuple[str, ...]  # the keys of those that were being counted
    areas: tuple[CheckedArea, ...] = ()
