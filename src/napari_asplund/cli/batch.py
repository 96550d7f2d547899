"""``napari-asplund match``: one probe over many files."""

import argparse
import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from .._version import __version__
from ..core.arrays import Compute, require_count
from ..core.metric import clipping_notes
from ..core.probes import Probe, Settings, patches_of, settings_for
from ..core.search import match_table, measured_type, prepare_search, score_levels
from ..io import (
    GrowingTable,
    ImageFile,
    find_images,
    in_agreement,
    is_probe_file,
    on_finest_level,
    open_image,
    open_probe,
    parse_axes,
    positions_in,
    replacing,
    with_world,
    write_map,
    write_overlay,
)
from .arguments import SETTINGS
from .outputs import Outputs

_BAR = "{percentage:3.0f}%|{bar}| {desc} [{elapsed}, {remaining} left]"
_OWN_ENDINGS = (".map.tif", ".overlay.png")


def run_batch(arguments: argparse.Namespace) -> int:
    overrides = {item.name: getattr(arguments, item.name) for item in SETTINGS if item.name in arguments}
    probe = open_probe(arguments.probe, arguments.probe_axes)
    settings, compute = settings_for(probe, overrides), Compute.among(overrides)
    _check_flags(arguments, probe, settings)
    images, missing = _images(arguments)
    if not images:
        raise ValueError(f"No image was found in {', '.join(arguments.images)}. Check the path or pattern.")
    outputs = Outputs(arguments, images)
    outputs.prepare([*images, arguments.probe], arguments.overwrite)

    record = {
        "version": __version__,
        "probe": str(arguments.probe),
        "images": arguments.images,
        **{name: getattr(arguments, name) for name in ("axes", "probe_axes", "level")},
        "engine": compute.engine,
        "settings": settings.as_dict(),
    }
    with replacing(outputs.settings) as draft:
        draft.write_text(json.dumps(record, indent=2) + "\n")
    batch = _Batch(arguments, probe, overrides, outputs)
    for argument in missing:
        batch.fail(argument, "no image was found there. Check the path or pattern.")
    with tqdm(total=len(images), bar_format=_BAR, disable=arguments.quiet, mininterval=0.5) as bar:
        for done, image in enumerate(images):
            bar.set_description_str(f"{done + 1}/{len(images)} {outputs.names[image]}", refresh=False)
            batch.search(image, lambda share, done=done: bar.update(done + share - bar.n))  # type: ignore[misc]
            bar.update(done + 1 - bar.n)
    if not arguments.quiet:
        print(f"{batch.found} matches in {batch.searched} files: {outputs.matches}")
    if batch.failed:
        print(f"napari-asplund: {batch.failed} could not be searched; see {outputs.counts}.", file=sys.stderr)
    return 1 if batch.failed else 0


def _check_flags(arguments: argparse.Namespace, probe: Probe, settings: Settings) -> None:
    """Refuse what no file could satisfy, before any old result is replaced."""
    require_count("--level", arguments.level)
    if arguments.axes is not None:
        parse_axes(arguments.axes)
    channels, chosen = len(patches_of(probe)[0].pixels), settings.use_channels or ()
    if chosen and len(chosen) != channels and chosen[-1] >= channels:
        raise ValueError(
            f"--use-channels names channel {chosen[-1]}, but the probe's run from 0 to {channels - 1}."
        )
    for name, level in (("white", settings.white), ("black", settings.black)):
        if level is not None and not chosen and len(level) not in (1, channels):
            raise ValueError(f"--{name} has {len(level)} values. Give one, or {channels}: one per channel.")


def _images(arguments: argparse.Namespace) -> tuple[list[Path], list[str]]:
    """What to search. A folder may also hold the probe and earlier results, which are left out."""
    images, missing = find_images(arguments.images)
    named = set(map(Path, arguments.images))

    def is_ours(path: Path) -> bool:
        try:
            return path.name.endswith(_OWN_ENDINGS) or path.samefile(arguments.probe) or is_probe_file(path)
        except OSError:  # It is reported when its turn comes.
            return False

    return [path for path in images if path in named or not is_ours(path)], missing


