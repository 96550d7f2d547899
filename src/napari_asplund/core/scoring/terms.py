"""The Asplund distances that the robust score is made of, on lifted cells.

Each term slides over (channels, *axes). Built with `batched`, it takes (channels, *probe axes, windows)
instead, which puts separate windows side by side in the engine's lanes.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..arrays import Mask, Patch, placements, window
from ..engines import load_engine
from ..metric import FixedPoint, Metric, Slider, log_bounds

Array = NDArray[Any]

_LEAST_SAMPLES, _MOST_SAMPLES = 64, 100
# How much of a plain difference in contrast is forgiven.
_FORGIVEN = 0.7
# Stains differ less in hue than in strength, so hue is stretched.
_HUE_GAIN = 1.4
_EDGE_STEPS, _EDGE_CLIP = 64, 255
_COLOUR_SAMPLES = 10
_MOST_LOPSIDED = 0.08
# The distance at which a colour is half rejected. A mottled stain is allowed more: this many times the
# spread of its own colours, up to a limit. A dye's glow keeps its hue however strong it is.
_OTHER_COLOUR, _MOTTLING_GAIN, _MOST_LENIENT = 0.33, 14, 1.1


def thinned(mask: Mask, most: int) -> Mask:
    """About `most` of the mask's pixels, evenly spread."""
    if mask.sum() <= most:
        return mask
    # Steps by powers of a generalised golden ratio fill a grid evenly and favour no row or column.
    steps = (1.618034, 1.324718, 1.220744)[min(mask.ndim, 3) - 1] ** -np.arange(mask.ndim, 0, -1.0)
    rank = np.tensordot(steps, np.indices(mask.shape), 1) % 1
    return mask & (rank <= np.sort(rank[mask])[most - 1])


