"""A paragraph for a methods section, from what a run really did."""

from collections import Counter
from collections.abc import Sequence

from ..._version import __version__
from ...batch import BLIND_TO, ImageResult, RunOptions
from ...core.arrays import number_of
from ...core.learning import network_credit
from ...core.probes import Gate, Gating, Settings
from ..checks import SpotResults
from ..contents import Contents
from ..counts import Verdict, measurement_name
from ..examples import ProbeDraft

_EDGES = {
    "all": "Objects cut by the edge of an image were counted.",
    "whole": "Objects cut by the edge of an image were left out.",
    "frame": "Objects cut by the edge of an image were counted by the rule of the unbiased counting frame.",
}


def methods_paragraph(
    probe: ProbeDraft,
    options: RunOptions,
    rows: Sequence[ImageResult],
    contents: Contents | None = None,
    spots: SpotResults | None = None,
) -> str:
    """`contents` are those of the study that is exported."""
    searched = [row for row in rows if row.count is not None]
    sentences = [
        *(_given(searched) if probe.is_given else _search(probe, options, searched, contents, spots)),
        _palette(probe),
        "" if contents is None else _corrections(contents),
        _states(searched),
        (
            "Each object was measured within its outline."
            if probe.is_given
            else "Each object was then outlined, and measured within its outline."
        )
        if options.measure or probe.gating.gates
        else "",
        f"A pixel was taken to be {options.pixel_size:g} µm wide in files that did not say."
        if options.pixel_size
        else "",
        _gates(probe.gating),
    ]
    if spots:
        sentences.append(spots.methods())
    elif not all(row.summary["checked"] for row in searched):
        sentences.append("No spot check was made.")
    if failed := len(rows) - len(searched):
        sentences.append(f"Left out, as not counted: {number_of(failed, 'image')}.")
    return " ".join(filter(None, sentences))


def _given(rows: Sequence[ImageResult]) -> list[str]:
    return [
        f"Objects were taken from the label images of {number_of(len(rows), 'image')}, made by another "
        f"program, and counted with napari-asplund {__version__}."
    ]


def _search(
    probe: ProbeDraft,
    options: RunOptions,
    rows: Sequence[ImageResult],
    contents: Contents | None,
    spots: SpotResults | None,
) -> list[str]:
    settings = probe.settings
    thresholds = [own for row in rows if (own := row.summary.get("threshold")) is not None]
    some_by_hand = contents is not None and any(
        contents.cutoff_of(image).threshold is not None for image in contents.images.values() if image.search
    )
    return [
        f"Objects were counted in {number_of(len(rows), 'image')} with napari-asplund {__version__}, "
        "which compares each place with a probe by Asplund's distance in the Logarithmic Image Processing "
        "model (Noyel and Jourlin, arXiv:1803.00764).",
        _examples(probe, options.level),
        # What a spot check has measured replaces what the marks gave to expect.
        _teaching(probe, with_precision=spots is None or not spots.has_interval),
        _comparison(settings),
        _poses(settings),
        _acceptance(settings, probe, thresholds, some_by_hand),
        _EDGES[settings.edges] if settings.method != "paper" else "",
    ]


def _palette(probe: ProbeDraft) -> str:
    if probe.palette is None:
        return ""
    palette = probe.palette.palette
    return (
        f"Each object was given the kind ({', '.join(palette.names)}) whose colour, from "
        f"{number_of(len(palette.picks), 'example')}, was nearest to its mean by a softened form of "
        "Asplund's distance."
    )


def _corrections(contents: Contents) -> str:
    """What the user did.

    The tables' `added` and `rejected` also have what a new search made of marked areas.
    """
    made, images = Counter[str](), 0
    for image in (image for image in contents.in_order() if image.search and image.corrections.by_hand):
        count, images = contents.count(image), images + 1
        made["added"] += int(count.marks_are(Verdict.ADDED).sum())
        made["rejected"] += int(count.marks_are(Verdict.REJECTED).sum())
        made["given another kind"] += sum(not count.is_added[row] for row in count.relabelled)
        made["repainted"] += sum(mark.outline is not None for mark in count.marks)
    done = ", ".join(f"{number:,} {what}" for what, number in made.items() if number)
    return f"Corrections were made by hand in {number_of(images, 'image')}: {done}." if done else ""


