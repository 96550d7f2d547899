"""A sampled map is the exact map of some of the probe's pixels, and leads to the exact minima."""

import dask.array as da
import numpy as np
import pytest
from definitions import window_by_window
from hypothesis import given
from hypothesis import strategies as st

from napari_asplund import distance_map, find_minima
from napari_asplund.core.arrays import Patch
from napari_asplund.core.metric import sample_of, settled_minima

OPTIONS = {"channel_axis": -1, "keep": 0.8}


def chosen(mask, count):
    return sample_of(Patch(np.zeros((1, *mask.shape)), mask), count).mask


@given(st.lists(st.integers(1, 12), min_size=1, max_size=3), st.floats(0.1, 1), st.integers(2, 200))
def test_it_has_that_many_pixels_of_the_mask(shape, density, count):
    mask = np.random.default_rng(0).random(shape) < density
    sample = chosen(mask, count)
    assert (sample.sum(), (sample & ~mask).sum()) == (min(count, mask.sum()), 0)


@pytest.mark.parametrize("side", [16, 64, 252])
def test_they_are_spread_evenly(side):
    per_block = chosen(np.ones((side, side), bool), 128).reshape(4, side // 4, 4, side // 4).sum(axis=(1, 3))
    assert np.abs(per_block - 8).max() <= 2


@pytest.mark.parametrize("channels", [1, 3, 5])
@pytest.mark.parametrize(("samples", "keep"), [(128, 0.8), (45, 0.8), (150, 0.8), (100, 0.6)])
@pytest.mark.parametrize("flat", [False, True])
def test_it_is_the_definition_under_those_pixels(rng, engine, channels, samples, keep, flat):
    image = rng.integers(1, 255, (22, 55, channels), np.uint8)
    # A nearly flat probe takes the kernel for wider integers.
    probe = 100 + image[:17, :16] // 200 if flat else image[:17, :16]
    mask = np.hypot(*np.indices((17, 16)) - 8) < 8.5
    found = distance_map(image, probe, mask=mask, samples=samples, keep=keep, engine=engine, channel_axis=-1)
    np.testing.assert_allclose(
        found, window_by_window(image, probe, chosen(mask, samples), keep=keep), atol=2e-3
    )


def test_on_tissue_it_is_near_the_exact_map_and_the_same_when_lazy(tissue):
    image, probe = tissue[200:400, 200:450], tissue[276:307, 302:333]
    exact, sampled = distance_map(image, probe, **OPTIONS), distance_map(image, probe, samples=128, **OPTIONS)
    fits = np.isfinite(exact)
    assert np.corrcoef(exact[fits], sampled[fits])[0, 1] > 0.95
    assert sampled[91, 117] == 0
    lazy = distance_map(da.from_array(image, (64, 90, 3)), probe, samples=128, **OPTIONS)
    np.testing.assert_array_equal(lazy.compute(), sampled)
    np.testing.assert_array_equal(distance_map(image, probe, samples=961, **OPTIONS), exact)


@pytest.mark.parametrize(("keep", "advice"), [(1, "Leave samples out."), (0.98, "give 400 or more")])
def test_too_few_for_the_tolerance_get_a_warning(tissue, keep, advice):
    with pytest.warns(UserWarning, match=advice):
        distance_map(tissue[:40, :40], tissue[:31, :31], channel_axis=-1, keep=keep, samples=128)


@pytest.mark.parametrize("samples", [0, 1, 0.5, "all"])
def test_what_is_no_count_is_refused(tissue, samples):
    with pytest.raises(ValueError, match="samples"):
        distance_map(tissue[:40, :40], tissue[:9, :9], samples=samples, **OPTIONS)


@pytest.mark.parametrize("threshold", [None, 0.9])
def test_minima_are_settled_on_a_small_part_of_the_exact_map(tissue, threshold):
    def parts(boxes):
        asked.extend(boxes)
        return [exact[box] for box in boxes]

    probe, asked = tissue[276:307, 302:333], []
    exact, sampled = (distance_map(tissue, probe, samples=samples, **OPTIONS) for samples in (None, 128))
    places, distances = settled_minima(sampled, parts, (31, 31), 20, threshold)
    expected = find_minima(exact, probe_shape=(31, 31), max_matches=20, threshold=threshold)
    assert (places.tolist(), distances.tolist()) == (expected.tolist(), exact[*expected.T].tolist())
    assert sum(exact[box].size for box in asked) < exact.size / 3
    assert not len(settled_minima(sampled * np.nan, parts, (31, 31), 20)[0])


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("flaw", ["glass", "gaps"])
def test_flat_glass_and_missing_pixels_give_no_false_minimum(tissue, rng, flaw):
    image, probe = tissue[:200, :300] / 255, tissue[60:91, 60:91] / 255
    image[np.s_[:, 180:] if flaw == "glass" else rng.random(image.shape[:2]) < 0.001] = (
        1 if flaw == "glass" else np.nan
    )
    exact, sampled = (distance_map(image, probe, samples=samples, **OPTIONS) for samples in (None, 128))
    found = settled_minima(sampled, lambda boxes: [exact[box] for box in boxes], (31, 31), 20)[0].tolist()
    assert len(found) > 15
    assert {*map(tuple, found)} <= {*map(tuple, find_minima(exact).tolist())}
