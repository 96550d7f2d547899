"""Where a run's results go, checked before any is written."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from ...core.arrays import Refusal, Setting, SettingError
from ...images import FoundImage
from ...io import remove_abandoned_drafts, try_writing_in
from .options import RunOptions

# The options that name a folder with a file for each image, and how those files' names end.
ENDINGS = {
    "maps": ".map.tif",
    "overlays": ".overlay.png",
    "labels": ".labels.tif",
    "rois": ".rois.zip",
    "geojson": ".objects.geojson",
}
_UNFIT_FOR_A_NAME = re.compile(r'[\x00-\x1f<>:"/\\|?*]')
_LONGEST_PART = 80


class ResultsExistError(SettingError, FileExistsError):
    """The run would replace results, and was told neither to overwrite nor to resume."""


class WritingError(OSError):
    """A result could not be written."""


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = (error.strerror or str(error)).rstrip(".")
        raise WritingError(
            f"{path} could not be written: {cause}. Check that the disk has room, that you may write there, "
            "and that no other program has it open."
        ) from error


def is_result(path: Path) -> bool:
    """Whether a file's name says that it is one of ours, and no image to search."""
    return path.name.endswith((*ENDINGS.values(), ".asplund"))


class Outputs:
    """The paths of all that a run or an export writes."""

    def __init__(self, matches: Path, options: RunOptions) -> None:
        self.options, self.matches = options, matches
        self.counts = matches.with_name(f"{matches.stem}_counts.csv")
        self.settings = matches.with_name(f"{matches.stem}_settings.json")
        self.probe = matches.with_name(f"{matches.stem}_used.probe.tif")
        self.totals, self.areas = (
            matches.with_name(f"{matches.stem}_{end}.csv") for end in ("totals", "areas")
        )
        self.regions, self.frames = (
            matches.with_name(f"{matches.stem}_{end}.csv") for end in ("regions", "frames")
        )
        #: Whether the results of an earlier run or export are there.
        self.replaces_earlier = self.settings.exists()
        usual = matches.with_name(f"{matches.stem}_report.html")
        self.report = (
            None if not options.report else usual if options.report is True else Path(options.report)
        )
        self.folders = {kind: Path(folder) for kind in ENDINGS if (folder := getattr(options, kind))}
        self.per_image: dict[str, dict[str, Path]] = {}
        self.stems: dict[str, str] = {}
        self._shared = [
            self.matches,
            self.counts,
            self.settings,
            self.regions,
            self.frames,
            *filter(None, [self.report, options.study]),
        ]
        self._own = {
            os.path.realpath(path) for path in (*self._shared, usual, *self.folders.values(), matches.parent)
        }

    def is_own(self, path: Path) -> bool:
        return is_result(path) or os.path.realpath(path) in self._own

    def prepare(
        self,
        images: Sequence[FoundImage],
        inputs: Iterable[Path | None],
        *,
        with_probe: bool,
        may_replace: bool,
        with_totals: bool = False,
    ) -> None:
        """Refuse to harm anything that exists, then make the folders and try them."""
        self.stems = _stems(images)
        self.per_image = {
            name: {kind: folder / (stem + ENDINGS[kind]) for kind, folder in self.folders.items()}
            for name, stem in self.stems.items()
        }
        paths = [*self._shared, *(path for files in self.per_image.values() for path in files.values())]
        paths += [self.probe] * with_probe + [self.totals, self.areas] * with_totals
        real_inputs = {os.path.realpath(path) for path in inputs if path}
        for name, times in Counter(map(os.path.realpath, self._shared)).items():
            if times > 1:
                raise Refusal(f"Two results would both be saved as {name}. Give each its own name.")
        for path in filter(Path.exists, paths):
            if path.is_dir():
                raise Refusal(f"{path} is a folder. Choose another name for the results.")
            if os.path.realpath(path) in real_inputs:
                raise Refusal(f"{path} is one of the inputs. Send the results somewhere else.")
            if not may_replace:
                raise ResultsExistError(
                    f"{path} exists. Choose another name, replace it with ",
                    Setting("overwrite"),
                    *((", or carry on with ", Setting("resume")) if self.settings.exists() else ()),
                    ".",
                )
            if not os.access(path, os.W_OK):
                raise PermissionError(f"{path} is read-only. Choose another name.")
        folders = list(dict.fromkeys(path.parent for path in reversed(paths)))
        for folder in folders:
            for taken in filter(Path.is_file, (folder, *folder.parents)):
                raise Refusal(
                    f"{taken} is a file, but must be a folder to hold results. Choose another name."
                )
        for folder in folders:
            with writing(folder):
                folder.mkdir(parents=True, exist_ok=True)
                remove_abandoned_drafts(folder)
                try_writing_in(folder)


def _stems(images: Sequence[FoundImage]) -> dict[str, str]:
    """What each image's own files are called, less their endings. No two agree, even but for case."""
    files = {image.file: PurePosixPath(image.file) for image in images if image.path}
    shared = Counter(str(file.with_suffix("")).casefold() for file in files.values())
    stems: dict[str, str] = {}
    taken = set()
    for image in (image for image in images if image.path):
        short = files[image.file].with_suffix("")
        file = short if shared[str(short).casefold()] == 1 else files[image.file]
        stem = "/".join("_" if part == ".." else part for part in file.parts if part != "/")
        if image.part:
            stem += "_" + _UNFIT_FOR_A_NAME.sub("_", image.part)[-_LONGEST_PART:]
        while stem.casefold() in taken:
            stem += "_"
        taken.add(stem.casefold())
        stems[image.name] = stem
    return stems
