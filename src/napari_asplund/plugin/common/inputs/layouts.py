"""Which of an image's axes and layers are its channels, and how its planes are searched."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ....core.arrays import Refusal
from ....io import open_image
from ..viewer.result_layer import image_layers
from ..viewer.style import SERIES_KEY
from .layer_image import TIME_NAMES, axis_names, lines_up, shape_of

OWN, LAYERS = "own", "layers"
EVERY_PLANE, THIS_PLANE, VOLUME = "Every plane", "This plane", "The volume"
_CHANNEL_NAMES = ("c", "ch", "channel", "channels")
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
    letters = image.geometry.axes if rgb else image.axes
    if tuple(image.sizes[letter] for letter in letters) != shape:
        return None
    units = dict(zip(image.geometry.axes, image.geometry.calibration.unit_names, strict=True))
    return FileAxes(tuple(letters.lower()), tuple(units.get(letter, "pixel") for letter in letters))


@dataclass(frozen=True)
class LayerLayout:
    """The user's choices of how to read a layer."""

    channels: int | str = OWN  # or LAYERS, or an axis counted from the end
    layers: int = 1  # how many make one image
    planes: str = EVERY_PLANE
    depth: int = 0  # of a volume's examples; 0 takes it from the data
    level: int = 0

    @property
    def axis(self) -> int | None:
        return self.channels if isinstance(self.channels, int) else None

    @property
    def cutting(self) -> Any:
        """What decides an example's pixels."""
        return self.channels, self.layers, self.level, self.depth if self.planes == VOLUME else None

    def is_stack(self, layer: Any) -> bool:
        return bool(layer.ndim - (self.axis is not None) > 2)


def family_of(layer: Any) -> Any:
    """Images of one family share a layout, so that the next of a series needs no choices."""
    return layer.rgb, tuple(axis_names(layer)), SERIES_KEY in layer.metadata


def first_layout(layer: Any, stated: FileAxes | None) -> LayerLayout:
    """Channels on the axis so named, and a volume if the planes are known to be a length apart."""
    names = [name.lower() for name in axis_names(layer)]
    named = [axis - layer.ndim for axis, name in enumerate(names) if name in _CHANNEL_NAMES]
    layout = LayerLayout(named[0] if named and not layer.rgb else OWN)
    sliders = [axis for axis in range(-layer.ndim, -2) if axis != layout.axis and shape_of(layer)[axis] > 1]
    if not sliders or names[sliders[-1]] in TIME_NAMES or shape_of(layer)[sliders[-1]] < 3:
        return layout
    unit, scale = layer.units[sliders[-1]], np.abs(layer.scale)
    known = unit.dimensionality == {"[length]": 1} or (
        stated is not None and stated.units[sliders[-1]] != "pixel"
    )
    # With no units, a scale along the slider can hardly be anything else.
    implied = str(unit) == "pixel" and scale[sliders[-1]] != 1
    return replace(layout, planes=VOLUME) if known or implied else layout


def suited_to_probe(viewer: Any, layer: Any, layout: LayerLayout, channels: int, ticked: Any) -> LayerLayout:
    """The layout that gives an image the channels that a saved probe was searched with."""
    if layout.channels == OWN and not layer.rgb and (channels > 1 or ticked):
        fitting = [axis for axis in range(-layer.ndim, -2) if shape_of(layer)[axis] == channels]
        if len(fitting) == 1:
            layout = replace(layout, channels=fitting[0])
        elif len(joinable := could_join(viewer, layer)) >= max(channels, 2):
            layout = replace(layout, channels=LAYERS, layers=len(joinable) if ticked else channels)
    return layout


def split_from_one_file(viewer: Any, layer: Any) -> list[Any]:
    """`layer` and the other channels of its file: readers blend each one after the first additively."""
    runs: list[list[Any]] = []
    for image in image_layers(viewer):
        last = runs[-1][-1] if runs else None
        follows = last is not None and image.blending == "additive" and image.source.path == last.source.path
        follows = (
            follows and last is not None and image.metadata.get(SERIES_KEY) == last.metadata.get(SERIES_KEY)
        )
        # Those of the plugin's own reader are known to line up, which is slow to check for dozens.
        if follows and not image.rgb and (SERIES_KEY in image.metadata or lines_up(viewer, last, image)):
            runs[-1].append(image)
        else:
            runs.append([image])
    return next((run for run in runs if layer in run), [layer])


def could_join(viewer: Any, layer: Any) -> list[Any]:
    """The layers that could be the channels of `layer`'s image."""
    siblings = split_from_one_file(viewer, layer)
    return siblings if len(siblings) > 1 or SERIES_KEY in layer.metadata else _of_one_shape(viewer, layer)


def layers_of(viewer: Any, layer: Any, layout: LayerLayout) -> list[Any]:
    """The layers that make the image: so many in a row, of those that have its shape."""
    if layout.channels != LAYERS:
        return [layer]
    alike = split_from_one_file(viewer, layer)
    alike = alike if len(alike) == layout.layers else _of_one_shape(viewer, layer)
    start = alike.index(layer) // layout.layers * layout.layers
    return alike[start : start + layout.layers]


def _of_one_shape(viewer: Any, layer: Any) -> list[Any]:
    alike = [other for other in image_layers(viewer) if not other.rgb and shape_of(other) == shape_of(layer)]
    return alike if layer in alike else [layer]