def _enough(mask: Mask) -> int:
    """Neighbouring cells say much the same, so every other one will do."""
    return int(np.clip(mask.sum() // 2, _LEAST_SAMPLES, _MOST_SAMPLES))


def misfit(apart: Array, window_contrast: Array, probe_contrast: float) -> Array:
    """A distance as a share of the most it could be, which is the two contrasts together.

    A contrast is the distance to a flat probe. Their difference is a part of the distance that a paler or
    stronger copy has too, so some of it is taken off both.
    """
    excused = np.abs(window_contrast - np.float32(probe_contrast))
    excused *= np.float32(_FORGIVEN)
    most = window_contrast - excused
    most += np.float32(probe_contrast + 1e-12)
    np.subtract(apart, excused, out=excused)
    excused /= most
    return np.clip(excused, 0, 1, out=excused)


def _laid_out(array: Array, batched: bool) -> Array:
    return array[..., None] if batched else array


def _hue_stretched(u: Array, metric: Metric) -> Array:
    if len(u) == 1 or metric.channels == "separate":
        return u
    return u * np.float32(_HUE_GAIN) - sum(u) * np.float32((_HUE_GAIN - 1) / len(u))


def contrast(samples: Array, metric: Metric) -> float:
    """The distance between samples shaped (channels, pixels) and a flat probe of their mean colour."""
    floor, ceiling = log_bounds(samples - samples.mean(axis=1, keepdims=True), metric)
    return float(np.max(ceiling - floor))


class WholeTerm:
    """The tolerant distance over the whole window."""

    def __init__(
        self, views: Sequence[Array], mask: Mask, metric: Metric, engine: str, batched: bool
    ) -> None:
        views = [_hue_stretched(view, metric) for view in views]
        mask = thinned(mask, _enough(mask))
        samples = views[0][:, mask]
        # A tolerance must not discard the object itself, as it could a small one in a wide box.
        while metric.keep < 1 and contrast(samples, metric) < contrast(samples, replace(metric, keep=1)) / 5:
            metric = replace(metric, keep=min(1, metric.keep + 0.08))
        self.metric = metric
        self.fixed = FixedPoint(samples, coarsest=max(contrast(samples, metric) / 150, 1e-5))
        colour = samples.mean(axis=1).reshape(-1, *(1,) * mask.ndim)
        self.flat, *self.views = (
            Slider(Patch(_laid_out(u, batched), _laid_out(mask, batched)), metric, engine, self.fixed)
            for u in (np.broadcast_to(colour, views[0].shape), *views)
        )
        self.contrasts = [contrast(view[:, mask], metric) for view in views]
        self.cost = self.flat.cost * (len(views) + 1)

    def distances(self, u: Array) -> Array:
        return self.views[0].distances(self.fixed(_hue_stretched(u, self.metric)))

    def misfits(self, u: Array, count: int) -> list[Array]:
        """Against each of the first `count` views."""
        steps = self.flat.narrowed(self.fixed(_hue_stretched(u, self.metric)))
        to_flat = self.flat.distances(steps)
        pairs = zip(self.views[:count], self.contrasts, strict=False)
        return [misfit(view.distances(steps), to_flat, own) for view, own in pairs]


class EdgeTerm:
    """The mean strict distance between the halves of each 2 x 2 block of cells, channel by channel.

    Over two samples Asplund's distance is the size of the difference between their residuals. So local a
    comparison follows outlines, and is blind to a neighbour's shadow or a drift across the window.
    """

    def __init__(self, views: Sequence[Array], mask: Mask, engine: str, batched: bool) -> None:
        self.axes = [axis for axis, size in enumerate(mask.shape, 1) if size > 1]
        self.blocks = self.blocks_in(mask)
        self.mask = thinned(self.blocks, _enough(self.blocks))
        steepest = max(float(np.abs(self._edges(views[0])[:, self.mask]).max()), 1e-6)
        self.scale = np.float32(_EDGE_STEPS / steepest)
        edges = [self._steps(view) for view in views]
        self.flat, *self.views = (
            load_engine(engine).Deviation(_laid_out(steps, batched), _laid_out(self.mask, batched))
            for steps in (np.zeros_like(edges[0]), *edges)
        )
        self.contrasts = [float(np.abs(steps[:, self.mask]).sum()) for steps in edges]
        self.cost = self.flat.cost * (len(views) + 1)

    @staticmethod
    def blocks_in(mask: Mask) -> Mask:
        for axis, size in enumerate(mask.shape):
            if size > 1:
                mask = np.logical_and(*_halves(mask, axis))
        return mask

    def _edges(self, u: Array) -> Array:
        edges = []
        for across in self.axes:
            edge = u
            for axis in self.axes:
                edge = (np.subtract if axis == across else np.add)(*_halves(edge, axis))
            edges.append(edge)
        return np.concatenate(edges)

    def spread(self, u: Array) -> float:
        """How far from the probe's middle its edges lie: 1 if they are everywhere alike."""
        out = np.linalg.norm(_from_middle(self.blocks), axis=1)
        strength = np.linalg.norm(self._edges(u)[:, self.blocks], axis=0) + 1e-12
        return float(np.average(out, weights=strength) / out.mean())

    def _steps(self, u: Array) -> Array:
        edges = self._edges(u * self.scale)
        # Clipping also keeps one hard foreign edge from outweighing the object's.
        return np.rint(np.clip(edges, -_EDGE_CLIP, _EDGE_CLIP, out=edges), out=edges).astype(np.int16)

    def misfits(self, u: Array, count: int) -> list[Array]:
        steps = self._steps(u)
        to_flat = self.flat(steps).astype(np.float32)
        pairs = zip(self.views[:count], self.contrasts, strict=False)
        return [misfit(view(steps).astype(np.float32), to_flat, own) for view, own in pairs]


def _from_middle(mask: Mask) -> Array:
    """Each pixel's offset, as a share of the mask's size."""
    return (np.argwhere(mask) - np.subtract(mask.shape, 1) / 2) / mask.shape


def _halves(array: Array, axis: int) -> tuple[Array, Array]:
    before = (slice(None),) * axis
    return array[*before, 1:], array[*before, :-1]


class ColourTerm:
    """The distance between the colour of the probe's object and that of the window's.

    A colour counts as another only if it differs both as seen and with the background taken off. The first
    alone would mind how much background shows through; the second alone is noisy on faint objects.
    """

    def __init__(self, u: Array, core: Mask, ground: Mask, model: str) -> None:
        self.shape, self.sign = core.shape, 1 if model == "thickness" else -1
        self.core, self.ground = (np.argwhere(thinned(side, _COLOUR_SAMPLES)) for side in (core, ground))
        self.colour, behind = (u[:, *at.T].mean(axis=1, keepdims=True) for at in (self.core, self.ground))
        self.own_colour = self._own(self.colour, behind)
        glows = self.colour.mean() < behind.mean()
        usual = np.median(u[:, core], axis=1, keepdims=True)
        mottling = 0 if glows else np.median(np.ptp(u[:, core] - usual, axis=0))
        self.other = np.clip(_MOTTLING_GAIN * mottling, _OTHER_COLOUR, _MOST_LENIENT)

    @classmethod
    def of(cls, u: Array, mask: Mask, model: str) -> Self | None:
        """None for a patch of texture, in which no object lies on a background."""
        offsets = _from_middle(mask)
        out = np.linalg.norm(offsets, axis=1)
        middle = out <= np.quantile(out, 0.05)
        away = np.linalg.norm(u[:, mask] - np.median(u[:, mask][:, middle], axis=1, keepdims=True), axis=0)
        behind = away > np.quantile(away, 0.95) / 2
        # An object has the middle to itself, and background on every side.
        if len(u) == 1 or not behind.any() or out[behind].mean() < 1.3 * out[~behind].mean():
            return None
        if np.abs(offsets[behind].mean(axis=0)).max() > _MOST_LOPSIDED:
            return None
        core, ground = np.zeros((2, *mask.shape), bool)
        core[mask], ground[mask] = ~behind, behind
        return cls(u, core, ground, model)

    def _own(self, core: Array, ground: Array) -> Array:
        # Stains add their densities, and fluorophores their light.
        own = np.exp(self.sign * core) - np.exp(self.sign * ground)
        return own / (np.abs(own).max(axis=0) + np.float32(1e-12))

    def likeness(self, u: Array) -> Array:
        """From 1 for the probe's colour down to 0 for another."""
        extra = (1,) * (u.ndim - 1 - len(self.shape))
        shape = placements(u.shape[1:], self.shape + extra)

        def mean_at(offsets: Array) -> Array:
            total = np.zeros((len(u), *shape), np.float32)
            for offset in offsets:
                total += u[:, *window((*offset, *(0,) * len(extra)), shape)]
            return total.reshape(len(u), -1) / np.float32(len(offsets))

        core, ground = mean_at(self.core), mean_at(self.ground)
        as_seen = np.ptp(core - self.colour, axis=0)
        apart = np.minimum(as_seen, np.ptp(self._own(core, ground) - self.own_colour, axis=0))
        squared = np.square(apart / np.float32(self.other))
        return (1 / (1 + squared * squared * squared)).reshape(shape)