class _Batch:
    def __init__(
        self, arguments: argparse.Namespace, probe: Probe, overrides: dict[str, Any], outputs: Outputs
    ) -> None:
        self.arguments, self.probe, self.overrides, self.outputs = arguments, probe, overrides, outputs
        self.kinds = list(dict.fromkeys(probe.labels)) if len(set(probe.labels)) > 1 else []
        columns = match_table(np.empty(0, measured_type(2)), []).columns
        self.matches = GrowingTable(outputs.matches, ["file", *columns])
        self.count_columns = ["file", "count", *(f"count {kind}" for kind in self.kinds)]
        self.count_columns += ["axes", "threshold", "white", "black", "error"]
        self.counts = GrowingTable(outputs.counts, self.count_columns)
        self.found = self.searched = self.failed = 0
        self.notes: set[str] = set()

    def search(self, path: Path, progress: Callable[[float], Any]) -> None:
        name = self.outputs.names[path]
        try:
            table, summary = self._matches_in(path, progress)
        except Exception as error:  # One bad file must not end the run.
            reason = (
                str(error)
                .replace("check channel_axis", "check --axes")
                .replace("set channel_axis", "set --axes")
            )
            self.fail(name, reason or type(error).__name__)
            return
        table.insert(0, "file", name)
        self.matches.add(table)
        kinds = {f"count {kind}": int((table["label"] == kind).sum()) for kind in self.kinds}
        self._count(file=name, count=len(table), **kinds, **summary)
        self.found, self.searched = self.found + len(table), self.searched + 1

    def fail(self, name: str, reason: str) -> None:
        tqdm.write(f"{name}: {reason}", sys.stderr)
        self._count(file=name, error=reason)
        self.failed += 1

    def _count(self, **row: Any) -> None:
        self.counts.add(pd.DataFrame([row], columns=self.count_columns))

    def _matches_in(
        self, path: Path, progress: Callable[[float], Any]
    ) -> tuple[pd.DataFrame, dict[str, Any]]:
        image = open_image(path, axes=self.arguments.axes, level=self.arguments.level)
        axes = image.axes.replace("C", "")
        search = prepare_search(
            *in_agreement(image, self.probe), None, self.overrides | {"channel_axis": 0, "progress": progress}
        )
        for note in set(clipping_notes(search.examples, search.lift)) - self.notes:
            tqdm.write(f"Note: {note}", sys.stderr)
            self.notes.add(note)
        overview = search.overview() if path in self.outputs.maps else None
        table = search.run(overview)
        if overview is not None:
            scores = score_levels(search, overview, positions_in(table), table["score"].to_numpy())[0]
            write_map(scores, axes, self.outputs.maps[path])
        if path in self.outputs.overlays:
            write_overlay(search, table, self.outputs.overlays[path])
        if self.arguments.level:
            image = open_image(path, axes=self.arguments.axes)
            finest = [size for size, axis in zip(image.data.shape, image.axes, strict=True) if axis != "C"]
            table = on_finest_level(table, np.divide(finest, search.shape).tolist())
        levels = {name: _written(getattr(search.lift, name)) for name in ("white", "black")}
        threshold = search.threshold if np.isfinite(search.threshold) else None
        return _calibrated(table, image, axes), {"axes": axes, "threshold": threshold, **levels}


def _written(level: tuple[float, ...]) -> float | str:
    return level[0] if len(set(level)) == 1 else str(list(level))


def _calibrated(table: pd.DataFrame, image: ImageFile, axes: str) -> pd.DataFrame:
    if not image.spacing:
        return table
    world = positions_in(table) * [image.spacing.get(axis, 1) for axis in axes]
    world = world + [image.origin.get(axis, 0) for axis in axes]
    return with_world(table, world, [image.units.get(axis, "pixel") for axis in axes])
