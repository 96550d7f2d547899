"""A run's two tables, kept in step. An image is finished once it has its row of counts."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import dropwhile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...core.search import match_table, measured_type
from ...io import GrowingTable, as_meant
from .outputs import writing
from .record import cannot_resume

Rows = list[list[str]]

_COUNTS_TEXT = ("file", "axes", "error", "notes")
_MATCHES_TEXT = ("file", "label", "axes", "world-units", "class")


@dataclass(frozen=True)
class ImageCount:
    """A row of the counts table. `count` is None if the image could not be searched."""

    name: str
    count: int | None = None
    kinds: dict[str, int] = field(default_factory=dict)  # empty unless the probe has several
    doubtful: int | None = None
    threshold: float | None = None
    axes: str = ""
    error: str = ""
    added: int = 0
    rejected: int = 0
    checked: bool = False
    out_of_date: bool = False
    classes: dict[str, int] = field(default_factory=dict)  # empty unless there are gates


class Ledger:
    """The table of matches and the table of counts, which grow an image at a time."""

    def __init__(self, matches: Path, counts: Path, style: str, kinds: Sequence[str]) -> None:
        self._kinds = {f"count {kind}": kind for kind in kinds if len(kinds) > 1}
        self._matches, self._counts = GrowingTable(matches, style), GrowingTable(counts, style)
        match_columns = match_table(np.empty(0, measured_type(2)), []).columns
        count_columns = [
            "file",
            "count",
            *self._kinds,
            "axes",
            "threshold",
            "white",
            "black",
            "error",
            "doubtful",
        ]
        # Counts come first: once they are gone, nothing passes for finished.
        self._start: dict[GrowingTable, tuple[list[str], Rows]] = {
            self._counts: (count_columns, []),
            self._matches: (["file", *match_columns], []),
        }
        self._held: list[tuple[dict[str, Any], None]] = []
        self.rows: dict[str, ImageCount] = {}

    def take_over(self, is_kept: Callable[[ImageCount], bool]) -> None:
        """Keep those of the images that an earlier run finished which need no new search."""
        (columns, counts), (match_columns, matches) = map(self._earlier, (self._counts, self._matches))
        if not columns and matches:
            raise cannot_resume(f"{self._counts.path} is missing. Restore it")
        if not counts:
            return
        try:
            summaries = self._counts.typed(columns, counts, _COUNTS_TEXT).to_dict("records")
            rows = [self._row(summary) for summary in summaries]
        except (ValueError, KeyError, TypeError) as error:
            raise self._changed(self._counts) from error
        held = Counter(as_meant(row[0]) for row in matches)

        def is_whole(row: ImageCount) -> bool:
            return held[row.name] == (row.count or 0)

        # A power cut may cost the end of one table and not of the other. A gap elsewhere is someone's edit.
        tail = list(dropwhile(is_whole, rows))
        if tail and (held[tail[0].name] > (tail[0].count or 0) or any(held[row.name] for row in tail[1:])):
            raise self._changed(self._matches)
        self.rows = {row.name: row for row in rows if is_whole(row) and is_kept(row)}
        for table, names, lines in ((self._counts, columns, counts), (self._matches, match_columns, matches)):
            kept = [line for line in lines if as_meant(line[0]) in self.rows]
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
            with writing(table.path):
                table.rewrite(columns, rows)
        self._start = {}

    def add(self, summary: dict[str, Any], table: Any) -> ImageCount:
        """Enter an image in both tables, or in neither."""
        if self.is_open:
            for entry in (*self._held, (summary, table)):
                self._enter(*entry)
            self._held = []
        else:
            self._held.append((summary, None))
        self.rows[summary["file"]] = row = self._row(summary)
        return row

    def _enter(self, summary: dict[str, Any], table: Any) -> None:
        if table is not None:
            with writing(self._matches.path):
                self._matches.add({"file": [summary["file"]] * len(table["score"]), **table})
        try:
            with writing(self._counts.path):
                blank = dict.fromkeys(self._counts.columns)
                self._counts.add({name: [value] for name, value in (blank | summary).items()})
        except BaseException:
            with suppress(OSError):
                if table is not None:
                    self._matches.take_back()
            raise

    def put_in_order(self, names: Sequence[str]) -> None:
        """Give the rows the order of one whole run. Those of images that are not in `names` go first."""
        rank = {name: place for place, name in enumerate(names)}
        order = sorted(self.rows, key=lambda name: rank.get(name, -1))
        if order == list(self.rows):
            return
        for table in (self._matches, self._counts):
            with writing(table.path):
                columns, rows = table.read()
                table.rewrite(columns, sorted(rows, key=lambda row: rank.get(as_meant(row[0]), -1)))
        self.rows = {name: self.rows[name] for name in order}

    def matches(self) -> pd.DataFrame:
        """All that are saved."""
        return self._matches.typed(*self._matches.read(), _MATCHES_TEXT)

    def _row(self, summary: Mapping[str, Any]) -> ImageCount:
        def number(name: str, kind: type) -> Any:
            return None if pd.isna(summary.get(name)) else kind(summary[name])

        count = number("count", int)
        return ImageCount(
            summary["file"],
            count,
            {} if count is None else {kind: int(summary[name]) for name, kind in self._kinds.items()},
            number("doubtful", int),
            number("threshold", float),
            summary.get("axes", ""),
            summary.get("error", ""),
            number("added", int) or 0,
            number("rejected", int) or 0,
            str(summary.get("checked")) == "True",
            str(summary.get("out of date")) == "True",
            classes={
                name.removeprefix("class "): int(value)
                for name, value in summary.items()
                if name.startswith("class ") and not pd.isna(value)
            },
        )
