"""Zeiss CZI: each scene is an image, and its tiles are joined."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import czifile
import imagecodecs
import numpy as np

from ..axes import SAMPLES
from ..calibration import Calibration
from ..lazy import Read, Tile, pixels_of
from ..raster import Raster
from ..refusals import ImageFileError, absurd_size, damaged, require_level
from ..series import Series
from ..units import MICROMETRE

_AXES = "TZCYX"
_SEPARATE = {"S": "scene", "V": "view", "I": "illumination", "R": "rotation", "H": "phase", "B": "block"}
_ZSTD, _ZSTD_WITH_HEADER = 5, 6
_CHUNK_SIDE = 2048
# Each level of a pyramid is a half or a third of the last.
_FACTORS = tuple(base**power for base in (2, 3) for power in range(1, 12))
# Scattered tiles may leave much of a scene blank, but a damaged header leaves nearly all.
_LEAST_COVERED = 1e-4


@dataclass(frozen=True)
class _Tile:
    """One stored block of pixels (a CZI subblock), and where it lies."""

    number: int  # in the file's directory
    start: tuple[int, ...]  # over _AXES
    shape: tuple[int, ...]
    dtype: np.dtype
    samples: int
    shrunk: int  # how many of the finest pixels lie along one of its own


def series_in(path: Path) -> list[Series]:
    with czifile.CziFile(str(path)) as file:
        if not 0 < file.header.directory_position < path.stat().st_size:
            raise damaged("its table of contents is missing")
        entries, root = list(file.subblock_directory), ElementTree.fromstring(file.metadata() or "<none/>")
    if any(entry.file_part for entry in entries):
        raise ImageFileError("it is one part of a CZI in several files; save it from ZEN as one file")
    images: dict[tuple[int, ...], list[_Tile]] = {}
    # Where tiles overlap, the later in the mosaic lies on top.
    for number, entry in sorted(enumerate(entries), key=lambda numbered: numbered[1].mosaic_index or 0):
        place, tile = _described(number, entry)
        images.setdefault(tuple(place.get(letter, 0) for letter in _SEPARATE), []).append(tile)
    images = {key: tiles for key, tiles in images.items() if any(tile.shrunk == 1 for tile in tiles)}
    scenes = {
        scene.get("Index"): scene.get("Name") for scene in root.iterfind(".//Dimensions/S/Scenes/Scene")
    }
    varying = [len(set(column)) > 1 for column in zip(*images, strict=True)]
    fields, found = _metadata(root), []
    for key in sorted(images):
        words = [f"{word} {at}" for word, at in zip(_SEPARATE.values(), key, strict=True)]
        words[0] = scenes.get(str(key[0])) or words[0]
        name = " ".join(word for word, varies in zip(words, varying, strict=True) if varies)
        found.append(Series(name, partial(_read, path, images[key], fields)))
    return found


def _described(number: int, entry: Any) -> tuple[dict[str, int], _Tile]:
    """czifile was rewritten in 2026 for Python 3.12 and later. This and `_pixels` take either."""
    is_new = hasattr(entry, "dims")
    letters = (entry.dims if is_new else entry.axes)[:-1]
    place, sizes = (dict(zip(letters, values, strict=False)) for values in (entry.start, entry.stored_shape))
    if is_new:
        place["S"] = max(entry.scene_index, 0)
    start, shape = tuple(place.get(a, 0) for a in _AXES), tuple(sizes.get(a, 1) for a in _AXES)
    longest = int(np.argmax(entry.shape))
    ratio = entry.shape[longest] / entry.stored_shape[longest]
    # A tile at the edge has its size rounded, which blurs the ratio.
    shrunk = 1 if entry.stored_shape == entry.shape else min(_FACTORS, key=lambda f: abs(np.log(f / ratio)))
    return place, _Tile(number, start, shape, np.dtype(entry.dtype).base, entry.shape[-1], shrunk)


def _pixels(file: Any, tile: _Tile) -> np.ndarray:
    entry = file.subblock_directory[tile.number]
    if hasattr(entry, "dims"):
        letters, pixels = entry.dims, entry.read_segment_data(file).data()
    elif entry.compression in (_ZSTD, _ZSTD_WITH_HEADER):
        letters, pixels = entry.axes, _from_zstd(entry.data_segment().data(raw=True), entry, tile)
    else:
        letters, pixels = entry.axes, entry.data_segment().data(resize=False)
    order = sorted(range(len(letters) - 1), key=lambda axis: _AXES.find(letters[axis]))
    return pixels.transpose(*order, -1).reshape(*tile.shape, tile.samples)[..., :3]


def _from_zstd(stored: bytes, entry: Any, tile: _Tile) -> np.ndarray:
    """ZEN's usual compression, which the old czifile lacks. A header may say that low bytes come first."""
    header = stored[: stored[0]] if entry.compression == _ZSTD_WITH_HEADER else b""
    raw = np.frombuffer(imagecodecs.zstd_decode(stored[len(header) :]), np.uint8)
    if len(header) > 2 and header[2] & 1:
        raw = raw.reshape(tile.dtype.itemsize, -1).T.ravel()
    return raw.view(tile.dtype).reshape(entry.stored_shape)[..., 2::-1]  # Colour is stored blue first.


