"""Learning with a network's features. Its weights are small and random, but for one test."""

import dask.array as da
import huggingface_hub.constants
import numpy as np
import pandas as pd
import pytest
from drawings import positions, same_places
from micrographs import Field, box, exposed, glow, lattice, rounds, spots
from networks import random_tensors, waves, write_weights

from napari_asplund import Probe, find_matches, learn, load_probe, save_probe
from napari_asplund.core.learning import detector, fetched_weights, fitting, network_credit, read_weights
from napari_asplund.core.learning.network import folded, stages
from napari_asplund.core.probes import teaching_of
from napari_asplund.core.search import pipeline

pytestmark = pytest.mark.filterwarnings("ignore::napari_asplund.ClippedProbeWarning", "ignore:This count")
ALL = np.s_[:, :]
USUAL_CACHE = huggingface_hub.constants.HF_HUB_CACHE
# What `in_pytorch` of benchmarks/network.py gives for `waves()`, as `summary` has it.
PYTORCH_RANDOM = [[5.1616, 15.1838, 6.8992, 1.4032], [15.0729, 39.1052, 34.0078, 2.2055]]
PYTORCH_REAL = [[197.3907, 157.577, 151.2572, 2.6314], [242.8473, 228.5207, 234.9851, 1.9782]]


def summary(network):
    return [[*out[[0, 3, -1], [0, 2, -1]].sum(axis=-1), out.mean()] for out in stages(network, waves())]


def nuclei(seed, thickness=1.0):
    """Solid ones, which are wanted, among hollow ones."""
    rng = np.random.default_rng(seed)
    places = lattice(rng, 7, 34)
    solid = rng.permutation(len(places)) % 2 == 0
    density = 0.12 + 0.9 * rounds((256, 256), places, 8) - 0.9 * rounds((256, 256), places[~solid], 5)
    light = np.exp(-thickness * density[..., None] * (1, 1.2, 0.5)) + rng.normal(0, 0.008, (256, 256, 3))
    image = np.uint8(255 * light.clip(0, 1))
    return Field(image, box(image, places[solid][0], 21), places[solid], {"hollow": places[~solid]})


@pytest.fixture(scope="module")
def how(tmp_path_factory):
    return {
        "features": "pretrained",
        "weights": write_weights(tmp_path_factory.mktemp("w") / "w.safetensors"),
    }


