"""Probe files: a TIFF that shows the examples, and holds their exact pixels, masks and settings.

docs/formats.md describes the format. Every version ever released must go on loading.
"""

import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._version import __version__
from ..core.probes import Probe, patches_of
from .atomic import replacing
from .rendering import as_rgb, middle_plane

FORMAT = "napari-asplund probe"
VERSION = 1
_GAP = 4
# Deflate cannot shrink data more than about this much.
_BEST_COMPRESSION = 1100


def save_probe(probe: Probe, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Save a probe's examples, masks, labels and settings in one TIFF file, which Fiji opens as a picture.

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
    header = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": __version__,
        "channel_axis": probe.channel_axis,
        "settings": probe.settings,
        "examples": [
            {"label": label, "shape": example.shape, "mask_shape": mask.shape}
            for label, example, mask in zip(probe.labels, probe.examples, probe.masks, strict=True)
        ],
    }
    arrays = [array for pair in zip(probe.examples, probe.masks, strict=True) for array in pair]
    with replacing(path) as draft, tifffile.TiffWriter(draft) as tiff:
        picture = _side_by_side(probe)
        tiff.write(
            picture, photometric="rgb", description=json.dumps(header), metadata=None, subifds=len(arrays)
        )
        for array in arrays:
            stored = array.astype(np.uint8 if array.dtype == bool else array.dtype.newbyteorder("="))
            rows = stored.reshape(math.prod(stored.shape[:1]), -1)
            tiff.write(rows, photometric="minisblack", compression="zlib", metadata=None)


def _side_by_side(probe: Probe) -> NDArray[np.uint8]:
    pictures = []
    for patch in patches_of(probe):
        picture = as_rgb(middle_plane(patch.pixels))
        picture[~middle_plane(patch.mask[None])[0]] //= 3
        pictures.append(picture)
    height = max(len(picture) for picture in pictures)
    return np.hstack([np.pad(p, [(0, height - len(p)), (_GAP, 0), (0, 0)]) for p in pictures])[:, _GAP:]


def is_probe_file(path: Path) -> bool:
    """Whether the file says that it is a probe, whole or not."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return json.dumps({"format": FORMAT})[:-1].encode() in file.read(1 << 16)


def load_probe(path: str | os.PathLike[str]) -> Probe:
    """Load a probe saved by `save_probe` or by the widget. Nothing in the file is run.

    Raises
    ------
    ValueError
        If the file is no probe, is damaged, or comes from a later release.
    """
    import tifffile

    path = Path(path)
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist. Check the probe's path.")
    if not is_probe_file(path):
        raise ValueError(f"{path} is no probe file. Save one with the widget's Save button or save_probe.")
    try:
        with tifffile.TiffFile(path) as tiff:
            header = json.loads(tiff.pages[0].description)
            if header["version"] <= VERSION:
                return _version_1(header, list(tiff.pages[0].pages or ()), path.stat().st_size)
    except Exception as error:  # Decoders raise all kinds on a damaged file.
        raise ValueError(
            f"{path} is damaged, or was saved again by another program ({error}). Use the original probe "
            "file, or save the probe anew."
        ) from error
    raise ValueError(
        f"{path} has format version {header['version']}, and this release reads up to {VERSION}. "
        "Upgrade napari-asplund."
    )


def _version_1(header: dict[str, Any], pages: list[Any], file_size: int) -> Probe:
    entries = header["examples"]
    if len(pages) != 2 * len(entries) or sum(page.nbytes for page in pages) > _BEST_COMPRESSION * file_size:
        raise ValueError("its pixels are missing")
    arrays = [page.asarray() for page in pages]
    return Probe(
        [array.reshape(entry["shape"]) for array, entry in zip(arrays[::2], entries, strict=True)],
        mask=[array.reshape(entry["mask_shape"]) for array, entry in zip(arrays[1::2], entries, strict=True)],
        labels=[entry["label"] for entry in entries],
        channel_axis=header["channel_axis"],
        **header["settings"],
    )
