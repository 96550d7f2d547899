"""What a TIFF's samples mean: grey, RGB or channels, and perhaps alpha."""

from typing import Any

import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, PLANARCONFIG

from . import colour
from .axes import SAMPLES
from .raster import Raster
from .refusals import ImageFileError

_JPEG = (COMPRESSION.JPEG, COMPRESSION.OJPEG)
_LAB = (PHOTOMETRIC.CIELAB, PHOTOMETRIC.ICCLAB, PHOTOMETRIC.ITULAB)


def interpret(data: Any, axes: str, series: Any) -> Raster:
    page = series.keyframe
    has_samples = SAMPLES in axes
    if page.samplesperpixel > 1 and not has_samples:
        # The metadata calls the samples something else, so they are not colours.
        return Raster(data, axes)
    samples = np.moveaxis(data, axes.index(SAMPLES), -1) if has_samples else data[..., None]
    own = samples.shape[-1] - len(page.extrasamples)
    converted = _to_grey_or_rgb(samples[..., :own], series)
    if converted is not None:
        extra = samples[..., own:]
        samples = np.concatenate([converted, extra], axis=-1) if extra.size else converted
        own = converted.shape[-1]
    if not has_samples:
        if samples.shape[-1] == 1:
            return Raster(samples[..., 0], axes)
        axes += SAMPLES
    alphas = [i for i, kind in enumerate(page.extrasamples) if kind != EXTRASAMPLE.UNSPECIFIED]
    return Raster(
        np.moveaxis(samples, -1, axes.index(SAMPLES)),
        axes,
        alpha_sample=own + alphas[0] if alphas else None,
        premultiplied=EXTRASAMPLE.ASSOCALPHA in page.extrasamples,
    )


def _to_grey_or_rgb(samples: Any, series: Any) -> Any | None:
    """Return None if the samples need no conversion."""
    page = series.keyframe
    photometric = page.photometric
    # Microscopy formats store intensities; their palette or inversion is only a way to display them.
    is_picture = series.kind in ("generic", "uniform", "shaped")
    inverted = (
        photometric == PHOTOMETRIC.MINISWHITE and is_picture and "PhotometricInterpretation" in page.tags
    )

    if photometric in _LAB or (photometric == PHOTOMETRIC.SEPARATED and samples.shape[-1] != 4):
        raise ImageFileError(f"its colour space ({photometric.name}) is not supported; save it as RGB")
    if photometric == PHOTOMETRIC.PALETTE and is_picture:
        return colour.apply_palette(samples[..., 0].astype(np.uint16), _palette(page))
    if photometric == PHOTOMETRIC.SEPARATED:
        return colour.cmyk_to_rgb(samples)
    if photometric == PHOTOMETRIC.YCBCR:
        already_rgb = page.compression in _JPEG and page.planarconfig == PLANARCONFIG.CONTIG
        return None if already_rgb else colour.ycbcr_to_rgb(samples)
    if page.bitspersample in (1, 2, 4):
        grey = samples.astype(np.uint8) * (255 // (2**page.bitspersample - 1))
        return 255 - grey if inverted else grey
    if inverted:
        white = {"u": 2**page.bitspersample - 1, "i": -1}.get(samples.dtype.kind, 1)
        return white - samples
    return None


def _palette(page: Any) -> np.ndarray:
    """TIFF palettes have 16 bits; give back the 8-bit colours that nearly all were widened from."""
    palette = page.colormap
    high, low = np.divmod(palette, 256)
    if not high.any():
        return low.astype(np.uint8)
    return high.astype(np.uint8) if not low.any() or (low == high).all() else palette
