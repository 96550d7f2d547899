"""The public functions: pick colours, and classify, measure or unmix an image by them."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..arrays import (
    Block,
    Checked,
    Compute,
    Refusal,
    Setting,
    SettingError,
    Tile,
    as_array,
    as_places,
    as_spacing,
    channels_first,
    option,
    require_count,
    takes_options,
)
from ..tallying import RegionImage
from .areas import PixelSize, area_table
from .cells import cell_table, read_cells
from .classifying import VERDICT, Classifier, ColourClasses
from .levels import read_levels
from .palette import ColourSettings, Palette
from .picking import needed_channels, picks_for, spectra_at
from .softening import Scales, background_notes
from .spectra import mapped
from .unmixing import Unmixer

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True)
class ImageOptions(Checked):
    """How to read an image's colours."""

    channel_axis: int | None = option(None, "The axis that holds channels: -1 for RGB.")
    channel_names: tuple[str, ...] = option(
        (), "Where both the palette and the image have names, channels are paired by name."
    )
    background: ArrayLike | None = option(
        None,
        "The value of bare glass, or of dark background in fluorescence: one, or one per channel. By default "
        "it is found in the image.",
    )

    def __post_init__(self) -> None:
        if isinstance(self.channel_names, str):
            raise SettingError(Setting("channel_names", self.channel_names), " is one name. Give a list.")
        self._store(
            "channel_names", tuple(map(str, () if self.channel_names is None else self.channel_names))
        )


class _Input:
    """An image, channels first, with the options of one call."""

    def __init__(self, image: ArrayLike, options: dict[str, Any]) -> None:
        given, self.compute = ImageOptions.among(options), Compute.among(options)
        self.pixels = channels_first(as_array(image, "image", stay_lazy=True), given.channel_axis, "image")
        self.shape, self.names = (
            self.pixels.shape[1:],
            given.channel_names or _names_in(image, given.channel_axis),
        )
        if len(self.pixels) < 2 or len(self.shape) < 2:
            raise SettingError(
                "Colours need two channels or more, and rows and columns. This is read as "
                f"{len(self.pixels)} of shape {self.shape}. Set ",
                Setting("channel_axis"),
                " to the axis that holds the channels: -1 for RGB.",
            )
        if self.names and len(self.names) != len(self.pixels):
            raise SettingError(
                Setting("channel_names"),
                f" has {len(self.names)} names for {len(self.pixels)} channels. Give one each.",
            )
        silent = replace(self.compute, progress=None)
        self.levels = read_levels(self.pixels, silent).with_background(given.background)

    def classifier(self, palette: Palette) -> Classifier:
        _require_palette(palette)
        self.require_white(palette.settings.model)
        classifier = Classifier(palette, self.levels, self.names, self.compute.engine)
        # What holds for the palette itself was said when it was picked.
        _warn([note for note in classifier.notes if note not in Scales(palette).notes], depth=1)
        return classifier

    def require_white(self, model: str) -> None:
        if (
            model == "thickness"
            and min(self.levels.background or [1]) <= 0
            and np.isfinite(self.levels.top).all()
        ):
            raise SettingError(
                Setting("background"), " must be above 0 in bright field: it is the value of bare glass."
            )

    def frames(self, frame_axes: int) -> int:
        require_count("frame_axes", frame_axes)
        if frame_axes > len(self.shape) - 2:
            raise SettingError(
                Setting("frame_axes", frame_axes),
                f" leaves no plane of an image of shape {self.shape}. Lower it.",
            )
        return frame_axes


