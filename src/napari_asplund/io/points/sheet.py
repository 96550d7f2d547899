"""Read a table however a person or a spreadsheet saved it: any encoding, separator and decimal mark."""

import csv
import io
import json
import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from bs4 import UnicodeDammit

from ...core.arrays import Refusal, Setting, SettingError
from ..csv_files import unescaped
from .marks import MOST_MARKS, too_many

# A few names are too little for a statistical detector, which misreads even Western ones. Digits are the same
# in every code page, and names are checked where they are used. Latin-1 takes the bytes that cp1252 lacks.
_WESTERN = ("cp1252", "latin-1")
_WORKBOOKS = (b"PK\3\4", b"\xd0\xcf\x11\xe0")
_HEADER_WITHIN = 50  # lines


@dataclass(frozen=True)
class CsvSheet:
    """A spreadsheet saved as text: its header, and its rows as unparsed cells."""

    path: Path
    header: list[str]
    rows: dict[int, list[str]]  # by line number, each as long as the header
    separator: str
    is_encoding_guessed: bool

    def column(self, place: int) -> list[str]:
        return [row[place] for row in self.rows.values()]

    def numbers(self, places: Sequence[int], largest: float) -> list[list[float]]:
        """The columns at `places`. No true value exceeds `largest`, which may tell what 1,234 means."""
        decimal = self._decimal_mark([cell for place in places for cell in self.column(place)], largest)
        return [
            [self._number(row[place], decimal, line, place) for line, row in self.rows.items()]
            for place in places
        ]

    def _decimal_mark(self, cells: Sequence[str], largest: float) -> str:
        marked = [cell for cell in cells if "." in cell or "," in cell]
        for cell in marked:
            if not re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", cell):
                last = max(".,", key=cell.rfind)
                return last if cell.count(last) == 1 else ".,".replace(last, "")
        usual = "," if self.separator == ";" else "."
        unusual = [cell for cell in marked if usual not in cell]
        if unusual and all(abs(float(re.sub("[.,]", "", cell))) <= largest for cell in unusual):
            raise Refusal(
                f"{self.path}: {unusual[0]} may have decimals or thousands. Save it with no "
                "separator for thousands, or with another number of decimals."
            )
        return ".,".replace(usual, "") if unusual else usual

    def _number(self, cell: str, decimal: str, line: int, place: int) -> float:
        grouping = re.escape(".,".replace(decimal, "")) + r"\s'’"
        plain = re.sub(rf"(?<=\d)[{grouping}](?=\d{{3}}(?!\d))", "", cell.replace("−", "-"))
        try:
            if ".,".replace(decimal, "") not in plain and math.isfinite(
                value := float(plain.replace(",", "."))
            ):
                return value
        except ValueError:
            pass
        what = f"is {cell!r}, which is no number like the others" if cell else "is empty"
        raise Refusal(f"{self.path}, line {line}: {self.header[place]} {what}. Mend or delete that row.")


def read_sheet(
    path: Path, content: bytes, encoding: str | None, is_header: Callable[[list[str]], bool]
) -> CsvSheet | None:
    """The table under the first line that `is_header` accepts, if there is one. Blank rows are left out."""
    if not content:  # The decoder would log a warning.
        return None
    text, is_guessed = _text_of(path, content, encoding)
    if text.count("\n") > 2 * MOST_MARKS:
        raise too_many()
    for line_number, line in enumerate(text.split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN], 1):
        for separator in ",;\t|":
            header = next(iter(_records(line[:100_000], separator, path).values()), [])
            if is_header(header):
                below = _records(
                    "\n" * line_number + "".join(text.split("\n", line_number)[line_number:]), separator, path
                )
                # Tables that were pasted together repeat their header.
                rows = {at: _fitted(row, header, at, path) for at, row in below.items() if row != header}
                return CsvSheet(path, header, rows, separator, is_guessed)
    return None


def _text_of(path: Path, content: bytes, given: str | None) -> tuple[str, bool]:
    if content.startswith(_WORKBOOKS):
        raise Refusal(f"{path} is a workbook or an archive. Save the table as CSV.")
    decoded = UnicodeDammit(content, user_encodings=[json.detect_encoding(content), *_WESTERN])
    text, is_guessed = decoded.unicode_markup or "", decoded.original_encoding in _WESTERN
    if given and not decoded.detector.sniffed_encoding:  # A byte-order mark leaves no doubt.
        try:
            text, is_guessed = content.decode(given), False
        except ValueError:
            raise SettingError(f"{path} is not in ", Setting("encoding", given), ". Try another.") from None
    text = re.sub(r"\r+\n|\r", "\n", text.replace("\ufeff", "").rstrip("\x1a\0"))
    return unicodedata.normalize("NFC", text), is_guessed


def _records(text: str, separator: str, path: Path) -> dict[int, list[str]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [unescaped(cell.strip()) for cell in row]) for row in reader]
    except csv.Error as error:
        raise Refusal(f"{path} is no table ({error}). Save it as CSV.") from error
    return {line: row for line, row in rows if any(row) and not (row[0].startswith("#") and not any(row[1:]))}


def _fitted(row: list[str], header: list[str], line: int, path: Path) -> list[str]:
    if any(row[len(header) :]):
        raise Refusal(
            f"{path}, line {line} has {len(row)} cells under {len(header)} headings. If its numbers "
            "have decimal commas, save it with semicolons between the cells."
        )
    return (row + [""] * len(header))[: len(header)]
