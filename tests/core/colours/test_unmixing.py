"""Amounts, against the mixtures that were made, scikit-image's colour deconvolution and SciPy's NNLS."""

import dask.array as da
import numpy as np
import pytest
from scipy.optimize import nnls
from skimage import color
from stains import DAB, EOSIN, HAEMATOXYLIN, section

from napari_asplund import pick_colours, unmix

LAST = {"channel_axis": -1}


def mixtures(rng, count):
    """A band of background, one of each pure class, and one of random mixtures with some amounts at 0."""
    pure = np.eye(count + 1)[:, None, 1:].repeat(20, axis=0).repeat(30, axis=1)
    mixed = rng.uniform(-0.5, 1.5, (20, 30, count)).clip(0)
    return np.concatenate([pure, mixed]), [(30 + 20 * number, 15) for number in range(count)]


def test_three_stains_in_rgb_are_colour_deconvolution(rng):
    stains, (amounts, points) = np.array([HAEMATOXYLIN, EOSIN, DAB]), mixtures(rng, 3)
    image = np.exp(-amounts @ stains)
    found = unmix(image, pick_colours(image, points, list("HED"), **LAST), **LAST)
    np.testing.assert_allclose(found, amounts, atol=1e-3)
    # scikit-image counts densities in units of ln(1e6).
    theirs = color.separate_stains(image, np.linalg.inv(stains)) * np.log(1e6)
    np.testing.assert_allclose(found, theirs, atol=1e-3)


@pytest.mark.parametrize("dyes", [2, 5, 12])
def test_overlapping_dyes_with_noise_get_the_best_fit_that_is_not_negative(rng, dyes):
    spectra = 900 * np.exp(-(((np.arange(28) - np.linspace(3, 25, dyes)[:, None]) / (40 / dyes)) ** 2))
    amounts, points = mixtures(rng, dyes)
    image = amounts @ spectra + 100
    palette = pick_colours(image, points, list(map(str, range(dyes))), model="exposure", **LAST)
    np.testing.assert_allclose(unmix(image, palette, **LAST), amounts, atol=0.02)
    noisy = rng.normal(image[-10:], 60)
    expected = np.apply_along_axis(lambda pixel: nnls(spectra.T, pixel - 100)[0], -1, noisy)
    found = unmix(noisy, palette, background=100, **LAST)
    assert found.min() == 0
    np.testing.assert_allclose(found, expected, atol=0.02)


def test_a_dye_that_is_far_fainter_than_another_keeps_its_amount(rng):
    amounts, points = mixtures(rng, 2)
    image = rng.poisson(amounts[:60] @ [(4000, 2000, 500), (40, 100, 25)] + 5)
    found = unmix(image, pick_colours(image, points, list("ab"), model="exposure", **LAST), **LAST)
    np.testing.assert_allclose(found[45:].mean(axis=(0, 1)), [0, 1], atol=0.1)


@pytest.mark.filterwarnings("ignore:'glass' was clicked on the background")
def test_classes_take_the_place_of_channels_lazily_too_and_glass_gets_nothing():
    image, _, centres = section((DAB, HAEMATOXYLIN, EOSIN), white=(215, 200, 170), dtype="f4")
    image[5, 7, 0] = np.nan
    palette = pick_colours(image, [(0, 0), *centres[0]], ["glass", *"DHE"], **LAST)
    stack = np.moveaxis(np.stack([image] * 2), -1, 1)
    found = unmix(stack, palette, channel_axis=1)
    assert (found.shape, found.dtype) == ((2, 4, 160, 120), np.float32)
    assert np.argwhere(np.isnan(found[0, 1])).tolist() == [[5, 7]]
    np.testing.assert_allclose(found[1, :, 135:145, 15:25].mean(axis=(1, 2)), [0, 2, 0, 0], atol=0.08)
    lazy = unmix(da.from_array(stack, (1, 2, 50, 70)), palette, channel_axis=1)
    assert isinstance(lazy, da.Array)
    np.testing.assert_array_equal(lazy, found)


@pytest.mark.parametrize(
    ("stains", "said"),
    [
        ((DAB, HAEMATOXYLIN, EOSIN, (0.9, 0.1, 0.5)), "4 classes cannot be unmixed from 3 channels"),
        ((DAB, EOSIN, (DAB + EOSIN) / 2), "'2' is that of another class, or a mixture"),
    ],
)
def test_what_cannot_be_unmixed_is_refused_with_the_reason(stains, said):
    image, _, centres = section(stains)
    palette = pick_colours(image, centres[0], list(map(str, range(len(stains)))), **LAST)
    with pytest.raises(ValueError, match=said):
        unmix(image, palette, **LAST)
