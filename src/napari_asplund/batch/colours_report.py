"""What the report says of a palette's run."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._version import __version__
from ..core.arrays import number_of
from ..core.colours import Palette
from ..io import numbered_colour
from .jobs import ImageResult
from .options import RunOptions
from .plots import bars
from .report import ReportText, html_legend, html_table

BLIND_TO = {
    "thickness": "the thickness of the section and the strength of the stain",
    "exposure": "exposure and gain",
}


def paints_of(palette: Palette) -> list[str]:
    return [palette.paints.get(name, numbered_colour(number)) for number, name in enumerate(palette.names)]


def colours_text(
    palette: Palette, options: RunOptions, rows: Sequence[ImageResult], table: pd.DataFrame
) -> ReportText:
    """`table` is the main one."""
    finished, names, paints = (
        [row for row in rows if row.count is not None],
        palette.names,
        paints_of(palette),
    )
    shares = {name: [100 * _share(row, name) for row in finished] for name in names}
    whole = " and ".join(palette.whole) or ("all cells" if options.objects else "all pixels")
    sections = []
    if finished:
        images = [row.name for row in finished]
        listing = pd.DataFrame({name: list(map(_percent, own)) for name, own in shares.items()})
        listing.insert(0, "", images)
        sections = [
            "<h2>Shares</h2>",
            html_legend(names, paints),
            bars(images, shares, paints, "%"),
            html_table(listing),
        ]
    if "region" in table and "share" in table:
        shown = table.drop(columns=table.filter(like="whole ")).assign(
            share=(100 * table["share"]).map(_percent)
        )
        sections += ["<h2>By region</h2>", html_table(shown.round(2))]

    def caption(row: ImageResult) -> tuple[str, str]:
        each = [f"{name} {_percent(100 * _share(row, name))}" for name in names]
        return (
            (number_of(row.count or 0, "cell"), ", ".join(each))
            if options.objects
            else (each[0], ", ".join(each[1:]))
        )

    what = number_of(sum(row.count or 0 for row in finished), "cell") if options.objects else "Areas"
    return ReportText(
        f"{what} in {number_of(len(finished), 'image')}",
        f"Shares are of {whole}{' in the regions' if options.regions and not options.objects else ''}.",
        sections,
        _methods(palette, options, len(finished), len(rows) - len(finished)),
        "Each class is tinted as in the plot. Of a stack, the middle plane is shown.",
        caption,
    )


def _share(row: ImageResult, name: str) -> float:
    return np.nan if (share := row.summary.get(f"share {name}")) is None else share


def _percent(value: float) -> str:
    return "" if np.isnan(value) else f"{value:.1f} %"


def _methods(palette: Palette, options: RunOptions, finished: int, failed: int) -> str:
    settings, picks = palette.settings, Counter(pick.label for pick in palette.picks)
    sentences = [
        f"{'Cells' if options.objects else 'Pixels'} were classified by colour in "
        f"{number_of(finished, 'image')} with "
        f"napari-asplund {__version__}, which compares spectra by a softened form of Asplund's distance in "
        "the Logarithmic Image Processing model (Noyel and Jourlin, arXiv:1803.00764).",
        f"The classes were defined by {number_of(len(palette.picks), 'example')} "
        f"({', '.join(f'{name}: {count}' for name, count in picks.items())}) in "
        f"{number_of(len({pick.levels for pick in palette.picks}), 'image')}.",
        f"The colours compared were blind to {BLIND_TO[settings.model]}, and the "
        f"{'glass' if settings.model == 'thickness' else 'background'} was found in each image.",
    ]
    if settings.use_channels:
        sentences.append(
            f"Only {', '.join(palette.channel_titles[at] for at in settings.use_channels)} were used."
        )
    if settings.channels == "separate":
        sentences.append("Each channel was first scaled to its level in the first of those images.")
    if options.objects:
        sentences.append("The cells were given as label images, and each got the class nearest to its mean.")
    else:
        sentences.append("A pixel that was too faint, or too far from every class, got none.")
    if settings.strictness:
        sentences.append(f"The strictness was {settings.strictness:g}, on a scale from -1 to 1.")
    if options.level:
        sentences.append(f"Level {options.level} of each image's pyramid was read.")
    if failed:
        sentences.append(f"Left out, as not measured: {number_of(failed, 'image')}.")
    return " ".join(sentences)
