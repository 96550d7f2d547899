import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage
from skimage.measure import regionprops_table

from napari_asplund import Probe, measure, outline
from napari_asplund.core.outlines import outlining

CENTRES = [(20, 22), (25, 64), (63, 40), (64, 90)]


def stained():
    """Dark discs in a first channel, and a second whose level is each disc's own."""
    image = np.stack([np.full((90, 130), 199), np.full((90, 130), 30)]).astype(np.uint8)
    for number, centre in enumerate(CENTRES, 1):
        inside = np.hypot(*(np.indices(image.shape[1:]) - np.reshape(centre, (2, 1, 1)))) <= 11.5
        image[0, inside], image[1, inside] = 63, 50 * number
    return image, Probe(image[:, 5:36, 7:38], channel_axis=0, use_channels=[0])


def test_sizes_and_every_channel_by_name():
    image, probe = stained()
    table = measure(image, probe, CENTRES, spacing=0.5, units="µm", channel_names=["DNA", "marker"])
    pixels = (image[0] == 63).sum() / 4
    assert table["area"].tolist() == pytest.approx([pixels / 4] * 4, rel=0.03)
    assert table["diameter"].tolist() == pytest.approx([11.5] * 4, rel=0.02)
    assert table[["centroid-0", "centroid-1"]].to_numpy() == pytest.approx(np.array(CENTRES), abs=0.2)
    assert table["mean-marker"].tolist() == pytest.approx([50, 100, 150, 200], rel=0.03)
    assert table["sum-marker"].tolist() == pytest.approx(pixels * np.array([50, 100, 150, 200]), rel=0.03)
    assert table["integrated-od-DNA"].tolist() == pytest.approx([pixels / 4 * np.log(4)] * 4, rel=0.03)
    same = table[["background-DNA", "background-marker", "boundary", "size-units"]].drop_duplicates()
    assert same.values.tolist() == [[199, 30, "seen", "µm"]]
    assert "integrated-od-0" not in measure(image, probe, CENTRES, model="exposure")


def test_a_table_keeps_its_columns_and_index_and_can_be_measured_again():
    image, probe = stained()
    points = pd.DataFrame(CENTRES, columns=["axis-0", "axis-1"], index=[7, 5, 3, 1]).assign(score=0.25)
    table = measure(image, probe, points)
    pd.testing.assert_frame_equal(table[points.columns], points)
    pd.testing.assert_frame_equal(measure(image, probe, table), table)
    assert list(measure(image, probe, points[:0]).columns) == list(table.columns)


def test_repainted_pixels_are_measured_and_said_to_be():
    image, probe = stained()
    labels = outline(image, probe, CENTRES)
    labels[labels == 2], labels[80:82, :5], labels[0, 120:123] = 0, 3, 2_000_000_000
    table = measure(image, probe, CENTRES, labels=labels)
    assert table["object"].tolist() == [1, 2, 3, 4, 2_000_000_000]
    assert table["boundary"].tolist() == ["seen", "painted", "painted", "seen", "painted"]
    assert table["area"].tolist() == [(labels == number).sum() for number in table["object"]]
    assert table["mean-0"].isna().tolist() == [False, True, False, False, False]
    assert table["elongation"][4] == pytest.approx(3)


@pytest.mark.parametrize("shape", [(70, 200), (12, 30, 140)])
def test_objects_across_tiles_measure_as_they_do_whole(monkeypatch, shape):
    rng = np.random.default_rng(0)
    image = rng.integers(1, 4000, shape).astype(np.uint16)
    labels, count = ndimage.label(ndimage.gaussian_filter(rng.normal(size=shape), 3) > 0.25 ** len(shape))
    spacing = (3, 1, 0.5)[-len(shape) :]
    arguments = (image[(slice(5),) * len(shape)], [])
    whole = measure(image, *arguments, labels=labels, spacing=spacing)
    monkeypatch.setattr(outlining, "_TILE_PIXELS", 2000)
    tiled = measure(da.from_array(image, 50), *arguments, labels=da.from_array(labels, 33), spacing=spacing)
    pd.testing.assert_frame_equal(tiled, whole, rtol=1e-9)
    known = regionprops_table(labels, image, ["area", "intensity_mean", "centroid"], spacing=spacing)
    assert len(whole) == count > 5
    assert whole["area" if len(shape) == 2 else "volume"].tolist() == pytest.approx(known["area"])
    assert whole["mean-0"].tolist() == pytest.approx(known["intensity_mean"])
    assert (whole["centroid-0"] * spacing[0]).tolist() == pytest.approx(known["centroid-0"])


def test_the_background_is_local_and_leaves_out_neighbours():
    image = np.tile(np.arange(100.0), (40, 1))
    labels = np.zeros(image.shape, int)
    labels[15:25, 15:26], labels[15:25, 65:76], labels[:15, 40:] = 1, 2, 3
    image[labels > 0] = 1000
    table = measure(image, image[10:30, 10:30], [], labels=labels, model="exposure")
    assert table["background-0"][:2].tolist() == [20, 70]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"labels": np.zeros((9, 9), int)}, "must be"),
        ({"labels": np.zeros((90, 130))}, "integers"),
        ({"channel_names": ["one"]}, "1 names for 2 channels"),
        ({"spacing": (1, 0)}, "no size of a pixel"),
        ({"spacing": (1, 1, 1)}, "no size of a pixel"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(ValueError, match=cause):
        measure(*stained(), CENTRES, **options)


def test_channels_of_one_name_keep_their_own_columns():
    table = measure(*stained(), CENTRES, channel_names=["GFP", "GFP"])
    assert table.filter(like="background").iloc[0].to_dict() == {
        "background-GFP-0": 199,
        "background-GFP-1": 30,
    }
