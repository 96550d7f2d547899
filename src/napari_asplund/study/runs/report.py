"""What the report says of a count."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from itertools import chain
from typing import Any

import pandas as pd

from ...batch import ImageResult, ReportText, html_legend, html_plot, html_table, joined, plots
from ...core.arrays import number_of
from ...images import listed
from ...io import numbered_colour
from ..checks import CAVEAT, SpotResults, with_interval, with_span

_MOST_CURVES = 24


def counts_text(
    rows: Sequence[ImageResult],
    paints: Mapping[str, str],
    tables: Mapping[str, Mapping[str, pd.DataFrame]],
    methods: str,
    spots: SpotResults | None = None,
) -> ReportText:
    """`paints` has each kind's colour. `tables` are those by region and by frame, for each image."""
    rows, kinds = [row for row in rows if row.count is not None], list(paints) if len(paints) > 1 else []
    groups: dict[str, list[ImageResult]] = {}
    for row in rows:
        groups.setdefault(row.summary.get("group", ""), []).append(row)
    groups, sections = dict(sorted(groups.items())) if len(groups) > 1 else {"": rows}, []
    if rows:
        sections += [_figures(groups, kinds, spots), _flagged(rows), _dots(groups, kinds, spots)]
        sections += [_counts(rows, {kind: paints[kind] for kind in kinds}), _shares(rows, kinds)]
    if spots is not None:
        sections.append(_spot_check(spots))
    if "regions" in tables:
        sections.append(_regions(rows, tables["regions"]))
    if "frames" in tables:
        curves = [_curve(name, table) for name, table in list(tables["frames"].items())[:_MOST_CURVES]]
        sections.append(f'<h2>By frame</h2><div class="images">{"".join(curves)}</div>')
    estimate, images = _estimate(spots, "", None), number_of(len(rows), "image")
    total = sum(row.count or 0 for row in rows) if estimate is None else round(estimate["total"])
    has_doubtful = any(row.summary["doubtful"] for row in rows)
    doubt = " An object is doubtful if its score is near the threshold." if has_doubtful else ""
    return ReportText(
        f"{images} in {len(groups)} groups"
        if len(groups) > 1
        else f"{number_of(total, 'object')} in {images}",
        _trust(rows, spots),
        sections,
        methods,
        f"Under each is its count. Stacks are projected.{doubt}",
        lambda row: (f"{row.count:,}", _details(row, kinds)),
    )


def _trust(rows: Sequence[ImageResult], spots: SpotResults | None) -> str:
    if spots is not None and spots.is_exact:
        return "Every part of every image was spot-checked, so the figures are exact."
    if spots is not None and spots.has_interval:
        return "The figures are estimates from a spot check, with their 95 % intervals."
    if rows and all(row.summary["checked"] for row in rows):
        return "Every image was looked over whole, and its count is final."
    return "These counts are unchecked: no spot check gives them an interval."


def _estimate(spots: SpotResults | None, group: str, kind: str | None) -> Any:
    """Its row of the totals, if that has an interval."""
    if spots is None:
        return None
    own = spots.totals[spots.totals["group"] == group]
    # The row of all kinds comes first, and an unnamed kind is called as that is.
    own = own[:1] if kind is None else own[1:][own["kind"][1:] == kind]
    return own.iloc[0] if len(own) and own["total low"].notna().all() else None


def _figures(
    groups: Mapping[str, Sequence[ImageResult]], kinds: Sequence[str], spots: SpotResults | None
) -> str:
    """One figure for each group: the estimate where there is one, and otherwise the count."""
    lines, classes = [], _classes(chain(*groups.values()))
    for name, rows in groups.items():
        estimate, count = _estimate(spots, name, None), sum(row.count or 0 for row in rows)
        line = {"group": name or "all", "images": f"{len(rows):,}"}
        if estimate is None:
            basis = "count, final" if all(row.summary["checked"] for row in rows) else "count, unchecked"
            line |= {"objects": f"{count:,}", "per image": f"{count / len(rows):,.1f}"}
        else:
            ends = estimate[["total", "total low", "total high"]].to_numpy(float)
            basis = "exact" if ends[1] == ends[2] else "estimate"
            line |= {
                "objects": with_span(ends, ",.0f"),
                "per image": with_span(ends / estimate["images"], ",.1f"),
            }
        for kind in kinds:
            if (own := _estimate(spots, name, kind)) is not None:
                share = with_span(own[["share", "share low", "share high"]].to_numpy(float), ".1%")
            else:
                share = f"{sum(row.summary[f'count {kind}'] for row in rows) / count:.1%}" if count else ""
            line[f"share of {kind or 'unnamed'}"] = share
        for column in classes:
            part, whole = _part_and_whole(rows, column)
            line[f"share of {_title(column)}, in the count"] = f"{part / whole:.1%}" if whole else ""
        lines.append(line | {"figure": basis})
    return html_table(pd.DataFrame(lines))


