"""Any cropped picture as a probe, and grey pictures that were saved as colour."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import Refusal, Setting, SettingError, is_lazy
from ..core.probes import Probe, Settings, patches_of, teaching_of
from .images import ImageFileError, open_image
from .probes import is_probe_file, load_probe


def open_probe(path: Path, axes: str | None = None) -> Probe:
    """A saved probe, or a picture whose alpha is its mask."""
    if is_probe_file(path):
        return load_probe(path)
    try:
        picture = open_image(path, axes=axes)
        pixels = np.asarray(picture.parts()[0])
    except ImageFileError as error:
        raise SettingError(f"The probe {path}: ", *map(_about_the_probe, error.args)) from error
    while pixels.ndim > 3 and pixels.shape[1] == 1:
        pixels = pixels[:, 0]
    if picture.alpha is not None and not picture.alpha.any():
        raise Refusal(f"The probe {path} is wholly transparent. Make the object itself opaque.")
    mask = None if picture.alpha is None else picture.alpha.reshape(pixels.shape[1:])
    names = picture.channel_names if len(picture.channel_names) == len(pixels) else ()
    size = picture.geometry.calibration.microns()
    return Probe(pixels, mask=mask, channel_axis=0, pixel_size=size, channel_names=names)


def _about_the_probe(part: str | Setting) -> str | Setting:
    return replace(part, name="probe_axes") if isinstance(part, Setting) and part.name == "axes" else part


def in_agreement(pixels: Any, probe: Probe) -> tuple[Any, Probe]:
    """Channels-first pixels and the probe, with grey taken as grey even where it was saved as RGB."""
    grey = _as_grey(probe)
    if grey is None or len(pixels) not in (1, 3) or not _is_grey(pixels):
        return pixels, probe
    # A probe that has learnt keeps the channels in which it did.
    channels = len(patches_of(grey)[0].pixels)
    return pixels[:1] if channels == 1 else np.broadcast_to(pixels, (channels, *pixels.shape[1:])), grey


def require_chosen_channel(
    pixels: Any, channel_names: Sequence[str], probe: Probe, settings: Settings
) -> None:
    """A probe of one channel on a microscope's file of several is the usual first mistake."""
    if len(patches_of(probe)[0].pixels) == 1 < len(pixels) and not settings.use_channels:
        names = ", ".join(f"{number} is {name}" for number, name in enumerate(channel_names[:8]))
        raise SettingError(
            f"The image has {len(pixels)} channels and the probe one. Choose the one to search, as with ",
            Setting("use_channels", [0]),
            f" ({names}). " if names else ". ",
            "If they are planes, correct ",
            Setting("axes"),
            ".",
        )


# One Probe object for all the images of a run, since what is prepared from it is kept with it.
@lru_cache(maxsize=1)
def _as_grey(probe: Probe) -> Probe | None:
    patches, settings = patches_of(probe), probe.settings
    if settings["use_channels"] or any(len(settings[name] or ()) > 1 for name in ("white", "black")):
        return None
    if len(patches[0].pixels) == 1:
        return probe
    if len(patches[0].pixels) != 3 or not all(_is_grey(patch.pixels) for patch in patches):
        return None
    if teaching_of(probe) is not None:
        return probe
    examples = [patch.pixels[:1] for patch in patches]
    return Probe(
        examples,
        mask=probe.masks,
        labels=probe.labels,
        channel_axis=0,
        pixel_size=probe.pixel_size,
        **settings,
    )


def _is_grey(pixels: Any) -> bool:
    return len(pixels) == 1 or (not is_lazy(pixels) and bool((pixels[1:] == pixels[0]).all()))
