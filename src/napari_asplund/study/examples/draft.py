"""All that decides a search but the image."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np

from ...core.arrays import Patch, Refusal
from ...core.colours import Palette
from ...core.probes import (
    Estimate,
    Gating,
    Imaging,
    Probe,
    Settings,
    gating_of,
    patch_for,
    patches_of,
    settings_for,
    teaching_of,
)
from ...io import in_microns, palette_fingerprint
from .example import Example, example_of, far_smaller, key_of
from .taught import Taught

_GIVEN = "given objects"


@dataclass(frozen=True)
class Cutoff:
    """Where a ranking is cut, as `threshold` and `max_matches` cut it in `find_matches`."""

    threshold: float | None = None
    limit: int | None = None


@dataclass(frozen=True)
class KindsPalette:
    """A palette whose classes are the kinds of a count's objects. Its `key` stands for its contents."""

    key: str
    origin: str  # the name of its file
    palette: Palette = field(compare=False)

    @classmethod
    def of(cls, palette: Palette, origin: str) -> Self:
        return cls(palette_fingerprint(palette), origin, palette)


@dataclass(frozen=True)
class ProbeDraft:
    """The parts of a probe, which are cheap to compare and to save. `build` makes the `Probe`."""

    examples: tuple[Example, ...] = ()
    settings: Settings = field(default_factory=Settings)
    taught: Taught | None = None
    #: A kind's number is its name's first place here. Marks and matches go by number, and so follow a
    #: renaming.
    names: tuple[str, ...] = ()
    #: Those of "white" and "black" that are in each image's units, as flags give them, not in the examples'.
    image_levels: tuple[str, ...] = ()
    gating: Gating = field(default_factory=Gating)
    #: The user's own label images take the examples' place.
    is_given: bool = False
    palette: KindsPalette | None = None

    @classmethod
    def of(cls, probe: Probe, origin: str, overrides: Mapping[str, Any], names: Sequence[str] = ()) -> Self:
        """`names` are the kinds that a study already has, which keep their numbers."""
        about = {"origin": origin, "how": "loaded", "aspect": probe.settings["pixel_aspect"]}
        about |= {
            "pixel_size": probe.pixel_size and (probe.pixel_size, "µm"),
            "channel_names": probe.channel_names,
        }
        pairs = zip(patches_of(probe), probe.labels, strict=True)
        examples = tuple(example_of(patch, label=label, **about) for patch, label in pairs)
        names, taught = with_names(names, probe.labels), None
        if (teaching := teaching_of(probe)) is not None:
            keys, sources = tuple(example.key for example in examples), (None,) * len(teaching.lessons)
            taught = Taught(probe_fingerprint(probe), lambda: probe, teaching.estimate, keys, names, sources)
        levels = tuple(name for name in ("white", "black") if name in overrides)
        return cls(examples, settings_for(probe, overrides), taught, names, levels, gating_of(probe))

    @property
    def can_count(self) -> bool:
        return self.is_given or bool(self.examples)

    @property
    def kinds(self) -> list[str]:
        """Those of the objects that it counts."""
        return self.example_kinds if self.palette is None else self.palette.palette.names

    @property
    def example_kinds(self) -> list[str]:
        return [""] if self.is_given else list(dict.fromkeys(example.label for example in self.examples))

    def with_objects(self, *, is_given: bool, palette: KindsPalette | None) -> Self:
        draft = replace(self, is_given=is_given, palette=palette)
        return replace(draft, names=with_names(self.names, [*draft.example_kinds, *draft.kinds]))

    @property
    def cutoff(self) -> Cutoff:
        return Cutoff(self.settings.threshold, self.settings.max_matches)

    @property
    def estimate(self) -> Estimate | None:
        return None if self.taught is None else self.taught.estimate

    @cached_property
    def imaging(self) -> Imaging:
        """That of the first example, to which the others are brought."""
        return _imaging(self.examples[0]) if self.examples else Imaging()

    @cached_property
    def usable(self) -> Self:
        """Without slips of the mouse, or what was learnt of another object. Given objects need neither."""
        if self.is_given:
            return replace(
                self,
                examples=(),
                taught=None,
                settings=replace(self.settings, threshold=None, max_matches=None),
            )
        left_out = far_smaller(self.examples)
        examples = tuple(example for example in self.examples if example not in left_out)
        is_related = self.taught is not None and not self.lineage.isdisjoint(self.taught.examples)
        return replace(self, examples=examples, taught=self.taught if is_related else None)

    @cached_property
    def lineage(self) -> frozenset[str]:
        """Two probes that share none of these keys are of different objects."""
        if self.is_given:
            return frozenset([_GIVEN])
        return frozenset(key for example in self.examples for key in (example.key, *example.replaces))

    @cached_property
    def scale_key(self) -> str:
        """The same for probes whose scores mean the same, so that a threshold holds for both."""
        if self.is_given:
            return _GIVEN
        examples = [(example.key, self.names.index(example.label)) for example in self.examples]
        return _key(examples, self.taught and self.taught.key, self.settings.method)

    @cached_property
    def key(self) -> str:
        """The same for probes that rank alike, whatever their cutoff and their kinds' names."""
        settings, named_by = (
            self.without_cutoff().settings,
            [] if self.palette is None else [self.palette.key],
        )
        if self.is_given:
            # Nothing is searched, and only these bear on the measurements.
            return _key(_GIVEN, settings.model, settings.white, settings.black, *named_by)
        return _key(
            self.scale_key, settings.as_record(), self.image_levels, self.imaging.pixel_size, *named_by
        )

    def without_cutoff(self) -> Self:
        """Or anything else that no search depends on."""
        return replace(
            self, settings=replace(self.settings, threshold=None, max_matches=None), gating=Gating()
        )

    def renamed(self, names: tuple[str, ...]) -> Self:
        examples = tuple(replace(e, label=names[self.names.index(e.label)]) for e in self.examples)
        return replace(self, examples=examples, names=names)

    def options(self, cutoff: Cutoff) -> dict[str, Any]:
        """What to pass beside `without_cutoff().build()` to search channels-first pixels."""
        levels = {name: getattr(self.settings, name) for name in self.image_levels}
        return {"channel_axis": 0, "threshold": cutoff.threshold, "max_matches": cutoff.limit, **levels}

    def build(self, channel_axis: int = -1) -> Probe:
        """It may have to learn again, so this is for a worker. `channel_axis` is counted from the end."""
        if self.is_given:
            raise Refusal(
                "These objects come from label images, so there is no probe. Draw an example for one."
            )
        return _built(self, channel_axis)


