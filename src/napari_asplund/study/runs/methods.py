"""A paragraph for a methods section, from what a run really did."""

from collections import Counter
from collections.abc import Sequence

from ..._version import __version__
from ...core.probes import Probe, Settings, patches_of
from .ledger import ImageCount
from .options import RunOptions

_MODELS = {
    "thickness": "the thickness of the section and the strength of the stain",
    "exposure": "exposure and gain",
}
_EDGES = {
    "all": "Objects cut by the edge of an image were counted.",
    "whole": "Objects cut by the edge of an image were left out.",
    "frame": "Objects cut by the edge of an image were counted by the rule of the unbiased counting frame.",
}


def methods_paragraph(
    probe: Probe, settings: Settings, options: RunOptions, rows: Sequence[ImageCount]
) -> str:
    searched = [row for row in rows if row.count is not None]
    sentences = [
        f"Objects were counted in {counted(len(searched), 'image')} with napari-asplund {__version__}, which "
        "compares each place with a probe by Asplund's distance in the Logarithmic Image Processing model "
        "(Noyel and Jourlin, arXiv:1803.00764).",
        _examples(probe, options.level),
        _teaching(probe),
        _comparison(settings),
        _poses(settings),
        _acceptance(settings, probe, [row.threshold for row in searched if row.threshold is not None]),
        _EDGES[settings.edges] if settings.method != "paper" else "",
        "Each object was then outlined, and measured within its outline." if options.measure else "",
    ]
    if failed := len(rows) - len(searched):
        sentences.append(f"Another {counted(failed, 'image')} could not be searched.")
    return " ".join(filter(None, sentences))


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _numbers(values: Sequence[float]) -> str:
    return ", ".join(f"{value:g}" for value in values)


def _examples(probe: Probe, level: int) -> str:
    shapes = sorted({patch.shape for patch in patches_of(probe)}, key=sum)
    sizes = " to ".join(dict.fromkeys(" × ".join(map(str, shape)) for shape in (shapes[0], shapes[-1])))
    kinds = ", ".join(f"{label}: {count}" for label, count in Counter(probe.labels).items() if label)
    return (
        f"The probe was made from {counted(len(probe.labels), 'example')} of {sizes} pixels"
        + (f" ({kinds})" if kinds else "")
        + (f", and level {level} of each image's pyramid was searched." if level else ".")
    )


def _teaching(probe: Probe) -> str:
    estimate = probe.estimate
    if estimate is None:
        return ""
    if estimate.precision is None or estimate.recall is None:
        return "It was then taught with marked places, too few to estimate its accuracy."
    return (
        f"It was then taught with {counted(estimate.marks, 'marked object')} in "
        f"{counted(estimate.images, 'image')}. Leaving marks out in turn gave a precision of "
        f"{estimate.precision:.2f} and a recall of {estimate.recall:.2f}."
    )


def _comparison(settings: Settings) -> str:
    channels = (
        f" in channel {_numbers(settings.use_channels)} (counted from 0)" if settings.use_channels else ""
    )
    ranking = (
        "the distance itself" if settings.method == "paper" else "a score from 0 to 1, lower being better"
    )
    return (
        f"The comparison{channels} was blind to {_MODELS[settings.model]}, and kept the best-fitting "
        f"{100 * settings.keep:g} % of the probe's pixels. Places were ranked by {ranking}."
    )


def _poses(settings: Settings) -> str:
    tried = [
        f"at {counted(len(settings.rotations), 'angle')}" if settings.rotations != (0,) else "",
        "mirrored" if settings.flips else "",
        f"at {_numbers(settings.scales)} times its size" if settings.scales != (1,) else "",
    ]
    return f"The probe was tried {' and '.join(filter(None, tried))}." if any(tried) else ""


def _acceptance(settings: Settings, probe: Probe, thresholds: Sequence[float]) -> str:
    limit = (
        ""
        if settings.max_matches is None
        else f"At most the best {settings.max_matches} of each image were kept."
    )
    if not thresholds:
        return limit
    span = " to ".join(dict.fromkeys(f"{end(thresholds):.3g}" for end in (min, max)))
    automatic = "set automatically for each image" if probe.estimate is None else "set automatically"
    how = automatic if settings.threshold is None else "the same for all images"
    return f"The threshold was {how} ({span}). {limit}".strip()
