"""Tables as CSV that spreadsheets, pandas and napari read, and their columns of positions."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .atomic import replacing

# A spreadsheet would run such text as a formula, unless an apostrophe comes before it.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_FLOATS = (float, np.floating)
_LINE_END = b"\r\n"


@dataclass(frozen=True)
class _Style:
    """A CSV dialect: separator, decimal mark and byte-order mark."""

    separator: str
    decimal: str
    # Without the byte-order mark, Excel reads accents in the machine's legacy code page.
    mark: bytes


CSV_STYLES = {
    "comma": _Style(",", ".", b"\xef\xbb\xbf"),
    "semicolon": _Style(";", ",", b"\xef\xbb\xbf"),
    "plain": _Style(",", ".", b""),
}


def write_table(table: pd.DataFrame, path: Path, style: str = "comma") -> None:
    """The first column must not be ``axis-0``: napari would read the byte-order mark as part of its name."""
    columns = [_cells(column, CSV_STYLES[style]) for _, column in table.items()]
    _write(path, list(map(str, table.columns)), zip(*columns, strict=True), CSV_STYLES[style])


def as_pasted(table: pd.DataFrame) -> str:
    """As spreadsheets take a table from the clipboard: with tabs."""
    style = _Style("\t", ".", b"")
    rows = zip(*(_cells(column, style) for _, column in table.items()), strict=True)
    return _lines([_cells(list(map(str, table.columns)), style), *rows], style).decode().replace("\r\n", "\n")


def _write(path: Path, header: Sequence[str], rows: Iterable[Sequence[str]], style: _Style) -> int:
    with replacing(path) as draft:
        return draft.write_bytes(style.mark + _lines([_cells(header, style)], style) + _lines(rows, style))


def _lines(rows: Iterable[Sequence[str]], style: _Style) -> bytes:
    text = io.StringIO()
    csv.writer(text, delimiter=style.separator).writerows(rows)
    return text.getvalue().encode(errors="replace")


def _cells(values: Any, style: _Style) -> list[str]:
    def cell(value: Any) -> str:
        if isinstance(value, _FLOATS):
            return "" if value != value else str(value).replace(".", style.decimal)
        if isinstance(value, str):
            return f"'{value}" if _FORMULA.match(value) else value
        return "" if value is None or value is pd.NA else str(value)

    # Whole columns of numbers take a quicker way.
    dtype = getattr(values, "dtype", None)
    if isinstance(dtype, np.dtype) and dtype.kind in "biu":
        return list(map(str, values.tolist()))
    if isinstance(dtype, np.dtype) and dtype.char == "f":  # As a Python float, it would gain false digits.
        return list(map(cell, np.asarray(values)))
    if isinstance(dtype, np.dtype) and dtype.char == "d" and not np.isnan(array := np.asarray(values)).any():
        is_constant = len(array) > 1 and (array.view("i8") == array.view("i8")[0]).all()
        cells = [repr(array[0].item())] * len(array) if is_constant else list(map(repr, array.tolist()))
        return cells if style.decimal == "." else [text.replace(".", style.decimal) for text in cells]
    values = values.tolist() if hasattr(values, "tolist") else list(values)
    if len(values) > 1 and set(map(type, values)) == {str}:
        return list(map({text: cell(text) for text in set(values)}.__getitem__, values))
    return list(map(cell, values))


def unescaped(cell: str) -> str:
    """Remove the apostrophe that was added to stop a spreadsheet from running the text as a formula."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


class GrowingTable:
    """A CSV file that holds whole rows after every `add`, whether that ends well or not.

    Rows that are read from it, or given to `rewrite`, are lists of cells as they stand in the file.
    """

    def __init__(self, path: Path, style: str = "comma") -> None:
        self.path, self._style = path, CSV_STYLES[style]
        self.columns: list[str] = []
        self._size = self._size_before = 0

    def read(self) -> tuple[list[str], list[list[str]]]:
        """The columns and the rows, less a last one that was cut short."""
        content = self.path.read_bytes()
        text = content[: content.rfind(_LINE_END) + len(_LINE_END)].decode("utf-8-sig", "replace")
        header, *rows = list(csv.reader(io.StringIO(text, newline=""), delimiter=self._style.separator)) or [
            []
        ]
        if rows and (len(rows[-1]) != len(header) or text.count('"') % 2):
            rows.pop()
        return list(map(unescaped, header)), rows

    def typed(
        self, columns: Sequence[str], rows: Sequence[Sequence[str]], text: Sequence[str]
    ) -> pd.DataFrame:
        """Rows as numbers, but for the columns named in `text`."""
        table = pd.read_csv(
            io.BytesIO(_lines([columns, *rows], self._style)),
            sep=self._style.separator,
            decimal=self._style.decimal,
            dtype=dict.fromkeys(text, str),
            keep_default_na=False,
            na_values={name: [""] for name in columns if name not in text},
        )
        return table.assign(**{name: table[name].map(unescaped) for name in text if name in table})

    def rewrite(self, columns: Sequence[str], rows: Iterable[Sequence[str]] = ()) -> None:
        self._size = self._size_before = _write(self.path, columns, rows, self._style)
        self.columns = list(columns)

    def add(self, columns: Mapping[str, Any]) -> None:
        """Append rows, given as the values of each column. Columns that the file lacks are added to it."""
        if not set(columns) <= set(self.columns):
            self._widen(list(columns))
        cells = {name: _cells(values, self._style) for name, values in columns.items()}
        blank = [""] * len(next(iter(cells.values())))
        rest = memoryview(
            _lines(zip(*(cells.get(name, blank) for name in self.columns), strict=True), self._style)
        )
        with self.path.open("r+b", buffering=0) as file:
            if file.seek(0, io.SEEK_END) != self._size:
                raise OSError("another run or program has changed it")
            self._size_before = self._size
            try:
                # On a full disk, a write may be partial with no error. Only the next one raises.
                while rest:
                    rest = rest[file.write(rest) :]
            except BaseException:
                file.truncate(self._size)
                raise
            self._size = file.tell()

    def take_back(self) -> None:
        """Remove the rows of the last `add`."""
        with self.path.open("r+b") as file:
            self._size = file.truncate(self._size_before)

    def _widen(self, wanted: list[str]) -> None:
        old, rows = self.read()
        columns = list(old)
        for place, name in enumerate(wanted):
            if name not in columns:
                columns.insert(columns.index(wanted[place - 1]) + 1 if place else 0, name)
        places = [old.index(name) if name in old else None for name in columns]
        self.rewrite(columns, (["" if at is None else row[at] for at in places] for row in rows))


def axis_columns(table: pd.DataFrame) -> list[str]:
    return [name for name in table.columns.tolist() if name.startswith("axis-")]


def positions_in(table: pd.DataFrame) -> NDArray[Any]:
    # Quicker than selecting the columns together, which counts in a folder of small images.
    return np.column_stack([table[name].to_numpy() for name in axis_columns(table)])
