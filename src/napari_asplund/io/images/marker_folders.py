"""A folder with one TIFF for each marker, as MIBI, histoCAT and cyclic staining leave them."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from .folders import find_images
from .joined import ChannelFiles, without_shared_words
from .refusals import ImageFileError
from .series import Series

_TIFF = re.compile(r"(\.ome)?\.tiff?$", re.IGNORECASE)
_CHECKSUM = re.compile(r"[0-9a-f-]{8,}")
# These markers, dyes and metals differ only in their numbers, as the planes of a stack do.
_FAMILIES = re.compile(r"(?i:(cd|ck|krt|il|cy|af|alexa|opal)[ _-]?\d+[a-z]?)|(1\d\d[A-Z][a-z])([ _-].*)?")

# Any files may have names that differ. Nearly every panel has one of these.
_KNOWN = re.compile(r"(?i)dapi|hoechst.*|(ds)?dna[ _-]?\d?|histone.*|nucle(i|us|ar)|[cgyr]fp|fitc|tritc")
#: The pattern that joins the files of each such folder.
MARKER_PATTERN = "{image}/{channel}."


def by_marker(files: Iterable[Path]) -> dict[str, Path]:
    """One folder's TIFFs. Empty if the names look like those of planes, time points or fields."""
    paths = [path for path in files if _TIFF.search(path.name)]
    names = without_shared_words([_TIFF.sub("", path.name) for path in paths])
    kinds = [re.sub(r"\d+", "#", name.lower()) for name in names]
    times = Counter(kinds)
    markers = sum(
        bool(_FAMILIES.fullmatch(name)) or (times[kind] == 1 and not _CHECKSUM.fullmatch(name))
        for name, kind in zip(names, kinds, strict=True)
    )
    are_markers = len(paths) > 1 and 2 * markers > len(paths) == len(set(names))
    is_known = any(_KNOWN.fullmatch(name) or _FAMILIES.fullmatch(name) for name in names)
    return dict(zip(names, paths, strict=True)) if are_markers and is_known else {}


def _marker_files(folder: Path) -> dict[str, Path]:
    return by_marker(find_images([str(folder)])[0])


def are_marker_folders(folders: Iterable[Path]) -> bool:
    return all(map(_marker_files, set(folders)))


def series_in(folder: Path) -> list[Series]:
    if not (files := _marker_files(folder)):
        raise ImageFileError(
            "the folder has no Zarr metadata, nor a TIFF for each marker; name an image, or copy the store "
            "again"
        )
    joined = ChannelFiles("", tuple((marker, (path.name,)) for marker, path in files.items()))
    return [replace(joined.series(next(iter(files.values()))), files=frozenset())]
