"""Lift intensities to the scale u on which a model's change of lighting is a shift."""

import functools
import inspect
import itertools
import traceback
import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Patch, Setting, SettingError, is_lazy
from ..engines import load_engine
from .brightest import OVERSHOOT, maximum_of_example, maximum_without_strays
from .parameters import Level, Metric

# The definitions break down at pure black and pure white.
LEAST_TRANSMITTANCE = 2.0**-16
LEAST_DENSITY = 1 / 512
_FULL_SCALES = (255.0, 1023.0, 4095.0, 16383.0, 65535.0)
_MUCH_CLIPPED = 0.25

Floats = NDArray[np.float64]


class ClippedProbeWarning(UserWarning):
    """Much of the probe is at the black or the white level, where its true values are lost."""


@dataclass(frozen=True)
class Lift:
    """Maps intensities to u, for one model and fixed white and black levels per channel."""

    model: str
    white: tuple[float, ...]
    black: tuple[float, ...]

    def __call__(self, pixels: NDArray[Any], engine: str = "numpy") -> Floats:
        """u of a channels-first array; NaN where a sample is not finite."""
        if tabulable(pixels.dtype) and pixels[0].size > 4 << 8 * pixels.itemsize:
            return looked_up(self.tables(pixels.dtype), pixels, engine)
        return self.from_transmittance(self.transmittance(pixels))

    def tables(self, dtype: np.dtype[Any]) -> list[Floats]:
        """For each channel, u of every value of a small integer type: cheaper than two logarithms."""
        levels = zip(self.white, self.black, strict=True)
        return [_table(self.model, white, black, dtype.kind, dtype.itemsize) for white, black in levels]

    def transmittance(self, pixels: NDArray[Any]) -> Floats:
        white, black = self.levels(pixels.ndim)
        share = np.subtract(pixels, black, dtype=np.float64, order="C")
        share /= white - black
        if pixels.dtype.kind == "f":
            share[np.isinf(share)] = np.nan
        return np.maximum(share, LEAST_TRANSMITTANCE, out=share)

    def from_transmittance(self, transmittance: NDArray[Any]) -> NDArray[Any]:
        u = np.log(transmittance)
        np.negative(u, out=u)
        if self.model == "thickness":
            np.log(np.maximum(u, LEAST_DENSITY, out=u), out=u)
        return u

    def intensity(self, u: NDArray[Any]) -> Floats:
        """The intensities whose lift is `u`."""
        white, black = self.levels(u.ndim)
        return black + (white - black) * np.exp(-(np.exp(u) if self.model == "thickness" else u))

    def factor(self, shift: Any) -> Any:
        """How many times thicker, or brighter, a shift of u makes the probe."""
        return np.exp(shift if self.model == "thickness" else -shift)

    def levels(self, ndim: int) -> tuple[Floats, Floats]:
        shape = (-1,) + (1,) * (ndim - 1)
        return np.reshape(self.white, shape), np.reshape(self.black, shape)


