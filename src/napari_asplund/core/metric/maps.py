"""The map of Asplund's distances."""

import math
from functools import partial
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..arrays import (
    Block,
    Compute,
    Layout,
    Patch,
    Shape,
    Tile,
    as_array,
    as_patch,
    box_shape,
    box_start,
    channels_first,
    intersection,
    is_lazy,
    lazy_map,
    moved,
    on_blocks,
    placements,
    probe_channel_axis,
    relative,
    require_count,
    require_memory,
    require_searchable,
    takes_options,
    tile_shape,
    tiles_of,
    window,
)
from .brightest import maximum_without_strays
from .lift import Lift, choose_lift, looked_up, needs_maximum, tabulable, warn_if_clipped
from .parameters import MapOptions, Metric
from .samples import sample_of, warn_if_too_few
from .sliding import Slider, covering

Map = NDArray[np.float32]

TILE_SECONDS = 0.25
TILE_SAMPLES = 1 << 20
_TILE_POSITIONS = 1 << 17


class TileMapper:
    """Turns a block of raw pixels into the distances of the windows that fit in it."""

    def __init__(self, probe: Patch, lift: Lift, metric: Metric, engine: str) -> None:
        self.probe, self.lift, self.engine = probe, lift, engine
        self.slider = Slider(Patch(lift(probe.pixels), probe.mask), metric, engine)
        self._tables: dict[np.dtype[Any], list[NDArray[Any]]] = {}

    def __call__(self, pixels: NDArray[Any]) -> Map:
        if tabulable(pixels.dtype):
            if pixels.dtype not in self._tables:
                steps = self.slider.fixed(np.array(self.lift.tables(pixels.dtype)))
                self._tables[pixels.dtype] = list(self.slider.narrowed(steps))
            return self.slider.distances(looked_up(self._tables[pixels.dtype], pixels, self.engine))
        u = self.lift(pixels)
        bad = np.isnan(u)
        if not bad.any():
            return self.slider.distances(self.slider.fixed(u))
        u[bad] = self.slider.fixed.origin
        distances = self.slider.distances(self.slider.fixed(u))
        distances[covering(bad, self.probe.mask, self.engine)] = np.nan
        return distances


def fill_map(out: Map, origin: Shape, image: Any, mapper: TileMapper, compute: Compute) -> Map:
    """Fill `out` with the map of a channels-first image from `origin` on, tile by tile.

    This is `distance_map`, and the widget's map. The image may be lazy.
    """
    probe, box = mapper.probe, window(origin, out.shape)
    out[...] = np.nan
    valid = intersection(box, window(probe.anchor, placements(image.shape[1:], probe.shape)))
    if valid is None:
        return out
    halo = tuple(size - 1 for size in probe.shape)
    positions = min(TILE_SECONDS / mapper.slider.cost, _TILE_POSITIONS)
    # Keep tiles several times the probe's size, or they would be nearly all halo.
    pixels = max(TILE_SAMPLES / len(image), 4 * probe.mask.size)
    parts = tiles_of(valid, tile_shape(box_shape(valid), halo, positions, pixels))
    jobs = [
        (window(np.subtract(box_start(part), probe.anchor), np.add(box_shape(part), halo)), None)
        for part in parts
    ]
    mapped = on_blocks(
        image,
        lambda block, _: mapper(block.pixels),
        jobs,
        compute.threads,
        compute.progress or (lambda _: None),
    )
    for part, distances in zip(parts, mapped, strict=True):
        out[relative(part, box)] = distances
    return out


@takes_options(Layout, Metric, Compute)
def distance_map(
    image: ArrayLike, probe: ArrayLike, *, samples: int | None = None, **options: Unpack[MapOptions]
) -> Any:
    """Asplund's distance between the probe and the window at each position of the image.

    Parameters
    ----------
    image : array_like
        Intensities, bright being large: NumPy, Dask, Zarr or xarray.
    probe : array_like
        With fewer axes than the image, it is searched in each plane of the image's leading axes.
    samples : int, optional
        Compare only so many of the probe's pixels, spread evenly in its mask and the same each time. With
        128 and ``keep=0.8`` the map is nearly the same, and its time no longer grows with the probe. It warns
        if they are too few for `keep`.
    {options}

    Returns
    -------
    ndarray of float32
        With the image's shape less the channel axis; a lazy Dask array if the image is lazy. The value
        of a window stands at its anchor, index ``size // 2`` of the probe on each axis. It is NaN where
        the probe does not fit, or compares a value that is not finite. It may be off by 0.002 or by 1 % of
        the probe's own range of u, whichever is smaller; an exact copy gives 0.

    Examples
    --------
    >>> signal = [200, 127, 63, 127, 200, 63, 15, 63, 200]
    >>> distance_map(signal, [127, 63, 127])[[2, 6]].round(2).tolist()
    [0.0, 0.0]
    """
    layout, metric, compute = Layout.among(options), Metric.among(options), Compute.among(options)
    array, example = as_array(image, "image", stay_lazy=True), as_array(probe, "probe")
    pixels = channels_first(array, layout.channel_axis, "image")
    patch = as_patch(example, layout.mask, probe_channel_axis(layout.channel_axis, array.ndim, example.ndim))
    require_searchable(pixels, patch)
    require_count("samples", samples, least=2)
    warn_if_too_few(patch, samples, metric)
    patch = patch.with_axes(pixels.ndim - 1)
    if is_lazy(pixels):
        return _lazy_distance_map(pixels, patch, samples, metric, compute)
    lift, (patch,) = choose_lift(pixels, [patch], metric)
    warn_if_clipped([patch], lift)
    require_memory(4 * math.prod(shape := pixels.shape[1:]))
    mapper = TileMapper(sample_of(patch, samples), lift, metric, compute.engine)
    return fill_map(np.empty(shape, np.float32), (0,) * len(shape), pixels, mapper, compute)


def _lazy_distance_map(
    image: Any, probe: Patch, samples: int | None, metric: Metric, compute: Compute
) -> Any:
    unknown = needs_maximum(image, [probe], metric)
    # Bad levels are reported at once, as far as they can be told without reading the image.
    lift, rescaled = choose_lift(image, [probe], metric, maximum=2.0**62 if unknown else -math.inf)
    if not unknown:
        warn_if_clipped(rescaled, lift)
    maximum = maximum_without_strays(image) if unknown else -math.inf
    serial = Compute(engine=compute.engine, threads=compute.threads or 1)
    return lazy_map(image, probe.anchor, partial(_distances, probe, samples, metric, serial), maximum)


def _distances(
    probe: Patch,
    samples: int | None,
    metric: Metric,
    compute: Compute,
    block: Block,
    tile: Tile,
    maximum: Any,
) -> Map:
    lift, (probe,) = choose_lift(block.pixels, [probe], metric, float(maximum))
    out, origin = np.empty(box_shape(tile), np.float32), box_start(moved(tile, np.negative(block.origin)))
    mapper = TileMapper(sample_of(probe, samples), lift, metric, compute.engine)
    return fill_map(out, origin, block.pixels, mapper, compute)
