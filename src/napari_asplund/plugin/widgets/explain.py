"""The second dock widget: why a match scores as it does, and how two images differ."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, Container
from napari import Viewer
from qtpy.QtWidgets import QTabWidget, QVBoxLayout, QWidget

from ...core.metric import Explanation
from ..pixel_readings import explain_at
from ..result import Result
from ..session import session_of, unwrapped
from ..worker import Runner
from .bounds_plot import describe_probing, draw_probing
from .comparing import ComparePanel
from .controls import Status, button, follow, row, scrolling, tip
from .plots import ThemedPlot

_HOW_TO_START = "Run a search in 'Find objects'. Then click a row of its table, or any pixel of the image."


class ExplainWidget(Container):
    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(labels=False)
        self._viewer = viewer = unwrapped(napari_viewer)
        self._session = session_of(viewer)
        self.explanation: Explanation | None = None
        self._names: list[str] = []
        self._through = np.empty(0, int)
        self.follow_clicks = CheckBox(
            text="Explain my clicks",
            value=True,
            tooltip=tip("Click anywhere on the image to see how well the probe fits there."),
        )
        self.status, self.plot = Status(_HOW_TO_START), ThemedPlot(viewer, 380)
        self.plot.setToolTip(
            tip(
                "The probe is made as thin (μ) and as thick (λ) as it must be to enclose the image. The "
                "closer the two, the better the match. With exposure, they are how many times darker."
            )
        )
        self.previous = button(
            "Previous", "Go to the next better match.", lambda: self._session.stepped.emit(-1)
        )
        self.next = button("Next", "Go to the next worse match.", lambda: self._session.stepped.emit(1))
        self._steering = row(self.follow_clicks, self.previous, self.next)
        self.compare, self.runner = ComparePanel(viewer, self._session), Runner(self.native)
        self.tabs = QTabWidget()
        for name, parts in (
            ("Match", (self._steering.native, self.status, self.plot)),
            ("Two images", (self.compare.native,)),
        ):
            page = QWidget()
            layout = QVBoxLayout(page)
            for part in parts:
                layout.addWidget(part, 100 * (part is self.plot))
            layout.addStretch(1)
            self.tabs.addTab(scrolling(page), name)
        self.native.layout().addWidget(self.tabs)
        self.margins = (0, 0, 0, 0)

        self.runner.failed.connect(self._clear)
        self.plot.mpl_connect("button_press_event", self._on_plot_click)
        follow([self._session.changed], self.native, lambda: self._on_selection())
        callbacks, on_mouse = viewer.mouse_drag_callbacks, self._on_mouse
        callbacks.append(on_mouse)
        self.native.destroyed.connect(
            lambda *_: callbacks.remove(on_mouse) if on_mouse in callbacks else None
        )
        self._on_selection()

    def explain_world(self, position: Any) -> None:
        if (result := self._session.result) is not None:
            pixel = np.rint(result.source.to_pixels(np.array([position]), self._viewer.dims.point)[0]).astype(
                int
            )
            self._start(result, list(result.search.variants), pixel, "Pixel")

    def _on_selection(self) -> None:
        result, rank = self._session.result, self._session.row
        if result is None or rank is None:
            self.runner.cancel()
            self._clear(
                _HOW_TO_START if result is None else "Click a row of the table, or any pixel of the image."
            )
            return
        title = f"Match {rank + 1}, score {result.table['score'][rank]:.3f},"
        self._start(result, [result.search.variants[result.winners[rank]]], result.positions[rank], title)

    def _on_mouse(self, viewer: Any, event: Any) -> Iterator[None]:
        start = np.array(event.pos)
        yield
        while event.type == "mouse_move":
            yield
        # A drag pans, and in any other mode a click draws or selects.
        idle = getattr(viewer.layers.selection.active, "mode", "pan_zoom") == "pan_zoom"
        if (
            self.follow_clicks.value
            and self.native.parent() is not None
            and idle
            and viewer.dims.ndisplay == 2
            and np.abs(event.pos - start).max() < 4
        ):
            self.explain_world(event.position)

    def _start(self, result: Result, variants: list[Any], position: Any, title: str) -> None:
        def show(found: Any) -> None:
            variant, explanation = found
            chosen = result.request.settings.use_channels or range(len(result.source.names))
            self.explanation, self._names = explanation, [result.source.names[channel] for channel in chosen]
            corner, keep = position - variant.patch.anchor, result.search.settings.keep
            level = " of the searched level" if (result.source.factors != 1).any() else ""
            kind = f", as '{variant.label}'" if variant.label else ""
            lines = [f"{title} at ({', '.join(map(str, position))}){level}{kind}"]
            if keep < 1:
                lines.append(
                    describe_probing(f"Keeping {100 * keep:g} %", explanation.tolerant, self._names, corner)
                )
            lines.append(describe_probing("With all pixels", explanation.strict, self._names, corner))
            self.status.say("\n".join(lines))
            self._through = np.array(variant.patch.anchor)
            self._draw()

        self.runner.start(lambda _: explain_at(result.search, variants, position), show)

    def _draw(self) -> None:
        if (explanation := self.explanation) is not None:
            self.plot.plot(
                lambda f: draw_probing(f, explanation, self._names, self._through, self.plot.colour("text"))
            )

    def _clear(self, message: str) -> None:
        self.explanation = None
        self.status.say(message)
        self.plot.plot(lambda figure: None)

    def _on_plot_click(self, event: Any) -> None:
        if self.explanation is not None and event.inaxes is not None and event.inaxes.images:
            rows = self.explanation.probe.plane[0]
            self._through[rows] = np.clip(round(event.ydata), 0, self.explanation.probe.shape[rows] - 1)
            self._draw()
