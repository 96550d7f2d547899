"""Counts that could be wrong without a word."""

import dask.array as da
import numpy as np
import pytest
from drawings import positions
from micrographs import box, exposed, lattice, rounds
from networks import write_weights
from scipy import ndimage

from napari_asplund import Probe, distance_map, find_matches, learn
from napari_asplund.core.learning import falls_short
from napari_asplund.core.search import prepare_search

ALL, SHAPE = np.s_[:, :], (240, 240)
PLACES = lattice(np.random.default_rng(0))


def section(density, seed=0):
    noise = np.random.default_rng(seed).normal(0, 0.003, density.shape)
    return (0.95 * np.exp(-density) + noise).clip(0, 1)


@pytest.fixture(params=["built-in", "pretrained"])
def how(request, tmp_path):
    weights = write_weights(tmp_path / "w") if request.param == "pretrained" else None
    return {"features": request.param, "weights": weights, "region": ALL}


@pytest.mark.parametrize(
    ("white", "dtype", "strays"),
    [(4095, "u2", [65535]), (4095, "u2", [65535] * 4 + [30000]), (1, "f4", [1.01]), (1, "f4", [900, 1.01])],
)
def test_stray_pixels_do_not_move_the_white(white, dtype, strays):
    thickness = np.linspace(0.5, 2, SHAPE[1])
    clean = (white * section(thickness * (0.1 + 0.6 * rounds(SHAPE, PLACES, 8)))).astype(dtype)
    image, example = clean.copy(), box(clean, PLACES[14], 23)
    image[0, : len(strays)] = strays
    for array in (image, da.from_array(image, 100)):
        assert prepare_search(array, example, None, {}).lift.white == (white,)
        assert len(find_matches(array, example)) == len(PLACES)
        expected = distance_map(clean, example, white=white)
        np.testing.assert_allclose(np.asarray(distance_map(array, example))[20:], expected[20:], atol=1e-3)


@pytest.mark.parametrize(("white", "dtype", "stray"), [(4095, "u2", 65535), (1, "f4", 1.01)])
def test_nor_does_a_stray_pixel_in_the_example(white, dtype, stray):
    image = (white * section(0.1 + 0.6 * rounds(SHAPE, PLACES, 8))).astype(dtype)
    image[*np.rint(PLACES[14]).astype(int) - 10] = stray
    assert (example := box(image, PLACES[14], 23)).max() == image.max()
    assert prepare_search(image, example, None, {}).lift.white == (white,)


def test_the_peak_of_one_small_object_is_no_stray(rng):
    image = exposed(rng, 4000 * np.exp(-np.square(np.indices(SHAPE) - 99).sum(axis=0) / 4.5))
    assert (image > 4095).sum() == 1
    assert prepare_search(image, image[:9, :9], None, {}).lift.white == (16383,)


def test_an_object_counts_if_its_middle_is_inside(rng, how):
    image = exposed(rng, 600 * rounds(SHAPE, PLACES, 10))
    probe = learn(image, box(image, PLACES[0], 27), PLACES, model="exposure", **how)
    along = np.arange(30, 220, 36)
    inside = [(3, at) for at in along] + [(at, 235) for at in along]
    slivers = [(244, at) for at in along] + [(at, -5) for at in along]
    found = positions(find_matches(exposed(rng, 600 * rounds(SHAPE, inside + slivers, 10)), probe))
    assert len(found) == len(inside)
    assert np.linalg.norm(found[:, None] - inside, axis=-1).min(axis=0).max() < 3


def test_smudges_on_glass_do_not_count_without_a_flag(how):
    dense = section(0.3 + rounds(SHAPE, PLACES, 10))
    probe = learn(dense, box(dense, PLACES[0], 27), PLACES, **how)
    search = prepare_search(section(0.5 * (0.3 + rounds(SHAPE, PLACES + 3, 10)), 1), probe, None, {})
    assert (len(search.run()), search.is_unlike_marked) == (36, False)
    density = rounds(SHAPE, PLACES[:5], 10) + 0.1 * ndimage.gaussian_filter(rounds(SHAPE, PLACES[5:], 10), 1)
    search = prepare_search(section(density, 1), probe, None, {})
    assert len(search.run()) == 5 or search.is_unlike_marked