def tabulable(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "iu" and dtype.itemsize <= 2


@functools.lru_cache(maxsize=64)
def _table(model: str, white: float, black: float, kind: str, size: int) -> Floats:
    # In this order a negative value indexes the table from its end, as it should.
    return Lift(model, (white,), (black,))(np.arange(1 << 8 * size).astype(f"{kind}{size}")[None])[0]


def looked_up(tables: Sequence[NDArray[Any]], pixels: NDArray[Any], engine: str = "numpy") -> NDArray[Any]:
    look_up = load_engine(engine if pixels.dtype.kind == "u" else "numpy").look_up
    values = np.empty(pixels.shape, tables[0].dtype)
    for table, channel, out in zip(tables, pixels, values, strict=True):
        look_up(table, channel, out)
    return values


def finite_maximum(array: Any) -> Any:
    """The largest finite value, which is lazy if `array` is."""
    if array.dtype.kind != "f":
        return array.max()
    if is_lazy(array):
        return np.where(np.isfinite(array), array, -np.inf).max()
    largest = np.fmax.reduce(array, axis=None)
    return largest if np.isfinite(largest) else np.max(array, where=np.isfinite(array), initial=-np.inf)


def full_scale(dtype: np.dtype[Any], maximum: float) -> float:
    """The default white of data of this type and maximum."""
    if dtype == np.uint8:
        return 255.0
    ladder = (1.0, *_FULL_SCALES) if dtype.kind == "f" else _FULL_SCALES
    return next((scale for scale in ladder if maximum <= scale), float(maximum))


def needs_maximum(
    image: Any, patches: Sequence[Patch], metric: Metric, probes_levels: Collection[str] = ()
) -> bool:
    """Whether `choose_lift` depends on the image's maximum, which takes a pass over all of it."""
    mixed = any(_differ(image.dtype, patch.pixels.dtype) for patch in patches)
    return image.dtype != np.uint8 and (metric.white is None or (mixed and "white" in probes_levels))


def choose_lift(
    image: Any,
    patches: Sequence[Patch],
    metric: Metric,
    maximum: float | None = None,
    probes_levels: Collection[str] = (),
) -> tuple[Lift, list[Patch]]:
    """The lift for a run, and `patches` in the image's units.

    A probe stored at another depth than the image (8-bit against 16-bit, say) is rescaled, so that how a
    picture was saved does not change its matches. Given levels are in the image's units, but for those
    named in `probes_levels`: a saved probe's are in its own.
    """
    if metric.white is not None and not needs_maximum(image, patches, metric, probes_levels):
        maximum = max(metric.white)
    elif maximum is None:
        maximum = float(maximum_without_strays(image)) if image.dtype != np.uint8 else -np.inf
    if image.dtype.kind == "f" and patches[0].pixels.dtype.kind != "f" and 1 < maximum < OVERSHOOT:
        maximum = 1.0
    gains = [depth_gain(image.dtype, maximum, patch.pixels) for patch in patches]
    rescaled = [
        patch if gain == 1 else replace(patch, pixels=patch.pixels.astype(np.float64) * gain)
        for patch, gain in zip(patches, gains, strict=True)
    ]
    white = full_scale(image.dtype, max(maximum, *(maximum_of_example(p.pixels) for p in rescaled)))
    black = 0.0 if image.dtype.kind == "f" else -1.0
    if patches[0].pixels.dtype == np.uint8:
        black = -gains[0]
    lift = Lift(
        metric.model,
        *(
            _per_channel(name, given, gains[0] if name in probes_levels else 1, default, image.shape[0])
            for name, given, default in (("white", metric.white, white), ("black", metric.black, black))
        ),
    )
    if any(top <= bottom for top, bottom in zip(lift.white, lift.black, strict=True)):
        raise SettingError(
            Setting("white"),
            f", {lift.white}, must lie above ",
            Setting("black"),
            f", {lift.black}. White is the value of unobstructed light and black that of none.",
        )
    return lift, rescaled


def _differ(one: np.dtype[Any], other: np.dtype[Any]) -> bool:
    return one.name != other.name and not one.kind == other.kind == "f"


def depth_gain(image_type: np.dtype[Any], image_maximum: float, probe: NDArray[Any]) -> float:
    """What turns the probe's values into the image's units."""
    if not _differ(image_type, probe.dtype):
        return 1.0
    image_scale = full_scale(image_type, image_maximum)
    brightest = float(finite_maximum(probe))
    probe_scale = full_scale(probe.dtype, min(brightest, 1) if brightest < OVERSHOOT else brightest)
    # Only 8-bit data and floats within 0 to 1 declare a scale; other data are counts, and comparable.
    declared = np.uint8 in (image_type, probe.dtype) or 1 in (image_scale, probe_scale)
    return image_scale / probe_scale if declared else 1.0


def _per_channel(name: str, given: Level, gain: float, default: float, channels: int) -> tuple[float, ...]:
    levels = (default,) if given is None else tuple(level * gain for level in given)
    if len(levels) not in (1, channels):
        raise SettingError(
            Setting(name),
            f" has {len(levels)} values for {channels} channels. Give one value, or one per channel.",
        )
    return levels * (channels // len(levels))


def clipping_notes(patches: Sequence[Patch], lift: Lift, *, dark_is_normal: bool = False) -> list[str]:
    """A warning, if much of any patch is clipped. A marker that is absent is dark, and that is normal.

    With `dark_is_normal`, so are pixels that are dark in all markers.
    """
    white, black = lift.levels(2)
    floor = black + (white - black) * LEAST_TRANSMITTANCE

    def clipped(samples: NDArray[Any]) -> NDArray[Any]:
        # The default black of integers lies one step below the 0 at which a camera clips.
        is_dark = (samples < floor) | ((samples == 0) & (black < 0))
        if lift.model == "exposure":
            is_dark = is_dark.all(axis=0) & (not dark_is_normal)
        return (samples >= white) | is_dark

    share = max(np.mean(clipped(patch.samples)) for patch in patches)
    if share < _MUCH_CLIPPED:
        return []
    return [
        f"{share:.0%} of the probe is clipped at pure black or white, where it cannot follow a change of "
        "lighting. Pick a better exposed example, leave out empty channels, or set the white and black "
        "levels."
    ]


def warn_if_clipped(patches: Sequence[Patch], lift: Lift) -> None:
    for note in clipping_notes(patches, lift):
        warnings.warn(note, ClippedProbeWarning, stacklevel=callers_depth())


def callers_depth() -> int:
    """How far up the stack the user's own line is."""
    package = __name__.partition(".")[0] + "."
    frames = (frame for frame, _ in traceback.walk_stack(inspect.currentframe()))
    return sum(
        1 for _ in itertools.takewhile(lambda f: f.f_globals.get("__name__", "").startswith(package), frames)
    )
