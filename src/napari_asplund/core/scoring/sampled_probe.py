"""A probe as the score uses it: binned into bins and lifted, as drawn and in a few other views."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Mask, Patch, bounding_box, box_start, window
from ..metric import Lift
from ..probes import Pose, SoftLift, filled, warped
from .binning import Binning, covers, first_binning
from .body import from_middle
from .grid import Grid

Array = NDArray[Any]

# A probe that correlates less than this with its rounded view has a shape or a direction of its own.
_ROUND_ENOUGH = 0.35
# An exact copy that lies between grid points must still correlate this well, or the binning is refined.
_WORST_OFF_GRID = 0.7
_FLAT_CONTRAST = 0.15


@dataclass(frozen=True)
class View:
    """One version of the probe (as drawn, turned or rounded) as lifted bins.

    Its first bin lies `corner` bins from the point that is scored.
    """

    bins: Array
    mask: Mask
    corner: Array
    variant: int = 0

    @cached_property
    def offsets(self) -> Array:
        """Of each bin from the point that is scored, shaped (axes, bins)."""
        return np.indices(self.mask.shape).reshape(self.mask.ndim, -1) + self.corner[:, None]

    @property
    def pattern(self) -> Array:
        return self.bins[:, self.mask]


class SampledProbe:
    """One probe with the binning and lift chosen for it. Its turned copies share them, to save work."""

    own: View

    def __init__(self, probe: Patch, compared: Mask, lift: Lift, variant: int) -> None:
        box = bounding_box(compared) or ()
        content = Patch(filled(probe)[:, *box], probe.mask[box])
        anchor = np.subtract(probe.anchor, box_start(box))
        binning, self._trimmed = first_binning(content), compared.sum() < probe.mask.sum()
        # Fine detail needs bins that overlap, or smaller ones, for a copy to show wherever it lies.
        while True:
            self._adopt(binning, content, anchor, lift)
            #: The worst correlation of an exact copy that lies between grid points.
            self.off_grid = self._off_grid(content, anchor)
            if self.off_grid >= _WORST_OFF_GRID:
                break
            smoother = binning.smoother(content.shape)
            usable = smoother != binning and max(smoother.overlaps) <= 2 and covers(smoother, content.mask)
            binning = smoother if usable else binning.finer()
        self.own = self.view(probe, compared, variant) or replace(self.own, variant=variant)

    def _adopt(self, binning: Binning, content: Patch, anchor: Array, lift: Lift) -> None:
        box, mask = binning.support(content.mask)
        stride = np.array(binning.bin_shape)
        behind, phase = np.divmod(anchor - box_start(box), stride)
        bins = binning.bins(content.pixels[:, *box])
        self.binning, self.grid = binning, Grid(stride, phase)
        self.soft = SoftLift.suited_to(bins[:, mask], lift)
        self.own = View(filled(Patch(self.soft(bins), mask)), mask, -behind)
        faint = np.ptp(self.own.bins[:, mask], axis=1).max() <= 1.5 * _FLAT_CONTRAST
        #: Whether the probe is a patch of one colour, with no pattern to correlate.
        self.flat = faint and self._looks_like_noise(content)

    def _looks_like_noise(self, content: Patch) -> bool:
        # The median and overlapping bins would make neighbours alike.
        none = (0,) * content.mask.ndim
        plain = Binning(self.binning.bin_shape, none, none)
        box, mask = plain.support(content.mask)
        return is_featureless(Patch(self.soft(plain.bins(content.pixels[:, *box])), mask))

    def _off_grid(self, content: Patch, anchor: Array) -> float:
        if self.grid.stride.max() == 1:
            return 1.0
        if self.flat:
            return float(is_faint(Patch(self.soft(content.pixels), content.mask)))
        half, own = self.grid.stride // 2, self.own
        padded = np.pad(content.pixels, [(0, 0), *zip(half, half, strict=True)], "edge")
        starts = np.add(self.start(own, anchor), [*{*itertools.product(*((0, 2 * h) for h in half))}])
        shifted = (self.bins(padded[:, *window(start, self.extent(own))]) for start in starts)
        return min(correlation(bins[:, own.mask], own.pattern) for bins in shifted)

    def bins(self, pixels: Array) -> Array:
        """Binned and lifted."""
        return self.soft(self.binning.bins(pixels))

    def start(self, view: View, anchors: Any) -> Array:
        """The first pixel that a view's bins depend on, with the probe's anchor at these."""
        return anchors - self.grid.origin + view.corner * self.grid.stride

    def extent(self, view: View) -> Array:
        """The pixels that a view's bins depend on."""
        return self.binning.extent(view.mask.shape)

    def view(self, probe: Patch, compared: Mask, variant: int) -> View | None:
        """The bins of a posed probe that lie wholly in its mask. None if too few do."""
        behind, start = np.divmod(probe.anchor - self.grid.origin, self.grid.stride)
        rest = (slice(None), *(slice(at, None) for at in start))
        if (probe.shape - start < self.binning.footprint).any():
            return None
        mask = self.binning.bins(np.where(probe.mask, compared, np.nan)[None][rest])[0] >= 0.5
        box = bounding_box(mask)
        if box is None or 2 * mask.sum() < self.own.mask.sum():
            return None
        bins = self.bins(filled(probe)[rest])[:, *box]
        return View(filled(Patch(bins, mask[box])), mask[box], box_start(box) - behind, variant)

    def rounded(self, sizes: tuple[float, ...]) -> list[View]:
        """The probe without the quirks of the one example: the mean of its turns, at these sizes."""
        own, shape = self.own, tuple(size for size in self.own.mask.shape if size > 1)
        if len(shape) < 2 or min(shape[-2:]) < 5:
            return []
        patch, aspect = Patch(own.bins, own.mask).reshaped(shape), shape[-1] / shape[-2]
        off = np.zeros(len(shape))
        if self._trimmed:  # The object may then be off centre, so turn it round its centre of mass.
            rim = patch.pixels[:, patch.mask & (from_middle(patch.mask) > 0.6)]
            away = np.abs(patch.samples - np.median(rim, axis=1, keepdims=True)).max(axis=0)
            weights = np.maximum(away - away.max() / 3, 0) + 1e-12
            off = np.average(np.argwhere(patch.mask), 0, weights) - np.subtract(shape, 1) / 2
            patch = warped(patch, np.eye(len(shape)), shape, -off)
        square = [warped(patch, Pose(angle).matrix(len(shape), aspect), shape) for angle in range(0, 180, 30)]
        total = np.sum([copy.pixels * copy.mask for copy in square], axis=0)
        cover = np.sum([copy.mask for copy in square], axis=0)
        for axis in (-1, -2):
            total, cover = total + np.flip(total, axis), cover + np.flip(cover, axis)
        mean = Patch(total / np.maximum(cover, 1), cover > 0)
        resized = (warped(mean, size * np.eye(len(shape)), shape, off).pixels for size in sizes)
        views = [replace(own, bins=bins.reshape(own.bins.shape)) for bins in resized]
        return views if self.likeness(views[0]) >= _ROUND_ENOUGH else []

    def likeness(self, view: View) -> float:
        """How well another view of the same bins correlates with the probe as drawn."""
        return correlation(view.pattern, self.own.pattern)


