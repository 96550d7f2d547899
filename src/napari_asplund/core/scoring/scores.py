"""What ranks the windows: the paper's distance, or the robust score built on it."""

import itertools
from dataclasses import replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ..arrays import Patch, box_start
from ..metric import Lift, TileMapper, covering
from ..probes import Pose, Settings, SoftLift, filled, mean_patch, poses, warped
from .sampling import Sampling, content_box, covers, first_sampling
from .terms import ColourTerm, EdgeTerm, WholeTerm, contrast

Array = NDArray[Any]

_USUAL_THRESHOLD, _STRICTEST, _LAXEST = 0.46, 0.39, 0.52
_NOISE_WINDOWS, _TINY_PROBE = 10_000, 15 * 15
# A probe whose rounded view scores worse than this against it has a shape or a direction of its own.
_ROUND_ENOUGH = 0.6
_OTHER_SIZES = (0.82, 1.22)
_COST_OF_A_VIEW = 0.02
# The most that an exact copy may score for lying between the positions of the grid.
_WORST_OFF_GRID = 0.42
_FLAT_CONTRAST = 0.15
_FLAT_TOLERANCE = 0.08


class Score(Protocol):
    """Scores the windows whose support starts at every `stride`-th pixel of a block."""

    stride: Array
    inset: Array  # of the support, the part of the probe that is compared, within the probe
    extent: Array  # of the support
    cost: float  # rough seconds per window

    @property
    def threshold(self) -> float:
        """The default."""
        ...

    def __call__(self, pixels: Array) -> Array: ...


class PaperScore:
    def __init__(self, probe: Patch, lift: Lift, settings: Settings, engine: str) -> None:
        self._mapper = TileMapper(probe, lift, settings, engine)
        self.extent = np.array(probe.shape)
        self.stride, self.inset = np.ones_like(self.extent), np.zeros_like(self.extent)
        self.cost = self._mapper.slider.cost
        u = Patch(lift(probe.pixels), probe.mask)
        own = contrast(u.samples, settings)
        # Empty background lies at the probe's own contrast, so a match must be well inside that.
        self.threshold = 2 * own + _FLAT_TOLERANCE / 4 if _is_faint(u) and _is_featureless(u) else own / 2

    def __call__(self, pixels: Array) -> Array:
        return self._mapper(pixels)


