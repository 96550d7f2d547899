"""What makes the widget's map again without it: a probe file, and a few lines of Python."""

from pathlib import Path
from typing import Any

from ...core.arrays import Tile, box_shape, grown
from ...core.probes import Probe
from ..common.inputs.layer_image import LayerImage
from .mapper import Mapper, Maps
from .summaries import SummarySettings, spacing


def probe_of(mapper: Mapper) -> Probe:
    """Each shape is a kind. Its examples are flat, with all the channels, and those last."""
    settings, geometry = mapper.settings, mapper.raster.geometry
    flat = [cut.reshaped(spacing(mapper, number)) for number, cut in enumerate(mapper.cuts)]
    has_channels = geometry.channels > 1
    return Probe(
        [patch.pixels.transpose(1, 2, 0) if has_channels else patch.pixels[0] for patch in flat],
        labels=[f"shape {number + 1}" for number in range(len(flat))] if len(flat) > 1 else None,
        mask=[patch.mask for patch in flat],
        channel_axis=-1 if has_channels else None,
        model=settings.model,
        keep=settings.keep,
        white=settings.white,
        black=settings.black,
        use_channels=settings.channels,
        **vars(geometry.imaging),
    )


def as_python(maps: Maps, number: int, wanted: SummarySettings, view: LayerImage, probe_file: Path) -> str:
    """For the map of one of the probes, as `probe_of` has saved them."""
    mapper = maps.mapper
    settings, channels = mapper.settings, mapper.raster.geometry.channels
    box = grown(maps.box, mapper.probes[number].anchor, mapper.shape)
    is_stack = any(size > 1 for axis, size in enumerate(box_shape(box)) if axis not in mapper.plane)
    chosen = "" if settings.channels is None or channels == 1 else f"[..., {list(settings.channels)}]"
    map_options: dict[str, Any] = {
        "channel_axis": -1 if channels > 1 else None,
        "model": settings.model,
        "keep": settings.keep,
    }
    # Of a part of the image, the automatic levels could differ.
    map_options |= {name: _level(getattr(mapper.lift, name)) for name in ("white", "black")}
    minima_options = _keywords(
        probe_shape=spacing(mapper, number),
        max_matches=wanted.most,
        threshold=wanted.within,
        h=wanted.depth or None,
    )
    minima = f"na.find_minima({'plane' if is_stack else 'distances'}, {minima_options})"
    if any(corner := tuple(box[axis].start for axis in mapper.plane)):
        minima += f" + {corner}"
    lines = [
        "import numpy as np",
        "import napari_asplund as na",
        "",
        "# In napari's console. Elsewhere, give your own "
        f"array{', with its channels last' if channels > 1 else ''}.",
        *_image_lines(view, box, mapper),
        f"probe = na.load_probe({str(probe_file)!r})",
        "distances = na.distance_map(",
        f"    image{chosen}, probe.examples[{number}]{chosen}, mask=probe.masks[{number}],",
        f"    {_keywords(**map_options)},",
        ")",
        f"minima = [{minima} for plane in distances.reshape(-1, *distances.shape[-2:])]"
        if is_stack
        else f"minima = {minima}",
    ]
    return "\n".join(lines) + "\n"


def _image_lines(view: LayerImage, box: Tile, mapper: Mapper) -> list[str]:
    """They end with the pixels of `box`: any stack's axes, then the plane's, then the channels."""
    index, kept = [], []
    for axis, (part, size) in enumerate(zip(box, mapper.shape, strict=True)):
        if axis not in mapper.plane and part.stop - part.start == 1:
            index.append(str(part.start))
        else:
            index.append(":" if part == slice(0, size) else f"{part.start}:{part.stop}")
            kept.append(axis)
    # It is cut before anything else, so that no more of a slide is read.
    if view.channel_slider is not None:
        index.insert(view.channel_slider, ":")
    is_whole = set(index) == {":"} and not view.layer.rgb
    data = f".data[{view.level}]" if view.layer.multiscale else ".data"
    data += "" if is_whole else f"[{', '.join([*index, ':3'] if view.layer.rgb else index)}]"
    if len(view.layers) > 1:
        pixels = (
            f"np.stack([viewer.layers[name]{data} for name in {[layer.name for layer in view.layers]}], -1)"
        )
    elif view.channel_slider is not None:
        axis = sum(not own.isdigit() for own in index[: view.channel_slider])
        pixels = f"np.moveaxis(np.asarray(viewer.layers[{view.layer.name!r}]{data}), {axis}, -1)"
    else:
        pixels = f"np.asarray(viewer.layers[{view.layer.name!r}]{data})"
    lines = [f"image = {pixels}"]
    if kept[-2:] != mapper.plane:
        lines.append(
            f"image = np.moveaxis(image, {[*map(kept.index, mapper.plane)]}, "
            f"{[len(kept) - 2, len(kept) - 1]})"
        )
    return lines


def _level(values: tuple[float, ...]) -> float | list[float]:
    return values[0] if len(set(values)) == 1 else list(values)


def _keywords(**options: Any) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in options.items() if value is not None)
