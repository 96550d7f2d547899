"""The flags. Those for settings are made from the settings themselves, so none can be missing."""

import argparse
import os
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

from .._version import __version__
from ..core.arrays import Compute, Refusal
from ..core.colours import ColourSettings
from ..core.probes import Settings, parse_numbers

SAMPLES = ("tissue", "bricks", "balls", "cells", "markers")
SETTINGS = [item for group in (Settings, Compute) for item in fields(group) if item.name != "progress"]

_LISTS = ("white", "black", "use_channels", "rotations", "scales")
_COUNTS = ("max_matches", "threads")


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="napari-asplund",
        description="Find the objects or the colours that look like an example, by Asplund's distance.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    demo = commands.add_parser("demo", help="open napari on a sample with a probe drawn")
    demo.add_argument("sample", nargs="?", choices=SAMPLES, default=SAMPLES[0])
    demo.add_argument("--map", action="store_true", help="open the Asplund map, and not Find objects")

    _add_match(commands)
    _add_colours(commands)
    _add_learn(commands)
    return parser


def settings_among(arguments: argparse.Namespace) -> dict[str, Any]:
    """Those that were given."""
    return {item.name: getattr(arguments, item.name) for item in SETTINGS if item.name in arguments}


def _add_match(commands: Any) -> None:
    match = commands.add_parser(
        "match",
        help="search files for a probe; needs no display",
        description="Search each image for the probe. Beside the table of matches go the count per file "
        "(NAME_counts.csv) and the settings (NAME_settings.json).",
        # A later release may add a flag that makes an abbreviation ambiguous.
        allow_abbrev=False,
    )
    match.set_defaults(usage_error=match.error)
    match.add_argument("images", nargs="+", metavar="IMAGE", help="a file, a folder or a pattern")
    _add_shared(match, needs_probe=False)
    match.add_argument(
        "--objects",
        type=Path,
        metavar="FOLDER",
        help="take each file's objects from its label image, as from Cellpose, in place of a probe",
    )
    match.add_argument("--palette", type=Path, help="name the objects' kinds by the classes of this palette")
    match.add_argument(
        "--groups",
        default="",
        metavar="RULE",
        help="group the images by 'folder', 'well', or a part of the name: 'part2'",
    )
    _add_pixel_size(match)
    match.add_argument(
        "--output", type=_file, metavar="CSV", help="the table of matches; by default beside the study"
    )
    match.add_argument(
        "--study",
        type=_study,
        metavar="FILE",
        help="also write a study, NAME.asplund, to check and correct in napari",
    )
    match.add_argument(
        "--maps", type=Path, metavar="FOLDER", help="save each image's map of scores as a TIFF"
    )
    match.add_argument(
        "--overlays", type=Path, metavar="FOLDER", help="save each image with its matches outlined"
    )
    match.add_argument(
        "--measure", action="store_true", help="outline each object, and add its size and brightness"
    )
    match.add_argument(
        "--ring", type=float, metavar="PIXELS", help="also measure a ring this wide round each object"
    )
    match.add_argument(
        "--regions",
        type=Path,
        metavar="FOLDER",
        help="count by the regions of a label image for each file, such as --labels wrote for other objects",
    )
    for flag, form in (
        ("--labels", "a label TIFF"),
        ("--rois", "an ImageJ ROI set"),
        ("--geojson", "GeoJSON for QuPath"),
    ):
        match.add_argument(flag, type=Path, metavar="FOLDER", help=f"save each image's outlines as {form}")
    _add_run(match)


def _add_colours(commands: Any) -> None:
    colours = commands.add_parser(
        "colours",
        help="measure a palette's classes, or name cells, in files; needs no display",
        description="Classify each image by the palette. Beside the table of areas or cells go a row for "
        "each file (NAME_counts.csv) and the settings (NAME_settings.json).",
        allow_abbrev=False,
    )
    colours.add_argument("images", nargs="+", metavar="IMAGE", help="a file, a folder or a pattern")
    colours.add_argument("--palette", required=True, type=Path, help="one saved by the Colours widget")
    colours.add_argument(
        "--output",
        required=True,
        type=partial(_file, example="areas.csv"),
        metavar="CSV",
        help="the table of areas, or of cells",
    )
    for flag, meaning in (
        ("--objects", "give a class to each cell of a label image for each file"),
        ("--regions", "measure the regions of a label image for each file apart"),
        ("--labels", "save each image's classes as a label TIFF"),
        ("--overlays", "save each image with its classes tinted"),
    ):
        colours.add_argument(flag, type=Path, metavar="FOLDER", help=meaning)
    colours.add_argument("--by-plane", action="store_true", help="measure each plane of a stack apart")
    _add_pixel_size(colours)
    for item in fields(ColourSettings):
        if item.name in ("channels", "strictness"):
            choices = item.metadata["choices"] or None
            colours.add_argument(
                f"--{item.name}", choices=choices, type=str if choices else float, help=item.metadata["doc"]
            )
    colours.add_argument("--threads", type=int, metavar="N", help="by default one per core")
    _add_reading(colours)
    _add_run(colours)


def _add_pixel_size(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--pixel-size", type=float, metavar="X", help="a pixel's width in µm, for files that state none"
    )


