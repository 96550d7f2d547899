import dask.array as da
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from drawings import positions, same_places
from micrographs import FIELDS, Field, box, exposed, glow, lattice, rounds, spots
from watched import Watched

from napari_asplund import Probe, find_matches, learn
from napari_asplund.core.learning import carried_over
from napari_asplund.core.probes import teaching_of
from napari_asplund.core.search import pipeline

pytestmark = pytest.mark.filterwarnings("ignore::napari_asplund.ClippedProbeWarning")
ALL = np.s_[:, :]


def stained(seed, thickness=1.0):
    """Solid nuclei, which are wanted, among hollow ones of the same stain, which examples alone take too."""
    rng = np.random.default_rng(seed)
    places = lattice(rng, 7, 34)
    solid = rng.permutation(len(places)) % 2 == 0
    density = 0.12 + 0.9 * rounds((256, 256), places, 8) - 0.35 * rounds((256, 256), places[~solid], 3)
    light = np.exp(-thickness * density[..., None] * (1, 1.2, 0.5)) + rng.normal(0, 0.008, (256, 256, 3))
    image = np.uint8(255 * light.clip(0, 1))
    return Field(image, box(image, places[solid][0], 21), places[solid], {"others": places[~solid]})


@pytest.fixture(scope="module")
def probe():
    return Probe(stained(0).example, channel_axis=-1)


@pytest.fixture(scope="module")
def taught(probe):
    return learn(stained(0).image, probe, stained(0).centres, region=ALL)


@pytest.fixture(scope="module")
def corrected(probe):
    scene = stained(0)
    return learn(scene.image, probe, scene.centres[:3], rejected=scene.options["others"][:10])


@pytest.mark.parametrize("thickness", [0.5, 1, 2])
def test_marks_teach_where_the_kind_ends_at_any_thickness(probe, taught, thickness):
    scene = stained(1, thickness)
    assert scene.faults(find_matches(scene.image, probe))[1] > 15
    table = find_matches(scene.image, taught)
    assert scene.faults(table) == (0, 0)
    assert list(table.columns) == list(find_matches(scene.image, probe, max_matches=1).columns)
    assert table["score"].between(0, 0.5).all()
    assert table["factor"].median() == pytest.approx(thickness, rel=0.1)
    assert probe.estimate is None


@pytest.mark.parametrize("name", FIELDS)
def test_every_kind_of_field_is_still_counted_after_learning(name):
    first, second = (FIELDS[name](np.random.default_rng(seed)) for seed in (0, 1))
    region = (slice(None),) * first.image.ndim
    probe = learn(first.image, first.example, first.centres, region=region, model="exposure")
    assert sum(second.faults(find_matches(second.image, probe))) <= len(second.centres) // 20


@pytest.mark.parametrize("region", [ALL, np.s_[:40, :40]])
def test_a_taught_probe_finds_nothing_in_a_control(rng, region):
    scene = spots(rng)
    probe = learn(scene.image, scene.example, scene.centres, region=region, model="exposure")
    assert find_matches(exposed(rng, np.zeros((400, 400))), probe).empty


def test_one_wrong_mark_loses_no_object(probe):
    slipped = learn(stained(0).image, probe, [], rejected=stained(0).centres[:1])
    assert stained(1).faults(find_matches(stained(1).image, slipped))[0] == 0


def test_calls_add_up_and_marking_a_place_again_replaces_the_mark(taught):
    first, second = stained(0), stained(2)
    assert (taught.estimate.marks, taught.estimate.images) == (25, 1)
    again = learn(first.image, taught, first.centres + 0.3, region=ALL)
    assert (again.estimate.marks, again.estimate.images) == (25, 1)
    fewer = learn(first.image.copy(), taught, [], rejected=first.centres[:2] + 1)
    assert fewer.estimate.marks == 23
    both = learn(second.image, taught, second.centres, region=ALL)
    assert (both.estimate.marks, both.estimate.images, taught.estimate.marks) == (50, 2, 25)


def test_the_estimate_falls_when_the_marks_cannot_be_learnt_and_says_when_they_are_too_few(
    probe, taught, corrected
):
    scene = stained(0)
    assert min(taught.estimate.precision, taught.estimate.recall) > 0.9
    assert "25 marked objects" in str(taught.estimate)
    muddled = np.concatenate([scene.centres[::2], scene.options["others"][::2]])
    guessing = learn(scene.image, probe, muddled, region=ALL).estimate
    assert guessing.precision * guessing.recall < 0.6
    assert (corrected.estimate.precision, corrected.estimate.recall) == (None, None)
    assert "Too few" in str(corrected.estimate)


def test_with_several_images_whole_ones_are_left_out(taught):
    other = stained(2)
    # Each image can be learnt from its own quarters, but says the opposite of the other.
    contrary = learn(other.image[..., ::-1], taught, other.options["others"], region=ALL).estimate
    assert contrary.precision * contrary.recall < 0.5


