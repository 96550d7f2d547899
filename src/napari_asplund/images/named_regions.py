"""The regions that an image's objects are counted by: named shapes, or a label image."""

import base64
import math
import zlib
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Refusal, Shape, box_shape, intersection, relative
from ..core.tallying import RegionImage
from .regions import Figure

_MOST_PIXELS, _CHUNK = 1 << 28, 2048


@dataclass(frozen=True)
class NamedRegions:
    """Over the pixels of an image of `shape`.

    Shapes hold on every plane; where they overlap, the smaller wins.
    """

    shape: Shape
    figures: tuple[Figure, ...] = ()
    names: tuple[str, ...] = ()  # of the figures. Those of one name make one region.
    labels: str = ""  # or a label image of the last `axes` axes: 32-bit, deflated and in Base64
    axes: int = 0
    #: Whether the command read them from a file, so that they are no manual work.
    from_file: bool = False

    @classmethod
    def of_labels(cls, labels: Any, shape: Shape, *, from_file: bool = False) -> Self:
        RegionImage(labels, shape)
        if math.prod(labels.shape) > _MOST_PIXELS:
            raise Refusal(
                "A study keeps label images of up to 268 million pixels. Draw shapes, or use a coarser level."
            )
        if labels.max() >= 2**32:
            raise Refusal("A study keeps labels of up to 4,294,967,295. Number them afresh.")
        packed = zlib.compress(np.ascontiguousarray(np.asarray(labels).clip(0), "<u4").data, 3)
        return cls(shape, labels=base64.b64encode(packed).decode(), axes=labels.ndim, from_file=from_file)

    @property
    def titles(self) -> list[str]:
        """The name of each label, from 1. Empty for a label image, whose regions go by number."""
        return list(dict.fromkeys(self.names))

    def image(self, shape: Shape) -> RegionImage:
        if shape != self.shape:
            raise Refusal("Its regions are of another level or size of the image. Choose them again.")
        if self.labels:
            own = shape[-self.axes :]
            packed = zlib.decompressobj().decompress(base64.b64decode(self.labels), 4 * math.prod(own))
            return RegionImage(np.frombuffer(packed, "<u4").reshape(own), shape)
        import dask.array as da

        chunks = tuple(_CHUNK if axis in self.figures[0].plane else -1 for axis in range(len(shape)))
        flat = tuple(size if axis in self.figures[0].plane else 1 for axis, size in enumerate(shape))
        plane = da.map_blocks(
            self._painted,
            chunks=da.core.normalize_chunks(chunks, flat),
            meta=np.empty((0,) * len(shape), "i4"),
        )
        return RegionImage(
            plane.compute()
            if math.prod(flat) <= _CHUNK**2 and flat == shape
            else da.broadcast_to(plane, shape),
            shape,
            len(self.titles),
        )

    def _painted(self, block_info: Any = None) -> NDArray[Any]:
        tile = tuple(slice(*span) for span in block_info[None]["array-location"])
        labels, titles = np.zeros(box_shape(tile), "i4"), self.titles
        by_size = sorted(
            zip(self.figures, self.names, strict=True),
            key=lambda pair: -pair[0].area,
        )
        for figure, name in by_size:
            if (box := figure.box(self.shape, every_plane=True)) and (part := intersection(box, tile)):
                labels[relative(part, tile)][figure.mask(part)] = titles.index(name) + 1
        return labels