@takes_options(ImageOptions, ColourSettings, Compute)
def pick_colours(
    image: ArrayLike,
    points: Any,
    labels: Sequence[str] | str,
    *,
    objects: ArrayLike | None = None,
    frame_axes: int = 0,
    palette: Palette | None = None,
    **options: Any,
) -> Palette:
    """Make a palette of the colours at some points, each under the name of its class.

    Parameters
    ----------
    image : array_like
        With two channels or more. Its last two other axes are the plane. It may be lazy.
    points : array_like, shape (n, axes)
        Pixels, without the channel axis.
    labels : sequence of str, or str
        The class of each point, or of all. A class may have any number of points.
    objects : array_like, optional
        A label image. A point then takes the mean of the whole object that it lies in.
    frame_axes : int
        As in `measure_colours`.
    palette : Palette, optional
        One to add to, as from another image. It keeps its options, but for those that are given.
    {options}

    Warns
    -----
    UserWarning
        If channels are left out for holding only NaN, noise or one value.

    Examples
    --------
    >>> image = np.full((40, 90, 3), 240, np.uint8)
    >>> image[10:30, 10:30], image[10:30, 60:80] = (150, 100, 60), (90, 100, 170)
    >>> palette = pick_colours(image, [(20, 20), (20, 70)], ["brown", "blue"], channel_axis=-1)
    >>> palette.names
    ['brown', 'blue']
    >>> classify_colours(image, palette, channel_axis=-1).labels[20, [20, 45, 70]].tolist()
    [1, 0, 2]
    >>> measure_colours(image, palette, channel_axis=-1)["share"].round(2).tolist()
    [0.11, 0.11]
    """
    if palette is not None:
        _require_palette(palette)
    given = {item.name: options[item.name] for item in fields(ColourSettings) if item.name in options}
    settings = replace(ColourSettings() if palette is None else palette.settings, **given)
    source = _Input(image, options)
    positions = np.rint(as_places(points, "points", source.shape)[0]).astype(np.int64)
    names = [labels] * len(positions) if isinstance(labels, str) else list(map(str, labels))
    if len(names) != len(positions) or not all(map(str.strip, names)):
        raise Refusal(f"The {len(positions)} points need a class's name each, and none may be blank.")
    if objects is None:
        ticked: Any = settings.use_channels
        if palette is not None and ticked is not None:
            order = palette.order_in(len(source.pixels), source.names, ticked)[0]
            ticked = [own for at, own in enumerate(order) if at in ticked]
        spectra = spectra_at(
            source.pixels, list(positions), needed_channels(source.levels, ticked), source.compute
        )
    else:
        objects_image = RegionImage(objects, source.shape, what="objects")
        cells = read_cells(source.pixels, objects_image, source.frames(frame_axes), source.compute)
        spectra = [cells.spectra_at(position) for position in positions]
    picks, notes = picks_for(palette, names, spectra, source.levels, source.names)
    if palette is None:
        palette = Palette(picks, settings, source.names)
    else:
        palette = replace(palette, picks=palette.picks + picks, settings=settings)
    source.require_white(settings.model)
    _warn(notes + Scales(palette).notes + background_notes(palette.picks[-1].levels, palette))
    return palette


@takes_options(ImageOptions, Compute)
def classify_colours(image: ArrayLike, palette: Palette, **options: Any) -> ColourClasses:
    """Give each pixel the class whose colour is nearest in Asplund's distance, if that is near enough.

    Parameters
    ----------
    image : array_like
        As in `pick_colours`. Of a lazy image the results are lazy, and the same whatever its chunks.
    palette : Palette
    {options}

    Returns
    -------
    ColourClasses
        With ``labels``, where 0 is no class and i is ``palette.names[i - 1]``; the ``distance`` to the
        nearest class; and the ``factor`` by which the pixel is thicker or brighter than that class.
    """
    source = _Input(image, options)
    verdicts = mapped(source.pixels, source.classifier(palette).verdicts, VERDICT, source.compute)
    return ColourClasses(*(verdicts[name].copy() for name in ("labels", "distance", "factor")))