def _dots(
    groups: Mapping[str, Sequence[ImageResult]], kinds: Sequence[str], spots: SpotResults | None
) -> str:
    """Of the counts, of the share of the kind that the study is after, and of that above the gates."""

    def shares(column: str) -> str:
        each = {
            name or "all": [100 * r.summary[column] / r.count for r in own if r.count and column in r.summary]
            for name, own in groups.items()
        }
        return plots.dots(each, f"share of {_title(column)}, %")

    drawn = {
        "counts": plots.dots(
            {name or "all": [row.count or 0 for row in own] for name, own in groups.items()}, "count"
        )
    }
    if kinds:
        kind = kinds[0] if spots is None or spots.aim is None else spots.aim
        drawn["shares"] = shares(f"count {kind}")
    for column in _classes(chain(*groups.values()))[:1]:
        drawn["classes"] = shares(column)
    caption = "A dot is one image's count, before any spot check, and a bar is their mean."
    figures = "".join(html_plot(svg, caption, f"{name}.svg") for name, svg in drawn.items())
    return f'<div class="images">{figures}</div>'


def _classes(rows: Iterable[ImageResult]) -> list[str]:
    """The columns that count the gates' classes."""
    return list(dict.fromkeys(name for row in rows for name in row.summary if name.startswith("class ")))


def _title(column: str) -> str:
    return column.partition(" ")[2] or "unnamed"


def _part_and_whole(rows: Sequence[ImageResult], column: str) -> tuple[float, int]:
    """An image that could not be measured has no classes, and is no part of their shares."""
    having = [row for row in rows if column in row.summary]
    return sum(row.summary[column] for row in having), sum(row.count or 0 for row in having)


def _details(row: ImageResult, kinds: Sequence[str]) -> str:
    own = row.summary
    details = ["may be far off"] if _is_flagged(row) else []
    details += [f"{kind or 'unnamed'}: {own[f'count {kind}']:,.0f}" for kind in kinds]
    if own["doubtful"]:
        details.append(f"{own['doubtful']:,.0f} doubtful")
    if own["added"] or own["rejected"]:
        details.append(f"{own['added']:,.0f} added, {own['rejected']:,.0f} rejected")
    details += [
        words for state, words in (("checked", "final"), ("out of date", "out of date")) if own[state]
    ]
    if own.get("threshold") is not None:
        details.append(f"threshold {own['threshold']:.3g}")
    return " ".join(filter(None, [", ".join(details), own.get("notes") and f"({own['notes']})"]))


def _is_flagged(row: ImageResult) -> bool:
    return bool(row.summary.get("unlike marked") and not row.summary["checked"])


def _flagged(rows: Sequence[ImageResult]) -> str:
    names = [row.name for row in rows if _is_flagged(row)]
    words = f"{number_of(len(names), 'count')} may be far off, and should be looked at"
    return f'<p class="problem">{words}: {escape(listed(names))}.</p>' if names else ""


def _spot_check(results: SpotResults) -> str:
    totals, areas = with_interval(results.totals), results.areas.dropna()
    plot = plots.agreement(areas["true"], areas["found"]) if len(areas) else ""
    return (
        f"<h2>Spot check</h2><p>{escape(results.progress())} {CAVEAT} <i>Found</i> is before any correction "
        "by "
        "hand, a <i>count</i> is after them, and the <i>estimate</i> is from what was found and the checked "
        f"areas.</p>{html_table(totals)}{plot}"
    )


def _counts(rows: Sequence[ImageResult], kinds: Mapping[str, str]) -> str:
    heights = {kind: [row.summary[f"count {kind}"] for row in rows] for kind in kinds}
    paints = list(kinds.values())
    legend = html_legend((f"{kind or 'unnamed'} ({sum(own):,.0f})" for kind, own in heights.items()), paints)
    heights = heights or {"": [row.count for row in rows]}
    plot = plots.bars([row.name for row in rows], heights, paints or [plots.BLUE], "objects")
    return f"<h2>Each image</h2>{legend}{plot}"


def _shares(rows: Sequence[ImageResult], kinds: Sequence[str]) -> str:
    def line(name: str, own: Sequence[ImageResult]) -> list[str]:
        cells = [name]
        for column in columns:
            count, total = _part_and_whole(own, column)
            cells.append(f"{count:,.0f} ({count / total:.1%})" if total else "")
        return cells

    if not (columns := [*(f"count {kind}" for kind in kinds), *_classes(rows)]):
        return ""
    lines = [line("all images", rows)] if len(rows) > 1 else []
    lines += [line(row.name, [row]) for row in rows]
    return "<h2>Shares</h2>" + html_table(pd.DataFrame(lines, columns=["", *map(_title, columns)]))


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
        sums = sums.rename(
            columns={
                "mean": "objects in a region, on average",
                "median": "in the median region",
                "empty": "empty regions",
            }
        )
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
