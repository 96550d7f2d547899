"""Bring a probe, or the marks on an image, to another pixel size, and order or choice of channels."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from ..arrays import Patch, Setting, SettingError
from .imaging import Imaging, zoomed
from .poses import filled
from .probe import Probe, imaging_of, patches_of, settings_for, taught, teaching_of, with_examples
from .settings import Settings
from .teaching import Crop, Lesson


def lesson_for(lesson: Lesson, probe: Probe) -> Lesson:
    """As if it had been marked on an image like the one that the probe was cut from."""
    zoom = lesson.imaging.zoom_to(imaging_of(probe)) if probe.settings["resize"] else 1
    if order := lesson.imaging.order_for(imaging_of(probe)):
        lesson = replace(lesson, crops=tuple(replace(c, pixels=c.pixels[order]) for c in lesson.crops))
    if zoom == 1:
        return lesson
    factors = np.where(np.arange(len(lesson.shape)) >= len(lesson.shape) - 2, zoom, 1)

    def whole(pixels: Any) -> Any:
        return np.rint(pixels * factors).astype(int)

    def resized(crop: Crop) -> Crop:
        known = zoomed(crop.known, zoom)
        return Crop(
            whole(crop.origin), zoomed(crop.pixels, zoom, 1), known, np.minimum(whole(crop.core), known.shape)
        )

    accepted, rejected = ((places + 0.5) * factors - 0.5 for places in (lesson.accepted, lesson.rejected))
    crops = tuple(map(resized, lesson.crops))
    return replace(lesson, shape=whole(lesson.shape), accepted=accepted, rejected=rejected, crops=crops)


def patch_for(patch: Patch, zoom: float, order: Sequence[int] | None) -> Patch:
    patch = Patch(patch.pixels[list(order)], patch.mask) if order else patch
    return patch if zoom == 1 else Patch(zoomed(filled(patch), zoom, 1), zoomed(patch.mask, zoom))


def examples_for(probe: Probe, imaging: Imaging, *, resize: bool) -> Probe:
    """The probe as if cut from an image like this, which may be the probe itself.

    Its marks need a new fit.
    """
    own = imaging_of(probe)
    zoom, order = own.zoom_to(imaging) if resize else 1, own.order_for(imaging)
    return probe if zoom == 1 and not order else _examples_for(probe, zoom, tuple(order or ()))


# What is prepared for a search is kept with the Probe object, so many images must get the same one.
@lru_cache(maxsize=8)
def _examples_for(probe: Probe, zoom: float, order: tuple[int, ...]) -> Probe:
    own, patches, settings = (
        imaging_of(probe),
        [patch_for(p, zoom, order) for p in patches_of(probe)],
        settings_for(probe, {}),
    )
    imaging = replace(own, pixel_size=own.pixel_size and own.pixel_size / zoom)
    if order:
        imaging = replace(imaging, channel_names=tuple(own.channel_names[at] for at in order))
        settings = reordered(settings, order)
    if teaching := teaching_of(probe):
        # An image that said nothing of itself was taken to be like the probe's.
        known = (
            Imaging(
                pixel_size=lesson.imaging.pixel_size or own.pixel_size,
                channel_names=lesson.imaging.channel_names
                if lesson.imaging.order_for(own)
                else own.channel_names,
            )
            for lesson in teaching.lessons
        )
        lessons = (
            replace(lesson, imaging=each) for lesson, each in zip(teaching.lessons, known, strict=True)
        )
        teaching = replace(teaching, lessons=tuple(lessons))
    return taught(
        with_examples(probe, patches, probe.labels, imaging),
        teaching,
        replace(settings, resize=settings.resize or zoom != 1),
    )


def reordered(settings: Settings, order: Sequence[int]) -> Settings:
    changes: dict[str, Any] = {
        name: np.take(level, order)
        for name in ("white", "black")
        if len(level := getattr(settings, name) or ()) == len(order)
    }
    if settings.use_channels:
        changes["use_channels"] = [
            at for at, old in enumerate(order) if old in settings.use_channels
        ] or settings.use_channels
    return replace(settings, **changes)


def chosen_channels(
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