@takes_options(ImageOptions, Compute)
def measure_colours(
    image: ArrayLike,
    palette: Palette,
    *,
    objects: ArrayLike | None = None,
    regions: ArrayLike | None = None,
    whole: Sequence[str] | None = None,
    frame_axes: int = 0,
    spacing: Any = None,
    units: str | None = None,
    **options: Any,
) -> "pd.DataFrame":
    """The area and share of each class; or, with `objects`, the class of each object.

    Parameters
    ----------
    image, palette
        As in `classify_colours`. A lazy image is read tile by tile.
    objects : array_like, optional
        A label image of cells, of the image's shape or of its last axes.
    regions : array_like, optional
        A label image of regions to measure apart; 0 is no region.
    whole : sequence of str, optional
        The classes that shares are of. By default those that the palette names, or else all pixels.
    frame_axes : int
        How many leading axes are measured apart: 1 for each plane of a stack or a time-lapse.
    spacing, units : optional
        A pixel's width, or its size along the last two axes or more, and its unit, such as "µm".
    {options}

    Returns
    -------
    pandas.DataFrame
        A row for each class, frame and region, with ``label``, ``area``, ``share`` and ``whole area``. Where
        a frame has several planes and `spacing` has their distance, the areas are volumes, and are named so.

        With `objects`, a row for each: ``object``, ``label``, ``distance``, the ``margin`` by which the next
        class is farther, its centre, its ``area``, and ``mean-NAME`` for each channel.
    """
    if spacing is not None and units is None:
        raise SettingError(Setting("spacing"), " needs its unit. Give ", Setting("units", "µm"), ", for one.")
    if units is not None and spacing is None:
        raise SettingError(
            Setting("units", units), " needs a pixel's size. Give ", Setting("spacing"), " too."
        )
    source = _Input(image, options)
    classifier, frame_axes = source.classifier(palette), source.frames(frame_axes)
    if whole is not None:
        palette = replace(palette, whole=(whole,) if isinstance(whole, str) else tuple(whole))
    sides = None if spacing is None else as_spacing(spacing, len(source.shape), 1)[frame_axes:]
    size = PixelSize.of(sides if sides is None or np.size(spacing) >= len(sides) else sides[-2:], units)
    within = None if regions is None else RegionImage(regions, source.shape)
    if objects is None:
        return area_table(source.pixels, classifier, within, frame_axes, size, palette.whole, source.compute)
    cells = read_cells(
        source.pixels, RegionImage(objects, source.shape, what="objects"), frame_axes, source.compute
    )
    return cell_table(cells, classifier, source.names, within, size)


@takes_options(ImageOptions, Compute)
def unmix(image: ArrayLike, palette: Palette, **options: Any) -> Any:
    """How much of each class's colour every pixel holds. No amount is negative.

    For three stains in RGB this is colour deconvolution. Each class must be one pure stain or dye.

    Parameters
    ----------
    image, palette
        As in `classify_colours`.
    {options}

    Returns
    -------
    array of float32
        The image's shape, with the classes in place of the channels. An amount of 1 is that round the class's
        clicks. A class that was clicked on the background gets 0.

    Raises
    ------
    ValueError
        If there are more classes than channels, or one's colour is a mixture of the others'.
    """
    source = _Input(image, options)
    unmixer = Unmixer(source.classifier(palette))
    _warn(unmixer.notes)
    record = np.dtype([("amounts", np.float32, (unmixer.count,))])
    records = mapped(source.pixels, partial(_as_records, unmixer, record), record, source.compute)
    return np.moveaxis(records["amounts"], -1, options["channel_axis"])


def _as_records(unmixer: Unmixer, record: np.dtype[Any], block: Block, box: Tile) -> NDArray[Any]:
    return unmixer.amounts(block, box).view(record)[..., 0]


def _names_in(image: Any, channel_axis: int | None) -> tuple[str, ...]:
    """Those of an xarray's channels."""
    if channel_axis is None or not hasattr(image, "coords") or image.dims[channel_axis] not in image.coords:
        return ()
    return tuple(map(str, image.coords[image.dims[channel_axis]].values))


def _require_palette(palette: Any) -> None:
    if not isinstance(palette, Palette):
        raise TypeError(
            f"That is a {type(palette).__name__}. Give a palette from pick_colours or load_palette."
        )


def _warn(notes: Sequence[str], depth: int = 0) -> None:
    for note in notes:
        warnings.warn(note, UserWarning, stacklevel=4 + depth)
