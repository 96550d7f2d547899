"""Which scorers look for a probe's variants, and in which views. Nothing here depends on an image."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from numpy.typing import NDArray

from ..arrays import Patch
from ..metric import Lift
from ..probes import Pose, Settings
from .copies import CopyFinder
from .grid import Scorer
from .plain import FlatScorer, PaperScorer
from .robust import RobustScorer
from .sampled_probe import SampledProbe
from .threshold import expected_misfit
from .variants import Variant
from .windows import ViewGroup

_SIZES = (1, 0.82, 1.22)
# Added to a mid-range score: for any view but the probe as drawn, and for the tightly cropped (snug) view.
_PENALTY, _SNUG_PENALTY = 0.02, 0.06
# Beside rounded views, the probe as drawn is scored only where it correlates this well.
_LIKE_THE_EXAMPLE = 0.6
# Without its background almost any blob is like an object, so the snug view must correlate this well.
_SNUGLY_ALIKE = 0.55
# A probe that correlates this well with its rounded view is an object, and no mere patch of texture.
_CLEARLY_ROUND = 0.55


@dataclass
class Scoring:
    """The scorers for one probe, and what is needed to threshold and space their candidates."""

    scorers: list[Scorer] = field(default_factory=list)
    #: By variant, for those whose matches could be exact copies that lie between the points of a grid.
    copies: dict[int, CopyFinder] = field(default_factory=dict)
    #: The default threshold of each kind whose threshold does not depend on the image.
    fixed: list[float] = field(default_factory=list)
    #: Whether the fixed threshold was learnt from answers.
    is_answered: bool = False
    #: For each of the other kinds, the misfit to expect of a typical object.
    expected: list[float] = field(default_factory=list)
    #: Set if a detector adds to what the examples find.
    marks: "AreaEvidence | None" = None


@dataclass(frozen=True)
class AreaEvidence:
    """What marked areas add to the examples' scoring. Each array has an entry for each variant."""

    #: The examples' matches stand up to this score, since in the marked areas such were right.
    trusted: NDArray[Any]
    #: The share of the examples' own matches that were right there.
    precision: NDArray[Any]
    #: The box that suppresses a detector's overlapping peaks: its corner and its shape.
    rooms: NDArray[Any]
    #: Equal for the kinds that share a detector.
    groups: NDArray[Any]
    #: The first variant of the same kind.
    firsts: NDArray[Any]
    #: The detector's mean score on marks that were left out; NaN if it is not known.
    usual_scores: NDArray[Any]
    #: The least factor of any mark.
    faintest: NDArray[Any]


def scoring_of(
    variants: Sequence[Variant],
    examples: Sequence[tuple[str, Patch]],
    lift: Lift,
    settings: Settings,
    engine: str,
    check_cancelled: Callable[[], Any],
) -> Scoring:
    """`examples` come with their labels. `check_cancelled` is called regularly, and may raise."""
    scoring, how = Scoring(), (settings, engine)
    plain: PaperScorer | FlatScorer
    for label in dict.fromkeys(variant.label for variant in variants):
        waiting = sorted((v for v in variants if v.label == label), key=lambda variant: not variant.first)
        own = [example.with_axes(waiting[0].patch.mask.ndim) for name, example in examples if name == label]
        while waiting:
            check_cancelled()
            leader = waiting.pop(0)
            if settings.method == "paper":
                plain = PaperScorer(leader.patch, leader.index, lift, *how)
            elif (sampled := SampledProbe(leader.patch, leader.body.compared, lift, leader.index)).flat:
                plain = FlatScorer(leader.patch, leader.index, sampled, *how)
            else:
                same_size = [variant for variant in waiting if variant.pose.scale == leader.pose.scale]
                _add_robust(scoring, [leader, *same_size], sampled, own if leader.first else [], how)
                waiting = [variant for variant in waiting if variant.index not in scoring.copies]
                continue
            scoring.scorers.append(plain)
            if leader.first:
                scoring.fixed.append(plain.threshold)
    return scoring


def _add_robust(
    scoring: Scoring,
    variants: list[Variant],
    sampled: SampledProbe,
    examples: list[Patch],
    how: tuple[Settings, str],
) -> None:
    """Add a scorer of the first variant, and of those others that can share its binned image.

    Only a kind's first pose comes with its `examples`. `how` is the settings and the engine.
    """
    leader, own = variants[0], sampled.own
    turned = [view for v in variants[1:] if (view := sampled.view(v.patch, v.body.compared, v.index))]
    upright = replace(leader.pose, scale=1) == Pose()
    rounded = sampled.rounded(_SIZES if examples else _SIZES[:1]) if upright else []
    penalty = 0 if examples else _PENALTY
    view_groups = [
        ViewGroup([own], True, penalty, _LIKE_THE_EXAMPLE if rounded else -2),
        ViewGroup(rounded, False, penalty + _PENALTY),
        ViewGroup(turned, True, _PENALTY),
    ]
    scoring.scorers.append(scorer := RobustScorer(sampled, [g for g in view_groups if g.views], *how))
    is_object = leader.body.alone or (bool(rounded) and sampled.likeness(rounded[0]) >= _CLEARLY_ROUND)
    by_index = {variant.index: variant for variant in variants}
    for view, fit in zip([own, *turned], [*scorer.fits[0], *scorer.fits[-1]], strict=False):
        scoring.copies[view.variant] = CopyFinder(by_index[view.variant], sampled, view, fit, is_object)
    if not examples:
        return
    fits = [*scorer.fits[0], *(scorer.fits[1] if rounded else ())]
    scoring.expected.append(expected_misfit(sampled, fits, leader.patch, examples))
    # Add a tightly cropped view, since in a crowd neighbours replace the example's background.
    mask, lift = leader.body.snug, sampled.soft.lift
    is_loose = mask.sum() < leader.body.compared.sum()
    if is_loose and not (snug := SampledProbe(leader.patch, mask, lift, leader.index)).flat:
        view_group = ViewGroup(snug.rounded(_SIZES[:1]) or [snug.own], False, _SNUG_PENALTY, _SNUGLY_ALIKE)
        scoring.scorers.append(RobustScorer(snug, [view_group], *how))
