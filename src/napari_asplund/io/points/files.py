"""Tell a file of marks by its content, and unpack it within limits."""

import io
import zipfile
import zlib
from pathlib import Path

from ...core.arrays import Refusal
from ..archives import read_entry, require_safe_to_unpack
from .imagej import read_cell_counter, read_rois
from .marks import MOST_BYTES, PixelMarks, too_many
from .qupath import read_geojson

_BOM = b"\xef\xbb\xbf"


def content_of(path: Path) -> bytes:
    if not path.is_file():
        raise FileNotFoundError(f"{path} is no file. Check its path.")
    if path.stat().st_size > MOST_BYTES:
        raise too_many()
    return path.read_bytes()


def pixel_marks(content: bytes, encoding: str | None) -> PixelMarks | None:
    """None if it may be a table. Damage raises anything."""
    if content.startswith(b"\x1f\x8b"):
        unpacker = zlib.decompressobj(wbits=31)
        content = unpacker.decompress(content, MOST_BYTES)
        if not unpacker.eof:
            raise too_many() if unpacker.unconsumed_tail else ValueError("it is cut short")
    if content.startswith(b"Iout"):
        return read_rois([content])
    if content.startswith(b"PK\3\4"):
        return _in_archive(content)
    text = content.removeprefix(_BOM)
    start = text[:4096].lstrip()[:1]
    return (
        read_cell_counter(text, encoding)
        if start == b"<"
        else read_geojson(text)
        if start in (b"{", b"[")
        else None
    )


def _in_archive(content: bytes) -> PixelMarks | None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        # A Mac adds a twin of each entry, whose name starts with a dot.
        entries = [entry for entry in archive.infolist() if not Path(entry.filename).name.startswith(".")]
        rois = [entry for entry in entries if entry.filename.lower().endswith(".roi")]
        entries = rois or [entry for entry in entries if entry.filename.lower().endswith("json")]
        require_safe_to_unpack(entries, len(content))
        if sum(entry.file_size for entry in entries) > MOST_BYTES:
            raise too_many()
        if rois:
            return read_rois(read_entry(archive, entry) for entry in rois)
        if len(entries) > 1:
            raise Refusal("That archive holds the marks of several images. Unpack it, and give this one's.")
        return read_geojson(read_entry(archive, entries[0])) if entries else None
