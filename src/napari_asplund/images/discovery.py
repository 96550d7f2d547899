"""Which images some files, folders and patterns hold, in which order, and what each is called."""

import glob
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

from ..core.arrays import Progress, Refusal, Setting, SettingError
from ..io import ChannelFiles, ImageFileError, Series, find_images, is_probe_file, join_files, list_series
from .label_files import is_label_image
from .sources import ImageSource

_NAMES_SHOWN = 8


@dataclass(frozen=True)
class FoundImage:
    """An image to search, or the reason why there is none where one was expected."""

    file: str
    part: str  # the series' name, if the file holds several
    series: Series | Refusal
    path: Path | None = None
    stored_bytes: float = 0  # nothing for a Zarr store, which is never read whole if it is large
    joined: ChannelFiles | None = None

    @property
    def name(self) -> str:
        return f"{self.file}/{self.part}" if self.part else self.file

    def source(self, axes: str | None = None, level: int = 0) -> ImageSource:
        return ImageSource(self.path, self.part, axes, level, joined=self.joined)

    def stamp(self) -> list[int]:
        """The size and time of all that holds its pixels; empty if that cannot be told."""
        if self.path is None or isinstance(self.series, Refusal):
            return []
        try:
            is_store = self.path.is_dir()
            files = (self.path / self.part).rglob("*") if is_store else {self.path, *self.series.files}
            each = [path.stat() for path in files if path.is_file()]
        except OSError:
            return []
        return [sum(one.st_size for one in each), max((one.st_mtime_ns for one in each), default=0)]


@dataclass(frozen=True)
class Discovery:
    """The images to search, and what else was there."""

    images: list[FoundImage]
    root: Path | None  # the folder from which names start
    skipped: list[str]  # files and folders of no kind that can be read


def discover(
    arguments: Sequence[str],
    wanted: Sequence[str],
    root: Path | None,
    is_own: Callable[[Path], bool],
    progress: Progress,
    join: str | None = None,
) -> Discovery:
    """A folder may also hold probes, label images, and the results that `is_own` tells.

    Those must be named.
    """

    def is_no_image(path: Path) -> bool:
        return is_own(path) or is_label_image(path)

    paths, fruitless, others = find_images(arguments)
    named = set(map(Path, arguments))
    paths = [path for path in paths if path in named or not (is_no_image(path) or _is_probe(path))]
    skipped = [
        _printable(f"{path}{os.sep}" if path.is_dir() else str(path))
        for path in others
        if not is_no_image(path)
    ]
    if not paths:
        rest = f" Skipped, as no images: {listed(skipped)}." if skipped else ""
        raise Refusal(f"No image was found in {', '.join(arguments)}. Check the path or pattern.{rest}")
    joined, paths = join_files(paths, join) if join else ({}, paths)
    root = root or _common_folder([*paths, *(files.named_path(first) for first, files in joined.items())])
    nothing = Refusal("no image was found there. Check the path or pattern.")
    images = [FoundImage(_printable(argument), "", nothing) for argument in dict.fromkeys(fruitless)]
    contents = _contents(paths, progress)
    _require_each_met(wanted, [found for found in contents.values() if isinstance(found, list)])
    for path, found in contents.items():
        images += _images_in(path, _name(path, root), found, wanted)
    for first, files in joined.items():
        name, size = _name(files.named_path(first), root), ImageSource(first, joined=files).stamp()
        images.append(FoundImage(name, "", files.series(first), first, size[0] if size else 0, files))
    parts = {
        part for found in contents.values() if isinstance(found, list) for s in found for part in s.files
    }
    return Discovery(images, root, [name for name in skipped if Path(os.path.realpath(name)) not in parts])


