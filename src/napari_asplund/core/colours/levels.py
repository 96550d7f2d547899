"""What a sample of an image tells of it: its glass or background, and each channel's range and noise."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..arrays import Compute, Refusal, Setting, SettingError, Shape, Tile, window
from .spectra import BLURS, FINE, REACH, SHARP, Spectra, on_tiles, spectra_of, with_margins

Floats = NDArray[np.float32]

_SIDE, _SQUARES, _MOST_READ = 32, (16, 64), 1 << 23
_MOST_SAMPLES, _SAMPLES_KEPT = 4096, 200
# Background is the emptiest share of the pixels with all that are nearly as empty, unless even those hold
# something. Emptiness is a density in bright field, and a share of the channel's range in fluorescence.
_EMPTIEST = 0.005
_GLASS_BAND, _MOST_IN_GLASS = 0.09, 0.2
_DARKEST_BESIDE_PURE, _TINY = 0.6, np.finfo(np.float32).tiny
_DARK_BAND, _MOST_IN_DARK = 0.05, 0.1
# The share of white noise's standard deviation that the fine blur leaves.
_LEFT_BY_FINE = 1 / math.sqrt(4 * math.pi * BLURS[0] ** 2)
# How many standard deviations that lies below the mean of noise.
_TENTH_PERCENTILE = 1.28
#: A channel's scale includes so many times its texture, so that an empty one is not stretched to full height.
TEXTURE_WEIGHT = 4
# The share of white noise's variance that the coarse blur leaves, with room for chance.
_ONLY_NOISE = 2.5 / (4 * math.pi * BLURS[1] ** 2)


@dataclass(frozen=True, eq=False)
class Levels:
    """Of one image. Every array has a value for each channel, and is NaN for one that holds no numbers."""

    dtype: str
    maximum: float
    top: Floats  # the 99.5th percentile after the fine blur
    mean: Floats
    deviation: Floats  # standard, after the fine blur
    texture: Floats  # the standard deviation of the fine blur about the coarse one
    dark_noise: Floats  # the noise of the dark background after the fine blur; 0 if there is no such
    is_blank: NDArray[np.bool_]  # constant, or nothing but noise
    samples: Spectra
    white: Floats | None  # the glass, if there is any
    black: Floats | None  # the dark background, if there is any
    background: tuple[float, ...] | None = None  # the user's word, in place of either

    def background_for(self, model: str) -> Floats | None:
        if self.background is not None:
            return np.array(self.background, np.float32)
        return self.white if model == "thickness" else self.black

    def is_of_same_image(self, other: "Levels") -> bool:
        return self.dtype == other.dtype and np.array_equal(self.samples, other.samples, equal_nan=True)

    def of_channels(self, order: Any) -> Self:
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        arrays = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
        taken: Any = {
            name: value[:, order] if value.ndim > 1 else value[order] for name, value in arrays.items()
        }
        if self.background is not None:
            taken["background"] = tuple(np.take(self.background, order).tolist())
        return replace(self, **taken)

    def with_background(self, background: Any) -> Self:
        if background is None:
            return replace(self, background=None)
        try:
            given = np.broadcast_to(np.asarray(background, np.float32), self.top.shape)
        except (TypeError, ValueError):
            given = None
        if given is None or not np.isfinite(given[np.isfinite(self.top)]).all():
            raise SettingError(
                Setting("background", background),
                f" is no level. Give one finite number, or one for each of the {len(self.top)} channels.",
            )
        return replace(self, background=tuple(np.nan_to_num(given).tolist()))


def read_levels(image: Any, compute: Compute) -> Levels:
    """The pixels that are sampled depend on the image's shape alone, and their number is bounded."""
    spectra = _sampled(image, compute)
    has_numbers = np.isfinite(spectra[SHARP]).any(axis=1)
    spectra = spectra[..., np.isfinite(spectra[SHARP, has_numbers]).all(axis=0)]
    if not (has_numbers.any() and spectra.size):
        raise Refusal("The image holds next to nothing but NaN. Crop it to the part that has values.")
    sharp, fine, coarse = spectra
    low, top = np.percentile(fine, [10, 99.5], axis=1).astype(np.float32)
    texture = (fine - coarse).std(axis=1)
    is_blank = (np.ptp(sharp, axis=1) == 0) | (coarse.var(axis=1) < _ONLY_NOISE * sharp.var(axis=1))
    telling = has_numbers & ~is_blank if (has_numbers & ~is_blank).sum() > 1 else has_numbers
    lowest = np.percentile(coarse, 0.5, axis=1)
    fullness = (coarse - lowest[:, None]) / (top - lowest + TEXTURE_WEIGHT * texture + _TINY)[:, None]
    is_dark = _emptiest(fullness[telling], _DARK_BAND, _MOST_IN_DARK)
    black, dark_noise = None, np.zeros_like(top)
    if is_dark.any():
        # Judged from single pixels, since what the blur leaves may be faint tissue.
        dark_noise = (sharp - fine)[:, is_dark].std(axis=1) * _LEFT_BY_FINE
        # Tissue that is dark in most channels may still hold one marker, which is no background.
        black = np.minimum(np.median(coarse[:, is_dark], axis=1), low + dark_noise * _TENTH_PERCENTILE)
    kept = np.linspace(0, spectra.shape[-1] - 1, _SAMPLES_KEPT).astype(int)
    return Levels(
        dtype=image.dtype.name,
        maximum=float(sharp[has_numbers].max()),
        top=top,
        mean=fine.mean(axis=1),
        deviation=fine.std(axis=1),
        texture=texture,
        is_blank=is_blank,
        samples=spectra[..., kept],
        dark_noise=dark_noise,
        white=_glass(spectra, telling),
        black=black,
    )


