"""An image that its library reads one frame at a time."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import Any

import numpy as np

from ..lazy import Read, Tile, pixels_of

Frame = Callable[[dict[str, int]], np.ndarray]
FrameOpener = Callable[[], AbstractContextManager[Frame]]


def stacked(
    opener: FrameOpener,
    sizes: Mapping[str, int],
    frame_axes: str,
    index: Mapping[str, int],
    dtype: Any,
    *,
    is_mapped: bool = False,
) -> tuple[Any, str]:
    """The pixels at `index`, and their axes. The opened file gives a frame for an index on all other axes.

    A frame that `is_mapped` is read only where it is looked at, so even a stitched slide can be cut up.
    """
    leading = "".join(letter for letter in sizes if letter not in frame_axes and letter not in index)
    shape = tuple(sizes[letter] for letter in leading + frame_axes)
    whole = frame_axes.index("X") if is_mapped else 0
    chunks = (1,) * (len(leading) + whole) + shape[len(leading) + whole :]
    boxes = partial(_boxes, opener, leading, dict(index), dtype)
    return pixels_of(boxes, shape, dtype, chunks), leading + frame_axes


@contextmanager
def _boxes(opener: FrameOpener, leading: str, index: dict[str, int], dtype: Any) -> Iterator[Read]:
    def read(region: Tile) -> np.ndarray:
        box = np.empty([part.stop - part.start for part in region], dtype)
        for steps in np.ndindex(box.shape[: len(leading)]):
            place = {
                letter: part.start + step for letter, part, step in zip(leading, region, steps, strict=False)
            }
            box[steps] = frame(index | place)[region[len(leading) :]]
        return box

    with opener() as frame:
        yield read
