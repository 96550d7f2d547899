"""Which of a table's rows are an image's points, and which columns hold their axes and kinds."""

import re
from dataclasses import replace
from itertools import compress, filterfalse
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import Refusal, Setting, SettingError
from ..images import Raster, unit_named
from .marks import channels_in_stack, fitting_titles
from .sheet import read_sheet

# Headings, best first. Those of Fiji's planes count from 1.
_HEADINGS = {
    "X": ("x", "centroid x", "position x", "xm", "column", "col"),
    "Y": ("y", "centroid y", "position y", "ym", "row"),
    "Z": ("z pos", "z", "slice"),
    "T": ("t pos", "t", "frame"),
}
_FROM_ONE = {"z pos", "t pos", "slice", "frame"}
_ONLY_FIJI = {"mean", "slice", "counter", "intden", "xm"}
_SUMMARY_ROWS = {"mean", "sd", "min", "max", "total", "sum", "average"}
_KINDS = ("type", "counter", "kind", "class", "label")


class PointTable:
    """Interprets a table's headings and rows as the points of one image."""

    def __init__(self, path: Path, content: bytes, image: Raster, name: str, encoding: str | None) -> None:
        """`name` is what a table that holds several images calls this one."""
        sheet = read_sheet(path, content, encoding, _names_positions)
        if sheet is None:
            raise Refusal(f"{path} has no columns of positions. Head them X and Y, or axis-0 and axis-1.")
        self.sheet, self._image = sheet, image
        self._headings = [_heading(cell) for cell in sheet.header]
        self._places: dict[str, int] = {}
        for place, (word, unit) in enumerate(self._headings):
            if word not in self._places or unit == "pixel":
                self._places[word] = place
        self._is_numbered = "axis 0" in self._places
        # Fiji numbers its rows under a blank heading. So does pandas, but it seldom has X in capitals.
        has_fijis_rows = not sheet.header[0] and "X" in sheet.header
        self.is_fiji = not self._is_numbered and (has_fijis_rows or not _ONLY_FIJI.isdisjoint(self._places))
        self._is_cell_counter = {"type", "slice"} <= set(self._places)
        self.is_measured_by_fiji = self.is_fiji and not self._is_cell_counter
        #: The image that its rows name, if any; and how many rows of other images were left out.
        self.title, self.rows_left_out = "", 0
        # Fiji's Summarize adds rows that would pass for points.
        first = slice(2 if has_fijis_rows else 1)
        self._keep([_SUMMARY_ROWS.isdisjoint(map(str.lower, row[first])) for row in sheet.rows.values()])
        self._keep_rows_of(name)

    @property
    def is_list_of_maxima(self) -> bool:
        """Find Maxima lists whole pixels under X and Y, whatever the image's scale."""
        is_bare = self.is_fiji and set(self._places) - {""} == {"x", "y"}
        return is_bare and all(re.fullmatch(r"\d+([.,]0*)?", cell) for a in "xy" for cell in self._column(a))

    def types(self) -> tuple[list[str], int]:
        """Each point's kind, and the number of the first kind if they are numbered."""
        word = next((word for word in _KINDS if word in self._places), None)
        if word is None or (self.is_fiji and word == "label"):  # Fiji's Label is the image's title.
            return [""] * len(self.sheet.rows), 0
        # Spreadsheets give whole numbers decimals, and pasted names odd spaces.
        types = [re.sub(r"^(\d+)[.,]0+$", r"\1", " ".join(cell.split())) for cell in self._column(word)]
        if self.sheet.is_encoding_guessed and (odd := next(filterfalse(_is_western, types), None)):
            raise SettingError(
                f"{self.sheet.path} is not in UTF-8, so a name in it comes out as {odd!r}. Save it as CSV "
                "UTF-8, or give its ",
                Setting("encoding"),
                ", such as cp1252, cp1251, shift_jis or gbk.",
            )
        return types, int(word != "counter")

    def coordinates(self) -> tuple[NDArray[Any], dict[str, str]]:
        """Each point over the image's axes, from 0, and the headings that gave lengths, by axis."""
        words, image = self._numbered_axes() if self._is_numbered else self._named_axes(), self._image
        largest = image.geometry.places(np.array(image.geometry.shape)).max()
        numbers = self.sheet.numbers([self._places[word] for word in words.values()], largest)
        values = {
            letter: np.array(column) - (word in _FROM_ONE)
            for (letter, word), column in zip(words.items(), numbers, strict=True)
        }
        if self._is_cell_counter and "z pos" not in self._places:
            values |= self._unravelled()
        zeros = np.zeros(len(self.sheet.rows))
        lengths = {
            letter: self.sheet.header[self._places[word]]
            for letter, word in words.items()
            if letter != "T" and word not in _FROM_ONE
        }
        return np.column_stack([values.get(letter, zeros) for letter in image.geometry.axes]), lengths

    @property
    def unit(self) -> str:
        """The unit of the coordinates, if the table states one."""
        if self._is_numbered:
            return "pixel"
        word = next(word for word in _HEADINGS["X"] if word in self._places)
        return self._headings[self._places[word]][1] or ("pixel" if self._is_cell_counter else "")

    def _column(self, word: str) -> list[str]:
        return self.sheet.column(self._places[word])

    def _keep(self, wanted: list[bool]) -> None:
        self.sheet = replace(self.sheet, rows=dict(compress(self.sheet.rows.items(), wanted)))

    def _keep_rows_of(self, name: str) -> None:
        given = next((self._column(word) for word in ("file", "image") if word in self._places), [])
        if not given and self.is_fiji and "label" in self._places:
            # Fiji's Label is the image's title, and then a ROI's or a slice's name after a colon.
            given = [cell.partition(":")[0] for cell in self._column("label")]
            is_named = fitting_titles(given, name) or any(re.search(r"\.[A-Za-z]\w{1,5}\b", t) for t in given)
            given = given if is_named or not self.sheet.header[0] else []
        if len(set(given)) < 2:
            self.title = next(iter(given), "")
            return
        if not (own := fitting_titles(given, name)):
            raise Refusal(
                f"{self.sheet.path} holds the points of several images, and it is not clear which is "
                f"{name}. Keep only its rows."
            )
        self.title, self.rows_left_out = own[0], sum(cell not in own for cell in given)
        self._keep([cell in own for cell in given])

    def _numbered_axes(self) -> dict[str, str]:
        image, path = self._image, self.sheet.path
        if "shape type" in self._places:
            raise Refusal(f"{path} holds shapes. Mark the objects in a Points layer, and save that.")
        words = [word for axis in range(9) if (word := f"axis {axis}") in self._places]
        # A table of several images may have empty columns for axes that this one lacks.
        while len(words) > 2 and not any(self._column(words[-1])):
            words.pop()
        # napari may have shown the channels along a slider, or left out axes of length 1.
        long = "".join(letter for letter in image.geometry.axes if image.sizes[letter] > 1 or letter in "YX")
        for axes in (image.geometry.axes, image.axes, long):
            if len(axes) == len(words) and not (axes.endswith("C") and image.sizes["C"] == 3):
                return {letter: word for letter, word in zip(axes, words, strict=True) if letter != "C"}
        raise Refusal(
            f"{path} gives {len(words)} axes for each point, but the image has {len(image.geometry.axes)}, "
            f"{image.geometry.axes}. Give the points that were marked on this image."
        )

    def _named_axes(self) -> dict[str, str]:
        image, path = self._image, self.sheet.path
        found = {
            a: word for a, words in _HEADINGS.items() for word in reversed(words) if word in self._places
        }
        long = [letter for letter in "TZ" if image.sizes.get(letter, 1) > 1]
        given = [letter for letter in "TZ" if letter in found]
        varying = [letter for letter in given if set(self._column(found[letter])) - {"0", "1"}]
        # Fiji calls the planes of any plain stack slices, and a spreadsheet may call them frames.
        if len(long) == len(varying or given) == 1:
            found[long[0]] = found[(varying or given)[0]]
        elif (
            not long
            and "C" not in image.axes[:-1]
            and any(len(set(self._column(found[a]))) > 1 for a in given)
        ):
            raise Refusal(f"{path} has points on several planes, but the image has one. Keep only its own.")
        missing = [letter for letter in long if letter not in found]
        if missing and not self._is_cell_counter:
            letter = missing[0]
            raise Refusal(
                f"{path} does not say where along {letter} its points lie. Add a column {letter}, counted "
                f"from 0, or {_HEADINGS[letter][-1].title()}, counted from 1 (Stack position in Fiji)."
            )
        return {letter: found[letter] for letter in (*long, "Y", "X") if letter in found}

    def _unravelled(self) -> dict[str, NDArray[Any]]:
        """Cell Counter's Slice runs through all the planes of a hyperstack, channels fastest."""
        sizes, [slices] = self._image.sizes, self.sheet.numbers([self._places["slice"]], 0)
        planes = (np.array(slices) - 1) // channels_in_stack(self._image, self.title)
        return (
            dict(zip("TZ", np.divmod(planes, sizes.get("Z", 1)), strict=True))
            if "T" in sizes
            else {"Z": planes}
        )


def _is_western(name: str) -> bool:
    """Whether it reads like a word in a Latin alphabet. Other scripts, so decoded, give runs of accents."""
    runs = re.findall(r"[^\0-\x7f]+", re.sub("[µ°±²³–—’]", "", name))
    is_plain = all(run.isalpha() and (len(run) == 1 or (len(run) == 2 and run.islower())) for run in runs)
    return not runs or (
        is_plain and not re.search(r"(?<![A-Za-z])(?<![^\0-\x7f])[^\0-\x7fµ°±²³–—’]++(?![A-Za-z])", name)
    )


def _heading(cell: str) -> tuple[str, str]:
    """A heading's words in lower case, and the unit that ends it, if any."""
    words = re.sub(r"[\W_]+", " ", cell.lower()).split()
    unit = unit_named(words[-1]) if len(words) > 1 else ""
    return " ".join(words[:-1] if unit else words), unit


def _names_positions(header: list[str]) -> bool:
    words = {_heading(cell)[0] for cell in header}
    return {"axis 0", "axis 1"} <= words or all(words.intersection(_HEADINGS[letter]) for letter in "XY")
