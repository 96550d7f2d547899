"""The image to search, the choices that say how to read it, and which file it is."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary, WeakSet

import numpy as np
from napari.layers import Image
from psygnal import Signal

from ....core.arrays import Progress, Refusal
from ....images import ImageSource, real_path, source_holding
from ....io import Geometry, Raster
from ..tasks.scheduler import Scheduler
from ..viewer import transforms
from ..viewer.result_layer import image_layers
from ..viewer.style import SERIES_KEY
from .file_layers import MOST_VISIBLE, series_of
from .layer_image import LayerImage, is_unnamed, layer_image, lines_up, shape_of
from .layouts import (
    EVERY_PLANE,
    LAYERS,
    OWN,
    THIS_PLANE,
    FileAxes,
    LayerLayout,
    could_join,
    family_of,
    first_layout,
    layers_of,
    read_file_axes,
    split_from_one_file,
    suited_to_probe,
)
from .search_regions import AS_BEFORE, WHOLE_IMAGE, current_plane

_SAMPLE_SIDE = 384


@dataclass(frozen=True)
class Provenance:
    """Where some layers' pixels come from.

    If they are no file's, `source` has no path and there is no `geometry`.
    """

    source: ImageSource
    geometry: Geometry | None = None
    stamp: tuple[int, int] | None = None


class ChosenImage:
    """The layer in the panel's Image box.

    A worker first looks at its file, so `view` may improve a moment later.
    """

    changed = Signal()
    #: The first look at a new image is over. It tells whether the background is dark.
    first_seen = Signal(bool)

    def __init__(self, viewer: Any, scheduler: Scheduler, *, joins_layers: bool = False) -> None:
        """With `joins_layers`, the layers that a reader has split a file into are one image unless told."""
        self._viewer, self.looking, self._joins_layers = viewer, scheduler.task(), joins_layers
        self.layer: Any = None
        self.view: LayerImage | None = None
        self.region: Any = WHOLE_IMAGE
        self._file_axes: WeakKeyDictionary[Any, FileAxes | None] = WeakKeyDictionary()
        self._provenances: WeakKeyDictionary[Any, dict[Hashable, Provenance]] = WeakKeyDictionary()
        self._opened_from: WeakKeyDictionary[Any, ImageSource] = WeakKeyDictionary()
        self._edits: WeakKeyDictionary[Any, int] = WeakKeyDictionary()
        #: By family; and by layer, for those whose reading the study knows.
        self._layouts: dict[Any, LayerLayout] = {}
        self._own_layouts: WeakKeyDictionary[Any, LayerLayout] = WeakKeyDictionary()
        self._regions: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()
        self._probes_channels: tuple[int, Any] | None = None
        self._channel_chosen, self._hidden = 0, WeakSet[Any]()

    def choose(self, layer: Any) -> None:
        """The user's own choice, which is brought into sight."""
        siblings, images = split_from_one_file(self._viewer, layer), image_layers(self._viewer)
        self._channel_chosen = siblings.index(layer)
        own = [*siblings, *self.layers_of(layer)]
        # Of many channels, those come back that were showing.
        for each in own if not any(each.visible for each in own) else ():
            each.visible = each in self._hidden or len(set(own)) <= MOST_VISIBLE
        layer.visible = (
            layer.visible or not any(each.visible for each in own) or len(set(own)) <= MOST_VISIBLE
        )
        self._hidden -= own
        # What lies below shows through an additive layer, and is meant to.
        for other in images[images.index(layer) + 1 :] if layer.blending == "additive" else images:
            if other.visible and other not in own and transforms.overlap(self._viewer, layer, other):
                other.visible = False
                self._hidden.add(other)
        self.turn_to(layer)

    def follow(self, newcomer: Any) -> None:
        """Go on to an image that has just been opened; if it is split into layers, to the same channel."""
        if newcomer in self._opened_from:
            return  # Whoever introduced it will choose it, once all its channels are there.
        siblings = self.layers_of(newcomer)
        siblings = siblings if len(siblings) > 1 else split_from_one_file(self._viewer, newcomer)
        self.turn_to(siblings[min(self._channel_chosen, len(siblings) - 1)])

    def turn_to(self, layer: Any) -> None:
        if layer is not self.layer:
            # An image that was seen before has its own region. A new one takes over a drawn one.
            if self.layer is not None:
                self._regions[self.layer] = self.region
            drawn = WHOLE_IMAGE if self.region == AS_BEFORE else self.region
            region = drawn if layer is None else self._regions.get(layer, drawn)
            self.region = region if isinstance(region, str) or region in self._viewer.layers else WHOLE_IMAGE
        self.layer = layer
        self.refresh()

    def refresh(self) -> None:
        """The layer, or something about it, has changed."""
        self.view = None
        try:
            self.view = None if self.layer is None else self.view_of(self.layer)
            self._look()
        finally:
            self.changed.emit()

    def on_removed(self, layer: Any) -> None:
        if layer is self.region:
            self.search_within(WHOLE_IMAGE)
        if layer is self.layer:
            images = image_layers(self._viewer)
            self.turn_to(([image for image in images if image.visible] or images or [None])[-1])
        elif isinstance(layer, Image) and not self._is_of_another_file(layer):
            self.refresh()

    def _is_of_another_file(self, layer: Any) -> bool:
        return layer in self._opened_from and self.view is not None and layer not in self.view.layers

    def set_up(self, setup: dict[str, Any]) -> Any:
        """Turn to a sample's image, if it is open. Gives the layer that its shape is to be cut from."""

        def named(name: str) -> Any:
            # A sample opened twice has its later layers numbered.
            alike = [image for image in image_layers(self._viewer) if image.name.partition(" [")[0] == name]
            return alike[-1] if alike else None

        if (layer := named(setup["image"])) is None:
            return None
        self.turn_to(layer)
        if "layers" in setup:
            self.lay_out(channels=LAYERS, layers=len(setup["layers"]))
        return named(setup.get("cut_from", setup["image"])) or layer

    def introduce(
        self,
        layers: Sequence[Any],
        source: ImageSource,
        levels: Sequence[Raster],
        stamp: Any,
        layout: LayerLayout,
    ) -> None:
        """The plugin has opened these layers itself, and so knows all about them."""
        layout = replace(layout, depth=self._layouts.get(family_of(layers[0]), self.layout).depth)
        for layer in layers:
            self._opened_from[layer], self._own_layouts[layer], self._file_axes[layer] = source, layout, None
        # The look at the first tells whether the background is dark.
        del self._file_axes[layers[0]]
        self._provenances[layers[0]] = {
            self._reading(layers, layout.axis, level): Provenance(
                replace(source, level=level), raster.geometry, stamp
            )
            for level, raster in enumerate(levels)
        }

    # How it is read

    @property
    def layout(self) -> LayerLayout:
        return LayerLayout() if self.layer is None else self.layout_of(self.layer)

    def layout_of(self, layer: Any) -> LayerLayout:
        if layer in self._own_layouts:
            return self._own_layouts[layer]
        is_ours = SERIES_KEY in layer.metadata
        if (layout := self._layouts.get(family_of(layer))) is not None:
            # The next file may have another number of channels.
            is_joined = is_ours and layout.channels == LAYERS
            return replace(layout, layers=len(could_join(self._viewer, layer))) if is_joined else layout
        layout = first_layout(layer, self._file_axes.get(layer))
        if (self._joins_layers or is_ours) and layout.channels == OWN:
            layers = len(split_from_one_file(self._viewer, layer))
            layout = replace(layout, channels=LAYERS, layers=layers) if layers > 1 else layout
        if self._probes_channels is not None:
            layout = suited_to_probe(self._viewer, layer, layout, *self._probes_channels)
        return layout

    def layers_of(self, layer: Any) -> list[Any]:
        return layers_of(self._viewer, layer, self.layout_of(layer))

    def lay_out(self, **changes: Any) -> None:
        """Change the layout of this image, and of those like it."""
        if self.layer is None:
            return
        if changes.get("channels", self.layout.channels) != self.layout.channels:
            layers = len(could_join(self._viewer, self.layer)) if changes["channels"] == LAYERS else 1
            changes = {"layers": layers} | changes
        if self.region == AS_BEFORE:
            self.region = WHOLE_IMAGE
        layout = replace(self.layout, **changes)
        self._keep(layout if layout.is_stack(self.layer) else replace(layout, planes=EVERY_PLANE))
        self.refresh()

    def read_at(self, level: int) -> None:
        """Read this layer alone at the level of the pyramid that its count is of."""
        self._own_layouts[self.layer] = replace(self.layout, level=level)
        self.refresh()

    def _keep(self, layout: LayerLayout) -> None:
        self._layouts[family_of(self.layer)] = layout
        if self.layer in self._own_layouts:
            self._own_layouts[self.layer] = layout

    def search_within(self, region: Any) -> None:
        self.region = region
        self.changed.emit()

    def suit_probe(self, channels: int, ticked: Any) -> None:
        self._probes_channels = channels, ticked
        if self.layer is not None:
            self._keep(suited_to_probe(self._viewer, self.layer, self.layout, channels, ticked))
        self.refresh()

    def note_edit(self, layer: Any) -> None:
        self._edits[layer] = self._edits.get(layer, 0) + 1

    @property
    def inputs(self) -> list[Any]:
        """The layers that a search reads."""
        layers = [] if self.layer is None else self.layers_of(self.layer)
        return layers + ([self.region] if not isinstance(self.region, str) else [])

    @property
    def scope(self) -> Hashable:
        """Stands for the pixels and the part that a search would read.

        When it changes, a count is out of date.
        """
        view, region = self.require_view(), self.region
        part = region if isinstance(region, str) else (id(region), self._edits.get(region, 0))
        return (
            self._reading(view.layers, self.layout.axis, view.level),
            self.layout.planes == THIS_PLANE,
            part,
        )

    @property
    def could_join_layers(self) -> bool:
        alone = self.layer is not None and self.layout.channels == OWN
        return alone and len(split_from_one_file(self._viewer, self.layer)) > 1

    def require_view(self) -> LayerImage:
        return self.view or self.view_of(self.layer)

    def known_view_of(self, layer: Any) -> LayerImage:
        """Quicker than `view_of` for the chosen layer, if its changes have been told."""
        return self.require_view() if layer is self.layer else self.view_of(layer)

    def view_of(self, layer: Any) -> LayerImage:
        if layer is None:
            raise Refusal("There is no image to search. Open one, add a folder, or try File, Open Sample.")
        layout, layers = self.layout_of(layer), self.layers_of(layer)
        view = layer_image(self._viewer, layers, layout.axis, layout.level)
        known = self.provenance(view)
        if known is None or known.geometry is None:
            return view
        return layer_image(self._viewer, layers, layout.axis, layout.level, known.geometry)

    def provenance(self, view: LayerImage) -> Provenance | None:
        """None until a worker has looked."""
        axis = None if view.channel_slider is None else view.channel_slider - view.layer.ndim
        return self._provenances.get(view.layer, {}).get(self._reading(view.layers, axis, view.level))

    def require_searchable(self, ticked: Sequence[int] | None) -> LayerImage:
        view = self.require_view()
        if view.channel_slider in transforms.plane_axes(self._viewer, view.layer):
            raise Refusal(
                f"The channel axis of '{view.name}' must be one with a slider. Choose another, or "
                "roll the axes."
            )
        first, *others = [
            layer for at, layer in enumerate(view.layers) if at in (ticked or [at])
        ] or view.layers
        for other in others:
            if not lines_up(self._viewer, first, other):
                raise Refusal(
                    f"The layers '{first.name}' and '{other.name}' do not line up: their scales or positions "
                    "differ. Untick one, or give both the same."
                )
        return view

    def notes(self) -> list[str]:
        view, images = self.require_view(), image_layers(self._viewer)
        for other in images[max(map(images.index, view.layers)) + 1 :]:
            opaque = (
                other.visible and other.opacity == 1 and other.blending.startswith(("translucent", "opaque"))
            )
            if opaque and lines_up(self._viewer, view.layer, other):
                return [
                    *view.raster.notes,
                    f"The searched image, '{view.name}', is hidden under '{other.name}'.",
                ]
        return list(view.raster.notes)

    # Looking at its file

    def _reading(self, layers: Sequence[Any], axis: int | None, level: int) -> Hashable:
        return tuple((id(layer), self._edits.get(layer, 0)) for layer in layers), axis, level

    def _look(self) -> None:
        """First the file's axes, which may change the layout; then whether it holds these very pixels."""
        layer, view = self.layer, self.view
        if view is None:
            self.looking.cancel()
        elif layer not in self._file_axes:
            self._look_at_axes(layer)
        elif self.provenance(view) is None:
            self._look_at_pixels(view)
        else:
            self.looking.cancel()

    def _look_at_axes(self, layer: Any) -> None:
        def look(_: Progress) -> tuple[FileAxes | None, bool]:
            return read_file_axes(*file), _has_dark_background(coarsest.raster, plane)

        def note(found: tuple[FileAxes | None, bool]) -> None:
            stated, dims = found[0], self._viewer.dims
            self._file_axes[layer] = stated
            if stated is not None and all(map(is_unnamed, layer.axis_labels)):
                # So that the sliders and the panel use the file's names.
                layer.axis_labels = stated.names
                if all(map(is_unnamed, dims.axis_labels[-layer.ndim :])):
                    dims.axis_labels = (*dims.axis_labels[: -layer.ndim], *stated.names)
            self.first_seen.emit(found[1])
            self.refresh()

        # The plugin's own reader has dropped nothing.
        file = None if SERIES_KEY in layer.metadata else layer.source.path, shape_of(layer), layer.rgb
        coarsest = layer_image(self._viewer, [layer], None, level=10**6)
        plane = current_plane(self._viewer, coarsest)
        self.looking.start(look, note)

    def _look_at_pixels(self, view: LayerImage) -> None:
        def look(_: Progress) -> Provenance:
            stamp = hint.stamp()
            found = None if stamp is None else source_holding(view.raster, hint, axis)
            return Provenance(ImageSource(level=view.level)) if found is None else Provenance(*found, stamp)

        def note(found: Provenance) -> None:
            self._provenances.setdefault(view.layer, {})[reading] = found
            self.refresh()

        path, axis = view.layer.source.path, self.layout.axis
        hint = self._opened_from.get(
            view.layer, ImageSource(real_path(Path(path)) if path else None, series_of(view.layer))
        )
        hint, reading = replace(hint, level=view.level), self._reading(view.layers, axis, view.level)
        self.looking.start(look, note)


def _has_dark_background(raster: Raster, plane: list[slice | None]) -> bool:
    """Whether most of the middle of this plane is near its darkest."""
    box = tuple(
        part or slice(max(size - _SAMPLE_SIDE, 0) // 2, min((size + _SAMPLE_SIDE) // 2, size))
        for part, size in zip(plane, raster.geometry.shape, strict=True)
    )
    light = raster.read(box).mean(axis=0)
    light = light[np.isfinite(light)]
    if not light.size:
        return False
    darkest, usual, brightest = np.percentile(light, [0.5, 50, 99.95])
    return bool(usual - darkest < 0.33 * (brightest - darkest))
