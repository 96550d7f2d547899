"""What a worker makes of a draft on an image: the classes of the part that is shown, and one class's map."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import Block, Compute, Tile, box_shape, relative, require_memory
from ...core.colours import (
    Cells,
    Classifier,
    Palette,
    Softened,
    Unmixer,
    cell_labels,
    class_distances,
    class_shares,
    on_tiles,
    tiles_within,
)
from .draft import PaletteDraft
from .reading import CellSource, ImageReading

Array = NDArray[Any]

CLASSES, DISTANCE, AMOUNT, NOTHING = "classes", "distance", "amount", "nothing"


@dataclass(frozen=True)
class ColoursRequest:
    """All that decides what is shown. Equal requests give equal results."""

    reading: ImageReading
    draft: PaletteDraft
    cells: CellSource | None
    box: Tile
    plane: tuple[int, ...]
    #: DISTANCE or AMOUNT with a class's key, if a map is shown in place of the classes.
    mapped: tuple[str, int] | None

    def on_all_planes(self) -> Self:
        sizes = enumerate(zip(self.box, self.reading.shape, strict=True))
        return replace(
            self, box=tuple(own if axis in self.plane else slice(0, size) for axis, (own, size) in sizes)
        )


@dataclass(frozen=True)
class Painting:
    """The outcome of a request."""

    request: ColoursRequest
    classifier: Classifier
    labels: Array
    #: By label, from 0: the pixels of the box that have values, or the cells of the whole image.
    counts: Array
    cells: Cells | None = None
    cell_distances: Array = field(default_factory=lambda: np.empty((0, 0)))

    @property
    def shares(self) -> dict[int, float]:
        """By the classes' keys."""
        palette = self.classifier.palette
        shares = class_shares(self.counts, palette.names, palette.whole)
        return {own.key: share for own, share in zip(self.request.draft.filled, shares.tolist(), strict=True)}


def paint(request: ColoursRequest, palette: Palette, compute: Compute) -> Painting:
    reading, box, bins = request.reading, request.box, len(palette.names) + 1
    require_memory(6 * np.prod(box_shape(box), dtype=float), "That", "Pick a coarser level.")
    classifier = reading.classifier(palette, request.draft.levels_for(reading.levels))
    if request.cells is not None:
        cells = reading.cells(request.cells, compute)
        labels = cell_labels(distances := class_distances(cells, classifier), classifier)
        counts = np.bincount(labels, minlength=bins)
        return Painting(request, classifier, cells.painted(labels, box), counts, cells, distances)

    def labelled(softened: Softened) -> tuple[Array, Array]:
        own = classifier.labels(softened)
        return own, softened.count(own, bins)

    labels, counts = np.empty(box_shape(box), np.uint8), np.zeros(bins, np.int64)
    for tile, (own, counted) in reading.on_softened(classifier, box, labelled, compute):
        labels[relative(tile, box)] = own.reshape(box_shape(tile))
        counts += counted
    return Painting(request, classifier, labels, counts)


def class_map(painting: Painting, compute: Compute) -> Array | None:
    """None unless one is asked for, of a class that has a click."""
    request, classifier = painting.request, painting.classifier
    keys, box = [own.key for own in request.draft.filled], request.box
    if request.mapped is None or request.mapped[1] not in keys:
        return None
    kind, number = request.mapped[0], keys.index(request.mapped[1])
    if kind == DISTANCE and painting.cells is not None:
        return painting.cells.painted(painting.cell_distances[number], box, np.nan)
    if kind == DISTANCE:
        found = request.reading.on_softened(
            classifier, box, lambda own: classifier.distances(own, number + 1), compute
        )
    else:

        def amounts(block: Block, tile: Tile) -> tuple[Tile, Array]:
            return tile, unmixer.amounts(block, tile)[..., number]

        unmixer, pixels = Unmixer(classifier), request.reading.pixels
        found = on_tiles(pixels, amounts, tiles_within(box, len(pixels)), compute)
    values = np.empty(box_shape(box), np.float32)
    for tile, own in found:
        values[relative(tile, box)] = own.reshape(box_shape(tile))
    return values


def describe(painting: Painting) -> str:
    request, counts = painting.request, painting.counts
    if painting.cells is not None:
        lines = [f"{counts.sum():,} cells" + (f", {counts[0]:,} with no class." if counts[0] else ".")]
        if len(counts) == 2:
            lines.append("Each gets its nearest class, so add a class for the others.")
    else:
        is_part = any(box_shape(request.box)[axis] < request.reading.shape[axis] for axis in request.plane)
        where = (
            "the part round the view" if is_part else "this plane" if len(request.box) > 2 else "the image"
        )
        lines = [f"{percent(counts[0] / max(counts.sum(), 1))} of {where} has no class."]
        if painting.classifier.palette.is_of_cells:
            lines.insert(0, "This palette was clicked on cells, so choose this image's as 'Cells'.")
    if painting.classifier.palette.settings.model == "thickness":
        lines.append(describe_background(painting))
    return " ".join([*lines, *painting.classifier.notes, *request.reading.raster.notes])


def describe_background(painting: Painting) -> str:
    classifier, is_glass = painting.classifier, painting.classifier.palette.settings.model == "thickness"
    levels, values = classifier.levels, classifier.softening.background
    told = (
        ", ".join(map(_short, values))
        if len(values) <= 4
        else f"{_short(min(values))} to {_short(max(values))}"
    )
    if levels.background is not None:
        return f"{'White' if is_glass else 'The background'} is {told}, as clicked."
    if (levels.white if is_glass else levels.black) is None:
        lacking = "No glass was found, so white" if is_glass else "No dark part was found, so the background"
        return f"{lacking} is taken as {told}."
    return f"{'White' if is_glass else 'The background'} was found at {told}."


def _short(level: float) -> str:
    return f"{level:.0f}" if abs(level) >= 100 else f"{level:.3g}"


def percent(share: float) -> str:
    if np.isnan(share):
        return "–"
    return "under 0.1 %" if 0 < share < 0.0005 else f"{100 * share:.1f} %"
