"""One self-contained HTML page on a run. Every name goes through `escape`, and the page runs no script."""

import base64
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path

import pandas as pd

from ..io import replacing
from .jobs import ImageResult

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2126; background: #fff; max-width: 1100px;
       margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere }
h1 { margin-bottom: 0 } h2 { margin-top: 1.6em } .quiet { color: #59636e }
.problem { color: #b3261e } p.problem { margin-bottom: 0 } ul { margin-top: .2em }
.images { display: grid; grid-template-columns: repeat(auto-fill, minmax(300px, 1fr)); gap: 1.2em }
figure { margin: 0; break-inside: avoid } figure:target { outline: 3px solid #0b6fa4; outline-offset: 4px }
img { width: 100%; max-height: 26em; object-fit: contain; object-position: left; display: block }
svg { display: block; max-width: 100%; height: auto } svg a:hover { opacity: .6 }
table { border-collapse: collapse; margin: 1em 0 } th, td { padding: .2em 1.2em .2em 0; text-align: left }
.key { display: inline-block; width: .8em; height: .8em; margin: 0 .3em 0 1em; border: 1px solid #59636e }
"""
_MOST_ROWS = 200


@dataclass(frozen=True)
class ReportText:
    """What one kind of run has to say. All is plain text, but for the `sections`, which are HTML."""

    heading: str
    lead: str
    sections: Sequence[str]
    methods: str
    about_pictures: str
    #: Gives what stands under an image's picture: a few bold words, and the details.
    caption: Callable[[ImageResult], tuple[str, str]]


def write_report(
    path: Path,
    title: str,
    text: ReportText,
    rows: Sequence[ImageResult],
    pictures: Mapping[str, bytes],
    skipped: Sequence[str],
) -> None:
    """`pictures` are JPEGs, by image."""
    problems = [(row.name, row.error) for row in rows if row.error]
    finished = [row for row in rows if row.count is not None]
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; """
        """style-src 'unsafe-inline'"><meta name="viewport" content="width=device-width">""",
        f"<title>{escape(title)}</title><style>{_STYLE}</style>",
        f"<h1>{escape(text.heading)}</h1><p><b>{escape(text.lead)}</b></p>",
        f'<p class="quiet">From {escape(title)}.',
        f'<a class="problem" href="#failed">{len(problems)} with an error.</a>' if problems else "",
        f'<a class="quiet" href="#skipped">{len(skipped)} skipped.</a>' if skipped else "",
        "</p>",
        *text.sections,
        f'<h2 id="failed">Errors</h2>{_failures(problems)}' if problems else "",
        f'<h2 id="skipped">Skipped, as no known kind of image</h2><p>{escape(", ".join(skipped))}</p>'
        if skipped
        else "",
        f"<h2>Methods</h2><p>{escape(text.methods)}</p>",
        f'<h2>Images</h2><p class="quiet">{escape(text.about_pictures)}</p><div class="images">',
        *(
            _figure(number, row.name, *text.caption(row), pictures.get(row.name))
            for number, row in enumerate(finished)
        ),
        "</div></html>",
    ]
    with replacing(path) as draft:
        draft.write_text("\n".join(filter(None, parts)), "utf-8", "replace")


def html_table(table: pd.DataFrame) -> str:
    rows = [
        ("th", table.columns),
        *(("td", row) for row in table[:_MOST_ROWS].astype(object).fillna("").to_numpy()),
    ]
    lines = (
        "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in row) + "</tr>" for tag, row in rows
    )
    more = (
        f'<p class="quiet">The first {_MOST_ROWS} of {len(table):,} rows.</p>'
        if len(table) > _MOST_ROWS
        else ""
    )
    return f"<table>{''.join(lines)}</table>{more}"


def html_plot(svg: str, caption: str, file_name: str) -> str:
    """With a link that saves it."""
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg.encode('utf-8', 'replace')).decode()}"
    link = f'<a download="{escape(file_name)}" href="{source}">Save as SVG</a>'
    return f'<figure>{svg}<figcaption class="quiet">{escape(caption)} {link}</figcaption></figure>'


def html_legend(words: Iterable[str], paints: Iterable[str]) -> str:
    keys = zip(words, paints, strict=True)
    return "".join(
        f'<span class="key" style="background: {escape(paint)}"></span>{escape(own)}' for own, paint in keys
    )


def _failures(problems: Sequence[tuple[str, str]]) -> str:
    names_by_cause: dict[str, list[str]] = {}
    for name, cause in problems:
        names_by_cause.setdefault(cause, []).append(f"<li>{escape(name)}</li>")
    return "".join(
        f'<p class="problem">{escape(cause)}</p><ul>{"".join(names)}</ul>'
        for cause, names in names_by_cause.items()
    )


def _figure(number: int, name: str, bold: str, details: str, picture: bytes | None) -> str:
    source = f"data:image/jpeg;base64,{base64.b64encode(picture or b'').decode()}"
    image = f'<img src="{source}" alt="">' if picture else '<p class="quiet">No picture could be made.</p>'
    return (
        f'<figure id="image-{number}">{image}<figcaption><b>{escape(bold)}</b> in {escape(name)}<br>'
        f'<span class="quiet">{escape(details)}</span></figcaption></figure>'
    )
