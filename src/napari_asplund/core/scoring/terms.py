"""How well windows fit one view of a probe: the Asplund distances that the score is made of.

Samples are lifted bins shaped (channels, windows, bins), their bins in the view's row-major order. Every
sum runs along the last axis, term by term, so that a window's score depends neither on those beside it nor on
the engine.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..arrays import Mask, flat_steps
from ..engines import balanced_split, term_kernels
from ..metric import Metric, log_bounds
from .body import from_middle
from .sampled_probe import View
from .screening import thinned

Array = NDArray[Any]

_LEAST_SAMPLES, _MOST_SAMPLES = 64, 100
# How much of a plain difference in contrast is forgiven.
_FORGIVEN = 0.7
# Stains differ less in hue than in strength, so hue is stretched.
_HUE_GAIN = 1.4
# The misfit is clipped to between this share and all of sqrt(1 - r²), r being the correlation. The floor
# restores detail that the tolerance discards; the cap allows for a camera offset, which the lift cannot.
_LEAST_OF_UNEXPLAINED = 0.6
# The penalty if all the probe's edges were off the image, since a partial window fits more easily.
_COST_OF_A_CUT = 0.8
# Keeps scores on the scale of release 0.1, so that a threshold saved then keeps nine in ten
# of its matches; docs/benchmarks.md has the figures.
_ODDS_DIVISOR = 1.55
#: Matches that score worse than this are not worth fitting, and have no say in the threshold.
WORST_CONSIDERED = 0.85


@dataclass(frozen=True)
class WindowBins:
    """Windows of one shape, which stay where they lie among a tile's lifted bins."""

    flat: Array  # (channels, bins), contiguous float32
    corners: Array  # of the windows
    offsets: Array  # of a window's bins from its corner

    @classmethod
    def of(cls, windows: Array) -> Self:
        """From bins shaped (channels, windows, *axes)."""
        flat, bins = np.ascontiguousarray(windows, np.float32), windows[0, 0].size
        return cls(flat.reshape(len(flat), -1), np.arange(windows.shape[1]) * bins, np.arange(bins))

    def take(self, which: Any = slice(None)) -> Array:
        return self.flat.take(self.corners[:, None] + self.offsets[which], 1)


class Fit:
    """The misfit of windows to one view: 0 for an exact copy, 1 for background. See docs/method.md."""

    def __init__(self, view: View, metric: Metric, engine: str) -> None:
        bins = view.bins.reshape(len(view.bins), 1, -1).astype(np.float32)
        self._whole = WholeTerm(bins, view.mask, metric, engine)
        self._edges = EdgeTerm(bins, view.mask, engine)
        coloured = metric.channels == "joint" and len(bins) > 1
        self.colour = ColourTerm(bins, view.mask, metric.model) if coloured else None

    def __call__(
        self, windows: WindowBins, seen: Mask | None = None, at_most: Any = 1, colour: Any = None
    ) -> Array:
        """`seen`, shaped (windows, bins), is False off the image. `at_most` caps the misfit of shape.

        `colour` is what `colour_of` gives, if that is known.
        """
        (whole, unexplained), (edges, shown) = self._whole(windows, seen), self._edges(windows, seen)
        shape = whole if edges is None else (whole + edges) / 2
        shape = np.minimum(np.maximum(shape, least_misfit(unexplained)), unexplained)
        likeness = (1 - np.minimum(shape, at_most)) * (1 - _COST_OF_A_CUT * (1 - shown))
        return 1 - likeness * (self.colour_of(windows) if colour is None else colour)

    def colour_of(self, windows: WindowBins) -> Any:
        return 1 if self.colour is None else self.colour.at(windows.take(self.colour.bins))


def total(values: Array) -> Array:
    return np.add.accumulate(values, axis=-1)[..., -1]


def least_misfit(unexplained: Array) -> Array:
    # Subtract a little, so that an exact copy still scores 0 despite rounding.
    floor = np.maximum(unexplained * _LEAST_OF_UNEXPLAINED - 0.003, 0)
    # It levels off among poor fits, which the distances rank better.
    return np.minimum(floor, 0.36 + 0.09 * unexplained)


def misfit(distance: Array, window_contrast: Array, probe_contrast: Array) -> Array:
    """A distance as a share of the most it could be, which is the two contrasts together.

    A contrast is the distance to a flat probe. Their difference is a part of the distance that a paler or
    stronger copy has too, so some of it is taken off both.
    """
    excused = np.abs(window_contrast - probe_contrast) * _FORGIVEN
    return ((distance - excused) / (window_contrast + probe_contrast - excused + np.float32(1e-12))).clip(
        0, 1
    )


