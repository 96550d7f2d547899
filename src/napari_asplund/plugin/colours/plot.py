"""The classes against the channels, as a heat map or as lines, beside the pixel under the mouse."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QWidget

from ...core.arrays import Compute, Refusal
from ...core.colours import FINE
from ..common.tasks.status import Status
from ..common.widgets.controls import Words, button, column, follow, line, scrolling
from ..common.widgets.plots import ThemedPlot
from .following import ColoursFollower
from .work import Painting

Array = NDArray[Any]

_MOUSE = "under the mouse"
_HOVER_MILLISECONDS = 120
_ROW_HEIGHT, _MARGIN, _LINES_HEIGHT = 13, 90, 230
# More channels than the first are a spectrum if they are numbered, and more than the second in any case.
_FEW_BANDS, _MOST_MARKERS = 16, 80
# A channel is named if its contrast is this share of the largest, and no less than the least.
_MOST_NAMED, _SHARE_NAMED, _LEAST_CONTRAST = 3, 0.25, 0.02


class PlotTab(QWidget):
    """What sets the chosen class apart, in words and in one plot."""

    def __init__(self, follower: ColoursFollower, *, is_own_window: bool = False) -> None:
        super().__init__()
        self._live = live = follower.live
        self.words, self.plot = Words(), ThemedPlot(live.viewer, _LINES_HEIGHT)
        # A pixel that cannot be read is not worth a message.
        self._hovering = live.scheduler.task(self, Status())
        self._shown: Any = None
        self._show_mouse: Any = None
        self.pop_out = button(
            "In a window", "Show the plot by itself, as large as you like.", lambda: self._open(follower)
        )
        self.pop_out.visible = not is_own_window
        column(self, line(self.words, self.pop_out, stretching=self.words), self.plot)
        self.layout().addStretch(1)
        follow([live.changed], self, lambda: self.refresh() if self.isVisible() else None)
        follow([follower.hovered], self, lambda world: self._on_hover(world) if self.isVisible() else None)

    def _open(self, follower: ColoursFollower) -> None:
        window = scrolling(PlotTab(follower, is_own_window=True))
        window.setParent(self.window(), Qt.WindowType.Tool)
        window.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        window.setWindowTitle("Classes and channels")
        window.resize(640, min(self.plot.height() + 80, self.screen().availableSize().height() - 60))
        window.show()

    def showEvent(self, event: object) -> None:
        self.refresh()

    def refresh(self) -> None:
        painting, key = self._live.painting, self._live.chosen
        if self._shown == (shown := (painting and painting.classifier, key)):
            return
        self._shown, self._show_mouse = shown, None
        self.plot.setVisible(painting is not None)
        if painting is None:
            self.words.say("Click a colour, to see which channels make it.")
            return
        fitted, classes = painting.classifier.fitted, painting.request.draft.filled
        chosen = next((number for number, own in enumerate(classes) if own.key == key), 0)
        titles = [fitted.palette.channel_titles[at] for at in fitted.scales.used]
        contrasts = fitted.contrasts[chosen]
        # What a class has says more than what it lacks.
        order = np.argsort(-np.where(contrasts > 0, contrasts, -contrasts / 2), kind="stable")
        self.words.say(
            _in_words(classes[chosen].name, len(classes) == 1, np.take(titles, order), contrasts[order])
        )
        if _is_spectrum(titles):
            self.plot.setFixedHeight(_LINES_HEIGHT + _ROW_HEIGHT * (len(classes) // 3))
            self.plot.plot(lambda figure: self._draw_lines(figure, painting, titles, chosen))
        else:
            self.plot.setFixedHeight(_MARGIN + max(_ROW_HEIGHT * len(titles), 130))
            self.plot.plot(lambda figure: self._draw_heat(figure, painting, titles, order))

    def _draw_heat(self, figure: Figure, painting: Painting, titles: Sequence[str], order: Array) -> None:
        def show_mouse(signal: Array) -> None:
            values[:, -1] = signal[order]
            picture.set_data(values)

        classes, axes = painting.request.draft.filled, figure.add_subplot()
        profiles = _to_peak(painting.classifier.fitted.profiles)
        values = np.vstack([profiles, np.full(len(titles), np.nan)]).T[order]
        picture = axes.imshow(values, cmap="magma", vmin=0, vmax=1, aspect="auto", interpolation="nearest")
        axes.set_yticks(range(len(titles)), [_plain(titles[at]) for at in order])
        slant = (
            {"rotation": 90}
            if len(classes) > 8
            else {"rotation": 30, "ha": "left", "rotation_mode": "anchor"}
        )
        axes.xaxis.tick_top()
        axes.set_xticks(range(len(classes) + 1), [*(_plain(own.name) for own in classes), _MOUSE], **slant)
        figure.colorbar(picture, aspect=40, ticks=[0, 1], label=_measure(painting))
        self._show_mouse = show_mouse

    def _draw_lines(self, figure: Figure, painting: Painting, titles: Sequence[str], chosen: int) -> None:
        fitted, axes = painting.classifier.fitted, figure.add_subplot()
        numbers = [_number_in(title) for title in titles]
        is_ordered = None not in numbers and (np.diff(np.array(numbers, float)) > 0).all()
        along = np.array(numbers if is_ordered else fitted.scales.used, float)
        profiles = _to_peak(fitted.profiles * fitted.scales.heights)
        for number, (own, profile) in enumerate(zip(painting.request.draft.filled, profiles, strict=True)):
            axes.plot(
                along, profile, color=own.paint, lw=2 if number == chosen else 1, label=_plain(own.name)
            )
        (mouse,) = axes.plot(
            along, np.full(len(along), np.nan), ":", color=self.plot.colour("text"), lw=1, label=_MOUSE
        )
        axes.set(
            xlabel=re.sub(r"[\d.]+", "", titles[0]).strip() if is_ordered else "channel",
            ylabel=_measure(painting),
            ylim=(0, 1.05),
        )
        figure.legend(loc="outside upper left", ncols=3, fontsize=7, columnspacing=1, handlelength=1.2)
        self._show_mouse = lambda signal: mouse.set_ydata(_to_peak(signal * fitted.scales.heights))

    def _on_hover(self, world: Any) -> None:
        self._hovering.later(lambda: self.show_spectrum_at(world), _HOVER_MILLISECONDS)

    def show_spectrum_at(self, world: Any) -> None:
        def read(_: Any) -> Array:
            try:
                spectra = reading.sample_at(position, cells, classifier.channels, Compute()).spectra
            except Refusal:  # There is no cell, or no value.
                return np.full(len(classifier.channels), np.nan)
            return _to_peak(classifier.softening.signal(spectra[FINE, classifier.channels, 0]))

        def show(signal: Array) -> None:
            if self._show_mouse is not None and self._shown[0] is classifier:
                self._show_mouse(signal)
                self.plot.draw_idle()

        live, painting, view = self._live, self._live.painting, self._live.image.view
        if (
            painting is not None
            and view is not None
            and (place := view.place_at(world, live.viewer.dims.point))
        ):
            reading, cells, classifier = painting.request.reading, painting.request.cells, painting.classifier
            position = view.geometry.positions(place)
            self._hovering.start(read, show)


def _in_words(name: str, is_alone: bool, titles: Array, contrasts: Array) -> str:
    """`titles` are ranked."""
    least = max(_SHARE_NAMED * np.abs(contrasts).max(), _LEAST_CONTRAST)
    parts = [
        f"{how} {', '.join(titles[flags][:_MOST_NAMED])}"
        for how, flags in (("more", contrasts > least), ("less", contrasts < -least))
        if flags.any()
    ]
    others = "the image as a whole" if is_alone else "the other classes"
    if not parts:
        return f"No channel sets '{name}' clearly apart from {others}."
    return f"Beside {others}, '{name}' has {'; and '.join(parts)}."


def _is_spectrum(titles: Sequence[str]) -> bool:
    are_numbered = len({re.sub(r"[\d.]", "", title) for title in titles}) == 1
    return len(titles) > (_FEW_BANDS if are_numbered else _MOST_MARKERS)


def _number_in(title: str) -> float | None:
    found = re.search(r"\d+(\.\d+)?", title)
    return float(found[0]) if found else None


def _to_peak(signal: Array) -> Array:
    return signal / np.maximum(signal.max(axis=-1, keepdims=True), 1e-30)


def _measure(painting: Painting) -> str:
    is_stained = painting.classifier.palette.settings.model == "thickness"
    return "density, over its peak" if is_stained else "signal, over its peak"


def _plain(name: str) -> str:
    """Matplotlib would read a dollar sign as mathematics, and leave out a label that starts with '_'."""
    name = name if len(name) <= 18 else f"{name[:17]}…"
    return f" {name}".replace("$", r"\$")
