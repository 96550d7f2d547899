"""Probe files: a TIFF that shows the examples, followed by a ZIP of plain arrays that holds the probe.

docs/formats.md describes the format. Every version ever released must go on loading.
"""

import json
import math
import os
import re
import zipfile
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from .._version import __version__
from ..core.arrays import Refusal
from ..core.probes import Probe, Teaching, gating_of, patches_of, taught, teaching_of
from .archives import BEST_COMPRESSION, append_archive, read_archive
from .atomic import replacing
from .rendering import as_rgb, middle_plane

FORMAT = "napari-asplund probe"
VERSION = 4
_ENDING = ".probe.tif"
_MARK = json.dumps({"format": FORMAT})[:-1].encode()
_GAP = 4


def save_probe(probe: Probe, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Save a probe's examples, masks, labels, settings and what it has learnt in one TIFF file.

    Parameters
    ----------
    probe : Probe
    path : str or path
        By convention it ends in ``.probe.tif``.
    overwrite : bool
        Allow an existing file to be replaced. If saving fails, that file is left whole.
    """
    import tifffile

    path = Path(path)
    if not isinstance(probe, Probe):
        raise TypeError(
            f"save_probe takes a Probe, not {type(probe).__name__}. Wrap it: Probe(example, ...)."
        )
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Choose another name, or pass overwrite=True.")
    description = json.dumps({"format": FORMAT, "version": VERSION, "written_by": __version__})
    with replacing(path) as draft:
        with tifffile.TiffWriter(draft) as tiff:
            tiff.write(_side_by_side(probe), photometric="rgb", description=description, metadata=None)
        with draft.open("r+b") as file:
            append_probe(file, probe)


def append_probe(file: BinaryIO, probe: Probe) -> None:
    """Write the probe itself, without its picture."""
    arrays = {f"examples/{index}": example for index, example in enumerate(probe.examples)}
    arrays |= {f"masks/{index}": mask for index, mask in enumerate(probe.masks)}
    if (teaching := teaching_of(probe)) is not None:
        arrays |= {f"taught/{name}": array for name, array in teaching.arrays().items()}
    header: dict[str, Any] = {
        "channel_axis": probe.channel_axis,
        "labels": probe.labels,
        "settings": probe.settings,
    }
    header |= {"version": VERSION, "pixel_size": probe.pixel_size, "channel_names": probe.channel_names}
    header |= vars(gating_of(probe))
    append_archive(file, "probe.json", header, arrays)


def _side_by_side(probe: Probe) -> NDArray[np.uint8]:
    pictures = []
    for patch in patches_of(probe):
        picture = as_rgb(middle_plane(patch.pixels))
        picture[~middle_plane(patch.mask[None])[0]] //= 3
        pictures.append(picture)
    height = max(len(picture) for picture in pictures)
    return np.hstack([np.pad(p, [(0, height - len(p)), (_GAP, 0), (0, 0)]) for p in pictures])[:, _GAP:]


def is_probe_file(path: Path) -> bool:
    """Whether the file says that it is a probe, by its name or within, whole or not."""
    return path.is_file() and (path.name.lower().endswith(_ENDING) or _MARK in _head(path))


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(1 << 16)


def load_probe(path: str | os.PathLike[str]) -> Probe:
    """Load a probe saved by `save_probe` or by the widget. Nothing in the file is run.

    Raises
    ------
    ValueError
        If the file is no probe, is damaged, or comes from a later release.
    """
    path = Path(path)
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist. Check the probe's path.")
    if not is_probe_file(path):
        raise Refusal(f"{path} is no probe file. Save one with the widget's Save button or save_probe.")
    stated = re.search(re.escape(_MARK) + rb', "version": (\d{1,9})', _head(path))
    if stated and int(stated[1]) > VERSION:
        raise Refusal(
            f"{path} has format version {int(stated[1])}, and this release reads up to {VERSION}. "
            "Upgrade napari-asplund."
        )
    try:
        if not stated:
            raise Refusal("only a picture is left, without the probe's own pixels and settings")
        return _version_1(path) if int(stated[1]) == 1 else _with_archive(path)
    except Exception as error:  # Decoders raise all kinds on a damaged file.
        raise Refusal(
            f"{path} is damaged, or was saved again by another program ({error}). Use the original probe "
            "file, or save the probe anew."
        ) from error


def _with_archive(path: Path) -> Probe:
    if not zipfile.is_zipfile(path):
        raise Refusal("the probe's own pixels and settings, which follow the picture, are missing")
    with path.open("rb") as file:
        return read_probe(file)


def read_probe(file: BinaryIO) -> Probe:
    """Read what `append_probe` wrote."""
    header, arrays = read_archive(file, "probe.json")
    numbers = range(len(header["labels"]))
    probe = Probe(
        [arrays.pop(f"examples/{index}") for index in numbers],
        mask=[arrays.pop(f"masks/{index}") for index in numbers],
        labels=header["labels"],
        channel_axis=header["channel_axis"],
        pixel_size=header.get("pixel_size"),
        channel_names=header.get("channel_names", ()),
        **header["settings"],
    ).with_gates(header.get("gates", ()), ring=header.get("ring"))
    learnt = {name.removeprefix("taught/"): array for name, array in arrays.items()}
    if "models/0/room" in learnt:
        # Such models, as version 2 has, are of other features. The marks are fitted again on first use.
        learnt = {name: array for name, array in learnt.items() if not name.startswith("models/")}
    return taught(probe, Teaching.from_arrays(learnt)) if learnt else probe


def _version_1(path: Path) -> Probe:
    import tifffile

    with tifffile.TiffFile(path) as tiff:
        header, pages = json.loads(tiff.pages[0].description), tiff.pages[0].pages or ()
        entries = header["examples"]
        wanted = [math.prod(entry[key]) for entry in entries for key in ("shape", "mask_shape")]
        if len(pages) != len(wanted) or [page.size for page in pages] != wanted:
            raise Refusal("its pixels are missing")
        if (
            max(max(page.nbytes, *page.databytecounts) for page in pages)
            > BEST_COMPRESSION * path.stat().st_size
        ):
            raise Refusal("it claims more pixels than it can hold")
        arrays = [page.asarray() for page in pages]
    return Probe(
        [array.reshape(entry["shape"]) for array, entry in zip(arrays[::2], entries, strict=True)],
        mask=[array.reshape(entry["mask_shape"]) for array, entry in zip(arrays[1::2], entries, strict=True)],
        labels=[entry["label"] for entry in entries],
        channel_axis=header["channel_axis"],
        **header["settings"],
    )
