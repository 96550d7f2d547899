"""``napari-asplund learn``: teach a probe from the points marked on one image."""

import argparse
import sys
from collections import Counter
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm import tqdm

from ..core.arrays import Refusal, Setting, SettingError, channels_first
from ..core.probes import Probe, settings_for
from ..core.search import learn
from ..io import (
    ImageFile,
    ImageFileError,
    in_agreement,
    open_image,
    open_probe,
    read_points,
    require_chosen_channel,
    save_probe,
)
from ..study import Geometry, one_series
from .arguments import settings_among
from .marks import kinds_of, region_of


def run_learn(arguments: argparse.Namespace) -> int:
    _check_output(arguments)
    probe, overrides = open_probe(arguments.probe, arguments.probe_axes), settings_among(arguments)
    try:
        series, name = one_series(arguments.image, arguments.series)
        image = open_image(series, axes=arguments.axes, level=arguments.level)
    except ImageFileError as error:
        raise SettingError(f"{arguments.image}: ", *error.args) from error
    pixels, probe = in_agreement(channels_first(image.data, image.channel_axis, "image"), probe)
    require_chosen_channel(pixels, image.channel_names, probe, settings_for(probe, overrides))
    region = region_of(arguments.region, image)
    points, rejected = _marks(arguments, image, name, probe)
    with tqdm(total=1, bar_format="{percentage:3.0f}%|{bar}|", disable=arguments.quiet, delay=2) as bar:
        how: dict[str, Any] = {"channel_axis": 0, "progress": lambda share: bar.update(share - bar.n)}
        how |= vars(Geometry.of_file(image).imaging)
        if len(how["channel_names"]) != len(pixels):  # It is grey that was saved as RGB.
            del how["channel_names"]
        taught = learn(pixels, probe, points, region=region, rejected=rejected, **overrides, **how)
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
    if not output.exists():
        return
    inputs = (arguments.image, arguments.points, arguments.rejected, arguments.region)
    # The probe itself may be replaced when asked, since the new one holds all that it did.
    if any(given and Path(given).exists() and output.samefile(given) for given in inputs):
        raise Refusal(f"{output} is one of the inputs. Save the probe under another name.")
    if not arguments.overwrite:
        raise SettingError(
            f"{output} exists. Choose another name, or replace it with ", Setting("overwrite"), "."
        )


def _marks(
    arguments: argparse.Namespace, image: ImageFile, name: str, probe: Probe
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The objects, with their kinds, and the rejected places."""
    columns = [f"axis-{axis}" for axis in range(len(image.position_axes))]
    tables = []
    for path, are_objects in ((arguments.points, True), (arguments.rejected, False)):
        if path is not None:
            marked = read_points(path, image, name, arguments.units)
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
