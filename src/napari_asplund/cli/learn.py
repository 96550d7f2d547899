"""``napari-asplund learn``: teach a probe from the points marked on one image."""

import argparse
import math
import os
import sys
import warnings
from collections import Counter
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from ..batch import writing
from ..core.arrays import Refusal, Setting, SettingError, as_region
from ..core.probes import Probe, settings_for
from ..core.search import learn
from ..images import SearchRegion, may_hold_labels, one_series, read_labels
from ..io import (
    ImageFileError,
    MarksOptions,
    Raster,
    in_agreement,
    kinds_of,
    open_image,
    open_probe,
    positions_in,
    read_points,
    require_chosen_channel,
    save_probe,
    try_writing_in,
)
from ..study import Area, BoundProbe, ProbeDraft, compared, count_image, doubts, marks_in
from .arguments import settings_among
from .marks import region_of
from .wording import as_flag

# Of a larger image, only the box round the marks is searched, with this rim.
_MOST_COMPARED, _RIM = 2**24, 64


def run_learn(arguments: argparse.Namespace) -> int:
    _check_output(arguments)
    probe, overrides = open_probe(arguments.probe, arguments.probe_axes), settings_among(arguments)
    try:
        series, name = one_series(arguments.image, arguments.series, arguments.join)
        image = open_image(series, axes=arguments.axes, level=arguments.level)
    except ImageFileError as error:
        raise SettingError(f"{arguments.image}: ", *error.args) from error
    pixels, probe = in_agreement(image.parts()[0], probe)
    require_chosen_channel(pixels, image.channel_names, probe, settings_for(probe, overrides))
    region = region_of(arguments.region, image)
    points, rejected = _marks(arguments, image, name, probe)
    if len(points):
        # As the probe is: other features would need a fit, and their weights.
        settings = {name: value for name, value in overrides.items() if name != "features"}
        _compare(arguments, image, ProbeDraft.of(probe, "", settings), points, region)
    with tqdm(total=1, bar_format="{percentage:3.0f}%|{bar}|", disable=arguments.quiet, delay=2) as bar:
        how: dict[str, Any] = {"channel_axis": 0, "progress": lambda share: bar.update(share - bar.n)}
        how |= vars(image.geometry.imaging)
        if len(how["channel_names"]) != len(pixels):  # It is grey that was saved as RGB.
            del how["channel_names"]
        how |= {"region": region, "rejected": rejected, "weights": arguments.weights}
        with warnings.catch_warnings(record=True) as notes:
            taught = learn(pixels, probe, points, **overrides, **how)
    for note in notes:
        print(f"Warning: {note.message}", file=sys.stderr)
    with writing(arguments.output):
        arguments.output.parent.mkdir(parents=True, exist_ok=True)
        save_probe(taught, arguments.output, overwrite=arguments.overwrite)
    if not arguments.quiet:
        kinds = ", ".join(f"{kind}: {count}" for kind, count in Counter(points["label"]).items() if kind)
        objects = f"{len(points)} objects" + (f" ({kinds})" if kinds else "")
        print(f"Learnt from {objects} and {len(rejected)} rejected places: {arguments.output}")
        if region is None:
            print("If every object in the image or in a box is marked, add --region: it learns much more.")
    print(taught.estimate)
    return 0


def _check_output(arguments: argparse.Namespace) -> None:
    output: Path = arguments.output
    folder = next(each for each in output.absolute().parents if each.exists())
    if not folder.is_dir():
        raise Refusal(f"{folder} is a file, but must be a folder to hold the probe. Choose another name.")
    with writing(output):
        try_writing_in(folder)
    if not output.exists():
        return
    if not os.access(output, os.W_OK):
        raise Refusal(f"{output} is read-only. Choose another name.")
    inputs = (arguments.image, arguments.points, arguments.rejected, arguments.region)
    # The probe itself may be replaced when asked, since the new one holds all that it did.
    if any(given and Path(given).exists() and output.samefile(given) for given in inputs):
        raise Refusal(f"{output} is one of the inputs. Save the probe under another name.")
    if not arguments.overwrite:
        raise SettingError(
            f"{output} exists. Choose another name, or replace it with ", Setting("overwrite"), "."
        )


def _compare(
    arguments: argparse.Namespace, image: Raster, draft: ProbeDraft, points: pd.DataFrame, region: Any
) -> None:
    """Say how the probe, as it is, counts what was marked. Marks that were misread show here."""
    geometry, positions = image.geometry, positions_in(points)
    shape, within = geometry.shape, as_region(region, geometry.shape)
    part = SearchRegion.whole(shape)
    if math.prod(shape) > _MOST_COMPARED:
        start = (positions.min(axis=0) - _RIM).clip(0).astype(int)
        size = np.minimum(positions.max(axis=0).astype(int) + _RIM, shape) - start
        part = replace(part, start=tuple(start.tolist()), shape=tuple(size.tolist()))
    compute = {name: getattr(arguments, name) for name in ("engine", "threads") if name in arguments}
    count = count_image(BoundProbe(image, draft, compute), lambda _: None, region=part, runners_up=0)
    areas = [] if region is None else [Area((0,) * len(shape), geometry.extent)]
    agreement = compared(count, geometry.places(positions), areas)
    inside = within.contains(geometry.positions(count.places[agreement.extra]))
    if not arguments.quiet:
        print(f"Before learning: {replace(agreement, extra=agreement.extra[inside])}")
    for doubt in doubts(agreement):
        print(f"Warning: {doubt.worded(as_flag)}", file=sys.stderr)


def _marks(
    arguments: argparse.Namespace, image: Raster, name: str, probe: Probe
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The objects, with their kinds, and the rejected places."""
    columns = [f"axis-{axis}" for axis in range(len(image.geometry.axes))]
    options = MarksOptions(**{item.name: getattr(arguments, item.name) for item in fields(MarksOptions)})
    tables = []
    for path, are_objects in ((arguments.points, True), (arguments.rejected, False)):
        if path is not None:
            if may_hold_labels(path):
                marked = marks_in(read_labels(path, image.geometry.shape, "objects"), image.geometry)
            else:
                marked = read_points(path, image, name, options)
            for warning in marked.warnings:
                print(f"Warning: {warning}", file=sys.stderr)
            if not arguments.quiet:
                print(f"{path}: {marked.reading}.", file=sys.stderr)
            kinds = (
                kinds_of(marked, list(dict.fromkeys(probe.labels)), arguments.types) if are_objects else None
            )
            tables.append(pd.DataFrame(marked.positions, columns=columns).assign(label=kinds))
    if not tables and arguments.region is None:
        raise Refusal("Nothing is marked. Give --points, --rejected, or a --region that holds no object.")
    marks = pd.concat(tables) if tables else pd.DataFrame(columns=[*columns, "label"])
    is_rejected = marks["label"].isna().to_numpy()
    return marks[~is_rejected], marks[is_rejected][columns]
