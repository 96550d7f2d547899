"""Fit a model of each kind to a probe's lessons."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ..arrays import Progress, Refusal
from ..metric import choose_lift
from ..probes import (
    Estimate,
    Imaging,
    Lesson,
    Probe,
    Settings,
    Teaching,
    chosen_channels,
    examples_for,
    imaging_of,
    lesson_for,
    patches_of,
    settings_for,
    taught,
    teaching_of,
)
from ..scoring import variants_of
from .answers import threshold_from
from .binning import bin_shape_for, object_size
from .crops import PreparedLesson, example_crops, extractor_for, training_crops
from .detector import fit_detector
from .judging import faintest_mark, judged_matches, trust
from .lessons import enough_to_detect, with_axes
from .model import Model
from .network import Network
from .pretrained import lies_in_a_plane
from .validation import checked_marks
from .weights import credit_for, fetched_weights, read_weights

_ENOUGH_TO_JUDGE = 20
_SAME_SIZE = 1.6
# A kind with fewer marks than this also learns from its examples.
_ENOUGH_WITHOUT_EXAMPLES = 5
# A model is fitted for these settings. The others do not change it.
_COLOUR_SETTINGS = ("model", "channels", "use_channels", "white", "black")
_FITTED_FOR = (*_COLOUR_SETTINGS, "pixel_aspect", "rotations", "scales", "resize", "features")


def suits(probe: Probe, settings: Settings) -> bool:
    """Whether a taught probe's models hold for a search with these settings."""
    teaching = teaching_of(probe)
    is_fitted = teaching is not None and (bool(teaching.models) or not np.isnan(teaching.threshold))
    return is_fitted and all(probe.settings[name] == getattr(settings, name) for name in _FITTED_FOR)


def carried_over(source: Probe, onto: Probe) -> Probe:
    """`onto`, taught with the marks of `source`. They are fitted again only if the difference matters."""
    teaching = teaching_of(source)
    if teaching is None:
        return onto
    pairs = zip(patches_of(source), patches_of(onto), strict=False)
    same = all(np.array_equal(a.pixels, b.pixels) and np.array_equal(a.mask, b.mask) for a, b in pairs)
    same = same and imaging_of(source) == imaging_of(onto) and source.labels == onto.labels
    if not (same and suits(source, settings_for(onto, {}))):
        teaching = fitted(onto, teaching.lessons, settings_for(onto, {}), network=teaching.network)
    return taught(onto, teaching)


def adapted(probe: Probe, imaging: Imaging, resize: bool | None = None) -> Probe:
    """The probe, with all that it has learnt, for an image of this pixel size and order of channels."""
    other = examples_for(probe, imaging, resize=probe.settings["resize"] if resize is None else resize)
    return probe if other is probe else _refitted(other)


@lru_cache(maxsize=8)
def _refitted(probe: Probe) -> Probe:
    teaching = teaching_of(probe)
    if teaching is None:
        return probe
    return taught(probe, fitted(probe, teaching.lessons, settings_for(probe, {}), network=teaching.network))


