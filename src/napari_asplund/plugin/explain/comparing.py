"""The panel that compares two images over a region."""

from typing import Any

import numpy as np
from magicgui.widgets import Container
from napari.layers import Image

from ...core.arrays import Refusal, box_start
from ..common.inputs.layer_image import LayerImage
from ..common.inputs.search_regions import make_region
from ..common.rasters import show_map
from ..common.tasks.status import Status
from ..common.tasks.wording import MODELS
from ..common.viewer.result_layer import ResultLayer
from ..common.widgets.controls import Words, action, combo, follow, named, panel, region_choices
from ..find.inputs.pixel_readings import Comparison, compare
from ..find.session import Session


class ComparePanel(Container):
    """The paper's distances between two images of one size, and the colour distance at each pixel."""

    def __init__(self, viewer: Any, session: Session) -> None:
        super().__init__()
        self._viewer, self._session, self._slot = viewer, session, ResultLayer(viewer)
        self._status = Status()
        self.first = combo("Image", "One of two images of the same size.", lambda _: named(viewer, Image))
        self.second = combo(
            "Against", "The other. It plays the probe's part.", lambda _: named(viewer, Image)
        )
        self.region = combo(
            "Within",
            "The part of the current plane to compare.",
            lambda _: region_choices(viewer),
        )
        self.model = combo("What varies", "The change between the two images that should not count.", MODELS)
        self.compare = action(
            self._status,
            "Compare",
            "Measure the distances, and add the colour distance as a layer.",
            self.run,
        )
        self.status = Words(
            "Channels, levels and the share of pixels to keep are those set in 'Find objects'."
        )
        self.task = session.scheduler.task(self.native, self._status)
        panel(self, [self.first, self.second, self.region, self.model, self.compare])
        self.native.layout().addWidget(self.status)
        follow(
            [self._status.changed],
            self.native,
            lambda: self.status.say(self._status.text, error=self._status.is_error),
        )
        follow([session.layers_changed], self.native, lambda: self._on_layers())
        self._on_layers()

    def run(self) -> None:
        if self.first.value is None:
            raise Refusal("There are no images to compare. Open two of the same size.")
        image, settings = self._session.image, self._session.study.probe.settings
        one, other = (image.view_of(box.value) for box in (self.first, self.second))
        region = make_region(self._viewer, self.region.value, one, this_plane=True)
        metric = {name: getattr(settings, name) for name in ("channels", "keep", "discard", "white", "black")}
        metric["model"] = self.model.value
        self.status.say("Comparing…")
        self.task.start(
            lambda _: compare(one.raster, other.raster, region().for_search(), settings.use_channels, metric),
            lambda found: self._show(found, one, settings.keep),
        )

    def _show(self, found: Comparison, view: LayerImage, keep: float) -> None:
        if view.layer not in self._viewer.layers:
            self.status.say(f"Stopped, because '{view.layer.name}' was removed.")
            return
        mean, largest = np.nanmean(found.per_pixel, dtype=float), float(np.nanmax(found.per_pixel))
        start = box_start(found.box)
        show_map(
            self._slot,
            "Colour distance",
            [found.per_pixel],
            view,
            view.geometry.factors,
            start,
            (0, largest),
            colormap="magma",
        )
        lines = [f"Global distance: {found.strict:.4f}"]
        if keep < 1:
            lines.append(f"Global distance, keeping {100 * keep:g} %: {found.tolerant:.4f}")
        lines += [f"d1, the mean colour distance: {mean:.4f}", f"d∞, the largest: {largest:.4f}"]
        if view.geometry.channels == 1:
            lines.append("A single channel has no colour, so d1 and d∞ are 0.")
        self.status.say("\n".join(lines))

    def _on_layers(self) -> None:
        for box in (self.first, self.second, self.region):
            box.reset_choices()
        if self.second.value is self.first.value and len(self.second.choices) > 1:
            self.second.value = next(layer for layer in self.second.choices if layer is not self.first.value)
