"""Keep the threshold where the answers put it, as they are given and undone."""

from contextlib import suppress

from ...core.arrays import Refusal
from ...core.learning import ThresholdBelief
from ..contents import Contents, StudyImage
from ..counts import belief_from
from ..examples import Cutoff
from .history import with_cutoffs


def belief_for(contents: Contents, image: StudyImage) -> ThresholdBelief:
    """From the answers on all the images whose scores mean the same as this one's."""
    scale, counts = contents.probe_of(image).scale_key, []
    for other in contents.images.values():
        has_answers = other.search and any(mark.is_answer for mark in other.corrections.marks)
        if has_answers and contents.probe_of(other).scale_key == scale:
            with suppress(Refusal):  # Its matches are damaged.
                counts.append(contents.count(other))
    return belief_from(counts or [contents.count(image)])


def follows_answers(contents: Contents, image: StudyImage) -> bool:
    """Not if the image's threshold was set by hand, is final, or is not what cuts its count."""
    cutoff, is_paper = contents.cutoff_of(image), contents.probe_of(image).settings.method == "paper"
    if image.checked or is_paper or cutoff.limit is not None:
        return False
    return cutoff.threshold in (None, belief_for(contents, image).threshold)


def following_answers(before: Contents, after: Contents, number: int) -> Contents:
    """`after` has one answer more or less than `before`, on the image `number`."""
    image = after.images[number]
    if not follows_answers(before, before.images[number]):
        return after
    belief, is_shared = belief_for(after, image), image.cutoff is None and after.is_on_scale(image)
    cutoff = Cutoff(belief.threshold if belief.answers else None)
    return with_cutoffs(after, {None if is_shared else number: cutoff})
