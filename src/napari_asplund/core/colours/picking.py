"""Read the spectra of a pick: at a point, or as the mean of a shape."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..arrays import Block, Compute, Mask, Refusal, Tile, box_shape, box_start, grown, window
from .levels import Levels
from .palette import Palette, Pick
from .spectra import SHARP, Spectra, on_tiles, spectra_of, tiles_within, with_margins

# The click, and two rings of eight pixels round it.
_RADII, _ANGLES = (3, 6), np.arange(8) * np.pi / 4
_AROUND = np.rint([(0, 0), *((r * np.cos(a), r * np.sin(a)) for r in _RADII for a in _ANGLES)]).astype(int)


def spectra_at(image: Any, positions: Sequence[Any], needed: Mask, compute: Compute) -> list[Spectra]:
    """For each position, its own spectrum and those of some pixels round it.

    Those are all finite in the `needed` channels.
    """
    margin = (0,) * (image.ndim - 3) + (max(_RADII),) * 2
    tiles = [grown(window(position, [1] * len(margin)), margin, image.shape[1:]) for position in positions]
    picked = []
    for position, tile, planes in zip(
        positions, tiles, on_tiles(image, with_margins, tiles, compute), strict=True
    ):
        places = np.subtract(position, box_start(tile))[-2:] + _AROUND
        places = places.clip(0, np.subtract(box_shape(tile)[-2:], 1))
        spectra = spectra_of(planes, range(len(image)), compute.engine)[..., *places.T]
        if not (has_values := _has_values(spectra, needed))[0]:
            raise Refusal(f"The image is NaN at {tuple(map(int, position))}. Pick a pixel that has values.")
        picked.append(spectra[..., has_values])
    return picked


def spectra_within(
    image: Any, box: Tile, inside: Callable[[Tile], Mask], needed: Mask, compute: Compute
) -> Spectra:
    """The mean spectrum of the pixels of `box` that are `inside`, and those of a few of them."""

    def summed(block: Block, tile: Tile) -> tuple[Any, int, Spectra]:
        spectra = spectra_of(with_margins(block, tile), range(len(image)), compute.engine)
        spectra = spectra.reshape(3, len(image), -1)
        spectra = spectra[..., inside(tile).ravel() & _has_values(spectra, needed)]
        return spectra[SHARP].sum(axis=1, dtype=float), spectra.shape[-1], _a_few(spectra)

    sums, counts, samples = zip(*on_tiles(image, summed, tiles_within(box, len(image)), compute), strict=True)
    if not sum(counts):
        raise Refusal("That shape holds no pixel with values. Draw a larger one, or click instead.")
    mean = flat_spectra(np.sum(sums, axis=0)[:, None] / sum(counts))
    return np.concatenate([mean, _a_few(np.concatenate(samples, axis=-1))], axis=-1)


def needed_channels(levels: Levels, ticked: Sequence[int] | None) -> Mask:
    return np.isfinite(levels.top) & np.isin(np.arange(len(levels.top)), ticked or range(len(levels.top)))


def picks_for(
    palette: Palette | None,
    labels: Sequence[str],
    spectra: Sequence[Spectra],
    levels: Levels,
    names: Sequence[str],
) -> tuple[tuple[Pick, ...], list[str]]:
    """Picks from one image, whose channels have these `names`, in the palette's order; and any notes."""
    order: Any = slice(None)
    notes: list[str] = []
    if palette is not None:
        order, notes = palette.order_in(len(levels.top), names, range(palette.channel_count))
        levels = palette.recall(levels.of_channels(order))
    return tuple(
        Pick(label, own[:, order], levels) for label, own in zip(labels, spectra, strict=True)
    ), notes


def flat_spectra(means: Any) -> Spectra:
    """Means, shaped (channels, n), are alike at every scale."""
    return np.repeat(np.asarray(means, np.float32)[None], 3, axis=0)


def _has_values(spectra: Spectra, needed: Mask) -> Mask:
    return ~np.isnan(spectra[SHARP, needed].sum(axis=0))


def _a_few(spectra: Spectra) -> Spectra:
    count = spectra.shape[-1]
    return spectra[..., np.linspace(0, count - 1, min(count, len(_AROUND) - 1)).astype(int)]