def fitted(
    probe: Probe,
    lessons: Sequence[Lesson],
    settings: Settings,
    engine: str = "numba",
    progress: Progress = lambda share: None,
    network: Network | None = None,
) -> Teaching:
    """`network` has the pretrained weights, if they are at hand.

    If they are needed and not, they are fetched.
    """
    network = dict(network or {}) if settings.features == "pretrained" else {}
    kinds, settings = list(dict.fromkeys(probe.labels)), replace(settings, method="robust")
    ndim = max(len(lesson.shape) for lesson in lessons)
    marked = [_prepared(probe, lesson, ndim, settings) for lesson in lessons if lesson.crops]
    labels, examples = zip(*marked[0].examples, strict=True)
    variants = variants_of(examples, labels, ndim, marked[0].lift, settings)
    sizes = [object_size(variant, settings.pixel_aspect) for variant in variants if variant.first]
    groups = _of_one_size(sizes)
    names = [[kinds[at] for at in group] for group in groups]
    sizes = [np.mean([sizes[at] for at in group], axis=0) for group in groups]
    crops = [training_crops(marked, own, size) for own, size in zip(names, sizes, strict=True)]
    checked = np.sum([[len(checked_marks(crop)) for crop in own] for own in crops], axis=0)
    images = len({crop.image for crop, count in zip(crops[0], checked, strict=True) if count})
    estimate = Estimate(None, None, int(checked.sum()), images)
    matches = judged_matches(marked, settings, engine)
    if not enough_to_detect(lessons):
        first_guess = float(np.mean([one.lesson.threshold for one in marked]))
        threshold = threshold_from(first_guess, matches["score"], matches["right"])
        return Teaching(tuple(lessons), (), estimate, threshold, network)
    models, total = dict[int, Model](), np.zeros(3, int)
    for done, (group, size, own) in enumerate(zip(groups, sizes, crops, strict=True)):
        drawn = example_crops(marked[0], names[done], size)
        how = {"any_way": len(settings.rotations) > 1, "with_levels": len(group) > 1}
        extractor = extractor_for(own, drawn, size / bin_shape_for(size), engine, **how)
        marks = np.bincount(np.concatenate([c.kinds[c.holds(c.accepted)] for c in own]), minlength=len(group))
        extra = [crop for crop in drawn if marks[crop.kinds[0]] < _ENOUGH_WITHOUT_EXAMPLES]
        report = partial(progress, (done + 0.5) / len(groups))
        uses_network = settings.features == "pretrained" and lies_in_a_plane(size)
        if uses_network and not network:
            network = dict(read_weights(fetched_weights(lambda _: progress(0))))
        model, judged = fit_detector(
            own, extra, extractor, len(group), engine, report, network if uses_network else None
        )
        model = replace(model, faintest=faintest_mark(marked, names[done]))
        for kind in group:
            trusted, precision = trust(matches[matches["kind"] == kind])
            models[kind] = replace(model, leader=group[0], trusted=trusted, precision=precision)
        total += judged
    right, found, objects = total.tolist()
    if objects >= _ENOUGH_TO_JUDGE:
        # Laplace smoothing, so that 40 right out of 40 is not reported as 100 %.
        estimate = replace(estimate, precision=(right + 1) / (found + 2), recall=(right + 1) / (objects + 2))
    arrays = tuple(models[kind].arrays() for kind in sorted(models))
    return Teaching(tuple(lessons), arrays, estimate, network=network)


def network_credit(probe: Probe) -> str:
    """The pretrained network that a probe counts with, for a methods section; empty if there is none."""
    teaching = teaching_of(probe)
    if teaching is None or not any("head" in model for model in teaching.models):
        return ""
    return credit_for(teaching.network)


def features_note(probe: Probe) -> str:
    """What to say if a detector was asked to use pretrained features, and does not."""
    teaching = teaching_of(probe)
    if (
        probe.settings["features"] != "pretrained"
        or not (teaching and teaching.models)
        or network_credit(probe)
    ):
        return ""
    return "The pretrained network is for objects in a plane, so the built-in features were used."


def _of_one_size(sizes: Sequence[Any]) -> list[list[int]]:
    """The kinds, in groups that can share a detector. One that sees them all finds more than one for each."""
    groups: dict[int, list[int]] = {}
    for kind, size in enumerate(sizes):
        near = (np.maximum(size, sizes) <= _SAME_SIZE * np.minimum(size, sizes)).all(axis=1)
        groups.setdefault(next((first for first in groups if near[first]), kind), []).append(kind)
    return list(groups.values())


def _prepared(probe: Probe, lesson: Lesson, ndim: int, settings: Settings) -> PreparedLesson:
    lesson = with_axes(lesson_for(lesson, probe), ndim)
    chosen = [chosen_channels(crop.pixels, patches_of(probe), settings) for crop in lesson.crops]
    pixels, examples, settings = chosen[0]
    if len(pixels) != len(examples[0].pixels) or examples[0].mask.ndim > ndim:
        raise Refusal(
            "The marks were made on images with other channels or axes than the examples. Use examples from "
            "images of that kind, or forget what was learnt."
        )
    lift, examples = choose_lift(pixels, examples, settings, lesson.maximum, ("white", "black"))
    deep = [(label, e.with_axes(ndim)) for label, e in zip(probe.labels, examples, strict=True)]
    return PreparedLesson(lesson, [part[0] for part in chosen], lift, deep)