@pytest.fixture(scope="module")
def taught(how):
    """With the network alone, so that the built-in features cannot cover for it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(detector, "_SHARES", (1.0,))
        scene = nuclei(0)
        return learn(scene.image, scene.example, scene.centres, region=ALL, channel_axis=-1, **how)


@pytest.fixture
def offline(monkeypatch):
    monkeypatch.setattr(fitting, "fetched_weights", lambda _: pytest.fail("It went for a download."))


def test_the_layers_give_what_pytorch_does():
    np.testing.assert_allclose(summary(folded(random_tensors())), PYTORCH_RANDOM, atol=1e-3)


def test_the_published_weights_give_what_pytorch_does_count_and_fit_in_a_probe(monkeypatch, tmp_path):
    monkeypatch.setattr(huggingface_hub.constants, "HF_HUB_CACHE", USUAL_CACHE)
    np.testing.assert_allclose(summary(read_weights(fetched_weights())), PYTORCH_REAL, atol=1e-3)
    first, second = nuclei(0), nuclei(1, 2)
    probe = Probe(first.example, channel_axis=-1, features="pretrained")
    probe = learn(first.image, probe, first.centres, region=ALL)
    assert second.faults(find_matches(second.image, probe)) == (0, 0)
    assert find_matches(np.random.default_rng(0).integers(215, 225, (200, 200, 3), np.uint8), probe).empty
    assert "timm/resnet18.a1_in1k" in network_credit(probe)
    save_probe(probe, tmp_path / "p.probe.tif")
    assert (tmp_path / "p.probe.tif").stat().st_size < 3e6


@pytest.mark.parametrize("thickness", [0.5, 1, 2])
def test_the_network_ranks_objects_above_look_alikes_at_any_thickness(taught, thickness):
    scene = nuclei(1, thickness)
    assert scene.faults(find_matches(scene.image, taught, max_matches=25)) == (0, 0)
    assert "read from a file" in network_credit(taught)


def test_tiles_threads_and_laziness_change_only_the_rounding(taught, monkeypatch):
    image = np.tile(nuclei(1).image, (2, 2, 1))[:470, :430]
    image = image // 2 + np.uint8(np.linspace(0, 120, 430))[:, None]
    expected = find_matches(image, taught, threshold=0.8, threads=1).sort_values(["axis-0", "axis-1"])
    monkeypatch.setattr(pipeline.Search, "_tile_shape", (171, 203))
    for array in (image, da.from_array(image, 150)):
        table = find_matches(array, taught, threshold=0.8, threads=2).sort_values(["axis-0", "axis-1"])
        assert positions(table).tolist() == positions(expected).tolist()
        np.testing.assert_allclose(table["score"], expected["score"], atol=1e-4)


def test_a_saved_probe_counts_and_learns_on_with_no_download(taught, tmp_path, offline):
    save_probe(taught, tmp_path / "p.probe.tif")
    loaded, scene = load_probe(tmp_path / "p.probe.tif"), nuclei(1)
    pd.testing.assert_frame_equal(find_matches(scene.image, loaded), find_matches(scene.image, taught))
    assert scene.faults(find_matches(scene.image, loaded, use_channels=[0, 1])) == (0, 0)
    assert learn(scene.image, loaded, scene.centres, region=ALL).estimate.images == 2
    plain = learn(scene.image, loaded, scene.centres, region=ALL, features="built-in")
    assert (network_credit(plain), teaching_of(plain).network) == ("", {})


def test_planes_of_a_stack_and_a_bad_pixel_are_each_their_own(taught):
    scene = nuclei(1)
    stack = np.stack([np.full_like(scene.image, 225), scene.image]).astype(np.float32)
    stack[1, 2, 2] = np.nan
    assert same_places(find_matches(stack, taught), [(1, *centre) for centre in scene.centres], within=3)


def test_marks_on_one_plane_of_a_stack_teach_and_a_control_stays_empty(rng, how):
    first, second = spots(rng), spots(rng)
    stack, marks = np.stack([second.image, first.image]), np.insert(first.centres, 0, 1, axis=1)
    probe = learn(stack, first.example, marks, region=np.s_[1:, :, :], model="exposure", **how)
    assert second.faults(find_matches(second.image, probe)) == (0, 0)
    assert find_matches(exposed(rng, np.zeros((200, 200))), probe).empty


@pytest.mark.parametrize("channels", [2, 5])
def test_one_of_several_channels_tells_the_kind(how, channels, monkeypatch):
    def field(seed):
        rng = np.random.default_rng(seed)
        places = lattice(rng)
        light = [glow((240, 240), places[:: 1 + (channel == 1)], 3, 150) for channel in range(channels)]
        return exposed(rng, np.dstack(light)), places[::2]

    monkeypatch.setattr(detector, "_SHARES", (1.0,))
    (image, marks), (other, truth) = field(0), field(1)
    options = {"region": ALL, "channel_axis": -1, "model": "exposure"}
    probe = learn(image, box(image, marks[0], 17), marks, **options, **how)
    assert same_places(find_matches(other, probe), truth, within=3)


def test_kinds_are_named(how):
    def table(scene):
        places = pd.DataFrame(np.vstack([scene.centres, scene.options["hollow"]])).add_prefix("axis-")
        return places.assign(label=["solid"] * 25 + ["hollow"] * 24)

    probe = learn(nuclei(0).image, nuclei(0).example, table(nuclei(0)), region=ALL, channel_axis=-1, **how)
    found = find_matches(nuclei(1).image, probe)
    for kind, rows in table(nuclei(1)).groupby("label"):
        assert same_places(found[found["label"] == kind], positions(rows), within=3)


def test_the_left_out_marks_turn_down_a_network_that_sees_nothing(how, monkeypatch):
    blind = {name: 0 * part for name, part in folded(random_tensors()).items()} | {"sha256": np.array("")}
    scene = nuclei(0)
    monkeypatch.setattr("napari_asplund.core.search.learning.read_weights", lambda _: blind)
    probe = learn(scene.image, scene.example, scene.centres, region=ALL, channel_axis=-1, **how)
    assert teaching_of(probe).models[0]["share"] < 0.5
    assert nuclei(1).faults(find_matches(nuclei(1).image, probe)) == (0, 0)


def test_a_volume_keeps_the_built_in_features_and_says_so(rng, offline):
    places = np.argwhere(np.ones((2, 3, 3))) * 14 + 8
    image = exposed(rng, glow((30, 44, 44), places, 2, 200))
    options = {"region": np.s_[:, :, :], "model": "exposure", "features": "pretrained"}
    with pytest.warns(UserWarning, match="built-in features were used"):
        probe = learn(image, box(image, places[0], 11), places, **options)
    assert same_places(find_matches(image, probe), places, within=2)


def test_wrong_weights_name_the_remedy(how, tmp_path):
    (tmp_path / "cut").write_bytes(how["weights"].read_bytes()[:-99])
    for options, message in (
        ({"weights": tmp_path / "none"}, "is no file"),
        ({"weights": tmp_path / "cut"}, "does not hold the weights.*model.safetensors"),
        ({"features": "built-in"}, "no use without features='pretrained'"),
        ({"features": "deep"}, "pretrained"),
    ):
        with pytest.raises(ValueError, match=message):
            learn(np.eye(30), np.eye(5), [(9, 9)], **how | options)
