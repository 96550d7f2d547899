"""The dock widget that says why a match or a minimum scores as it does, and how two images differ."""

from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, Container
from napari import Viewer
from qtpy.QtWidgets import QTabWidget, QVBoxLayout, QWidget

from ...core.metric import Explanation
from ...core.search import Search, Variant
from ...io import Place
from ...study import Count, Mark, Verdict, verdict
from ..common.tasks.status import Status
from ..common.viewer.versions import unwrapped
from ..common.widgets.controls import Words, button, follow, let_the_wheel_scroll, row, scrolling, tip
from ..find.following import FindFollower
from ..find.inputs.pixel_readings import explain_at
from ..map.following import MapFollower
from .bounds_plot import BoundsPlot, describe
from .comparing import ComparePanel
from .minimum import MinimumPanel

_HOW_TO_START = "Run a search in 'Find objects'. Then click a row of its table, or any pixel of the image."


class ExplainWidget(Container):
    """Takes the selected match apart: whether it counts, and which pixels set its bounds."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(labels=False)
        self._viewer = viewer = unwrapped(napari_viewer)
        self._session = FindFollower.of(viewer).session
        self._closed = False
        self.follow_clicks = CheckBox(
            text="Explain my clicks",
            value=True,
            tooltip=tip("Click anywhere on the image to see how well the probe fits there."),
        )
        self.status, self.plot = Words(_HOW_TO_START), BoundsPlot(viewer)
        self._explained: tuple[Place, float] | None = None
        self.verdict = Words()
        self.verdict.setObjectName("verdict")
        self.native.setStyleSheet("#verdict { font-weight: bold; }")
        self.previous = button("Previous", "Go to the next better match.", lambda: self._step(-1))
        self.next = button("Next", "Go to the next worse match.", lambda: self._step(1))
        self._steering = row(self.follow_clicks, self.previous, self.next)
        self.compare, self._errors = ComparePanel(viewer, self._session), Status()
        self.task = self._session.scheduler.task(self.native, self._errors)
        self.minimum, self.tabs = MinimumPanel(MapFollower.of(viewer).live), QTabWidget()
        for name, parts in (
            ("Match", (self.verdict, self._steering.native, self.status, self.plot)),
            ("Minimum", (self.minimum,)),
            ("Two images", (self.compare.native,)),
        ):
            page = QWidget()
            layout = QVBoxLayout(page)
            for part in parts:
                layout.addWidget(part, 100 * (part in (self.plot, self.minimum)))
            layout.addStretch(1)
            self.tabs.addTab(scrolling(page), name)
        self.native.layout().addWidget(self.tabs)
        self.margins = (0, 0, 0, 0)

        follow([self._errors.changed], self.native, lambda: self._clear(self._errors.text))
        study = self._session.study
        follow([self._session.layers.selection_changed], self.native, lambda: self._on_selection())
        follow([study.count_changed], self.native, lambda: self._judge())
        follow([self._session.clicked], self.native, lambda world: self._on_click(world))
        let_the_wheel_scroll(self.native)
        # Closing a dock takes the widget out of it, and does not destroy it.
        self.native_parent_changed.connect(self._on_parent)
        self._session.scheduler.destroyed.connect(self.native.deleteLater)
        self._on_selection()

    def show_tab(self, title: str) -> None:
        self.tabs.setCurrentIndex([self.tabs.tabText(at) for at in range(self.tabs.count())].index(title))

    def _on_parent(self) -> None:
        self._closed = self.native.parent() is None

    def _on_click(self, world: Any) -> None:
        count = self._session.study.count
        if count is None or not self.follow_clicks.value or self._closed:
            return
        if place := self._session.image.require_view().place_at(world, self._viewer.dims.point):
            self._session.layers.select(count.object_at(place) or place)

    def _step(self, step: int) -> None:
        count, layers = self._session.study.count, self._session.layers
        if count is not None and len(count):
            here = None if layers.selected is None else count.row_at(layers.selected)
            row = 0 if here is None else (here + step) % len(count)
            layers.go_to(tuple(count.places[row].tolist()))

    def _on_selection(self) -> None:
        count, place = self._session.study.count, self._session.layers.selected
        if count is None or place is None or self._closed:
            self.task.cancel()
            self._clear(
                _HOW_TO_START if count is None else "Click a row of the table, or any pixel of the image."
            )
            return
        if count.matches.are_given:
            self._clear("These objects come from your label image, so they have no scores to explain.")
            return
        bound, candidate = self._session.links.bound(), count.candidate_at(place)
        known = [
            *count.rows[count.rows_at([place])],
            *([] if candidate is None else [count.matches.rows[candidate]]),
        ]

        def take_apart(_: Any) -> tuple[Search, Variant, float, Explanation | None]:
            search = bound().quiet_search(count.matches.region)
            scored = [(row["variant"], row["score"]) for row in known if np.isfinite(row["score"])]
            if not scored:
                (own,) = bound().score(count.matches.region, [Mark(place, Verdict.ADDED)])
                scored = [(own.variant, np.nan if own.score is None else own.score)]
            variant = search.variants[scored[0][0]]
            return search, variant, scored[0][1], explain_at(search, variant, count.geometry.positions(place))

        self.task.start(take_apart, lambda found: self._show(count, place, *found))

    def _show(
        self,
        count: Count,
        place: Place,
        search: Search,
        variant: Variant,
        score: float,
        explanation: Explanation | None,
    ) -> None:
        geometry, kind = count.geometry, count.names[count.matches.footprints[variant.index].kind]
        chosen = self._session.study.contents.probes[count.search.probe].settings.use_channels
        names = (
            geometry.channel_titles
            if chosen or geometry.channels == len(search.image)
            else ["grey"] * len(search.image)
        )
        names = [names[channel] for channel in chosen or range(len(names))]
        self._explained = place, score
        self._judge()
        corner = geometry.positions(place) - variant.patch.anchor
        bounds = (
            "The whole probe does not fit there, so there are no bounds to show."
            if explanation is None
            else describe(explanation, search.settings.keep, names, corner, geometry.spoken)
        )
        self.status.say(f"At {geometry.spoken(place)}" + (f", as '{kind}'" if kind else "") + f"\n{bounds}")
        self.plot.explain(explanation, names)

    def _judge(self) -> None:
        count = self._session.study.count
        self.verdict.say("" if count is None or self._explained is None else verdict(count, *self._explained))

    def _clear(self, message: str) -> None:
        self._explained = None
        self._judge()
        self.status.say(message)
        self.plot.explain(None)
