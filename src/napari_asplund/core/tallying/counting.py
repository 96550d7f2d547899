"""Count a table's objects by region and by frame."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..arrays import (
    Progress,
    Refusal,
    Setting,
    SettingError,
    Shape,
    as_places,
    as_region,
    as_spacing,
    require_count,
    require_one_file,
    spelt_as,
)
from .region_image import RegionImage

if TYPE_CHECKING:
    import pandas as pd

Array = NDArray[Any]

_SIZES = {1: "length", 2: "area", 3: "volume"}


def count_by(
    table: "pd.DataFrame",
    shape: Shape,
    *,
    regions: ArrayLike | None = None,
    frame_axes: int = 0,
    spacing: Any = None,
    units: str | None = None,
) -> "pd.DataFrame":
    """Count a table's objects by region and by frame, zeros included, with shares of kinds and classes.

    Parameters
    ----------
    table : pandas.DataFrame
        One image's, from `find_matches` or `measure`. The labels 1 and 1.0 are one kind.
    shape : tuple
        The image's, less the channel axis.
    regions : array_like, optional
        A label image of that shape, or of its last axes; 0 is no region. `outline` gives one.
    frame_axes : int
        How many leading axes are counted apart: 1 for a time-lapse or a stack of planes.
    spacing, units : optional
        A pixel's size, as in `measure`, and its unit. `spacing` needs `units`.

    Returns
    -------
    pandas.DataFrame
        The frame as ``axis-0``, ..., the ``region``, the ``count``, its ``area`` or ``volume``, and the
        ``objects per area``. With several kinds, ``count KIND`` and ``share KIND``; with gates,
        ``class NAME`` and ``share of class NAME``.

    Examples
    --------
    >>> import pandas as pd
    >>> spots = pd.DataFrame([(1, 1), (2, 3), (5, 5)], columns=["axis-0", "axis-1"])
    >>> nuclei = np.zeros((10, 10), int)
    >>> nuclei[:4, :4], nuclei[8:] = 1, 2
    >>> count_by(spots, (10, 10), regions=nuclei)[["region", "count", "area"]].values.tolist()
    [[1.0, 2.0, 16.0], [2.0, 0.0, 20.0]]
    """
    require_count("frame_axes", frame_axes)
    if not 0 < len(shape) - frame_axes <= 3:
        raise Refusal(f"An image of shape {shape} has no frames of 1 to 3 axes with frame_axes={frame_axes}.")
    pixel = float(as_spacing(spacing, len(shape), 1)[frame_axes:].prod())
    if pixel != 1 and not units:
        raise SettingError(Setting("spacing"), " needs its unit. Give ", Setting("units", "µm"), ", for one.")
    require_one_file(
        table,
        [name for axis in range(frame_axes) if (name := f"axis-{axis}") in table],
        "Call count_by for each part of table.groupby('file'), or drop that column if they are one image.",
    )
    places, labels = as_places(table, "matches", tuple(shape))
    classes = table["class"].astype("category").array if "class" in table else None
    kinds = table["label"].astype("category").cat.categories if "label" in table else []
    spellings = sorted({*map(str, kinds), *np.unique(labels).tolist()})
    kinds, labels = (
        list(dict.fromkeys(spelt_as(spellings, map(str, kinds)).tolist())),
        spelt_as(spellings, labels),
    )
    return tallied(
        np.rint(places).astype(np.int64),
        splits_of(labels, kinds, classes),
        as_region(None, tuple(shape)),
        list(range(frame_axes)),
        None if regions is None else RegionImage(regions, shape),
        (pixel, units or "pixel"),
    )


def splits_of(labels: Array, kinds: Sequence[str], classes: Any) -> dict[tuple[str, str], Array]:
    """Which objects are of each kind and class, by the names of their columns of count and share."""
    splits = {(f"count {kind}", f"share {kind}"): labels == kind for kind in kinds if len(kinds) > 1}
    for name in () if classes is None else classes.categories:
        splits[f"class {name}", f"share of class {name}"] = np.asarray(classes == name)
    return splits


def shares(splits: Mapping[tuple[str, str], Array]) -> dict[str, float]:
    """The counts and shares of all the objects together."""
    counts = {count: int(own.sum()) for (count, _), own in splits.items()}
    return counts | {share: own.mean() if len(own) else math.nan for (_, share), own in splits.items()}


def tallied(
    positions: Array,
    splits: Mapping[tuple[str, str], Array],
    within: Any,
    frame_axes: list[int],
    regions: RegionImage | None,
    pixel: tuple[float, str],
    progress: Progress = lambda share: None,
) -> "pd.DataFrame":
    """`within` is the `Region` that was searched, and `pixel` a pixel's area or volume with its unit."""
    import pandas as pd

    keys, names = positions[:, frame_axes], [f"axis-{axis}" for axis in frame_axes]
    if regions is not None:
        sizes = dict(sorted(regions.sizes(frame_axes, within, progress).items()))
        keys, names = np.column_stack([keys, regions.at(positions)]), [*names, "region"]
    else:
        frames = list(
            itertools.product(*(range(within.box[a].start, within.box[a].stop) for a in frame_axes))
        )
        if within.inside is None:
            each = math.prod(part.stop - part.start for part in within.box) // len(frames)
            sizes = dict.fromkeys(frames, each)
        else:
            stops = tuple(part.stop for part in within.box)
            found = RegionImage(np.broadcast_to(True, stops), stops).sizes(frame_axes, within, progress)
            sizes = {frame: found[*frame, 1] for frame in frames}
    row_of = {key: row for row, key in enumerate(sizes)}
    rows = np.array([row_of.get(key, len(sizes)) for key in map(tuple, keys.tolist())], int)

    def counted(own: Any) -> Array:
        return np.bincount(rows[own], minlength=len(sizes) + 1)[:-1]

    table = pd.DataFrame(np.reshape(list(sizes), (len(sizes), len(names))).astype(np.int64), columns=names)
    size, count = _SIZES[len(within.box) - len(frame_axes)], pd.Series(counted(slice(None)))
    columns = {"count": count, size: pd.Series(list(sizes.values()), dtype=float) * pixel[0]}
    columns |= {"size-units": pixel[1], f"objects per {size}": count / columns[size]}
    columns |= {name: counted(own) for (name, _), own in splits.items()}
    columns |= {share: columns[name] / count for name, share in splits}
    return table.assign(**columns)
