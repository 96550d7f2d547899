"""Layers that show results, updated in place until the user renames one and so makes it their own."""

from typing import Any

import numpy as np
from napari.layers import Image, Labels, Points, Vectors

from . import transforms
from .style import RESULT_KEY
from .versions import simplify_thumbnail

_COLOURS = ("face_color", "border_color")


def image_layers(viewer: Any) -> list[Any]:
    """The user's images, without the plugin's maps."""
    return [layer for layer in viewer.layers if isinstance(layer, Image) and RESULT_KEY not in layer.metadata]


def bring_into_sight(viewer: Any, layer: Any) -> None:
    """Move `layer` above any image that was opened after it."""
    top = max(map(viewer.layers.index, image_layers(viewer)), default=0)
    if viewer.layers.index(layer) < top:
        selected = list(viewer.layers.selection)
        viewer.layers.move(viewer.layers.index(layer), top + 1 if _lies_low(layer) else len(viewer.layers))
        _select(viewer, selected)


class ResultLayer:
    """One layer of the plugin's own, which is made when it is first shown."""

    def __init__(self, viewer: Any) -> None:
        self._viewer, self._name = viewer, ""
        self._layer: Any = None
        #: While it is, the layer's events are not the user's doing.
        self.updating = False

    @property
    def layer(self) -> Any:
        layer = self._layer
        ours = layer is not None and layer in self._viewer.layers and layer.name == self._name
        return layer if ours else None

    def show(self, kind: Any, name: str, data: Any, values: dict[str, Any], style: dict[str, Any]) -> None:
        """`values` are set every time; `style` only on a new layer, so that the user's changes to it stay."""
        layer, multiscale = self.layer, style.get("multiscale", False)
        self.updating = True
        try:
            if layer is not None and (layer.ndim != len(values["scale"]) or multiscale or layer.multiscale):
                style = style | {"visible": layer.visible}
                self.remove()
                layer = None
            if layer is None:
                self._add(kind(data, name=name, metadata={RESULT_KEY: True}, **style, **values))
            else:
                _update(layer, data, values)
                if not layer.name.startswith(name):
                    layer.name = name
                bring_into_sight(self._viewer, layer)
        finally:
            self.updating = False
        self._name = self._layer.name

    def release(self, name: str) -> None:
        """Leave the layer to the user, hidden and under this name. The next `show` makes a new one."""
        if (layer := self.layer) is not None:
            layer.name, layer.visible = name, False
        self._layer = None

    def remove(self) -> None:
        if self.layer is not None:
            self._viewer.layers.remove(self.layer)
        self._layer = None

    def _add(self, layer: Any) -> None:
        layers, selected = self._viewer.layers, list(self._viewer.layers.selection)
        low = [index for index, other in enumerate(layers) if isinstance(other, Image)]
        self._layer = layer
        if isinstance(layer, Vectors):
            simplify_thumbnail(layer)
        layers.insert(max(low) + 1 if low and _lies_low(layer) else len(layers), layer)
        # The user is probably still drawing.
        _select(self._viewer, selected)


def _lies_low(layer: Any) -> bool:
    """A map goes just above the images, so that it hides no shapes or points."""
    return isinstance(layer, Image | Labels)


def _select(viewer: Any, layers: list[Any]) -> None:
    if set(layers) != set(viewer.layers.selection):
        viewer.layers.selection.clear()
        viewer.layers.selection.update(layers)


def _update(layer: Any, data: Any, values: dict[str, Any]) -> None:
    # Setting a transform is slow, and moves the sliders.
    for name, now in transforms.frame_of(layer).items():
        if not np.array_equal(now, values[name]):
            setattr(layer, name, values[name])
    values = {name: value for name, value in values.items() if name not in transforms.FRAME}
    if isinstance(layer, Points):
        _update_points(layer, data, values)
        return
    if not isinstance(layer, Vectors):
        layer.data = data
    elif not np.array_equal(layer.data, data):
        # napari does not slice a hidden layer again, and would colour the old lines by the new ones' rows.
        visible, layer.visible = layer.visible, True
        layer.data = data
        layer.visible = visible
    for name, value in values.items():
        if name == "contrast_limits":
            layer.contrast_limits_range = (0, 2 * value[1])
        if len(data) and (name == "features" or not np.array_equal(getattr(layer, name), value)):
            setattr(layer, name, value)


def _update_points(layer: Any, data: Any, values: dict[str, Any]) -> None:
    """napari would redraw every point for each property, several times over."""
    layer.selected_data = set()
    moved, resized = (
        not np.array_equal(layer.data, data),
        layer.current_size != values.get("size", layer.current_size),
    )
    with layer.events.blocker_all():
        if resized:
            layer.current_size = layer.size = values["size"]
        for name in _COLOURS if len(data) > len(layer.data) else ():
            setattr(layer, f"current_{name}", values[name][-1])
        if moved:
            layer.data = data
        layer.features = values["features"]
        for name in _COLOURS if len(data) else ():
            if not np.allclose(getattr(layer, name), values[name]):
                setattr(layer, name, values[name])
    layer.events.features()
    if moved or resized:
        layer.events.data(value=layer.data, action="changed", data_indices=(), vertex_indices=((),))
        layer.refresh()
