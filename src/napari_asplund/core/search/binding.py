"""A probe bound to one image: the channels and the lift that they share, and the probe made ready for it."""

import math
import threading
import zlib
from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np

from ..arrays import (
    Block,
    Compute,
    Patch,
    Region,
    Setting,
    SettingError,
    Shape,
    box_shape,
    fits,
    grown,
    is_lazy,
    on_blocks,
    require_memory,
    require_searchable,
    tile_shape,
    tiles_of,
)
from ..learning import fitted, suits, taught_scoring
from ..metric import Lift, brightest_samples, choose_lift, maximum_among, needs_maximum
from ..probes import Pose, Probe, Settings, chosen_channels, patches_of, poses, teaching_of
from ..scoring import Scoring, Variant, scoring_of, variants_of

_SAMPLES_AT_ONCE = 1 << 24
_KEPT_PER_PROBE = 4

_prepared: WeakKeyDictionary[Probe, dict[Hashable, Any]] = WeakKeyDictionary()
_lock = threading.Lock()


@dataclass(frozen=True)
class Binding:
    """A probe prepared for one image: their shared channels and lift, its variants and its scorers."""

    image: Any  # channels-first, with the chosen channels only; a Dask array if it is lazy
    examples: list[Patch]  # in the image's units
    lift: Lift
    settings: Settings
    variants: list[Variant]
    scoring: Scoring
    maximum: float  # the image's, if the lift depends on it
    gain: float  # from the probe's units to the image's

    @classmethod
    def of(
        cls,
        image: Any,
        probe: Probe,
        asked: Settings,
        compute: Compute,
        region: Region,
        probes_levels: Collection[str],
    ) -> Self:
        shape = image.shape[1:]

        def check_cancelled(_: float = 0) -> None:
            if compute.progress is not None:
                compute.progress(0)

        image, given, settings = chosen_channels(image, patches_of(probe), asked)
        for example in given:
            require_searchable(image, example, must_fit=len(given) == 1 and poses(settings) == [Pose()])
        if is_lazy(image):
            remedy = "Save the image in smaller chunks, such as 1024 x 1024."
            require_memory(3 * math.prod(image.chunksize) * image.itemsize, "Reading one chunk", remedy)
        maximum = -math.inf
        if needs_maximum(image, given, settings, probes_levels):
            reach = np.max([example.with_axes(len(shape)).anchor for example in given], axis=0)
            box = grown(region.box, reach, shape)
            size = tile_shape(box_shape(box), (0,) * len(box), math.inf, _SAMPLES_AT_ONCE / image.shape[0])
            jobs = [(tile, None) for tile in tiles_of(box, size)]
            parts = on_blocks(image, _brightest_in, jobs, compute.threads, check_cancelled)
            maximum = maximum_among(parts, image.shape[0] * math.prod(box_shape(box)))
        lift, examples = choose_lift(image, given, settings, maximum, probes_levels)

        # The examples' pixels are in the key, since they are in the image's units and can be written to.
        pixels = tuple(zlib.crc32(part.tobytes()) for e in examples for part in (e.pixels, e.mask))
        key = (pixels, len(shape), lift, replace(settings, threshold=None, max_matches=None, edges="all"))
        variants = _once(probe, key, lambda: variants_of(examples, probe.labels, len(shape), lift, settings))
        fitting = _fitting(variants, shape)
        labelled = list(zip(probe.labels, examples, strict=True))

        def scoring() -> Scoring:
            own = scoring_of(fitting, labelled, lift, settings, compute.engine, check_cancelled)
            teaching = teaching_of(probe)
            if teaching is None or settings.method == "paper":
                return own
            if not suits(probe, asked):
                teaching = fitted(
                    probe, teaching.lessons, asked, compute.engine, check_cancelled, teaching.network
                )
            return taught_scoring(own, teaching, variants, labelled, lift, compute.engine)

        key_of_scoring = (
            key,
            asked.use_channels,
            compute.engine,
            tuple(variant.index for variant in fitting),
        )
        gain = 1.0
        if examples[0] is not given[0]:
            now, before = (float(np.abs(each[0].samples, dtype=float).max()) for each in (examples, given))
            gain = now / before if before else 1.0
        return cls(
            image, examples, lift, settings, variants, _once(probe, key_of_scoring, scoring), maximum, gain
        )


def _once(probe: Probe, key: Hashable, make: Callable[[], Any]) -> Any:
    """Cache `make()` by probe and key, so that a folder of images prepares the probe once."""
    with _lock:
        known = _prepared.setdefault(probe, {})
        if key in known:
            return known[key]
    made = make()
    with _lock:
        known[key] = made
        if len(known) > 2 * _KEPT_PER_PROBE:
            del known[next(iter(known))]
    return made


def _fitting(variants: Sequence[Variant], shape: Shape) -> list[Variant]:
    fitting = [variant for variant in variants if fits(variant.patch.shape, shape)]
    for label in {variant.label for variant in variants} - {variant.label for variant in fitting}:
        smallest = min((v.patch.shape for v in variants if v.label == label), key=math.prod)
        raise SettingError(
            f"In every pose the probe is larger than the image, {shape}: {smallest} at the least. "
            "Use a smaller probe, or smaller ",
            Setting("scales"),
            ".",
        )
    return fitting


def _brightest_in(block: Block, _: None) -> Any:
    return brightest_samples(block.pixels)
