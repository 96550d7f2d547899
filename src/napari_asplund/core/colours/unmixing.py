"""How much of each class's colour a pixel holds, by least squares with no negative amount.

Densities add under LIP addition, as light does in fluorescence, so both are linear mixtures.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Block, Refusal, Tile, box_shape
from ..metric import Lift
from .classifying import Classifier
from .levels import Levels
from .spectra import FINE, pixels_in

Array = NDArray[Any]

# A colour of which less than this share is left, once the others are taken out, is a mixture of them.
_LEAST_OWN = 0.01
_NUMBERS_AT_ONCE = 1 << 21


class Unmixer:
    """The stains of a palette, for one image. An amount of 1 is that round the class's clicks."""

    def __init__(self, classifier: Classifier) -> None:
        self._classifier, palette = classifier, classifier.palette
        used, names = classifier.fitted.scales.used, palette.names
        self.count = len(names)
        self._stains = np.flatnonzero(~classifier.fitted.is_background)
        self.notes = [
            f"'{name}' was clicked on the background, so it has no amount."
            for name in np.delete(names, self._stains)
        ]
        if len(self._stains) > len(used):
            raise Refusal(
                f"{len(self._stains)} classes cannot be unmixed from {len(used)} channels: many mixtures "
                f"would give the same colour. Keep at most {len(used)} classes, each a pure stain or dye."
            )
        clicks = np.hstack([self._linear(p.spectra[FINE, used, :1], p.levels) for p in palette.picks])
        labels = np.array([pick.label for pick in palette.picks])
        means = np.column_stack([clicks[:, labels == name].mean(axis=1) for name in names])
        self._colours = np.maximum(means[:, self._stains], 0)
        own = np.abs(np.diag(np.linalg.qr(self._colours / np.linalg.norm(self._colours, axis=0), "r")))
        if (own < _LEAST_OWN).any():
            raise Refusal(
                f"The colour of '{names[self._stains[own.argmin()]]}' is that of another class, or a "
                "mixture of others, so they cannot be unmixed. Keep one class for each pure stain or dye."
            )

    def amounts(self, block: Block, box: Tile) -> NDArray[np.float32]:
        """Shaped (*box, classes)."""
        pixels = pixels_in(block, box)
        pixels = pixels.reshape(len(pixels), -1)
        amounts = np.zeros((pixels.shape[1], self.count), np.float32)
        step = _NUMBERS_AT_ONCE // max(len(pixels), self.count**2) + 1
        for start in range(0, len(amounts), step):
            part = amounts[start : start + step]
            values = pixels[self._classifier.channels, start : start + step]
            signal = self._linear(values, self._classifier.levels)
            is_missing = ~np.isfinite(signal).all(axis=0)
            if len(self._stains):
                part[:, self._stains] = _least_squares(self._colours, np.where(is_missing, 0, signal))
            part[is_missing] = np.nan
        return amounts.reshape(*box_shape(box), self.count)

    def _linear(self, values: Array, levels: Levels) -> Array:
        """Not clipped at zero, which would turn noise into an amount."""
        scales, model = self._classifier.fitted.scales, self._classifier.palette.settings.model
        background = scales.background(levels).astype(float)
        if model == "exposure":
            signal = values - background[:, None]
        else:
            black = 0.0 if np.dtype(levels.dtype).kind == "f" else -1.0
            signal = -np.log(Lift(model, tuple(background), (black,) * len(background)).transmittance(values))
        return signal * scales.gains(levels)[:, None]


def _least_squares(colours: Array, signal: Array) -> Array:
    """Exact, by block principal pivoting: amounts that break a condition change between free and zero."""
    lengths = np.linalg.norm(colours, axis=0)
    gram, count = (colours / lengths).T @ (colours / lengths), len(lengths)
    # Summed channel by channel, since a matrix product may round a pixel by its place in the tile.
    targets = sum(np.outer(values, row) for values, row in zip(signal, colours / lengths, strict=True))
    targets = np.asarray(targets)
    amounts, is_free = np.zeros_like(targets), np.ones(targets.shape, bool)
    fewest, open_rows = np.full(len(targets), count + 1), np.arange(len(targets))
    # It ends after a handful of rounds. The bound is for rounding, which could make a pixel go in circles.
    for _ in range(20 * count):
        free, target = is_free[open_rows], targets[open_rows]
        systems = np.where(free[:, :, None] & free[:, None, :], gram, np.eye(count))
        found = amounts[open_rows] = np.linalg.solve(systems, (target * free)[..., None])[..., 0]
        slopes = (found[:, None, :] * gram).sum(axis=2) - target
        is_wrong = np.where(free, found, slopes) < -1e-10 * np.abs(target).max(axis=1, keepdims=True)
        wrong = is_wrong.sum(axis=1)
        # Where changing all of them has stopped helping, changing only the last is sure to end.
        is_last = is_wrong & (is_wrong.cumsum(axis=1) == wrong[:, None])
        is_free[open_rows] ^= np.where((wrong < fewest[open_rows])[:, None], is_wrong, is_last)
        fewest[open_rows] = np.minimum(fewest[open_rows], wrong)
        if not len(open_rows := open_rows[wrong > 0]):
            break
    return np.maximum(amounts, 0) / lengths
