"""A ZIP of one JSON header and plain arrays: the body of a probe file, and of a study's binary parts."""

import io
import json
import zipfile
from collections.abc import Mapping, Sequence
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

Arrays = dict[str, NDArray[Any]]

#: Deflate cannot shrink data more than about this much.
BEST_COMPRESSION = 1100


def append_archive(file: BinaryIO, title: str, header: Mapping[str, Any], arrays: Arrays) -> None:
    """`title` is the header's entry. The header gains `arrays`, which lists the other entries."""
    with zipfile.ZipFile(file, "a") as archive:
        # With no date, the same content is the same bytes.
        archive.writestr(zipfile.ZipInfo(title), json.dumps({**header, "arrays": list(arrays)}))
        for name, array in arrays.items():
            entry = zipfile.ZipInfo(f"{name}.npy")
            entry.compress_type = zipfile.ZIP_DEFLATED
            with archive.open(entry, "w") as npy:
                np.lib.format.write_array(npy, array, allow_pickle=False)


def read_archive(file: BinaryIO, title: str) -> tuple[dict[str, Any], Arrays]:
    """Runs no code, and takes no more memory than the file could honestly fill. Damage raises anything."""
    size = file.seek(0, io.SEEK_END)
    with zipfile.ZipFile(file) as archive:
        require_safe_to_unpack(archive.infolist(), size)
        header = json.loads(read_entry(archive, archive.getinfo(title)))
        return header, {
            name: _array_in(read_entry(archive, archive.getinfo(f"{name}.npy"))) for name in header["arrays"]
        }


def require_safe_to_unpack(entries: Sequence[zipfile.ZipInfo], size: int) -> None:
    """The guard against ZIP bombs, for these entries of a file of `size` bytes."""
    if any(entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for entry in entries):
        raise ValueError("it is compressed in another way than it was saved")
    if (
        sum(entry.compress_size for entry in entries) > size
        or sum(entry.file_size for entry in entries) > BEST_COMPRESSION * size
    ):
        raise ValueError("it claims more data than it can hold")


def read_entry(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> bytes:
    """Unlike `ZipFile.read`, this inflates no more than the entry claims. It too checks the checksum."""
    with archive.open(entry) as file:
        return file.read(entry.file_size)


def _array_in(npy: bytes) -> NDArray[Any]:
    """Unlike `np.load`, this takes no more memory than the bytes do, whatever shape they claim."""
    file = io.BytesIO(npy)
    np.lib.format.read_magic(file)
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(file)
    return (
        np.frombuffer(npy, dtype, offset=file.tell()).reshape(shape, order="F" if fortran else "C").copy("K")
    )
