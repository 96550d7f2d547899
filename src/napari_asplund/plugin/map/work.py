"""A request for maps, what a worker does for it, and how the outcome is told."""

import time
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...core.arrays import Progress, Tile, box_shape
from ..common.inputs.layer_image import LayerImage
from .first_look import first_look, is_quick, sampled
from .mapper import KERNELS, Mapper, Maps, MapSettings
from .shapes import ProbeCut
from .summaries import MapSummary, SummarySettings, summarised

_REST_SECONDS, _RESTS = 0.2, 10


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
    """With `in_view`, slow maps are preceded by a first look, and by their minima."""

    def work(progress: Progress) -> Iterator[Maps | MapSummary]:
        def check_cancelled(_: float) -> None:
            progress(0)

        patches = [cut.laid_in(request.view, request.plane) for cut in request.shapes]
        mapper = Mapper(request.view.raster, patches, request.plane, request.settings, maxima())
        if in_view is not None and (quick := first_look(mapper, request.box, in_view)):
            yield (maps := quick[0].maps(quick[1], check_cancelled))
            # A shape that is still moving ends the work here, and leaves the cores to the next look.
            for _ in range(_RESTS):
                time.sleep(_REST_SECONDS / _RESTS)
                progress(0)
            if (whole := sampled(mapper)).samples is not None:
                if (maps.box, maps.mapper.samples, maps.mapper.steps.max()) != (
                    request.box,
                    whole.samples,
                    1,
                ):
                    yield (maps := whole.maps(request.box, check_cancelled))
                if wanted.can_be_settled:
                    yield summarised(maps, wanted, check_cancelled)
        if not is_quick(mapper, request.box):
            KERNELS.wait(progress)
        maps = mapper.maps(request.box, lambda share: progress(0.85 * share))
        yield maps
        yield summarised(maps, wanted, lambda share: progress(0.85 + 0.15 * share))

    return work


def describe_stand_in(request: MapRequest, maps: Maps) -> str:
    """Of maps that are not yet the exact, whole ones."""
    mapper = maps.mapper
    if mapper.steps.max() > 1:
        what = "a coarser map"
    elif maps.box != request.box:
        what = "the part in view"
    else:
        what = f"a map from {mapper.samples} of the shape's pixels"
    if KERNELS.are_ready or KERNELS.are_cached:
        return f"This is {what}. The exact, whole one follows."
    return (
        f"This is {what}. The exact, whole one follows once its code is compiled, which takes about "
        "half a minute the first time only."
    )


def describe(
    request: MapRequest, maps: Maps, summary: MapSummary, within: float | None, *, is_labelled: bool
) -> str:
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
    if not mapper.is_exact:
        lines[0] = f"{describe_stand_in(request, maps)} The minima are exact:"
    if not len(minima) and within is not None and np.isfinite(maps.distances).any():
        lines.append(
            f"The least distance is {np.nanmin(maps.distances):.2f}: raise 'Distance up to', under More."
        )
    if request.is_partial:
        lines.append(
            "The image is large, so only the part round the view is mapped. Pan, or pick a coarser level."
        )
    sources = {cut.shape.image for cut in request.shapes} - {None, *request.view.layers}
    lines += [f"The probe is from '{layer.name}'." for layer in sources]
    if mapper.settings.model == "thickness" and mapper.settings.white is None and mapper.lift.white[0] != 255:
        lines.append(f"White is taken as {mapper.lift.white[0]:g}.")
    return " ".join(
        [*lines, *request.view.raster.notes, *(f"{note} Those are under More." for note in mapper.notes)]
    )
