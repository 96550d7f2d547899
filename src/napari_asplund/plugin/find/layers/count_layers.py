"""The current count on the canvas: its points, their outlines, and the user's marks."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from napari.layers import Labels, Points, Vectors
from napari.utils.colormaps.standardize_color import transform_color
from numpy.typing import NDArray
from psygnal import Signal

from ....io import Place, axis_columns, visible_colour
from ....study import Count, Study
from ...common.inputs.chosen_image import ChosenImage
from ...common.inputs.layer_image import LayerImage
from ...common.rasters import frame_on, on_every_channel
from ...common.tasks.scheduler import Scheduler
from ...common.viewer import transforms
from ...common.viewer.result_layer import ResultLayer, image_layers
from ...common.viewer.style import ADDED_COLOUR, AREA_COLOUR, REJECTED_COLOUR, SELECTED_COLOUR
from ...common.viewer.versions import camera
from . import segments

Array = NDArray[Any]

# Beyond this napari draws too slowly. Outlines are then drawn only in the view, once few enough are in it.
_MOST_SEGMENTS = 16_000
_TURN_SECONDS = 0.1
_LINE, _BOLD_LINE = 1.3, 2.4  # in the screen's pixels
_SMALLEST_SHOWN = 36  # the same
_CLASS_COLOURS = ("#ff40ff", "#00e676", "#ff9100", "#40c4ff", "#ffff00", "#ff5252", "#b388ff", "#ffffff")
_MOST_REGION_PIXELS = 1 << 26
# Otherwise, in 3-D, the map hides what lies behind its brightest voxels.
_ON_TOP = {"blending": "translucent_no_depth", "opacity": 1}


class CountLayers:
    """The layers that always show the current count, and the one place in it that is selected."""

    points_drawn = Signal()
    selection_changed = Signal()

    def __init__(self, viewer: Any, scheduler: Scheduler, study: Study, image: ChosenImage) -> None:
        self._viewer, self._study, self._image = viewer, study, image
        self.outlines, self.marks, self.points, self.regions = (ResultLayer(viewer) for _ in range(4))
        #: Gives each object's class, while there are gates and the objects are measured.
        self.classes: Callable[[], Any] = lambda: None
        self._regions_shown: Any = None
        #: What the points show, which the user's edits are compared with.
        self.shown: Count | None = None
        self.selected: Place | None = None
        self._selected_in: Any = None
        self._channel, self._culled, self._zoom = 0, False, 0.0
        self._due: dict[Callable[[], None], None] = {}
        self.drawing, self.following = scheduler.task(), scheduler.task()
        study.count_changed.connect(self.refresh)
        image.changed.connect(self.refresh)

    def refresh(self) -> None:
        if self.selected is not None and (
            self._count is None or self._count.matches is not self._selected_in
        ):
            self.select(None)
        self._schedule(
            self._paint_new_kinds,
            self._draw_outlines,
            self._draw_marks,
            self._draw_points,
            self._draw_regions,
        )

    def select(self, place: Place | None) -> None:
        self.selected, self._selected_in = place, None if self._count is None else self._count.matches
        self._schedule(self._draw_marks)
        self.selection_changed.emit()

    @property
    def _count(self) -> Count | None:
        return None if self._image.view is None else self._study.count

    @property
    def _view(self) -> LayerImage:
        return self._image.require_view()

    @property
    def outlines_shown(self) -> bool:
        return self.outlines.layer is None or bool(self.outlines.layer.visible)

    def show_outlines(self, shown: bool) -> None:
        if self.outlines.layer is not None:
            self.outlines.layer.visible = shown

    def colour(self, kind: str) -> str:
        return self._study.contents.paint(kind)

    def _paint_new_kinds(self) -> None:
        """Each starts in a colour that can be seen on the image as it is shown."""
        for kind in () if self._count is None else self._count.kinds:
            if not self._study.contents.chosen_paint(kind):
                picture = np.max([layer.thumbnail[..., :3] for layer in self._view.layers], axis=0)
                self._study.paint(kind, visible_colour(picture, self._study.contents.choices.paints))

    def class_colour(self, number: int) -> str:
        return _CLASS_COLOURS[number % len(_CLASS_COLOURS)]

    def go_to(self, place: Place) -> None:
        """Select a place, and show it large enough to be judged."""
        count, viewer, view = self._study.require_count()[1], self._viewer, self._view
        spot = view.on_layer_axes(np.array(place), view.channel_at(viewer.dims.point))
        transforms.centre_view(viewer, transforms.applied(view.matrix, spot))
        across = (count.size / self.screen_pixel())[count.matches.plane].max()
        camera(viewer).zoom *= max(_SMALLEST_SHOWN / across, 1)
        self.select(place)

    def screen_pixel(self) -> Array:
        """In places, along each axis."""
        return transforms.screen_pixel(self._viewer, self._view.matrix)[self._view.axes]

    def _schedule(self, *steps: Callable[[], None]) -> None:
        self._due |= dict.fromkeys(steps)
        self.drawing.later(self._draw_next, 1)

    def _draw_next(self) -> None:
        """The viewer gets a turn after each slow step, such as adding a layer."""
        layers, enough = len(self._viewer.layers), time.perf_counter() + _TURN_SECONDS
        while self._due and len(self._viewer.layers) == layers and time.perf_counter() < enough:
            step = next(iter(self._due))
            del self._due[step]
            step()
        if self._due:
            self.drawing.later(self._draw_next, 1)

    def _draw_points(self) -> None:
        if (count := self._count) is None:
            self.shown = None
            self._empty(self.points)
            return
        view, table = self._view, count.table()
        is_new = self.points.layer is None or self.shown is None or self.shown.matches is not count.matches
        self._channel = view.channel_at(self._viewer.dims.point)
        dots = {
            "features": table.drop(columns=[*axis_columns(table), "world-units"], errors="ignore").assign(
                origin=count.origins
            ),
            "face_color": self._colours(count) if len(table) else "white",
            "border_color": transform_color(["black", ADDED_COLOUR])[count.is_added.astype(int)]
            if len(table)
            else "black",
            "size": round(0.2 * count.size[count.matches.plane].min(), 2),
        }
        style = _ON_TOP | {"canvas_size_limits": (4, 7), "border_width": 0.15}
        places = view.on_layer_axes(count.places.astype(float), self._channel)
        self.points.show(Points, "Asplund matches", places, transforms.frame_of(view.layer) | dots, style)
        self.shown = count
        # So that napari's point tools, and the keys for undo, are at hand; unless the user is drawing.
        if is_new and not getattr(self._viewer.layers.selection.active, "mode", "").startswith("add_"):
            self._viewer.layers.selection.active = self.points.layer
        self.points_drawn.emit()

    def _draw_outlines(self) -> None:
        if (count := self._count) is None or count.matches.are_given:
            self._empty(self.outlines)
            return
        aspect = self._study.contents.probes[count.search.probe].settings.pixel_aspect
        shapes, places = segments.outlines(count, aspect), count.places
        variants, colours = count.rows["variant"], self._colours(count)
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
        if (count := self._count) is None:
            self._empty(self.marks)
            return
        selected = self.selected
        crosses = segments.repeated(segments.cross(count), count.rejected_places[:_MOST_SEGMENTS])
        parts = [(crosses, REJECTED_COLOUR)]
        parts += [
            (segments.frame(area, count.matches.plane), AREA_COLOUR) for area in count.corrections.areas
        ]
        if selected is not None:
            parts.append((segments.ring(count, 0.85, sights=True) + selected, SELECTED_COLOUR))
        if self.marks.layer is not None or any(len(lines) for lines, _ in parts):
            coloured = [
                (lines, transform_color(colour).repeat(len(lines), axis=0)) for lines, colour in parts
            ]
            self._show_lines(self.marks, "Asplund marks", count, coloured, _BOLD_LINE)

    def _show_lines(self, slot: ResultLayer, name: str, count: Count, parts: list[Any], width: float) -> None:
        view, plane = self._view, count.matches.plane
        ends, colours = (np.concatenate(each) for each in zip(*parts, strict=True))
        # Lines on planes beyond the image would lengthen the sliders.
        starts = ends[:, 0].copy()
        starts[:, plane] = 0
        kept = count.geometry.holds(starts)
        if self._culled and self._viewer.dims.ndisplay == 2:
            others = [axis for axis in range(ends.shape[-1]) if axis not in plane]
            here = view.to_places(np.array([self._viewer.dims.point]), self._viewer.dims.point)
            kept &= (np.abs(starts - here)[:, others] < 1).all(axis=1)
        if kept.sum() > _MOST_SEGMENTS:
            kept[:] = False
        vectors = view.on_layer_axes(ends[kept], view.channel_at(self._viewer.dims.point))
        vectors[:, 1] -= vectors[:, 0]
        look = {
            "edge_color": colours[kept] if kept.any() else "white",
            "edge_width": self._width(count, width),
        }
        slot.show(
            Vectors, name, vectors, transforms.frame_of(view.layer) | look, _ON_TOP | {"vector_style": "line"}
        )

    def _width(self, count: Count, on_screen: float) -> float:
        plane = count.matches.plane
        return float(min(on_screen * self.screen_pixel()[plane].max(), count.size[plane].min() / 4))

    def _draw_regions(self) -> None:
        count, image = self._count, self._study.image
        regions = None if count is None or image is None else image.regions
        if count is None or regions is None or regions.shape != count.geometry.shape:
            self.regions.remove()
            self._regions_shown = None
        elif (regions, self._view) != self._regions_shown and np.prod(
            regions.shape[-2:], dtype=float
        ) <= _MOST_REGION_PIXELS:
            self._regions_shown = regions, view = regions, self._view
            labels = np.broadcast_to(regions.image(regions.shape).labels, regions.shape)
            frame = frame_on(view, count.geometry.factors, np.zeros(len(view.axes)))
            self.regions.show(Labels, "Asplund regions", on_every_channel(labels, view), frame, {})
            self.regions.layer.contour, self.regions.layer.editable = 1 + bool(regions.figures), False

    def _colours(self, count: Count) -> Array:
        if (classes := self.classes()) is not None:
            names = [*map(self.class_colour, range(len(classes.categories))), "gray"]
            return transform_color(names)[classes.codes]
        return transform_color([self.colour(name) for name in count.names])[count.row_kinds]

    def _in_view(self, count: Count, places: Array) -> Array:
        if self._viewer.dims.ndisplay != 2:
            return np.ones(len(places), bool)
        corners = self._view.to_places(transforms.view_corners(self._viewer), self._viewer.dims.point)
        margin = 0.15 * np.ptp(corners, axis=0) + np.maximum(count.size / 2, 0.5)
        return ((places >= corners.min(axis=0) - margin) & (places <= corners.max(axis=0) + margin)).all(
            axis=1
        )

    def _empty(self, slot: ResultLayer) -> None:
        layer = slot.layer
        if layer is not None and all(layer.ndim > image.ndim for image in image_layers(self._viewer)):
            # Its axes would stay in the viewer.
            slot.remove()
        elif layer is not None and len(layer.data):
            nothing = {"features": layer.features[:0]} if slot is self.points else {}
            slot.show(type(layer), layer.name, layer.data[:0], transforms.frame_of(layer) | nothing, {})

    def on_panning(self) -> None:
        if self._count is not None and (self._culled or camera(self._viewer).zoom != self._zoom):
            self._zoom = camera(self._viewer).zoom
            self.following.later(self._fit_view, 120)

    def on_sliders(self) -> None:
        """Points cannot span an axis, so they follow the channel slider."""
        if self._count is None or len(self._viewer.dims.point) < self._view.layer.ndim:
            return
        if self.points.layer is not None and self._view.channel_at(self._viewer.dims.point) != self._channel:
            self.refresh()
        elif self._culled:
            self.following.later(self._fit_view, 120)

    def _fit_view(self) -> None:
        if (count := self._count) is None:
            return
        for slot, draw, width in (
            (self.outlines, self._draw_outlines, _LINE),
            (self.marks, self._draw_marks, _BOLD_LINE),
        ):
            if slot.layer is not None and self._culled:
                draw()
            elif slot.layer is not None:
                slot.layer.edge_width = self._width(count, width)
