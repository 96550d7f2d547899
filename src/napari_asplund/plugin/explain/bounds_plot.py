"""The picture of a double-sided probing, and the words that go with it."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.metric import Explanation
from ...io import as_rgb
from ..common.widgets.controls import tip
from ..common.widgets.plots import ThemedPlot

Array = NDArray[Any]

_MOST_CHANNELS = 4
_LINE_COLOURS = {"red": "#ff5252", "green": "#43c04d", "blue": "#448aff"}
_MU, _LAMBDA, _DISCARDED = "#00b8d4", "#ff9100", "#f500a0"


class BoundsPlot(ThemedPlot):
    """Draws an explanation. A click on either of its pictures moves the row of the profiles."""

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer, 340)
        self.explanation: Explanation | None = None
        self._names: Sequence[str] = ()
        self._through = np.empty(0, int)
        self.setToolTip(
            tip(
                "The probe is made as thin (μ) and as thick (λ) as it must be to enclose the image. The "
                "closer the two, the better the match. With exposure, they are how many times darker."
            )
        )
        self.mpl_connect("button_press_event", self._on_click)

    def explain(self, explanation: Explanation | None, names: Sequence[str] = ()) -> None:
        self.explanation, self._names = explanation, names
        if explanation is not None:
            self._through = np.array(explanation.probe.anchor)
        self.plot(self._paint)

    def _paint(self, figure: Any) -> None:
        if self.explanation is not None and self.explanation.probe.mask.size == 1:
            draw_spectrum(figure, self.explanation, self._names, self.colour("text"))
        elif self.explanation is not None:
            draw_probing(figure, self.explanation, self._names, self._through, self.colour("text"))

    def _on_click(self, event: Any) -> None:
        if self.explanation is not None and event.inaxes is not None and event.inaxes.images:
            rows = self.explanation.probe.plane[0]
            self._through[rows] = np.clip(round(event.ydata), 0, self.explanation.probe.shape[rows] - 1)
            self.plot(self._paint)


def describe(
    explanation: Explanation, keep: float, names: Sequence[str], corner: Array, spoken: Callable[[Any], str]
) -> str:
    """The distance and its bounds, with the tolerance and without."""
    probings, lines = ([(f"Keeping {100 * keep:g} %", explanation.tolerant)] if keep < 1 else []), []
    for title, probing in [*probings, ("With all pixels", explanation.strict)]:
        lines.append(f"{title}: distance {probing.distance:.3f}")
        lines += [
            f"  {symbol} = {side.value:.3f}, set by {names[side.channel]} at {spoken(corner + side.pixel)}"
            for symbol, side in (("μ", probing.mu), ("λ", probing.lam))
        ]
    return "\n".join(lines)


def draw_spectrum(figure: Any, explanation: Explanation, names: Sequence[str], ink: str) -> None:
    """For a probe of one pixel: the image's colour between its two bounds, channel by channel."""
    axes, probing = figure.add_subplot(), explanation.strict
    for symbol, side, colour in (("μ", probing.mu, _MU), ("λ", probing.lam, _LAMBDA)):
        axes.plot(side.intensities.ravel(), color=colour, linewidth=1, label=symbol)
        axes.plot(
            side.channel, side.intensities.ravel()[side.channel], "o", color=colour, markerfacecolor="none"
        )
    axes.plot(explanation.window.ravel(), ".-", color=ink, linewidth=1.6, label="image")
    axes.set_xticks(range(len(names)), [name[-16:] for name in names], rotation=90, parse_math=False)
    axes.set_ylabel("intensity")
    figure.legend(loc="outside lower center", ncols=3)


def draw_probing(
    figure: Any, explanation: Explanation, names: Sequence[str], through: Array, ink: str
) -> None:
    """The probe and the patch on the plane of the pixel `through`, and the profiles along its row."""
    rows, columns = explanation.probe.plane
    plane = tuple(slice(None) if axis in (rows, columns) else at for axis, at in enumerate(through))
    tolerant, mask = explanation.tolerant, explanation.probe.mask[plane]
    telling = [
        side.channel for probing in (tolerant, explanation.strict) for side in (probing.mu, probing.lam)
    ]
    channels = sorted(list(dict.fromkeys([*telling, *range(len(names))]))[:_MOST_CHANNELS])
    grid = figure.add_gridspec(
        1 + len(channels), 2, height_ratios=[4.5 / len(channels) ** 0.3, *[6 / len(channels)] * len(channels)]
    )

    pair = np.concatenate([explanation.probe.pixels[:, *plane], explanation.window[:, *plane]], axis=-1)
    if explanation.window.dtype == np.uint8:
        pair = np.nan_to_num(pair).clip(0, 255).astype(np.uint8)
    for column, (title, picture) in enumerate(
        zip(("Probe", "Patch"), np.hsplit(as_rgb(pair), 2), strict=True)
    ):
        axes = figure.add_subplot(grid[0, column])
        axes.imshow(np.dstack([picture, np.where(mask, 255, 40)]), interpolation="nearest")
        axes.axhline(through[rows], color=ink, linewidth=0.7, linestyle=":")
        axes.set_axis_off()
        axes.set_title(title, fontsize=8)
    axes.set_title("Patch and discards", fontsize=8)
    axes.scatter(
        *np.nonzero(tolerant.discarded[plane])[::-1],
        s=(45 / max(mask.shape)) ** 2,
        c=_DISCARDED,
        linewidths=0,
    )
    for symbol, side, colour in (("μ", tolerant.mu, _MU), ("λ", tolerant.lam, _LAMBDA)):
        if all(isinstance(part, slice) or part == at for part, at in zip(plane, side.pixel, strict=True)):
            x, y = side.pixel[columns], side.pixel[rows]
            axes.plot(x, y, "o", color=colour, markerfacecolor="none")
            axes.annotate(symbol, (x, y), (4, 4), textcoords="offset points", color=colour, weight="bold")

    def profile(values: Array) -> Array:
        return np.where(mask[through[rows]], values[plane][through[rows]], np.nan)

    for place, channel in enumerate(channels, 1):
        axes = figure.add_subplot(grid[place, :])
        for probing, style, note in ((explanation.strict, "--", ", all pixels"), (tolerant, "-", "")):
            for symbol, side, colour in (("μ", probing.mu, _MU), ("λ", probing.lam, _LAMBDA)):
                axes.plot(
                    profile(side.intensities[channel]), style, color=colour, linewidth=1, label=symbol + note
                )
        values = profile(explanation.window[channel])
        axes.plot(values, color=ink, linewidth=1.6, label="image")
        gone = np.flatnonzero(tolerant.discarded[plane][through[rows]])
        axes.plot(gone, values[gone], ".", color=_DISCARDED, markersize=4, label="discarded")
        axes.set_ylabel(names[channel][-16:], color=_LINE_COLOURS.get(names[channel], ink), parse_math=False)
        axes.margins(x=0)
        # One wild pixel can throw a strict bound so far that the rest would be a flat line.
        near = [values, *(profile(side.intensities[channel]) for side in (tolerant.mu, tolerant.lam))]
        if np.isfinite(near).any():
            low, high, (bottom, top) = np.nanmin(near), np.nanmax(near), axes.get_ylim()
            room = 0.8 * (high - low) or 1
            axes.set_ylim(max(bottom, low - room), min(top, high + room))
    axes.set_xlabel("pixels along the dotted row; click a picture to move it")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