def test_objects_far_larger_than_the_marked_are_not_counted_many_times_without_a_flag(how):
    rng = np.random.default_rng(0)
    marked = section(0.1 + rounds(SHAPE, PLACES, 8))
    probe = learn(marked, box(marked, PLACES[0], 23), PLACES, **how)
    grain = ndimage.gaussian_filter(rng.normal(size=SHAPE), 4)
    large = rounds(SHAPE, [(60, 60), (60, 180), (180, 60), (180, 180)], 50) * (1 + 0.5 * grain / grain.std())
    search = prepare_search(section(0.1 + large.clip(0)), probe, None, {})
    assert len(search.run()) == 4 or search.is_unlike_marked


def test_examples_flag_a_field_only_if_its_objects_lie_just_beyond_the_threshold():
    density = 0.2 + 0.6 * rounds(SHAPE, PLACES, 9)
    search = prepare_search(section(density, 1), box(section(density), PLACES[0], 25), None, {})
    assert (len(search.run()), search.is_unlike_marked) == (36, False)
    # As in a real field of nuclei: none within the threshold, and most of them just beyond.
    scores = np.linspace(0.4, 0.55, 50)
    assert (falls_short(scores, 0.37), falls_short(scores - 0.2, 0.37)) == (True, False)
    further = np.linspace(0.48, 0.55, 50)
    assert (falls_short(further, 0.37), falls_short(further[::5], 0.37)) == (True, False)


def test_examples_that_stop_short_of_most_objects_give_a_warning(tissue):
    image, example = tissue[200:, 200:], tissue[107:124, 207:224]
    with pytest.warns(UserWarning, match="may be far off"):
        found = find_matches(image, example, channel_axis=-1)
    assert len(
        find_matches(image, example, channel_axis=-1, threshold=found["score"].max() + 0.12)
    ) > 2 * len(found)
    answered = learn(image, Probe(example, channel_axis=-1), positions(found)[:2])
    with pytest.warns(UserWarning, match="may be far off"):
        find_matches(image, answered)


def test_a_grey_image_saved_as_rgb_gets_a_note_with_a_colour_probe(tissue, recwarn):
    image = tissue[250:400, 250:400]
    grey, probe = image[..., [1, 1, 1]], Probe(image[33:50, 59:76], channel_axis=-1)
    grey[-6:-3, 10:60] = 255, 0, 0
    for array in (grey, da.from_array(grey, 80)):
        assert "image is grey" in prepare_search(array, probe, None, {}).notes[0]
    assert prepare_search(image, probe, None, {}).notes == []
    assert prepare_search(grey, grey[33:50, 59:76], None, {"channel_axis": -1}).notes == []
    find_matches(grey, probe)
    assert any("image is grey" in str(warning.message) for warning in recwarn)


def test_ten_corrections_do_no_harm(tissue):
    # Places are objects by a chance that falls with their rank, so that no threshold is right. The first
    # guess is too high, about the best, or too low.
    image, probe = tissue[200:, 200:], Probe(tissue[283:300, 309:326], channel_axis=-1)
    first = len(find_matches(image, probe))
    places, gains = positions(find_matches(image, probe, max_matches=8 * first)), []
    rank = np.arange(len(places))
    for seed, reach in enumerate([0.5, 1, 2] * 2):
        rng = np.random.default_rng(seed)
        is_object = rng.random(len(rank)) < 0.06 + 0.8 / (1 + (rank / first / reach) ** 4)
        mistakes = rng.permutation(np.flatnonzero(is_object != (rank < first)))[:10]
        missed, false = mistakes[is_object[mistakes]], mistakes[~is_object[mistakes]]
        after = len(find_matches(image, learn(image, probe, places[missed], rejected=places[false])))
        before, after = (2 * is_object[:count].sum() / (count + is_object.sum()) for count in (first, after))
        gains.append(after - before)
    assert np.mean(gains) >= 0, gains
