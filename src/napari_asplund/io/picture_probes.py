"""Any cropped picture as a probe, and grey pictures that were saved as colour."""

from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import channels_first, is_lazy
from ..core.probes import Probe, patches_of
from .images import ImageFile, ImageFileError, open_image
from .probes import is_probe_file, load_probe


def open_probe(path: Path, axes: str | None = None) -> Probe:
    """A saved probe, or a picture whose alpha is its mask."""
    if is_probe_file(path):
        return load_probe(path)
    try:
        picture = open_image(path, axes=axes)
        pixels = np.asarray(channels_first(picture.data, picture.channel_axis, "probe"))
    except ImageFileError as error:
        raise ValueError(f"The probe {path}: {str(error).replace('--axes', '--probe-axes')}") from error
    while pixels.ndim > 3 and pixels.shape[1] == 1:
        pixels = pixels[:, 0]
    if picture.alpha is not None and not picture.alpha.any():
        raise ValueError(f"The probe {path} is wholly transparent. Make the object itself opaque.")
    mask = None if picture.alpha is None else picture.alpha.reshape(pixels.shape[1:])
    return Probe(pixels, mask=mask, channel_axis=0)


def in_agreement(image: ImageFile, probe: Probe) -> tuple[Any, Probe]:
    """The image, channels first, and the probe, with grey taken as grey even where it was saved as RGB."""
    pixels, patches = channels_first(image.data, image.channel_axis, "image"), patches_of(probe)
    settings, channels = probe.settings, len(patches[0].pixels)
    per_channel = settings["use_channels"] or any(
        len(settings[name] or ()) > 1 for name in ("white", "black")
    )
    grey_probe = all(_is_grey(patch.pixels) for patch in patches) and not per_channel
    if not grey_probe or {channels, len(pixels)} - {1, 3} or not _is_grey(pixels):
        return pixels, probe
    examples = [patch.pixels[:1] for patch in patches]
    return pixels[:1], Probe(examples, mask=probe.masks, labels=probe.labels, channel_axis=0, **settings)


def _is_grey(pixels: Any) -> bool:
    return len(pixels) == 1 or (not is_lazy(pixels) and bool((pixels[1:] == pixels[0]).all()))