class RobustScore:
    """From 0 for an exact copy to 1 for empty background; docs/method.md gives the reasons."""

    def __init__(self, probe: Patch, lift: Lift, settings: Settings, engine: str) -> None:
        self._settings, self._engine, self._lift = settings, engine, lift
        self._tiny = probe.mask.sum() < _TINY_PROBE
        box = content_box(probe)
        content = Patch(filled(probe)[:, *box], probe.mask[box])
        sampling = first_sampling(content)
        # Fine detail needs cells that overlap, or smaller ones, for a copy to show wherever it lies.
        while (off_grid := self._adopt(content, sampling)) > _WORST_OFF_GRID:
            smoother = sampling.smoother(content.shape)
            usable = smoother != sampling and max(smoother.overlaps) <= 2 and covers(smoother, content.mask)
            sampling = smoother if usable else sampling.finer()
        self.inset += box_start(box)
        #: Any window on the grid that scores this well could be an exact copy.
        self.could_be_exact = min(1.2 * off_grid + 0.03, 0.55)
        self._views += self._rounded_views()
        self._sliding = self._terms(batched=False)
        self.cost = sum(term.cost for term in self._sliding) + 1e-7

    def _adopt(self, content: Patch, sampling: Sampling) -> float:
        """Look at the probe through `sampling`. Gives its worst score against itself, half a bin off."""
        box, self._mask = sampling.support(content.mask)
        self.sampling, self.stride = sampling, np.array(sampling.bins)
        self.inset, self.extent = np.array(box_start(box)), sampling.extent(self._mask.shape)
        cells = sampling.cells(content.pixels[:, *box])
        self._soft = SoftLift.suited_to(cells[:, self._mask], self._lift)
        self._views = [filled(Patch(self._soft(cells), self._mask))]
        faint = np.ptp(self._views[0][:, self._mask], axis=1).max() <= 1.5 * _FLAT_CONTRAST
        self._flat = faint and self._looks_like_noise(content)
        coloured = self._settings.channels == "joint" and not self._flat
        self._colour = ColourTerm.of(self._views[0], self._mask, self._lift.model) if coloured else None
        self._own_view = self._terms(batched=True)
        if self.stride.max() == 1:
            return 0.0
        if self._flat and self._lost_in_binning(content):
            return 1.0
        half = self.stride // 2
        padded = np.pad(content.pixels, [(0, 0), *zip(half, half, strict=True)], "edge")
        shifted = [
            sampling.cells(padded[:, *map(slice, start, start + self.extent)])
            for start in self.inset + np.array(list({*itertools.product(*((0, 2 * h) for h in half))}))
        ]
        return float(self.of_windows(np.stack(shifted, axis=-1), own_view=True).max())

    def _looks_like_noise(self, content: Patch) -> bool:
        # The median and overlapping cells would make neighbours alike.
        none = (0,) * content.mask.ndim
        plain = Sampling(self.sampling.bins, none, none)
        box, mask = plain.support(content.mask)
        return _is_featureless(Patch(self._soft(plain.cells(content.pixels[:, *box])), mask))

    def _lost_in_binning(self, content: Patch) -> bool:
        return not _is_faint(Patch(self._soft(content.pixels), content.mask))

    def _rounded_views(self) -> list[Array]:
        """The probe without the quirks of the one example: symmetrical, and a little smaller and larger."""
        settings, shape = self._settings, tuple(size for size in self._mask.shape if size > 1)
        posed = settings.flips or settings.rotations != (0,)
        if self._flat or posed or len(shape) < 2 or min(shape[-2:]) < 5:
            return []
        own, ndim = Patch(self._views[0], self._mask).reshaped(shape), len(shape)
        square = itertools.starmap(Pose, itertools.product((0, 90, 180, 270), (False, True)))
        turned = [warped(own, pose.matrix(ndim, shape[-1] / shape[-2]), shape) for pose in square]
        rounded = Patch(mean_patch(turned).pixels, own.mask)
        scales = (1, *_OTHER_SIZES) if settings.scales == (1,) else (1,)
        views = [
            warped(rounded, scale * np.eye(ndim), shape)
            .pixels.reshape(self._views[0].shape)
            .astype(np.float32)
            for scale in scales
        ]
        return views if self._score(views[0][..., None], self._own_view, 1).item() <= _ROUND_ENOUGH else []

    def _terms(self, batched: bool) -> list[Any]:
        terms: list[Any] = [WholeTerm(self._views, self._mask, self._settings, self._engine, batched)]
        if self._flat:
            # Tolerance alone would let a flat probe hang over the edge of its patch for nothing.
            tighter = replace(self._settings, keep=1 - (1 - self._settings.keep) / 6)
            terms.append(WholeTerm(self._views, self._mask, tighter, self._engine, batched))
        elif EdgeTerm.blocks_in(self._mask).sum() >= 4:
            terms.append(EdgeTerm(self._views, self._mask, self._engine, batched))
        return terms

    @cached_property
    def threshold(self) -> float:
        """What suits real cells, unless pure noise could reach that, as it can with a small grey probe."""
        if self._flat:
            return _USUAL_THRESHOLD
        own, long = self._views[0], np.array(self._mask.shape) > 1
        cells = self._mask.shape + long * round(_NOISE_WINDOWS ** (1 / max(long.sum(), 1)))
        sampling = replace(self.sampling, bins=tuple(np.minimum(self.stride, 2).tolist()))
        noise = sampling.cells(np.random.default_rng(0).normal(size=(len(own), *sampling.extent(cells))))
        samples, axes = own[:, self._mask], (-1, *(1,) * self._mask.ndim)
        threshold = self._threshold_for_cells()
        # The noise most like the probe has its colour and about its contrast. Noise that channels share is
        # more like it still, but guarding larger probes against that would cost real nuclei.
        for field in (noise, noise[:1]) if len(own) > 1 and self._tiny else (noise,):
            u = (
                samples.mean(axis=1).reshape(axes)
                + 0.7 * samples.std(axis=1).reshape(axes) * field / field.std()
            )
            scores = self._score(u.astype(np.float32), self._sliding, len(self._views), colour=False)
            rare, common = np.quantile(scores, [0.002, 0.1])
            # Carried on from those two to about one window in ten million.
            threshold = min(threshold, float(rare - 1.75 * (common - rare)))
        return max(threshold, 0.05)

    def _threshold_for_cells(self) -> float:
        """A small blob on background resembles much; an object that fills its box has kin that fit worse."""
        if len(self._sliding) < 2:
            return _USUAL_THRESHOLD
        spread = self._sliding[1].spread(self._views[min(1, len(self._views) - 1)])
        usual = np.clip(_USUAL_THRESHOLD + 0.8 * (spread - 1), _STRICTEST, _LAXEST)
        # Every further pose is another chance for a part of something to fit.
        return float(usual - 0.02 * min(np.log2(len(poses(self._settings))), 4))

    @cached_property
    def _all_views(self) -> list[Any]:
        return self._terms(batched=True)

    def __call__(self, pixels: Array) -> Array:
        return self._score(self._soft(self.sampling.cells(pixels)), self._sliding, len(self._views))

    @property
    def cell_shape(self) -> tuple[int, ...]:
        return self._mask.shape

    def of_windows(self, cells: Array, *, own_view: bool = False) -> Array:
        """The scores of windows whose cells are stacked on a last axis."""
        terms, count = (self._own_view, 1) if own_view else (self._all_views, len(self._views))
        return self._score(self._soft(cells), terms, count).ravel()

    def _score(self, u: Array, terms: list[Any], count: int, *, colour: bool = True) -> Array:
        bad = np.isnan(u)
        if spoilt := bad.any():
            u = np.where(bad, self._views[0].mean(), u)
        if self._flat:
            # With no contrast to compare with, the distance itself is brought between 0 and 1.
            apart, own = sum(term.distances(u) for term in terms), sum(term.contrasts[0] for term in terms)
            score: Any = apart / (apart + np.float32(max(2.5 * own, 2 * _FLAT_TOLERANCE)))
        else:
            by_view = zip(*(term.misfits(u, count) for term in terms), strict=True)
            score, *others = (sum(misfits) / np.float32(len(terms)) for misfits in by_view)
            for other in others:
                np.minimum(score, other + np.float32(_COST_OF_A_VIEW) * (1 - other), out=score)
        if colour and self._colour is not None:
            score = 1 - (1 - score) * self._colour.likeness(u)
        if spoilt:
            mask = self._mask.reshape(self._mask.shape + (1,) * (score.ndim - self._mask.ndim))
            score[covering(bad, mask, self._engine)] = np.nan
        return score


def _is_faint(u: Patch) -> bool:
    return bool(np.subtract(*np.percentile(u.samples, [98, 2], axis=1)).max() <= _FLAT_CONTRAST)


def _is_featureless(u: Patch) -> bool:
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
