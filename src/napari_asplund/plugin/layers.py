"""Results as napari layers, updated in place until the user makes them their own."""

from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
from napari.layers import Image, Points, Vectors
from napari.utils.colormaps.standardize_color import transform_color
from numpy.typing import NDArray

from ..core.arrays import box_start
from ..io import axis_columns, kind_colour, positions_in, with_world
from . import geometry
from .result import Result
from .sources import Source, image_layers
from .style import RESULT_KEY, map_colormap

Array = NDArray[Any]

SCORE_MAP, DISTANCE_MAP = "Asplund score map", "Asplund distance map"
# Beyond this napari draws too slowly for the slider; the points still show every match.
_MOST_SEGMENTS = 100_000
# Otherwise, in 3-D, the map hides what lies behind its brightest voxels.
_ON_TOP = {"blending": "translucent_no_depth", "opacity": 1}


def bring_into_sight(viewer: Any, layer: Any) -> None:
    """Move `layer` above any image that was opened after it."""
    top = max(map(viewer.layers.index, image_layers(viewer)), default=0)
    if viewer.layers.index(layer) < top:
        selected = list(viewer.layers.selection)
        viewer.layers.move(
            viewer.layers.index(layer), top + 1 if isinstance(layer, Image) else len(viewer.layers)
        )
        viewer.layers.selection.clear()
        viewer.layers.selection.update(selected)


class Slot:
    """One result layer. Once the user renames or edits it, it is theirs, and the next is a new one."""

    def __init__(self, viewer: Any) -> None:
        self._viewer, self._name, self._updating = viewer, "", False
        self._layer: Any = None

    @property
    def layer(self) -> Any:
        layer = self._layer
        ours = layer is not None and layer in self._viewer.layers and layer.name == self._name
        return layer if ours else None

    def show(self, kind: Any, name: str, data: Any, values: dict[str, Any], style: dict[str, Any]) -> None:
        """`values` are set every time; `style` only on a new layer, so that the user's changes to it stay."""
        layer, multiscale = self.layer, style.get("multiscale", False)
        if layer is not None and (layer.ndim != len(values["scale"]) or multiscale or layer.multiscale):
            self._viewer.layers.remove(layer)
            layer = None
        if layer is None:
            self._add(kind(data, name=name, metadata={RESULT_KEY: True}, **style, **values))
        else:
            self._updating = True
            try:
                _update(layer, data, values)
                if not layer.name.startswith(name):
                    layer.name = name
            finally:
                self._updating = False
            bring_into_sight(self._viewer, layer)
        self._name = self._layer.name

    def _add(self, layer: Any) -> None:
        layers, selected = self._viewer.layers, list(self._viewer.layers.selection)
        # A map goes just above the images, so that it hides no shapes or points.
        images = [index for index, other in enumerate(layers) if isinstance(other, Image)]
        layers.insert(max(images) + 1 if images and isinstance(layer, Image) else len(layers), layer)
        # The user is probably still drawing.
        layers.selection.clear()
        layers.selection.update(selected)
        self._layer = layer
        for event in ("data", "features"):
            if hasattr(layer.events, event):
                getattr(layer.events, event).connect(self._on_edit)

    def _on_edit(self, event: Any) -> None:
        if not self._updating and event.source is self._layer:
            self._layer = None


def _update(layer: Any, data: Any, values: dict[str, Any]) -> None:
    if isinstance(layer, Points):
        layer.selected_data = set()
    layer.data = data
    for name, value in values.items():
        if name == "contrast_limits":
            layer.contrast_limits_range = (0, 2 * value[1])
        if name.endswith("color") and not len(data):
            continue
        # Setting a transform is slow, and moves the sliders.
        if name not in geometry.FRAME or not np.array_equal(geometry.frame_of(layer)[name], value):
            setattr(layer, name, value)


def show_map(
    slot: Slot,
    name: str,
    levels: list[Any],
    source: Source,
    start: Any,
    limits: tuple[float, float],
    **style: Any,
) -> None:
    """Lay a map over `source`, from the pixel `start` on. It is the same on every channel."""
    if source.channel_axis is not None:
        levels = [_on_every_channel(level, source) for level in levels]
    inner = geometry.level_matrix(source.factors)
    inner[:-1, -1] += source.on_layer_axes(np.array(start)) * source.factors
    low, high = limits
    # Equal limits would raise.
    values = geometry.frame_of(source.layer, inner) | {"contrast_limits": (low, max(high, low + 1e-3))}
    style = {"colormap": map_colormap(), "opacity": 0.6, "multiscale": len(levels) > 1, "rgb": False} | style
    slot.show(Image, name, levels if len(levels) > 1 else levels[0], values, style)


