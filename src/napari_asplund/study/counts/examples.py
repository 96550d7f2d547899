"""Examples, which keep their pixels once they are cut."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import Mask, Patch, Refusal, Tile, bounding_box
from ...core.probes import Probe, Settings
from .picture import Picture

_SIZE_RANGE = 4


@dataclass(frozen=True, eq=False)
class Example:
    patch: Patch
    label: str = ""
    origin: str = ""  # the name of the image or file that it came from
    aspect: float = 1.0  # its pixels' height over their width
    pixel_size: tuple[float, str] | None = None
    accepted: bool = False  # it was a match, and was not drawn


def cut_example(picture: Picture, box: Tile, mask: Mask, label: str = "") -> Example:
    pixels = picture.read(box)
    mask = mask & np.isfinite(pixels).all(axis=0)
    tight = bounding_box(mask)
    if tight is None or mask.sum() < 2:
        raise Refusal(f"covers next to no usable pixels of '{picture.name}'")
    patch = Patch(pixels[:, *tight].copy(), mask[tight])
    aspect = round(float(np.divide(*picture.spacing[patch.plane])), 6)
    return Example(patch, label, picture.name, aspect, (float(picture.spacing[-1]), picture.units[-1]))


def far_smaller(examples: Sequence[Example]) -> list[Example]:
    """Those too small beside others of their kind to be merged with them: slips of the mouse, mostly."""
    largest: dict[str, int] = {}
    for example in examples:
        largest[example.label] = max(largest.get(example.label, 0), *example.patch.shape)
    return [e for e in examples if _SIZE_RANGE * max(e.patch.shape) < largest[e.label]]


def probe_of(examples: Sequence[Example], settings: Settings, channel_axis: int) -> Probe:
    """`channel_axis`, counted from the end, lays the examples out as the image's file is."""
    if len({len(example.patch.pixels) for example in examples}) > 1:
        origins = ", ".join(dict.fromkeys(f"{len(e.patch.pixels)} in '{e.origin}'" for e in examples))
        raise Refusal(f"The examples differ in their channels: {origins}. Remove those that do not fit.")
    ndim = max(example.patch.mask.ndim for example in examples)
    patches = [example.patch.with_axes(ndim) for example in examples]
    # Leading axes one plane thick are dropped, so that the probe also suits a single plane.
    long = np.max([patch.shape for patch in patches], axis=0) > 1
    axes = max(ndim - int(long.argmax()), 2)
    patches = [patch.reshaped(patch.with_axes(max(axes, ndim)).shape[-axes:]) for patch in patches]
    axis, grey = max(channel_axis, -axes - 1), len(patches[0].pixels) == 1
    options: dict[str, Any] = settings.as_dict()
    return Probe(
        [patch.pixels[0] if grey else np.moveaxis(patch.pixels, 0, axis) for patch in patches],
        mask=[patch.mask for patch in patches],
        labels=[example.label for example in examples],
        channel_axis=None if grey else axis,
        **options,
    )
