"""The second dock widget: why a match scores as it does, and how two images differ."""

from typing import Any

import numpy as np
import pandas as pd
from magicgui.widgets import CheckBox, Container
from napari import Viewer
from qtpy.QtWidgets import QTabWidget, QVBoxLayout, QWidget

from ...core.metric import Explanation
from ...study import Place, Result, verdict
from ..attaching import session_of, unwrapped
from ..pixel_readings import explain_at
from ..sources import source_of
from ..worker import Runner
from .bounds_plot import describe_probing, draw_probing
from .comparing import ComparePanel
from .controls import Words, button, follow, let_the_wheel_scroll, row, scrolling, tip
from .plots import ThemedPlot

_HOW_TO_START = "Run a search in 'Find objects'. Then click a row of its table, or any pixel of the image."


class ExplainWidget(Container):
    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(labels=False)
        self._viewer = viewer = unwrapped(napari_viewer)
        self._session = session_of(viewer)
        self.explanation: Explanation | None = None
        self._closed = False
        self._names: list[str] = []
        self._through = np.empty(0, int)
        self.follow_clicks = CheckBox(
            text="Explain my clicks",
            value=True,
            tooltip=tip("Click anywhere on the image to see how well the probe fits there."),
        )
        self.status, self.plot = Words(_HOW_TO_START), ThemedPlot(viewer, 340)
        self._explained: tuple[Place, float] | None = None
        self.verdict = Words()
        self.verdict.setObjectName("verdict")
        self.native.setStyleSheet("#verdict { font-weight: bold; }")
        self.plot.setToolTip(
            tip(
                "The probe is made as thin (μ) and as thick (λ) as it must be to enclose the image. The "
                "closer the two, the better the match. With exposure, they are how many times darker."
            )
        )
        self.previous = button("Previous", "Go to the next better match.", lambda: self._step(-1))
        self.next = button("Next", "Go to the next worse match.", lambda: self._step(1))
        self._steering = row(self.follow_clicks, self.previous, self.next)
        self.compare, self.runner = ComparePanel(viewer, self._session), Runner(self.native)
        self.tabs = QTabWidget()
        for name, parts in (
            ("Match", (self.verdict, self._steering.native, self.status, self.plot)),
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
        study = self._session.study
        follow([study.selection_changed], self.native, lambda: self._on_selection())
        follow([study.count_changed], self.native, lambda: self._judge())
        follow([self._session.clicked], self.native, lambda world: self._on_click(world))
        let_the_wheel_scroll(self.native)
        # Closing a dock takes the widget out of it, and does not destroy it.
        self.native_parent_changed.connect(self._on_parent)
        self._session.owner.destroyed.connect(self.native.deleteLater)
        self._on_selection()

    def _on_parent(self) -> None:
        self._closed = self.native.parent() is None

    def _on_click(self, world: Any) -> None:
        count = self._session.study.count
        if count is None or not self.follow_clicks.value or self._closed:
            return
        source = source_of(count)
        place = np.rint(source.to_places(np.array([world]), self._viewer.dims.point)[0]).astype(int)
        if source.holds(place):
            self._session.study.select(count.object_at(tuple(place.tolist())) or tuple(place.tolist()))

    def _step(self, step: int) -> None:
        study = self._session.study
        if study.count is not None and len(tally := study.count.tally):
            here = None if study.selected is None else tally.row_at(study.selected)
            row = 0 if here is None else (here + step) % len(tally)
            self._session.layers.go_to(tuple(tally.places[row].tolist()))

    def _on_selection(self) -> None:
        count, place = self._session.study.count, self._session.study.selected
        if count is None or place is None or self._closed:
            self.runner.cancel()
            self._clear(
                _HOW_TO_START if count is None else "Click a row of the table, or any pixel of the image."
            )
            return
        result, position = count.result, count.result.picture.positions(place)
        known = pd.concat([count.tally.rows.iloc[count.tally.rows_at([place])], result.candidate_at(place)])

        def take_apart(_: Any) -> tuple[Any, Explanation | None]:
            scored = known.dropna(subset="score")
            row = (scored if len(scored) else result.rows_at([place], [None])).iloc[0]
            return row, explain_at(result.search, result.search.variants[row["variant"]], position)

        self.runner.start(take_apart, lambda found: self._show(result, place, *found))

    def _show(self, result: Result, place: Place, match: Any, explanation: Explanation | None) -> None:
        picture, variant = result.picture, result.search.variants[match["variant"]]
        chosen = result.request.recipe.settings.use_channels or range(len(picture.channel_names))
        self.explanation, self._names = explanation, [picture.channel_names[channel] for channel in chosen]
        self._explained, self._through = (place, match["score"]), np.array(variant.patch.anchor)
        self._judge()
        lines = [f"At {picture.spoken(place)}" + f", as '{variant.label}'" * bool(variant.label)]
        corner, keep = picture.positions(place) - variant.patch.anchor, result.search.settings.keep
        if explanation is None:
            lines.append("The whole probe does not fit there, so there are no bounds to show.")
            self.plot.plot(lambda figure: None)
        else:
            probings = [(f"Keeping {100 * keep:g} %", explanation.tolerant)] * (keep < 1)
            for title, probing in [*probings, ("With all pixels", explanation.strict)]:
                lines.append(describe_probing(title, probing, self._names, corner, picture.spoken))
        self.status.say("\n".join(lines))
        self._draw()

    def _judge(self) -> None:
        count = self._session.study.count
        self.verdict.say("" if count is None or self._explained is None else verdict(count, *self._explained))

    def _draw(self) -> None:
        if (explanation := self.explanation) is not None:
            self.plot.plot(
                lambda f: draw_probing(f, explanation, self._names, self._through, self.plot.colour("text"))
            )

    def _clear(self, message: str) -> None:
        self.explanation = self._explained = None
        self._judge()
        self.status.say(message)
        self.plot.plot(lambda figure: None)

    def _on_plot_click(self, event: Any) -> None:
        if self.explanation is not None and event.inaxes is not None and event.inaxes.images:
            rows = self.explanation.probe.plane[0]
            self._through[rows] = np.clip(round(event.ydata), 0, self.explanation.probe.shape[rows] - 1)
            self._draw()
