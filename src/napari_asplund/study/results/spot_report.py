"""The report's section on a spot check."""

import math
from html import escape

import pandas as pd

from ..checks import CAVEAT, SpotResults, with_interval
from .breakdown_report import html_table

_SIDE, _MARGIN = 260, 44


def spot_section(results: SpotResults) -> str:
    totals, areas = with_interval(results.totals).drop(columns="more for 10 %"), results.areas.dropna()
    return (
        f"<h2>Spot check</h2><p>{escape(results.progress())} {CAVEAT} The heading above also has your "
        f"corrections.</p>{html_table(totals)}"
        f"{_plot(areas) if len(areas) else ''}"
    )


def _plot(areas: pd.DataFrame) -> str:
    """Found against true. A dot's area is the number of checked areas that share it."""
    most, floor = 2 * math.ceil(max(areas["found"].max(), areas["true"].max(), 1) / 2), _SIDE + 14
    parts = [
        f'<path d="M{_MARGIN} 14v{_SIDE}h{_SIDE}" fill="none" stroke="#59636e"/>',
        f'<path d="M{_MARGIN} {floor}l{_SIDE} -{_SIDE}" stroke="#d5dae0"/>',
        f'<text x="{_MARGIN + _SIDE / 2}" y="{floor + 34}" text-anchor="middle">true objects in an '
        f"area</text>",
        f'<text transform="translate(12 {floor / 2}) rotate(-90)" text-anchor="middle">found</text>',
    ]
    for tick in (0, most // 2, most):
        along = _SIDE * tick / most
        parts.append(f'<text x="{_MARGIN + along}" y="{floor + 16}" text-anchor="middle">{tick}</text>')
        parts.append(f'<text x="{_MARGIN - 8}" y="{floor - along + 4}" text-anchor="end">{tick}</text>')
    for (true, found), times in areas.groupby(["true", "found"]).size().items():
        parts.append(
            f'<circle cx="{_MARGIN + _SIDE * true / most:.1f}" cy="{floor - _SIDE * found / most:.1f}" '
            f'r="{min(3.5 * math.sqrt(times), 14):.1f}" fill="#0b6fa4" opacity=".65"/>'
        )
    box = f"0 0 {_SIDE + _MARGIN + 16} {floor + 40}"
    about = 'style="max-width: 340px" role="img" aria-label="Found against true"'
    return f'<svg viewBox="{box}" {about}>{"".join(parts)}</svg>'
