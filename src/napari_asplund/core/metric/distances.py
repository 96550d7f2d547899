"""Asplund's distance between two arrays of one shape, in float64."""

from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import (
    Layout,
    Mask,
    Refusal,
    as_array,
    as_patch,
    channels_first,
    require_number,
    require_same_channels,
    takes_options,
)
from .lift import Floats, choose_lift, warn_if_clipped
from .parameters import LevelOptions, Metric, MetricOptions
from .tolerance import log_bounds, per_pixel_extremes


@dataclass(frozen=True)
class Bounds:
    """The two multiples of a probe that enclose an image.

    Attributes
    ----------
    mu, lam : float
        μ and λ. In the thickness model ``μ ⊗ probe ≤ image ≤ λ ⊗ probe`` on the pixels kept. In the
        exposure model the image is between μ and λ times *darker* than the probe. With separate channels
        they are arrays, one value per channel.
    discarded : ndarray of bool
        True on the pixels that the tolerance left outside the bounds. It has the probe's shape less the
        channel axis; with separate channels, one such array per channel is stacked on a first axis.
    """

    mu: Any
    lam: Any
    discarded: Mask

    @property
    def distance(self) -> float:
        """ln(λ / μ)."""
        return float(np.max(np.log(self.lam / self.mu)))


def bounds_of(residuals: Floats, mask: Mask, metric: Metric) -> Bounds:
    """The bounds of residuals shaped (channels, pixels under `mask`)."""
    log_mu, log_lam = log_bounds(residuals, metric)
    if np.isnan(residuals).any():
        log_mu = log_lam = np.full_like(log_mu, np.nan)
    hi, lo = per_pixel_extremes(residuals, metric)
    discarded = np.zeros((len(hi), *mask.shape), bool)
    discarded[:, mask] = ((hi > log_lam[:, None]) | (lo < log_mu[:, None])).reshape(discarded[:, mask].shape)
    if metric.channels == "separate":
        return Bounds(np.exp(log_mu), np.exp(log_lam), discarded)
    return Bounds(float(np.exp(log_mu[0])), float(np.exp(log_lam[0])), discarded[0])


def _residuals(image: ArrayLike, probe: ArrayLike, options: Any) -> tuple[Floats, Mask, Metric]:
    """u(image) - u(probe) under the mask, as (channels, pixels)."""
    layout, metric = Layout.among(options), Metric.among(options)
    pixels = channels_first(as_array(image, "image"), layout.channel_axis, "image")
    patch = as_patch(probe, layout.mask, layout.channel_axis)
    require_same_channels(pixels, patch)
    if pixels.shape != patch.pixels.shape:
        raise Refusal(
            f"The image's shape, {pixels.shape[1:]}, differs from the probe's, {patch.shape}. Crop them to "
            "one shape, or use distance_map to slide the probe over the image."
        )
    lift, (patch,) = choose_lift(pixels, [patch], metric)
    warn_if_clipped([patch], lift)
    return lift(pixels[:, patch.mask]) - lift(patch.samples), patch.mask, metric


@takes_options(Layout, Metric)
def distance(image: ArrayLike, probe: ArrayLike, **options: Unpack[MetricOptions]) -> float:
    """Asplund's distance, ln(λ / μ), between two arrays of one shape.

    Parameters
    ----------
    image, probe : array_like
        Intensities, bright being large: two colours, signals, images or volumes.
    {options}

    Returns
    -------
    float
        0 when the image is the probe under other lighting. NaN if a compared sample is not finite.

    Examples
    --------
    >>> round(distance([157, 57, 14], [200, 120, 60], channel_axis=0), 6)
    0.008628
    """
    residuals, mask, metric = _residuals(image, probe, options)
    return bounds_of(residuals, mask, metric).distance


@takes_options(Layout, Metric)
def bounds(image: ArrayLike, probe: ArrayLike, **options: Unpack[MetricOptions]) -> Bounds:
    """The multiples μ and λ of the probe that enclose the image, and the pixels discarded.

    Parameters
    ----------
    image, probe : array_like
        Intensities of one shape, bright being large.
    {options}

    Returns
    -------
    Bounds

    Examples
    --------
    >>> found = bounds([63, 63, 63, 63, 200], [127] * 5, keep=0.6)
    >>> round(found.mu, 6), round(found.lam, 6), found.discarded.tolist()
    (2.0, 2.0, [False, False, False, False, True])
    """
    residuals, mask, metric = _residuals(image, probe, options)
    return bounds_of(residuals, mask, metric)


@takes_options(Layout, Metric, without=("channels", "keep", "discard"))
def pointwise_distance(
    image: ArrayLike, probe: ArrayLike, *, reduce: str | None = None, **options: Unpack[LevelOptions]
) -> Any:
    """The distance between the two colours at each pixel, or its mean (d1) or maximum (d∞).

    Parameters
    ----------
    image, probe : array_like
        Intensities of one shape, bright being large.
    reduce : {None, 'mean', 'max'}
        'mean' gives the paper's d1 over the mask, and 'max' its d∞.
    {options}

    Returns
    -------
    ndarray or float
        Unreduced, it has the probe's shape less the channel axis, and is NaN outside the mask.

    Examples
    --------
    >>> pair = [[157, 57, 14], [20, 100, 6]], [[200, 120, 60], [150, 160, 40]]
    >>> pointwise_distance(*pair, channel_axis=-1).round(3).tolist()
    [0.009, 0.88]
    """
    if reduce not in (None, "mean", "max"):
        raise Refusal(f"reduce={reduce!r} is unknown. Use 'mean' for d1, 'max' for d∞, or None.")
    residuals, mask, _ = _residuals(image, probe, options)
    distances = np.ptp(residuals, axis=0)
    if reduce is not None:
        return float(distances.mean() if reduce == "mean" else distances.max())
    everywhere = np.full(mask.size, np.nan)
    everywhere[mask.ravel()] = distances
    return everywhere.reshape(mask.shape)


@takes_options(Layout, Metric, discard="optimal")
def is_neighbour(
    image: ArrayLike, probe: ArrayLike, epsilon: float, **options: Unpack[MetricOptions]
) -> bool:
    """Whether the image lies in the paper's (ε, p) neighbourhood of the probe, with p = 1 - keep.

    It does if some subset that holds the share `keep` of the pixels is at a distance below `epsilon`.

    Parameters
    ----------
    image, probe : array_like
        Intensities of one shape, bright being large.
    epsilon : float
        The distance that must not be reached.
    {options}

    Examples
    --------
    >>> is_neighbour([63, 63, 63, 63, 200], [127] * 5, 0.01, keep=0.8)
    True
    """
    require_number("epsilon", epsilon, optional=False)
    residuals, mask, metric = _residuals(image, probe, {"discard": "optimal", **options})
    return bounds_of(residuals, mask, metric).distance < epsilon
