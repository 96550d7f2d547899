"""What a Run needs, gathered on the GUI thread without reading a pixel, and the work done from it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..core.arrays import Mask, Patch, Region, Tile, bounding_box, box_shape
from ..core.probes import Pose, Probe, Settings, patches_of, unposed
from ..core.search import Search, prepare_search
from .drawn_shapes import Figure, what_to_draw_on
from .sources import Source

Progress = Callable[[float], None]

# Matches beyond the threshold that are kept, so that the slider can be raised without another search.
RUNNERS_UP = 500


@dataclass(frozen=True)
class Drawn:
    """An example under a shape. With a `depth` in planes it is a volume; 0 makes it as deep as it is wide."""

    source: Source
    figure: Figure
    depth: int | None = None

    @property
    def label(self) -> str:
        return self.figure.label

    def patch(self) -> Patch:
        box = self.figure.box(self.source.shape)
        assert box is not None
        box = box if self.depth is None else self._deepened(box, self.depth)
        pixels = self.source.read(box)
        mask = self.figure.mask(box) & np.isfinite(pixels).all(axis=0)
        tight = bounding_box(mask)
        if tight is None or mask.sum() < 2:
            raise ValueError(
                f"A shape covers next to no usable pixels of '{self.source.layer.name}'. "
                + what_to_draw_on(self.source)
            )
        return Patch(pixels[:, *tight], mask[tight])

    def _deepened(self, box: Tile, depth: int) -> Tile:
        others = [
            axis for axis, size in enumerate(self.source.shape) if axis not in self.figure.plane and size > 1
        ]
        if not others:
            raise ValueError(
                f"'{self.source.layer.name}' has no planes to give the probe a depth. Search every plane."
            )
        axis, spacing = others[-1], self.source.spacing
        if self.source.shape[axis] < 3:
            raise ValueError(
                f"Axis {self.source.axis_names[axis]} has only two planes, too few for a volume. If they are "
                "channels, choose that axis as Channels."
            )
        width = np.take(box_shape(box) * spacing, self.figure.plane).min()
        depth = depth or max(3, round(width / spacing[axis]) | 1)
        start = box[axis].start - depth // 2
        return (
            *box[:axis],
            slice(max(start, 0), min(start + depth, self.source.shape[axis])),
            *box[axis + 1 :],
        )


@dataclass(frozen=True)
class Accepted:
    """A match that the user made an example."""

    source: Source
    box: Tile
    mask: Mask
    label: str
    pose: Pose
    aspect: float

    def patch(self) -> Patch:
        return unposed(Patch(self.source.read(self.box), self.mask), self.pose, self.aspect)


@dataclass(frozen=True)
class Request:
    source: Source
    region: Region
    settings: Settings
    examples: list[Drawn | Accepted]
    loaded: Probe | None = None
    #: Where the channels are layers: the places of the ticked ones among all that line up.
    ticked_layers: tuple[int, ...] | None = None
    notes: list[str] = field(default_factory=list)

    def probe(self) -> Probe:
        """The examples and settings, laid out as the image's file would be."""
        ndim, channels = len(self.source.shape), len(self.source.names)
        patches = [example.patch() for example in self.examples]
        labels = [example.label for example in self.examples]
        if self.loaded is not None:
            patches = [self._ticked(patch) for patch in patches_of(self.loaded)] + patches
            labels = [*self.loaded.labels, *labels]
        # Leading axes one plane thick are dropped, so that the probe also suits a single plane.
        long = (
            np.max([patch.with_axes(max(ndim, patches[0].mask.ndim)).shape for patch in patches], axis=0) > 1
        )
        axes = max(len(long) - int(long.argmax()), 2)
        patches = [patch.reshaped(patch.with_axes(axes).shape[-axes:]) for patch in patches]
        axis = -1 if self.source.channel_axis is None else max(self.source.channel_axis - ndim - 1, -axes - 1)
        grey = channels == 1 and len(patches[0].pixels) == 1
        return Probe(
            [patch.pixels[0] if grey else np.moveaxis(patch.pixels, 0, axis) for patch in patches],
            mask=[patch.mask for patch in patches],
            labels=labels,
            channel_axis=None if grey else axis,
            **self.settings.as_dict(),
        )

    def probe_to_save(self) -> Probe:
        if self.ticked_layers is None:
            return self.probe()
        return replace(self, settings=replace(self.settings, use_channels=self.ticked_layers)).probe()

    def _ticked(self, patch: Patch) -> Patch:
        ticked = self.ticked_layers
        if ticked is None or len(patch.pixels) <= max(len(ticked), ticked[-1]):
            return patch
        return Patch(patch.pixels[list(ticked)], patch.mask)

    def search(self, progress: Progress, **overrides: Any) -> Search:
        options = {"channel_axis": 0, "progress": progress, **overrides}
        return prepare_search(self.source.pixels(), self.probe(), self.region, options)
