"""Every choice of the search widget, and the request that they add up to."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from magicgui.widgets import Container
from napari.layers import Image, Shapes
from qtpy.QtWidgets import QTabWidget, QVBoxLayout, QWidget
from superqt import QCollapsible

from ...core.probes import DEFAULT_KEEP, Probe, Settings, patches_of
from ..drawn_shapes import figures_of
from ..request import Accepted, Drawn, Request
from ..search_regions import make_region
from ..session import Session
from ..sources import Source, companion_source, image_layers, lines_up, make_source
from ..style import SETUP_KEY
from .controls import button, combo, follow_layers, named, number, panel, row, tip
from .examples import SAME_IMAGE, ExamplesPanel
from .stack import THIS_PLANE, VOLUME, StackPanel
from .tuning import MethodPanel, PosesPanel

_FOLDED = {False: "▸ More settings", True: "▾ More settings"}
MODELS = {"Thickness or stain": "thickness", "Exposure or fluorescence": "exposure"}


@dataclass(eq=False)
class LoadedProbe:
    name: str
    probe: Probe


class Form(Container):
    """It shows what must be chosen. The rest is in `more`, for the owner to place."""

    def __init__(self, viewer: Any, session: Session) -> None:
        super().__init__()
        self._viewer, self._session = viewer, session
        self._loaded: list[LoadedProbe] = []
        self._known: list[Any] = []
        #: The shapes of the last request, and the image under them.
        self._drawn_on: tuple[Any, Any] = (None, None)
        self.image = combo("Image", "The image to search.", lambda _: named(viewer, Image))
        self.probe = combo(
            "Probe",
            "The Shapes layer in which you drew round one object or several, or a probe that you loaded.",
            lambda _: [*named(viewer, Shapes), *((f"File: {item.name}", item) for item in self._loaded)],
        )
        self.draw = button(
            "Draw", "Get ready to draw a box round one object, in a new layer if there is none."
        )
        self.model = combo(
            "What varies",
            "The change to ignore. Thickness or stain suits bright-field images. Exposure suits fluorescence "
            "and photographs.",
            MODELS,
        )
        self.keep = number(
            "Pixels to keep",
            "The share of the probe that must fit. Lower it if objects are dirty or partly hidden.",
            unit=" %",
            decimals=1,
            min=1,
            max=100,
            step=5,
            value=100 * DEFAULT_KEEP["robust"],
        )
        panel(self, [self.image, row(self.probe, self.draw, label="Probe"), self.model, self.keep])

        self.examples, self.stack = ExamplesPanel(viewer), StackPanel(viewer)
        self.poses, self.method = PosesPanel(), MethodPanel()
        self.more, self.tabs = (
            QCollapsible(_FOLDED[False], expandedIcon=" ", collapsedIcon=" "),
            QTabWidget(),
        )
        self.more.toggleButton().setToolTip(
            tip("Examples and probe files, channels and planes, turns, the method.")
        )
        self.more.layout().setContentsMargins(0, 0, 0, 0)
        self.more.content().layout().setContentsMargins(0, 0, 0, 0)
        for name, tab in (
            ("Examples", self.examples),
            ("Stack", self.stack),
            ("Poses", self.poses),
            ("Method", self.method),
        ):
            page = QWidget()
            QVBoxLayout(page).addWidget(tab.native)
            page.layout().addStretch()
            self.tabs.addTab(page, name)
        self.more.addWidget(self.tabs)
        self.more.collapse(animate=False)
        # The usual arrow is drawn black, whatever the theme.
        self.more.toggled.connect(lambda expanded: self.more.setText(_FOLDED[expanded]))

        self.image.changed.connect(self._on_image)
        self.probe.changed.connect(self._on_probe)
        self.stack.geometry_changed.connect(self.examples.forget_accepted)
        self.method.preset.changed.connect(self._on_preset)
        follow_layers(viewer, self.native, self._on_layers)
        if viewer.layers.selection.active in self.image.choices:
            self.image.value = viewer.layers.selection.active
        self._on_layers()

    def use_loaded(self, name: str, probe: Probe, *, with_settings: bool) -> None:
        self._loaded[:] = [*(item for item in self._loaded if item.name != name), LoadedProbe(name, probe)]
        self.probe.reset_choices()
        self.probe.value = self._loaded[-1]
        if with_settings:
            settings = probe.settings
            self.method.set_values(settings)
            self.poses.set_values(settings)
            self.model.value, self.keep.value = settings["model"], 100 * settings["keep"]
            self.stack.use_channels(settings["use_channels"], len(patches_of(probe)[0].pixels))

    def source(self, layer: Any = None) -> Source:
        """The searched image, or another `layer` with the same channels."""
        if self.image.value is None:
            raise ValueError("There is no image to search. Open one, or a sample from File, Open Sample.")
        if layer is None:
            return make_source(self._viewer, self.image.value, self.stack.choice())
        return companion_source(self._viewer, self.image.value, layer, self.stack.choice())

    def request(self, limits: dict[str, Any]) -> Request:
        source, chosen, drawn = self.source(), self.probe.value, self._session.drawn
        if chosen is None:
            raise ValueError("There is no probe yet. Press Draw, and drag a box round one object.")
        notes, loaded = (
            [*source.notes, *_hidden_notes(self._viewer, source)],
            chosen.probe if isinstance(chosen, LoadedProbe) else None,
        )
        examples: list[Drawn | Accepted] = []
        aspect = 1.0 if loaded is None else loaded.settings["pixel_aspect"]
        if loaded is None:
            cut_from = self.examples.cut_from.value
            under = source if cut_from == SAME_IMAGE else self.source(cut_from)
            figures, left_out = figures_of(self._viewer, chosen, under, drawn)
            if len({figure.plane for figure in figures}) > 1:
                raise ValueError(
                    f"The shapes of '{chosen.name}' lie along different axes. Keep those of one view."
                )
            depth = int(self.stack.depth.value) if self.stack.planes.value == VOLUME else None
            examples += [Drawn(under, figure, depth) for figure in figures]
            notes += left_out + _cut_notes(source, under)
            self._drawn_on = (chosen, self.image.value if cut_from == SAME_IMAGE else cut_from)
            aspect = round(float(np.divide(*under.spacing[list(figures[0].plane)])), 6)
        examples += [replace(match, source=self.source(layer)) for layer, match in self.examples.accepted]
        this_plane = self.stack.planes.value == THIS_PLANE
        settings = self.metric() | self.method.values() | self.poses.values() | limits
        return Request(
            source,
            make_region(self._viewer, self.stack.region.value, source, drawn, this_plane=this_plane),
            Settings(**settings, use_channels=self.stack.choice().ticked, pixel_aspect=aspect),
            examples,
            loaded,
            self.stack.ticked_layers(),
            notes,
        )

    def metric(self) -> dict[str, Any]:
        values = {
            name: value for name, value in self.method.values().items() if name not in ("method", "overlap")
        }
        return values | {"model": self.model.value, "keep": round(self.keep.value / 100, 9)}

    def layers_in_use(self, request: Request) -> list[Any]:
        sources = [request.source, *(example.source for example in request.examples)]
        chosen = [value for value in (self.probe.value, self.stack.region.value) if hasattr(value, "events")]
        return [*(layer for source in sources for layer in source.layers), *chosen]

    def _on_layers(self) -> None:
        for box in (self.image, self.probe, self.examples.cut_from):
            box.reset_choices()
        self.stack.set_image(self.image.value)
        self.examples.set_accepted(
            [pair for pair in self.examples.accepted if pair[0] in self._viewer.layers]
        )
        fresh = [layer for layer in self._viewer.layers if layer not in self._known]
        self._known = list(self._viewer.layers)
        for shapes in fresh:
            if SETUP_KEY in shapes.metadata:
                self._set_up(shapes, shapes.metadata[SETUP_KEY])

    def _set_up(self, shapes: Any, setup: dict[str, Any]) -> None:
        def layer(name: str) -> Any:
            # A sample opened twice has its later layers numbered.
            alike = [image for image in self.image.choices if image.name.partition(" [")[0] == name]
            return alike[-1] if alike else None

        if layer(setup["image"]) is not None:
            self.image.value, self.probe.value, self.model.value = (
                layer(setup["image"]),
                shapes,
                setup["model"],
            )
            self.examples.cut_from.value = layer(setup.get("cut_from", "")) or SAME_IMAGE
            if "layers" in setup:
                self.stack.use_layers([layer(name) for name in setup["layers"]])

    @property
    def shapes_lie_elsewhere(self) -> bool:
        """Whether the chosen shapes were drawn on another image than the one now searched."""
        shapes, image = self._drawn_on
        ticked = self.stack.choice(lenient=True).layers
        return shapes is self.probe.value and image is not self.image.value and image not in ticked

    def _on_probe(self) -> None:
        self.examples.forget_accepted()
        if self._drawn_on[1] is self.examples.cut_from.value and self._drawn_on[0] is not self.probe.value:
            self.examples.cut_from.value = SAME_IMAGE

    def _on_image(self) -> None:
        self.stack.set_image(self.image.value)
        self.method.show_levels(None)
        # The same box on the next image would hold something else.
        cut_from, before = self.examples.cut_from, self._drawn_on[1]
        if self.shapes_lie_elsewhere and cut_from.value == SAME_IMAGE and before in cut_from.choices:
            cut_from.value = before

    def _on_preset(self, method: str) -> None:
        self.keep.value = 100 * DEFAULT_KEEP[method]
        if method == "paper":
            self.model.value, self.method.channels.value = "thickness", "joint"


def _cut_notes(searched: Source, under: Source) -> list[str]:
    notes = [f"The probe was cut from '{under.layer.name}'."] * (under.layer is not searched.layer)
    ratio = under.spacing[-1] / searched.spacing[-1]
    if abs(ratio - 1) > 0.05:
        notes.append(f"Its pixels have another size. If its objects do not, set Sizes to {ratio:.3g}.")
    return notes


def _hidden_notes(viewer: Any, searched: Source) -> list[str]:
    images = image_layers(viewer)
    for other in images[max(map(images.index, searched.layers)) + 1 :]:
        opaque = other.visible and other.opacity == 1 and other.blending.startswith(("translucent", "opaque"))
        if opaque and lines_up(viewer, searched.layer, other):
            return [f"The searched image, '{searched.layer.name}', is hidden under '{other.name}'."]
    return []
