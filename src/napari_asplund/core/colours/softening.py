"""From intensities to the signal of stain or marker, and on to the softened logarithms that are compared."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Refusal
from ..engines import STEPS
from ..metric import depth_gain, full_scale
from .levels import TEXTURE_WEIGHT, Floats, Levels
from .palette import Palette, Pick
from .spectra import COARSE, FINE, SHARP, Spectra

#: Added to a spectrum whose peak is 1, so that channels that are nearly empty do not set the bounds.
SOFTNESS = {"thickness": 0.25, "exposure": 0.1}
#: Added to every signal, so that background has one flat colour and not that of its noise.
LEAST_SIGNAL = 0.01
_NO_SIGNAL = 1.01 * LEAST_SIGNAL
# With this much at most, no sum of differences in strength overflows 16 bits.
_MOST_SIGNAL = 1000
# Light is counted from one 8-bit step below zero, which keeps the density of black finite.
_TOE = 1 / 255
# A channel's scale is at least so many times the noise of its background; and what is within so many times
# that noise is background.
_NOISE_HIGH, _NOISE_DEEP = 64, 5
# No bright field has its mean under this share of its top in every channel.
_MOSTLY_DARK = 0.35
# Glass varies by about this density.
_GLASS_DENSITY = 0.05
# A colour is clean from so many times the background's noise, and so many counts.
_CLEAN_NOISES, _CLEAN_COUNTS = 50, 20
# A click that is this many times a channel's scale is of a marker too rare to reach its percentile.
_RARE = 2
# So many standard deviations from its mean, a click shows that a channel is not blank after all.
_STANDS_OUT = 6


@dataclass(frozen=True)
class Softening:
    """For one image, and the channels that are compared. Equal ones give equal features."""

    model: str
    background: tuple[float, ...]
    gains: tuple[float, ...]

    def signal(self, values: NDArray[Any]) -> Floats:
        """Of channels-first intensities: densities, or the light above the background. Each has its gain."""
        background, gains = (
            np.array(own, np.float32).reshape(-1, *[1] * (values.ndim - 1))
            for own in (self.background, self.gains)
        )
        if self.model == "exposure":
            signal = values - background
            signal *= gains
        else:
            signal = np.maximum(values, 0) / (background * (1 + _TOE))
            signal += _TOE / (1 + _TOE)
            np.log(signal, out=signal)
            signal *= -gains
        return np.clip(signal, 0, _MOST_SIGNAL, out=signal)

    def features(self, spectra: Spectra) -> NDArray[np.int16]:
        """Columns as `ColourTable` takes them. Those of pixels that are NaN mean nothing."""
        spectra = spectra.reshape(*spectra.shape[:2], -1)
        channels = spectra.shape[1]
        features = np.empty((2 * channels + 3, spectra.shape[2]), np.int16)
        for row, scale in enumerate((FINE, COARSE, SHARP)):
            signal = self.signal(spectra[scale])
            strength = signal.max(axis=0) + LEAST_SIGNAL
            if scale != SHARP:
                signal += LEAST_SIGNAL
                signal /= strength
                signal += SOFTNESS[self.model]
                _store_logarithm(signal, features[row * channels : (row + 1) * channels])
            _store_logarithm(strength, features[2 * channels + row])
        return features


def _store_logarithm(values: Floats, out: NDArray[np.int16]) -> None:
    np.log(values, out=values)
    with np.errstate(invalid="ignore"):
        np.multiply(values, STEPS, out=out, casting="unsafe")


class Scales:
    """The channels that a palette compares, and the scale that each is measured on, in any image."""

    def __init__(self, palette: Palette, at_hand: Levels | None = None) -> None:
        """`at_hand` are the levels of the image to classify."""
        self._palette, self._first = palette, palette.picks[0].levels
        self._model = palette.settings.model
        self._images = [*dict.fromkeys(pick.levels for pick in palette.picks), *filter(None, [at_hand])]
        self.used, self.notes = _used_channels(palette, at_hand is not None and np.isnan(at_hand.top))
        self.heights = np.ones(len(self.used), np.float32)
        if self._model == "exposure":
            self.heights = self._heights()

    def softening(self, levels: Levels) -> Softening:
        gains = self.gains(levels) / self.heights
        return Softening(self._model, tuple(self.background(levels).tolist()), tuple(gains.tolist()))

    def background(self, levels: Levels) -> Floats:
        """The user's, or the image's own, or else that of another image."""
        own = levels.background_for(self._model)
        if own is None:
            lent = ((other.background_for(self._model), other) for other in self._images)
            known = (
                level * self.depth(levels) / self.depth(other) for level, other in lent if level is not None
            )
            usual = full_scale(np.dtype(levels.dtype), levels.maximum) if self._model == "thickness" else 0
            own = next(known, np.full_like(levels.top, usual))
        elif (
            self._model == "exposure"
            and levels.background is None
            and levels is not self._first
            and levels.is_blank.all()
        ):
            # An image with nothing in it may as well be full of one class.
            return np.minimum(own[self.used], self.background(self._first) * self.depth(levels))
        return np.maximum(own[self.used], 1e-20) if self._model == "thickness" else own[self.used]

    def background_strength(self, levels: Levels) -> float:
        """The strength that an image's glass, or dark background, reaches by its noise."""
        if self._model == "thickness":
            return _GLASS_DENSITY
        if levels.black is None:
            return _NO_SIGNAL
        highest = (levels.black + _NOISE_DEEP * levels.dark_noise)[self.used]
        return float(self.softening(levels).signal(highest).max()) + _NO_SIGNAL

    def is_clean(self, pick: Pick) -> bool:
        """Whether single pixels of this colour are bright enough to say where the blur has spread an edge."""
        if self._model == "thickness":
            return True
        levels = pick.levels
        light = pick.spectra[FINE, self.used, 0] - self.background(levels)
        are_counts = full_scale(np.dtype(levels.dtype), levels.maximum) > 1
        least = np.maximum(_CLEAN_NOISES * levels.dark_noise[self.used], _CLEAN_COUNTS if are_counts else 0)
        return levels.black is not None and bool((light > least)[(light / self.heights).argmax()])

    def depth(self, levels: Levels) -> float:
        """How many of this image's units make one of the first's, as between 16 bits and 8."""
        brightest = np.array([self._first.maximum]).astype(self._first.dtype)
        return depth_gain(np.dtype(levels.dtype), levels.maximum, brightest)

    def gains(self, levels: Levels) -> Floats:
        """What brings an image's signal to the first image's units."""
        gains = np.full(
            len(self.used), 1 / self.depth(levels) if self._model == "exposure" else 1, np.float32
        )
        if self._palette.settings.channels == "separate":
            own, first = self._usual_signal(levels), self._usual_signal(self._first)
            np.divide(first, own, out=gains, where=(own > 0) & (first > 0))
        return gains

    def _usual_signal(self, levels: Levels) -> Floats:
        """A root mean square, which a few bright objects move less than they do a high percentile."""
        background = self.background(levels)
        away = np.hypot(levels.mean[self.used] - background, levels.deviation[self.used])
        if self._model == "exposure":
            return away
        return Softening(self._model, tuple(background), (1,) * len(away)).signal(background - away)

    def _heights(self) -> Floats:
        """So that a bright nuclear stain does not drown a faint marker."""
        picks, used = self._palette.picks, self.used
        images = {pick.levels: self.gains(pick.levels) for pick in picks}
        usual = np.max(
            [
                (np.maximum(i.top[used] - self.background(i), 0) + TEXTURE_WEIGHT * i.texture[used]) * g
                for i, g in images.items()
            ],
            axis=0,
        )
        # A cell's mean has next to none of its pixels' noise.
        if not self._palette.is_of_cells:
            usual = np.max(
                [usual, *(_NOISE_HIGH * i.dark_noise[used] * g for i, g in images.items())], axis=0
            )
        clicked = np.max(
            [(p.spectra[FINE, used, 0] - self.background(p.levels)) * images[p.levels] for p in picks], axis=0
        )
        heights = np.where(clicked > _RARE * usual, clicked, usual)
        # The blur's rounding is all that an empty channel holds.
        is_empty = heights <= 1e-5 * np.abs(self._first.top[used])
        return np.where(is_empty, heights[~is_empty].max(initial=0) or 1, heights).astype(np.float32)


