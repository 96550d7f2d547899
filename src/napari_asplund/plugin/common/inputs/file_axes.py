"""What an image's file states of its axes, and napari's own reader drops."""

from dataclasses import dataclass
from pathlib import Path

from ....core.arrays import Refusal
from ....io import open_image

_STATE_NOTHING = (".png", ".jpg", ".jpeg", ".bmp", ".gif")


@dataclass(frozen=True)
class FileAxes:
    """Over a layer's axes."""

    names: tuple[str, ...]
    units: tuple[str, ...]


def read_file_axes(path: str | None, shape: tuple[int, ...], rgb: bool) -> FileAxes | None:
    """None unless the file names its axes, and holds a stack of this shape."""
    if len(shape) < 3 or not path or Path(path).suffix.lower() in _STATE_NOTHING:
        return None
    try:
        image = open_image(Path(path))
    except Refusal:
        return None
    letters = image.position_axes if rgb else image.axes
    if tuple(image.sizes[letter] for letter in letters) != shape:
        return None
    return FileAxes(tuple(letters.lower()), tuple(image.units.get(letter, "pixel") for letter in letters))
