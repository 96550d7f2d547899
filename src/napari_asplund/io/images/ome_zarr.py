"""Read OME-Zarr up to 0.5, with its plates and collections, and plain Zarr arrays, lazily."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from defusedxml import ElementTree

from .axes import UNLABELLED
from .calibration import FILE_AXES, UNNAMED, UNSCALED, Calibration
from .geometry import sampling_between
from .lazy import lazy_array
from .ome_xml import channels_of
from .raster import Raster
from .refusals import ImageFileError, absurd_size, fits_in_memory, require_level
from .series import Series

_LETTER_BY_NAME = {letter.lower(): letter for letter in "TZCYX"} | {"time": "T", "channel": "C"}
_UNNAMED = re.compile(r"(channel)?[\d\W]*", re.IGNORECASE)
_MOST_CHUNKS_PER_FILE = 1000


def series_in(path: Path) -> list[Series]:
    return [Series(name, partial(_read, path / name)) for name in _images_below(path, "")]


def _node(path: Path) -> tuple[Any, Any]:
    node = zarr.open(zarr.storage.LocalStore(path, read_only=True), mode="r")
    return node, node.attrs.get("ome", node.attrs)


def _images_below(store: Path, name: str) -> Iterator[str]:
    try:
        node, metadata = _node(store / name)
    except Exception:
        if not name:
            raise
        yield name  # A well that is listed but unreadable gets its own refusal, and the others are searched.
        return
    if isinstance(node, zarr.Array) or "multiscales" in metadata:
        yield name
        return
    if "plate" in metadata:
        members = [well["path"] for well in metadata["plate"]["wells"]]
    elif "well" in metadata:
        members = [image["path"] for image in metadata["well"]["images"]]
    else:
        members = sorted(set(node) - {"OME", "labels", "tables"}, key=lambda member: (len(member), member))
    for member in members:
        if {"", ".", ".."} & set(member.split("/")):
            raise ImageFileError(
                f"its metadata lists {member!r}, which is no part of the store; export it again"
            )
        yield from _images_below(store, f"{name}/{member}" if name else member)


def _read(path: Path, level: int) -> Raster:
    if not path.is_dir():
        raise ImageFileError("the store lists this image, but does not hold it; copy the store again")
    node, metadata = _node(path)
    if isinstance(node, zarr.Array):
        require_level(level, 1)
        return Raster(_open_lazily(node, path), _plain_axes(node))
    multiscale = metadata["multiscales"][0]
    if "coordinateSystems" in multiscale:
        raise ImageFileError("OME-Zarr newer than 0.5 is not supported; export it as version 0.4 or 0.5")
    require_level(level, len(multiscale["datasets"]))
    finest, dataset = multiscale["datasets"][0], multiscale["datasets"][level]
    for needed in (level, 0):
        if multiscale["datasets"][needed]["path"] not in node:
            raise ImageFileError(f"the pixels of level {needed} are missing from the store; copy it again")
    data = _open_lazily(node[dataset["path"]], path / dataset["path"])

    # Version 0.3 lists bare names, and earlier ones always have these five axes.
    axes = [{"name": axis} if isinstance(axis, str) else axis for axis in multiscale.get("axes", "tczyx")]
    letters = _letters(axes)
    if len(letters) != data.ndim:
        letters = UNLABELLED * (data.ndim - 2) + "YX"
        return Raster(
            data, letters, sampling=sampling_between(letters, node[finest["path"]].shape, data.shape)
        )

    scale, shift = _transform(node, len(letters), dataset, multiscale)
    finest_scale, finest_shift = _transform(node, len(letters), finest, multiscale)
    sampling = sampling_between(letters, node[finest["path"]].shape, data.shape)
    # Some writers give every level the finest one's scale, or none. Only the shapes are left to go by then.
    if (scale != finest_scale).any():
        pairs = zip(
            (scale / finest_scale).tolist(), ((shift - finest_shift) / finest_scale).tolist(), strict=True
        )
        sampling = dict(zip(letters, pairs, strict=True))
    else:
        factors, offsets = np.transpose([sampling.get(letter, (1, 0)) for letter in letters])
        scale, shift = scale * factors, shift + offsets * scale
    calibration = None
    if any(owner.get("coordinateTransformations") for owner in (dataset, multiscale)):
        stated = {
            letter: (step, start, axis.get("unit") or UNNAMED)
            for letter, step, start, axis in zip(letters, scale, shift, axes, strict=True)
        }
        steps, origin, units = zip(
            *(stated.get(letter, (1, 0, UNSCALED)) for letter in FILE_AXES), strict=True
        )
        calibration = Calibration.of_steps(steps, origin, units)
    return Raster(data, letters, calibration=calibration, sampling=sampling, **_channels(path, metadata))


def _channels(path: Path, metadata: Any) -> dict[str, Any]:
    """bioformats2raw numbers its images, and may name their channels only in the XML beside them."""
    channels, xml = (
        (metadata.get("omero") or {}).get("channels", ()),
        path.parent / "OME" / "METADATA.ome.xml",
    )
    names = tuple(str(channel.get("label") or "") for channel in channels)
    colours = (re.fullmatch(r"#?([0-9a-f]{6})", str(channel.get("color")).lower()) for channel in channels)
    fields = {
        "channel_names": names,
        "channel_colours": tuple(f"#{own[1]}" if own else "" for own in colours),
    }
    if path.name.isdecimal() and xml.is_file() and all(map(_UNNAMED.fullmatch, names)):
        with suppress(ElementTree.ParseError, IndexError):  # The pixels are still good.
            stated = channels_of(ElementTree.parse(xml).findall("{*}Image")[int(path.name)])
            fields |= {name: values for name, values in stated.items() if len(set(values)) > 1}
    return fields


def _transform(group: Any, ndim: int, *owners: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """The scale and the shift that the owners' transforms, applied in order, come to."""
    scale, shift = np.ones(ndim), np.zeros(ndim)
    for transform in (item for owner in owners for item in owner.get("coordinateTransformations") or ()):
        kind = transform.get("type")
        if kind == "identity":
            continue
        values = transform.get(kind)
        if values is None and isinstance(stored := group.get(transform.get("path", "")), zarr.Array):
            values = stored[...] if stored.shape == (ndim,) else None
        if kind not in ("scale", "translation") or np.shape(values) != (ndim,):
            raise ImageFileError(
                f"its transform {transform} cannot be applied; export it with a scale and a translation "
                "that each list one number per axis"
            )
        if kind == "scale":
            # A scale of 0 is how some writers say that they do not know.
            values = np.where(np.equal(values, 0), 1, values)
            scale, shift = scale * values, shift * values
        else:
            shift = shift + values
    return scale, shift


