"""A request for maps, what a worker does for it, and how the outcome is told."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...core.arrays import Progress, Tile, box_shape
from ..common.inputs.layer_image import LayerImage
from .first_look import first_look
from .mapper import Mapper, Maps, MapSettings
from .shapes import ProbeCut
from .summaries import MapSummary, SummarySettings, summarised


@dataclass(frozen=True)
class MapRequest:
    """All that decides the maps. Equal requests give equal maps."""

    scope: Hashable  # stands for the pixels of `view`
    shapes: tuple[ProbeCut, ...]
    settings: MapSettings
    plane: tuple[int, ...]
    box: Tile
    view: LayerImage = field(compare=False)

    @property
    def planes(self) -> int:
        return int(np.prod(np.delete(box_shape(self.box), self.plane)))

    @property
    def is_partial(self) -> bool:
        """Whether the planes are too large to be mapped whole."""
        return any(box_shape(self.box)[axis] < self.view.geometry.shape[axis] for axis in self.plane)

    def has_probes_of(self, other: "MapRequest | None") -> bool:
        """Whether the two differ at most in the part that is mapped."""
        return other is not None and replace(self, box=other.box) == other


def map_work(
    request: MapRequest, in_view: Tile | None, wanted: SummarySettings, maxima: Callable[[], Any]
) -> Callable[[Progress], Iterator[Maps | MapSummary]]:
    """With `in_view`, slow maps are preceded by a first look at that part."""

    def work(progress: Progress) -> Iterator[Maps | MapSummary]:
        patches = [cut.laid_in(request.view, request.plane) for cut in request.shapes]
        mapper = Mapper(request.view.raster, patches, request.plane, request.settings, maxima())
        if in_view is not None and (quick := first_look(mapper, request.box, in_view)):
            yield quick[0].maps(quick[1], lambda _: progress(0))
        maps = mapper.maps(request.box, lambda share: progress(0.85 * share))
        yield maps
        yield summarised(maps, wanted, lambda share: progress(0.85 + 0.15 * share))

    return work


def describe(request: MapRequest, maps: Maps, summary: MapSummary, *, is_labelled: bool) -> str:
    mapper, minima, planes = maps.mapper, summary.minima, request.planes
    found = f"{len(minima):,} {'minimum' if len(minima) == 1 else 'minima'}" + (
        f" on {planes:,} planes" if planes > 1 else ""
    )
    span = (
        f", at distances from {minima['distance'].min():.2f} to {minima['distance'].max():.2f}"
        if len(minima)
        else ""
    )
    lines = [
        "Each pixel is tinted as the frame of the shape that it is most like."
        if is_labelled
        else "Yellow is most like the shape; drag that about.",
        f"{found}{span}.",
    ]
    if request.is_partial:
        lines.append(
            "The image is large, so only the part round the view is mapped. Pan, or pick a coarser level."
        )
    sources = {cut.shape.image for cut in request.shapes} - {None, *request.view.layers}
    lines += [f"The probe is from '{layer.name}'." for layer in sources]
    if mapper.settings.model == "thickness" and mapper.lift.white[0] != 255:
        lines.append(f"White is taken as {mapper.lift.white[0]:g}.")
    return " ".join([*lines, *request.view.raster.notes, *mapper.notes])
