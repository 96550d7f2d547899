"""What the report says of a count."""

from collections.abc import Mapping, Sequence
from html import escape

import pandas as pd

from ...batch import ImageResult, ReportText, html_legend, html_table, joined, plots
from ...core.arrays import number_of
from ...io import numbered_colour
from ..checks import CAVEAT, SpotResults, with_interval

_MOST_CURVES = 24


def counts_text(
    rows: Sequence[ImageResult],
    kinds: Sequence[str],
    tables: Mapping[str, Mapping[str, pd.DataFrame]],
    methods: str,
    spots: SpotResults | None = None,
) -> ReportText:
    """`tables` are those by region and by frame, for each image."""
    rows, kinds = [row for row in rows if row.count is not None], kinds if len(kinds) > 1 else []
    sections = [] if spots is None else [_spot_check(spots)]
    if rows:
        sections += [_counts(rows, kinds), _shares(rows, kinds)]
    if "regions" in tables:
        sections.append(_regions(rows, tables["regions"]))
    if "frames" in tables:
        curves = [_curve(name, table) for name, table in list(tables["frames"].items())[:_MOST_CURVES]]
        sections.append(f'<h2>By frame</h2><div class="images">{"".join(curves)}</div>')
    return ReportText(
        f"{number_of(sum(row.count or 0 for row in rows), 'object')} in {number_of(len(rows), 'image')}",
        _trust(rows, spots),
        sections,
        methods,
        "A match is doubtful if its score is near the threshold. Stacks are projected.",
        lambda row: (f"{row.count:,}", _details(row, kinds)),
    )


def _trust(rows: Sequence[ImageResult], spots: SpotResults | None) -> str:
    if spots is not None and spots.has_interval:
        return f"Corrected by a spot check: {spots.total}."
    is_checked = rows and all(row.summary["checked"] for row in rows)
    return "Every image was checked by eye." if is_checked else "This total is unchecked."


def _details(row: ImageResult, kinds: Sequence[str]) -> str:
    own = row.summary
    details = [f"{kind}: {own[f'count {kind}']:,.0f}" for kind in kinds]
    if own["doubtful"]:
        details.append(f"{own['doubtful']:,.0f} doubtful")
    if own["added"] or own["rejected"]:
        details.append(f"{own['added']:,.0f} added, {own['rejected']:,.0f} rejected")
    details += [state for state in ("checked", "out of date") if own[state]]
    if own.get("threshold") is not None:
        details.append(f"threshold {own['threshold']:.3g}")
    return ", ".join(details)


def _spot_check(results: SpotResults) -> str:
    totals, areas = with_interval(results.totals).drop(columns="more for 10 %"), results.areas.dropna()
    plot = plots.agreement(areas["true"], areas["found"]) if len(areas) else ""
    return (
        f"<h2>Spot check</h2><p>{escape(results.progress())} {CAVEAT} The heading above also has your "
        f"corrections.</p>{html_table(totals)}{plot}"
    )


def _counts(rows: Sequence[ImageResult], kinds: Sequence[str]) -> str:
    heights = {kind: [row.summary[f"count {kind}"] for row in rows] for kind in kinds}
    paints = [numbered_colour(number) for number in range(len(kinds))]
    legend = html_legend((f"{kind} ({sum(own):,.0f})" for kind, own in heights.items()), paints)
    heights = heights or {"": [row.count for row in rows]}
    plot = plots.bars([row.name for row in rows], heights, paints or [plots.BLUE], "objects")
    return f"<h2>Counts</h2>{legend}{plot}"


def _shares(rows: Sequence[ImageResult], kinds: Sequence[str]) -> str:
    def line(name: str, own: Sequence[ImageResult]) -> list[str]:
        cells = [name]
        for column in columns:
            # An image that could not be measured has no classes, and is no part of their shares.
            having = [row for row in own if column in row.summary]
            count, total = sum(row.summary[column] for row in having), sum(row.count or 0 for row in having)
            cells.append(f"{count:,.0f} ({count / total:.1%})" if total else "")
        return cells

    classes = dict.fromkeys(name for row in rows for name in row.summary if name.startswith("class "))
    if not (columns := [*(f"count {kind}" for kind in kinds), *classes]):
        return ""
    lines = [line("all images", rows)] if len(rows) > 1 else []
    lines += [line(row.name, [row]) for row in rows]
    titles = [column.partition(" ")[2] or "unnamed" for column in columns]
    return "<h2>Shares</h2>" + html_table(pd.DataFrame(lines, columns=["", *titles]))


def _regions(rows: Sequence[ImageResult], tables: Mapping[str, pd.DataFrame]) -> str:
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
    parts = [column for column in table if column.startswith(("count ", "class "))]
    frames = [
        ", ".join(f"{axis} {at}" for axis, at in zip(axes, row, strict=True))
        for row in table[axes].to_numpy()
    ]
    paints = [numbered_colour(number) for number in range(len(parts))]
    plot = plots.curves(frames, table[["count", *parts]].to_dict("list"), [plots.INK, *paints])
    legend = html_legend((column.partition(" ")[2] for column in parts), paints)
    return f"<figure>{plot}<figcaption>{escape(name)}{legend}</figcaption></figure>"
