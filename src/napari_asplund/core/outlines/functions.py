"""Outline the objects at some points, and measure them."""

from collections.abc import Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Compute, Layout, takes_options
from ..probes import Gating, Probe, Settings, gating_of
from ..tallying import RegionImage
from .outlining import prepare_outlines
from .points import is_table

if TYPE_CHECKING:
    import pandas as pd

_USED = {"model", "white", "black", "use_channels", "pixel_aspect", "scales"}
_UNUSED = ["engine", *(item.name for item in fields(Settings) if item.name not in _USED)]


@takes_options(Layout, Settings, Compute, without=_UNUSED)
def outline(image: ArrayLike, probe: Any, points: Any, *, spacing: Any = None, **options: Any) -> Any:
    """Give the object at each point its own outline, as a label image.

    Touching objects are split, and a change of thickness or exposure moves no boundary. An object whose
    boundary cannot be seen gets the probe's shape; `measure` says which these are.

    Parameters
    ----------
    image : array_like
        Intensities, bright being large: NumPy, Dask, Zarr or xarray.
    probe : array_like, list of arrays or Probe
        As in `find_matches`. It gives the objects' colour and rough size. With fewer axes than the image,
        each object is outlined in its own plane.
    points : array_like or pandas.DataFrame
        An (n, axes) array of whole or fractional pixels, or a match table, whose ``label`` gives kinds.
    spacing : float or sequence of float, optional
        A pixel's size along each axis but that of channels.
    {options}

    Returns
    -------
    numpy.ndarray or dask.array.Array
        int32, with the image's shape less the channel axis, and lazy if the image is. Label i + 1 is the
        object at point i, and 0 is the background.

    Examples
    --------
    >>> rows, columns = np.indices((40, 60))
    >>> image = np.where(np.hypot(rows - 20, columns - 30) < 10, 80, 220).astype(np.uint8)
    >>> labels = outline(image, image[7:34, 17:44], [(18, 33)])
    >>> labels[20, [18, 22, 38, 42]].tolist()
    [0, 1, 1, 0]
    """
    return prepare_outlines(image, probe, points, options, spacing).labels()


@takes_options(Layout, Settings, Compute, without=_UNUSED)
def measure(
    image: ArrayLike,
    probe: Any,
    points: Any,
    *,
    labels: ArrayLike | None = None,
    spacing: Any = None,
    units: str | None = None,
    channel_names: Sequence[str] | None = None,
    ring: float | None = None,
    gates: Sequence[Any] | None = None,
    regions: ArrayLike | None = None,
    **options: Any,
) -> "pd.DataFrame":
    """Outline the object at each point, and measure it in every channel, searched or not.

    Parameters
    ----------
    image, probe, points, spacing
        As in `outline`. A lazy image is read tile by tile.
    labels : array_like, optional
        What `outline` gave, perhaps repainted. Its pixels are measured instead of the traced ones.
    units : str, optional
        The unit of `spacing`, such as "µm".
    channel_names : sequence of str, optional
        By default the channels are numbered from 0.
    ring : float, optional
        Also measure a ring this many pixels wide round each object, which stops at its neighbours.
    gates : sequence of tuple, optional
        Up to four of ``(column, threshold, name above, name below)``. By default this and `ring` are the
        probe's.
    regions : array_like, optional
        A label image, as in `count_by`.
    {options}

    Returns
    -------
    pandas.DataFrame
        A row for each point, after the point's own columns, and then one for any higher label in `labels`.
        ``object``: the label. ``boundary``: "seen", "probe" where none could be seen, or "painted".
        ``area`` or ``volume``, and ``diameter``, that of a disc or ball as large: in ``size-units``.
        ``elongation``: the longest axis over the shortest. ``centroid-0``, ...: in pixels.
        For each channel ``mean-NAME``, ``sum-NAME``, ``background-NAME``, the median round the object, and
        in the thickness model ``integrated-od-NAME``, the sum of -ln T times a pixel's area or volume.
        Of flat objects the ``perimeter``, the ``circularity`` and the largest ``feret`` diameter.
        If asked for: ``ring-mean-NAME``, the ``class``, and the ``region`` that holds the point, or 0.

    Examples
    --------
    >>> rows, columns = np.indices((40, 60))
    >>> image = np.where(np.hypot(rows - 20, columns - 30) < 10, 80, 220).astype(np.uint8)
    >>> table = measure(image, image[7:34, 17:44], [(18, 33)], spacing=0.5, units="µm")
    >>> table[["diameter", "background-0"]].round().values.tolist()
    [[10.0, 220.0]]
    """
    import pandas as pd

    outlines = prepare_outlines(image, probe, points, options, spacing)
    own_gating = gating_of(probe) if isinstance(probe, Probe) else Gating()
    gating = Gating(own_gating.gates if gates is None else gates, ring or own_gating.ring)  # type: ignore[arg-type]
    region_image = None if regions is None else RegionImage(regions, outlines.shape)
    measured = outlines.measure(labels, units=units, channel_names=channel_names, ring=gating.ring)
    if not is_table(points):
        places = np.reshape(points, (-1, len(outlines.shape)))
        points = pd.DataFrame(places, columns=[f"axis-{axis}" for axis in range(places.shape[1])])
    own = points.drop(columns=measured.columns, errors="ignore").reset_index(drop=True)
    table = pd.concat([own, measured], axis=1)
    if gating.gates:
        table["class"] = gating.classes_of(table, probe.channel_names if isinstance(probe, Probe) else ())
    if region_image is not None:
        table["region"] = np.append(region_image.at(outlines.pixels), np.zeros(len(table) - len(points), int))
    return table.set_axis(points.index) if len(table) == len(points) else table