def _letters(axes: list[dict[str, Any]]) -> str:
    """Axes of space may have any names, such as row and col. Their order is then Z, Y, X."""
    letters = [_letter(axis.get("type")) or _letter(axis["name"]) or UNLABELLED for axis in axes]
    spare = (letter for letter in "XYZ" if letter not in letters)
    for at in reversed(range(len(axes))):
        if letters[at] == UNLABELLED and axes[at].get("type") == "space":
            letters[at] = next(spare, UNLABELLED)
    return "".join(letters)


def _letter(name: str | None) -> str | None:
    return _LETTER_BY_NAME.get(str(name).lower())


def _plain_axes(array: Any) -> str:
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS", ())
    letters = "".join(_letter(name) or UNLABELLED for name in names)
    if len(letters) == array.ndim and {"Y", "X"} <= set(letters):
        return letters
    return UNLABELLED * (array.ndim - 2) + "YX"


def _open_lazily(array: Any, folder: Path) -> Any:
    if array.dtype.kind not in "buif" or array.ndim < 2 or 0 in array.shape:
        raise ImageFileError(f"the array ({array.dtype}, shape {array.shape}) is no image; name another")
    if not fits_in_memory(math.prod(array.shape) * array.dtype.itemsize):
        # Blank chunks need not be stored, so refuse only a huge array that has almost no chunk files.
        grid = [
            math.ceil(n / step) for n, step in zip(array.shape, array.shards or array.chunks, strict=True)
        ]
        needed = math.prod(grid) // _MOST_CHUNKS_PER_FILE
        if sum(1 for _ in islice(folder.rglob("*"), min(needed, 2**31))) < needed:
            raise absurd_size(array.shape)
    return lazy_array(array.__getitem__, array.shape, array.dtype, array.chunks)
