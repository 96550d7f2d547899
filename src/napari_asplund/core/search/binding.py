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
from ..metric import Lift, choose_lift, finite_maximum, needs_maximum
from ..probes import Pose, Probe, Settings, patches_of, poses
from ..scoring import Scoring, Variant, scoring_of, variants_of

_SAMPLES_AT_ONCE = 1 << 24
_KEPT_PER_PROBE = 4

_prepared: WeakKeyDictionary[Probe, dict[Hashable, Any]] = WeakKeyDictionary()
_lock = threading.Lock()


@dataclass(frozen=True)
class Binding:
    image: Any  # channels-first, with the chosen channels only; a Dask array if it is lazy
    examples: list[Patch]  # in the image's units
    lift: Lift
    settings: Settings
    variants: list[Variant]
    scoring: Scoring

    @classmethod
    def of(
        cls,
        image: Any,
        probe: Probe,
        settings: Settings,
        compute: Compute,
        region: Region,
        probes_levels: Collection[str],
    ) -> Self:
        shape = image.shape[1:]

        def breathe(_: float = 0) -> None:
            if compute.progress is not None:
                compute.progress(0)

        image, given, settings = _chosen_channels(image, patches_of(probe), settings)
        for example in given:
            require_searchable(image, example, must_fit=len(given) == 1 and poses(settings) == [Pose()])
        if is_lazy(image):
            mend = "Save the image in smaller chunks, such as 1024 x 1024."
            require_memory(3 * math.prod(image.chunksize) * image.itemsize, "Reading one chunk", mend)
        maximum = -math.inf
        if needs_maximum(image, given, settings, probes_levels):
            reach = np.max([example.with_axes(len(shape)).anchor for example in given], axis=0)
            box = grown(region.box, reach, shape)
            size = tile_shape(box_shape(box), (0,) * len(box), math.inf, _SAMPLES_AT_ONCE / image.shape[0])
            jobs = [(tile, None) for tile in tiles_of(box, size)]
            maximum = max(on_blocks(image, _block_maximum, jobs, compute.threads, breathe))
        lift, examples = choose_lift(image, given, settings, maximum, probes_levels)

        # The examples' pixels are in the key, since they are in the image's units and can be written to.
        pixels = tuple(zlib.crc32(part.tobytes()) for e in examples for part in (e.pixels, e.mask))
        key = (pixels, len(shape), lift, replace(settings, threshold=None, max_matches=None, edges="all"))
        variants = _once(probe, key, lambda: variants_of(examples, probe.labels, len(shape), lift, settings))
        fitting = _fitting(variants, shape)
        scoring = _once(
            probe,
            (key, compute.engine, tuple(variant.index for variant in fitting)),
            lambda: scoring_of(
                fitting,
                list(zip(probe.labels, examples, strict=True)),
                lift,
                settings,
                compute.engine,
                breathe,
            ),
        )
        return cls(image, examples, lift, settings, variants, scoring)


def _once(probe: Probe, key: Hashable, make: Callable[[], Any]) -> Any:
    """What was made for this probe and key before, so that a folder of images prepares the probe once."""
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


def _block_maximum(block: Block, _: None) -> float:
    return float(finite_maximum(block.pixels))


def _chosen_channels(
    image: Any, examples: Sequence[Patch], settings: Settings
) -> tuple[Any, Sequence[Patch], Settings]:
    count, chosen = image.shape[0], settings.use_channels
    if chosen is None:
        return image, examples, settings
    if chosen[-1] >= count:
        raise SettingError(
            Setting("use_channels"), f" names channel {chosen[-1]}, but they run from 0 to {count - 1}."
        )
    levels: dict[str, Any] = {
        name: np.take(level, chosen)
        for name in ("white", "black")
        if (level := getattr(settings, name)) is not None and len(level) == count
    }
    steps = set(np.diff(chosen).tolist()) or {1}
    # A slice spares a copy of the image.
    index: Any = slice(chosen[0], chosen[-1] + 1, steps.pop()) if len(steps) == 1 else list(chosen)
    # A probe may hold the chosen channels only.
    examples = [Patch(e.pixels[index], e.mask) if len(e.pixels) == count else e for e in examples]
    return image[index], examples, replace(settings, use_channels=None, **levels)
