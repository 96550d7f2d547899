"""Fit a model of each kind to a probe's lessons."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Block, Patch, Refusal, window
from ..metric import choose_lift, spaced
from ..probes import (
    Estimate,
    Lesson,
    Probe,
    Settings,
    Teaching,
    chosen_channels,
    patches_of,
    settings_for,
    taught,
    teaching_of,
)
from ..scoring import WORST_CONSIDERED, ScanRequest, scoring_of, variants_of
from .cells import bins_for, object_size
from .corrector import fit_corrector
from .crops import PreparedLesson, example_crops, extractor_for, training_crops
from .detector import fit_detector
from .lessons import enough_to_detect, with_axes
from .validation import ValidationCounts, checked_marks

Array = NDArray[Any]

_ENOUGH_TO_JUDGE = 20
# A kind with fewer marks than this also learns from its examples.
_ENOUGH_WITHOUT_EXAMPLES = 5
# A model is fitted for these settings. The others do not change it.
_FITTED_FOR = ("model", "channels", "use_channels", "white", "black", "pixel_aspect")


def suits(probe: Probe, settings: Settings) -> bool:
    """Whether a taught probe's models hold for a search with these settings."""
    return all(probe.settings[name] == getattr(settings, name) for name in _FITTED_FOR)


def carried_over(source: Probe, onto: Probe) -> Probe:
    """`onto`, taught with the marks of `source`. They are fitted again only if the difference matters."""
    teaching = teaching_of(source)
    if teaching is None:
        return onto
    pairs = zip(patches_of(source), patches_of(onto), strict=False)
    same = all(np.array_equal(a.pixels, b.pixels) and np.array_equal(a.mask, b.mask) for a, b in pairs)
    if not (same and source.labels == onto.labels and suits(source, settings_for(onto, {}))):
        teaching = fitted(onto, teaching.lessons, settings_for(onto, {}))
    return taught(onto, teaching)


def fitted(
    probe: Probe,
    lessons: Sequence[Lesson],
    settings: Settings,
    engine: str = "numba",
    progress: Callable[[float], None] | None = None,
) -> Teaching:
    kinds = list(dict.fromkeys(probe.labels))

    def report(kinds_done: int, share: float = 0) -> None:
        if progress is not None:
            progress((kinds_done + share) / len(kinds))

    settings = replace(settings, method="robust")
    ndim = max(len(lesson.shape) for lesson in lessons)
    marked = [_prepared(probe, with_axes(lesson, ndim), settings) for lesson in lessons if lesson.crops]
    labels, examples = zip(*marked[0].examples, strict=True)
    variants = variants_of(examples, labels, ndim, marked[0].lift, settings)
    sizes = [object_size(variant, settings.pixel_aspect) for variant in variants if variant.first]
    crops = [training_crops(marked, kind, size) for kind, size in zip(kinds, sizes, strict=True)]
    checked = np.sum([[len(checked_marks(crop)) for crop in own] for own in crops], axis=0)
    models, total = [], ValidationCounts()
    for done, (kind, size, own) in enumerate(zip(kinds, sizes, crops, strict=True)):
        report(done)
        drawn = example_crops(marked[0], kind, size)
        extractor = extractor_for(own, drawn, size / bins_for(size), settings.channels == "joint", engine)
        if not enough_to_detect(lessons):
            models.append(fit_corrector(own, _matches(marked, kind, settings, engine), extractor, engine))
            continue
        few = sum(crop.holds(crop.accepted).sum() for crop in own) < _ENOUGH_WITHOUT_EXAMPLES
        model, judged = fit_detector(own, drawn if few else [], extractor, engine, partial(report, done))
        models.append(model)
        total += judged
    images = len({crop.image for crop, count in zip(crops[0], checked, strict=True) if count})
    estimate = Estimate(None, None, int(checked.sum()), images)
    if total.marked >= _ENOUGH_TO_JUDGE:
        # Laplace smoothing, so that 40 right out of 40 is not reported as 100 %.
        estimate = replace(
            estimate,
            precision=(total.right + 1) / (total.found + 2),
            recall=(total.right + 1) / (total.marked + 2),
        )
    return Teaching(tuple(lessons), tuple(model.arrays() for model in models), estimate)


def _prepared(probe: Probe, lesson: Lesson, settings: Settings) -> PreparedLesson:
    chosen = [chosen_channels(crop.pixels, patches_of(probe), settings) for crop in lesson.crops]
    pixels, examples, settings = chosen[0]
    if len(pixels) != len(examples[0].pixels) or examples[0].mask.ndim > len(lesson.shape):
        raise Refusal(
            "The marks were made on images with other channels or axes than the examples. Use examples from "
            "images of that kind, or forget what was learnt."
        )
    lift, examples = choose_lift(pixels, examples, settings, lesson.maximum, ("white", "black"))
    deep: list[Patch] = [example.with_axes(len(lesson.shape)) for example in examples]
    return PreparedLesson(
        lesson, [part[0] for part in chosen], lift, list(zip(probe.labels, deep, strict=True))
    )


def _matches(
    marked: Sequence[PreparedLesson], kind: str, settings: Settings, engine: str
) -> list[tuple[Array, Array]]:
    """For each crop, what the examples of one kind find in it, and how far each lies below the threshold."""
    found: list[tuple[Array, Array]] = []
    prepared: dict[Any, Any] = {}
    for one in marked:
        examples, units = one.of_kind(kind), (one.lift, one.pixels[0].dtype)
        if units not in prepared:
            variants = variants_of(
                examples, [kind] * len(examples), len(one.lesson.shape), one.lift, settings
            )
            labelled = [(kind, example) for example in examples]
            prepared[units] = (
                variants,
                scoring_of(variants, labelled, one.lift, settings, engine, lambda: None),
            )
        variants, scoring = prepared[units]
        rooms = np.array([variant.room[1] for variant in variants])
        for crop, pixels in zip(one.lesson.crops, one.pixels, strict=True):
            block, shape = Block(pixels, (0,) * len(crop.origin)), crop.known.shape
            scans = (
                scorer.scan(block, window(block.origin, shape), shape, ScanRequest(ceiling=WORST_CONSIDERED))
                for scorer in scoring.scorers
            )
            some = np.sort(np.concatenate([scan.candidates for scan in scans]), order="score")
            some = some[some["score"] <= WORST_CONSIDERED]
            some = some[spaced(some["position"], rooms[some["variant"]], settings.overlap, None)]
            found.append((some["position"] + crop.origin, one.lesson.threshold - some["score"]))
    return found