def _glass(spectra: Spectra, telling: NDArray[np.bool_]) -> Floats | None:
    """Pure white may be a scale bar or a scanner's padding, so it counts only for want of other glass."""

    def palest(fine: Floats) -> Floats | None:
        top = np.percentile(fine, 99.5, axis=1)[:, None]
        density = np.log(np.maximum(top, _TINY)) - np.log(np.maximum(fine, _TINY))
        is_glass = _emptiest(density[telling], _GLASS_BAND, _MOST_IN_GLASS)
        return np.median(fine[:, is_glass], axis=1) if is_glass.any() else None

    sharp, fine = spectra[SHARP], spectra[FINE]
    brightest = sharp[telling].max()
    is_pure = (sharp[telling] == brightest).all(axis=0)
    if is_pure.any() and not is_pure.all():
        rest = sharp[:, ~is_pure]
        is_noisy = np.median(np.abs(rest - fine[:, ~is_pure])[telling]) > 1e-4 * abs(brightest)
        # Beside pure white, the blur would make a pixel paler than it is.
        white = palest(np.minimum(rest, fine[:, ~is_pure]))
        if is_noisy and white is not None and white[telling].min() > _DARKEST_BESIDE_PURE * brightest:
            return white
    return palest(fine)


def _emptiest(contents: Floats, band: float, most: float) -> NDArray[np.bool_]:
    # Nearly the fullest channel decides, so that a few wild bands among hundreds do not.
    held = np.sort(contents, axis=0)[round(0.9 * (len(contents) - 1))]
    least = np.quantile(held, _EMPTIEST)
    return (held <= least + band) & (least <= most)


def _sampled(image: Any, compute: Compute) -> Spectra:
    shape, channels = image.shape[1:], len(image)
    size = np.minimum(shape[-2:], _SIDE)
    count = int(np.clip(_MOST_READ // (channels * (_SIDE + 2 * REACH) ** 2), *_SQUARES))
    squares = _squares(shape, size, count)
    planes = np.stack(list(on_tiles(image, with_margins, squares, compute)), axis=1)
    step = math.ceil(math.sqrt(len(squares) * size.prod() / _MOST_SAMPLES))
    thinned = [
        spectra_of(planes, [channel], compute.engine)[..., step // 2 :: step, step // 2 :: step]
        for channel in range(channels)
    ]
    return np.concatenate([own.reshape(3, 1, -1) for own in thinned], axis=1)


def _squares(shape: Shape, size: Any, count: int) -> list[Tile]:
    """Up to `count`, spread evenly over all planes. If that many can cover the image, they do."""
    size = np.array([*[1] * (len(shape) - 2), *size])
    along = -(-np.array(shape) // size)
    if math.prod(along.tolist()) <= count:
        shares = np.indices(along).reshape(len(shape), -1).T / np.maximum(along - 1, 1)
    else:
        # Each axis steps by another irrational share of its length.
        steps = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19][: len(shape)])
        shares = np.outer(np.arange(1, count + 1), steps) % 1
    corners = np.unique(np.rint(shares * (shape - size)).astype(int), axis=0)
    return [window(corner, size) for corner in corners]