def one_series(path: Path, wanted: str | None, join: str | None = None) -> tuple[Series, str]:
    """The image of a file that is meant, and the longest name that a run's table may have for it."""
    found = list_series(path)
    if join:
        path, depth = Path(os.path.normpath(path.absolute())), join.replace("\\", "/").count("/")
        around = glob.escape(str(path.parents[min(depth, len(path.parents) - 1)])) + "/*" * (depth + 1)
        for first, files in join_files([path, *set(find_images([around])[0]) - {path}], join)[0].items():
            if path in files.paths(first):
                return files.series(first), _printable(files.named_path(first).as_posix())
        raise SettingError(Setting("join", join), f" does not fit {path.name}.")
    picked = [
        series for number, series in enumerate(found) if wanted is None or _picks(wanted, number, series)
    ]
    if len(picked) != 1:
        raise SettingError(
            f"Say which image of {path} is meant, with ", Setting("series"), f". {_choices(found)}"
        )
    name = _printable(Path(os.path.normpath(path.absolute())).as_posix())
    return picked[0], f"{name}/{picked[0].name}" if len(found) > 1 else name


def names_for(paths: Sequence[Path]) -> list[str]:
    """What `discover` would call these files."""
    root = _common_folder(paths)
    return [_name(path, root) for path in paths]


def listed(names: Sequence[str]) -> str:
    more = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")


def _is_probe(path: Path) -> bool:
    try:
        return path.name.endswith(".probe.tif") or is_probe_file(path)
    except OSError:  # It is reported when its turn comes.
        return False


def _contents(paths: Sequence[Path], progress: Progress) -> dict[Path, list[Series] | Refusal]:
    """Each file's series. A set of files that holds one image stands under the first of them."""
    contents: dict[Path, list[Series] | Refusal] = {}
    seen: dict[Path, Path] = {}
    for done, path in enumerate(paths):
        progress(done / len(paths))
        real = Path(os.path.realpath(path))
        if real in seen:
            continue
        seen[real] = path
        try:
            contents[path] = found = list_series(path)
        except ImageFileError as error:
            contents[path] = error
            continue
        for member in {member for series in found for member in series.files} - {real}:
            # An earlier file may not have known that it was a part.
            if member in seen and seen[member] != path:
                contents.pop(seen[member], None)
            seen[member] = path
    return contents


def _picks(selector: str, number: int, series: Series) -> bool:
    return any(
        word in (str(number), series.name) or fnmatchcase(series.name, word)
        for word in (selector, *map(str.strip, selector.split(",")))
    )


def _require_each_met(wanted: Sequence[str], files: list[list[Series]]) -> None:
    def is_met(word: str) -> bool:
        return any(_picks(word, *numbered) for found in files for numbered in enumerate(found))

    names = [series.name for found in files for series in found]
    for selector in wanted if files else ():
        for word in [] if selector in names else selector.split(","):
            if not is_met(word):
                raise SettingError(
                    Setting("series", word), f" picks nothing. {_choices(max(files, key=len))}"
                )


def _choices(found: list[Series]) -> str:
    return (
        f"Give a number from 0 to {len(found) - 1}, or a name: {listed([series.name for series in found])}."
    )


def _images_in(
    path: Path, name: str, found: list[Series] | Refusal, wanted: Sequence[str]
) -> list[FoundImage]:
    if isinstance(found, Refusal):
        return [FoundImage(name, "", found, path)]
    picked = [
        series
        for number, series in enumerate(found)
        if not wanted or any(_picks(selector, number, series) for selector in wanted)
    ]
    if not picked:
        return [
            FoundImage(
                name, "", SettingError(Setting("series"), f" picks nothing in it. {_choices(found)}"), path
            )
        ]
    files = {member for series in found for member in series.files} or {path}
    size = 0 if path.is_dir() else sum(member.stat().st_size for member in files) / len(found)
    return [FoundImage(name, series.name if len(found) > 1 else "", series, path, size) for series in picked]


def _common_folder(paths: Sequence[Path]) -> Path | None:
    try:
        return Path(os.path.commonpath([Path(os.path.normpath(path.absolute())).parent for path in paths]))
    except ValueError:  # On Windows, paths on different drives share nothing.
        return None


def _name(path: Path, root: Path | None) -> str:
    """The file's name, with as many of its folders as tell it from the others."""
    if root is None or root.drive != path.absolute().drive:
        return _printable(path.absolute().as_posix().removeprefix("//?/").replace(":", ""))
    return _printable(Path(os.path.relpath(path, root)).as_posix())


def _printable(name: str) -> str:
    """A name that is not UTF-8 must still come back from a table as it went in."""
    return os.fsencode(name).decode(errors="backslashreplace")