def _states(rows: Sequence[ImageResult]) -> str:
    (final, stale), sentences = (
        (int(sum(row.summary[name] for row in rows)) for name in ("checked", "out of date")),
        [],
    )
    if final:
        sentences.append(f"The count of {number_of(final, 'image')} was looked over whole, and made final.")
    if stale:
        sentences.append(
            f"The count of {number_of(stale, 'image')} is out of date: its image, labels, probe or palette "
            "changed after it was made."
        )
    return " ".join(sentences)


def _gates(gating: Gating) -> str:
    ring = (
        f"The ring round each object was {gating.ring:g} pixels wide, and stopped at its neighbours."
        if gating.ring
        else ""
    )
    gates = (
        f"An object was {gate.above} if its {measurement_name(gate.measurement)} exceeded "
        f"{gate.threshold:.4g}{_unit(gate)}, and {gate.below} otherwise."
        for gate in gating.gates
    )
    return " ".join(filter(None, [ring, *gates]))


def _unit(gate: Gate) -> str:
    power = {"area": "²", "volume": "³"}.get(gate.measurement, "")
    return {"": "", "pixel": " pixels"}.get(gate.units, f" {gate.units}{power}")


def _numbers(values: Sequence[float]) -> str:
    return ", ".join(f"{value:g}" for value in values)


def _without_planes(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(size for size in shape if size > 1) or (1,)


def _examples(probe: ProbeDraft, level: int) -> str:
    shapes = sorted({_without_planes(example.patch.shape) for example in probe.examples}, key=sum)
    sizes = " to ".join(dict.fromkeys(" × ".join(map(str, shape)) for shape in (shapes[0], shapes[-1])))
    kinds = ", ".join(
        f"{label}: {count}" for label, count in Counter(e.label for e in probe.examples).items() if label
    )
    return (
        f"The probe was made from {number_of(len(probe.examples), 'example')} of {sizes} pixels"
        + (f" ({kinds})" if kinds else "")
        + (f", and level {level} of each image's pyramid was searched." if level else ".")
    )


def _teaching(probe: ProbeDraft, *, with_precision: bool) -> str:
    estimate = probe.estimate
    if estimate is None:
        return ""
    if estimate.precision is None or estimate.recall is None:
        return "It was then taught with marked places, too few to estimate its accuracy." + _features(probe)
    marks, images = number_of(estimate.marks, "marked object"), number_of(estimate.images, "image")
    taught = f"It was then taught with {marks} in {images}.{_features(probe)}"
    if not with_precision:
        return taught
    return (
        f"{taught} Leaving marks out in turn gave a precision of {estimate.precision:.2f} and a recall of "
        f"{estimate.recall:.2f}."
    )


def _features(probe: ProbeDraft) -> str:
    credit = network_credit(probe.without_cutoff().build()) if probe.settings.features == "pretrained" else ""
    return f" The detector also used the first two stages of {credit}." if credit else ""


def _comparison(settings: Settings) -> str:
    channels = (
        f" in channel {_numbers(settings.use_channels)} (counted from 0)" if settings.use_channels else ""
    )
    ranking = (
        "the distance itself" if settings.method == "paper" else "a score from 0 to 1, lower being better"
    )
    return (
        f"The comparison{channels} was blind to {BLIND_TO[settings.model]}, and kept the best-fitting "
        f"{100 * settings.keep:g} % of the probe's pixels. Places were ranked by {ranking}."
    )


def _poses(settings: Settings) -> str:
    tried = [
        f"at {number_of(len(settings.rotations), 'angle')}" if settings.rotations != (0,) else "",
        "mirrored" if settings.flips else "",
        f"at {_numbers(settings.scales)} times its size" if settings.scales != (1,) else "",
    ]
    return f"The probe was tried {' and '.join(filter(None, tried))}." if any(tried) else ""


def _acceptance(
    settings: Settings, probe: ProbeDraft, thresholds: Sequence[float], some_by_hand: bool
) -> str:
    limit = (
        ""
        if settings.max_matches is None
        else f"At most the best {settings.max_matches} of each image were kept."
    )
    if not thresholds:
        return limit
    span = " to ".join(dict.fromkeys(f"{end(thresholds):.3g}" for end in (min, max)))
    automatic = "set automatically for each image" if probe.estimate is None else "set automatically"
    fixed = "the same for all images" if len(set(thresholds)) == 1 else "set by hand"
    how = automatic if settings.threshold is None else fixed
    if settings.threshold is None and some_by_hand:
        how += ", except where it was set by hand"
    return f"The threshold was {how} ({span}). {limit}".strip()