def with_names(names: Sequence[str], labels: Sequence[str]) -> tuple[str, ...]:
    return (*names, *(label for label in dict.fromkeys(labels) if label not in names))


def probe_fingerprint(probe: Probe) -> str:
    """Tells probes apart by all but their settings, wherever and however they were saved."""
    arrays = [array for patch in patches_of(probe) for array in (patch.pixels, patch.mask)]
    if (teaching := teaching_of(probe)) is not None:
        arrays += [array for _, array in sorted(teaching.arrays().items())]
    return key_of(arrays, json.dumps(probe.labels))


def _key(*parts: Any) -> str:
    return key_of([], json.dumps(parts))[:32]


# What is prepared for a search is kept with the Probe object, so many images must get the same one.
@lru_cache(maxsize=4)
def _built(draft: ProbeDraft, channel_axis: int) -> Probe:
    patches = _alike(draft.examples, resize=draft.settings.resize)
    axis, grey = max(channel_axis, -patches[0].mask.ndim - 1), len(patches[0].pixels) == 1
    probe = Probe(
        [patch.pixels[0] if grey else np.moveaxis(patch.pixels, 0, axis) for patch in patches],
        mask=[patch.mask for patch in patches],
        labels=[example.label for example in draft.examples],
        channel_axis=None if grey else axis,
        pixel_size=draft.imaging.pixel_size,
        channel_names=names if len(names := draft.imaging.channel_names) == len(patches[0].pixels) else (),
        **draft.settings.as_dict(),
    ).with_gates(draft.gating.gates, ring=draft.gating.ring)
    return probe if draft.taught is None else draft.taught.onto(probe, draft.names)


def _imaging(example: Example) -> Imaging:
    return Imaging(
        pixel_size=in_microns(*example.pixel_size or (None, "")), channel_names=example.channel_names
    )


def _alike(examples: Sequence[Example], *, resize: bool) -> list[Patch]:
    """The examples' patches, with the same channels, axes and size of pixels."""
    first = _imaging(examples[0])
    patches = [
        patch_for(e.patch, _imaging(e).zoom_to(first) if resize else 1, _imaging(e).order_for(first))
        for e in examples
    ]
    if {len(patch.pixels) for patch in patches} == {1, 3}:
        # Grey that was saved as RGB.
        patches = [Patch(p.pixels[:1], p.mask) if (p.pixels == p.pixels[0]).all() else p for p in patches]
    if len({len(patch.pixels) for patch in patches}) > 1:
        origins = ", ".join(dict.fromkeys(f"{len(e.patch.pixels)} in '{e.origin}'" for e in examples))
        raise Refusal(f"The examples differ in their channels: {origins}. Remove those that do not fit.")
    ndim = max(2, *(patch.mask.ndim for patch in patches))
    patches = [patch.with_axes(ndim) for patch in patches]
    # Leading axes one plane thick are dropped, so that the probe also suits a single plane.
    long = np.max([patch.shape for patch in patches], axis=0) > 1
    axes = max(ndim - int(long.argmax()), 2)
    return [patch.reshaped(patch.shape[-axes:]) for patch in patches]