def _on_every_channel(level: Any, source: Source) -> Any:
    axis = source.channel_axis or 0
    shape = (*level.shape[:axis], len(source.names), *level.shape[axis:])
    return (np if isinstance(level, np.ndarray) else da).broadcast_to(np.expand_dims(level, axis), shape)


def world_table(result: Result) -> pd.DataFrame:
    """The result's table, with positions in the image's own world units too."""
    source = result.source
    world = geometry.applied(
        geometry.own_matrix(source.layer), source.on_layer_axes(positions_in(result.table))
    )
    units = [f"{source.layer.units[axis]:~}".replace(" ", "") or "pixel" for axis in source.axes]
    return with_world(result.table, world[:, source.axes], units)


class ResultLayers:
    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self.scores, self.plain_map, self.outlines, self.points = (Slot(viewer) for _ in range(4))

    def show_map(self, result: Result, slot: Slot) -> None:
        settings, (best, usual) = result.search.settings, result.score_range
        name = DISTANCE_MAP if settings.method == "paper" else SCORE_MAP
        if slot is self.plain_map:
            name = f"Plain {name}"
        # The example itself scores 0, and would leave every other match dim.
        runner_up = result.table["score"].iloc[1] if len(result.table) > 1 else best
        limits = (min(runner_up, 0.8 * result.default_threshold), min(usual, 1.3 * result.default_threshold))
        if settings.method == "paper" or limits[0] >= limits[1]:
            limits = (best, usual)
        show_map(slot, name, result.levels, result.source, box_start(result.search.region.box), limits)
        other = self.scores if slot is self.plain_map else self.plain_map
        if other.layer is not None and other.layer.visible:
            other.layer.visible, slot.layer.visible = False, True

    def channel_shown(self, source: Source) -> int:
        """Points cannot span an axis, so they follow the channel slider."""
        if source.channel_axis is None:
            return 0
        here = geometry.applied(np.linalg.inv(source.matrix), self._viewer.dims.point[-source.layer.ndim :])
        return round(here[source.channel_axis])

    def show_matches(self, result: Result, table: pd.DataFrame) -> None:
        """`table` is the head of the result's."""
        source, frame = result.source, geometry.frame_of(result.source.layer)
        channel, winners = self.channel_shown(source), result.winners[: len(table)]
        kinds = result.search.kinds
        colours = transform_color([kind_colour(variant.label, kinds) for variant in result.search.variants])
        factors, spans = source.factors[source.axes], np.array(result.search.variants[0].patch.shape)
        width = float(np.sort(spans * factors)[-2:].min())
        # At least a screen pixel wide, as far as the probe's size allows: napari drops thinner lines.
        screen_pixel = 1 / (self._viewer.scene.camera.zoom * source.spacing[-1] / factors[-1])
        line = float(np.clip(1.5 * screen_pixel, width / 40, width / 6))

        outlined = (
            np.cumsum(np.array([len(outline) for outline in result.outlines])[winners]) <= _MOST_SEGMENTS
        )
        ends, owners = [np.empty((0, 2, len(factors)))], [np.empty(0, int)]
        for variant in np.unique(winners[outlined]):
            anchors = result.positions[: len(table)][outlined & (winners == variant)]
            ends.append((anchors[:, None, None] + result.outlines[variant]).reshape(-1, 2, len(factors)))
            owners.append(np.full(len(ends[-1]), variant))
        vectors = source.on_layer_axes((np.concatenate(ends) + 0.5) * factors - 0.5, channel)
        vectors[:, 1] -= vectors[:, 0]
        edges = {"edge_color": _or_white(colours[np.concatenate(owners)]), "edge_width": line}
        self.outlines.show(
            Vectors, "Asplund outlines", vectors, frame | edges, _ON_TOP | {"vector_style": "line"}
        )

        dots = {
            "features": table.drop(columns=axis_columns(table)),
            "face_color": _or_white(colours[winners]),
            "border_color": _or_white(colours[winners]),
            "size": 2 * line,
        }
        points = source.on_layer_axes(positions_in(table).astype(float), channel)
        self.points.show(Points, "Asplund matches", points, frame | dots, _ON_TOP)


def _or_white(colours: Array) -> Any:
    return colours if len(colours) else "white"
