"""The outlines of one image's points. The API, the widget and the command line all use this."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import (
    Block,
    Compute,
    Layout,
    Patch,
    Setting,
    SettingError,
    Shape,
    Tile,
    as_array,
    box_start,
    channels_first,
    groups,
    grown,
    is_lazy,
    on_blocks,
    require_searchable,
    tile_shape,
    tiles_of,
    window,
)
from ..metric import Lift, choose_lift, finite_maximum, needs_maximum
from ..probes import Probe, Settings, as_probe, patches_of, settings_for
from .appearance import appearances
from .canvas import Canvas
from .measuring import Gauge
from .painting import Drawing
from .points import apart, as_points, neighbours
from .relief import blur_reach
from .surveying import survey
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
    """`image` is channels-first, with all its channels. Objects span `axes`; any others are a stack."""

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
        self._channels, self._examples = _searched(image, patches_of(probe), settings)
        self.axes = _object_axes(self._examples, len(self.shape))
        self.spacing = _spacing(spacing, len(self.shape), settings.pixel_aspect)
        self._points = as_points(points, self.shape)
        self._pixels = apart(self._points.pixels, self.shape, self.axes)
        self._tracer, self._kinds = self._tracer_for(probe.labels)
        self._drawings: list[Drawing] | None = None

    def trace(self, progress: Callable[[float], None] | None = None) -> None:
        """Read the image round the points and find their boundaries, unless that is done."""
        report = progress or self.compute.progress or _ignore
        if self._drawings is None:
            self._drawings = list(
                on_blocks(self.image, self._tracer, self._jobs, self.compute.threads, report)
            )
        report(1)

    @property
    def seen(self) -> Array:
        """For each point, whether it has a boundary of its own, and not the probe's shape."""
        self.trace(_ignore)
        seen = np.zeros(len(self._pixels), bool)
        for drawing in self._drawings or ():
            seen[drawing.numbers - 1] = drawing.stand_in < 0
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
        progress: Callable[[float], None] | None = None,
    ) -> "pd.DataFrame":
        """A row for each point, in order, and then one for each higher label that `labels` holds.

        `labels` is by default as traced. `units` is that of `spacing`.
        """
        import pandas as pd

        names = _channel_names(channel_names, self.image.shape[0])
        labels = None if labels is None else _as_labels(labels, self.shape)
        report, traced = progress or self.compute.progress or _ignore, 0.4 * (self._drawings is None)
        self.trace(lambda share: report(traced * share))
        maximum = self._maximum(lambda share: report(traced))
        gauge = Gauge(self._lift(range(self.image.shape[0]), maximum)[0], self.axes, self.spacing[self.axes])
        parts, edited = survey(
            self.image,
            labels,
            self._drawings or (),
            self._tile,
            gauge,
            self.compute.threads,
            lambda share: report(traced + (1 - traced) * share),
        )
        columns = gauge.columns(parts, len(self._pixels), len(self.shape), names)
        boundary = np.full(len(columns["object"]), "painted", object)
        boundary[: len(self._pixels)] = np.where(self.seen, "seen", "probe")
        boundary[np.isin(columns["object"], edited)] = "painted"
        table = pd.DataFrame(columns)
        table.insert(1, "boundary", pd.Series(boundary, dtype="str"))
        table.insert(5, "size-units", pd.Series([units or "pixel"] * len(table), dtype="str"))
        report(1)
        return table

    def _lift(self, channels: Sequence[int], maximum: float) -> tuple[Lift, list[Patch]]:
        """The lift of these channels. Levels may have been given for the searched ones only."""
        count, levels = self.image.shape[0], {}
        given = {name: getattr(self._settings, name) for name in ("white", "black")}
        partial_levels = {
            name: level
            for name, level in given.items()
            if level and 1 < len(level) == len(self._channels) < count
        }
        whole = replace(self._settings, **{name: (max(level),) for name, level in partial_levels.items()})
        lift, examples = choose_lift(self.image, self._examples, whole, maximum, self._probes_levels)
        for name in given:
            values = np.array(getattr(lift, name))
            if name in partial_levels and max(partial_levels[name]):
                values[self._channels] *= np.divide(partial_levels[name], max(partial_levels[name]))
            levels[name] = tuple(values[list(channels)].tolist())
        return Lift(lift.model, **levels), examples

    def _maximum(self, progress: Callable[[float], None]) -> float:
        """Only optical densities depend on the white level."""
        if self._settings.model != "thickness" or not needs_maximum(
            self.image, self._examples, self._settings, self._probes_levels
        ):
            return -math.inf
        jobs = [(tile, None) for tile in tiles_of(window((0,) * len(self.shape), self.shape), self._tile)]
        return max(on_blocks(self.image, _block_maximum, jobs, self.compute.threads, progress))

    def _tracer_for(self, labels: Sequence[str]) -> tuple[Tracer, list[str]]:
        """With the kind of each of its appearances."""
        lift, examples = self._lift(self._channels, -math.inf)
        ndim, kinds, looks = len(self.shape), [], []
        examples = [e.reshaped(tuple(e.with_axes(ndim).shape[a] for a in self.axes)) for e in examples]
        for kind in dict.fromkeys(labels):
            own = [example for example, label in zip(examples, labels, strict=True) if label == kind]
            looks += appearances(own, lift, self.spacing[self.axes])
            kinds += [kind] * (len(looks) - len(kinds))
        reach = np.max([look.reach for look in looks], axis=0) * max(1, *self._settings.scales)
        return Tracer(looks, lift, self._channels, self.axes, np.ceil(reach).astype(int)), kinds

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
        pixels, tracer = self._pixels, self._tracer
        may_be = self._points.kinds[:, None] == np.array(self._kinds, object)
        may_be[~may_be.any(axis=1)] = True
        others = neighbours(pixels, self.axes, tracer.reach)
        blur = np.max([blur_reach(look.blur) for look in tracer.appearances], axis=0)
        margin, jobs = self._along_axes(tracer.reach + blur + 2), []
        for members in groups(pixels // self._tile, np.arange(len(pixels))):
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


def _block_maximum(block: Block, _: None) -> float:
    return float(finite_maximum(block.pixels))


def _searched(image: Any, examples: Sequence[Patch], settings: Settings) -> tuple[list[int], list[Patch]]:
    """The channels that are compared, and the examples with only those."""
    count = image.shape[0]
    chosen = list(settings.use_channels or range(count))
    if chosen[-1] >= count:
        raise SettingError(
            Setting("use_channels"), f" names channel {chosen[-1]}, but they run from 0 to {count - 1}."
        )
    examples = [Patch(e.pixels[chosen], e.mask) if len(e.pixels) == count else e for e in examples]
    for example in examples:
        require_searchable(image[: len(chosen)], example, must_fit=False)
    return chosen, examples


def _object_axes(examples: Sequence[Patch], ndim: int) -> list[int]:
    sizes = np.max([example.with_axes(ndim).shape for example in examples], axis=0)
    axes = np.flatnonzero(sizes > 1).tolist() or list(range(ndim))[-examples[0].mask.ndim :][-3:]
    if len(axes) > 3:
        raise SettingError(
            f"The probe spans {len(axes)} axes, but an outline at most 3. Cut the probe from one time point, "
            "and set ",
            Setting("channel_axis"),
            " if there are channels.",
        )
    return axes


def _spacing(spacing: Any, ndim: int, pixel_aspect: float) -> Array:
    if spacing is None:
        return np.array([*[1.0] * ndim, pixel_aspect, 1.0][-ndim:])
    try:
        steps = np.abs(np.asarray(spacing, float))
    except (TypeError, ValueError):
        steps = np.zeros(1)
    if steps.ndim > 1 or steps.size > ndim or not (steps.size and np.isfinite(steps).all() and steps.all()):
        raise SettingError(
            Setting("spacing", spacing),
            f" is no size of a pixel. Give one number above 0, or one for each of the image's {ndim} axes, "
            "leaving out that of channels.",
        )
    return np.concatenate([np.ones(ndim), steps])[-ndim:] if steps.ndim else np.full(ndim, steps)


def _channel_names(names: Sequence[str] | None, count: int) -> list[str]:
    """Each different, and a number where there is none."""
    given = [names] if isinstance(names, str) else [] if names is None else list(names)
    if given and len(given) != count:
        raise SettingError(
            Setting("channel_names"), f" has {len(given)} names for {count} channels. Give one each."
        )
    words = [str(name).strip() or str(at) for at, name in enumerate(given or range(count))]
    return [word if words.count(word) == 1 else f"{word}-{at}" for at, word in enumerate(words)]


def _as_labels(labels: Any, shape: Shape) -> Any:
    array = as_array(labels, "label image", stay_lazy=True)
    if array.shape != shape or array.dtype.kind not in "iu":
        raise ValueError(
            f"The label image is {array.shape} of {array.dtype}, but must be {shape} of integers: the image's "
            "shape, less the channel axis. Give what outline returned for this image."
        )
    return array
