"""One self-contained HTML page on a run. Every name goes through `escape`, and the page runs no script."""

import base64
import math
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path

from ...core.arrays import number_of
from ...io import kind_colour, replacing
from ..checks import SpotResults
from .breakdown_report import breakdown_sections
from .breakdowns import Breakdowns
from .ledger import ImageCount
from .spot_report import spot_section

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2126; background: #fff; max-width: 1100px;
       margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere }
h1 { margin-bottom: 0 } h2 { margin-top: 1.6em } .quiet, svg text { color: #59636e; fill: #59636e }
.problem { color: #b3261e } p.problem { margin-bottom: 0 } ul { margin-top: .2em }
.images { display: grid; grid-template-columns: repeat(auto-fill, minmax(300px, 1fr)); gap: 1.2em }
figure { margin: 0; break-inside: avoid } figure:target { outline: 3px solid #0b6fa4; outline-offset: 4px }
img { width: 100%; max-height: 26em; object-fit: contain; object-position: left; display: block }
svg { width: 100%; font-size: 12px } svg a:hover { opacity: .6 }
table { border-collapse: collapse; margin: 1em 0 } th, td { padding: .2em 1.2em .2em 0; text-align: left }
.key { display: inline-block; width: .8em; height: .8em; margin: 0 .3em 0 1em; border: 1px solid #59636e }
"""
_WIDTH, _HEIGHT, _LEFT, _TOP = 1000, 220, 70, 10
_MOST_NAMED, _LONGEST_NAME = 48, 24


def write_report(
    path: Path,
    title: str,
    rows: Sequence[ImageCount],
    pictures: Mapping[str, bytes],
    skipped: Sequence[str],
    methods: str,
    breakdowns: Breakdowns,
    spots: SpotResults | None = None,
) -> None:
    """`pictures` are JPEGs, by image."""
    searched = [row for row in rows if row.count is not None]
    total = sum(row.count or 0 for row in searched)
    problems = [(row.name, row.error) for row in rows if row.error]
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; """
        """style-src 'unsafe-inline'"><meta name="viewport" content="width=device-width">""",
        f"<title>{escape(title)}</title><style>{_STYLE}</style>",
        f"<h1>{number_of(total, 'object')} in {number_of(len(searched), 'image')}</h1>",
        f"<p><b>{_trust(searched, spots)}</b></p>",
        f'<p class="quiet">From {escape(title)}.',
        f'<a class="problem" href="#failed">{len(problems)} failed.</a>' if problems else "",
        f'<a class="quiet" href="#skipped">{len(skipped)} skipped.</a>' if skipped else "",
        "</p>",
        spot_section(spots) if spots else "",
        f"<h2>Counts</h2>{_legend(searched)}{_plot(searched)}" if searched else "",
        breakdown_sections(searched, breakdowns),
        f'<h2 id="failed">Failed</h2>{_failures(problems)}' if problems else "",
        f'<h2 id="skipped">Skipped, as no known kind of image</h2><p>{escape(", ".join(skipped))}</p>'
        if skipped
        else "",
        f"<h2>Methods</h2><p>{escape(methods)}</p>",
        "<h2>Images</h2>",
        '<p class="quiet">A match is doubtful if its score is near the threshold. Stacks are projected.</p>',
        '<div class="images">',
        *(_figure(number, row, pictures.get(row.name)) for number, row in enumerate(searched)),
        "</div></html>",
    ]
    with replacing(path) as draft:
        draft.write_text("\n".join(filter(None, parts)), "utf-8", "replace")


def _trust(rows: Sequence[ImageCount], spots: SpotResults | None) -> str:
    if spots is not None and spots.has_interval:
        return f"Corrected by a spot check: {spots.total}."
    return (
        "Every image was checked by eye."
        if rows and all(row.checked for row in rows)
        else "This total is unchecked."
    )


def _failures(problems: Sequence[tuple[str, str]]) -> str:
    names_by_cause: dict[str, list[str]] = {}
    for name, cause in problems:
        names_by_cause.setdefault(cause, []).append(f"<li>{escape(name)}</li>")
    return "".join(
        f'<p class="problem">{escape(cause)}</p><ul>{"".join(names)}</ul>'
        for cause, names in names_by_cause.items()
    )


def _figure(number: int, row: ImageCount, picture: bytes | None) -> str:
    source = f"data:image/jpeg;base64,{base64.b64encode(picture or b'').decode()}"
    image = f'<img src="{source}" alt="">' if picture else '<p class="quiet">No picture could be made.</p>'
    details = [f"{kind}: {count:,}" for kind, count in row.kinds.items()]
    details += [f"{row.doubtful:,} doubtful"] if row.doubtful else []
    details += [f"{row.added:,} added, {row.rejected:,} rejected"] * bool(row.added or row.rejected)
    details += ["checked"] * row.checked + ["out of date"] * row.out_of_date
    details += [] if row.threshold is None else [f"threshold {row.threshold:.3g}"]
    return (
        f'<figure id="image-{number}">{image}<figcaption><b>{row.count:,}</b> in {escape(row.name)}<br>'
        f'<span class="quiet">{escape(", ".join(details))}</span></figcaption></figure>'
    )


def _legend(rows: Sequence[ImageCount]) -> str:
    kinds = list(rows[0].kinds)
    return "".join(
        f'<span class="key" style="background: {kind_colour(kind, kinds)}"></span>{escape(kind)} '
        f"({sum(row.kinds[kind] for row in rows):,})"
        for kind in kinds
    )


def _plot(rows: Sequence[ImageCount]) -> str:
    """A bar for each image, which leads to its picture."""
    most = max(1, *(row.count or 0 for row in rows))
    unit = 10 ** math.floor(math.log10(max(1, most / 5)))
    step = next(unit * times for times in (1, 2, 5, 10) if most <= 5 * unit * times)
    top, floor = step * math.ceil(most / step), _TOP + _HEIGHT
    slot, named = min(70, (_WIDTH - _LEFT) / len(rows)), len(rows) <= _MOST_NAMED
    parts = [f'<text transform="translate(12 {floor / 2}) rotate(-90)" text-anchor="middle">objects</text>']
    for tick in range(0, top + 1, step):
        y = floor - _HEIGHT * tick / top
        parts.append(
            f'<path d="M{_LEFT} {y:.1f}h{slot * len(rows):.1f}" stroke="#d5dae0"/>'
            f'<text x="{_LEFT - 6}" y="{y + 4:.1f}" text-anchor="end">{tick:,}</text>'
        )
    for number, row in enumerate(rows):
        x, y = _LEFT + slot * (number + 0.1), float(floor)
        parts.append(f'<a href="#image-{number}"><title>{escape(row.name)}: {row.count}</title>')
        for kind, count in (row.kinds or {"": row.count or 0}).items():
            height = _HEIGHT * count / top
            y -= height
            colour = kind_colour(kind, list(row.kinds)) if row.kinds else "#0b6fa4"
            parts.append(
                f'<rect x="{x:.2f}" y="{y:.1f}" width="{0.8 * slot:.2f}" height="{height:.1f}" '
                f'fill="{colour}" stroke="#1c2126" stroke-width="{0.5 * named}"/>'
            )
        if named:
            short = row.name if len(row.name) <= _LONGEST_NAME else f"…{row.name[1 - _LONGEST_NAME :]}"
            place = f"translate({x + 0.5 * slot:.1f} {floor + 10}) rotate(-60)"
            parts.append(f'<text transform="{place}" text-anchor="end">{escape(short)}</text>')
        parts.append("</a>")
    if not named:
        parts.append(
            f'<text x="{_LEFT}" y="{floor + 20}">The images in order. Click a bar to see its image.</text>'
        )
    below = 30 + 6 * named * min(_LONGEST_NAME, max(len(row.name) for row in rows))
    return (
        f'<svg viewBox="0 0 {_WIDTH} {floor + below}" role="img" aria-label="Counts">{"".join(parts)}</svg>'
    )
