"""The current count by region, and by frame."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from magicgui.widgets import CheckBox
from napari.layers import Labels, Shapes
from qtpy.QtWidgets import QInputDialog, QWidget

from ....core.arrays import Progress, number_of
from ....study import Count, CountLayout, breakdown
from ...common.inputs.search_regions import current_plane
from ...common.viewer import transforms
from ...common.widgets.controls import (
    Words,
    action,
    column,
    combo,
    confirm,
    follow,
    line,
    named,
    show_value,
    tip,
)
from ...common.widgets.table import Table
from ..session import Session
from ..study_regions import OUTLINES, RegionChoices
from .curve import Curve


class _BreakdownTab(QWidget):
    """A table that is worked out on a worker, and only while it is in sight."""

    def __init__(self, session: Session, tooltip: str) -> None:
        super().__init__()
        self._session, self._task, self._waiting = (
            session,
            session.scheduler.task(self),
            session.scheduler.task(self),
        )
        self.table = Table(tooltip, {})
        self.table.verticalHeader().hide()
        signals = [session.study.count_changed, session.study.probe_changed, session.measuring.changed]
        follow(signals, self, lambda: self._waiting.later(self.refresh, 100) if self.isVisible() else None)

    def showEvent(self, event: Any) -> None:
        self.refresh()

    def refresh(self) -> None:
        raise NotImplementedError

    def _work_out(self, then: Callable[[pd.DataFrame], None], *, by_region: bool) -> None:
        def work(count: Count, progress: Progress) -> pd.DataFrame:
            table = count.table() if classes is None else count.table().assign(**{"class": classes})
            layout = CountLayout.of(count)
            if regions is None:
                return breakdown(table, layout, count.kinds, None, (), progress)
            return breakdown(
                table, layout, count.kinds, regions.image(count.geometry.shape), regions.titles, progress
            )

        def show(table: pd.DataFrame) -> None:
            self.table.fill(table)
            then(table)

        image, count, classes = (
            self._session.study.image,
            self._session.study.count,
            self._session.measuring.classes,
        )
        self._task.cancel()
        if image is None or count is None or (by_region and image.regions is None):
            show(pd.DataFrame())
            return
        regions = image.regions if by_region else None
        self._task.start(partial(work, count), show)


class RegionsTab(_BreakdownTab):
    """Chooses the image's regions, and lists them with their counts."""

    def __init__(self, viewer: Any, session: Session) -> None:
        super().__init__(
            session, "Each region's count, area and density. Export writes these for every image."
        )
        self.choices, status = RegionChoices(viewer, session), session.status
        self.source = combo(
            "",
            "A Shapes layer, whose feature 'name' names its shapes; a Labels layer; or these objects' own "
            "outlines, to count other objects in next.",
            lambda _: [(OUTLINES, OUTLINES), *named(viewer, Shapes, Labels)],
        )
        self.everywhere = CheckBox(
            text="All images", tooltip=tip("Do it for every counted image of the study.")
        )
        self.use = action(
            status,
            "Use",
            "Take these as the regions.",
            lambda: self.choices.take(self.source.value, self.everywhere.value) if self._may_lose() else None,
        )
        self.draw = action(status, "Draw a region…", "Name a region, and then draw round it.", self._draw)
        self.remove = action(
            status,
            "Remove",
            "Have no regions.",
            lambda: self.choices.remove(self.everywhere.value) if self._may_lose() else None,
        )
        self.about = Words()
        rows = (
            line(self.source, self.use, self.everywhere, stretching=self.source),
            line(self.draw, self.remove, self.about, stretching=self.about),
        )
        column(self, *rows, self.table, stretching=self.table)
        follow([session.layers_changed], self, lambda: show_value(self.source, self.source.value))

    def refresh(self) -> None:
        self._work_out(self._sum_up, by_region=True)

    def _may_lose(self) -> bool:
        having = sum(image.regions is not None for image in self.choices.images(self.everywhere.value))
        question = f"The regions of {number_of(having, 'image')} will go, with no Undo. Go on?"
        return not having or confirm(self, "Regions", question)

    def _sum_up(self, table: pd.DataFrame) -> None:
        count = self._session.study.count
        if count is None or table.empty:
            self.about.say("This image has no regions.")
            return
        outside = len(count) - table["count"].sum()
        usual = f"A region holds {table['count'].mean():.1f} objects on average."
        self.about.say(f"{usual} {outside:,} lie outside the regions." if outside else usual)

    def _draw(self) -> None:
        name, is_given = QInputDialog.getText(self, "Draw a region", "Its name:")
        if is_given and name.strip():
            self.choices.draw(name.strip())


class FramesTab(_BreakdownTab):
    """The count of each frame, as a table and as a curve that follows the slider."""

    def __init__(self, viewer: Any, session: Session) -> None:
        super().__init__(session, "Each frame's count. Click a row to go there.")
        self._viewer, self._frames = viewer, np.empty((0, 0), int)
        self.curve = Curve(viewer, "The count of each frame. Click to go there.")
        column(self, self.curve, self.table, stretching=self.curve)
        self.curve.picked.connect(self._go_to)
        self.table.chosen.connect(self._go_to)
        follow([viewer.dims.events.point], self, lambda event: self._follow_slider())

    def refresh(self) -> None:
        self._work_out(self._plot, by_region=False)

    def _plot(self, table: pd.DataFrame) -> None:
        self._frames = (
            table.iloc[:, : table.columns.get_loc("count")].to_numpy(int)
            if len(table)
            else np.empty((0, 0), int)
        )
        count, layers = self._session.study.count, self._session.layers
        lines = {"count": ""} if len(table) else {}
        lines |= {f"count {kind}": layers.colour(kind) for kind in (count.kinds if count else ())}
        classes = [name for name in table if name.startswith("class ")]
        lines |= {name: layers.class_colour(number) for number, name in enumerate(classes)}
        self.curve.show_lines(
            [(table[name].to_numpy(), colour) for name, colour in lines.items() if name in table]
        )
        self._follow_slider()

    def _axes(self) -> list[int]:
        count = self._session.correcting.count
        return np.flatnonzero(
            (count.matches.probe_shape == 1) & (np.array(count.geometry.shape) > 1)
        ).tolist()

    def _follow_slider(self) -> None:
        view = self._session.image.view
        if view is None or self._session.study.count is None or self._frames.shape[1] != len(self._axes()):
            return
        here = view.geometry.places([part.start if part else 0 for part in current_plane(self._viewer, view)])
        row = next(iter(np.flatnonzero((self._frames == here[self._axes()]).all(axis=1)).tolist()), None)
        self.curve.mark(row)
        self.table.select_row(row)

    def _go_to(self, row: int) -> None:
        view, dims = self._session.image.require_view(), self._viewer.dims
        place = view.to_layer(np.array([dims.point]), dims.point)[0]
        place[np.take(view.axes, self._axes())] = self._frames[row]
        world = transforms.with_leading(transforms.applied(view.matrix, place[None]), dims.point)[0]
        for axis in dims.not_displayed:
            dims.set_point(axis, world[axis])