def tolerant_distance(residuals: Array, metric: Metric) -> Array:
    floor, ceiling = log_bounds(residuals, metric)
    return (ceiling - floor).max(axis=0)


def contrast(samples: Array, metric: Metric) -> Array:
    """The distance between samples shaped (channels, ..., pixels) and a flat probe of their mean colour."""
    return tolerant_distance(samples - samples.mean(axis=-1, keepdims=True), metric)


def evenly_sampled(mask: Mask) -> Mask:
    """Neighbouring bins say much the same, so every other one will do."""
    return thinned(mask, int(np.clip(mask.sum() // 2, _LEAST_SAMPLES, _MOST_SAMPLES)))


def hue_stretch(channels: int, metric: Metric) -> tuple[np.float32, np.float32]:
    """Each channel's gain, and the share of their sum that is taken off it."""
    gain = 1 if channels == 1 or metric.channels == "separate" else _HUE_GAIN
    return np.float32(gain), np.float32((gain - 1) / channels)


def hue_stretched(u: Array, metric: Metric) -> Array:
    gain, share = hue_stretch(len(u), metric)
    return u if gain == 1 else u * gain - sum(u) * share


class WholeTerm:
    """The tolerant distance over the whole window."""

    def __init__(self, bins: Array, mask: Mask, metric: Metric, engine: str) -> None:
        self._at, self._hue = np.flatnonzero(evenly_sampled(mask)), hue_stretch(len(bins), metric)
        self._samples = samples = hue_stretched(bins.take(self._at, -1), metric)
        # A tolerance must not discard the object itself, as it could a small one in a wide box.
        strict = contrast(samples, replace(metric, keep=1))
        while metric.keep < 1 and contrast(samples, metric) < strict / 5:
            metric = replace(metric, keep=min(1, metric.keep + 0.08))
        self._metric, self._engine = metric, engine

    def __call__(self, windows: WindowBins, seen: Mask | None) -> tuple[Array, Array]:
        """The misfit, and what is left of the window once any multiple of the probe is taken off."""
        chosen, metric = None if seen is None else _in_place_of_unseen(seen[:, self._at]), self._metric
        if metric.discard == "balanced" and (kernels := term_kernels(self._engine)):
            skips, group = balanced_split(metric.discardable(len(self._at))), len(self._samples)
            how = self._hue, skips, group if metric.channels == "joint" else 1
            measures = kernels.whole_measures(windows, self._at, self._samples[:, 0], chosen, *how)
        else:
            measures = self.measures(windows, chosen)
        shared, size, own_size = measures[3:]
        explained = np.square(np.maximum(shared, 0)) / (size * own_size + np.float32(1e-30))
        return misfit(*measures[:3]), np.sqrt(np.maximum(1 - explained, 0))

    def measures(self, windows: WindowBins, chosen: Array | None) -> Array:
        """The distance, the window's contrast and the probe's; then the sums that make their correlation."""
        found, own = hue_stretched(windows.take(self._at), self._metric), self._samples
        if chosen is not None:
            found, own = np.take_along_axis(found, chosen[None], -1), own[:, 0].take(chosen, -1)
        colour = total(own)[..., None] / len(self._at)
        found, own = found - colour, own - colour
        distances = [tolerant_distance(residuals, self._metric) for residuals in (found - own, found, own)]
        found -= total(found)[..., None] / len(self._at)
        sums = [sum(total(a * b)) for a, b in ((found, own), (found, found), (own, own))]
        return np.array(np.broadcast_arrays(*distances, *sums))


def _in_place_of_unseen(seen: Mask) -> Array:
    """For each row, as many indices as it has, spread over those of its bins that are seen."""
    count = seen.shape[1]
    ranks = np.arange(count) * seen.sum(axis=1, keepdims=True) // count
    return np.take_along_axis(np.argsort(~seen, axis=1, kind="stable"), ranks, 1)


class EdgeTerm:
    """The mean strict distance between the halves of each 2 x 2 block of bins, channel by channel.

    Over two samples Asplund's distance is the size of the difference between their residuals. So local a
    comparison follows outlines, and is blind to a neighbour's shadow or a drift across the window.
    """

    def __init__(self, bins: Array, mask: Mask, engine: str) -> None:
        steps, self._engine = flat_steps(mask.shape), engine
        self._steps = [int(step) for step, size in zip(steps, mask.shape, strict=True) if size > 1]
        blocks = mask.copy()
        for axis in np.flatnonzero(np.array(mask.shape) > 1):
            blocks &= np.roll(blocks, -1, axis)
            blocks[(slice(None),) * axis + (-1,)] = False
        self._blocks = blocks.ravel()[: mask.size - sum(self._steps)].astype(np.float32)
        self._own = np.array([edges * self._blocks for edges in self._edges(bins) if blocks.sum() >= 4])
        self._strength: Any = sum(np.abs(edges).sum(axis=(0, 1)) for edges in self._own)
        # Clipping keeps one hard foreign edge from outweighing the object's.
        self._limit = 2 * max((np.abs(edges).max() for edges in self._own), default=0)

    def _edges(self, bins: Array) -> list[Array]:
        edges = []
        for across in self._steps:
            edge = bins
            for step in self._steps:
                edge = (np.subtract if step == across else np.add)(edge[..., step:], edge[..., :-step])
            edges.append(edge)
        return edges

    def __call__(self, windows: WindowBins, seen: Mask | None) -> tuple[Array | None, Any]:
        """The misfit, if the mask has room for blocks, and how much of the probe's edges shows."""
        if not len(self._own):
            return None, 1 if seen is None else seen.mean(axis=1, dtype=np.float32)
        weights, span = self._blocks, sum(self._steps)
        if seen is not None:
            weights = weights * (seen[:, :-span] & seen[:, span:])
        if kernels := term_kernels(self._engine):
            steps = np.array(self._steps)
            sums = kernels.edge_sums(windows, steps, self._own, self._strength, weights, self._limit)
        else:
            sums = self.sums(windows, weights)
        return misfit(*sums), 1 if seen is None else sums[2] / (total(self._strength) + np.float32(1e-12))

    def sums(self, windows: WindowBins, weights: Array) -> Array:
        """Over the blocks: of the distances, of the window's edges, and of the probe's."""
        differences, found = np.zeros((2, len(windows.corners), len(self._blocks)), np.float32)
        for edges, own in zip(self._edges(windows.take()), self._own, strict=True):
            for channel, own_channel in zip(edges.clip(-self._limit, self._limit), own, strict=True):
                found += np.abs(channel)
                differences += np.abs(channel - own_channel)
        sums = [total(sizes * weights) for sizes in (differences, found, self._strength)]
        return np.array(np.broadcast_arrays(*sums))


class ColourTerm:
    """The distance between the colour of the probe's middle and that of the window's.

    A colour counts as another only if it differs both as seen and with the background taken off. The first
    alone would mind how much background shows through; the second alone is noisy on faint objects.
    """

    # The distance at which a colour is half rejected. A mottled stain is allowed more: this many times the
    # spread of its own colours, up to a limit. Fluorescence keeps its hue, so gets no allowance.
    _OTHER, _MOTTLING_GAIN, _MOST_LENIENT = 0.4, 17, 1.3
    _SAMPLES = 16

    def __init__(self, bins: Array, mask: Mask, model: str) -> None:
        outwards = np.flatnonzero(mask)[np.argsort(from_middle(mask)[mask], kind="stable")]
        fifth = max(len(outwards) // 5, 1)
        step = -(-fifth // self._SAMPLES)
        #: Those of a window that are looked at: the first half in its middle, the second on its rim.
        self.bins = np.append(outwards[:fifth:step], outwards[-fifth::step])
        self._sign = 1 if model == "thickness" else -1
        self._colour, self._own = self._colours(bins.take(self.bins, -1))
        core = bins[:, 0, outwards[:fifth]]
        glows = core.mean() < bins[..., outwards[-fifth:]].mean()
        mottling = 0 if glows else np.median(np.ptp(core - np.median(core, axis=1, keepdims=True), axis=0))
        self._other = np.float32(np.clip(self._MOTTLING_GAIN * mottling, self._OTHER, self._MOST_LENIENT))

    def _colours(self, samples: Array) -> tuple[Array, Array]:
        halves = samples.reshape(*samples.shape[:-1], 2, -1)
        means = halves.sum(axis=-1) / halves.shape[-1]
        # Stains add their densities, and fluorophores their light.
        amounts = np.exp(np.minimum(self._sign * means, 80))
        own = amounts[..., 0] - amounts[..., 1]
        return means[..., 0], own / (np.abs(own).max(axis=0) + np.float32(1e-12))

    def at(self, samples: Array) -> Array:
        """From 1 for the probe's colour down to 0 for another, given each window's `bins`."""
        colour, own = self._colours(samples)
        differences = np.minimum(np.ptp(colour - self._colour, axis=0), np.ptp(own - self._own, axis=0))
        squared = np.square(differences / self._other)
        return 1 / (1 + squared * squared * squared)


def as_score(misfit: Any) -> Any:
    return misfit / (misfit + _ODDS_DIVISOR * (1 - misfit))
