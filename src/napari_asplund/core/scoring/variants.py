"""Each kind of object in each pose."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Mask, Patch, bounding_box, box_shape, box_start
from ..metric import Lift
from ..probes import Pose, Settings, merged, posed, poses, turns_merged
from .body import Body

Array = NDArray[Any]


@dataclass(frozen=True)
class Variant:
    """One kind's merged probe in one pose."""

    index: int
    label: str
    pose: Pose
    patch: Patch
    body: Body
    #: Whether this is the kind's pose nearest to the one drawn. These set the threshold, if they find any.
    first: bool

    def span(self, mask: Mask) -> tuple[Array, Array]:
        """The box round a mask over the probe: its corner, counted from the anchor, and its shape."""
        box = bounding_box(mask) or ()
        return np.subtract(box_start(box), self.patch.anchor), np.array(box_shape(box))

    @cached_property
    def room(self) -> tuple[Array, Array]:
        """The box used to suppress overlapping matches, as `span` gives it."""
        corner, shape = self.span(self.body.snug)
        extra = shape * self.body.runs_on
        return corner - extra, shape + 2 * extra


def variants_of(
    examples: Sequence[Patch], labels: Sequence[str], ndim: int, lift: Lift, settings: Settings
) -> list[Variant]:
    """Merge each kind's examples and pose them. Variants have `ndim` axes, as the image has."""
    examples = [example.with_axes(ndim) for example in examples]
    # Merging and turning act on the axes along which the probe extends, wherever those lie in a stack.
    long = np.max([example.shape for example in examples], axis=0) > 1
    long[-1] |= not long.any()
    wanted = poses(settings)
    plainest = min(wanted, key=lambda pose: (abs(np.log(pose.scale)), pose.flipped, pose.angle % 360 != 0))
    variants: list[Variant] = []
    for label in dict.fromkeys(labels):
        own = [example for example, name in zip(examples, labels, strict=True) if name == label]
        probe = merged([example.reshaped(tuple(np.compress(long, example.shape))) for example in own], lift)
        if settings.merge_turns:
            probe = turns_merged(probe, settings.pixel_aspect)
        body = Body.of(probe) if settings.method == "robust" else Body(probe.mask, probe.mask, probe.mask)
        runs_on = np.zeros(ndim, bool)
        runs_on[long] = body.runs_on
        # The masks are posed as further channels, so that they stay in line with the pixels.
        layers = np.concatenate([probe.pixels, [body.inside, body.snug, body.compared]], dtype=float)
        for pose in wanted:
            copy, shape = posed(Patch(layers, probe.mask), pose, settings.pixel_aspect), np.ones(ndim, int)
            shape[long] = copy.shape
            copy = copy.reshaped(tuple(shape))
            pixels = probe.pixels.reshape(-1, *shape) if pose == Pose() else copy.pixels[:-3]
            inside, snug, compared = (
                m if m.any() else copy.mask for m in (copy.pixels[-3:] >= 0.5) & copy.mask
            )
            own_body, patch = Body(inside, snug, compared, body.alone, runs_on), Patch(pixels, copy.mask)
            variants.append(Variant(len(variants), label, pose, patch, own_body, pose == plainest))
    return variants
