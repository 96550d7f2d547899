"""Where a run's results go, checked before any is written."""

import os
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path, PurePosixPath

import pandas as pd

from ..core.arrays import Refusal, Setting, SettingError
from ..images import fit_for_a_name, series_ending
from ..io import PALETTE_ENDING, remove_abandoned_drafts, try_writing_in, write_table
from .jobs import ImageJob
from .options import RunOptions

# The options that name a folder with a file for each image, and how those files' names end.
ENDINGS = {
    "maps": ".map.tif",
    "overlays": ".overlay.png",
    "labels": ".labels.tif",
    "rois": ".rois.zip",
    "geojson": ".objects.geojson",
}

# Its limit is 260 unless long paths are switched on, and a file is first written under a longer name.
_LONG_ON_WINDOWS = 220


class ResultsExistError(SettingError, FileExistsError):
    """The run would replace results, and was told neither to overwrite nor to resume."""

    def __init__(self, *parts: str | Setting) -> None:
        # An OSError would take the pieces of the message for an errno and a file's name, and drop some.
        super().__init__()
        self.args = parts


class WritingError(OSError):
    """A result could not be written."""


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except WritingError:
        raise
    except OSError as error:
        cause = (error.strerror or str(error)).rstrip(".")
        mend = (
            "Check that the disk has room, that you may write there, and that no other program has it open."
        )
        if sys.platform == "win32" and len(str(path.absolute())) > _LONG_ON_WINDOWS:
            mend += " Its path may also be too long for Windows: choose a folder nearer the drive's root."
        raise WritingError(f"{path} could not be written: {cause}. {mend}") from error


def is_result(path: Path) -> bool:
    """Whether a file's or a folder's name says that it is one of ours, and no image to search."""
    stem, _, kind = path.name.rpartition("_")
    if kind in ENDINGS and path.with_name(f"{stem}_settings.json").exists():
        return True
    return path.name.endswith((*ENDINGS.values(), ".asplund", PALETTE_ENDING))


def beside(table: Path, ending: str) -> Path:
    return table.with_name(f"{table.stem}_{ending}")


def has_results(table: Path) -> bool:
    return table.exists() or beside(table, "settings.json").exists()


def usual_folders(table: Path, kinds: Iterable[str]) -> dict[str, Path]:
    """Where the window puts each image's own files of these kinds."""
    return {kind: beside(table, kind) for kind in kinds}


class Outputs:
    """The paths of all that a run writes."""

    def __init__(self, table: Path, options: RunOptions) -> None:
        self.options, self.table = options, table
        self.counts, self.settings = beside(table, "counts.csv"), beside(table, "settings.json")
        self.probe, self.palette = beside(table, "used.probe.tif"), beside(table, f"used{PALETTE_ENDING}")
        #: The tables that only some runs have.
        self.further = {
            name: beside(table, f"{name}.csv") for name in ("regions", "frames", "totals", "areas")
        }
        #: Whether the results of an earlier run are there.
        self.replaces_earlier = self.settings.exists()
        usual = beside(table, "report.html")
        self.report = (
            None if not options.report else usual if options.report is True else Path(options.report)
        )
        self.folders = {kind: Path(folder) for kind in ENDINGS if (folder := getattr(options, kind))}
        self._optional = [*self.further.values(), self.probe, self.palette, usual]
        self._shared = [
            table,
            self.counts,
            self.settings,
            *self.further.values(),
            *filter(None, [self.report, options.study]),
        ]
        self._own = {
            os.path.realpath(path)
            for path in (*self._shared, *self._optional, *self.folders.values(), table.parent)
        }
        self._inputs: set[str] = set()

    def is_own(self, path: Path) -> bool:
        return is_result(path) or os.path.realpath(path) in self._own

    def with_files(self, jobs: Sequence[ImageJob]) -> list[ImageJob]:
        """The jobs, each with the paths of its own results."""
        return [
            replace(
                job,
                stem=stem,
                files={kind: folder / (stem + ENDINGS[kind]) for kind, folder in self.folders.items()},
            )
            for job, stem in zip(jobs, _stems(jobs), strict=True)
        ]

    def write(self, path: Path, save: Callable[[Path], object]) -> None:
        with writing(path):
            save(path)

    def write_table(self, name: str, table: pd.DataFrame) -> None:
        """One of the `further` ones."""
        self.write(self.further[name], lambda path: write_table(table, path, self.options.csv))

    def remove_stale(self, earlier: Iterable[Path], keep: Iterable[Path]) -> list[Path]:
        """What an earlier run left would pass for this one's. Gives what was removed.

        Of its images' own files, those in folders that are not this run's business stay.
        """
        folders = [
            os.path.realpath(f)
            for f in (*self.folders.values(), *usual_folders(self.table, ENDINGS).values())
        ]
        spared, removed = self._inputs | {os.path.realpath(path) for path in keep}, []
        # The list comes from a file, so only what a run could have written goes.
        for path in earlier:
            real = os.path.realpath(path)
            is_own = path.name.endswith(tuple(ENDINGS.values())) and any(
                map(Path(real).is_relative_to, folders)
            )
            if (is_own or path in self._optional) and real not in spared and path.exists():
                self.write(path, Path.unlink)
                removed.append(path)
        return removed

    def prepare(
        self, own_files: Iterable[Path], inputs: Iterable[Path | None], may_replace: Callable[[Path], bool]
    ) -> None:
        """Refuse to harm anything that exists, then make the folders and try them."""
        paths = [*self._shared, *own_files]
        self._inputs = {os.path.realpath(path) for path in inputs if path}
        for name, times in Counter(map(os.path.realpath, self._shared)).items():
            if times > 1:
                raise Refusal(f"Two results would both be saved as {name}. Give each its own name.")
        for path in filter(Path.exists, paths):
            if path.is_dir():
                raise Refusal(f"{path} is a folder. Choose another name for the results.")
            if os.path.realpath(path) in self._inputs:
                raise Refusal(f"{path} is one of the inputs. Send the results somewhere else.")
            if not may_replace(path):
                raise ResultsExistError(
                    f"{path} exists. Choose another name, replace it with ",
                    Setting("overwrite"),
                    *((", or carry on with ", Setting("resume")) if self.settings.exists() else ()),
                    ".",
                )
            if not os.access(path, os.W_OK):
                raise PermissionError(f"{path} is read-only. Choose another name.")
            if path != self.options.study:
                # Windows replaces no file that is open, as a table is in Excel. This finds that out.
                self.write(path, lambda own: own.replace(own))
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


def _stems(jobs: Sequence[ImageJob]) -> list[str]:
    """What each image's own files are called, less their endings. No two agree, even but for case."""

    def file_of(job: ImageJob) -> PurePosixPath:
        if job.source.path is None:
            return PurePosixPath(fit_for_a_name(job.name).strip(".") or "image")
        return PurePosixPath(job.name.removesuffix(f"/{job.source.series}"))

    files = list(map(file_of, jobs))
    shared = Counter(str(file.with_suffix("")).casefold() for file in set(files))
    stems, taken = [], set()
    for job, file in zip(jobs, files, strict=True):
        short = file.with_suffix("")
        parts = (short if shared[str(short).casefold()] == 1 else file).parts
        stem = "/".join("_" if part == ".." else part for part in parts if part.strip("/"))
        stem += series_ending(job.source)
        while stem.casefold() in taken:
            stem += "_"
        taken.add(stem.casefold())
        stems.append(stem)
    return stems