def _read(path: Path, tiles: Sequence[_Tile], fields: dict[str, Any], level: int) -> Raster:
    finest = [tile for tile in tiles if tile.shrunk == 1]
    # A level that lacks planes or channels would show them blank.
    planes = Counter(shrunk for shrunk, _ in {(tile.shrunk, tile.start[:3]) for tile in tiles})
    factors = sorted(shrunk for shrunk in planes if planes[shrunk] == planes[1])
    require_level(level, len(factors))
    factor, steps = factors[level], np.array([1, 1, 1, factors[level], factors[level]])
    corner = np.min([tile.start for tile in finest], axis=0)
    extent = np.max([np.add(tile.start, tile.shape) for tile in finest], axis=0) - corner
    tiles = [tile for tile in tiles if tile.shrunk == factor]
    starts = np.rint(([tile.start for tile in tiles] - corner) / steps).astype(int)
    shapes = np.array([tile.shape for tile in tiles])
    samples = min(3, max(tile.samples for tile in tiles))
    shape = (*np.maximum(extent // steps, 1).tolist(), samples)
    if shapes.prod(axis=1, dtype=float).sum() < _LEAST_COVERED * np.prod(shape[:-1], dtype=float):
        raise absurd_size(shape[:-1])
    dtype = np.result_type(*{tile.dtype for tile in tiles})
    chunks = (1, 1, 1, *(min(side, _CHUNK_SIDE) for side in shape[3:5]), samples)
    data = pixels_of(partial(_boxes, path, tiles, starts, shapes, dtype), shape, dtype, chunks)
    kept = {letter: size > 1 or letter in "YX" for letter, size in zip(_AXES + SAMPLES, shape, strict=True)}
    data = data[tuple(slice(None) if is_kept else 0 for is_kept in kept.values())]
    sampling = dict.fromkeys("YX", (float(factor), (factor - 1) / 2)) if level else {}
    return Raster(
        data,
        "".join(filter(kept.get, kept)),
        calibration=fields["calibration"].of_level(sampling),
        sampling=sampling,
        channel_names=fields["channel_names"][corner[2] : corner[2] + shape[2]],
    )


@contextmanager
def _boxes(
    path: Path, tiles: Sequence[_Tile], starts: np.ndarray, shapes: np.ndarray, dtype: np.dtype
) -> Iterator[Read]:
    # Where nothing was scanned, a colour camera would have seen empty glass.
    blank = np.iinfo(dtype).max if tiles[0].samples > 1 and dtype.kind == "u" else 0

    def read(region: Tile) -> np.ndarray:
        first, last = np.array([(part.start, part.stop) for part in region[:-1]]).T
        box = np.full([part.stop - part.start for part in region], blank, dtype)
        low, high = np.maximum(starts, first), np.minimum(starts + shapes, last)
        for at in np.flatnonzero((low < high).all(axis=1)).tolist():
            part = _pixels(file, tiles[at])[*map(slice, low[at] - starts[at], high[at] - starts[at])]
            box[*map(slice, low[at] - first, high[at] - first)] = (
                part[..., region[-1]] if part.shape[-1] > 1 else part
            )
        return box

    with czifile.CziFile(str(path)) as file:
        yield read


def _metadata(root: ElementTree.Element) -> dict[str, Any]:
    stated = {
        item.get("Id", ""): (float(item.findtext("Value") or 0) * 1e6, MICROMETRE)
        for item in root.iterfind(".//Scaling/Items/Distance")
    }
    interval = root.findtext(".//Dimensions/T/Positions/Interval/Increment")
    channels = root.iterfind(".//Information/Image/Dimensions/Channels/Channel")
    return {
        "calibration": Calibration.stated(stated | {"T": (interval, "s")}),
        "channel_names": tuple(item.get("Name", "") for item in channels),
    }
