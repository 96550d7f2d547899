"""The area and the share of each class, by frame and by region."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from ..arrays import Block, Compute, Tile, box_start, window
from ..tallying import RegionImage
from .classifying import Classifier
from .spectra import on_tiles, tiles_within

if TYPE_CHECKING:
    import pandas as pd

Array = NDArray[Any]


@dataclass(frozen=True)
class PixelSize:
    """What one pixel adds to a table's column of sizes."""

    size: float
    column: str
    unit: str

    @classmethod
    def of(cls, sides: Sequence[float] | Array | None, unit: str | None) -> Self:
        """With no `sides`, pixels are counted. With more than two, sizes are volumes."""
        if sides is None:
            return cls(1.0, "area", "pixel")
        return cls(float(np.prod(sides)), "area" if len(sides) == 2 else "volume", unit or "pixel")


def area_table(
    image: Any,
    classifier: Classifier,
    regions: RegionImage | None,
    frame_axes: int,
    pixel: PixelSize,
    whole: Sequence[str],
    compute: Compute,
) -> "pd.DataFrame":
    import pandas as pd

    shape, names = image.shape[1:], classifier.palette.names
    bins = len(names) + 1

    def counted(block: Block, tile: Tile) -> dict[tuple[int, ...], Array]:
        softened, frame = classifier.soften(block, tile), box_start(tile)[:frame_axes]
        labels = classifier.labels(softened)
        if regions is None:
            return {frame: softened.count(labels, bins)}
        numbers, rows = np.unique(regions.within(tile), return_inverse=True)
        counts = softened.count(rows.ravel() * bins + labels, len(numbers) * bins)
        by_region = zip(numbers.tolist(), counts.reshape(-1, bins), strict=True)
        return {(*frame, number): own for number, own in by_region if number > 0}

    totals: dict[tuple[int, ...], Array] = defaultdict(lambda: np.zeros(bins, np.int64))
    for found in on_tiles(
        image, counted, tiles_within(window((0,) * len(shape), shape), len(image)), compute
    ):
        for key, own in found.items():
            totals[key] += own
    headings = [f"axis-{axis}" for axis in range(frame_axes)] + ([] if regions is None else ["region"])
    keys = sorted(totals)
    counts = np.reshape([totals[key] for key in keys], (len(keys), bins))
    places = np.repeat(np.reshape(keys, (len(keys), len(headings))).astype(np.int64), len(names), axis=0)
    columns = {
        "label": pd.Categorical(names * len(keys), names),
        **dict(zip(headings, places.T, strict=True)),
        pixel.column: counts[:, 1:].ravel() * pixel.size,
        "share": class_shares(counts, names, whole).ravel(),
        f"whole {pixel.column}": np.repeat(_wholes(counts, names, whole), len(names)) * pixel.size,
        "size-units": pixel.unit,
    }
    return pd.DataFrame(columns)


def class_shares(counts: Array, names: Sequence[str], whole: Sequence[str]) -> Array:
    """From counts by label, along the last axis and from label 0."""
    wholes = _wholes(counts, names, whole)
    return counts[..., 1:] / np.where(wholes, wholes, np.nan)[..., None]


def _wholes(counts: Array, names: Sequence[str], whole: Sequence[str]) -> Array:
    chosen = [label for label, name in enumerate(names, 1) if name in whole]
    return counts[..., chosen or slice(None)].sum(axis=-1)
