"""The formats that can be read. A file's reader is chosen by its content, since extensions lie."""

import importlib
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from .refusals import ImageFileError
from .series import Series


@dataclass(frozen=True)
class _Format:
    """A file format: how to recognise it, and which module reads it."""

    name: str
    signature: bytes  # a pattern that the file starts with
    suffixes: str  # by which it is picked from a folder
    reader: str  # a module beside this one, imported when it is first needed


_FORMATS = (
    _Format("TIFF", rb"II[*+]\0|MM\0[*+]", ".tif .tiff .btf .tf2 .tf8 .lsm .stk .svs .ndpi .qptiff", "tiff"),
    _Format("Nikon ND2", rb"\xda\xce\xbe\n|\0\0\0\x0cjP", ".nd2", "vendors.nikon"),
    _Format("Zeiss CZI", rb"ZISRAWFILE", ".czi", "vendors.zeiss"),
    _Format("Leica LIF", rb"p\0\0\0....\*", ".lif", "vendors.leica"),
    _Format("Olympus OIB and OIF", rb"\xd0\xcf\x11\xe0|\xff\xfe\[\0", ".oib .oif", "vendors.olympus"),
    _Format("MRC", rb".{208}MAP[ \0]", ".mrc .mrcs .map .rec .ccp4", "vendors.mrc"),
    _Format("MCD and its text files", rb"Start_push\t", ".mcd", "vendors.imc"),
    # A header may also describe a TIFF, which is then the image.
    _Format("ENVI", rb"ENVI[ \t]*\r?\n(?!.*(?i:file type\s*=\s*tiff))", "", "vendors.envi"),
    _Format("PNG, JPEG, BMP", rb"\x89PNG|\xff\xd8\xff|BM", ".png .jpg .jpeg .bmp", "pictures"),
)
#: Most files with these endings are no images, so in a folder they too are picked by their content.
SHARED_SUFFIXES = frozenset({".txt", ".hdr"})
# These begin like a TIFF or a JPEG, but that holds only previews.
_PIXELS_ELSEWHERE = {".vsi": "an Olympus VSI", ".mrxs": "a MIRAX slide"}
SUFFIXES = frozenset({*(suffix for kind in _FORMATS for suffix in kind.suffixes.split()), *_PIXELS_ELSEWHERE})
_HEAD_BYTES = 4096


def is_zarr_store(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def series_in(path: Path) -> list[Series]:
    return importlib.import_module(f".{_reader_of(path)}", __package__).series_in(path)


def _reader_of(path: Path) -> str:
    if path.is_dir():
        return "ome_zarr" if is_zarr_store(path) else "marker_folders"
    if not path.is_file():
        raise ImageFileError("there is no such file; check the name")
    if slide := _PIXELS_ELSEWHERE.get(path.suffix.lower()):
        raise ImageFileError(
            f"it is {slide}, whose pixels lie in a folder beside it and cannot be read; convert it to "
            "OME-TIFF with QuPath (File > Export images > OME TIFF), or to OME-Zarr with bioformats2raw"
        )
    if not (head := _head(path)):
        raise ImageFileError("the file is empty; copy or export it again")
    # An MCD file has no signature: what describes it lies at its end.
    if path.suffix.lower() == ".mcd":
        return "vendors.imc"
    if (kind := _format_of(head)) is None:
        raise ImageFileError(
            f"it is none of these formats: Zarr, {', '.join(kind.name for kind in _FORMATS)}; "
            "export it as OME-TIFF"
        )
    return kind.reader


def begins_like_an_image(path: Path) -> bool:
    """For files with one of the `SHARED_SUFFIXES`."""
    with suppress(OSError):
        kind = _format_of(_head(path))
        return kind is not None and kind.reader in ("vendors.imc", "vendors.envi")
    return False


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)


def _format_of(head: bytes) -> _Format | None:
    return next((kind for kind in _FORMATS if re.match(kind.signature, head, re.DOTALL)), None)
