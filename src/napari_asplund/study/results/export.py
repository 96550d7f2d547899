"""A study as the tables, settings and report that the command writes."""

from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from ..._version import __version__
from ...core.arrays import Refusal, Setting, available_cores
from ...core.probes import Gating
from ...io import replacing, save_probe, write_table
from ..checks import SpotResults, StudySurvey, groups_of
from ..contents import Contents, Problem, StudyImage
from ..counts import BoundProbe, Measurements, Progress, Verdict
from ..examples import ProbeDraft, probe_fingerprint
from ..runs import Opener, Pool, reason
from .breakdowns import Breakdowns, breakdown, has_frames, region_names
from .ledger import ImageCount, Ledger
from .methods import methods_paragraph
from .options import RunOptions
from .outputs import Outputs, WritingError, writing
from .pictures import report_picture
from .record import write_record
from .report import write_report
from .rows import image_rows


@dataclass(frozen=True)
class Exported:
    """What an export wrote."""

    outputs: Outputs
    rows: list[ImageCount]
    spots: SpotResults | None


def export(
    contents: Contents,
    path: Path,
    opener: Opener,
    progress: Progress,
    mention: Callable[[Setting], str] = str,
) -> Exported:
    """Write every image's rows, with its corrections. Tables that exist stay whole until the new ones are.

    Images are read only for measurements and pictures. One that cannot be keeps its rows, and gets an error.
    """
    images, choices = contents.in_order(), contents.choices
    searched = [image for image in images if image.search is not None]
    if not searched:
        raise Refusal("No image has been counted yet. Press Run.")
    probe = (
        contents.probe
        if contents.probe.examples
        else contents.probe_of(searched[0]).renamed(contents.draft.names)
    )
    level = searched[0].source.level
    options = RunOptions(csv=choices.csv, measure=choices.measure, report=choices.report, level=level)
    outputs, kinds = Outputs(path, options), contents.kinds()
    # Whoever chose an existing table's name has agreed to replace it, and so what was written with it.
    outputs.prepare(
        [],
        [image.source.path for image in images],
        with_probe=True,
        may_replace=path.exists(),
        with_totals=True,
    )
    spots = (
        None if contents.spot_plan is None else SpotResults(StudySurvey(contents, {}, lambda _: progress(0)))
    )

    breakdowns = Breakdowns()

    def work(
        image: StudyImage, threads: int, report: Progress
    ) -> tuple[dict[str, Any], pd.DataFrame | None, bytes]:
        return _rows(contents, image, opener, kinds, {"threads": threads}, report, mention, breakdowns)

    pool, pictures = Pool[StudyImage, Any](available_cores(), opener.stored_bytes), {}
    try:
        with (
            replacing(outputs.matches) as matches,
            replacing(outputs.counts) as counts,
            closing(pool.results(work, images)) as results,
        ):
            ledger = Ledger(matches, counts, choices.csv, kinds)
            ledger.open()
            for image, made in results:
                progress((len(ledger.rows) + pool.under_way) / len(images))
                if made is not None:
                    ledger.add(made[0], made[1])
                    pictures[image.name] = made[2]
    except OSError as error:
        # The ledger's own message would name a temporary file.
        with writing(path):
            raise error.__cause__ if isinstance(error, WritingError) and error.__cause__ else error from None
    rows, built = list(ledger.rows.values()), probe.build()
    _write_totals(contents, rows, spots, outputs)
    # The workers have added theirs in any order.
    breakdowns = Breakdowns(
        *({r.name: own[r.name] for r in rows if r.name in own} for own in vars(breakdowns).values())
    )
    breakdowns.write(outputs)
    with writing(outputs.probe):
        save_probe(built, outputs.probe, overwrite=True)
    with writing(outputs.settings):
        write_record(
            _record(contents, probe, options, outputs) | {"probe_fingerprint": probe_fingerprint(built)},
            outputs.settings,
        )
    if outputs.report:
        with writing(outputs.report):
            by_hand = any(contents.cutoff_of(image).threshold is not None for image in searched)
            write_report(
                outputs.report,
                path.name,
                rows,
                pictures,
                [],
                methods_paragraph(probe, options, rows, by_hand, spots),
                breakdowns,
                spots,
            )
    return Exported(outputs, rows, spots)


