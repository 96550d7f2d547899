"""One suite for both engines."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from definitions import lift, precision, window_by_window
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from napari_asplund import ClippedProbeWarning, distance_map
from napari_asplund.core.arrays import checks
from napari_asplund.core.metric import maps

RGB = {"channel_axis": -1}
RULES = [{}, {"keep": 0.7}, {"keep": 0.9, "discard": "optimal"}]


def assert_is_the_map(image, probe, engine, **options):
    found = distance_map(image, probe, engine=engine, **RGB, **options)
    levels = {name: options[name] for name in ("model", "white", "black", "mask") if name in options}
    assert found.dtype == np.float32
    expected = window_by_window(image, probe, **options)
    np.testing.assert_allclose(found, expected, rtol=0, atol=precision(probe, **levels))


@pytest.mark.parametrize("engine", ["numba", "numpy"])
@given(
    st.lists(st.tuples(st.integers(1, 5), st.integers(0, 5)), min_size=1, max_size=3),
    st.sampled_from([1, 2, 3, 5]),
    st.fixed_dictionaries(
        {
            "model": st.sampled_from(["thickness", "exposure"]),
            "channels": st.sampled_from(["joint", "separate"]),
            "keep": st.sampled_from([1.0, 0.9, 0.6, 0.2]),
            "discard": st.sampled_from(["balanced", "optimal"]),
        }
    ),
    st.sampled_from([3, 250]),
)
def test_any_small_map_follows_the_definition(engine, axes, channels, options, spread):
    rng = np.random.default_rng(spread + len(axes))
    probe = rng.integers(1, 1 + spread, (*(size for size, _ in axes), channels), np.uint8)
    image = rng.integers(1, 1 + spread, (*map(sum, axes), channels), np.uint8)
    mask = rng.random(probe.shape[:-1]) < 0.8
    mask.flat[0] = True
    assert_is_the_map(image, probe, engine, mask=mask, **options)


@pytest.mark.parametrize("rule", [*RULES, {"keep": 0.5, "discard": "optimal"}])
@pytest.mark.parametrize("width", [14, 43, 44, 80])
def test_real_image_at_widths_around_a_vector(tissue, engine, rule, width):
    assert_is_the_map(tissue[100:125, :width], tissue[300:313, 40:52], engine, **rule)


@pytest.mark.parametrize("shape", [(28, 31), (9, 90), (64, 47)])
@pytest.mark.parametrize("noisy", [False, True])
def test_strict_map_is_a_dilation_minus_an_erosion(tissue, rng, engine, shape, noisy):
    image = rng.integers(1, 255, (130, 140, 2), np.uint8) if noisy else tissue[:130, :140, :2]
    probe = image[20 : 20 + shape[0], 30 : 30 + shape[1]]
    rows, columns = np.ogrid[-1 : 1 : shape[0] * 1j, -1 : 1 : shape[1] * 1j]
    mask = np.abs(np.hypot(rows, columns) - 0.7) < 0.4
    pairs = list(zip(lift(image).transpose(2, 0, 1), lift(probe).transpose(2, 0, 1), strict=True))
    hi = np.max([-ndimage.grey_erosion(-u, footprint=mask, structure=-p) for u, p in pairs], axis=0)
    lo = np.min([ndimage.grey_erosion(u, footprint=mask, structure=p) for u, p in pairs], axis=0)
    found = distance_map(image, probe, mask=mask, engine=engine, **RGB)
    fits = np.isfinite(found)
    assert fits.sum() == (131 - shape[0]) * (141 - shape[1])
    assert found[fits] == pytest.approx((hi - lo)[fits], abs=2e-3)
    assert found[20 + shape[0] // 2, 30 + shape[1] // 2] == 0


def test_a_volume_with_a_probe_large_enough_to_prune(tissue, engine):
    volume = np.stack([tissue[z : z + 36, 2 * z : 2 * z + 40] for z in range(5)])
    assert_is_the_map(volume, volume[1:4, 3:31, 5:34], engine)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("contrast", [0, 3, 300])
@pytest.mark.parametrize("side", [5, 28])
def test_faint_and_flat_probes_keep_their_precision(rng, engine, rule, contrast, side):
    image = rng.integers(1, 65535, (side + 5, side + 9, 1)).astype(np.uint16)
    probe = (30000 + rng.integers(0, contrast + 1, (side, side, 1))).astype(np.uint16)
    assert_is_the_map(image, probe, engine, white=65535, **rule)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(("channels", "axis"), [(1, 0), (2, 1), (5, -1), (40, 0)])
def test_channels_on_any_axis(rng, engine, rule, channels, axis):
    image = rng.integers(1, 255, (9, 40, channels), np.uint8)
    probe = image[2:6, 3:8]
    moved = [np.moveaxis(array, -1, axis) for array in (image, probe)]
    found = distance_map(*moved, channel_axis=axis, engine=engine, **rule)
    np.testing.assert_allclose(found, window_by_window(image, probe, **rule), atol=2e-3)


@pytest.mark.parametrize(("order", "axis"), [((0, 1, 2, 3), -1), ((0, 3, 1, 2), 1), ((3, 0, 1, 2), 0)])
def test_leading_axes_are_independent_planes(tissue, engine, order, axis):
    stack, probe = tissue[:36, :20].reshape(3, 12, 20, 3), tissue[14:19, 4:8]
    laid_out = probe if axis == -1 else probe.transpose(2, 0, 1)
    found = distance_map(stack.transpose(order), laid_out, channel_axis=axis, engine=engine)
    np.testing.assert_allclose(found, [window_by_window(plane, probe) for plane in stack], atol=2e-3)


@pytest.mark.parametrize("rule", RULES)
def test_engines_tiles_and_threads_agree_to_the_bit(tissue, monkeypatch, rule):
    image, probe = tissue[:90, :200], tissue[200:228, 100:129]
    whole = distance_map(image, probe, threads=1, **RGB, **rule)
    np.testing.assert_array_equal(distance_map(image, probe, engine="numpy", **RGB, **rule), whole)
    monkeypatch.setattr(maps, "_TILE_POSITIONS", 500)
    steps = []
    np.testing.assert_array_equal(
        distance_map(image, probe, threads=3, progress=steps.append, **RGB, **rule), whole
    )
    assert len(steps) > 10
    assert steps == sorted(steps)
    assert steps[-1] == 1


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_only_windows_that_cover_a_bad_sample_are_nan(tissue, engine, rule, value):
    image, mask = tissue[:30, :30] / 255, np.tri(5, dtype=bool)
    probe = image[:5, :5].copy()
    expected = distance_map(image, probe, mask=mask, engine=engine, **RGB, **rule)
    image[15, 15, 1] = value
    expected[tuple((17 - np.argwhere(mask)).T)] = np.nan
    np.testing.assert_array_equal(
        distance_map(image, probe, mask=mask, engine=engine, **RGB, **rule), expected
    )


@pytest.mark.parametrize("value", [0, 255])
@pytest.mark.parametrize("model", ["thickness", "exposure"])
def test_half_an_image_clipped_gives_a_finite_map_and_a_warning(tissue, engine, value, model):
    image = tissue[:30, :30].copy()
    image[:15] = value
    with pytest.warns(ClippedProbeWarning):
        found = distance_map(image / 255, image[12:17, :5] / 255, model=model, engine=engine, **RGB)
    assert np.isfinite(found[2:-2, 2:-2]).all()


@pytest.mark.parametrize(
    "stored",
    [
        lambda a: a.astype(np.int16),
        lambda a: a.astype(np.int64),
        lambda a: a.astype(">u2"),
        lambda a: a.astype(">f4"),
        np.asfortranarray,
        lambda a: np.repeat(a, 2, axis=1)[:, ::2],
        lambda a: np.broadcast_to(a, a.shape),
    ],
)
def test_any_memory_layout_gives_the_same_map_and_is_left_alone(tissue, engine, stored):
    plain = tissue[:20, :40].copy()
    image = stored(plain.copy())
    found = distance_map(image, image[3:9, 4:9], black=-1, engine=engine, **RGB)
    np.testing.assert_allclose(found, window_by_window(plain, plain[3:9, 4:9]), atol=2e-3)
    np.testing.assert_array_equal(image, plain)


@pytest.mark.filterwarnings("ignore::napari_asplund.ClippedProbeWarning")
@pytest.mark.parametrize("dtype", [np.int8, np.int16, np.float32])
def test_values_below_zero(rng, engine, dtype):
    image = rng.integers(-40, 120, (10, 12, 2)).astype(dtype)
    assert_is_the_map(image, image[2:6, 2:6], engine, model="exposure", white=255, black=-1)


@pytest.mark.parametrize(
    ("image", "probe", "message"),
    [
        (np.ones((5, 5, 3)), np.ones((6, 2, 3)), "larger than the image.*smaller probe"),
        (np.ones((5, 5, 4)), np.ones((2, 2, 3)), "4 in the image and 3 in the probe.*alpha"),
        (np.ones((5, 3)), np.ones((2, 2, 3)), "no more than the image"),
        (np.ones((5, 5, 3)), np.ones((0, 2, 3)), "probe is empty"),
        (np.ones((5, 5, 3)), np.full((2, 2, 3), np.nan), "NaN.*mask"),
        (np.ones((5, 5, 3), complex), np.ones((2, 2, 3)), "real numbers"),
    ],
)
def test_bad_arrays_name_the_remedy(image, probe, message):
    with pytest.raises(ValueError, match=message):
        distance_map(image, probe, **RGB)


def test_a_map_beyond_memory_is_refused_with_its_size(monkeypatch):
    monkeypatch.setattr(checks, "available_memory", lambda: 10**9)
    with pytest.raises(MemoryError, match=r"needs 40\.0 GB.*Dask or Zarr"):
        distance_map(np.broadcast_to(np.uint8(9), (10**5, 10**5)), np.full((3, 3), 9, np.uint8))


def test_numpy_memory_does_not_grow_with_image_times_probe(tissue):
    tracemalloc.start()
    distance_map(tissue[:200, :200], tissue[:31, :31], keep=0.8, engine="numpy", threads=1, **RGB)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 170**2 * 31**2 * 3 * 4 / 10


def run_python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)


def test_numpy_takes_over_with_one_warning_where_numba_cannot_load():
    result = run_python(
        "import sys, warnings; sys.modules['numba'] = None; warnings.simplefilter('always')\n"
        "from napari_asplund import distance_map\n"
        "for keep in (1, 0.5): print(distance_map([9, 20, 30, 9], [20, 30], keep=keep)[2])"
    )
    assert result.stdout.split() == ["0.0", "0.0"]
    assert result.stderr.count("Numba could not be loaded") == 1


def test_kernels_compile_with_nowhere_to_cache():
    result = run_python(
        "import numba, pytest; from numba.core import caching; caching.CacheImpl._locator_classes = []\n"
        "pytest.raises(RuntimeError, numba.njit(cache=True), pytest.approx)\n"
        "from napari_asplund import distance_map; print(distance_map([9, 20, 30, 9], [20, 30])[2])"
    )
    assert (result.stdout.strip(), result.stderr) == ("0.0", "")


def test_importing_loads_neither_napari_nor_qt_nor_numba():
    loaded = run_python("import sys, napari_asplund; print(*sys.modules)").stdout.split()
    assert not {"napari", "qtpy", "PyQt6", "PySide6", "numba"} & set(loaded)
