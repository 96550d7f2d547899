"""The report's plots, as SVG to put in its page."""

import io
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

INK, BLUE = "#1c2126", "#0b6fa4"
_MOST_NAMED, _LONGEST_NAME = 48, 24


def bars(
    names: Sequence[str], heights: Mapping[str, Sequence[float]], paints: Sequence[str], unit: str
) -> str:
    """A bar for each image, which leads to its picture, stacked from a part for each of `heights`."""
    is_named, along = len(names) <= _MOST_NAMED, np.arange(len(names))
    axes, bottom = _axes(min(10, 3 + 0.7 * len(names)), 4 if is_named else 3), np.zeros(len(names))
    for part, (own, paint) in enumerate(zip(heights.values(), paints, strict=True)):
        drawn = axes.bar(
            along, own, bottom=bottom, color=paint, edgecolor=INK, linewidth=0.5 if is_named else 0
        )
        for number, bar in enumerate(drawn):
            bar.set(url=f"#image-{number}", gid=f"bar-{part}-{number}")
        bottom = bottom + np.nan_to_num(own)
    if is_named:
        short = [name if len(name) <= _LONGEST_NAME else f"…{name[1 - _LONGEST_NAME :]}" for name in names]
        axes.set_xticks(along, short, rotation=60, ha="right", rotation_mode="anchor", parse_math=False)
    else:
        axes.set(xticks=[], xlabel="The images in order. Click a bar to see its image.")
    axes.set(ylabel=unit, ylim=(0, None))
    return _svg(axes)


def dots(groups: Mapping[str, Sequence[float]], unit: str) -> str:
    """A dot for each image in its group's column, and a bar at their mean."""
    axes = _axes(min(10, 1.8 + 0.9 * len(groups)), 3.4)
    for at, values in enumerate(groups.values()):
        if len(values):
            # Golden steps to the side keep dots of like height off one another.
            aside = (np.arange(len(values)) * 0.618 + 0.5) % 1 - 0.5
            axes.scatter(
                at + 0.45 * aside,
                np.sort(values),
                26,
                BLUE,
                alpha=0.7,
                linewidths=0,
                clip_on=False,
                gid=f"dots-{at}",
            )
            axes.hlines(np.mean(values), at - 0.33, at + 0.33, INK)
    slant = {"rotation": 45, "ha": "right"} if len(groups) > 6 or max(map(len, groups)) > 10 else {}
    axes.set_xticks(range(len(groups)), list(groups), parse_math=False, **slant)
    axes.set(xlim=(-0.6, len(groups) - 0.4), ylim=(0, None))
    axes.set_ylabel(unit, parse_math=False)
    return _svg(axes)


def curves(frames: Sequence[str], counts: Mapping[str, Sequence[float]], paints: Sequence[str]) -> str:
    axes = _axes(3.6, 1.7)
    for own, paint in zip(counts.values(), paints, strict=True):
        axes.plot(np.asarray(own, float), color=paint)
    axes.set_xticks([0, len(frames) - 1], [frames[0], frames[-1]])
    axes.set(ylabel="objects", ylim=(0, None))
    return _svg(axes)


def agreement(true: Sequence[int], found: Sequence[int]) -> str:
    """A dot's area is the number of checked areas that share it."""
    axes, (pairs, times) = (
        _axes(3.4, 3.4),
        np.unique(np.column_stack([true, found]).astype(int), axis=0, return_counts=True),
    )
    most = max(pairs.max(), 1)
    axes.plot([0, most], [0, most], color="#d5dae0", zorder=0)
    axes.scatter(*pairs.T, np.minimum(30 * times, 500), BLUE, alpha=0.65, linewidths=0)
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.set(xlabel="true objects in an area", ylabel="found", aspect=1)
    return _svg(axes)


def _axes(width: float, height: float) -> Any:
    # Only a run with a report pays for this import.
    from matplotlib.figure import Figure

    axes = Figure((width, height), layout="constrained").add_subplot()
    axes.spines[["top", "right"]].set_visible(False)
    axes.yaxis.get_major_locator().set_params(integer=True, min_n_ticks=2)
    axes.tick_params(labelsize=8)
    return axes


def _svg(axes: Any) -> str:
    from matplotlib import rc_context

    # Text stays text, which the browser has fonts for, though Matplotlib may lack a letter.
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "0"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        no_metadata = dict.fromkeys(("Date", "Creator", "Format", "Type"))
        axes.figure.savefig(text := io.StringIO(), format="svg", metadata=no_metadata)
    return text.getvalue()[text.getvalue().index("<svg") :]
