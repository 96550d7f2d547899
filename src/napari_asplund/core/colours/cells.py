"""Cell types: each object of a label image gets the class that is nearest to its mean spectrum."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..arrays import Block, Compute, Refusal, Tile, box_start, window
from ..engines import STEPS
from ..tallying import RegionImage
from .areas import PixelSize
from .classifying import Classifier
from .picking import flat_spectra
from .spectra import Spectra, on_tiles, pixels_in, tiles_within

if TYPE_CHECKING:
    import pandas as pd

Array = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Cells:
    """A row for each object in each frame, in the order of `keys`."""

    objects: RegionImage
    keys: Array  # the frame's indices, and then the object's number
    pixels: Array
    centres: Array
    means: Array  # (objects, channels)

    @property
    def frame_axes(self) -> int:
        return self.keys.shape[1] - 1

    def spectra_at(self, position: Any) -> Spectra:
        """Of the object that holds this pixel."""
        if not (number := self.objects.at(np.array([position]))[0]):
            raise Refusal(f"No cell or object lies at {tuple(map(int, position))}. Pick inside one.")
        (row,) = np.flatnonzero((self.keys == [*position[: self.frame_axes], number]).all(axis=1))
        if np.isnan(self.means[row]).all():
            raise Refusal(f"The image is NaN all over object {number}. Click another.")
        return flat_spectra(self.means[row, :, None])

    def painted(self, values: Array, box: Tile, elsewhere: float = 0) -> Array:
        """An image of `box` in which each object has its value."""
        labels = self.objects.within(box)
        image = np.full(labels.shape, elsewhere, values.dtype)
        for frame in np.ndindex(labels.shape[: self.frame_axes]):
            own = (self.keys[:, :-1] == np.add(frame, box_start(box)[: self.frame_axes])).all(axis=1)
            is_object = labels[frame] > 0
            image[frame][is_object] = values[own][
                np.searchsorted(self.keys[own, -1], labels[frame][is_object])
            ]
        return image


def read_cells(image: Any, objects: RegionImage, frame_axes: int, compute: Compute) -> Cells:
    """One pass over the image, tile by tile. NaN is left out of the means."""
    shape, channels = image.shape[1:], len(image)

    def summed(block: Block, tile: Tile) -> tuple[Array, Array]:
        labels = objects.within(tile)
        where: Any = np.nonzero(labels > 0)
        values = pixels_in(block, tile)[:, *where].astype(float)
        is_finite, places = np.isfinite(values), np.add(np.transpose(where), box_start(tile))
        columns = np.column_stack(
            [np.ones(len(places)), places, np.where(is_finite, values, 0).T, is_finite.T]
        )
        numbers, rows = np.unique(labels[where], return_inverse=True)
        frames = np.tile(np.array(box_start(tile)[:frame_axes], np.int64), (len(numbers), 1))
        return np.column_stack([frames, numbers.astype(np.int64)]), _sums(columns, rows, len(numbers))

    tiles = tiles_within(window((0,) * len(shape), shape), channels)
    keys, sums = map(np.concatenate, zip(*on_tiles(image, summed, tiles, compute), strict=True))
    keys, rows = np.unique(keys, axis=0, return_inverse=True)
    pixels, places, totals, counts = np.split(
        _sums(sums, rows.ravel(), len(keys)), np.cumsum([1, len(shape), channels]), axis=1
    )
    return Cells(objects, keys, pixels[:, 0], places / pixels, totals / np.where(counts, counts, np.nan))


def _sums(columns: Array, rows: Array, count: int) -> Array:
    return sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), (count, len(rows))) @ columns


def class_distances(cells: Cells, classifier: Classifier) -> Array:
    """Shaped (classes, objects)."""
    softened = classifier.soften_spectra(flat_spectra(cells.means[:, classifier.channels].T))
    return np.array([classifier.distances(softened, n + 1) for n in range(len(classifier.palette.names))])


def cell_labels(distances: Array, classifier: Classifier) -> Array:
    """Every object gets its nearest class, unless the palette is stricter than at first."""
    labels, least = np.argmin(distances, axis=0) + 1, np.min(distances, axis=0)
    if (strictness := classifier.palette.settings.strictness) > 0:
        labels[least > np.median(classifier.fitted.table.rules.limits) / STEPS / strictness] = 0
    return np.where(np.isnan(least), 0, labels).astype(np.uint8)


def cell_table(
    cells: Cells,
    classifier: Classifier,
    channel_names: Sequence[str],
    regions: RegionImage | None,
    pixel: PixelSize,
) -> "pd.DataFrame":
    import pandas as pd

    distances = class_distances(cells, classifier)
    ranked = np.sort(distances, axis=0).astype(float)
    columns = {
        "object": cells.keys[:, -1],
        "label": pd.Categorical.from_codes(
            cell_labels(distances, classifier).astype(int) - 1, classifier.palette.names
        ),
        "distance": ranked[0],
        "margin": ranked[1] - ranked[0] if len(ranked) > 1 else np.nan,
    }
    if regions is not None:
        columns["region"] = regions.at(np.rint(cells.centres).astype(np.int64))
    columns |= {f"axis-{axis}": values for axis, values in enumerate(cells.centres.T)}
    columns |= {f"axis-{axis}": cells.keys[:, axis] for axis in range(cells.frame_axes)}
    columns |= {pixel.column: cells.pixels * pixel.size, "size-units": pixel.unit}
    titles = pd.Series(channel_names or range(cells.means.shape[1]), dtype=str)
    repeats = titles.groupby(titles).cumcount()
    names = [
        f"mean-{name} ({n + 1})" if n else f"mean-{name}" for name, n in zip(titles, repeats, strict=True)
    ]
    return pd.concat([pd.DataFrame(columns), pd.DataFrame(cells.means, columns=names)], axis=1)
