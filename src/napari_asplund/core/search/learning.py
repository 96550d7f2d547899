"""Teach a probe from the user's marks."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import KDTree

from ..arrays import (
    Block,
    Compute,
    Layout,
    Patch,
    Refusal,
    Region,
    Setting,
    SettingError,
    as_places,
    as_region,
    grown,
    takes_options,
    window,
)
from ..learning import Marks, enough_to_detect, features_note, fitted, read_weights, with_marks
from ..probes import (
    Imaging,
    Probe,
    Settings,
    examples_for,
    imaging_of,
    patches_of,
    settings_for,
    taught,
    teaching_of,
    with_examples,
)
from .binding import Binding
from .matching import image_and_probe
from .pipeline import Search

Array = NDArray[Any]

# The untaught threshold is chosen from at most this many pixels round the marks, not a whole slide.
_SURVEYED = 1 << 22
_MOST_NEW_EXAMPLES = 10


@takes_options(Layout, Imaging, Settings, Compute, without=("method", "max_matches"))
def learn(
    image: ArrayLike,
    probe: Any,
    points: Any,
    *,
    region: Any = None,
    rejected: Any = None,
    weights: str | os.PathLike[str] | None = None,
    **options: Any,
) -> Probe:
    """A new probe that has learnt from these marks, on top of what `probe` had learnt.

    Ten or more objects in regions train a detector, which adds to what the examples find and counts at a
    threshold of its own. Fewer marks, such as the answers to `ask`, move the threshold; and one that was
    found as another kind becomes an example.
    Marking a place of an image again replaces the old mark.

    Parameters
    ----------
    image : array_like
        As in `find_matches`. Of a lazy image only the marked parts are read, unless its white must be found.
    probe : array_like, list of arrays or Probe
        As in `find_matches`. It is not changed.
    points : array_like of shape (n, axes), or a table of matches
        The middles of objects, in whole or fractional pixels. A table's ``label`` column gives their kinds.
    region : array_like or tuple of slices, optional
        Says that every object in it is among `points`, which may be none. Without it, only the marked places
        are known.
    rejected : array_like of shape (n, axes), or a table of matches, optional
        Places that hold no object.
    weights : str or path, optional
        With ``features="pretrained"``, a ResNet-18 in the safetensors format, in place of the download.
    {options}

    Returns
    -------
    Probe
        With these options as its settings. Its `estimate` says how well it can be expected to count.

    Examples
    --------
    >>> from skimage import data
    >>> image = data.immunohistochemistry()
    >>> probe = Probe(image[283:300, 309:326], channel_axis=-1)
    >>> matches = find_matches(image, probe)
    >>> answered = learn(image, probe, matches[:5], rejected=matches[-2:])
    >>> answered.estimate.precision is None  # too few marks to say
    True
    """
    compute = Compute.among(options)
    pixels, probe, own_levels = image_and_probe(image, probe, options)
    shape = pixels.shape[1:]
    (accepted, labels), (refused, _) = (
        as_places(points, "points", shape),
        as_places(rejected, "rejected", shape),
    )
    marks = Marks(accepted, labels, refused, None if region is None else as_region(region, shape))
    _check_marks(marks)

    settings = replace(settings_for(probe, {**options, "method": "robust"}), max_matches=None)
    before = teaching_of(probe)
    if before is not None and enough_to_detect(before.lessons):
        settings = replace(settings, threshold=None)
    if weights is not None and settings.features != "pretrained":
        raise SettingError(
            Setting("weights"), " is of no use without ", Setting("features", "pretrained"), ". Add that."
        )
    network = read_weights(weights) if weights is not None else before.network if before else None
    report = compute.progress or (lambda share: None)
    quiet = replace(compute, progress=lambda share: report(0))
    around = _surroundings(marks, shape)
    imaging, own = Imaging.among(options), imaging_of(probe)
    if before is None:
        # Examples that say nothing of their image are taken to come from one like this.
        names = imaging.channel_names if len(pixels) == len(patches_of(probe)[0].pixels) else ()
        own = Imaging(
            pixel_size=own.pixel_size or imaging.pixel_size, channel_names=own.channel_names or names
        )
        probe = with_examples(probe, patches_of(probe), probe.labels, own)
    local = examples_for(taught(probe, None, settings), imaging, resize=settings.resize)
    here = settings_for(local, {})
    binding = Binding.of(pixels, local, here, quiet, around, own_levels)
    search = Search(binding, quiet, around)
    local, kinds = _with_kinds(taught(local, before), marks, search, pixels, here)
    added = patches_of(examples_for(local, own, resize=settings.resize))[len(probe.labels) :]
    probe = with_examples(probe, [*patches_of(probe), *added], local.labels)
    lessons, index = with_marks(
        before.lessons if before else (),
        pixels,
        replace(marks, kinds=kinds),
        search.object_size,
        lambda: report(0),
    )
    if not lessons[index].crops:
        raise Refusal("The region is empty, and nothing is marked. Give a region that covers some pixels.")
    lessons[index] = replace(lessons[index], maximum=binding.maximum, imaging=imaging)
    if not enough_to_detect(lessons):
        lessons[index] = replace(lessons[index], threshold=search.default_threshold)

    settings = _in_the_probes_units(settings, options, binding.gain)
    teaching = fitted(taught(probe, None, settings), lessons, settings, compute.engine, report, network)
    report(1)
    # A threshold that was chosen for the examples' score means nothing on a detector's.
    probe = taught(probe, teaching, replace(settings, threshold=None) if teaching.models else settings)
    if note := features_note(probe):
        warnings.warn(note, stacklevel=3)
    return probe


def _check_marks(marks: Marks) -> None:
    if not len(marks.places) and marks.region is None:
        raise Refusal(
            "Nothing is marked. Give some points, some rejected places, or a region with no object."
        )
    both = marks.rejected[KDTree(marks.accepted).query(marks.rejected)[0] < 1]
    if len(both):
        raise Refusal(f"{both[0].tolist()} is both among the points and rejected. Take it out of one.")


def _surroundings(marks: Marks, shape: tuple[int, ...]) -> Region:
    """All of an image of a usual size; of a larger one, the part round the first mark."""
    start = (
        marks.places[0]
        if len(marks.places)
        else [part.start for part in (marks.region.box if marks.region else ())]
    )
    sides = np.array(shape)
    while sides.prod(dtype=float) > _SURVEYED:
        # A stack loses its planes first.
        sides[0 if len(sides) > 2 and sides[0] > 16 else sides.argmax()] //= 2
    return Region(window(np.clip(np.rint(start) - sides // 2, 0, shape - sides), sides))


def _with_kinds(
    probe: Probe, marks: Marks, search: Search, pixels: Any, settings: Settings
) -> tuple[Probe, Array]:
    """The probe with an example of every kind that is marked, and each accepted mark's kind."""
    kinds, known = marks.kinds.astype(object), search.kinds
    new = [str(kind) for kind in dict.fromkeys(kinds) if kind and kind not in known]
    labels, patches, teaching = list(probe.labels), list(patches_of(probe)), teaching_of(probe)
    if (
        new
        and known == [""]
        and kinds.all()
        and not (teaching and any(len(one.kinds) for one in teaching.lessons))
    ):
        # The examples have no label yet. Give them that of the marks which they fit best.
        scores = search.rows_at(marks.accepted[:200])["score"].groupby(kinds[:200]).median()
        known = [str(scores.idxmin())]
        labels, new = known * len(labels), [kind for kind in new if kind not in known]
    if (unnamed := kinds == "").any() and "" not in known:
        kinds[unnamed] = known[0] if len(known) == 1 else search.rows_at(marks.accepted[unnamed])["label"]
    wanted = []
    for kind in new:
        places = np.rint(marks.accepted[kinds == kind]).astype(int)
        wanted.append((kind, places[np.minimum(places, search.shape - places).min(axis=1).argmax()]))
    if marks.region is None and len(search.kinds) > 1 and not (teaching and teaching.models):
        # With no detector to teach, an object that was taken for another kind makes a good example.
        rows = search.rows_at(marks.accepted[:200])
        is_wrong = (
            (rows["label"] != kinds[:200])
            & np.isin(kinds[:200], known)
            & ~rows["cut"]
            & (rows["score"] <= search.threshold)
        )
        wanted += [
            (kinds[at], np.rint(marks.accepted[at]).astype(int))
            for at in np.flatnonzero(is_wrong)[:_MOST_NEW_EXAMPLES]
        ]
    like = patches[0].with_axes(len(search.shape))
    for kind, place in wanted:
        corner = place - like.anchor
        box = grown(window(corner, like.shape), 0, search.shape)
        cut = Block(np.asarray(pixels[:, *box]), tuple(part.start for part in box)).cut(corner, like.shape)
        if len(cut) != len(like.pixels):
            cut = cut[list(settings.use_channels or ())]
        patch = Patch(np.nan_to_num(cut), like.mask & np.isfinite(cut).all(axis=0))
        patches, labels = [*patches, patch.reshaped(patches[0].shape)], [*labels, kind]
    return with_examples(probe, patches, labels), kinds.astype(str)


def _in_the_probes_units(settings: Settings, options: Mapping[str, Any], gain: float) -> Settings:
    """Levels that are given are in the image's units, and a probe keeps them in its own."""
    given = {name: getattr(settings, name) for name in ("white", "black") if options.get(name) is not None}
    return replace(settings, **{name: np.divide(level, gain) for name, level in given.items()})
