"""The outlines of one image's points. The API, the widget and the command line all use this."""

import math
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import (
    Block,
    Compute,
    Layout,
    Patch,
    Progress,
    Shape,
    Tile,
    as_array,
    as_spacing,
    box_start,
    channels_first,
    groups,
    grown,
    is_lazy,
    on_blocks,
    tile_shape,
    tiles_of,
    window,
)
from ..metric import Lift, brightest_samples, maximum_among, needs_maximum
from ..probes import Probe, Settings, as_probe, patches_of, settings_for
from .arguments import as_channel_names, as_labels, lift_of_all, object_axes, searched
from .canvas import Canvas
from .height_map import blur_reach
from .measuring import Measurer, as_table, measure_tiles
from .painting import Drawing
from .points import as_points, neighbours, without_repeats
from .priors import outline_priors
from .tracer import Batch, Tracer

if TYPE_CHECKING:
    import pandas as pd

Array = NDArray[Any]

_TILE_PIXELS = 1 << 20
_OBJECTS_AT_ONCE = 512


def prepare_outlines(
    image: Any, probe: Any, points: Any, options: Mapping[str, Any], spacing: Any = None
) -> "Outlines":
    """The outlines that `outline` gives for these arguments. No pixel of the image is read yet."""
    saved, layout = isinstance(probe, Probe), Layout.among(options)
    array = as_array(image, "image", stay_lazy=True)
    axis = probe.channel_axis if saved and "channel_axis" not in options else layout.channel_axis
    pixels, probe = channels_first(array, axis, "image"), as_probe(probe, array.ndim, layout)
    probes_levels = [name for name in ("white", "black") if saved and name not in options]
    return Outlines(
        pixels, probe, points, settings_for(probe, options), Compute.among(options), spacing, probes_levels
    )


