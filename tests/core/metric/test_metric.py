import inspect
import math

import numpy as np
import pytest
from definitions import IMAGE, PROBE, best_subset_range, lift, searched_bounds, tolerant_range
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from napari_asplund import ClippedProbeWarning, bounds, distance, is_neighbour, pointwise_distance

RGB = {"channel_axis": -1}
signals = arrays(np.uint8, (7, 3), elements=st.integers(1, 254))
models = st.sampled_from(["thickness", "exposure"])
rules = st.sampled_from(["balanced", "optimal"])
shares = st.floats(0.05, 1)


@pytest.mark.parametrize(
    ("keep", "balanced", "optimal"),
    [(1.0, 0.879868, 0.879868), (0.8, 0.451060, 0.444485), (0.6, 0.444485, 0.010726)],
)
def test_worked_example(keep, balanced, optimal):
    assert distance(IMAGE, PROBE, keep=keep, **RGB) == pytest.approx(balanced, abs=1e-6)
    assert distance(IMAGE, PROBE, keep=keep, discard="optimal", **RGB) == pytest.approx(optimal, abs=1e-6)


def test_colour_distances_d1_and_d_infinity():
    expected = np.array([0.008628, 0.009390, 0.879868, 0.008628, 0.439401])
    assert pointwise_distance(IMAGE, PROBE, **RGB) == pytest.approx(expected, abs=1e-6)
    assert distance(IMAGE[2], PROBE[2], channel_axis=0) == pytest.approx(expected[2], abs=1e-6)
    mask = np.array([True, True, False, True, True])
    assert np.isnan(pointwise_distance(IMAGE, PROBE, mask=mask, **RGB)).tolist() == (~mask).tolist()
    for reduce, value in (("mean", expected[mask].mean()), ("max", expected[4])):
        assert pointwise_distance(IMAGE, PROBE, mask=mask, reduce=reduce, **RGB) == pytest.approx(
            value, abs=1e-6
        )


@pytest.mark.parametrize(("shape", "channel_axis"), [((9,), None), ((4, 5, 3), -1), ((2, 3, 3, 4), 0)])
def test_bounds_are_the_lip_multiples_that_enclose_the_image(rng, shape, channel_axis):
    image, probe = rng.integers(60, 200, (2, *shape), np.uint8)
    mu, lam = searched_bounds(image, probe)
    found = bounds(image, probe, channel_axis=channel_axis)
    assert (found.mu, found.lam, found.distance) == pytest.approx((mu, lam, math.log(lam / mu)))
    assert not found.discarded.any()


@given(signals, signals, st.integers(1, 7))
def test_optimal_tolerance_is_the_best_of_all_subsets(image, probe, kept):
    best = best_subset_range(lift(image) - lift(probe), kept)
    assert distance(image, probe, keep=kept / 7, discard="optimal", **RGB) == pytest.approx(best, abs=1e-12)
    assert is_neighbour(image, probe, best + 1e-9, keep=kept / 7, **RGB)
    assert not is_neighbour(image, probe, max(best - 1e-9, 0), keep=kept / 7, **RGB)


@given(signals, signals, shares, rules)
def test_the_pixels_not_discarded_give_the_distance(image, probe, keep, discard):
    found = bounds(image, probe, keep=keep, discard=discard, **RGB)
    assert found.discarded.sum() <= (1 - keep) * 7 + 1e-9
    assert np.ptp((lift(image) - lift(probe))[~found.discarded]) <= found.distance + 1e-12


@given(signals, signals, shares, models)
def test_separate_channels_give_the_worst_channel(image, probe, keep, model):
    residuals = lift(image, model) - lift(probe, model)
    expected = max(tolerant_range(residuals[:, [c]], keep) for c in range(3))
    assert distance(image, probe, keep=keep, model=model, channels="separate", **RGB) == pytest.approx(
        expected
    )


@given(signals, signals, signals, models)
def test_the_strict_distance_is_a_metric(a, b, c, model):
    def d(f, g):
        return distance(f, g, model=model, **RGB)

    assert d(a, a) == 0
    assert d(a, b) == pytest.approx(d(b, a))
    assert d(a, c) <= d(a, b) + d(b, c) + 1e-12


@given(signals, signals, shares, st.floats(0.6, 1.9))
def test_each_model_is_blind_to_its_own_change(image, probe, keep, k):
    image, probe = (image + 1.0) / 256, (probe + 1.0) / 256
    for model, changed in (("thickness", image**k), ("exposure", image * k)):
        options = {"model": model, "keep": keep, "white": 1, **RGB}
        assert distance(changed, probe, **options) == pytest.approx(
            distance(image, probe, **options), abs=1e-9
        )


@given(signals, signals, shares, shares)
def test_tolerance_never_raises_a_distance(image, probe, one, other):
    less, more = sorted((one, other))
    balanced = distance(image, probe, keep=less, **RGB)
    assert balanced <= distance(image, probe, keep=more, **RGB) + 1e-12
    assert distance(image, probe, keep=less, discard="optimal", **RGB) <= balanced + 1e-12


@pytest.mark.parametrize(
    ("dtype", "top", "white", "black"),
    [
        (np.uint16, 200, 255, -1),
        (np.uint16, 3000, 4095, -1),
        (np.int32, 70000, 70000, -1),
        (np.float32, 0.75, 1, 0),
        (np.float64, 900, 1023, 0),
    ],
)
def test_default_levels(dtype, top, white, black):
    image = (top * np.array([0.2, 0.5, 0.3, 0.4, 0.6])).astype(dtype)
    probe = (top * np.array([1, 0.3, 0.7, 0.4, 0.5])).astype(dtype)
    expected = np.ptp(lift(image, white=white, black=black) - lift(probe, white=white, black=black))
    assert distance(image, probe) == pytest.approx(expected)


def test_levels_per_channel():
    white, black = np.array([230, 240, 250]), np.array([2, 0, 4])
    expected = np.ptp(lift(IMAGE, white=white, black=black) - lift(PROBE, white=white, black=black))
    assert distance(IMAGE, PROBE, white=white, black=black, **RGB) == pytest.approx(expected)


@pytest.mark.parametrize("image", [IMAGE * np.uint16(257), IMAGE / 255, IMAGE.astype(float)])
def test_an_8_bit_probe_fits_an_image_of_any_depth(image):
    assert distance(image, PROBE, **RGB) == pytest.approx(0.879868, abs=1e-6)


def test_a_clipped_probe_warns():
    with pytest.warns(ClippedProbeWarning, match="50% of the probe"):
        assert math.isfinite(distance(np.uint8([0, 9, 9, 255]), np.uint8([255, 0, 7, 9])))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep": 80}, r"keep=0\.8"),
        ({"keep": 0}, "above 0"),
        ({"model": "stain"}, "'thickness' or 'exposure'"),
        ({"mask": np.zeros(5)}, "mask is empty"),
        ({"mask": np.ones((5, 3))}, "less the channel axis"),
        ({"white": [1, 2]}, "one per channel"),
        ({"white": 10, "black": 20}, "must lie above"),
        ({"channel_axis": 2}, "no axis"),
    ],
)
def test_bad_options_name_the_remedy(options, message):
    with pytest.raises(ValueError, match=message):
        distance(IMAGE, PROBE, **RGB | options)


def test_options_are_keywords_with_documentation():
    assert inspect.signature(distance).parameters["keep"].kind is inspect.Parameter.KEYWORD_ONLY
    assert "keep : default 1.0" in distance.__doc__
    with pytest.raises(TypeError, match="kep"):
        distance(IMAGE, PROBE, kep=0.5)
