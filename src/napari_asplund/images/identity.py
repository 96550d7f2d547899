"""When a file is an image that was known under another path. The command and the window both ask here.

A microscope gives every day's files the same names and sizes, so only the pixels can tell.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import TypeVar

from ..core.arrays import Progress, Refusal
from ..io import list_series
from .discovery import FoundImage
from .sources import ImageSource

Key = TypeVar("Key", bound=Hashable)


@dataclass(frozen=True)
class KnownImage:
    """An image as it was last seen."""

    source: ImageSource
    size: int | None  # of its file
    #: Gives that of its pixels. With none, nothing was ever made of them, and its name is enough.
    fingerprint: Callable[[], str] | None


def recognise(
    known: Mapping[Key, KnownImage], found: Sequence[FoundImage], progress: Progress
) -> dict[FoundImage, Key]:
    """Which of these files are which known images. Only those of the same name or size are read."""
    lister = lru_cache(2)(list_series)

    @cache
    def fingerprint(source: ImageSource) -> str | None:
        with suppress(Refusal, OSError):
            return source.open("", lister).fingerprint()
        return None

    def is_same(each: FoundImage, image: KnownImage) -> bool:
        read = replace(image.source, path=each.path, joined=each.joined)
        with suppress(Refusal, OSError):
            return image.fingerprint is None or fingerprint(read) == image.fingerprint()
        return False

    by_name, by_size = dict[Hashable, list[Key]](), dict[Hashable, list[Key]]()
    for key, image in known.items():
        assert image.source.path is not None
        by_name.setdefault((image.source.path.name, image.source.series), []).append(key)
        if image.fingerprint is not None and image.size is not None:
            by_size.setdefault((image.size, image.source.series), []).append(key)
    pairs: dict[FoundImage, Key] = {}
    taken: set[Key] = set()
    files = [(each, each.path.name) for each in found if each.path and known]
    # Namesakes first, since several images may have the very same pixels.
    for is_by_name in (True, False):
        for done, (each, name) in enumerate(files):
            progress(done / len(files))
            if each in pairs:
                continue
            trait = name if is_by_name else (each.source().stamp() or [None])[0]
            keys = (by_name if is_by_name else by_size).get((trait, each.part), [])
            for key in keys:
                if key not in taken and is_same(each, known[key]):
                    pairs[each] = key
                    taken.add(key)
                    break
    return pairs
