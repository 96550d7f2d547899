"""Turn the names of files and folders, and patterns, into a list of image files."""

import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path

from .formats import SHARED_SUFFIXES, SUFFIXES, begins_like_an_image, is_zarr_store

_THUMBNAIL = re.compile(r"_thumb([0-9A-F-]{36})?\.tiff?$", re.IGNORECASE)


def is_thumbnail(path: Path) -> bool:
    """ImageXpress saves one beside each image."""
    return bool(_THUMBNAIL.search(path.name))


def find_images(arguments: Sequence[str]) -> tuple[list[Path], list[str], list[Path]]:
    """The images that the arguments name, the arguments with none, and what else they name.

    Images come once each, in the order of the arguments, and in natural order within an argument.
    """
    images: dict[str, Path] = {}
    others: dict[str, Path] = {}
    unmatched = []
    for argument in arguments:
        found, rest = _expand(argument) if argument else ([], [])
        # A shell has expanded a pattern.
        if len(arguments) > 1 and len(found) == 1 and is_thumbnail(found[0]):
            found, rest = [], found
        elif not found:
            unmatched.append(argument)
        for paths, known in ((found, images), (rest, others)):
            for path in paths:
                known.setdefault(os.path.realpath(path), path)
    entered = {str(folder) for name in (*images, *others) for folder in Path(name).parents} if others else ()
    skipped = [path for name, path in others.items() if name not in images and name not in entered]
    return list(images.values()), unmatched, skipped


def _expand(argument: str) -> tuple[list[Path], list[Path]]:
    # Unlike Path's, these os.path functions do not raise on an odd or unreachable name.
    name = argument if os.path.exists(argument) else os.path.expanduser(argument)  # noqa: PTH110, PTH111
    if os.path.exists(name):  # noqa: PTH110
        if not Path(name).is_dir() or _is_image(Path(name)):
            return [Path(name)], []
        name = glob.escape(name) + "/*"
    # Path.glob takes no absolute pattern, and does not skip hidden names.
    paths = sorted(map(Path, glob.glob(name, recursive=True)), key=natural_key)  # noqa: PTH207
    images = {path for path in paths if _is_image(path) and not is_thumbnail(path)}
    # The levels of a store look like stores themselves.
    stores = {path for path in images if path.is_dir()}
    outside = [path for path in paths if not stores or stores.isdisjoint(path.parents)]
    # A companion file is read with the OME-TIFFs that name it.
    rest = [path for path in outside if path not in images and not path.name.endswith(".companion.ome")]
    return [path for path in outside if path in images], rest


def _is_image(path: Path) -> bool:
    """A broken link counts, so that it is reported like any image that cannot be read."""
    suffix = path.suffix.lower()
    if suffix in SHARED_SUFFIXES:
        return begins_like_an_image(path)
    try:
        return (suffix == ".zarr" or is_zarr_store(path)) if path.is_dir() else suffix in SUFFIXES
    except PermissionError:
        return False


def natural_key(path: Path) -> tuple[list[list[str | int]], Path]:
    pieces = (re.split(r"([0-9]+)", part.casefold()) for part in path.parts)
    return [[int(piece) if i % 2 else piece for i, piece in enumerate(part)] for part in pieces], path