def _write_totals(
    contents: Contents, rows: list[ImageCount], spots: SpotResults | None, outputs: Outputs
) -> None:
    counts = pd.Series({row.name: row.count for row in rows if row.count is not None}, dtype=int)
    by_group = counts.groupby(groups_of(list(counts.index), contents.choices.grouping)).agg(["size", "sum"])
    sums = {name: row.tolist() for name, row in by_group.iterrows() if len(by_group) > 1}
    sums = {"": [len(counts), int(counts.sum())], **sums}
    if spots is None:
        columns = ["group", "images", "count"]
        totals = pd.DataFrame([[name, *own] for name, own in sums.items()], columns=columns).assign(
            state="exact" if all(row.checked for row in rows if row.count is not None) else "unchecked"
        )
    else:
        totals = spots.totals.copy()
        own = [
            None if kind else sums.get(name, [None])[-1]
            for name, kind in totals[["group", "kind"]].to_numpy()
        ]
        totals.insert(2, "count", pd.array(own, "Int64"))
    with writing(outputs.totals):
        write_table(totals, outputs.totals, contents.choices.csv)
    with writing(outputs.areas):
        if spots is None:
            outputs.areas.unlink(missing_ok=True)
        else:
            write_table(spots.areas, outputs.areas, contents.choices.csv)


def _rows(
    contents: Contents,
    image: StudyImage,
    opener: Opener,
    kinds: list[str],
    compute: dict[str, Any],
    progress: Progress,
    mention: Callable[[Setting], str],
    breakdowns: Breakdowns,
) -> tuple[dict[str, Any], pd.DataFrame | None, bytes]:
    """An image's row of counts, its objects, and its picture for the report. It adds to `breakdowns`."""
    if image.search is None:
        return {"file": image.name, "error": image.error or "it has not been counted yet."}, None, b""
    try:
        count = contents.count(image)
    except Refusal as error:
        return {"file": image.name, "error": str(error)}, None, b""
    choices, probe, errors = contents.choices, contents.probe_of(image), [image.error]
    raster = measured = classes = regions = None
    gating = contents.draft.gating
    is_measured = choices.measure or gating != Gating()
    is_stale = contents.is_out_of_date(replace(image, summary=count.summary()))
    if contents.problems.get(image.number) in (Problem.MISSING, Problem.CHANGED):
        errors = [
            f"its file is {contents.problems[image.number]}; these rows are of the image as it was counted."
        ]
    elif is_measured or count.unscored:
        try:
            raster = opener.searched(image)
            bound = BoundProbe(raster, probe, compute)
            count = bound.completed(count)
            if is_measured:
                measured = Measurements(count, bound, gating.ring)
                measured.measure(progress)
                classes = measured.classes(gating)
        except Exception as error:  # The matches are worth saving, whatever becomes of their measurements.
            errors.append(f"It was not measured or classed: {reason(error, mention)}")
    try:
        regions = None if image.regions is None else image.regions.image(count.geometry.shape)
    except Refusal as error:
        errors.append(str(error))
    titles = image.regions.titles if image.regions else []
    held = (
        None if regions is None else region_names(regions.at(count.geometry.positions(count.places)), titles)
    )
    columns, totals = image_rows(
        count,
        kinds if len(kinds) > 1 else [],
        measured,
        classes=classes,
        regions=held,
        checked=image.checked,
        out_of_date=is_stale,
    )
    table = pd.DataFrame(columns)
    layout = count.geometry, count.matches.probe_shape, count.matches.region.for_search(), kinds
    if regions is not None:
        breakdowns.regions[image.name] = breakdown(table, *layout, regions, titles, progress)
    if has_frames(*layout[:2]):
        breakdowns.frames[image.name] = breakdown(table, *layout, None)
    picture = b""
    if choices.report:
        source = image.source
        with suppress(Refusal, OSError):  # The page says that there is no picture.
            coarser = (
                None
                if source.path is None
                else lambda steps: replace(source, level=source.level + steps).open(image.name)
            )
            picture = report_picture(
                raster or opener.searched(image),
                coarser,
                table,
                probe.renamed(count.names),
                kinds,
                len(contents.images),
            )
    return {"file": image.name, **totals, "error": " ".join(filter(None, errors))}, table, picture


def _record(contents: Contents, probe: ProbeDraft, options: RunOptions, outputs: Outputs) -> dict[str, Any]:
    def corrections(image: StudyImage) -> dict[str, Any]:
        return {
            "rejected_at": [
                mark.place for mark in image.corrections.marks if mark.verdict is Verdict.REJECTED
            ],
            "marked_areas": [{"start": area.start, "stop": area.stop} for area in image.corrections.areas],
        }

    images = contents.in_order()
    return {
        "version": __version__,
        "probe": str(outputs.probe),
        "images": list(dict.fromkeys(str(image.source.path or image.name) for image in images)),
        **{name: getattr(options, name) for name in ("axes", "level", "csv", "measure")},
        "settings": probe.settings.as_dict(),
        **vars(probe.gating),
        "corrections": {image.name: corrections(image) for image in images if image.corrections},
    }
