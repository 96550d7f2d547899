"""The compiled kernels prune and guess; the NumPy engine does neither, and they must agree to the bit."""

import numpy as np
import pytest
from scipy import ndimage

from napari_asplund.core.engines import compiled, reference

RULES = [(0, "balanced"), (0.02, "balanced"), (0.6, "balanced"), (0.02, "optimal"), (0.3, "optimal")]


def scene(rng, kind, shape, reach):
    values = rng.uniform(-1, 1, shape)
    if kind == "smooth":
        values = ndimage.gaussian_filter(values, (0, *[3] * (len(shape) - 1)))
    elif kind == "extreme":
        # Ranks leap from one end of the scale to the other between rows, and most values tie.
        values = np.sign(values + 1.5 * np.sin(np.arange(shape[-2]) / 4)[:, None])
    return np.rint(values / np.abs(values).max() * reach)


def assert_agree(image, probe, mask, share, discard):
    arguments = (probe.astype(np.int32), mask, int(share * mask.sum()), discard)
    before = image.copy()
    assert np.array_equal(
        compiled.prepare_range(*arguments)(image), reference.prepare_range(*arguments)(image)
    )
    assert np.array_equal(image, before)


@pytest.mark.parametrize(("share", "discard"), RULES)
@pytest.mark.parametrize("kind", ["smooth", "noise", "extreme"])
@pytest.mark.parametrize(("dtype", "reach"), [(np.int16, 8064), (np.int32, 2**28)])
def test_engines_agree(kind, dtype, reach, share, discard):
    rng = np.random.default_rng(0)
    large = (41, 43) if share < 0.1 else (13, 9)
    for channels, shape, room in ((3, large, (21, 34)), (1, (2, 11), (40, 65)), (5, (2, 9, 6), (1, 9, 3))):
        image = scene(rng, kind, (channels, *np.add(shape, room)), reach).astype(dtype)
        probe = scene(rng, kind, (channels, *shape), reach)
        assert_agree(image, probe, rng.random(shape) < 0.9, share, discard)


@pytest.mark.parametrize(("share", "discard"), [(0.7, "balanced"), (0.001, "optimal")])
def test_more_pixels_than_16_bits_count(share, discard):
    rng = np.random.default_rng(0)
    image, probe = (
        scene(rng, "noise", (2, 192, 193), 900).astype(np.int16),
        scene(rng, "noise", (2, 190, 190), 900),
    )
    assert_agree(image, probe, np.ones((190, 190), bool), share, discard)
