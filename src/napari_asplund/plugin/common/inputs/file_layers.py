"""A microscope's file as napari layers: one for each channel, with its name, colour and calibration."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ....core.arrays import as_array
from ....io import ImageFile, ImageFileError, Series, display_range, open_image, unit_named
from ..viewer.style import SERIES_KEY

LayerData = tuple[Any, dict[str, Any], str]

# With more, the channels go on a slider.
MOST_LAYERS, _MOST_VISIBLE = 64, 6
_DYES = {
    "gray": r"gr[ae]y|bright|phase|trans|\b(bf|dic|t.?pmt|td\d?|esid)\b",
    "magenta": r"magenta|far.?red|cy ?[57]|draq|apc|to-?pro",
    "blue": r"blue|dapi|hoechst|bfp",
    "cyan": r"cyan|cfp|turquoise",
    "yellow": r"yellow|yfp|venus",
    "green": r"green|gfp|fitc|\bfam\b|cy ?2|calcein",
    "red": r"red|rfp|tritc|cy ?3|cherry|tomato|rhod|propidium|\bpi\b",
}
# The longest wavelength of each, in nm, as the names of dyes and lasers give it.
_WAVELENGTHS = {440: "blue", 470: "cyan", 535: "green", 620: "red", 900: "magenta"}
_SPARE = ("green", "magenta", "cyan", "yellow", "red", "blue")
_SIDE = 1024  # of the sample that sets the contrast


def series_of(layer: Any) -> str:
    """Its name, if the layer is one of several images of a file."""
    return str(layer.metadata.get(SERIES_KEY, ""))


def layers_from(series: Series, title: str, part: str) -> list[LayerData]:
    """`part` is the series' name, if its file holds several."""
    levels = [open_image(series)]
    with suppress(ImageFileError):  # There is no coarser one.
        while True:
            levels.append(open_image(series, level=len(levels)))
    image = levels[0]
    channels = image.sizes.get("C", 1)
    is_rgb = image.channel_names == ("red", "green", "blue")
    common = {"multiscale": len(levels) > 1, "metadata": {SERIES_KEY: part}}
    if is_rgb or not 1 < channels <= MOST_LAYERS:
        has_slider = channels > 1 and not is_rgb
        letters = image.position_axes
        letters = f"{letters[:-2]}C{letters[-2:]}" if has_slider else letters
        arrays = [_channels_at(level, -1 if is_rgb else -3 if has_slider else 0) for level in levels]
        arrays = arrays if channels > 1 else [array[0] for array in arrays]
        name = " ".join([*image.channel_names[: channels == 1], title])
        options = common | _frame(image, letters) | {"name": name, "rgb": is_rgb}
        is_plain = is_rgb and image.data.dtype == np.uint8
        return [_layer(arrays, options | ({} if is_plain else _limits(arrays[-1], is_rgb)))]
    names = image.channel_names or _numbered(channels)
    arrays = [_channels_at(level, 0) for level in levels]
    return _channel_layers(arrays, names, title, common | _frame(image, image.position_axes))


def split_into_channels(layer: Any, axis: int) -> list[LayerData]:
    """An open layer's pixels, laid out as a file's would be: a layer for each channel, or else a slider."""
    levels, axes = layer.data if layer.multiscale else [layer.data], list(range(layer.ndim))
    channels = axes.pop(axis)
    is_split = levels[0].shape[channels] <= MOST_LAYERS
    order = [channels, *axes] if is_split else [*axes[:-2], channels, *axes[-2:]]
    arrays = [as_array(level, "image", stay_lazy=True).transpose(order) for level in levels]
    options: dict[str, Any] = {"multiscale": layer.multiscale, "metadata": {}}
    for name in ("scale", "translate", "units", "axis_labels"):
        options[name] = [getattr(layer, name)[own] for own in (axes if is_split else order)]
    if is_split:
        return _channel_layers(arrays, _numbered(len(arrays[0])), layer.name, options)
    options["axis_labels"][-3] = "c"
    return [_layer(arrays, options | {"name": layer.name, "rgb": False} | _limits(arrays[-1], False))]


