"""The tab that explains a minimum of the Asplund map."""

from qtpy.QtWidgets import QWidget

from ...core.metric import Explanation
from ..common.tasks.status import Status
from ..common.widgets.controls import Words, button, column, follow, line
from ..map.live import LiveMap
from .bounds_plot import BoundsPlot, describe

_HOW_TO_START = "Draw a shape in 'Asplund map'. Then click one of its minima."


class MinimumPanel(QWidget):
    """Which pixel, in which channel, sets each bound of the selected minimum."""

    def __init__(self, live: LiveMap) -> None:
        super().__init__()
        self._live, self._errors = live, Status()
        self.status, self.plot = Words(), BoundsPlot(live.viewer)
        self.previous = button("Previous", "Go to the next better minimum.", lambda: live.step(-1))
        self.next = button("Next", "Go to the next worse minimum.", lambda: live.step(1))
        self.task = live.scheduler.task(self, self._errors)
        column(self, line(self.previous, self.next), self.status, self.plot, stretching=self.plot)
        follow([self._errors.changed], self, lambda: self.status.complain(self._errors.text))
        follow([live.selection_changed], self, lambda: self._refresh())
        self._refresh()

    def _refresh(self) -> None:
        def show(explanation: Explanation) -> None:
            geometry, position = mapper.raster.geometry, minimum["position"]
            names = [geometry.channel_titles[channel] for channel in mapper.channels]
            how = "thick" if mapper.settings.model == "thickness" else "bright"
            shape = f"shape {minimum['probe'] + 1}" if len(mapper.probes) > 1 else "the probe"

            def spoken(at: object) -> str:
                return geometry.spoken(geometry.places(at))

            bounds = describe(
                explanation, mapper.metric.keep, names, position - explanation.probe.anchor, spoken
            )
            self.status.say(
                f"At {spoken(position)}: {minimum['factor']:.2f} times as {how} as {shape}\n{bounds}"
            )
            self.plot.explain(explanation, names)

        maps, minimum = self._live.maps, self._live.selected
        if maps is None or minimum is None:
            self.task.cancel()
            self.status.say(_HOW_TO_START if maps is None else "Click a minimum, or press Next.")
            self.plot.explain(None)
            return
        mapper = maps.mapper
        self.task.start(lambda _: mapper.explain(minimum["probe"], minimum["position"]), show)
