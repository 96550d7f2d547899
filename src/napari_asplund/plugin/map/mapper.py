"""The maps of some probes over any box of an image, read tile by tile."""

import copy
import math
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import (
    Compute,
    Patch,
    Progress,
    Refusal,
    Tile,
    box_shape,
    box_start,
    computed,
    grown,
    is_lazy,
    relative,
    run_all,
    window,
)
from ...core.metric import (
    Explanation,
    Metric,
    TileMapper,
    choose_lift,
    clipping_notes,
    distance_map,
    explain,
    fill_map,
    maximum_without_strays,
    sample_of,
)
from ...io import Raster, spread_samples
from ..common.tasks.compiling import Kernels

Array = NDArray[Any]

_MOST_BYTES_IN_MEMORY = 1 << 28


def _map_toys() -> None:
    noise = np.random.default_rng(0).integers(30, 200, (40, 40, 3), np.uint8)
    # A nearly flat probe, like a very large one, takes the kernels for wider integers.
    flat = np.where(np.indices(noise.shape).sum(axis=0) > 60, 0, 100 + noise // 100).astype(np.uint8)
    for image in (noise, flat):
        for side, keep in ((11, 0.8), (21, 0.8), (5, 0.8), (5, 1), (31, 1)):
            distance_map(image, image[:side, :side], channel_axis=-1, keep=keep)


KERNELS = Kernels(_map_toys)


@dataclass(frozen=True)
class MapSettings:
    """What decides a map, beside the image and the probe."""

    model: str = "thickness"
    keep: float = 0.8
    channels: tuple[int, ...] | None = None
    #: One number, or one for each channel that is compared; None is automatic.
    white: tuple[float, ...] | None = None
    black: tuple[float, ...] | None = None


@dataclass(frozen=True)
class Maps:
    """A map for each probe, over `box`."""

    mapper: "Mapper"
    box: Tile
    distances: Array  # (probes, *box)


class Mapper:
    """Probes that lie in one plane of an image, with the lift that all their maps share."""

    def __init__(
        self,
        raster: Raster,
        cuts: Sequence[Patch],
        plane: Sequence[int],
        settings: MapSettings,
        maxima: Array,
    ) -> None:
        """`cuts` have the image's axes and all its channels, and `maxima` are from `brightest`."""
        self.raster, self.plane, self.settings = raster, list(plane), settings
        self.shape, self.channels = raster.geometry.shape, list(settings.channels or range(len(maxima)))
        #: A coarser mapper looks at every so many pixels along each axis.
        self.steps = np.ones(len(self.shape), int)
        #: A sampled mapper compares only so many of each probe's pixels.
        self.samples: int | None = None
        self.cuts = cuts
        self.metric = Metric(
            model=settings.model, keep=settings.keep, white=settings.white, black=settings.black
        )
        like = np.empty((len(self.channels), 0), np.result_type(*(part.dtype for part in raster.parts())))
        chosen = [Patch(cut.pixels[self.channels], cut.mask) for cut in cuts]
        self.lift, self.probes = choose_lift(like, chosen, self.metric, float(maxima[self.channels].max()))
        if any(np.greater(probe.shape, self.shape).any() for probe in self.probes):
            raise Refusal(f"The probe is larger than '{raster.name}'. Draw a smaller shape.")
        self.notes = clipping_notes(self.probes, self.lift, dark_is_normal=settings.model == "exposure")

    @property
    def is_exact(self) -> bool:
        return self.samples is None and self.steps.max() == 1

    def sampled(self, samples: int | None) -> Self:
        other = copy.copy(self)
        is_all = samples is None or all(probe.mask.sum() <= samples for probe in self.probes)
        other.samples = None if is_all else samples
        return other

    def coarser(self, step: int) -> Self:
        """For a quick look: it compares every `step`-th pixel of the probes, at every `step`-th place."""
        other = copy.copy(self)
        other.steps = np.where(np.isin(np.arange(len(self.shape)), self.plane), step, 1)
        other.shape = tuple(len(range(s // 2, n, s)) for n, s in zip(self.shape, other.steps, strict=True))
        other.probes = [_thinned(probe, other.steps) for probe in self.probes]
        return other

    def maps(self, box: Tile, progress: Progress) -> Maps:
        def report(done: int, share: float) -> None:
            progress((done + share) / len(self.probes))

        distances = blank((len(self.probes), *box_shape(box)), np.float32)
        reach = np.max([probe.anchor for probe in self.probes], axis=0)
        around = grown(box, reach, self.shape)
        pixels = self.raster.pixels(self._stepped(around), self.settings.channels)
        for number, (probe, out) in enumerate(zip(self.probes, distances, strict=True)):
            compute = Compute(engine=KERNELS.engine, progress=partial(report, number))
            mapper = TileMapper(sample_of(probe, self.samples), self.lift, self.metric, compute.engine)
            fill_map(out, box_start(relative(box, around)), pixels, mapper, compute)
        return Maps(self, box, distances)

    def exact_parts(
        self, number: int, check_cancelled: Callable[[], None]
    ) -> Callable[[list[Tile]], Iterator[Array]]:
        """Gives a probe's exact map over any small boxes."""

        def map_part(box: Tile) -> Array:
            around, out = grown(box, probe.anchor, self.shape), np.empty(box_shape(box), np.float32)
            compute = Compute(engine=KERNELS.engine, threads=1, progress=lambda _: check_cancelled())
            return fill_map(
                out, box_start(relative(box, around)), self.read(around), mapper(compute.engine), compute
            )

        probe = self.probes[number]
        mapper = cache(partial(TileMapper, probe, self.lift, self.metric))
        return partial(run_all, map_part, threads=None)

    def read(self, box: Tile) -> Array:
        """The pixels that the probes are compared with."""
        return self.raster.read(self._stepped(box), self.settings.channels)

    def _stepped(self, box: Tile) -> Tile:
        steps = self.steps.tolist()
        return tuple(slice(p.start * s + s // 2, p.stop * s, s) for p, s in zip(box, steps, strict=True))

    def explain(self, probe: int, position: Array) -> Explanation:
        """The bounds at a place where the probe's map is not NaN."""
        patch = self.probes[probe]
        return explain(self.read(window(position - patch.anchor, patch.shape)), patch, self.lift, self.metric)


def brightest(raster: Raster) -> Array:
    """Each channel's maximum, from which white is chosen. A large lazy image is only sampled."""
    pieces = (spread_samples(part) if is_lazy(part) else [part] for part in raster.parts())
    return np.concatenate(
        [
            np.max([[maximum_without_strays(c) for c in computed(piece)] for piece in own], axis=0)
            for own in pieces
        ]
    )


def blank(shape: tuple[int, ...], dtype: Any) -> Array:
    """An array to fill. A large one lies in a temporary file, which goes when the array does."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size <= _MOST_BYTES_IN_MEMORY:
        return np.empty(shape, dtype)
    if 2 * size > shutil.disk_usage(tempfile.gettempdir()).free:
        raise Refusal(
            f"These maps take {size / 1e9:.1f} GB, and {tempfile.gettempdir()} has too little room. "
            "Free some, use fewer shapes, or pick a coarser level."
        )
    with tempfile.TemporaryFile() as file:
        return np.asarray(np.memmap(file, dtype, "w+", shape=shape))


def _thinned(probe: Patch, steps: Array) -> Patch:
    """Every so many pixels, with the anchor still in the middle."""
    sides = np.subtract(probe.shape, 1) // 2 // steps * steps
    box = tuple(map(slice, probe.anchor - sides, probe.anchor + sides + 1, steps))
    return Patch(probe.pixels[:, *box], probe.mask[box])
