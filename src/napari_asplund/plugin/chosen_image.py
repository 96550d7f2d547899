"""The image to search, and the choices that say how to read it."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

from psygnal import Signal

from ..core.arrays import Refusal, Region
from . import geometry
from .calibration import Calibration, read_calibration
from .layouts import (
    EVERY_PLANE,
    LAYERS,
    OWN,
    THIS_PLANE,
    Layout,
    could_join,
    family_of,
    first_layout,
    layers_of,
    split_from_one_file,
    suited_to_probe,
)
from .pixel_readings import has_dark_background
from .search_regions import WHOLE_IMAGE, current_plane, make_region
from .sources import (
    Source,
    channel_names,
    image_layers,
    is_unnamed,
    levels_of,
    lines_up,
    make_source,
    shape_of,
)
from .worker import Runner


class ChosenImage:
    changed = Signal()
    #: A first look at a new image is over. It tells whether the background is dark.
    glanced = Signal(bool)

    def __init__(self, viewer: Any, owner: Any) -> None:
        self._viewer, self.glances = viewer, Runner(owner)
        self.layer: Any = None
        self.region: Any = WHOLE_IMAGE
        self.stated: WeakKeyDictionary[Any, Calibration | None] = WeakKeyDictionary()
        self._edits: WeakKeyDictionary[Any, int] = WeakKeyDictionary()
        self._layouts: dict[Any, Layout] = {}
        self._probes_channels: tuple[int, Any] | None = None
        self._channel_chosen = 0

    def choose(self, layer: Any) -> None:
        """The user's own choice, which is brought into sight."""
        fellows = split_from_one_file(self._viewer, layer)
        self._channel_chosen = fellows.index(layer)
        own, images = (
            [*fellows, *layers_of(self._viewer, layer, self.layout_of(layer))],
            image_layers(self._viewer),
        )
        if not layer.visible:
            for each in own:
                each.visible = True
        # What lies below shows through an additive layer, and is meant to.
        for other in images[images.index(layer) + 1 :] if layer.blending == "additive" else images:
            if other.visible and other not in own and geometry.overlap(self._viewer, layer, other):
                other.visible = False
        self.turn_to(layer)

    def follow(self, newcomer: Any) -> None:
        """Go on to an image that has just been opened; if it is split into layers, to the same channel."""
        fellows = layers_of(self._viewer, newcomer, self.layout_of(newcomer))
        fellows = fellows if len(fellows) > 1 else split_from_one_file(self._viewer, newcomer)
        self.turn_to(fellows[min(self._channel_chosen, len(fellows) - 1)])

    def turn_to(self, layer: Any) -> None:
        before, self.layer = self.layer, layer
        if layer is not before:
            self._glance()
        self.changed.emit()

    @property
    def layout(self) -> Layout:
        return Layout() if self.layer is None else self.layout_of(self.layer)

    def layout_of(self, layer: Any) -> Layout:
        if family_of(layer) in self._layouts:
            return self._layouts[family_of(layer)]
        layout = first_layout(layer, self.stated.get(layer))
        if self._probes_channels is not None:
            layout = suited_to_probe(self._viewer, layer, layout, *self._probes_channels)
        return layout

    def lay_out(self, **changes: Any) -> None:
        """Change the layout of this image, and of those like it."""
        if self.layer is None:
            return
        if changes.get("channels", self.layout.channels) != self.layout.channels:
            layers = len(could_join(self._viewer, self.layer)) if changes["channels"] == LAYERS else 1
            changes = {"ticked": None, "layers": layers} | changes
        layout = replace(self.layout, **changes)
        self._layouts[family_of(self.layer)] = (
            layout if layout.is_stack(self.layer) else replace(layout, planes=EVERY_PLANE)
        )
        self.changed.emit()

    def search_within(self, region: Any) -> None:
        self.region = region
        self.changed.emit()

    def suit_probe(self, channels: int, ticked: Any) -> None:
        self._probes_channels = channels, ticked
        if self.layer is not None:
            layout = suited_to_probe(self._viewer, self.layer, self.layout, channels, ticked)
            self._layouts[family_of(self.layer)] = layout
        self.changed.emit()

    def note_edit(self, layer: Any) -> None:
        self._edits[layer] = self._edits.get(layer, 0) + 1

    @property
    def key(self) -> Hashable:
        """Of the image's count. With its channels on another axis it is another image."""
        return None if self.layer is None else (self.layer, self.layout.axis)

    @property
    def inputs(self) -> list[Any]:
        """The layers that a search reads."""
        layers = [] if self.layer is None else layers_of(self._viewer, self.layer, self.layout)
        return layers + [self.region] * (not isinstance(self.region, str))

    @property
    def scope(self) -> Hashable:
        edits = tuple((id(layer), self._edits.get(layer, 0)) for layer in self.inputs)
        return self.layout, self.region if isinstance(self.region, str) else None, edits

    @property
    def could_join_layers(self) -> bool:
        alone = self.layer is not None and self.layout.channels == OWN
        return alone and len(split_from_one_file(self._viewer, self.layer)) > 1

    @property
    def channel_names(self) -> tuple[str, ...]:
        if self.layer is None:
            return ()
        layers = layers_of(self._viewer, self.layer, self.layout)
        return channel_names(layers, self.layout.axis, self.stated.get(self.layer))

    def source(self, layer: Any = None) -> Source:
        """The chosen image, or another."""
        layer = self.layer if layer is None else layer
        if layer is None:
            raise Refusal("There is no image to search. Open one, or a sample from File, Open Sample.")
        layout = self.layout_of(layer)
        layers = layers_of(self._viewer, layer, layout)
        return make_source(self._viewer, layers, layout.axis, layout.level, self.stated.get(layer))

    def to_search(self) -> tuple[Source, Region]:
        source, layout = self.source(), self.layout
        if layout.ticked == ():
            raise Refusal("No channel is ticked. Tick at least one, under More settings, Stack.")
        if source.channel_slider in geometry.plane_axes(self._viewer, source.layer):
            raise Refusal(
                f"The channel axis of '{source.name}' must be one with a slider. Choose another, or "
                "roll the axes."
            )
        first, *others = [
            layer for index, layer in enumerate(source.layers) if index in (layout.ticked or [index])
        ] or source.layers
        for other in others:
            if not lines_up(self._viewer, first, other):
                raise Refusal(
                    f"The layers '{first.name}' and '{other.name}' do not line up: their scales or positions "
                    "differ. Untick one, or give both the same."
                )
        return source, make_region(self._viewer, self.region, source, this_plane=layout.planes == THIS_PLANE)

    def notes(self, source: Source) -> list[str]:
        images = image_layers(self._viewer)
        for other in images[max(map(images.index, source.layers)) + 1 :]:
            opaque = (
                other.visible and other.opacity == 1 and other.blending.startswith(("translucent", "opaque"))
            )
            if opaque and lines_up(self._viewer, source.layer, other):
                return [
                    *source.notes,
                    f"The searched image, '{source.name}', is hidden under '{other.name}'.",
                ]
        return list(source.notes)

    def _glance(self) -> None:
        layer = self.layer
        if layer is None or layer in self.stated:
            self.glances.cancel()
            return

        def look(_: Any) -> tuple[Calibration | None, bool]:
            return read_calibration(*file), has_dark_background(source, plane)

        def note(found: tuple[Calibration | None, bool]) -> None:
            stated = self.stated[layer] = found[0]
            if stated is not None and layer.ndim > 2 and all(map(is_unnamed, layer.axis_labels)):
                # So that the sliders, the panel and the tables all use the file's names.
                layer.axis_labels = stated.axis_names
                if all(map(is_unnamed, self._viewer.dims.axis_labels[-layer.ndim :])):
                    self._viewer.dims.axis_labels = (
                        *self._viewer.dims.axis_labels[: -layer.ndim],
                        *stated.axis_names,
                    )
            self.changed.emit()
            self.glanced.emit(found[1])

        file = layer.source.path, shape_of(layer), layer.rgb
        source = make_source(self._viewer, [layer], level=len(levels_of(layer)) - 1)
        plane = current_plane(self._viewer, source)
        self.glances.start(look, note)
