"""Generated scenes whose objects' positions are known: for the samples, the examples and the tests."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

Array = NDArray[Any]


@dataclass(frozen=True)
class Scene:
    """`reference` is the easy picture, from which the probe is cut, and `image` the one to search."""

    reference: Array
    image: Array
    targets: Array  # the centres of the objects of the probe's kind; the first is the probe's own
    others: Array
    reach: tuple[int, ...]  # from the probe's centre to its edge

    @property
    def box(self) -> tuple[slice, ...]:
        pairs = zip(self.targets[0][-len(self.reach) :], self.reach, strict=True)
        return tuple(slice(centre - reach, centre + reach + 1) for centre, reach in pairs)


def _as_bytes(transmittance: Array) -> Array:
    return np.rint(256 * transmittance - 1).clip(0, 255).astype(np.uint8)


def bricks() -> Scene:
    """The paper's wall: its thickness drifts from top to bottom, and 1 % of the image's pixels are noise."""
    rng = np.random.default_rng(1)
    height, width, joint, rows, columns = 24, 56, 6, 12, 8
    colours = np.array([(0.70, 0.36, 0.27), (0.74, 0.64, 0.38), (0.42, 0.44, 0.52), (0.45, 0.52, 0.36)])
    wall = np.full(
        (rows * (height + joint) + joint, columns * (width + joint) + joint, 3), (0.80, 0.79, 0.76)
    )
    centres: list[list[tuple[int, int]]] = [[], []]
    for row, column in np.ndindex(rows, columns):
        top, left = joint + row * (height + joint), joint + column * (width + joint) + row % 2 * 31
        if left + width <= wall.shape[1]:
            kind = rng.integers(len(colours))
            wall[top : top + height, left : left + width] = colours[kind]
            centres[int(kind > 0)].append((top + height // 2, left + width // 2))
    grain = np.exp(rng.normal(0, 0.008, wall.shape))
    clean = _as_bytes(wall ** (grain * np.linspace(0.6, 1.7, len(wall))[:, None, None]))
    hit = rng.random(wall.shape[:2]) < 0.01
    noisy = (
        np.where(hit[..., None], clean + rng.normal(0, 60, wall.shape), clean).clip(1, 254).astype(np.uint8)
    )
    targets = np.roll(centres[0], len(centres[0]) // 2, axis=0)
    return Scene(clean, noisy, targets, np.array(centres[1]), (height // 2 + 3, width // 2 + 3))


def balls() -> Scene:
    """The paper's coloured balls, at full exposure and at a third of it."""
    rng = np.random.default_rng(2)
    radius, colours = 20, np.array([(0.85, 0.22, 0.18), (0.2, 0.4, 0.85), (0.25, 0.7, 0.3), (0.9, 0.8, 0.2)])
    light = np.full((360, 500, 3), (0.62, 0.6, 0.56))
    centres = np.argwhere(np.ones((5, 7))) * 68 + 45 + rng.integers(-8, 9, (35, 2))
    kinds = rng.permutation(len(centres)) % len(colours)
    for centre, kind in zip(centres, kinds, strict=True):
        y, x = (np.indices(light.shape[:2]) - centre[:, None, None]) / radius
        facing = 0.8 * np.sqrt(np.clip(1 - y * y - x * x, 0, 1)) - 0.42 * (y + x)
        ball = colours[kind] * (0.5 + 0.5 * facing.clip(0))[..., None]
        cover = np.clip((1 - np.hypot(y, x)) * radius + 0.5, 0, 1)[..., None]
        light += cover * (ball - light)
    bright, dark = (_as_bytes(light * gain + rng.normal(0, 0.003, light.shape)) for gain in (1, 1 / 3))
    return Scene(bright, dark, centres[kinds == 0], centres[kinds > 0], (radius + 5,) * 2)


def cells() -> Scene:
    """A bleaching time-lapse, TCYX. Two kinds of cell differ only in the ratio of their channels."""
    rng = np.random.default_rng(3)
    frames, ratios = 6, np.array([(1.0, 0.4), (0.4, 1.0)])
    starts = np.argwhere(np.ones((6, 6))) * 48 + 40 + rng.integers(-7, 8, (36, 2))
    kinds = rng.permutation(len(starts)) % 2
    paths = starts + np.cumsum(rng.integers(-1, 2, (frames, *starts.shape)), axis=0)
    light = np.zeros((frames, 2, 320, 320))
    for cell, kind in enumerate(kinds):
        radius, brightness = rng.uniform(8.3, 9.7), rng.uniform(1200, 2200)
        for frame, centre in enumerate(paths[:, cell]):
            away = np.hypot(*(np.indices(light.shape[2:]) - centre[:, None, None])) / radius
            light[frame] += brightness * ratios[kind][:, None, None] * np.sqrt(np.clip(1 - away**2, 0, 1))
    light = (ndimage.gaussian_filter(light, (0, 0, 1, 1)) + 120) * 0.75 ** np.arange(frames)[
        :, None, None, None
    ]
    stack = rng.poisson(light).astype(np.uint16)
    places = np.concatenate(
        [np.broadcast_to(np.arange(frames)[:, None, None], (frames, 36, 1)), paths], axis=2
    )
    return Scene(
        stack, stack, places[:, kinds == 0].reshape(-1, 3), places[:, kinds == 1].reshape(-1, 3), (14, 14)
    )


MARKERS = ("DAPI", "CD45", "CD3", "CD4", "CD8", "CD20", "Keratin", "Ki-67")


def markers() -> Scene:
    """CYX, with `MARKERS` as channels. Four types of cell share markers, and vary fourfold in brightness."""
    rng = np.random.default_rng(4)
    types = np.array(
        [
            (1, 0.8, 0.9, 0.1, 0.9, 0.1, 0.1, 0.2),  # killer T cells
            (1, 0.8, 0.9, 0.9, 0.1, 0.1, 0.1, 0.2),  # helper T cells
            (1, 0.9, 0.1, 0.1, 0.1, 0.9, 0.1, 0.2),  # B cells
            (1, 0.1, 0.1, 0.1, 0.1, 0.1, 1.0, 0.6),  # epithelium
        ]
    )
    centres = rng.permutation(np.argwhere(np.ones((10, 12))))[:96] * 34 + 28 + rng.integers(-6, 7, (96, 2))
    kinds, light = np.arange(len(centres)) % len(types), np.zeros((len(MARKERS), 362, 430))
    for centre, kind in zip(centres, kinds, strict=True):
        away = np.hypot(*(np.indices(light.shape[1:]) - centre[:, None, None])) / rng.uniform(8, 10.5)
        mixture = types[kind] * rng.normal(1, 0.04, len(MARKERS)) * 1400 * 2 ** rng.uniform(-1, 1)
        light += mixture[:, None, None] * np.clip(1 - away**4, 0, 1)
    stack = rng.poisson(ndimage.gaussian_filter(light, (0, 1, 1)) + 20).astype(np.uint16)
    return Scene(stack, stack, centres[kinds == 0], centres[kinds > 0], (11, 11))
