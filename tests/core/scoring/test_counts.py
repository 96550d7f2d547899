"""The count that comes from examples alone, at the automatic threshold."""

import numpy as np
import pytest
from drawings import cut, positions
from micrographs import FIELDS, box, exposed, glow, lattice, spots
from skimage import data

from napari_asplund import find_matches
from napari_asplund.core.probes import depth_of
from napari_asplund.core.scoring import automatic_threshold
from napari_asplund.core.search import prepare_search

pytestmark = pytest.mark.filterwarnings("ignore::napari_asplund.ClippedProbeWarning")


@pytest.mark.parametrize("name", FIELDS)
@pytest.mark.parametrize("seed", [0, 1])
def test_objects_are_counted_and_nothing_else(name, seed):
    scene = FIELDS[name](np.random.default_rng(seed))
    missed, false = scene.faults(find_matches(scene.image, scene.example, model="exposure"))
    assert missed + false <= len(scene.centres) // 20


def test_noise_is_judged_where_it_is(rng):
    scene = spots(rng, 11, 50)
    loud = 225 + rng.normal(0, 25, (240, 400))
    image = np.hstack([scene.image, loud.astype(np.uint16)])
    assert scene.faults(find_matches(image, scene.example, model="exposure", threshold=0.5)) == (0, 0)


@pytest.mark.parametrize(
    "poses", [{"scales": [0.7, 1, 1.4]}, {"rotations": range(0, 360, 45), "flips": True}]
)
def test_more_poses_keep_the_objects_and_the_threshold(tissue, poses):
    searches = [
        prepare_search(tissue, cut(tissue, (291, 317), 8), None, {"channel_axis": -1, **o})
        for o in ({}, poses)
    ]
    plain, posed = (positions(search.run()) for search in searches)
    assert len(plain) > 50
    assert searches[0].threshold == searches[1].threshold
    assert (np.abs(plain[:, None] - posed).max(axis=-1).min(axis=1) <= 8).mean() > 0.95


def test_the_threshold_falls_in_the_gap_however_large_the_image(rng):
    objects, clutter = rng.normal(0.14, 0.02, 40), rng.uniform(0.3, 0.6, 120)
    for times in (1, 1000):
        assert np.sort(objects)[-2] < automatic_threshold(np.tile([*objects, *clutter], times), [0.15]) < 0.3


@pytest.mark.parametrize(("deep", "planes"), [(1.0, {3, 4, 5}), (5.0, {5, 6, 7})])
def test_an_example_drawn_on_one_plane_gets_a_depth_that_counts_each_cell_once(rng, deep, planes):
    flat = lattice(rng, 4)
    centres = np.column_stack([np.resize([10, 2, 17, 7, 13], len(flat)), flat])
    stack = exposed(rng, glow((20, 165, 165), centres, (deep, 3, 3), 300))
    drawn = (slice(10, 11), *(slice(round(at) - 10, round(at) + 11) for at in flat[0]))
    depth = depth_of(lambda part: stack[None, *part], drawn, 0, stack.shape, (5, 2, 2))
    assert depth.stop - depth.start in planes
    found = positions(find_matches(stack, stack[depth, *drawn[1:]], model="exposure"))
    assert (np.linalg.norm(found[:, None, 1:] - flat, axis=-1) < 3).sum(axis=0).tolist() == [1] * len(flat)
    assert len(found) == len(flat)


def test_a_patch_of_a_photograph_is_found_again_in_the_shadows_of_a_tone_curve(rng):
    light = (data.coffee()[50:300, 100:450] / 255) ** 2.2
    bright, dark = (
        np.uint8(10 + 245 * (gain * light) ** 0.55 + rng.normal(0, 0.7, light.shape))
        for gain in (0.9, 1 / 16)
    )
    places = [at for at in rng.integers(20, 230, (30, 2)) if box(bright, at, 21).std(axis=(0, 1)).mean() > 12]
    best = [
        positions(find_matches(dark, box(bright, at, 21), channel_axis=-1, model="exposure", max_matches=1))[
            0
        ]
        for at in places
    ]
    assert len(places) > 10
    assert (np.abs(np.subtract(best, places)).max(axis=1) > 3).sum() <= 1


def test_the_example_in_every_frame_of_a_film_does_not_crowd_out_other_objects(tissue):
    frame, probe = tissue[200:400, 200:400], cut(tissue, (291, 317), 8)
    still, film = (
        len(find_matches(image, probe, channel_axis=-1)) for image in (frame, np.stack([frame] * 10))
    )
    assert still > 20
    assert film == pytest.approx(10 * still, rel=0.3)
