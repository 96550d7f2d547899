"""Give each pixel of an image the class of its nearest colour."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Block, Compute, Mask, Tile, box_shape, relative
from ..engines import STEPS, ColourTable, load_engine
from .fitting import FittedPalette
from .levels import Levels
from .palette import Palette
from .spectra import COARSE, SHARP, Spectra, mapped, spectra_of, tiles_within, with_margins

#: What a pixel is given.
VERDICT = np.dtype([("labels", np.uint8), ("distance", np.float32), ("factor", np.float32)])


@dataclass(frozen=True)
class ColourClasses:
    """What `classify_colours` gives. Each array has the image's shape, less the channel axis.

    Attributes
    ----------
    labels : array of uint8
        0 is no class, and i is ``palette.names[i - 1]``.
    distance : array of float32
        To the nearest class, whether or not that is near enough. NaN where the image is.
    factor : array of float32
        How many times thicker, or brighter, the pixel is than the clicks of that class.
    """

    labels: Any
    distance: Any
    factor: Any


@dataclass(frozen=True)
class Softened:
    """Some pixels, ready to be compared with any table of colours. Most of the time goes into these."""

    features: NDArray[np.int16]
    is_missing: Mask

    def count(self, keys: NDArray[Any], bins: int) -> NDArray[Any]:
        """How many of the pixels that have values have each key."""
        return np.bincount(keys[~self.is_missing] if self.is_missing.any() else keys, minlength=bins)


class Classifier:
    """A palette, made ready for one image."""

    def __init__(self, palette: Palette, levels: Levels, channel_names: Sequence[str], engine: str) -> None:
        """`levels` and `channel_names` are the image's, in its own order."""
        needed = palette.settings.use_channels or range(palette.channel_count)
        order, notes = palette.order_in(len(levels.top), channel_names, needed)
        self.levels, self._engine = palette.recall(levels.of_channels(order)), engine
        self.fitted = FittedPalette(palette, self.levels)
        self.palette, self.notes = palette, notes + self.fitted.scales.notes
        #: The image's channels that are compared.
        self.channels = [order[at] for at in self.fitted.scales.used]
        self.softening = self.fitted.scales.softening(self.levels)

    def soften(self, block: Block, tile: Tile) -> Softened:
        return self.soften_spectra(spectra_of(with_margins(block, tile), self.channels, self._engine))

    def soften_spectra(self, spectra: Spectra) -> Softened:
        is_missing = np.isnan(spectra[SHARP].max(axis=0))
        if self.softening.model == "thickness":
            # No section is so black so far round. It is where a scanner saw nothing.
            is_missing |= spectra[COARSE].max(axis=0) == 0
        return Softened(self.softening.features(spectra), is_missing.ravel())

    def nearest(self, softened: Softened, table: ColourTable | None = None) -> NDArray[np.int16]:
        return load_engine(self._engine).nearest_colours(softened.features, table or self.fitted.table)

    def labels(self, softened: Softened) -> NDArray[np.uint8]:
        return _labels(self.nearest(softened), softened)

    def distances(self, softened: Softened, label: int) -> NDArray[np.float32]:
        """To one class."""
        return _distances(self.nearest(softened, self.fitted.table.only(label)), softened)

    def verdicts(self, block: Block, box: Tile) -> NDArray[Any]:
        verdicts = np.empty(box_shape(box), VERDICT)
        for tile in tiles_within(box, len(self.channels)):
            found, own = self.nearest(softened := self.soften(block, tile)), verdicts[relative(tile, box)]
            factors = np.where(softened.is_missing, np.float32("nan"), np.exp(found[2] / np.float32(STEPS)))
            columns: list[Any] = [_labels(found, softened), _distances(found, softened), factors]
            for name, values in zip(VERDICT.names or (), columns, strict=True):
                own[name] = values.reshape(own.shape)
        return verdicts


def label_image(image: Any, classifier: Classifier, compute: Compute) -> Any:
    """The labels alone. They are lazy if the image is."""
    return mapped(image, lambda *at: classifier.verdicts(*at)["labels"].copy(), np.uint8, compute)


def _labels(found: NDArray[np.int16], softened: Softened) -> NDArray[np.uint8]:
    labels = found[0].astype(np.uint8)
    labels[softened.is_missing] = 0
    return labels


def _distances(found: NDArray[np.int16], softened: Softened) -> NDArray[np.float32]:
    """The mean over the two blurs."""
    distances = found[1] / np.float32(2 * STEPS)
    distances[softened.is_missing] = np.nan
    return distances
