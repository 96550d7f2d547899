"""The panel that compares two images over a region."""

from dataclasses import replace
from typing import Any

import numpy as np
from magicgui.widgets import Container
from napari.layers import Image

from ...core.arrays import box_start
from ..layers import Slot, show_map
from ..pixel_readings import Comparison, compare
from ..search_regions import make_region
from ..session import Session
from ..sources import ChannelChoice, Source, companion_source, make_source
from ..worker import Runner, describe
from .controls import Status, button, combo, follow_layers, named, panel, region_choices
from .form import MODELS


class ComparePanel(Container):
    def __init__(self, viewer: Any, session: Session) -> None:
        super().__init__()
        self._viewer, self._session, self._slot = viewer, session, Slot(viewer)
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
        self.compare = button(
            "Compare", "Measure the distances, and add the colour distance as a layer.", self.run
        )
        self.status = Status(
            "Channels, levels and the share of pixels to keep are those set in 'Find objects'."
        )
        self.runner = Runner(self.native)
        panel(self, [self.first, self.second, self.region, self.model, self.compare])
        self.native.layout().addWidget(self.status)
        self.runner.failed.connect(self.status.complain)
        follow_layers(viewer, self.native, self._on_layers)
        self._on_layers()

    def run(self) -> None:
        try:
            if self.first.value is None:
                raise ValueError("There are no images to compare. Open two of the same size.")
            searched, choice, metric = None, ChannelChoice(), dict[str, Any]()
            if (form := self._session.form()) is not None:
                searched, choice, metric = form.image.value, form.stack.choice(), form.metric()
            one, other = (self._source(box.value, searched, choice) for box in (self.first, self.second))
            region = make_region(self._viewer, self.region.value, one, self._session.drawn, this_plane=True)
        except Exception as error:
            self.status.complain(describe(error))
            return
        metric = metric | {"model": self.model.value}
        self.status.say("Comparing…")
        self.runner.start(
            lambda _: compare(one, other, region, choice.ticked, metric),
            lambda found: self._show(found, one, metric.get("keep", 1)),
        )

    def _source(self, layer: Any, searched: Any, choice: ChannelChoice) -> Source:
        if searched is None or (searched.ndim, searched.rgb) != (layer.ndim, layer.rgb):
            return make_source(self._viewer, layer, ChannelChoice())
        return companion_source(
            self._viewer, searched, layer, choice if layer.multiscale else replace(choice, level=0)
        )

    def _show(self, found: Comparison, source: Source, keep: float) -> None:
        if source.layer not in self._viewer.layers:
            self.status.say(f"Stopped, because '{source.layer.name}' was removed.")
            return
        mean, largest = np.nanmean(found.per_pixel, dtype=float), float(np.nanmax(found.per_pixel))
        start = box_start(found.box)
        show_map(
            self._slot, "Colour distance", [found.per_pixel], source, start, (0, largest), colormap="magma"
        )
        lines = [f"Global distance: {found.strict:.4f}"]
        lines += [f"Global distance, keeping {100 * keep:g} %: {found.tolerant:.4f}"] * (keep < 1)
        lines += [f"d1, the mean colour distance: {mean:.4f}", f"d∞, the largest: {largest:.4f}"]
        lines += ["A single channel has no colour, so d1 and d∞ are 0."] * (len(source.names) == 1)
        self.status.say("\n".join(lines))

    def _on_layers(self) -> None:
        for box in (self.first, self.second, self.region):
            box.reset_choices()
        if self.second.value is self.first.value and len(self.second.choices) > 1:
            self.second.value = next(layer for layer in self.second.choices if layer is not self.first.value)
