"""Offline samples, each with its probe drawn."""

from typing import Any

import numpy as np

from .. import _scenes as scenes
from .common.tasks.compiling import prepare_drawing
from .common.viewer.style import PLUGIN, PROBE_STYLE, SETUP_KEY

LayerData = tuple[Any, dict[str, Any], str]

_ROOMY = (1280, 760)


def _probe(centre: Any, reach: Any, shape_type: str, setup: dict[str, Any], **options: Any) -> LayerData:
    """`setup` tells the widgets how the sample is meant to be searched. Its `map` has the map's settings."""
    prepare_drawing()
    corners = np.tile(np.array(centre, float), (4, 1))
    corners[:, -2:] += np.array([(-1, -1), (-1, 1), (1, 1), (1, -1)]) * np.add(reach, 0.5)
    own = {"name": "Examples", "shape_type": shape_type, "metadata": {SETUP_KEY: setup}}
    return [corners], PROBE_STYLE | own | options, "shapes"


def tissue() -> list[LayerData]:
    """Colonic glands, stained brown for FHL2 and blue for nuclei; the probe is on one nucleus."""
    from skimage import data

    probe = _probe((291, 317), (8, 8), "rectangle", {"image": "Tissue", "model": "thickness"})
    return [(data.immunohistochemistry(), {"name": "Tissue"}, "image"), probe]


def bricks() -> list[LayerData]:
    scene = scenes.bricks()
    setup: dict[str, Any] = {"image": "Noisy wall", "cut_from": "Clean wall", "model": "thickness"}
    setup["map"] = {"keep": 0.98, "most": None, "within": 0.85}
    return [
        (scene.reference, {"name": "Clean wall"}, "image"),
        (scene.image, {"name": "Noisy wall"}, "image"),
        _probe(scene.targets[0], scene.reach, "rectangle", setup),
    ]


def balls() -> list[LayerData]:
    scene = scenes.balls()
    setup: dict[str, Any] = {"image": "Dark balls", "cut_from": "Bright balls", "model": "exposure"}
    setup["map"] = {"keep": 1.0, "most": len(scene.targets)}
    # Side by side, so that both are seen.
    beside = (0, scene.reference.shape[1] + 20)
    return [
        (scene.reference, {"name": "Bright balls"}, "image"),
        (scene.image, {"name": "Dark balls", "translate": beside}, "image"),
        _probe(scene.targets[0], scene.reach, "ellipse", setup),
    ]


def cells() -> list[LayerData]:
    scene = scenes.cells()
    frame = {"scale": (1, 0.5, 0.5), "units": ("min", "um", "um"), "axis_labels": ("time", "y", "x")}
    look = {"blending": "additive", "contrast_limits": (0, 2400)}
    names = {"Cells, green": "green", "Cells, magenta": "magenta"}
    setup = {"image": "Cells, green", "layers": list(names), "model": "exposure"}
    channels = [
        (scene.image[:, channel], {"name": name, "colormap": colormap, **look, **frame}, "image")
        for channel, (name, colormap) in enumerate(names.items())
    ]
    # napari opens a stack on its middle plane.
    middle = scene.targets[scene.targets[:, 0] == (len(scene.image) - 1) // 2]
    return [*channels, _probe(middle[7], scene.reach, "rectangle", setup, **frame)]


def markers() -> list[LayerData]:
    """The probe is one killer T cell. The cells' outlines are there for naming their types."""
    from scipy import ndimage

    scene, names = scenes.markers(), list(scenes.MARKERS)
    setup = {
        "image": names[0],
        "layers": names,
        "model": "exposure",
        "map": {"most": len(scene.targets)},
    }
    colormaps = ("blue", "gray", "green", "cyan", "red", "magenta", "yellow", "bop orange")
    look = {"blending": "additive", "contrast_limits": (0, 5000)}
    channels = [
        (pixels, {"name": name, "colormap": colormap, **look}, "image")
        for pixels, name, colormap in zip(scene.image, names, colormaps, strict=True)
    ]
    outlines = ndimage.label(ndimage.gaussian_filter(scene.image[0], 1) > 300)[0]
    return [
        *channels,
        (outlines, {"name": "Cells", "visible": False}, "labels"),
        _probe(scene.targets[0], scene.reach, "ellipse", setup),
    ]


def open_with_widget(viewer: Any, sample: str, name: str = "Find objects") -> Any:
    """Open a sample and the widget of this name."""
    from qtpy.QtCore import QSize, QTimer

    viewer.open_sample(PLUGIN, sample)
    dock, widget = viewer.window.add_plugin_dock_widget(PLUGIN, name)
    # In the window that napari first opens, the widget would leave the image a narrow strip.
    window = dock.window()
    window.resize(window.size().expandedTo(QSize(*_ROOMY).boundedTo(window.screen().availableSize())))
    QTimer.singleShot(100, viewer.reset_view)
    return widget
