"""The main dock widget: choose, run, and see the matches."""

import functools
import math
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any

from magicgui.widgets import Container
from napari import Viewer
from napari.layers import Shapes
from qtpy.QtWidgets import QFileDialog, QProgressBar, QVBoxLayout, QWidget

from ...core.arrays import window
from ...io import is_probe_file, open_probe, save_probe
from .. import geometry
from ..drawn_shapes import figures_of
from ..pixel_readings import has_dark_background, level_under
from ..request import Accepted
from ..result import Result, plain_map, searched
from ..samples import PLUGIN
from ..search_regions import current_plane
from ..session import session_of, unwrapped
from ..sources import ChannelChoice, levels_of, make_source
from ..worker import Runner, compile_in_background, describe
from .controls import Status, ask_where_to_save, button, follow, follow_layers, row, scrolling
from .drawing import ask_for_box, new_shapes, start_drawing, stop_drawing
from .form import Form
from .matches import MatchesPanel
from .stack import LAYERS

_EDITS = ("data", "paint", *geometry.FRAME[:-1])


def _reported(action: Callable[..., None]) -> Callable[..., None]:
    """What goes wrong in an action is told in the status line."""

    @functools.wraps(action)
    def guarded(self: "SearchWidget", *arguments: Any) -> None:
        try:
            action(self, *arguments)
        except Exception as error:
            self.status.complain(describe(error))

    return guarded


