"""A probe on images that are unlike those it was cut from and taught on."""

from unittest.mock import patch

import numpy as np
import pytest
from drawings import positions
from micrographs import Field, box, exposed, lattice, rounds
from scipy import ndimage

from napari_asplund import Probe, ask, find_matches, learn, load_probe, save_probe
from napari_asplund.core.learning import detector
from napari_asplund.core.learning.validation import checked_marks
from napari_asplund.core.probes import teaching_of
from napari_asplund.core.search import prepare_search

ALL, SHAPE = np.s_[:, :], (240, 240)


def nuclei(seed, height=600, haze=0, zoom=1):
    rng, shape = np.random.default_rng(seed), tuple(round(zoom * side) for side in SHAPE)
    places = zoom * lattice(rng)
    glow = haze * (1 + 15 * ndimage.gaussian_filter(rng.normal(size=shape), 30)).clip(0.3)
    image = exposed(rng, height * rounds(shape, places, 8 * zoom) + glow)
    return Field(image, box(image, places[0], round(23 * zoom)), places)


def found_once(table, centres, reach):
    """How many objects have exactly one match, and how many matches there are."""
    near = np.linalg.norm(positions(table)[:, None] - centres, axis=-1) < reach
    return (near.sum(axis=0) == 1).sum(), len(table)


@pytest.fixture(scope="module")
def taught():
    scene = nuclei(0)
    probe = Probe(scene.example, model="exposure", pixel_size=0.5)
    return learn(scene.image, probe, scene.centres, region=ALL)


@pytest.mark.parametrize(("change", "is_unlike"), [({}, False), ({"height": 200, "haze": 800}, True)])
def test_teaching_keeps_what_the_examples_find_and_flags_an_unlike_image(taught, change, is_unlike):
    scene = nuclei(1, **change)
    search = prepare_search(scene.image, taught, None, {})
    assert (scene.faults(search.run()), search.is_unlike_marked) == ((0, 0), is_unlike)


@pytest.mark.parametrize("zoom", [0.35, 2.9])
def test_other_sizes_count_once_if_they_are_asked_for_or_the_pixels_say_so(taught, zoom, tmp_path):
    scene = nuclei(1, zoom=zoom)
    save_probe(taught, tmp_path / "p.probe.tif")
    for options in ({"scales": (0.35, 1, 2.9)}, {"pixel_size": 0.5 / zoom}):
        table = find_matches(scene.image, load_probe(tmp_path / "p.probe.tif"), **options)
        assert found_once(table, scene.centres, 6 * zoom) == (36, 36)
    unresized = find_matches(scene.image, taught, pixel_size=0.5 / zoom, resize=False)
    assert unresized.equals(find_matches(scene.image, taught))


def test_marks_on_finer_pixels_teach_a_probe_at_its_own():
    fine, scene = nuclei(0, zoom=2.5), nuclei(1)
    probe = Probe(scene.example, model="exposure", pixel_size=0.5)
    probe = learn(fine.image, probe, fine.centres, region=ALL, pixel_size=0.2)
    search = prepare_search(scene.image, probe, None, {})
    assert (scene.faults(search.run()), search.is_unlike_marked, probe.examples[0].shape) == (
        (0, 0),
        False,
        (23, 23),
    )


@pytest.mark.parametrize("is_taught", [False, True])
def test_channels_are_paired_by_name(is_taught):
    wanted, other = nuclei(0), np.roll(nuclei(1).image, (18, 18), (0, 1))
    image, names = np.dstack([wanted.image, other]), ["DAPI", "GFP"]
    example = np.dstack([wanted.example, box(other, wanted.centres[0], 23)])
    probe = Probe(example, channel_axis=-1, channel_names=names, model="exposure", use_channels=[0])
    probe = learn(image, probe, wanted.centres, region=ALL) if is_taught else probe
    assert wanted.faults(find_matches(image[..., ::-1], probe, channel_names=names[::-1])) == (0, 0)
    assert wanted.faults(
        find_matches(image[..., ::-1], probe, channel_names=names[::-1], use_channels=[0])
    ) == (0, 0)
    assert wanted.faults(find_matches(image[..., ::-1], probe))[0] > 30


def nuclei_in_a_volume(seed, count, apart):
    rng, shape, places = np.random.default_rng(seed), (40, 64, 64), []
    while len(places) < count:
        place = rng.integers(8, np.subtract(shape, 8))
        if all(np.linalg.norm(place - other) >= apart for other in places):
            places.append(place)
    light = np.zeros(shape)
    for place in places:
        box(light, place, 7)[np.linalg.norm(np.indices((7, 7, 7)) - 3, axis=0) < 3] = rng.uniform(24, 56)
    image = exposed(rng, ndimage.gaussian_filter(light, 1.2))
    return Field(image, box(image, places[0], 11), np.array(places))


