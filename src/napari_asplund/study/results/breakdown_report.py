"""The report's sections on shares, regions and frames."""

from collections.abc import Sequence
from html import escape

import numpy as np
import pandas as pd

from ...io import numbered_colour
from .breakdowns import Breakdowns, joined
from .ledger import ImageCount

_MOST_ROWS, _MOST_CURVES = 200, 24
_WIDTH, _HEIGHT, _LEFT = 320, 130, 44


def html_table(table: pd.DataFrame) -> str:
    rows = [table.columns, *table[:_MOST_ROWS].astype(object).fillna("").to_numpy()]
    cells = (
        "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in row) + "</tr>"
        for row, tag in zip(rows, ["th"] + ["td"] * len(rows), strict=False)
    )
    more = f'<p class="quiet">The first {_MOST_ROWS} of {len(table):,} rows.</p>' * (len(table) > _MOST_ROWS)
    return f"<table>{''.join(cells)}</table>{more}"


def breakdown_sections(rows: Sequence[ImageCount], breakdowns: Breakdowns) -> str:
    parts = [_shares(rows)] if any(row.kinds or row.classes for row in rows) else []
    parts += [_regions(rows, breakdowns.regions)] if breakdowns.regions else []
    if breakdowns.frames:
        curves = [_curve(name, table) for name, table in list(breakdowns.frames.items())[:_MOST_CURVES]]
        parts.append(f'<h2>By frame</h2><div class="images">{"".join(curves)}</div>')
    return "".join(parts)


def _shares(rows: Sequence[ImageCount]) -> str:
    def line(name: str, own: Sequence[ImageCount]) -> list[str]:
        cells = [name]
        for field, title in titles:
            # An image that could not be measured has no classes, and is no part of their shares.
            having = [row for row in own if title in getattr(row, field)]
            count, total = (
                sum(getattr(row, field)[title] for row in having),
                sum(row.count or 0 for row in having),
            )
            cells.append(f"{count:,} ({count / total:.1%})" if total else "")
        return cells

    titles = list(
        dict.fromkeys((f, title) for row in rows for f in ("kinds", "classes") for title in getattr(row, f))
    )
    lines = [line("all images", rows)] * (len(rows) > 1) + [line(row.name, [row]) for row in rows]
    return "<h2>Shares</h2>" + html_table(
        pd.DataFrame(lines, columns=["", *(t or "unnamed" for _, t in titles)])
    )


def _regions(rows: Sequence[ImageCount], tables: dict[str, pd.DataFrame]) -> str:
    table = joined(tables).astype({"count": int})
    outside = sum(row.count or 0 for row in rows if row.name in tables) - table["count"].sum()
    if len(table) and all(isinstance(name, str) for name in table["region"]):
        size = "volume" if "volume" in table else "area"
        parts = [name for name in table if name.startswith(("count ", "class "))]
        sums = (
            table.groupby(["region", "size-units"], sort=False)[["count", size, *parts]].sum().reset_index()
        )
        each = zip(sums["count"], sums[size], strict=True)
        sums.insert(4, f"objects per {size}", [f"{n / a:.4g}" if a else "" for n, a in each])
        sums[size] = [f"{value:,.6g}" for value in sums[size]]
        for name in parts:
            each = zip(sums[name], sums["count"], strict=True)
            sums[name] = [f"{n:,} ({n / total:.1%})" if total else "" for n, total in each]
    else:
        counts = table.groupby("file", sort=False)["count"]
        sums = counts.agg(
            regions="size", objects="sum", mean="mean", median="median", empty=lambda n: (n == 0).sum()
        )
        sums = sums.round(2).astype(object).reindex(list(tables)).rename_axis("file").reset_index()
        sums.loc[sums["regions"].isna(), ["regions", "objects", "empty"]] = 0
        sums = sums.rename(columns={"mean": "mean per region", "empty": "regions with none"})
    return f"<h2>By region</h2>{html_table(sums)}<p>Objects in no region: {outside:,}.</p>"


def _curve(name: str, table: pd.DataFrame) -> str:
    axes = list(table.columns[: table.columns.get_loc("count")])
    shown = ["count", *(column for column in table if column.startswith(("count ", "class ")))]
    top, along = max(int(table["count"].max()), 1), np.linspace(_LEFT, _WIDTH - 8, len(table))
    parts = [f'<path d="M{_LEFT} 8V{_HEIGHT}H{_WIDTH}" fill="none" stroke="#59636e"/>']
    parts += [
        f'<text x="{_LEFT - 6}" y="{y}" text-anchor="end">{n:,}</text>' for n, y in ((top, 14), (0, _HEIGHT))
    ]
    for row, x, anchor in ((0, _LEFT, "start"), (-1, _WIDTH, "end")):
        frame = ", ".join(f"{axis} {table[axis].iloc[row]}" for axis in axes)
        parts.append(f'<text x="{x}" y="{_HEIGHT + 16}" text-anchor="{anchor}">{frame}</text>')
    keys = ""
    for number, column in enumerate(shown):
        colour = numbered_colour(number - 1) if number else "#1c2126"
        heights = _HEIGHT - (_HEIGHT - 10) * table[column].to_numpy(float) / top
        points = " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(along, heights, strict=True))
        parts.append(f'<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="2"/>')
        keys += (
            f'<span class="key" style="background: {colour}"></span>{escape(column.partition(" ")[2])}'
            * (number > 0)
        )
    about = f'viewBox="0 0 {_WIDTH} {_HEIGHT + 22}" role="img" aria-label="Count by frame"'
    return (
        f"<figure><svg {about}>{''.join(parts)}</svg><figcaption>{escape(name)}{keys}</figcaption></figure>"
    )
