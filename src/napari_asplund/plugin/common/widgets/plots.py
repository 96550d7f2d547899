"""A Matplotlib canvas in napari's theme."""

from collections.abc import Callable
from typing import Any

import qtpy  # noqa: F401  Matplotlib must find qtpy's binding already imported.
from matplotlib import rc_context
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from qtpy.QtCore import QSize

from ..viewer.versions import theme_colour
from .controls import follow


class ThemedPlot(FigureCanvasQTAgg):
    """Draws with whatever `plot` was last given, again when the theme changes."""

    def __init__(self, viewer: Any, height: int) -> None:
        super().__init__(Figure(layout="constrained"))
        self._viewer, self._height = viewer, height
        self._painter: Callable[[Figure], None] = lambda figure: None
        self.setMinimumHeight(height)
        follow([viewer.events.theme], self, lambda event: self.plot(self._painter))
        self.plot(self._painter)

    def sizeHint(self) -> QSize:
        return QSize(300, self._height)

    def paintEvent(self, event: Any) -> None:
        if self._is_due:
            self.plot(self._painter)
        super().paintEvent(event)

    def colour(self, role: str) -> str:
        return theme_colour(self._viewer.theme, role)

    def plot(self, painter: Callable[[Figure], None]) -> None:
        self._painter = painter
        # Behind another dock, it would only slow the one in front.
        self._is_due = self.isVisible() and self.visibleRegion().isEmpty()
        if self._is_due:
            return
        text = dict.fromkeys(
            ("text.color", "axes.labelcolor", "xtick.color", "ytick.color"), self.colour("text")
        )
        frame = {
            "axes.facecolor": "none",
            "axes.edgecolor": self.colour("secondary"),
            "legend.frameon": False,
        }
        spines = {"axes.spines.top": False, "axes.spines.right": False}
        with rc_context(text | frame | spines | {"font.size": 8}):
            self.figure.clear()
            self.figure.set_facecolor(self.colour("background"))
            painter(self.figure)
            for axes in self.figure.axes:
                # Ticks are made as they are drawn, outside this context.
                axes.tick_params(colors=self.colour("text"), labelsize=7, length=2, pad=1)
        self.draw_idle()
