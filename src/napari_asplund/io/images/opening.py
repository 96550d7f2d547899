"""Open an image file or Zarr store, whatever its format."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from . import colour
from .axes import SAMPLES, UNLABELLED, parse_axes, settle_axes
from .calibration import FILE_AXES, UNSCALED, Calibration
from .formats import series_in
from .raster import Raster
from .refusals import ImageFileError, refusing_failures
from .series import Series


def list_series(path: Path) -> list[Series]:
    """The images in a file: its series, scenes, positions or wells, each with a name of its own."""
    with refusing_failures():
        found = series_in(Path(path))
    if not found:
        raise ImageFileError("it holds no image; copy or export it again")
    names = [" ".join(series.name.split()) or str(number) for number, series in enumerate(found)]
    while repeated := {name for name, times in Counter(names).items() if times > 1}:
        names = [f"{name} ({number})" if name in repeated else name for number, name in enumerate(names)]
    return [replace(series, name=name) for series, name in zip(found, names, strict=True)]


def open_image(source: Path | Series, *, axes: str | None = None, level: int = 0) -> Raster:
    """Open a series, or a file's first, at a pyramid's `level` (0 is the finest). `axes` overrides its own.

    Raises ImageFileError. So does computing a lazy image, if one of its chunks is damaged.
    """
    override = None if axes is None else parse_axes(axes)
    series = source if isinstance(source, Series) else list_series(source)[0]
    with refusing_failures():
        stored = series.read(level)
    stored = stored if override else _upright_scan_as_plane(stored)
    if stored.data.dtype.kind not in "buif" or stored.data.size == 0:
        raise ImageFileError(
            f"its pixels ({stored.data.dtype}, shape {stored.data.shape}) are not intensities; "
            "save it with integer or floating-point pixels"
        )
    data, stored_axes, alpha = _split_alpha(stored, override)
    letters = settle_axes(stored_axes, data.shape, override)
    if alpha is not None and "C" in letters and alpha.ndim == data.ndim:
        # A stack of grey pictures, each with its alpha, that the user calls channels.
        alpha = np.asarray(alpha.all(axis=letters.index("C")))

    own = [FILE_AXES.index(letter) for letter in letters if letter != "C"]
    channels = data.shape[letters.index("C")] if "C" in letters else 1
    names, colours = stored.channel_names, stored.channel_colours
    if SAMPLES in stored_axes and channels == 3 and len(names) != 3:
        names = ("red", "green", "blue")
    names = _distinct(names) if len(names) == channels and any(names) else ()
    # Writers that know no colours give every channel the same one.
    colours = colours if len(colours) == channels and len(set(colours)) > 1 and all(colours) else ()
    return Raster(
        data,
        letters,
        alpha=alpha,
        calibration=(stored.calibration or Calibration.unscaled()).along(own),
        sampling=stored.sampling,
        has_print_size=stored.has_print_size,
        notes=stored.notes,
        channel_names=names,
        channel_colours=colours,
        is_rgb=_are_rgb(names, colours),
    )


def open_labels(path: Path) -> Any:
    """A label image's numbers. Its axes are its image's, so the file need not name them."""
    series = list_series(path)[0]
    with refusing_failures():
        data = series.read(0).data
        if data.ndim == 3 and path.suffix.lower() == ".png":
            with Image.open(path) as picture:
                # The numbers of an indexed picture are the labels, and its colours only show them.
                data = np.array(picture) if picture.mode == "P" else data
    if data.dtype.kind not in "buif":
        raise ImageFileError(f"its pixels are {data.dtype}; save it with whole numbers")
    return data


def _upright_scan_as_plane(stored: Raster) -> Raster:
    """A confocal microscope can scan one line through depth, or through time."""
    sizes = dict(zip(stored.axes, stored.data.shape, strict=False))
    down = next((letter for letter in "ZT" if sizes.get(letter, 1) > 1), None)
    if down is None or "X" not in sizes or sizes.get("Y", 1) > 1:
        return stored
    calibration = stored.calibration or Calibration.unscaled()
    scales = list(zip(calibration.steps, calibration.origin, calibration.units, strict=True))
    # A time is no height.
    scales[FILE_AXES.index("Y")] = scales[FILE_AXES.index("Z")] if down == "Z" else (1, 0, UNSCALED)
    steps, origin, units = zip(*scales, strict=True)
    data = stored.data.squeeze(stored.axes.index("Y")) if "Y" in sizes else stored.data
    axes = stored.axes.replace("Y", "")
    return replace(
        stored,
        data=np.moveaxis(data, axes.index(down), axes.replace(down, "").index("X")),
        axes=axes.replace(down, "").replace("X", "YX"),
        calibration=Calibration.of_steps(steps, origin, units),
        notes=(
            *stored.notes,
            f"it is a scan in X and {down}, which was searched as a plane with {down} as Y",
        ),
    )


def _distinct(names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(
        name if name and names.count(name) == 1 else f"{name or 'channel'} {number}"
        for number, name in enumerate(names)
    )


def _are_rgb(names: tuple[str, ...], colours: tuple[str, ...]) -> bool:
    words = [re.sub(r"[\d\W_]", "", name).lower() for name in names]
    are_unnamed = colours == ("#ff0000", "#00ff00", "#0000ff") and len(set(words)) < 2
    return are_unnamed or words in (["red", "green", "blue"], ["r", "g", "b"])


def _split_alpha(stored: Raster, override: str | None) -> tuple[Any, str, np.ndarray | None]:
    """Return the pixels less alpha, their axes, and where they are opaque."""
    if stored.alpha_sample is None:
        return stored.data, stored.axes, None
    axis = stored.axes.index(SAMPLES)
    samples = np.moveaxis(stored.data, axis, -1)
    alpha = samples[..., stored.alpha_sample]
    opaque = colour.full_scale(alpha.dtype)
    in_memory = isinstance(alpha, np.ndarray)

    # Unless told otherwise, tifffile writes any four planes or channels as planar RGBA.
    is_planar_rgba = samples.shape[-1] == 4 and not stored.axes.endswith(SAMPLES)
    if is_planar_rgba and (override or not in_memory or alpha.max() != opaque):
        return stored.data, stored.axes.replace(SAMPLES, UNLABELLED), None

    data = samples[..., [i for i in range(samples.shape[-1]) if i != stored.alpha_sample]]
    if stored.premultiplied:
        data = colour.unpremultiply(data, alpha)
    mask = alpha >= opaque / 2 if in_memory else None
    if data.shape[-1] == 1:
        return data[..., 0], stored.axes.replace(SAMPLES, ""), mask
    if override and len(override) == data.ndim and override[axis] in "TZ":
        return stored.data, stored.axes, None
    return np.moveaxis(data, -1, axis), stored.axes, mask
