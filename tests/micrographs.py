"""Simulated fluorescence fields with known objects, of the kinds that trip spot and cell finders."""

from dataclasses import dataclass, field

import numpy as np
from drawings import positions
from scipy import ndimage


@dataclass
class Field:
    image: np.ndarray
    example: np.ndarray
    centres: np.ndarray
    options: dict = field(default_factory=dict)

    def faults(self, table):
        """How many objects are missed, and how many matches are false."""
        away = np.linalg.norm(positions(table)[:, None] - self.centres, axis=-1)
        hit = int((away <= 3).any(axis=0).sum())
        return len(self.centres) - hit, len(table) - hit


def lattice(rng, side=6, step=36):
    return np.argwhere(np.ones((side, side))) * step + step * 0.75 + rng.uniform(-6, 6, (side * side, 2))


def glow(shape, centres, sigma, heights):
    light = np.zeros(shape)
    for centre, height in zip(centres, np.broadcast_to(heights, len(centres)), strict=True):
        axes = zip(
            np.ogrid[tuple(map(slice, shape))], centre, np.broadcast_to(sigma, len(shape)), strict=True
        )
        light += height * np.exp(-sum(((at - c) / s) ** 2 for at, c, s in axes) / 2)
    return light


def rounds(shape, centres, radius):
    rows, columns = np.indices(shape)
    return np.max([np.clip(radius + 0.5 - np.hypot(rows - y, columns - x), 0, 1) for y, x in centres], axis=0)


def exposed(rng, light, offset=200):
    return np.rint(rng.poisson(light + 25) + rng.normal(offset, 1.5, light.shape)).astype(np.uint16)


def box(image, centre, sides):
    sides = np.broadcast_to(sides, len(centre))
    return image[tuple(slice(a := round(c) - n // 2, a + n) for c, n in zip(centre, sides, strict=True))]


def spots(rng, side=11, heights=80, sigma=1.4, offset=200):
    centres = lattice(rng)
    image = exposed(rng, glow((240, 240), centres, sigma, heights), offset)
    return Field(image, box(image, centres[0], side), centres)


def control(rng, side):
    return Field(exposed(rng, np.zeros((400, 400))), spots(rng, side, 300).example, np.empty((0, 2)))


def hot_pixels(rng):
    scene = spots(rng, 9, 140)
    scene.image[9::36, 4::9] = 4000
    return scene


def fibres(rng):
    scene, lines = spots(rng, 11, 160, 1.6), np.zeros((240, 240))
    for at in range(45, 220, 36):
        lines[at, 10:100] = lines[at, 130:230] = lines[20:150, at] = 1
    scene.image = scene.image + rng.poisson(600 * ndimage.gaussian_filter(lines, 1.6)).astype(np.uint16)
    return scene


def raft(rng, radius, side):
    step = 2 * radius + 1
    packed = [(110 + 0.87 * step * y, 30 + step * (x + y % 2 / 2)) for y in range(4) for x in range(6)]
    centres = np.array([(40, 40), *packed])
    image = exposed(rng, 250 * ndimage.gaussian_filter(rounds((230, 230), centres, radius), 1))
    return Field(image, box(image, centres[0], side), centres)


def tomogram(rng, gain):
    centres = lattice(rng, 5, 44)
    shells = ndimage.gaussian_filter(0.5 * rounds((240, 240), centres, 3) - rounds((240, 240), centres, 8), 1)
    one, other = (shells - shells.mean() + rng.normal(0, 0.15, shells.shape) for _ in range(2))
    return Field(gain * other, box(one, centres[0], 23), centres)


def thin_stack(rng):
    flat = lattice(rng, 4)
    centres = np.column_stack([np.resize([5, 1, 9, 3, 8, 1, 9], len(flat)), flat])
    image = exposed(rng, glow((11, 165, 165), centres, (1.2, 2, 2), 220))
    return Field(image, box(image, centres[0], (7, 13, 13)), centres)


FIELDS = {
    "box of 5": lambda rng: spots(rng, 5),
    "box of 15": lambda rng: spots(rng, 15),
    "faint": lambda rng: spots(rng, 13, 38),
    "bright, in a wide box": lambda rng: spots(rng, 25, 500),
    "dim example": lambda rng: spots(rng, 11, np.geomspace(100, 2500, 36), offset=500),
    "bright example": lambda rng: spots(rng, 11, np.geomspace(2500, 90, 36), offset=500),
    "control, box of 7": lambda rng: control(rng, 7),
    "control, box of 13": lambda rng: control(rng, 13),
    "hot pixels": hot_pixels,
    "fibres": fibres,
    "raft": lambda rng: raft(rng, 8, 29),
    "raft, from a very loose box": lambda rng: raft(rng, 12, 51),
    "signed, far weaker": lambda rng: tomogram(rng, 0.01),
    "signed, far stronger": lambda rng: tomogram(rng, 40),
    "outer planes": thin_stack,
}
