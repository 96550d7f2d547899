"""Shapes, rings, gates, regions and frames, against scikit-image and against scenes that were built."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from drawings import cut, discs, field_of_discs, positions
from scipy import ndimage
from skimage import draw
from skimage.measure import regionprops_table
from skimage.segmentation import expand_labels

from napari_asplund import Probe, count_by, find_matches, learn, load_probe, measure, outline, save_probe
from napari_asplund.core.outlines import outlining

COLOURS = [(900, 800, 150), (900, 800, 700), (900, 150, 700), (900, 150, 150), (900, 800, 150)]
IMAGE, CENTRES = discs([np.divide(colour, 4) for colour in COLOURS], (20, 20, 20), noise=1)
NAMES = ["DAPI", "GFP", "RFP"]
PROBE = Probe(
    cut(IMAGE, CENTRES[0], 12), channel_axis=-1, model="exposure", use_channels=[0], channel_names=NAMES
)
GATES = [("mean-GFP", 100, "GFP+", "GFP-"), ("mean-RFP", 100, "RFP+", "RFP-")]


@pytest.mark.parametrize("tile", [1 << 20, 900])
def test_shapes_and_rings_are_scikit_images_whatever_the_tiles(rng, monkeypatch, tile):
    monkeypatch.setattr(outlining, "_TILE_PIXELS", tile)
    labels, points = np.zeros((170, 170), int), [(30, 30), (33, 52), (80, 64), (128, 128), (3, 100)]
    for number, (y, x) in enumerate(points, 1):
        labels[draw.ellipse(y, x, 6 + number, 11, labels.shape, rotation=number / 2)] = number
    image = rng.integers(10, 250, (170, 170, 3), np.uint8)
    table = measure(image, PROBE, points, labels=labels, spacing=0.5, ring=11)
    expected = regionprops_table(
        labels, properties=("area", "perimeter", "feret_diameter_max"), spacing=(0.5, 0.5)
    )
    np.testing.assert_allclose(table["perimeter"], expected["perimeter"])
    np.testing.assert_allclose(table["feret"], expected["feret_diameter_max"])
    np.testing.assert_allclose(
        table["circularity"], 4 * np.pi * expected["area"] / expected["perimeter"] ** 2
    )
    rings = expand_labels(labels, 11) * (labels == 0)
    np.testing.assert_allclose(
        table["ring-mean-1"], ndimage.mean(image[..., 1], rings, range(1, 6)), atol=0.2
    )
    assert list(table)[-6:] == [
        "perimeter",
        "circularity",
        "feret",
        "ring-mean-0",
        "ring-mean-1",
        "ring-mean-2",
    ]


def test_gates_combine_are_saved_with_the_probe_and_follow_a_channel_without_its_name(tmp_path):
    save_probe(PROBE.with_gates(GATES, ring=3), tmp_path / "p.probe.tif")
    probe = load_probe(tmp_path / "p.probe.tif")
    for names in (NAMES, None):
        table = measure(IMAGE, probe, CENTRES, channel_names=names)
        assert table["class"].tolist() == ["GFP+ RFP-", "GFP+ RFP+", "GFP- RFP+", "GFP- RFP-", "GFP+ RFP-"]
    assert table["ring-mean-1"].between(15, 40).all()
    (row,) = count_by(table[:1].pipe(lambda first: pd.concat([first, table[2:]])), (170, 170)).to_dict(
        "records"
    )
    assert (row["class GFP+ RFP-"], row["class GFP+ RFP+"], row["share of class GFP+ RFP-"]) == (2, 0, 0.5)
    assert (PROBE.gates, learn(IMAGE, probe, CENTRES[:1]).gates) == ((), probe.gates)


@pytest.mark.parametrize(
    ("gates", "words"),
    [
        ([("mean-CY5", 1, "a", "b")], "not measured here. Choose among: .*mean-GFP"),
        (GATES[0], "no list of gates"),
        ([("area", np.nan, "a", "b")], "no list of gates"),
        ([("area", 1, "a", "a")], "a name of its own"),
        ([("area", 1, "a", "b", "µm")], "in µm, but this image is measured in pixel"),
        ([("ring-mean-GFP", 1, "a", "b")], "needs a width"),
    ],
)
def test_a_gate_that_cannot_be_applied_is_refused(gates, words):
    with pytest.raises(ValueError, match=words):
        measure(IMAGE, PROBE, CENTRES, channel_names=NAMES, gates=gates)


@pytest.mark.parametrize("wrap", [np.asarray, lambda labels: da.from_array(labels, 7)])
def test_regions_and_frames_include_zeros(wrap):
    labels = np.zeros((20, 20), int)
    labels[:10, :4], labels[12:, :] = 70_000, 3
    table = (
        pd.DataFrame([(0, 1, 1), (0, 2, 3), (2, 15, 5), (2, 5, 15)])
        .add_prefix("axis-")
        .assign(label=list("abaa"))
    )
    counts = count_by(table, (3, 20, 20), regions=wrap(labels), frame_axes=1, spacing=(9, 2, 2), units="µm")
    assert counts[["axis-0", "region", "count", "area"]].to_numpy().tolist() == [
        [frame, region, count, area]
        for frame, own in enumerate([(0, 2), (0, 0), (1, 0)])
        for region, area, count in zip((3, 70_000), (640, 160), own, strict=True)
    ]
    assert (counts["share b"][1], counts["objects per area"][1]) == (0.5, 2 / 160)
    assert count_by(table, (3, 20, 20), frame_axes=1)["count"].tolist() == [2, 0, 2]
    assert count_by(table, (3, 20, 20), regions=labels)["volume"].tolist() == [480, 120]
    with pytest.raises(ValueError, match="regions have the shape"):
        count_by(table, (3, 20, 20), regions=labels[1:])


def test_each_object_is_told_its_region():
    nuclei = outline(IMAGE, PROBE, CENTRES[:2])
    assert measure(IMAGE, PROBE, CENTRES[[1, 2, 0]] + 2, regions=nuclei)["region"].tolist() == [2, 0, 1]


@pytest.mark.parametrize("blur", [1, 2, 3])
def test_blur_does_not_swell_an_object(rng, blur):
    sharp = np.hypot(*(np.indices((64, 64)) - 32)) < 10
    image = rng.poisson(100 + 800 * ndimage.gaussian_filter(sharp * 1.0, blur)).astype(np.uint16)
    area = outline(image, image[16:49, 16:49], [(32, 32)], model="exposure").sum()
    assert area == pytest.approx(sharp.sum(), rel=0.1)


def test_taught_kinds_that_differ_only_in_strength_are_parted_and_count_once():
    def field(seed):
        _, centres, is_strong = field_of_discs(seed, 0.4)
        density, rng = np.full((300, 300), 0.1), np.random.default_rng(seed)
        for centre, strong in zip(centres, is_strong, strict=True):
            density[np.hypot(*(np.indices((300, 300)) - centre[:, None, None])) <= 7] = (0.5, 2)[
                int(strong)
            ] * rng.uniform(0.8, 1.2)
        image = np.uint8((250 * np.exp(-density) + rng.normal(0, 2, density.shape)).clip(1, 255))
        return image, pd.DataFrame(centres).add_prefix("axis-").assign(
            label=np.where(is_strong, "strong", "weak")
        )

    (image, marks), (other, truth) = field(0), field(1)
    first = marks.groupby("label").first()
    probe = Probe([cut(image, centre, 10) for centre in first.to_numpy()], labels=list(first.index))
    found = find_matches(other, learn(image, probe, marks, region=np.s_[:, :]))
    nearest = np.abs(positions(found)[:, None] - positions(truth)).max(axis=2).argmin(axis=1)
    assert sorted(nearest) == list(range(64))
    assert found["label"].tolist() == truth["label"][nearest].tolist()


def test_with_no_area_a_mark_of_another_kind_than_was_found_becomes_an_example():
    image, centres = discs(
        [(60, 90, 150), (150, 90, 60), (90, 90, 130), (90, 90, 130)], (210, 200, 205), noise=2
    )
    probe = Probe(
        [cut(image, centre, 12) for centre in centres[:2]], labels=["blue", "brown"], channel_axis=-1
    )
    mark = pd.DataFrame(centres[2:3]).add_prefix("axis-").assign(label="brown")
    assert learn(image, probe, mark).labels == ("blue", "brown", "brown")
    assert learn(image, probe, mark.assign(label="blue")).labels == ("blue", "brown")


SPOTS = pd.DataFrame([(0, 1, 1), (0, 2, 3), (1, 5, 5), (1, 7, 7)]).add_prefix("axis-")


def test_files_are_not_pooled_but_each_may_be_a_frame():
    for files, frame_axes in (("aabb", 0), ("abab", 1)):
        with pytest.raises(ValueError, match=r"2 files.*groupby"):
            count_by(SPOTS.assign(file=list(files)), (2, 9, 9), frame_axes=frame_axes)
    assert count_by(SPOTS.assign(file=list("aabb")), (2, 9, 9), frame_axes=1)["count"].tolist() == [2, 2]
    assert count_by(SPOTS.assign(file="a"), (2, 9, 9))["count"].tolist() == [4]


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ([1, 1.0, 1, 2], {"count 1": 3, "count 2": 1}),
        (["1.0", "1", "1", "2"], {"count 1": 3, "count 2": 1}),
        ([1.0, 1.0, 1.0, 2.0], {"count 1.0": 3, "count 2.0": 1}),
        (["1.1", "1.10", "1.1", "1.1"], {"count 1.1": 3, "count 1.10": 1}),
    ],
)
def test_a_whole_number_is_one_kind_however_it_is_spelt(labels, expected):
    counts = count_by(SPOTS.assign(label=pd.Series(labels, dtype=object)), (2, 9, 9))
    assert counts.filter(like="count ").iloc[0].to_dict() == expected


def test_a_scaled_area_needs_its_unit():
    with pytest.raises(ValueError, match="spacing needs its unit"):
        count_by(SPOTS, (2, 9, 9), spacing=0.5)
    counts = count_by(SPOTS, (2, 9, 9), frame_axes=1, spacing=(30, 1, 1))
    assert counts[["area", "size-units"]].to_numpy().tolist() == [[81, "pixel"]] * 2