def background_notes(levels: Levels, palette: Palette) -> list[str]:
    """Doubts on whether an image that is clicked as bright field has glass."""
    if palette.settings.model != "thickness" or levels.background is not None:
        return []
    if np.nanmax(levels.mean / np.maximum(levels.top, 1e-30)) < _MOSTLY_DARK:
        return [
            "Most of this image is dark. If it is fluorescence, what varies is exposure, and not thickness."
        ]
    white = full_scale(np.dtype(levels.dtype), levels.maximum)
    if white > 255 and all(pick.levels.background_for("thickness") is None for pick in palette.picks):
        return [f"No glass was found, so white is taken as {white:g}. Set the background, if that is wrong."]
    return []


def _used_channels(palette: Palette, missing: Any) -> tuple[list[int], list[str]]:
    """Those that are ticked and hold something, with a note on any that do not."""
    picks, titles = palette.picks, np.array(palette.channel_titles)
    ticked = np.isin(np.arange(len(titles)), palette.settings.use_channels or range(len(titles)))
    is_nan = ticked & (missing | np.isnan([pick.spectra[FINE, :, 0] for pick in picks]).any(axis=0))
    is_blank = ticked & ~is_nan
    for pick in picks:
        levels = pick.levels
        away = np.abs(pick.spectra[FINE, :, 0] - levels.mean)
        is_blank &= levels.is_blank & (away <= _STANDS_OUT * levels.deviation + 1e-5 * np.abs(levels.top))
    if (ticked & ~is_nan).sum() < 2:
        raise Refusal(
            "Fewer than two channels hold numbers, and one channel has no colour. Use more channels."
        )
    if (ticked & ~is_nan & ~is_blank).sum() < 2:
        is_blank[:] = False
    notes = [
        f"Left out for holding {what}: {_listed(titles[flags])}."
        for what, flags in (("NaN", is_nan), ("only noise or one value", is_blank))
        if flags.any()
    ]
    return np.flatnonzero(ticked & ~is_nan & ~is_blank).tolist(), notes


def _listed(titles: Any, most: int = 8) -> str:
    return ", ".join(titles[:most]) + (f" and {len(titles) - most} more" if len(titles) > most else "")
