"""A run's two tables, kept in step. An image is finished once it has its row in the table of images."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import dropwhile
from typing import Any

import pandas as pd

from ..io import GrowingTable, replacing, unescaped
from .jobs import ImageResult
from .outputs import Outputs, writing
from .record import cannot_resume

Rows = list[list[str]]

_TEXT = ("file", "label", "class", "axes", "world-units", "size-units", "error", "notes", "group")


class Ledger:
    """The main table and the table of images, which grow an image at a time."""

    def __init__(self, outputs: Outputs, columns: tuple[list[str], list[str]]) -> None:
        """`columns` are as an `Analysis` has them."""
        self._main, self._images = (
            GrowingTable(path, outputs.options.csv) for path in (outputs.table, outputs.counts)
        )
        self._paths, self._count = {self._main: outputs.table, self._images: outputs.counts}, columns[1][0]
        # The table of images comes first: once it is gone, nothing passes for finished.
        self._start: dict[GrowingTable, tuple[list[str], Rows]] = {
            self._images: (["file", *columns[1]], []),
            self._main: (["file", *columns[0]], []),
        }
        self._held: list[ImageResult] = []
        self.rows: dict[str, ImageResult] = {}

    def take_over(self, is_kept: Callable[[ImageResult], bool]) -> None:
        """Keep those of the images that an earlier run finished which need no new work."""
        (columns, counts), (main_columns, lines) = map(self._earlier, (self._images, self._main))
        if not columns and lines:
            raise cannot_resume(f"{self._images.path} is missing. Restore it")
        if not counts:
            return
        try:
            summaries = self._images.typed(columns, counts, _TEXT).to_dict("records")
            rows = [self._row(summary) for summary in summaries]
        except (ValueError, KeyError, TypeError) as error:
            raise self._changed(self._images) from error
        held = Counter(unescaped(row[0]) for row in lines)

        def is_whole(row: ImageResult) -> bool:
            return held[row.name] == (row.count or 0)

        # A power cut may cost the end of one table and not of the other. A gap elsewhere is someone's edit.
        tail = list(dropwhile(is_whole, rows))
        if tail and (held[tail[0].name] > (tail[0].count or 0) or any(held[row.name] for row in tail[1:])):
            raise self._changed(self._main)
        self.rows = {row.name: row for row in rows if is_whole(row) and is_kept(row)}
        for table, names, own in ((self._images, columns, counts), (self._main, main_columns, lines)):
            kept = [line for line in own if unescaped(line[0]) in self.rows]
            self._start[table] = (names or self._start[table][0], kept)

    def _earlier(self, table: GrowingTable) -> tuple[list[str], Rows]:
        columns, rows = table.read() if table.path.exists() else ([], [])
        if columns and (columns[0] != "file" or any(len(row) != len(columns) for row in rows)):
            raise self._changed(table)
        return columns, rows

    def _changed(self, table: GrowingTable) -> ValueError:
        return cannot_resume(f"{table.path} has been changed since. Restore it")

    @property
    def is_open(self) -> bool:
        return not self._start

    def open(self) -> None:
        """Until now, the files are as they were and rows are only held."""
        for table, (columns, rows) in self._start.items():
            with writing(self._paths[table]):
                table.rewrite(columns, rows)
        self._start = {}

    @contextmanager
    def drafted(self) -> Iterator[None]:
        """Within the block the tables grow in drafts, so that the old ones stay whole until it has ended."""
        with writing(self._main.path), ExitStack() as stack:
            for table, path in self._paths.items():
                table.path = stack.enter_context(replacing(path))
                stack.callback(setattr, table, "path", path)
            yield

    def add(self, result: ImageResult) -> ImageResult:
        """Enter an image in both tables, or in neither."""
        self._held.append(result)
        if self.is_open:
            held, self._held = self._held, []
            for each in held:
                self._enter(each)
        self.rows[result.name] = row = ImageResult(result.name, result.error, result.count, result.summary)
        return row

    def _enter(self, result: ImageResult) -> None:
        if result.table is not None:
            with writing(self._paths[self._main]):
                self._main.add({"file": [result.name] * (result.count or 0), **result.table})
        try:
            with writing(self._paths[self._images]):
                row = {
                    "file": result.name,
                    self._count: result.count,
                    **result.summary,
                    "error": result.error,
                }
                self._images.add(
                    {name: [value] for name, value in (dict.fromkeys(self._images.columns) | row).items()}
                )
        except BaseException:
            with suppress(OSError):
                if result.table is not None:
                    self._main.take_back()
            raise

    def put_in_order(self, names: Sequence[str]) -> None:
        """Give the rows the order of one whole run. Those of images that are not in `names` go first."""
        rank = {name: place for place, name in enumerate(names)}
        order = sorted(self.rows, key=lambda name: rank.get(name, -1))
        if order == list(self.rows):
            return
        for table in (self._main, self._images):
            with writing(self._paths[table]):
                columns, rows = table.read()
                table.rewrite(columns, sorted(rows, key=lambda row: rank.get(unescaped(row[0]), -1)))
        self.rows = {name: self.rows[name] for name in order}

    def saved(self) -> pd.DataFrame:
        """The main table."""
        return self._main.typed(*self._main.read(), _TEXT)

    def _row(self, cells: Mapping[str, Any]) -> ImageResult:
        summary = {name: value for name, value in cells.items() if not pd.isna(value)}
        name, error, count = summary.pop("file"), summary.pop("error"), summary.pop(self._count, None)
        return ImageResult(name, error, None if count is None else int(count), summary)
