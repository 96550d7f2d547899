"""How the plugin's layers look, and how they are marked."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.utils import Colormap, CyclicLabelColormap
from napari.utils.colormaps import ensure_colormap

PLUGIN = "napari-asplund"
#: In a layer's metadata: the layer is a result, never to be offered as an input.
RESULT_KEY = "napari-asplund result"
#: In a Shapes layer's metadata: the plugin made it, for examples to be drawn in.
EXAMPLES_KEY = "napari-asplund examples"
#: In a Shapes layer's metadata: its shapes are picks of the Colours widget.
CLICKS_KEY = "napari-asplund clicks"
#: In a Shapes layer's metadata: the choices that suit it, by the names of layers.
SETUP_KEY = "napari-asplund setup"
#: In a Shapes layer's metadata: the plugin made it for the Asplund map.
PROBES_KEY = "napari-asplund probes"
#: In an Image layer's metadata: the plugin's reader opened it. It has the series' name, if there are several.
SERIES_KEY = "napari-asplund series"

MINIMUM_COLOUR = "#ff1744"
ADDED_COLOUR, AREA_COLOUR, REJECTED_COLOUR, SELECTED_COLOUR = "#e65100", "#ffab00", "#ff1744", "#ff00ff"
PROBE_STYLE: dict[str, Any] = {"edge_color": "#00e676", "face_color": "transparent", "edge_width": 1.5}


def distance_colormap() -> Any:
    """Opaque, and brightest where the distance is least. Where there is none, it is grey."""
    colours = ensure_colormap("viridis").map(np.linspace(1, 0, 256))
    return Colormap(colours, name="asplund distance", display_name="asplund distance", nan_color="#5a5a5a")


def label_colormap(colours: Sequence[str]) -> Any:
    """For labels from 1. A direct colormap would make napari compile a kernel while the window waits."""
    return CyclicLabelColormap(colors=["transparent", *colours])


def map_colormap() -> Any:
    """Bright and opaque where the score is good, fading out so that the image shows through the rest."""
    share = np.linspace(0, 1, 64)
    colours = ensure_colormap("plasma").map(1 - share)
    colours[:, 3] = np.clip(1.5 * (1 - share), 0, 1)
    return Colormap(colours, name="asplund", display_name="asplund", nan_color=(0, 0, 0, 0))
