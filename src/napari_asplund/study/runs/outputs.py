"""Where a run's results go, checked before any is written."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from ...core.arrays import Refusal, Setting, SettingError
from ...io import remove_abandoned_drafts, try_writing_in
from .options import RunOptions
from .plan import Job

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


class Outputs:
    def __init__(self, matches: Path, options: RunOptions) -> None:
        self.options, self.matches = options, matches
        self.counts = matches.with_name(f"{matches.stem}_counts.csv")
        self.settings = matches.with_name(f"{matches.stem}_settings.json")
        self.probe = matches.with_name(f"{matches.stem}_used.probe.tif")
        usual = matches.with_name(f"{matches.stem}_report.html")
        self.report = (
            None if not options.report else usual if options.report is True else Path(options.report)
        )
        self.folders = {kind: Path(folder) for kind in ENDINGS if (folder := getattr(options, kind))}
        self.per_image: dict[str, dict[str, Path]] = {}
        self._shared = [self.matches, self.counts, self.settings, *filter(None, [self.report])]
        self._own = {
            os.path.realpath(path) for path in (*self._shared, usual, *self.folders.values(), matches.parent)
        }

    def is_own(self, path: Path) -> bool:
        return path.name.endswith(tuple(ENDINGS.values())) or os.path.realpath(path) in self._own

    def prepare(self, jobs: Sequence[Job], probe_path: Path | None, *, may_replace: bool) -> None:
        """Refuse to harm anything that exists, then make the folders and try them."""
        self.per_image = {
            name: {kind: folder / (stem + ENDINGS[kind]) for kind, folder in self.folders.items()}
            for name, stem in _stems(jobs).items()
        }
        paths = [*self._shared, *(path for files in self.per_image.values() for path in files.values())]
        paths += [self.probe] if probe_path is None else []
        inputs = {os.path.realpath(path) for path in (probe_path, *(job.path for job in jobs)) if path}
        for name, times in Counter(map(os.path.realpath, self._shared)).items():
            if times > 1:
                raise Refusal(f"Two results would both be saved as {name}. Give each its own name.")
        for path in filter(Path.exists, paths):
            if path.is_dir():
                raise Refusal(f"{path} is a folder. Choose another name for the results.")
            if os.path.realpath(path) in inputs:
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


def _stems(jobs: Sequence[Job]) -> dict[str, str]:
    """What each image's own files are called, less their endings. No two agree, even but for case."""
    files = {job.file: PurePosixPath(job.file) for job in jobs if job.path}
    shared = Counter(str(file.with_suffix("")).casefold() for file in files.values())
    stems: dict[str, str] = {}
    taken = set()
    for job in (job for job in jobs if job.path):
        short = files[job.file].with_suffix("")
        file = short if shared[str(short).casefold()] == 1 else files[job.file]
        stem = "/".join("_" if part == ".." else part for part in file.parts if part != "/")
        if job.part:
            stem += "_" + _UNFIT_FOR_A_NAME.sub("_", job.part)[-_LONGEST_PART:]
        while stem.casefold() in taken:
            stem += "_"
        taken.add(stem.casefold())
        stems[job.name] = stem
    return stems