def test_a_label_column_teaches_several_kinds(probe):
    def table(scene):
        places = np.concatenate([scene.centres, scene.options["others"]])
        return pd.DataFrame(
            {"axis-0": places[:, 0], "axis-1": places[:, 1], "label": ["solid"] * 25 + ["hollow"] * 24}
        )

    two = learn(stained(0).image, probe, table(stained(0)), region=ALL)
    found = find_matches(stained(1).image, two)
    assert two.labels == ("solid", "hollow")
    for kind, rows in table(stained(1)).groupby("label"):
        assert same_places(found[found["label"] == kind], positions(rows), within=2)


@pytest.mark.parametrize("which", ["taught", "corrected"])
def test_tiles_threads_engine_and_laziness_change_no_bit(request, monkeypatch, which):
    image, probe = stained(1).image[:150], request.getfixturevalue(which)
    expected = find_matches(image, probe, max_matches=40, threads=1)
    monkeypatch.setattr(pipeline, "_TILE_BINS", 1)
    for array, options in (
        (image, {"threads": 3}),
        (image, {"engine": "numpy"}),
        (da.from_array(image, 70), {}),
    ):
        pd.testing.assert_frame_equal(
            find_matches(array, probe, max_matches=40, **options), expected, check_exact=True
        )


def test_a_lazy_slide_is_read_only_near_the_marks_and_searched_on_a_cluster(probe, taught):
    scene = stained(0)
    watched = Watched(np.tile(scene.image, (8, 8, 1)), (256, 256, 3))
    lazily = learn(watched, probe, scene.centres, region=np.s_[:256, :256])
    assert watched.read < watched.size / 4
    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster, Client(cluster):
        assert scene.faults(find_matches(da.from_array(scene.image, 128), lazily)) == (0, 0)


def test_a_taught_probe_follows_bit_depth_stacks_regions_edges_and_other_settings(taught):
    scene = stained(1)
    assert scene.faults(find_matches(scene.image * np.uint16(257), taught)) == (0, 0)
    assert scene.faults(find_matches(scene.image, taught, use_channels=[0, 1])) == (0, 0)
    stack = np.stack([np.full_like(scene.image, 225), scene.image])
    assert same_places(find_matches(stack, taught), [(1, *centre) for centre in scene.centres], within=2)
    assert len(find_matches(scene.image, taught, region=np.s_[:110, :])) == (scene.centres[:, 0] < 110).sum()
    halved = scene.image[round(scene.centres[0, 0]) - 2 :]
    assert len(find_matches(halved, taught)) > len(find_matches(halved, taught, edges="whole"))
    assert find_matches(scene.image, taught, method="paper", max_matches=3)[
        "score"
    ].tolist() == pytest.approx(
        find_matches(scene.image, taught.examples[0], channel_axis=-1, method="paper", max_matches=3)["score"]
    )


def test_five_channels_of_which_one_tells_the_kind():
    def field(seed):
        rng = np.random.default_rng(seed)
        places = lattice(rng)
        light = [glow((240, 240), places[:: 1 + (channel == 3)], 3, 150) for channel in range(5)]
        image = exposed(rng, np.array(light))
        return Field(image, image[:, *(slice(round(at) - 8, round(at) + 9) for at in places[0])], places[::2])

    probe = learn(
        field(0).image, field(0).example, field(0).centres, region=ALL, channel_axis=0, model="exposure"
    )
    assert field(1).faults(find_matches(field(1).image, probe)) == (0, 0)


def test_marks_go_with_other_examples(taught):
    scene = stained(1)
    moved = carried_over(taught, Probe(scene.example, channel_axis=-1))
    assert teaching_of(moved).lessons == teaching_of(taught).lessons
    assert scene.faults(find_matches(scene.image, moved)) == (0, 0)


def test_progress_runs_to_one_and_an_exception_in_it_stops_the_learning(probe):
    scene, shares = stained(0), []
    learn(scene.image, probe, scene.centres, region=ALL, progress=shares.append)
    assert (shares == sorted(shares), shares[-1]) == (True, 1)
    with pytest.raises(ZeroDivisionError):
        learn(scene.image, probe, scene.centres, region=ALL, progress=lambda share: 1 / (share < 0.3))


@pytest.mark.parametrize(
    ("points", "options", "message"),
    [
        ([(10, 300)], {}, "outside the image"),
        ([(np.nan, 3)], {}, "outside the image"),
        ([(1, 2, 3)], {}, r"must be \(n, 2\)"),
        ([("a", "b")], {}, "other than numbers"),
        (pd.DataFrame({"x": [1], "y": [2]}), {}, "axis-0"),
        ([], {}, "Nothing is marked"),
        ([], {"region": np.zeros((256, 256))}, "region is empty"),
        ([(5, 5)], {"rejected": [(5, 5)]}, "both"),
        ([(1, 1)], {"channel_axis": 0}, "channels"),
    ],
)
def test_bad_marks_name_the_remedy(probe, points, options, message):
    with pytest.raises(ValueError, match=message):
        learn(stained(0).image, probe, points, **options)
