"""Which label image goes with which image.

One rule serves objects and regions, in every command and widget.
"""

import re
from contextlib import suppress
from functools import lru_cache
from pathlib import Path, PurePosixPath

from ..core.arrays import Refusal, Shape
from ..core.tallying import RegionImage
from ..io import open_labels
from .sources import ImageSource

#: What follows the image's name: in our own files, Cellpose's, StarDist's, and as people name them by hand.
#: steinbock adds nothing, and keeps them in a folder of their own.
_MARKS = (".labels", "_cp_masks", ".stardist", "_masks", "_mask", ".mask", "_labels", "_label")
#: Pictures that Cellpose writes beside its masks.
_SIDE_FILES = re.compile(r"_(cp_output|outlines|flows|dp)(_cp_masks)?$")
_ENDINGS = (".tif", ".tiff", ".png", ".ome.tif", ".ome.tiff", ".zarr")
_PICKLED = "_seg.npy"
_NOT_OPENED = (
    "is not opened, since such a file can run code. Have Cellpose save its masks as PNG or TIFF: under its "
    "File menu, or with --save_png."
)
_ENDING = re.compile(r"(\.ome)?\.\w+$", re.IGNORECASE)
_UNFIT_FOR_A_NAME = re.compile(r'[\x00-\x1f<>:"/\\|?*]')
_LONGEST_SERIES = 80


def fit_for_a_name(words: str) -> str:
    return _UNFIT_FOR_A_NAME.sub("_", words)


def series_ending(source: ImageSource) -> str:
    """What tells the files of one series from those of the others."""
    return f"_{fit_for_a_name(source.series)[-_LONGEST_SERIES:]}" if source.series else ""


def label_file(folder: Path, name: str, source: ImageSource, what: str) -> Path:
    """The label image of `what` for the image that a run or a study calls `name`."""
    file = PurePosixPath(name.removesuffix(f"/{source.series}").replace("../", "_/"))
    bare = dict.fromkeys([_ENDING.sub("", file.name), file.stem, file.name])
    stems = [stem + series_ending(source) for stem in bare]
    places = [folder / str(file.parent).lstrip("/")]
    if source.path is not None and source.path.absolute().is_relative_to(folder.absolute()):
        own = source.path.parent
        places += [own, own / "masks"]
        if own.name == "img":
            places.append(own.parent / "masks")
    # A file of the same name beside an image is more likely another image than its objects.
    beside = source.path.parent.resolve() if source.path is not None and what == "objects" else None
    found = _found(places, stems, source.path, beside)
    if not found and places[0] != folder and (found := _found([folder], stems, source.path, beside)):
        _require_no_namesake(source.path, found[0])
    if len(found) > 1:
        raise Refusal(f"Its {what} could be {' or '.join(map(str, found))}. Move all but one away.")
    if found:
        return found[0]
    if any((place / (stem + _PICKLED)).exists() for place in places for stem in stems):
        raise Refusal(f"It has only {stems[0]}{_PICKLED}, which {_NOT_OPENED}")
    raise Refusal(
        f"It has no {what}: {places[0]} has no {stems[0]}_labels.tif, {stems[0]}_cp_masks.png or the like."
    )


def may_hold_labels(path: Path) -> bool:
    """By its ending: as an image, and not as a table or ROIs."""
    return path.name.lower().endswith((*_ENDINGS, _PICKLED))


def is_label_image(path: Path) -> bool:
    """Whether a file's name says that it holds the labels of another file that lies beside it."""
    if path.name.lower().endswith(_PICKLED):
        return True
    stem = _ENDING.sub("", path.name).lower()
    images = [stem.removesuffix(mark) for mark in _MARKS if stem.endswith(mark)]
    images += [_SIDE_FILES.sub("", stem)] if _SIDE_FILES.search(stem) else []
    if not images:
        return False
    names = _listing(path.parent, fresh=False)
    return any(
        image in names or image in _stems_in(path.parent, _changed_at(path.parent)) for image in images
    )


def read_labels(path: Path, shape: Shape, what: str) -> RegionImage:
    """A large one stays lazy."""
    if path.name.lower().endswith(_PICKLED):
        raise Refusal(f"{path.name} {_NOT_OPENED}")
    try:
        labels = open_labels(path)
    except Refusal as error:
        raise Refusal(f"Its {what}, {path}: {error}") from None
    flat = labels.squeeze()
    if list(flat.shape) == [size for size in shape if size > 1]:
        labels = flat.reshape(shape)
    elif labels.shape[:-1] == tuple(shape) and labels.shape[-1] in (3, 4):
        raise Refusal(
            f"Its {what}, {path}: it is a colour picture. Save the labels themselves, as one channel with a "
            "number for each."
        )
    try:
        return RegionImage(labels, shape, what=what)
    except Refusal as error:
        raise Refusal(f"Its {what}, {path}: {error}") from None


def _found(places: list[Path], stems: list[str], image: Path | None, only_marked: Path | None) -> list[Path]:
    def wanted(place: Path) -> list[str]:
        marks = _MARKS if place.resolve() == only_marked else ("", *_MARKS)
        return [(stem + mark + ending).lower() for stem in stems for mark in marks for ending in _ENDINGS]

    for fresh in (False, True):
        listings = {place: _listing(place, fresh=fresh) for place in places}
        paths = [
            place / names[name]
            for place, names in listings.items()
            for name in wanted(place)
            if name in names
        ]
        real = {path.resolve(): path for path in paths if path.exists()}
        if found := [path for resolved, path in real.items() if image is None or resolved != image.resolve()]:
            return found
    return []


def _require_no_namesake(image: Path | None, labels: Path) -> None:
    """A label image that lies in no subfolder could be that of an image of the same name in another."""
    others = () if image is None else image.parent.parent.iterdir()
    for twin in (
        other / image.name for other in others if image and other not in (image.parent, labels.parent)
    ):
        if twin.exists():
            raise Refusal(
                f"{labels} could be for this image or for {twin}. Give the label images subfolders too."
            )


def _changed_at(folder: Path) -> int:
    with suppress(OSError):
        return folder.stat().st_mtime_ns
    return 0


def _listing(folder: Path, *, fresh: bool) -> dict[str, str]:
    """The names in a folder, by their lower case. Listing thousands for each image would take long."""
    return (_listed.__wrapped__ if fresh else _listed)(folder.absolute(), _changed_at(folder))


@lru_cache(16)
def _listed(folder: Path, changed_at: int) -> dict[str, str]:
    with suppress(OSError):
        return {path.name.lower(): path.name for path in folder.iterdir()}
    return {}


@lru_cache(16)
def _stems_in(folder: Path, changed_at: int) -> set[str]:
    return {_ENDING.sub("", name) for name in _listed(folder.absolute(), changed_at)}