class Outlines:
    """Traces, paints and measures the objects at some points of one image.

    `image` is channels-first, with all its channels. Objects span `axes`; any others are a stack.
    """

    def __init__(
        self,
        image: Any,
        probe: Probe,
        points: Any,
        settings: Settings,
        compute: Compute,
        spacing: Any,
        probes_levels: Collection[str],
    ) -> None:
        self.image, self.shape, self.compute = image, image.shape[1:], compute
        self._settings, self._probes_levels = settings, probes_levels
        self._channels, self._examples = searched(image, patches_of(probe), settings)
        self.axes = object_axes(self._examples, len(self.shape))
        self.spacing = as_spacing(spacing, len(self.shape), settings.pixel_aspect)
        self._points = as_points(points, self.shape)
        self.pixels = without_repeats(self._points.pixels, self.shape, self.axes)
        self._tracer, self._kinds = self._tracer_for(probe.labels)
        self._drawings: list[Drawing] | None = None

    def trace(self, progress: Progress | None = None) -> None:
        """Read the image round the points and find their boundaries, unless that is done."""
        report = progress or self.compute.progress or _ignore
        if self._drawings is None:
            self._drawings = list(
                on_blocks(self.image, self._tracer, self._jobs, self.compute.threads, report)
            )
        report(1)

    def grow(self, pixels: float) -> None:
        """Move every traced boundary outwards by so many pixels of the last axis; inwards if negative."""
        self.trace(_ignore)
        self._drawings = [drawing.grown(pixels) for drawing in self._drawings or ()]

    @property
    def seen(self) -> Array:
        """For each point, whether it has a boundary of its own, and not the probe's shape."""
        self.trace(_ignore)
        seen = np.zeros(len(self.pixels), bool)
        for drawing in self._drawings or ():
            seen[drawing.numbers - 1] = drawing.fallback < 0
        return seen

    def labels(self) -> Any:
        """A new label image, which is lazy if the image is. Once traced, it no longer reads the image."""
        if not is_lazy(self.image):
            self.trace(_ignore if self._drawings else None)
            return self._canvas.in_memory(self._drawings or (), self.compute.threads)
        import dask

        if self._drawings is not None:
            return self._canvas.lazy([dask.delayed(partial(_same, drawing))() for drawing in self._drawings])
        return self._canvas.lazy(
            [
                dask.delayed(partial(_traced, self._tracer, box, batch))(self.image[:, *box])
                for box, batch in self._jobs
            ]
        )

    def measure(
        self,
        labels: Any = None,
        *,
        units: str | None = None,
        channel_names: Sequence[str] | None = None,
        ring: float | None = None,
        progress: Progress | None = None,
    ) -> "pd.DataFrame":
        """A row for each point, in order, and then one for each higher label that `labels` holds.

        `labels` is by default as traced. `units` is that of `spacing`.
        """
        names = as_channel_names(channel_names, self.image.shape[0])
        labels = None if labels is None else as_labels(labels, self.shape)
        report, traced = progress or self.compute.progress or _ignore, 0.4 * (self._drawings is None)
        self.trace(lambda share: report(traced * share))
        maximum = self._maximum(lambda share: report(traced))
        measurer = Measurer(
            self._lift(range(self.image.shape[0]), maximum)[0], self.axes, self.spacing[self.axes], ring
        )
        parts, edited = measure_tiles(
            self.image,
            labels,
            self._drawings or (),
            self._tile,
            measurer,
            self.compute.threads,
            lambda share: report(traced + (1 - traced) * share),
        )
        columns = measurer.columns(parts, len(self.pixels), len(self.shape), names)
        boundary = np.full(len(columns["object"]), "painted", object)
        boundary[: len(self.pixels)] = np.where(self.seen, "seen", "probe")
        boundary[np.isin(columns["object"], edited)] = "painted"
        report(1)
        return as_table(columns, boundary, units)

    def _lift(self, channels: Sequence[int], maximum: float) -> tuple[Lift, list[Patch]]:
        lift, examples = lift_of_all(
            self.image, self._examples, self._settings, self._channels, maximum, self._probes_levels
        )
        white, black = (tuple(level[channel] for channel in channels) for level in (lift.white, lift.black))
        return Lift(lift.model, white, black), examples

    def _maximum(self, progress: Progress) -> float:
        """The image's maximum, if needed: it sets the white level, which only optical densities use."""
        if self._settings.model != "thickness" or not needs_maximum(
            self.image, self._examples, self._settings, self._probes_levels
        ):
            return -math.inf
        jobs = [(tile, None) for tile in tiles_of(window((0,) * len(self.shape), self.shape), self._tile)]
        parts = on_blocks(self.image, _brightest_in, jobs, self.compute.threads, progress)
        return maximum_among(parts, self.image.size)

    def _tracer_for(self, labels: Sequence[str]) -> tuple[Tracer, list[str]]:
        """The tracer, and the kind of object that each of its priors is for."""
        lift, examples = self._lift(self._channels, -math.inf)
        ndim, priors = len(self.shape), []
        kinds: list[str] = []
        examples = [e.reshaped(tuple(e.with_axes(ndim).shape[a] for a in self.axes)) for e in examples]
        for kind in dict.fromkeys(labels):
            own = [example for example, label in zip(examples, labels, strict=True) if label == kind]
            priors += outline_priors(own, lift, self.spacing[self.axes])
            kinds += [kind] * (len(priors) - len(kinds))
        reach = np.max([prior.reach for prior in priors], axis=0) * max(1, *self._settings.scales)
        return Tracer(priors, lift, self._channels, self.axes, np.ceil(reach).astype(int)), kinds

    def _along_axes(self, values: Any, otherwise: int = 0) -> Array:
        spread = np.full(len(self.shape), otherwise)
        spread[self.axes] = values
        return spread

    @cached_property
    def _tile(self) -> Shape:
        whole = tuple(self._along_axes(np.take(self.shape, self.axes), 1).tolist())
        return tile_shape(whole, tuple(self._along_axes(self._tracer.reach)), _TILE_PIXELS, math.inf)

    @cached_property
    def _jobs(self) -> list[tuple[Tile, Batch]]:
        pixels, tracer = self.pixels, self._tracer
        may_be = self._points.kinds[:, None] == np.array(self._kinds, object)
        may_be[~may_be.any(axis=1)] = True
        others = neighbours(pixels, self.axes, tracer.reach)
        blur = np.max([blur_reach(prior.blur) for prior in tracer.priors], axis=0)
        margin, jobs = self._along_axes(tracer.reach + blur + 2), []
        for members in groups(np.floor_divide(pixels, self._tile), np.arange(len(pixels))):
            members = members[np.argsort(pixels[members, self.axes[0]], kind="stable")]
            for rows in np.array_split(members, -(-len(members) // _OBJECTS_AT_ONCE)):
                batch = Batch(rows + 1, pixels[rows], self._points.scales[rows], may_be[rows], others[rows])
                corner = batch.pixels.min(axis=0)
                box = window(corner, batch.pixels.max(axis=0) - corner + 1)
                jobs.append((grown(box, margin, self.shape), batch))
        return jobs

    @cached_property
    def _canvas(self) -> Canvas:
        return Canvas(self.shape, self._tile, [box for box, _ in self._jobs])


def _ignore(share: float) -> None:
    pass


def _same(drawing: Drawing) -> Drawing:
    return drawing


def _traced(tracer: Tracer, box: Tile, batch: Batch, pixels: Any) -> Drawing:
    return tracer(Block(np.asarray(pixels), box_start(box)), batch)


def _brightest_in(block: Block, _: None) -> Any:
    return brightest_samples(block.pixels)