def correlation(one: Array, other: Array) -> float:
    """Of samples shaped (channels, pixels), each channel about its own mean."""
    a, b = (samples - samples.mean(axis=1, keepdims=True) for samples in (one, other))
    return float((a * b).sum() / (np.sqrt((a * a).sum() * (b * b).sum()) + 1e-20))


def is_faint(u: Patch) -> bool:
    return bool(np.subtract(*np.percentile(u.samples, [98, 2], axis=1)).max() <= _FLAT_CONTRAST)


def is_featureless(u: Patch) -> bool:
    """Whether a lifted probe is one colour, but for noise and a slope of the lighting."""
    samples = u.samples.T.astype(np.float64)
    if len(samples) < 16:
        return bool(np.ptp(samples, axis=0).max() < 1e-6)
    design = np.column_stack([np.ones(len(samples)), np.argwhere(u.mask)])
    rest = np.full(u.pixels.shape, np.nan)
    rest[:, u.mask] = (samples - design @ np.linalg.lstsq(design, samples)[0]).T
    spread = np.nanmean(rest**2)
    steps = np.concatenate([np.diff(rest, axis=axis).ravel() for axis in range(1, rest.ndim)])
    steps = steps[np.isfinite(steps)]
    if spread < 1e-12 or not steps.size:
        return True
    # In noise a pixel is no more like its neighbour than like any other; in a faint spot it is.
    likeness = 1 - np.mean(steps**2) / (2 * spread)
    return bool(abs(likeness) < 0.08 + 2 / np.sqrt(steps.size))
