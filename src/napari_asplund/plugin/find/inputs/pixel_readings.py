"""Small looks at an image's pixels, for a worker to take."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....core.arrays import Progress, Refusal, Region, Tile, box_shape, computed, is_lazy, window
from ....core.metric import Explanation, distance, explain, pointwise_distance
from ....core.search import Search, Variant
from ....images import Figure
from ....io import Place, Raster, as_rgb, display_range
from ....study import Count, ProbeDraft

Array = NDArray[Any]

#: A thumbnail's side, in objects' sizes.
CONTEXT = 3
_MOST_COMPARED = 1 << 26


def level_under(raster: Raster, figure: Figure, which: str) -> tuple[float, ...]:
    """Per channel, the white or black level that just holds the noise of an empty region."""
    box = figure.box(raster.geometry.shape)
    assert box is not None
    samples = raster.read(box)[:, figure.mask(box)].astype(float)
    samples = samples[:, np.isfinite(samples).all(axis=0)]
    if not samples.size:
        raise Refusal("That region holds no usable pixels. Draw a larger one.")
    if which == "white":
        return tuple(np.percentile(samples, 99.5, axis=1).tolist())
    low = np.percentile(samples, 0.5, axis=1)
    # Black itself is no light at all, where the logarithm breaks down, so it lies a little lower still.
    step = 1.0 if raster.parts()[0].dtype.kind != "f" else 0.0
    return tuple((low - np.maximum(samples.std(axis=1), step)).tolist())


def thumbnails(
    raster: Raster,
    count: Count,
    probe: ProbeDraft,
    places: Sequence[Place],
    progress: Progress,
) -> list[Array]:
    """Each place with its surroundings, as square RGB pictures whose brightness can be compared."""
    geometry, plane = raster.geometry, count.matches.plane
    chosen = [channel for channel in probe.settings.use_channels or () if channel < geometry.channels]
    side = round(CONTEXT * (count.size / geometry.factors)[plane].max()) | 1
    size = np.where(np.isin(np.arange(len(geometry.shape)), plane), side, 1)
    crops = []
    for corner in geometry.positions(places) - size // 2:
        box = geometry.box(corner, size)
        assert box is not None
        pixels = raster.read(box)[chosen or slice(None)]
        margins = [(box[a].start - corner[a], corner[a] + side - box[a].stop) for a in plane]
        crops.append((pixels.reshape(len(pixels), *np.take(pixels.shape[1:], plane)), margins))
        progress(0)
    return [
        np.pad(as_rgb(pixels, display_limits(pixels, probe, chosen)), [*margins, (0, 0)], constant_values=48)
        for pixels, margins in crops
    ]


def display_limits(pixels: Array, probe: ProbeDraft, channels: Sequence[int]) -> tuple[float, float]:
    """For a piece of an image in these `channels`, or in all if none is named.

    Stretched to its own range, noise would look like an object, so it spans half the examples' at least.
    """
    alike = [e.patch.pixels for e in probe.examples if e.patch.pixels.dtype == pixels.dtype]
    alike = [own[list(channels)] if channels and len(own) > max(channels) else own for own in alike]
    faintest, brightest = display_range(np.concatenate([own.ravel() for own in alike or [pixels]]))
    if pixels.dtype == np.uint8 and len(pixels) == 3:
        # Colours are left alone, unless the stain is too pale to be seen.
        return min(faintest, 200) - 20 if faintest > 128 else 0, 255
    least, most = display_range(pixels)
    return least, max(most, least + (brightest - faintest) / 2)


def explain_at(search: Search, variant: Variant, position: Array) -> Explanation | None:
    """The probing of the window anchored at `position`; None where the image's edge cuts it."""
    corner = position - variant.patch.anchor
    if (corner < 0).any() or (corner + variant.patch.shape > search.shape).any():
        return None
    pixels = computed(search.image[:, *window(corner, variant.patch.shape)])
    return explain(pixels, variant.patch, search.lift, search.settings)


@dataclass(frozen=True)
class Comparison:
    """The distances between two images: at each pixel of `box`, and over all of it."""

    box: Tile
    per_pixel: Array
    strict: float
    tolerant: float


def compare(one: Raster, other: Raster, region: Region, ticked: Any, metric: dict[str, Any]) -> Comparison:
    """The paper's distances between two images of one shape, over a region."""
    if (one.geometry.shape, one.geometry.channels) != (other.geometry.shape, other.geometry.channels):
        raise Refusal(
            f"'{one.name}' has {one.geometry.channels} channels of {one.geometry.shape} pixels and "
            f"'{other.name}' {other.geometry.channels} of {other.geometry.shape}. Choose two of one size."
        )
    samples = one.geometry.channels * np.prod(box_shape(region.box), dtype=float)
    if samples > _MOST_COMPARED and any(map(is_lazy, [*one.parts(), *other.parts()])):
        raise Refusal(f"That region holds {samples / 1e6:.0f} million values. Draw a smaller one.")
    pair = [raster.read(region.box) for raster in (one, other)]
    if ticked is not None and max(ticked) < one.geometry.channels:
        pair = [pixels[list(ticked)] for pixels in pair]
        metric = metric | {
            n: np.take(v, ticked) for n in ("white", "black") if len(v := metric.get(n) or ()) > 1
        }
    mask = np.isfinite(pair[0]).all(axis=0) & np.isfinite(pair[1]).all(axis=0)
    if region.inside is not None:
        mask &= region.inside(region.box)
    if not mask.any():
        raise Refusal("The region holds no pixels of this plane. Choose another region.")
    options: Any = {"mask": mask, "channel_axis": 0, **metric}
    levels = {name: value for name, value in options.items() if name not in ("channels", "keep", "discard")}
    return Comparison(
        region.box,
        pointwise_distance(pair[0], pair[1], **levels).astype(np.float32),
        distance(pair[0], pair[1], **(options | {"keep": 1})),
        distance(pair[0], pair[1], **options),
    )
