"""Palette files: JSON that holds the picked spectra, and the levels of the images that they are from.

docs/formats.md describes the format. Every version ever released must go on loading.
"""

import hashlib
import json
import os
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._version import __version__
from ..core.arrays import Refusal
from ..core.colours import ColourSettings, Levels, Palette, Pick
from .atomic import replacing

FORMAT = "napari-asplund palette"
VERSION = 1
PALETTE_ENDING = ".palette.json"


def save_palette(palette: Palette, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Save a palette's colours, names and options in one JSON file.

    Parameters
    ----------
    palette : Palette
    path : str or path
        By convention it ends in ``.palette.json``.
    overwrite : bool
        Allow an existing file to be replaced. If saving fails, that file is left whole.
    """
    path = Path(path)
    if not isinstance(palette, Palette):
        raise TypeError(f"save_palette takes a palette from pick_colours, not {type(palette).__name__}.")
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Choose another name, or pass overwrite=True.")
    with replacing(path) as draft:
        draft.write_text(palette_text(palette), "utf-8")


def palette_fingerprint(palette: Palette) -> str:
    return hashlib.sha256(palette_text(palette).encode()).hexdigest()[:32]


def palette_text(palette: Palette) -> str:
    images = list(dict.fromkeys(pick.levels for pick in palette.picks))
    contents = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": __version__,
        "settings": asdict(palette.settings),
        "channel_names": palette.channel_names,
        "whole": palette.whole,
        "paints": dict(palette.paints),
        "picks": [
            {"label": pick.label, "image": images.index(pick.levels), "spectra": pick.spectra}
            for pick in palette.picks
        ],
        "images": [{item.name: getattr(levels, item.name) for item in fields(Levels)} for levels in images],
    }
    entries = (
        f"{json.dumps(key)}: {json.dumps(value, default=_as_lists, ensure_ascii=False, allow_nan=False)}"
        for key, value in contents.items()
    )
    return "{\n" + ",\n".join(entries) + "\n}\n"


def _as_lists(array: NDArray[Any]) -> Any:
    if array.dtype.kind != "f":
        return array.tolist()
    # By way of text, a float32 takes the fewest digits that give it back. JSON has no NaN.
    numbers = array.astype(str).astype(float).astype(object)
    numbers[~np.isfinite(array)] = None
    return numbers.tolist()


def load_palette(path: str | os.PathLike[str]) -> Palette:
    """Load a palette saved by `save_palette` or by the widget.

    Raises
    ------
    ValueError
        If the file is no palette, is damaged, or comes from a later release.
    """
    path = Path(path)
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist. Check the palette's path.")
    return read_palette(path.read_bytes(), str(path))


def read_palette(text: bytes, path: str) -> Palette:
    """`path` is what to call it."""
    # Importing pydantic takes longer than importing this whole package.
    from .palette_schema import PaletteFile, first_fault

    try:
        contents = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise Refusal(f"{path} is damaged, or is no palette ({error}). Use another copy of it.") from None
    if not isinstance(contents, dict) or contents.get("format") != FORMAT:
        raise Refusal(f"{path} is no palette. Save one with the Colours widget or save_palette.")
    if isinstance(version := contents.get("version"), int) and version > VERSION:
        raise Refusal(
            f"{path} is of version {version}, from a later release. Update napari-asplund to open it."
        )
    try:
        stored = PaletteFile.model_validate(contents)
        images = [Levels(**dict(image)) for image in stored.images]
        picks = tuple(Pick(pick.label, np.asarray(pick.spectra), images[pick.image]) for pick in stored.picks)
        settings = ColourSettings(**dict(stored.settings))
        return Palette(picks, settings, stored.channel_names, stored.whole, stored.paints)
    except ValueError as error:
        raise Refusal(f"{path} is damaged ({first_fault(error)}). Use another copy of it.") from None