def test_marks_in_a_sparse_volume_count_a_crowded_one():
    sparse, crowded = nuclei_in_a_volume(0, 10, 14), nuclei_in_a_volume(1, 100, 6)
    probe = learn(sparse.image, sparse.example, sparse.centres, region=np.s_[:, :, :], model="exposure")
    missed, false = crowded.faults(find_matches(crowded.image, probe))
    assert (missed <= 5, false) == (True, 0)


def test_marks_above_the_middles_of_objects_in_a_volume_count_each_once():
    scene = nuclei_in_a_volume(0, 16, 14)
    marks = scene.centres - (2, 0, 0)
    example = box(scene.image, marks[0], (5, 11, 11))
    probe = learn(scene.image, example, marks, region=np.s_[:, :, :], model="exposure")
    assert found_once(find_matches(scene.image, probe), scene.centres, 5) == (16, 16)


@pytest.mark.parametrize("lead", [(), (1,)])
def test_a_profile_can_be_taught(lead):
    places = np.arange(30, 900, 30)
    light = 300 * np.exp(-np.square((np.arange(900)[:, None] - places) / 4) / 2).sum(axis=1)
    first, second = (exposed(np.random.default_rng(seed), light.reshape(*lead, -1)) for seed in (0, 1))
    marks = np.column_stack([*(0 * places for _ in lead), places])
    probe = learn(first, first[..., 19:42], marks, region=(slice(None),) * first.ndim, model="exposure")
    assert found_once(find_matches(second, probe), marks, 3) == (29, 29)


def test_an_image_with_most_of_the_marks_is_not_judged_by_a_fit_to_the_few_others(taught):
    scene = nuclei(1)
    few = scene.centres[(scene.centres < (44, 80)).all(axis=1)]
    with patch.object(detector, "folds_of", wraps=detector.folds_of) as spy:
        learn(scene.image, taught, few, region=np.s_[:44, :80])
    (crops,) = spy.call_args.args
    pairs = zip(crops, detector.folds_of(crops), strict=True)
    of_marks = np.concatenate([folds[crop.nearest_bins(checked_marks(crop))] for crop, folds in pairs])
    assert (len(of_marks), np.bincount(of_marks).max() < 19) == (38, True)


def rods(seed, angles):
    rng, (y, x) = np.random.default_rng(seed), np.indices(SHAPE)
    places, light = lattice(rng, 5, 46), np.zeros(SHAPE)
    for (a, b), angle in zip(places, np.resize(angles, len(places)), strict=True):
        along, across = (
            (y - a) * np.sin(angle) + (x - b) * np.cos(angle),
            (y - a) * np.cos(angle) - (x - b) * np.sin(angle),
        )
        light += 500 / (1 + np.exp(np.hypot(np.maximum(np.abs(along) - 11, 0), across).clip(0, 40) - 3.5))
    image = exposed(rng, light)
    return Field(image, box(image, places[0], (15, 37)), places)


def test_direction_is_used_only_where_the_marked_objects_share_one():
    for angles, is_directed in (([0], True), (np.arange(25) * 0.7, False)):
        scene = rods(0, angles)
        probe = learn(scene.image, scene.example, scene.centres, region=ALL, model="exposure")
        assert teaching_of(probe).models[0]["directed"] == is_directed
        assert found_once(find_matches(rods(1, angles).image, probe), rods(1, angles).centres, 8) == (25, 25)


def test_a_long_example_is_known_as_such_and_with_turns_each_rod_counts_once():
    scene, disc = rods(0, np.arange(25) * 0.7), nuclei(0)
    searches = [
        prepare_search(each.image, each.example, None, {"model": "exposure", "rotations": range(0, 360, 15)})
        for each in (scene, disc)
    ]
    assert [search.variants[0].body.is_long for search in searches] == [True, False]
    assert found_once(searches[0].run(), scene.centres, 8) == (25, 25)


@pytest.mark.parametrize("slip", [None, 0, 5])
def test_a_dozen_answers_move_the_threshold_a_long_way_even_with_a_slip(tissue, slip):
    # The truth is a threshold far above the first guess, and answers are given by it.
    image, probe = tissue[200:, 200:], Probe(tissue[283:300, 309:326], channel_axis=-1)
    truth = len(find_matches(image, probe, threshold=0.55))
    first_guess, asked = len(find_matches(image, probe)), set()
    for turn in range(12):
        question = ask(image, probe)[:1]
        asked.add(tuple(positions(question)[0]))
        is_object = (question["score"][0] <= 0.55) != (turn == slip)
        probe = learn(image, probe, question if is_object else [], rejected=None if is_object else question)
    assert len(asked) == 12
    assert abs(len(find_matches(image, probe)) - truth) < abs(first_guess - truth) / 2
