"""One image of a run: what is asked for it, what comes of it, and what turns the one into the other."""

import itertools
import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, Protocol, Self

import pandas as pd

from ..core.arrays import Progress, Refusal, Setting, SettingError, Shape, is_lazy
from ..core.tallying import RegionImage
from ..images import ImageSource, label_file, read_labels
from ..io import ImageFileError, Raster, Series, list_series

#: How an error names a setting: as a flag, or as a control.
Mention = Callable[[Setting], str]

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ImageJob:
    """One image, and where its own results go."""

    name: str
    source: ImageSource
    stored_bytes: float = 0
    series: Series | None = None  # None if its file is still to be looked into
    error: str = ""  # why it cannot be read
    stem: str = ""  # of its own files' names
    files: Mapping[str, Path] = field(default_factory=dict)

    def portable(self) -> Self:
        """Without its open file, and with paths that hold from any working directory."""
        source = replace(self.source, path=self.source.path and self.source.path.absolute())
        files = {kind: path.absolute() for kind, path in self.files.items()}
        return replace(self, source=source, series=None, files=files)

    def labels(self, folder: Path, shape: Shape, what: str) -> RegionImage:
        """Its label image of objects or regions."""
        return read_labels(label_file(folder, self.name, self.source, what), shape, what)

    def open(self, coarser: int = 0) -> Raster:
        """Its pixels, so many levels further up a pyramid."""
        if self.error:
            raise Refusal(self.error)
        if (series := self.series) is None:
            if (stamp := self.source.stamp()) is None:
                raise Refusal(
                    f"{self.source.path} cannot be seen from here; every worker needs the files at the same "
                    "paths"
                )
            series = self.source.own_series(lambda path: _listed(path, stamp))
        return replace(self.source, level=self.source.level + coarser).read(series, self.name)


@lru_cache(2)
def _listed(path: Path, stamp: Any) -> list[Series]:
    """A plate is one file with thousands of images, and listing those takes a while."""
    return list_series(path)


def level_to_show(raster: Raster, coarser: Callable[[int], Raster] | None, side: int) -> Raster:
    """Of a slide, the coarsest level that will do is much the quickest to read.

    `coarser` opens so many levels further up its pyramid.
    """
    with suppress(ImageFileError):
        for steps in itertools.count(1):
            if coarser is None or not is_lazy(raster.parts()[0]) or max(raster.geometry.shape) < 8 * side:
                break
            raster = coarser(steps)
    return raster


@dataclass(frozen=True)
class ImageResult:
    """What came of one image. With an `error`, it may still have its rows."""

    name: str
    error: str = ""
    #: How many rows it has in the main table; None if it could not be analysed.
    count: int | None = None
    #: The other entries of its own row, in the table of images.
    summary: Mapping[str, Any] = field(default_factory=dict)
    #: The columns of its rows. They are dropped once they are saved, as is all that follows.
    table: Mapping[str, Any] | None = None
    notes: Sequence[str] = ()  # that may hold for other images too
    remarks: Sequence[str] = ()  # on this image alone
    for_caller: Any = None


@dataclass(frozen=True)
class ImageViews:
    """What is made of an image's saved rows: further tables by their endings, and a JPEG for the report."""

    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    picture: bytes = b""


class Analysis(Protocol):
    """What is done with each image. It is sent to other processes and machines."""

    @property
    def columns(self) -> tuple[list[str], list[str]]:
        """The first ones of the main table and of the table of images, after ``file``.

        The second list starts with the name of the column that has an image's `count`.
        """
        ...

    def __call__(self, job: ImageJob, threads: int, progress: Progress) -> ImageResult:
        """It raises no Exception: one bad file must not end the run."""
        ...

    def has_views(self, row: ImageResult) -> bool:
        """Whether this image has further tables."""
        ...

    def views(self, job: ImageJob, rows: pd.DataFrame, side: int, progress: Progress) -> ImageViews:
        """With a picture of this `side`, unless that is 0."""
        ...


def reason(error: Exception, mention: Mention) -> str:
    """Why one image failed, for its row. The traceback of a fault of ours goes to the log."""
    if isinstance(error, SettingError):
        return error.worded(mention)
    if isinstance(error, Refusal | OSError | MemoryError):
        return str(error) or type(error).__name__
    _log.error("An image failed through a fault in napari-asplund", exc_info=error)
    return f"napari-asplund itself failed here ({type(error).__name__}: {error}); please report it."


@contextmanager
def noted_in(errors: list[str], mention: Mention, lead: str = "") -> Iterator[None]:
    """An image's rows are worth saving, whatever becomes of its other results."""
    try:
        yield
    except Exception as error:
        errors.append(lead + reason(error, mention))
