"""The current count on the canvas: its points, their outlines, and the user's marks."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from napari.layers import Points, Vectors
from napari.utils.colormaps.standardize_color import transform_color
from numpy.typing import NDArray
from psygnal import Signal

from ..io import axis_columns, numbered_colour
from ..study import Count, Place, Study
from . import geometry, segments
from .layers import Slot
from .maps import Maps
from .sources import image_layers, source_of
from .style import ADDED_COLOUR, AREA_COLOUR, REJECTED_COLOUR, SELECTED_COLOUR
from .versions import camera
from .worker import Later

Array = NDArray[Any]

# Beyond this napari draws too slowly. Outlines are then drawn only in the view, once few enough are in it.
_MOST_SEGMENTS = 16_000
_TURN_SECONDS = 0.1
_LINE, _BOLD_LINE = 1.3, 2.4  # in the screen's pixels
_SMALLEST_SHOWN = 36  # the same
# Otherwise, in 3-D, the map hides what lies behind its brightest voxels.
_ON_TOP = {"blending": "translucent_no_depth", "opacity": 1}


class CountLayers:
    points_drawn = Signal()

    def __init__(self, viewer: Any, owner: Any, study: Study) -> None:
        self._viewer, self._study = viewer, study
        self.outlines, self.marks, self.points = (Slot(viewer) for _ in range(3))
        self.maps = Maps(viewer, owner, study)
        #: What the points show, which the user's edits are compared with.
        self.shown: Any = None
        self._channel, self._culled = 0, False
        self._due: dict[Callable[[], None], None] = {}
        self.draw, self.follow_view = Later(owner, self._draw_next, 1), Later(owner, self._fit_view, 120)
        study.count_changed.connect(self.refresh)
        study.selection_changed.connect(self._on_selection)
        camera(viewer).events.zoom.connect(self._on_view)
        camera(viewer).events.center.connect(self._on_view)
        viewer.dims.events.point.connect(self._on_slider)

    def refresh(self) -> None:
        self._schedule(self._draw_outlines, self._draw_marks, self._draw_points, self.maps.draw)

    @property
    def outlines_shown(self) -> bool:
        return self.outlines.layer is None or bool(self.outlines.layer.visible)

    def show_outlines(self, shown: bool) -> None:
        if self.outlines.layer is not None:
            self.outlines.layer.visible = shown

    def colour(self, kind: str) -> str:
        return numbered_colour(self._study.colour_number(kind))

    def go_to(self, place: Place) -> None:
        """Select a place, and show it large enough to be judged."""
        count, viewer = self._study.count, self._viewer
        assert count is not None
        source = source_of(count)
        spot = source.on_layer_axes(np.array(place), source.channel_at(viewer.dims.point))
        geometry.centre_view(viewer, geometry.applied(source.matrix, spot))
        across = (count.result.size / self.screen_pixel(count))[count.result.plane].max()
        camera(viewer).zoom *= max(_SMALLEST_SHOWN / across, 1)
        self._study.select(place)

    def screen_pixel(self, count: Count) -> Array:
        """In places, along each axis."""
        return geometry.screen_pixel(self._viewer, source_of(count).matrix)[source_of(count).axes]

    def _schedule(self, *steps: Callable[[], None]) -> None:
        self._due |= dict.fromkeys(steps)
        self.draw()

    def _draw_next(self) -> None:
        """The viewer gets a turn after each slow step, such as adding a layer."""
        layers, enough = len(self._viewer.layers), time.perf_counter() + _TURN_SECONDS
        while self._due and len(self._viewer.layers) == layers and time.perf_counter() < enough:
            step = next(iter(self._due))
            del self._due[step]
            step()
        if self._due:
            self.draw()

    def _draw_points(self) -> None:
        if (count := self._study.count) is None:
            self.shown = None
            self._empty(self.points)
            return
        source, table = source_of(count), count.table()
        is_new = self.points.layer is None or self.shown is None or self.shown.result is not count.result
        self._channel = source.channel_at(self._viewer.dims.point)
        added = (table["origin"] == "added").to_numpy(bool)
        dots = {
            "features": table.drop(columns=axis_columns(table)),
            "face_color": self._colours(table["label"]) if len(table) else "white",
            "border_color": transform_color(["black", ADDED_COLOUR])[added.astype(int)]
            if len(table)
            else "black",
            "size": round(0.2 * count.result.size[count.result.plane].min(), 2),
        }
        style = _ON_TOP | {"canvas_size_limits": (4, 7), "border_width": 0.15}
        places = source.on_layer_axes(count.tally.places.astype(float), self._channel)
        self.points.show(Points, "Asplund matches", places, geometry.frame_of(source.layer) | dots, style)
        self.shown = count.tally
        # So that napari's point tools, and the keys for undo, are at hand; unless the user is drawing.
        if is_new and not getattr(self._viewer.layers.selection.active, "mode", "").startswith("add_"):
            self._viewer.layers.selection.active = self.points.layer
        self.points_drawn.emit()

    def _draw_outlines(self) -> None:
        if (count := self._study.count) is None:
            self._empty(self.outlines)
            return
        shapes, places, rows = segments.outlines(count.result), count.tally.places, count.tally.rows
        variants, colours = rows["variant"].to_numpy(), self._colours(rows["label"])
        costs = np.array([len(shape) for shape in shapes])[variants]
        self._culled = costs.sum() > _MOST_SEGMENTS
        drawn = self._in_view(count, places) if self._culled else np.ones(len(places), bool)
        drawn &= costs[drawn].sum() <= 4 * _MOST_SEGMENTS
        parts = [(np.empty((0, 2, places.shape[1])), np.empty((0, 4)))]
        for variant in np.unique(variants[drawn]):
            chosen = drawn & (variants == variant)
            lines = segments.repeated(shapes[variant], places[chosen])
            parts.append((lines, colours[chosen].repeat(len(shapes[variant]), axis=0)))
        self._show_lines(self.outlines, "Asplund outlines", count, parts, _LINE)

    def _draw_marks(self) -> None:
        if (count := self._study.count) is None:
            self._empty(self.marks)
            return
        result, selected = count.result, self._study.selected
        crosses = segments.repeated(segments.cross(result), count.tally.rejected_places[:_MOST_SEGMENTS])
        parts = [(crosses, REJECTED_COLOUR)]
        parts += [(segments.frame(area, result.plane), AREA_COLOUR) for area in count.corrections.areas]
        if selected is not None:
            parts.append((segments.ring(result, 0.85, sights=True) + selected, SELECTED_COLOUR))
        if self.marks.layer is not None or any(len(lines) for lines, _ in parts):
            coloured = [
                (lines, transform_color(colour).repeat(len(lines), axis=0)) for lines, colour in parts
            ]
            self._show_lines(self.marks, "Asplund marks", count, coloured, _BOLD_LINE)

    def _show_lines(self, slot: Slot, name: str, count: Count, parts: list[Any], width: float) -> None:
        source, plane = source_of(count), count.result.plane
        ends, colours = (np.concatenate(each) for each in zip(*parts, strict=True))
        # Lines on planes beyond the image would lengthen the sliders.
        starts = ends[:, 0].copy()
        starts[:, plane] = 0
        kept = source.holds(starts)
        if self._culled and self._viewer.dims.ndisplay == 2:
            others = [axis for axis in range(ends.shape[-1]) if axis not in plane]
            here = source.to_places(np.array([self._viewer.dims.point]), self._viewer.dims.point)
            kept &= (np.abs(starts - here)[:, others] < 1).all(axis=1)
        if kept.sum() > _MOST_SEGMENTS:
            kept[:] = False
        vectors = source.on_layer_axes(ends[kept], source.channel_at(self._viewer.dims.point))
        vectors[:, 1] -= vectors[:, 0]
        look = {
            "edge_color": colours[kept] if kept.any() else "white",
            "edge_width": self._width(count, width),
        }
        slot.show(
            Vectors, name, vectors, geometry.frame_of(source.layer) | look, _ON_TOP | {"vector_style": "line"}
        )

    def _width(self, count: Count, on_screen: float) -> float:
        plane = count.result.plane
        return float(
            min(on_screen * self.screen_pixel(count)[plane].max(), count.result.size[plane].min() / 4)
        )

    def _colours(self, labels: pd.Series) -> Array:
        codes, kinds = pd.factorize(labels)
        return transform_color([self.colour(kind) for kind in kinds] or "white")[codes]

    def _in_view(self, count: Count, places: Array) -> Array:
        if self._viewer.dims.ndisplay != 2:
            return np.ones(len(places), bool)
        corners = source_of(count).to_places(geometry.view_corners(self._viewer), self._viewer.dims.point)
        margin = 0.15 * np.ptp(corners, axis=0) + np.maximum(count.result.size / 2, 0.5)
        return ((places >= corners.min(axis=0) - margin) & (places <= corners.max(axis=0) + margin)).all(
            axis=1
        )

    def _empty(self, slot: Slot) -> None:
        layer = slot.layer
        if layer is not None and all(layer.ndim > image.ndim for image in image_layers(self._viewer)):
            # Its axes would stay in the viewer.
            slot.remove()
        elif layer is not None and len(layer.data):
            nothing = {"features": layer.features[:0]} if slot is self.points else {}
            slot.show(type(layer), layer.name, layer.data[:0], geometry.frame_of(layer) | nothing, {})

    def _on_selection(self) -> None:
        self._schedule(self._draw_marks)

    def _on_view(self, event: Any) -> None:
        if self._study.count is not None and (self._culled or event.type == "zoom"):
            self.follow_view()

    def _on_slider(self, event: Any) -> None:
        """Points cannot span an axis, so they follow the channel slider."""
        if (count := self._study.count) is None or len(self._viewer.dims.point) < source_of(count).layer.ndim:
            return
        if (
            self.points.layer is not None
            and source_of(count).channel_at(self._viewer.dims.point) != self._channel
        ):
            self.refresh()
        elif self._culled:
            self.follow_view()

    def _fit_view(self) -> None:
        if (count := self._study.count) is None:
            return
        for slot, draw, width in (
            (self.outlines, self._draw_outlines, _LINE),
            (self.marks, self._draw_marks, _BOLD_LINE),
        ):
            if slot.layer is not None and self._culled:
                draw()
            elif slot.layer is not None:
                slot.layer.edge_width = self._width(count, width)