def _numbered(channels: int) -> list[str]:
    return [f"channel {number}" for number in range(channels)]


def _channel_layers(
    levels: list[Any], names: Sequence[str], title: str, common: dict[str, Any]
) -> list[LayerData]:
    channels, colours, layers = len(names), colours_of(names), []
    # Many at once would add up to white, and be slow to draw.
    visible = range(channels) if channels <= _MOST_VISIBLE else (0, channels // 3, 2 * channels // 3)
    shown = [colours[number] for number in visible]
    for number, (name, colour) in enumerate(zip(names, colours, strict=True)):
        arrays = [level[number] for level in levels]
        options = common | _limits(arrays[-1], False, max(shown.count(colour), 1))
        options |= {"name": f"{name} {title}", "colormap": colour, "rgb": False, "visible": number in visible}
        # The panel knows a file's channels by this blending.
        layers.append(
            _layer(arrays, options | {"blending": "additive" if number else "translucent_no_depth"})
        )
    return layers


def colours_of(names: Sequence[str]) -> list[str]:
    """As the dyes are usually shown. The others take the colours that are left."""

    def usual(name: str) -> str | None:
        by_name = (colour for colour, pattern in _DYES.items() if re.search(pattern, name, re.IGNORECASE))
        wavelengths = [int(number) for number in re.findall(r"(?<!\d)[3-8]\d\d(?!\d)", name)]
        by_light = (
            colour for own in wavelengths for longest, colour in _WAVELENGTHS.items() if own <= longest
        )
        return next(by_name, None) or next(by_light, None)

    known = list(map(usual, names))
    spare = iter([colour for colour in _SPARE if colour not in known] + list(_SPARE) * len(names))
    return [colour or next(spare) for colour in known]


def _layer(arrays: list[Any], options: dict[str, Any]) -> LayerData:
    return (
        arrays if len(arrays) > 1 else arrays[0],
        options | {"metadata": dict(options["metadata"])},
        "image",
    )


def _channels_at(image: ImageFile, axis: int) -> Any:
    if image.channel_axis is None:
        return image.data[None]
    return np.moveaxis(image.data, image.channel_axis, axis)


def _frame(image: ImageFile, letters: str) -> dict[str, Any]:
    return (
        {
            "axis_labels": tuple(letters.lower()),
            "scale": [image.spacing.get(a, 1.0) * (-1 if a in image.reversed_axes else 1) for a in letters],
            "translate": [image.origin.get(letter, 0.0) for letter in letters],
            "units": tuple(_known_unit(image.units.get(letter, "")) for letter in letters),
        }
        if image.spacing
        else {"axis_labels": tuple(letters.lower())}
    )


def _known_unit(name: str) -> str:
    """napari refuses a unit that it does not know."""
    import pint

    with suppress(Exception):
        return str(pint.get_application_registry().Unit(unit_named(name) or name or "pixel"))
    return "pixel"


def _limits(array: Any, is_rgb: bool, sharing: int = 1) -> dict[str, Any]:
    """Of a lazy image only the middle of one plane is read. Channels `sharing` a colour add up to it."""
    shape = array.shape[: array.ndim - is_rgb]
    if isinstance(array, np.ndarray):
        steps = [1 + size // 8 for size in shape[:-2]] + [1 + 2 * size // _SIDE for size in shape[-2:]]
        sample = array[*(slice(None, None, step) for step in steps)]
    else:
        middle = [slice(max(0, (size - _SIDE) // 2), (size + _SIDE) // 2) for size in shape[-2:]]
        sample = np.asarray(array[*(size // 2 for size in shape[:-2]), *middle])
    least, most = display_range(sample.astype(np.float32))
    least = 0 if is_rgb else least
    return {"contrast_limits": (least, least + sharing * (most - least))} if most > least else {}
