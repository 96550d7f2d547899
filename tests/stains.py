"""Generated sections and marker panels, with the class of every pixel."""

import numpy as np
from scipy import ndimage

#: Optical densities in red, green and blue, from Ruifrok and Johnston (2001).
HAEMATOXYLIN, EOSIN, DAB = np.array([(0.65, 0.70, 0.29), (0.07, 0.99, 0.11), (0.27, 0.57, 0.78)])
PITCH = 40


def layout(classes, rows=4, radius=12):
    """Discs on a grid, a column for each class. Gives their labels, and the centres as (rows, classes, 2)."""
    centres = np.moveaxis(np.indices((rows, classes)), 0, -1) * PITCH + PITCH // 2
    y, x = np.indices((rows * PITCH, classes * PITCH))
    is_disc = np.hypot(y % PITCH - PITCH // 2, x % PITCH - PITCH // 2) <= radius
    return (x // PITCH + 1) * is_disc, centres


def amounts_of(labels, strengths):
    """Each row of discs has its own strength."""
    return np.repeat(strengths, PITCH)[:, None] * (labels > 0)


def section(
    stains=(DAB, HAEMATOXYLIN), white=(240, 240, 240), strengths=(1, 0.8, 1.4, 2), dtype="u1", noise=0.008
):
    labels, centres = layout(len(stains), len(strengths))
    light = np.multiply(
        white, np.exp(-np.array([(0, 0, 0), *stains])[labels] * amounts_of(labels, strengths)[..., None])
    )
    light += np.random.default_rng(0).normal(0, noise * max(white), light.shape)
    return (
        (light if dtype[0] == "f" else light.clip(0, np.iinfo(dtype).max).round()).astype(dtype),
        labels,
        centres,
    )


def panel(classes=4, channels=12, strengths=(1, 0.4, 1.5, 3), peak=100):
    """The light of cells with no noise. All have channel 0, and class i has channel i as well."""
    labels, centres = layout(classes, len(strengths))
    spectra = np.random.default_rng(1).uniform(0.02, 0.2, (classes + 1, channels))
    spectra[:, 0] = spectra[np.arange(classes + 1), np.arange(classes + 1) % channels] = 1
    return peak * spectra[labels] * amounts_of(labels, strengths)[..., None], labels, centres


def names_of(count):
    return [f"type {number + 1}" for number in range(count)]


def recall(found, labels):
    """Of the class, background included, that fares worst. Pixels next to an edge are left out."""
    is_inner = ndimage.minimum_filter(labels, 7) == ndimage.maximum_filter(labels, 7)
    return min((found[is_inner & (labels == label)] == label).mean() for label in np.unique(labels))
