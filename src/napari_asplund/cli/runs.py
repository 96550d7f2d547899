"""``napari-asplund match`` and ``colours``: show a run over many files in a terminal."""

import argparse
import sys
from collections import defaultdict
from contextlib import closing
from dataclasses import fields, replace
from pathlib import Path

from tqdm import tqdm

from ..batch import ClusterError, PaletteRun, Run, RunOptions, WritingError
from ..core.arrays import number_of
from ..images import listed
from ..io import MARKER_PATTERN, by_marker, is_thumbnail, load_palette, open_probe
from .arguments import settings_among
from .wording import as_flag, complain

_BAR = "{percentage:3.0f}%|{bar}| {desc}"
_CARRY_ON = "The tables keep the images that were finished; carry on with --resume."
_SKIPPED_SHOWN = 30


def run_match(arguments: argparse.Namespace) -> int:
    from ..study import MatchRun

    if arguments.output is None and arguments.study is None:
        arguments.usage_error("say where the results go, with --output, --study or both")
    if (arguments.probe is None) == (arguments.objects is None):
        arguments.usage_error("give either --probe, to search with, or --objects, to take")
    options = _options(arguments)
    run = MatchRun(
        arguments.images,
        arguments.probe and open_probe(arguments.probe, arguments.probe_axes),
        arguments.output or arguments.study.with_suffix(".csv"),
        options,
        settings_among(arguments),
        probe_path=arguments.probe,
        probe_axes=arguments.probe_axes,
        palette_path=arguments.palette,
        mention=as_flag,
    )
    return _carry_out(run, "objects" if options.objects else "matches", arguments.quiet)


def run_colours(arguments: argparse.Namespace) -> int:
    palette, options = load_palette(arguments.palette), _options(arguments)
    given = {
        name: value for name in ("channels", "strictness") if (value := getattr(arguments, name)) is not None
    }
    run = PaletteRun(
        arguments.images,
        replace(palette, settings=replace(palette.settings, **given)),
        arguments.output,
        options,
        palette_path=arguments.palette,
        threads=arguments.threads,
        mention=as_flag,
    )
    return _carry_out(run, "cells" if options.objects else "rows", arguments.quiet)


def _options(arguments: argparse.Namespace) -> RunOptions:
    return RunOptions(
        **{item.name: getattr(arguments, item.name) for item in fields(RunOptions) if item.name in arguments}
    )


def _carry_out(run: Run, what: str, quiet: bool) -> int:
    """`what` the main table has a row for."""
    _name_skipped(run)
    _hint_at_markers(run)
    if run.rows and not quiet:
        print(f"Resuming: {len(run.rows)} images were finished before.", file=sys.stderr)
    if run.plan.gone:
        kept = (
            " The study keeps any that it has counted, until you remove them."
            if run.outputs.options.study
            else ""
        )
        print(
            f"Note: left out, since they are no longer there: {listed(run.plan.gone)}.{kept}", file=sys.stderr
        )
    if lacking := run.lacking:
        print(
            f"Note: finished images are not read again, so {len(lacking)} files such as {lacking[0]} "
            "will be missing. A run with --overwrite makes them.",
            file=sys.stderr,
        )
    try:
        _follow(run, quiet)
    except (WritingError, ClusterError) as error:
        complain(f"{error} {_CARRY_ON if run.is_saved else ''}")
        return 1 if run.is_saved else 2
    except KeyboardInterrupt:
        complain(f"interrupted. {_CARRY_ON if run.is_saved else 'The old results are kept.'}")
        return 130
    return _conclude(run, what, quiet)


def _name_skipped(run: Run) -> None:
    skipped = [name for name in run.plan.skipped if not is_thumbnail(Path(name))]
    if thumbnails := len(run.plan.skipped) - len(skipped):
        print(f"Skipped {number_of(thumbnails, 'thumbnail')}.", file=sys.stderr)
    for name in skipped[:_SKIPPED_SHOWN]:
        reason = (
            "a folder; a pattern with ** looks inside" if name[-1] in "/\\" else "not a known kind of image"
        )
        print(f"Skipped {name}: {reason}", file=sys.stderr)
    if (more := len(skipped) - _SKIPPED_SHOWN) > 0:
        print(f"Skipped {more} more; {run.outputs.settings} names them all.", file=sys.stderr)


def _hint_at_markers(run: Run) -> None:
    folders = defaultdict[Path, set[Path]](set)
    for path in filter(None, (job.source.path for job in run.plan.jobs)):
        folders[path.parent].add(path)
    if folders and not run.outputs.options.join and all(map(by_marker, folders.values())):
        print(
            f'Note: if each folder is one image, with a file for each marker, add --join "{MARKER_PATTERN}"',
            file=sys.stderr,
        )


def _follow(run: Run, quiet: bool) -> None:
    bar = tqdm(total=1, bar_format=_BAR, disable=quiet, mininterval=0.5, miniters=0)
    with bar, closing(run.steps()) as steps:
        for step in steps:
            for note in step.notes:
                tqdm.write(f"Note: {note}", sys.stderr)
            if step.row and step.row.error:
                tqdm.write(f"{step.row.name}: {step.row.error}", sys.stderr)
            left = "?" if step.seconds_left is None else tqdm.format_interval(step.seconds_left)
            bar.set_description_str(f"{step.done}/{step.total}, {left} left: {step.current}", refresh=False)
            bar.update(step.share - bar.n)
        bar.update(1 - bar.n)


def _conclude(run: Run, what: str, quiet: bool) -> int:
    if not run.is_saved:
        complain("no image could be analysed, so the old results are kept.")
        return 1
    if run.removed:
        print(f"Note: removed, since they would be out of date: {listed(run.removed)}.", file=sys.stderr)
    if flagged := [row.name for row in run.rows if row.summary.get("unlike marked")]:
        print(f"Note: the count may be far off, so look at: {listed(flagged)}.", file=sys.stderr)
    counts = [row.count for row in run.rows if row.count is not None]
    if not quiet:
        print(f"{sum(counts)} {what} in {number_of(len(counts), 'image')}: {run.outputs.table}")
    if run.outputs.options.study and not quiet:
        print(f"Study, to drop on napari: {run.outputs.options.study}")
    if run.outputs.report and not quiet:
        print(f"Report: {run.outputs.report}")
    if failed := len(run.rows) - len(counts):
        complain(f"{failed} could not be analysed; see {run.outputs.counts}.")
    if partly := sum(bool(row.error) for row in run.rows) - failed:
        complain(f"{partly} have their {what} saved, but not all else; see {run.outputs.counts}.")
    return 1 if failed or partly else 0
