"""Refuse a TIFF that holds less than it claims. tifffile would read part of it, or fill it with zeros."""

import logging
import math
import re
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np
from tifffile import COMPRESSION, TIFF

from .refusals import ImageFileError, absurd_size, damaged

# The highest compression ratio of each scheme, reached on a blank image.
_BEST_RATIO = {
    COMPRESSION.NONE: 1,
    COMPRESSION.PACKBITS: 64,
    COMPRESSION.ADOBE_DEFLATE: 1032,
    COMPRESSION.DEFLATE: 1032,
    COMPRESSION.LZW: 4096,
}
_BEST_RATIO_OTHERWISE = 100_000
_DESCRIPTION = 270
_MOST_OME_PLANES = 2_000_000
# tifffile logs these as errors, yet reads every pixel. Missing planes are looked for image by image.
_HARMLESS = re.compile(
    "invalid data type|missing (data )?ByteCounts|MMStack is missing|OME series (is missing|failed to read)"
)


def check_header(tiff: Any) -> None:
    """Check what must hold before tifffile lays out the series."""
    # Counting walks the chain of pages, which logs a break in it.
    if len(tiff.pages) == 0:
        raise damaged("its table of contents is missing")
    if not _holds_its_description(tiff):
        raise damaged("its description is cut short")
    # tifffile makes a list of all the planes that OME-XML announces, present or not.
    for pixels in re.findall(r"<(?:\w+:)?Pixels\b[^>]*>", tiff.ome_metadata or ""):
        sizes = dict(re.findall(r"""\bSize([TZCYX])=["'](\d+)""", pixels))
        shape = [int(sizes.get(letter, 1)) for letter in "TZCYX"]
        if math.prod(shape[:3]) > max(_MOST_OME_PLANES, tiff.filehandle.size // 100):
            raise absurd_size(shape)


def _holds_its_description(tiff: Any) -> bool:
    """tifffile drops a tag that lies past the end. If it is the description, the axes go with it."""
    file, layout = tiff.filehandle, tiff.tiff
    if tiff.is_ndpi:  # Its offsets have more bits elsewhere.
        return True
    file.seek(tiff.pages.first.offset)
    (count,) = struct.unpack(layout.tagnoformat, file.read(layout.tagnosize))
    for code, _, length, value in struct.iter_unpack(
        layout.tagformat1 + layout.tagformat2[1:], file.read(count * layout.tagsize)
    ):
        if code == _DESCRIPTION and length > len(value):
            return struct.unpack(layout.offsetformat, value)[0] + length <= file.size + 1
    return True


def check_claims(tiff: Any) -> None:
    """Where ImageJ's description claims more planes than there are, tifffile falls back on bare pages."""
    if tiff.is_imagej and tiff.series[0].kind in ("generic", "uniform"):
        planes = [tiff.imagej_metadata.get(name, 1) for name in ("frames", "slices", "channels")]
        if max(math.prod(planes), tiff.imagej_metadata.get("images", 1)) > len(tiff.pages):
            raise absurd_size([*(count for count in planes if count > 1), *tiff.pages.first.shape])


def check_log(log: list[logging.LogRecord]) -> None:
    for record in log:
        if record.levelno >= logging.ERROR and not _HARMLESS.search(record.getMessage()):
            raise damaged("parts that its header lists are missing or unreadable")


def check_series(series: Any, index: Mapping[str, int | slice]) -> None:
    """Check the part of the series that lies at `index`, which goes by axis letter."""
    keyframe = series.keyframe
    if keyframe.compression not in TIFF.DECOMPRESSORS:
        name = getattr(keyframe.compression, "name", keyframe.compression)
        raise ImageFileError(f"its compression ({name}) is not supported; save it with LZW or none")
    if series.dataoffset is not None:
        stored = sum(keyframe.databytecounts)
        if stored < keyframe.nbytes or series.dataoffset + series.nbytes > series.parent.filehandle.size:
            raise absurd_size(series.shape)
        return
    if len(series) * keyframe.size < series.size:
        raise absurd_size(series.shape)
    for page in pages_at(series, index):
        if page is None:
            raise missing_planes()
        if not _holds_its_pixels(page):
            raise absurd_size(series.shape)


def missing_planes() -> ImageFileError:
    return ImageFileError(
        "planes that its metadata lists are missing: the file is truncated, or one of a set; "
        "copy it again, with every file of the set"
    )


def times_held(series: Any, index: Mapping[str, int]) -> int:
    """How many time points an interrupted acquisition holds, up to the last complete one."""
    planned = series.shape[series.axes.index("T")]
    for times in range(planned, 0, -1):
        if all(page is not None for page in pages_at(series, {**index, "T": times - 1})):
            return times
    return planned


def pages_at(series: Any, index: Mapping[str, int | slice]) -> Any:
    """The pages that hold the part at `index`. If pages do not divide so, the series itself."""
    leading = series.shape[: series.ndim - series.keyframe.ndim]
    if not index or math.prod(leading) != len(series) or set(index) - set(series.axes[: len(leading)]):
        return series
    place = tuple(index.get(letter, slice(None)) for letter in series.axes[: len(leading)])
    return [series[number] for number in np.ravel(np.arange(len(series)).reshape(leading)[place]).tolist()]


def _holds_its_pixels(page: Any) -> bool:
    keyframe, counts = page.keyframe, page.databytecounts
    if len(counts) < math.prod(keyframe.chunked):
        return False
    if max(map(sum, zip(page.dataoffsets, counts, strict=False))) > page.parent.filehandle.size:
        return False
    # Sparse files leave blank tiles out.
    share_stored = sum(count > 0 for count in counts) / len(counts) if keyframe.is_tiled else 1
    bits = keyframe.bitspersample if isinstance(keyframe.bitspersample, int) else min(keyframe.bitspersample)
    claimed = keyframe.size * bits // 8 * share_stored
    return claimed <= sum(counts) * _BEST_RATIO.get(keyframe.compression, _BEST_RATIO_OTHERWISE)
