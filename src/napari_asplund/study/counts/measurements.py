"""The outlines and measurements of a corrected count, with what the user repainted."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import ndimage

from ...core.outlines import prepare_outlines
from ...io import axis_columns
from .corrections import Place
from .picture import Picture
from .tally import Tally

Array = NDArray[Any]
Pixels = tuple[Array, ...]  # an index into the label image


@dataclass(frozen=True)
class Repainting:
    """Objects go by their places, since their labels change with the count."""

    pixels: dict[Place, Pixels]
    new: list[Place]
    erased: list[Place]


class Measurements:
    """Label i + 1 and row i are the tally's row i. Making one reads the image, and is slow."""

    def __init__(
        self,
        tally: Tally,
        picture: Picture,
        painted: Mapping[Place, Pixels],
        progress: Callable[[float], None],
    ) -> None:
        """`picture` is the searched one, as it is now."""
        self.tally, self.picture, recipe = tally, picture, tally.result.request.recipe
        positions = picture.positions(tally.places).T
        points = tally.rows.assign(**dict(zip(axis_columns(tally.rows), positions, strict=True)))
        outlines = prepare_outlines(
            picture.pixels(), recipe.probe(), points, {"channel_axis": 0}, picture.spacing
        )
        outlines.trace(lambda share: progress(share / 2))
        self.labels = outlines.labels()
        rows = {row: pixels for place, pixels in painted.items() if (row := tally.row_at(place)) is not None}
        if rows:
            self.labels[np.isin(self.labels, np.add(list(rows), 1))] = 0
            for row, pixels in rows.items():
                self.labels[pixels] = row + 1
        table = outlines.measure(
            self.labels if rows else None,
            units=picture.units[-1],
            channel_names=picture.channel_names,
            progress=lambda share: progress((1 + share) / 2),
        )
        centroids = [name for name in table if name.startswith("centroid-")]
        table[centroids] = (table[centroids] + 0.5) * picture.factors - 0.5
        self.table: pd.DataFrame = table

    def describe(self, tally: Tally) -> bool:
        """Whether these are the measurements of that count."""
        same = tally.result is self.tally.result and np.array_equal(tally.places, self.tally.places)
        return same and tally.rows["label"].equals(self.tally.rows["label"])

    def repainting(self, labels: Array) -> Repainting:
        """What the user did to a copy of the label image. A new label is a new object."""
        changed = labels != self.labels
        touched = np.union1d(labels[changed], self.labels[changed])
        touched = touched[touched > 0]
        found = ndimage.value_indices(np.where(np.isin(labels, touched), labels, 0), ignore_value=0)
        repainting = Repainting({}, [], [])
        for label in touched.tolist():
            if label <= len(self.tally):
                place = tuple(self.tally.places[label - 1].tolist())
            else:
                middle = (np.mean(found[label], axis=1) + 0.5) * self.picture.factors
                repainting.new.append(place := tuple(middle.astype(int).tolist()))
            if label in found:
                repainting.pixels[place] = found[label]
            else:
                repainting.erased.append(place)
        return repainting
