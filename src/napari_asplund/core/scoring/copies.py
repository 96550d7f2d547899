"""Find exact copies of the probe to the pixel, at full resolution.

The score forgives what tells one bin from the next, and so also what tells a patch from its look-alikes.
So the few best candidates are correlated with the probe pixel by pixel, which a camera's offset and tone
curve hardly change.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ..arrays import Block, Shape, bounding_box, box_start
from ..probes import filled
from .noise import distrusted
from .sampled_probe import SampledProbe, View
from .terms import Fit, WindowBins, as_score
from .variants import Variant

Array = NDArray[Any]

_SAMPLES_AT_ONCE = 1 << 19
_LEAST_REACH = 8
# Cap the misfit at this times (1 - correlation). Larger for objects, whose look-alikes correlate well too.
_STEEPNESS, _FOR_AN_OBJECT = 1.4, 2
# Powers of the probe that are tried: a camera's curve steepens a patch that sinks into the shadows.
_TONE_CURVES = (1, 1.6)


class CopyFinder:
    """Moves candidates onto a nearby copy of the probe, if there is one, and rescores them."""

    def __init__(
        self, variant: Variant, sampled: SampledProbe, view: View, fit: Fit, is_object: bool
    ) -> None:
        """With `is_object`, colour must match too. A texture's colour may be shifted by a tone curve."""
        probe, box = variant.patch, bounding_box(variant.body.compared) or ()
        self._mask, self._sampled, self._view, self._fit = variant.body.compared[box], sampled, view, fit
        self._lead = np.subtract(probe.anchor, box_start(box))
        pixels = filled(probe)[:, *box].astype(np.float64)
        self._patterns = [_standardised(self._tones(pixels) ** power, self._mask) for power in _TONE_CURVES]
        self._is_object = is_object
        self.reach = np.maximum(3 * sampled.grid.stride // 2, _LEAST_REACH) * (np.array(view.mask.shape) > 1)
        self.margin = probe.anchor + self.reach + sampled.grid.stride
        #: Any window that correlates this well on the grid could be an exact copy.
        self.could_be_exact = 1.2 * sampled.off_grid - 0.22
        self.pixels = self._mask.size

    def __call__(self, block: Block, found: Array, shape: Shape) -> Array:
        """`found`, with those that are near a copy moved onto it and scored there."""
        at_once = max(_SAMPLES_AT_ONCE // self._patterns[0].size, 1)
        found = found.copy()
        for start in range(0, len(found), at_once):
            batch = found[start : start + at_once]
            positions, alike = self._most_alike(block, batch["position"], shape)
            corners = self._sampled.start(self._view, positions)
            bins = self._sampled.bins(block.boxes(corners, self._sampled.extent(self._view)))
            unlike = ((_FOR_AN_OBJECT if self._is_object else _STEEPNESS) * (1 - alike)).astype(np.float32)
            scores = self._fit(WindowBins.of(bins), at_most=unlike)
            if not self._is_object:
                scores = np.minimum(scores, unlike)
            scores = distrusted(as_score(scores), batch["trust"])
            better = (alike > 0.5) & (scores <= batch["score"])
            batch["position"][better], batch["score"][better] = positions[better], scores[better]
        return found

    def _tones(self, pixels: Array) -> Array:
        """The square root of the light, in which a camera's noise is about the same everywhere."""
        soft = self._sampled.soft
        white, black = soft.lift.levels(pixels.ndim)
        return np.sqrt(np.maximum((pixels - black) / (white - black) + soft.pedestal, 0))

    @cached_property
    def _spectra(self) -> list[Any]:
        """The shape of the transforms, and those of the patterns and the mask."""
        padded = [fft.next_fast_len(int(side), real=True) for side in self._mask.shape + 2 * self.reach]
        parts, axes = (*self._patterns, self._mask.astype(float)), range(-len(padded), 0)
        return [padded, *(fft.rfftn(part, padded, axes).conj() for part in parts)]

    def _most_alike(self, block: Block, anchors: Array, shape: Shape) -> tuple[Array, Array]:
        """Within reach of each anchor, the one that correlates best, and how well."""
        size, axes = self._mask.shape + 2 * self.reach, tuple(range(-len(shape), 0))
        corners = anchors - self._lead - self.reach
        areas = self._tones(block.boxes(corners, size))
        if block.pixels.dtype.kind == "f":
            areas[~np.isfinite(areas)] = 0
        padded, *patterns, mask = self._spectra

        def slid(product: Array) -> Array:
            # Axis by axis, so that the shifts that are not wanted are dropped early.
            for axis, extra in zip(axes[:-1], self.reach, strict=False):
                product = fft.ifft(product, axis=axis).take(range(2 * extra + 1), axis)
            return fft.irfft(product, padded[-1])[..., : 2 * self.reach[-1] + 1]

        spectra, squares = fft.rfftn(areas, padded, axes), np.square(areas).sum(axis=0)
        shared = np.max([slid((spectra * pattern[:, None]).sum(axis=0)) for pattern in patterns], 0)
        totals = np.square(slid(spectra * mask)).sum(axis=0)
        spread = slid(fft.rfftn(squares, padded, axes) * mask) - totals / self._mask.sum()
        # A floor above the FFT's rounding error, so that a blank window has no correlation.
        floor = 1e-12 * squares.sum(axis=axes, keepdims=True) + 1e-300
        alike = (shared / np.sqrt(np.maximum(spread, floor))).reshape(len(anchors), -1).round(9)
        moves = np.indices(2 * self.reach + 1).reshape(len(shape), -1).T
        starts = corners[:, None] + moves
        alike[((starts < 0) | (starts + self._mask.shape > shape)).any(axis=-1)] = -1
        # Break ties, as along a stripe, by the smallest move.
        best = np.argmax(alike - 1e-13 * np.square(moves - self.reach).sum(axis=1), axis=1)
        return anchors + moves[best] - self.reach, np.minimum(alike[np.arange(len(best)), best], 1)


def _standardised(pixels: Array, mask: Array) -> Array:
    pattern = (pixels - pixels[:, mask].mean(axis=1).reshape(-1, *(1,) * mask.ndim)) * mask
    return pattern / (np.linalg.norm(pattern) + 1e-300)