def _add_run(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--report",
        nargs="?",
        const=True,
        default=False,
        type=_page,
        metavar="HTML",
        help="write one page with the numbers, pictures and methods; by default NAME_report.html",
    )
    command.add_argument(
        "--scheduler", metavar="ADDRESS", help="send the images to this Dask cluster, such as tcp://HOST:8786"
    )
    command.add_argument("--overwrite", action="store_true", help="replace results that exist")
    command.add_argument(
        "--resume",
        action="store_true",
        help="keep the images that an earlier run finished, and do the rest",
    )
    command.add_argument(
        "--series",
        action="append",
        default=[],
        metavar="LIST",
        help="which images of a file to take: numbers from 0, names or patterns, as in 0,2 or 'A/*'",
    )
    command.add_argument(
        "--csv",
        choices=("comma", "semicolon", "plain"),
        default="comma",
        help="'semicolon' has decimal commas too; 'plain' has no byte-order mark",
    )


def _add_learn(commands: Any) -> None:
    learn = commands.add_parser(
        "learn",
        help="teach a probe from the points marked on an image",
        description="Make a new probe that has learnt from these marks, on top of what it knew, and say how "
        "well it can be expected to count. Marks may be a table, Fiji's ROIs, Cell Counter's XML or "
        "QuPath's GeoJSON.",
        allow_abbrev=False,
    )
    learn.add_argument("image", type=Path, metavar="IMAGE", help="the image that was marked")
    _add_shared(learn, without=("method", "max_matches"))
    learn.add_argument(
        "--output",
        required=True,
        type=partial(_file, example="taught.probe.tif"),
        metavar="PROBE",
        help="the new probe",
    )
    learn.add_argument("--points", type=Path, metavar="FILE", help="the middles of objects")
    learn.add_argument(
        "--weights",
        type=Path,
        metavar="FILE",
        help="with --features pretrained: a ResNet-18 in the safetensors format, in place of the download",
    )
    learn.add_argument("--rejected", type=Path, metavar="FILE", help="places that hold no object")
    learn.add_argument(
        "--region",
        help="where every object is marked: 'all', a box such as x=0:200,y=50:300, or a mask's file",
    )
    learn.add_argument(
        "--types", metavar="LIST", help="what the table's types are, as in 1=live,2=dead,3=reject"
    )
    learn.add_argument(
        "--units", choices=("pixel", "world"), help="those of the tables, where that is in doubt"
    )
    learn.add_argument(
        "--pixel-size",
        type=float,
        metavar="X",
        help="a pixel's width in the tables' units, with --units world",
    )
    learn.add_argument("--invert-y", action="store_true", help="the tables count Y from the bottom")
    learn.add_argument("--encoding", help="that of the tables, such as cp1251, shift_jis or gbk")
    learn.add_argument(
        "--series", metavar="NAME", help="which image of the file: its number from 0, or its name"
    )
    learn.add_argument("--overwrite", action="store_true", help="replace the output if it exists")


def _add_shared(
    command: argparse.ArgumentParser, without: tuple[str, ...] = (), *, needs_probe: bool = True
) -> None:
    command.add_argument(
        "--probe",
        required=needs_probe,
        type=Path,
        help="a saved probe, or a cropped picture whose alpha is its mask",
    )
    command.add_argument("--probe-axes", metavar="AXES", help="a cropped picture's axes, as for --axes")
    _add_reading(command)

    group = command.add_argument_group(
        "settings",
        "They override those saved in the probe; 'auto' brings back a default. A LIST is written 0.8,1,1.25 "
        "or as start:stop:step, such as 0:360:30.",
    )
    for item in (item for item in SETTINGS if item.name not in without):
        group.add_argument(
            "--" + item.name.replace("_", "-"),
            default=argparse.SUPPRESS,
            help=item.metadata["doc"].replace("%", "%%"),
            **_parsing(item.name, item.default, item.metadata["choices"]),
        )


def _add_reading(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--axes", help="the images' axes where their metadata is silent or wrong, such as ZCYX"
    )
    command.add_argument(
        "--join",
        metavar="PATTERN",
        help="join files that differ only in their channel, as in '{well}_s{site}_w{channel}'",
    )
    command.add_argument(
        "--level", type=int, default=0, help="the level of a pyramid to read; 0 is the finest"
    )
    command.add_argument("--quiet", action="store_true", help="show no progress")


def _file(text: str, example: str = "matches.csv") -> Path:
    if text.endswith(("/", os.sep)) or Path(text).is_dir():
        raise argparse.ArgumentTypeError(f"{text} is a folder. Name a file, such as {Path(text, example)}")
    return Path(text)


def _study(text: str) -> Path:
    if not text.lower().endswith(".asplund"):
        raise argparse.ArgumentTypeError(f"{text} does not end in .asplund, by which napari knows a study")
    return _file(text, "study.asplund")


def _page(text: str) -> Path:
    # With its name left out, the flag would take the image that follows it.
    if not text.lower().endswith((".html", ".htm")):
        raise argparse.ArgumentTypeError(f"{text} does not end in .html. Name a page, or put --report last")
    return Path(text)


def _parsing(name: str, default: Any, choices: tuple[str, ...]) -> dict[str, Any]:
    if choices:
        return {"choices": choices, "type": lambda text: default if text == "auto" else text}
    if isinstance(default, bool):
        return {"action": argparse.BooleanOptionalAction}
    parse: Callable[[str], Any] = parse_numbers if name in _LISTS else int if name in _COUNTS else float
    kind = "LIST" if name in _LISTS else "N" if name in _COUNTS else "X"

    def value(text: str) -> Any:
        try:
            return default if text == "auto" else parse(text)
        except Refusal as error:
            raise argparse.ArgumentTypeError(str(error)) from None
        except ValueError:
            wanted = {"LIST": "a list of numbers such as 1,2.5", "N": "a whole number", "X": "a number"}[kind]
            raise argparse.ArgumentTypeError(f"{text!r} is not {wanted}") from None

    return {"type": value, "metavar": kind}
