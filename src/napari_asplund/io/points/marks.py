"""What the readers of marks are told, what they return, and what they share."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import Refusal, Setting, SettingError, require_number
from ..images import Raster, is_channel_of

Array = NDArray[Any]

MOST_MARKS, MOST_BYTES = 1_000_000, 256 * 2**20
_DERIVED = re.compile(r"^(C\d+-|MAX_|AVG_|SUM_)+")


@dataclass(frozen=True, kw_only=True)
class MarksOptions:
    """What a table may leave in doubt. Each is the flag of that name."""

    units: str | None = None  # 'pixel' or 'world'
    pixel_size: float | None = None
    invert_y: bool = False
    encoding: str | None = None

    def __post_init__(self) -> None:
        require_number("pixel_size", self.pixel_size, 1e-12, 1e12)
        try:
            "x".encode(self.encoding or "utf-8")
        except (LookupError, ValueError):
            raise SettingError(
                Setting("encoding", self.encoding),
                " is unknown. Use one such as cp1252, cp1251, shift_jis or gbk.",
            ) from None


@dataclass(frozen=True)
class MarkedPoints:
    """The points that a file marks on one image, with their kinds."""

    positions: Array  # in the pixels of the image's level, over its axes less that of channels
    types: list[str]  # each point's kind as the file has it; all empty if it has none
    first_type: int  # the number of the first, if types are numbered
    reading: str  # how the file was understood, for the user to check
    warnings: tuple[str, ...] = ()


@dataclass
class PixelMarks:
    """Marks in pixels, gathered one by one. Each has its plane in whichever way its program gives that."""

    reading: str
    first_type: int = 1
    title: str = ""  # of the image that they were made on, if the file says
    #: X and Y; then, from 1 and with 0 for unknown: Z, T, the plane of a plain stack, and ImageJ's slice.
    rows: list[tuple[float, ...]] = field(default_factory=list)
    types: list[str] = field(default_factory=list)

    def add(
        self, x: Any, y: Any, kind: str, *, z: Any = 0, t: Any = 0, plane: Any = 0, stack_index: Any = 0
    ) -> None:
        if len(self.rows) == MOST_MARKS:
            raise too_many()
        self.rows.append(tuple(map(float, (x, y, z, t, plane, stack_index))))
        self.types.append(" ".join(kind.split()))

    def places(self, image: Raster, path: Path) -> Array:
        """Over the image's axes, in the finest pixels."""
        x, y, z, t, plane, stack_index = rows = np.reshape(self.rows, (-1, 6)).T
        if not np.isfinite(rows).all():
            raise ValueError("a position is no number")
        long = [letter for letter in "TZ" if image.sizes.get(letter, 1) > 1]
        channels, given = channels_in_stack(image, self.title), stack_index[stack_index > 0]
        # A ROI does not say whether its stack had the channels, or was one that had been split off.
        if (
            not self.title
            and long
            and channels > 1
            and 0 < given.max(initial=0) <= math.prod(map(image.sizes.__getitem__, long))
        ):
            channels = channels if len(set(given % channels)) == 1 else 1
            self.reading += ", made on " + (
                "one channel split off" if channels == 1 else "the stack of all channels"
            )
        plane = np.where(stack_index > 0, (stack_index - 1) // channels + 1, plane)
        if len(long) == 2:
            frames, slices = np.divmod(plane - 1, image.sizes["Z"])
            t, z = np.where(plane > 0, frames + 1, t), np.where(plane > 0, slices + 1, z)
        else:
            # A plain stack's planes may be called either.
            t = z = np.where(plane > 0, plane, np.maximum(z, t))
        if long and not (z > 0).all() & (t > 0).all():
            raise Refusal(
                f"{path} does not say which plane of the stack each mark lies on. Mark the stack itself, "
                "and not a projection or a single plane."
            )
        if not long and len(set(z[z > 0])) > max(channels_in_stack(image), 1):
            raise Refusal(f"{path} has points on several planes, but the image has one. Keep only its own.")
        values = {"X": x, "Y": y} | {letter: {"T": t, "Z": z}[letter] - 1 for letter in long}
        return np.column_stack([values.get(letter, 0 * x) for letter in image.geometry.axes])


def too_many() -> Refusal:
    return Refusal(
        f"A file can hold {MOST_MARKS:,} marks and {MOST_BYTES >> 20} MB at most. Save those of a part of "
        "the image: some hundreds teach as much."
    )


def channels_in_stack(image: Raster, title: str = "") -> int:
    """ImageJ gives each channel a slice, unless they are RGB.

    Fiji calls one that it has split off C1-NAME.
    """
    return image.sizes["C"] if "C" in image.axes[:-1] and not re.match(r"C\d+-", title) else 1


def fitting_titles(titles: Sequence[str], name: str) -> list[str]:
    """Those that stand for the image `name`. Its own name leaves no room for others."""
    path, distinct = PurePosixPath(name), sorted(set(titles), key=lambda title: (len(title), title))

    def is_own(title: str) -> bool:
        # Bio-Formats puts the series after a dash.
        return title == path.stem or any(
            f"/{name}".endswith(f"/{form}") for form in (title, title.replace(" - ", "/", 1))
        )

    # Fiji names a split channel, or a projection, after its image.
    derived = [title for title in distinct if is_own(_DERIVED.sub("", title)) or is_channel_of(title, name)]
    dashed = [title for title in distinct if is_own(_DERIVED.sub("", title).partition(" - ")[0])]
    return list(filter(is_own, distinct))[-1:] or derived or (dashed if len(dashed) == 1 else [])


def centroid(corners: Any) -> Any:
    """Of the area within these (n, 2) corners or, if that is next to none, of the box round them."""
    corners = np.array(corners, float)[:, :2]
    low, high = corners.min(axis=0), corners.max(axis=0)
    with np.errstate(all="ignore"):
        own = corners - low
        following = np.roll(own, -1, axis=0)
        crossed = own[:, 0] * following[:, 1] - own[:, 1] * following[:, 0]
        if abs(crossed.sum()) > 0.02 * (high - low).prod():
            return (low + crossed @ (own + following) / (3 * crossed.sum())).clip(low, high)
        return (low + high) / 2
