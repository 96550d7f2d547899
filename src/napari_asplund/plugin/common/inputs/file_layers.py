"""A microscope's file as napari layers: one for each channel, with its name, colour and calibration."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ....core.arrays import Refusal, as_array
from ....io import Geometry, ImageFileError, Raster, Series, display_range, open_image
from ..viewer.style import SERIES_KEY

LayerData = tuple[Any, dict[str, Any], str]

# With more, the channels go on a slider.
MOST_LAYERS, MOST_VISIBLE = 64, 6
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
_NUCLEAR = re.compile(r"dapi|hoechst|dna|iridium|ir ?19[13]|19[13] ?ir", re.IGNORECASE)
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
    return layers_showing([replace(level, name=title) for level in levels], part, is_placed=True)


def layers_showing(levels: Sequence[Raster], part: str, *, is_placed: bool = False) -> list[LayerData]:
    """Of a file's pyramid, whether it was dropped or is a study's. It `is_placed` by its calibration."""
    image, arrays = levels[0], [level.parts()[0] for level in levels]
    channels, names, letters = image.geometry.channels, image.geometry.channel_names, image.geometry.axes
    has_slider = channels > MOST_LAYERS
    letters = f"{letters[:-2]}C{letters[-2:]}" if has_slider else letters
    common = {
        "multiscale": len(levels) > 1,
        "metadata": {SERIES_KEY: part},
        "axis_labels": tuple(letters.lower()),
    }
    common |= _frame(image.geometry, letters) if is_placed else {}
    if 1 < channels <= MOST_LAYERS and not image.is_rgb:
        return _channel_layers(
            arrays, names or _numbered(channels), image.channel_colours, image.name, common
        )
    arrays = [
        array[0] if channels == 1 else np.moveaxis(array, 0, -3 if has_slider else -1) for array in arrays
    ]
    name = f"{names[0]} {image.name}" if channels == 1 and names else image.name
    options = common | {"name": name, "rgb": image.is_rgb}
    is_plain = image.is_rgb and arrays[0].dtype == np.uint8
    return [_layer(arrays, options | ({} if is_plain else _limits(arrays[-1], image.is_rgb)))]


def stacked(titles: Sequence[str], files: Sequence[list[LayerData]]) -> list[LayerData]:
    """The layers of several files as one stack for each channel's name. The first says how they look."""

    def stack(planes: Sequence[Any]) -> Any:
        return da.stack([as_array(plane, "image", stay_lazy=True) for plane in planes])

    def shapes(layers: dict[str, LayerData]) -> Any:
        return {
            name: [level.shape for level in (data if own["multiscale"] else [data])]
            for name, (data, own, _) in layers.items()
        }

    import dask.array as da

    by_name = [
        {layer[1]["name"].rpartition(title)[0]: layer for layer in layers}
        for title, layers in zip(titles, files, strict=True)
    ]
    if any(shapes(layers) != shapes(by_name[0]) for layers in by_name):
        raise Refusal(
            "These files differ in their size or channels, and make no stack. Open them one by one."
        )
    layers = []
    for channel in ([own[name] for own in by_name] for name in by_name[0]):
        planes, options = [data for data, _, _ in channel], channel[0][1]
        levels = zip(*planes, strict=True) if options["multiscale"] else [planes]
        first = {"axis_labels": "file", "scale": 1.0, "translate": 0.0, "units": "pixel"}
        options |= {name: (value, *options[name]) for name, value in first.items() if name in options}
        layers.append(_layer(list(map(stack, levels)), options))
    return layers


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
        return _channel_layers(arrays, _numbered(len(arrays[0])), (), layer.name, options)
    options["axis_labels"][-3] = "c"
    return [_layer(arrays, options | {"name": layer.name, "rgb": False} | _limits(arrays[-1], False))]


def _numbered(channels: int) -> list[str]:
    return [f"channel {number}" for number in range(channels)]


def _channel_layers(
    levels: list[Any], names: Sequence[str], stated: Sequence[str], title: str, common: dict[str, Any]
) -> list[LayerData]:
    colours, layers = list(stated or colours_of(names)), []
    visible = _first_shown(names, colours, levels[-1])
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


def _first_shown(names: Sequence[str], colours: Sequence[str], pixels: Any) -> list[int]:
    """Many at once would add up to white. Then the nuclei are shown, and two others in other colours."""
    count = len(names)
    if count <= MOST_VISIBLE:
        return list(range(count))
    nuclei = [at for at, name in enumerate(names) if _NUCLEAR.search(name)][:1] or [0]
    shown: list[int] = []
    for start in (*nuclei, count // 3, 2 * count // 3):
        others = [at % count for at in range(start, start + count) if at % count not in shown]
        taken = [colours[at] for at in shown]
        shown.append(
            next((at for at in others if colours[at] not in taken and _limits(pixels[at], False)), others[0])
        )
    return shown


def colours_of(names: Sequence[str]) -> list[str]:
    """As the dyes are usually shown. The others take the colours that are left."""

    def usual(name: str) -> str | None:
        by_name = (colour for colour, pattern in _DYES.items() if re.search(pattern, name, re.IGNORECASE))
        wavelengths = [int(number) for number in re.findall(r"(?<!\d)[3-8]\d\d(?!\d)", name)]
        by_light = (
            colour for own in wavelengths for longest, colour in _WAVELENGTHS.items() if own <= longest
        )
        return next(by_name, None) or next(by_light, None)

    # A marker's number, as in CD326, is no wavelength.
    known = [usual(re.sub(r"(?i)cd\d+|\(\(\d+\)\)|_\d+(?=\(\()", "", name)) for name in names]
    if len(names) > MOST_VISIBLE and not all(known):
        known = [
            colour or ("blue" if _NUCLEAR.search(name) else None)
            for name, colour in zip(names, known, strict=True)
        ]
    spare = iter([colour for colour in _SPARE if colour not in known] + list(_SPARE) * len(names))
    return [colour or next(spare) for colour in known]


def _layer(arrays: list[Any], options: dict[str, Any]) -> LayerData:
    return (
        arrays if len(arrays) > 1 else arrays[0],
        options | {"metadata": dict(options["metadata"])},
        "image",
    )


def _frame(geometry: Geometry, letters: str) -> dict[str, Any]:
    if not (calibration := geometry.calibration).is_scaled:
        return {}
    scales = zip(calibration.steps, calibration.origin, calibration.usual_units, strict=True)
    by_letter = dict(zip(geometry.axes, scales, strict=True))
    scale, translate, units = zip(
        *(by_letter.get(letter, (1.0, 0.0, "pixel")) for letter in letters), strict=True
    )
    return {"scale": scale, "translate": translate, "units": tuple(map(_known_unit, units))}


def _known_unit(name: str) -> str:
    """napari refuses a unit that it does not know."""
    import pint

    with suppress(Exception):
        return str(pint.get_application_registry().Unit(name))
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
