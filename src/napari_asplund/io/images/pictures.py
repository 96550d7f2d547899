"""Read PNG, JPEG and BMP. Like napari, ignore EXIF orientation."""

import io
import re
from functools import partial
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from PIL import Image
from PIL.BmpImagePlugin import BmpImageFile
from PIL.JpegImagePlugin import JpegImageFile
from PIL.PngImagePlugin import PngImageFile

from .axes import SAMPLES
from .raster import Raster
from .refusals import ImageFileError, absurd_size, damaged, imagecodecs_log, require_level, require_memory
from .series import Series

# Image.open would refuse large mosaics as decompression bombs; `_check_header` replaces that limit.
_OPENERS: dict[bytes, Any] = {b"\x89P": PngImageFile, b"\xff\xd8": JpegImageFile, b"BM": BmpImageFile}

# The best each format can do with a blank picture: deflate's 1032:1 on 1-bit pixels, a bit for each
# 8 x 8 block, and runs of 255 pixels in two bytes.
_MOST_PIXELS_PER_BYTE = {"PNG": 8 * 1032, "JPEG": 512, "BMP": 128}
_PNG_BIT_DEPTH_OFFSET = 24

_JPEG_SCAN, _JPEG_FILLER = 0xDA, 128
_JPEG_MARKER = re.compile(rb"\xff[^\x00\xd0-\xd7\xff]")
# Data that a decoder reads only if it still lacks some, with each restart marker that it may be waiting for.
_JPEG_EXTRA_DATA = b"".join(bytes([*range(77, 205), 0xFF, 0xD0 + number]) for number in range(8)) * 2


def series_in(path: Path) -> list[Series]:
    return [Series("", partial(_read, path))]


def _read(path: Path, level: int) -> Raster:
    require_level(level, 1)
    content = path.read_bytes()
    with _open_header(content) as header:
        _check_header(header, content)
        is_grey = _has_grey_palette(header)
        if header.format == "PNG":
            # Pillow cuts 16-bit colour to 8 bits, and pads a short stream with black.
            with imagecodecs_log():
                data = imagecodecs.png_decode(content)
        else:
            data = _decoded(header)
        if header.format == "JPEG" and _ends_early(content, data, header.mode):
            raise absurd_size(data.shape[:2])
        if is_grey:
            data = np.delete(data, [1, 2], axis=-1) if data.shape[-1] == 4 else data[..., 0].copy()
    if data.ndim == 2:
        return Raster(data, "YX")
    return Raster(data, "YX" + SAMPLES, alpha_sample={2: 1, 4: 3}.get(data.shape[-1]))


def _open_header(content: bytes) -> Image.Image:
    try:
        return _OPENERS[content[:2]](io.BytesIO(content))
    except SyntaxError as error:
        raise damaged("its header is unreadable") from error


def _decoded(picture: Image.Image) -> np.ndarray:
    mode = {"1": "L", "L": "L", "RGBA": "RGBA"}.get(picture.mode, "RGB")
    return np.array(picture if picture.mode == mode else picture.convert(mode))


def _ends_early(content: bytes, data: np.ndarray, mode: str) -> bool:
    """A decoder silently pads a truncated JPEG with grey. If extra data changes the result, it was cut."""
    if mode != "CMYK" and (data[-1, -1] != _JPEG_FILLER).any():
        return False
    place, kind = 2, 0
    while marker := _JPEG_MARKER.search(content, place):
        if kind == _JPEG_SCAN:
            extended = content[: marker.start()] + _JPEG_EXTRA_DATA + content[marker.start() :]
            return not np.array_equal(_decoded(_open_header(extended)), data)
        kind, place = marker[0][1], marker.end() + int.from_bytes(content[marker.end() : marker.end() + 2])
    return False


def _check_header(header: Image.Image, content: bytes) -> None:
    pixels = header.height * header.width
    if pixels > len(content) * _MOST_PIXELS_PER_BYTE[str(header.format)]:
        raise absurd_size((header.height, header.width))
    is_png = header.format == "PNG"
    if is_png and getattr(header, "is_animated", False):
        raise ImageFileError("it is an animated PNG; save its frames as a TIFF stack or as single pictures")
    samples = 4 if header.mode == "P" else len(header.getbands())
    require_memory(pixels * samples * (2 if is_png and content[_PNG_BIT_DEPTH_OFFSET] == 16 else 1))


def _has_grey_palette(header: Image.Image) -> bool:
    if header.mode != "P" or header.palette is None:
        return False
    # Image.getpalette would decode the pixels again. BMP pads each entry to four bytes.
    layout, entries = header.palette.getdata()
    colours = np.frombuffer(entries, np.uint8).reshape(-1, len(layout))[:, :3]
    return bool((colours == colours[:, :1]).all())