class SearchWidget(Container):
    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(labels=False)
        self._viewer = viewer = unwrapped(napari_viewer)
        self._session = session_of(viewer)
        self._session.select(None, None)
        self.layers = self._session.layers
        self._in_use: list[Any] = []
        self._dark = False
        self.form, self.matches = (
            Form(viewer, self._session),
            MatchesPanel(viewer, self._session),
        )
        self.suggestion = button(
            "Dark background: switch to exposure",
            "This looks like fluorescence, where it is the brightness that varies and not the thickness.",
            lambda: setattr(self.form.model, "value", "exposure"),
        )
        self.join_layers = button(
            "Use the matching layers as channels",
            "Other layers line up with this one. Searching them together tells more kinds apart.",
            lambda: setattr(self.form.stack.channels, "value", LAYERS),
        )
        self.run_button = button("Run", "Find the objects that look like the probe.", self.run)
        self.cancel_button = button("Cancel", "Stop. The last result stays as it is.", self.cancel)
        self.progress, self.status = QProgressBar(), Status()
        self.runner, self.chores, self._glances = (Runner(self.native) for _ in range(3))
        self._lay_out()
        self._connect()
        self._on_busy(False)
        self._on_image()
        drawn = len(getattr(self.form.probe.value, "data", ()))
        self.status.say(
            "Press Run to find the objects like the one drawn."
            if drawn
            else "Press Draw, and drag a box round one object."
        )
        compile_in_background()

    def _lay_out(self) -> None:
        self._buttons = row(self.run_button, self.cancel_button)
        hints = (self.suggestion, self.join_layers)
        self.extend([self.form, *hints, self._buttons, self.matches])
        content = QWidget()
        layout = QVBoxLayout(content)
        layout.setContentsMargins(6, 4, 6, 4)
        for part in (self.form, *hints, self.form.more, self._buttons, self.progress, self.status):
            layout.addWidget(getattr(part, "native", part))
        layout.addWidget(self.matches.native, 100)
        layout.addStretch(1)
        self.native.layout().addWidget(scrolling(content))
        self.margins = (0, 0, 0, 0)
        self.matches.visible = False

    def _connect(self) -> None:
        form, matches = self.form, self.matches
        actions: list[tuple[Any, Callable[[], None]]] = [
            (form.draw, self.draw),
            (form.image, self._on_image),
            (form.model, self._suggest),
            (form.stack.channels, self._suggest),
            (form.method.preset, lambda: matches.set_values(matches.values() | {"threshold": None})),
            (form.method.pick_white, lambda: self.pick_level("white")),
            (form.method.pick_black, lambda: self.pick_level("black")),
            (form.examples.name_shapes, self.name_shapes),
            (form.examples.save, self._ask_to_save),
            (form.examples.load, self._ask_to_load),
            (matches.accept, self.accept),
            (matches.explain, self.explain),
            (matches.plain_map, self.show_plain_map),
            (matches.export, self._ask_to_export),
        ]
        for control, action in actions:
            control.changed.connect(action, max_args=0)
        self._session.form = weakref.ref(form)
        self.runner.busy.connect(self._on_busy)
        self.runner.progressed.connect(self._on_progress)
        self.runner.failed.connect(self.status.complain)
        self.chores.failed.connect(self.status.complain)
        events = self._viewer.layers.events
        follow([events], self.native, lambda event: self._on_layer_event(event))
        follow_layers(self._viewer, self.native, self._suggest)

        # Closing a dock takes the widget out of it, and does not destroy it.
        self.native_parent_changed.connect(self._on_parent)

    @_reported
    def draw(self) -> None:
        if not isinstance(self.form.probe.value, Shapes) or self.form.shapes_lie_elsewhere:
            self.form.probe.value = new_shapes(self._viewer, self.form.image.value, "Probe")
        start_drawing(self._viewer, self.form.probe.value)
        self.status.say("Drag a box round one object, with a rim of background. Then press Run.")

    @_reported
    def run(self) -> None:
        self.runner.cancel()
        if len(getattr(self.form.probe.value, "data", ())):
            stop_drawing(self.form.probe.value)
        request = self.form.request(self.matches.values())
        self._in_use = self.form.layers_in_use(request)
        self.status.say("Searching…")
        self.runner.start(functools.partial(searched, request), self._show)

    def cancel(self, why: str = "Cancelled.") -> None:
        self.runner.cancel()
        self.status.say(why)

    @_reported
    def accept(self) -> None:
        result, ranks = self._result(), self.matches.table.selected_ranks()
        if not ranks:
            raise ValueError("Select a match in the table first, then press Accept.")
        accepted, image = list(self.form.examples.accepted), result.source.layer
        if self.form.image.value in result.source.layers:
            image = self.form.image.value
        for rank in ranks:
            variant = result.search.variants[result.winners[rank]]
            box = window(result.positions[rank] - variant.patch.anchor, variant.patch.shape)
            aspect = result.search.settings.pixel_aspect
            if not any(layer is image and match.box == box for layer, match in accepted):
                accepted.append(
                    (
                        image,
                        Accepted(result.source, box, variant.patch.mask, variant.label, variant.pose, aspect),
                    )
                )
        self.form.examples.set_accepted(accepted)
        self.run()

    @_reported
    def explain(self) -> None:
        if self._session.row is None and len(self.matches.shown):
            # The example itself has nothing to explain.
            self.matches.go_to(int((self.matches.shown["distance"] > 0).to_numpy().argmax()))
        stop_drawing(self.form.probe.value)
        dock, _ = self._viewer.window.add_plugin_dock_widget(PLUGIN, "Explain a match", tabify=True)
        dock.show()
        dock.raise_()

    @_reported
    def show_plain_map(self) -> None:
        def show(result: Result) -> None:
            self.layers.show_map(result, self.layers.plain_map)
            self.status.say("This is the paper's distance map. Untick its eye to see the image alone.")

        request = self._result().request
        self._in_use = list(request.source.layers)
        self.status.say("Computing the plain map…")
        self.runner.start(functools.partial(plain_map, request), show)

    @_reported
    def name_shapes(self) -> None:
        if not isinstance(self.form.probe.value, Shapes):
            raise ValueError("There are no shapes to name. Press Draw, and drag a box round one object.")
        count = self.form.examples.name_selected(self.form.probe.value)
        self.status.say(f"Shapes named: {count}. Those you draw next are of this kind too.")

    @_reported
    def pick_level(self, which: str) -> None:
        ask_for_box(
            self._viewer, self.form.image.value, "Empty region", functools.partial(self._take_level, which)
        )
        self.status.say(f"Drag a box over {'bare glass' if which == 'white' else 'empty, dark background'}.")

    @_reported
    def _take_level(self, which: str, shapes: Any) -> None:
        def use(level: tuple[float, ...]) -> None:
            self.form.method.set_level(which, tuple(float(f"{value:.5g}") for value in level))
            self.status.say(f"The {which} level is set. Press Run.")

        source = self.form.source()
        figure = figures_of(self._viewer, shapes, source, self._session.drawn)[0][0]
        self.chores.start(lambda _: level_under(source, figure, which), use)

    @_reported
    def save_probe(self, path: Path) -> None:
        request = self.form.request(self.matches.values())
        self.chores.start(
            lambda _: save_probe(request.probe_to_save(), path, overwrite=True),
            lambda _: self.status.say(f"Saved {path.name}."),
        )

    def load_probe(self, path: Path) -> None:
        def use(opened: Any) -> None:
            probe, saved = opened
            self.form.use_loaded(path.name, probe, with_settings=saved)
            if saved:
                self.matches.set_values(probe.settings)
            self.status.say(f"Loaded {path.name}{' with its settings' if saved else ''}. Press Run.")

        self.chores.start(lambda _: (open_probe(path), is_probe_file(path)), use)

    @_reported
    def export(self, path: Path) -> None:
        self.matches.export_to(path)
        self.status.say(f"Saved {path.name}.")

    def _ask_to_save(self) -> None:
        if path := ask_where_to_save(self.native, "Save probe", "object.probe.tif", "Probes (*.tif)"):
            self.save_probe(path)

    def _ask_to_load(self) -> None:
        pattern = "Probes and pictures (*.tif *.tiff *.png *.jpg *.jpeg *.bmp);;All files (*)"
        if chosen := QFileDialog.getOpenFileName(self.native, "Load probe", "", pattern)[0]:
            self.load_probe(Path(chosen))

    def _ask_to_export(self) -> None:
        if path := ask_where_to_save(self.native, "Export matches", "matches.csv", "Tables (*.csv)"):
            self.export(path)

    def _result(self) -> Result:
        if self._session.result is None:
            raise ValueError("There is no result yet. Press Run.")
        return self._session.result

    def _show(self, result: Result) -> None:
        self.layers.show_map(result, self.layers.scores)
        self.matches.show_result(result)
        self.matches.visible = True
        self.form.method.show_levels(result.search.lift)
        examples = len(result.search.examples)
        self.status.say(
            " ".join([*([f"Searched with {examples} examples."] * (examples > 1)), *result.notes])
        )

    def _on_parent(self) -> None:
        docked = self.native.parent() is not None
        self.matches.active = docked
        if not docked:
            self.runner.cancel()

    def _on_busy(self, busy: bool) -> None:
        self.cancel_button.visible = busy
        self.progress.setVisible(busy)
        self._on_progress(0, math.nan)

    def _on_progress(self, share: float, seconds: float) -> None:
        # With no maximum the bar shows that something is going on, before there is a share to show.
        self.progress.setMaximum(100 if share or not self.runner.running else 0)
        self.progress.setValue(round(100 * share))
        left = f"{seconds / 60:.0f} min" if seconds > 90 else f"{seconds:.0f} s"
        self.progress.setFormat("%p %" if math.isnan(seconds) else f"%p %, about {left} left")

    def _on_layer_event(self, event: Any) -> None:
        layer = event.value if event.type == "removed" else event.sources[0]
        if event.type == "data" and isinstance(layer, Shapes) and event.action in ("added", "changed"):
            self._session.drawn.positions(self._viewer, layer)
        if (
            event.type in ("removed", *_EDITS)
            and self.runner.running
            and any(layer is used for used in self._in_use)
        ):
            self.cancel(
                f"Stopped, because '{layer.name}' was {'removed' if event.type == 'removed' else 'changed'}."
            )
        result = self._session.result
        if event.type == "removed" and result is not None and layer in result.source.layers:
            self._session.select(None, None)
            self.matches.visible = False
            self.status.say(self.status.text() if self.status.text().startswith("Stopped") else "")

    def _on_image(self) -> None:
        def note(dark: bool) -> None:
            self._dark = dark
            self._suggest()

        self._glances.cancel()
        note(False)
        if (image := self.form.image.value) is not None:
            source = make_source(self._viewer, image, ChannelChoice(level=len(levels_of(image)) - 1))
            plane = current_plane(self._viewer, source)
            self._glances.start(lambda _: has_dark_background(source, plane), note)

    def _suggest(self) -> None:
        self.suggestion.visible = self._dark and self.form.model.value == "thickness"
        self.join_layers.visible = self.form.stack.could_join_layers()
