"""The panel that refilters a result and lists its matches."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from magicgui.widgets import CheckBox, Container, FloatSlider
from qtpy.QtWidgets import QDoubleSpinBox

from ...io import positions_in, write_table
from .. import geometry
from ..layers import world_table
from ..request import RUNNERS_UP
from ..result import Result
from ..session import Session
from .controls import Status, button, follow, number, panel, row, tip
from .plots import ScoreHistogram
from .table import MatchTable


class MatchesPanel(Container):
    def __init__(self, viewer: Any, session: Session) -> None:
        super().__init__(labels=True)
        self._viewer, self._session, self._layers = viewer, session, session.layers
        self._all, self.shown = pd.DataFrame(), pd.DataFrame()
        self._channel = 0
        self._points: Any = None
        #: A closed widget lives on, and must leave the layers to its successor.
        self.active = True
        self.histogram, self.table, self.summary = ScoreHistogram(viewer), MatchTable(), Status()
        self.threshold = FloatSlider(
            min=0,
            max=1,
            step=0.001,
            tooltip=tip("The worst score that still counts as a match. Lower is stricter."),
        )
        self.threshold.native.findChild(QDoubleSpinBox).setToolTip(self.threshold.tooltip)
        self.automatic = CheckBox(
            text="Auto", value=True, tooltip=tip("Choose the threshold for me, anew at each run.")
        )
        self.count = number(
            "At most",
            "Keep only the best so many. With the threshold on Auto, you get them however poor.",
            zero="no limit",
            max=10**7,
        )
        self.accept = button("Accept", "Add the selected matches to the examples, and run again.")
        self.explain = button("Explain", "Show why the selected match scores as it does.")
        self.plain_map = button("Plain map", "Add the paper's own distance map for this probe as a layer.")
        self.export = button("Export…", "Save the listed matches as a CSV table.")
        self.actions = row(self.accept, self.explain, self.plain_map, self.export)
        panel(self, [row(self.threshold, self.automatic, label="Threshold"), self.count])
        layout = self.native.layout()
        layout.insertWidget(0, self.summary)
        layout.insertWidget(1, self.histogram)
        layout.addWidget(self.table, 1)
        layout.addWidget(self.actions.native)

        self.threshold.changed.connect(self._on_slider)
        self.automatic.changed.connect(self.refilter)
        self.count.changed.connect(self.refilter)
        self.histogram.picked.connect(lambda score: setattr(self.threshold, "value", self._in_range(score)))
        self.table.chosen.connect(self.go_to)
        follow([session.stepped], self.native, lambda step: self._step(step))
        follow([viewer.dims.events.point], self.native, lambda event: self._follow_channel())

    def values(self) -> dict[str, Any]:
        threshold = None if self.automatic.value else round(self.threshold.value, 6)
        return {"threshold": threshold, "max_matches": int(self.count.value) or None}

    def set_values(self, settings: dict[str, Any]) -> None:
        """For the next run; what is shown stays as it is."""
        with self.threshold.changed.blocked(), self.automatic.changed.blocked(), self.count.changed.blocked():
            self.automatic.value = settings["threshold"] is None
            self.count.value = settings["max_matches"] or 0
            if settings["threshold"] is not None:
                self.threshold.max = max(self.threshold.max, settings["threshold"])
                self.threshold.value = settings["threshold"]

    def show_result(self, result: Result) -> None:
        self._all = world_table(result)
        scores = self._all["score"].to_numpy()
        top = max(result.default_threshold, self.values()["threshold"] or 0, *scores[-1:])
        top = math.ceil(top * 1020) / 1000
        with self.threshold.changed.blocked():
            value = self.threshold.value
            self.threshold.max = top
            self.threshold.value = self._in_range(value)
        self.histogram.show_scores(scores, top)
        self._session.select(result, None)
        self.refilter()

    def refilter(self) -> None:
        result = self._session.result
        if result is None:
            return
        threshold, limit = self.values().values()
        self.shown = self._all.head(result.count_within(threshold, limit))
        if threshold is None:
            worst = self.shown["score"].iloc[-1] if limit and len(self.shown) else result.default_threshold
            with self.threshold.changed.blocked():
                self.threshold.value = self._in_range(worst)
        self.histogram.mark(self.threshold.value)
        self.table.fill(self._worth_listing(result))
        self.summary.say(self._summary(result))
        self._draw(result)

    def go_to(self, rank: int) -> None:
        result = self._session.result
        assert result is not None
        source = result.source
        position = source.on_layer_axes(positions_in(self.shown)[rank], self._layers.channel_shown(source))
        to_finest = np.linalg.inv(geometry.level_matrix(source.factors))
        geometry.centre_view(self._viewer, geometry.applied(source.matrix @ to_finest, position))
        self.table.select_rank(rank)
        self._session.select(result, rank)
        if self._layers.points.layer is not None:
            self._layers.points.layer.selected_data = {rank}

    def export_to(self, path: Path) -> None:
        write_table(self.shown.reset_index(), path)

    def _step(self, step: int) -> None:
        if self._session.result is not None and len(self.shown) and self.active:
            here = self._session.row
            self.go_to(0 if here is None else (here + step) % len(self.shown))

    def _on_slider(self) -> None:
        with self.automatic.changed.blocked():
            self.automatic.value = False
        self.refilter()

    def _in_range(self, score: float) -> float:
        return float(min(max(score, 0), self.threshold.max))

    def _draw(self, result: Result) -> None:
        self._channel = self._layers.channel_shown(result.source)
        self._layers.show_matches(result, self.shown)
        if (points := self._layers.points.layer) is not self._points:
            self._points = points
            follow([points.selected_data.events.items_changed], self.native, lambda: self._on_point(points))
            points.events.data.connect(lambda event: self._on_edit(points), position="last")

    def _on_edit(self, points: Any) -> None:
        if points is self._points and self._layers.points.layer is None:
            self.summary.say(
                f"'{points.name}' is now yours: the table does not follow your edits. To keep them, save "
                "that layer."
            )

    def _on_point(self, points: Any) -> None:
        if self.active and points is self._layers.points.layer and len(points.selected_data) == 1:
            (rank,) = points.selected_data
            if rank < len(self.shown) and rank != self._session.row:
                self.table.select_rank(rank)
                self._session.select(self._session.result, rank)

    def _follow_channel(self) -> None:
        result = self._session.result
        showing = self.active and self._layers.points.layer is not None
        if result is not None and showing and self._layers.channel_shown(result.source) != self._channel:
            self._draw(result)

    def _worth_listing(self, result: Result) -> pd.DataFrame:
        """Without the columns that say nothing in this search; the exported table has them all."""
        variants, first = result.search.variants, ["score", "distance", "factor"]
        dull = {
            name
            for name in ("angle", "flipped", "scale")
            if not any(getattr(v.pose, name) != getattr(variants[0].pose, name) for v in variants)
        }
        if result.search.kinds == [""]:
            dull.add("label")
        world = self._all.filter(regex=r"^world-\d")
        if (world.to_numpy() == positions_in(self._all)).all():
            dull |= {*world.columns, "world-units"}
        names = [*(["label"] if "label" not in dull else []), *first]
        return self.shown[names + [name for name in self.shown if name not in dull and name not in names]]

    def _summary(self, result: Result) -> str:
        count = len(self.shown)
        text = f"{count} match{'' if count == 1 else 'es'}"
        planes = np.array(result.search.variants[0].patch.shape) == 1
        if (used := len(np.unique(result.positions[:count, planes], axis=0)) if planes.any() else 1) > 1:
            text += f" on {used} planes"
        if len(result.search.kinds) > 1:
            per_kind = (
                f"{(self.shown['label'] == kind).sum()} {kind or 'unnamed'}" for kind in result.search.kinds
            )
            text += f": {', '.join(per_kind)}"
        if count == len(self._all) >= RUNNERS_UP:
            return f"{text}. There may be more: run again to look further."
        return (
            f"{text}." if count or not len(self._all) else f"{text}. Raise the threshold to see the nearest."
        )
