"""Points that a user gives, as an array or a table of matches; and the size of a pixel."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import Refusal, Setting, SettingError


def as_places(given: Any, name: str, shape: tuple[int, ...]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Pixels, and their labels where a table has them."""
    labels = None
    if hasattr(given, "columns"):
        if "label" in given:
            labels = given["label"].to_numpy(object, na_value="").astype(str)
        names = [f"axis-{axis}" for axis in range(len(given.columns)) if f"axis-{axis}" in given]
        if len(given) and not names:
            raise Refusal(f"The table of {name} has no positions. Give it the columns axis-0, axis-1, ...")
        given = np.transpose([given[name].to_numpy() for name in names])
    try:
        places = np.array([] if given is None else given, dtype=np.float64)
    except (TypeError, ValueError):
        raise Refusal(
            f"{name} holds something other than numbers. Give one row of pixels per place."
        ) from None
    places = places if places.size else np.empty((0, len(shape)))
    if places.ndim != 2 or places.shape[1] != len(shape):
        raise Refusal(
            f"{name} has the shape {places.shape}, but must be (n, {len(shape)}): one row per place, and one "
            "column for each axis of the image but its channels."
        )
    outside = ~((places >= -1) & (places <= shape)).all(axis=1)
    if outside.any():
        raise Refusal(
            f"{outside.sum()} of {name} lie outside the image, whose shape is {shape}, such as "
            f"{places[outside][0].tolist()}. Give pixels, in the image's order: row before column."
        )
    return places.clip(0, np.subtract(shape, 1)), np.full(len(places), "") if labels is None else labels


def require_one_file(table: Any, frame_columns: list[str], remedy: str) -> None:
    """A table of several images must not pass for one. A time-lapse may have a file for each frame."""
    if "file" in table and np.any(
        (table.groupby(frame_columns) if frame_columns else table)["file"].nunique() > 1
    ):
        raise Refusal(
            f"The table holds the objects of {table['file'].nunique()} files, which would be taken as one "
            f"image. {remedy}"
        )


def spelt_as(kinds: Sequence[str], labels: Any) -> NDArray[Any]:
    """1 and 1.0 both become whichever comes first in `kinds`: a gap makes pandas read integers as floats."""
    first: dict[str, str] = {}
    for kind in reversed(kinds):
        if (whole := kind.removesuffix(".0")).isdigit():
            first[whole] = first[f"{whole}.0"] = kind
    return np.array([first.get(label, label) for label in labels], str)


def as_spacing(spacing: Any, ndim: int, pixel_aspect: float) -> NDArray[Any]:
    if spacing is None:
        return np.array([*[1.0] * ndim, pixel_aspect, 1.0][-ndim:])
    try:
        steps = np.abs(np.asarray(spacing, float))
    except (TypeError, ValueError):
        steps = np.zeros(1)
    if steps.ndim > 1 or steps.size > ndim or not (steps.size and np.isfinite(steps).all() and steps.all()):
        raise SettingError(
            Setting("spacing", spacing),
            f" is no size of a pixel. Give one number above 0, or one for each of the image's {ndim} axes, "
            "leaving out that of channels.",
        )
    return np.concatenate([np.ones(ndim), steps])[-ndim:] if steps.ndim else np.full(ndim, steps)
