"""What find_matches must do with any array."""

import numpy as np
import pandas as pd
import pytest
from definitions import lift, tolerant_range, window_by_window
from drawings import cut, discs, positions, same_places
from scipy import ndimage

from napari_asplund import ClippedProbeWarning, Probe, find_matches
from napari_asplund.core.search import pipeline

RGB = {"channel_axis": -1}
COLUMNS = ["axis-0", "axis-1", "score", "distance", "factor", "label", "angle", "flipped", "scale", "cut"]
pytestmark = pytest.mark.filterwarnings("ignore::napari_asplund.ClippedProbeWarning")


@pytest.mark.parametrize("shape", [(5, 6), (15, 15), (31, 40), (64, 63), (127, 120)])
@pytest.mark.parametrize("pattern", ["tissue", "noise", "faint"])
@pytest.mark.parametrize("ground", ["tissue", "noise"])
def test_pasted_copies_land_on_their_pixels_even_in_the_corners(tissue, rng, shape, pattern, ground):
    height, width = shape
    probe = (
        rng.integers(1, 255, (*shape, 3), np.uint8)
        if pattern == "noise"
        else tissue[380:, 380:][:height, :width]
    )
    probe = 200 + probe // 8 if pattern == "faint" else probe
    image = tissue[:377, :371].copy() if ground == "tissue" else rng.integers(1, 255, (377, 371, 3), np.uint8)
    corners = np.array([(0, 0), (131, 125), (377 - height, 371 - width)])
    corners[1, 0] = min(131, 377 - 2 * height - 1)
    for top, left in corners:
        image[top : top + height, left : left + width] = probe
    for limits in ({"max_matches": 3}, {}):
        best = find_matches(image, probe, **RGB, **limits).head(3)
        assert sorted(positions(best).tolist()) == (corners + np.array(shape) // 2).tolist()
        assert best[["score", "distance", "factor"]].to_numpy().tolist() == [[0, 0, 1]] * 3


def test_oblong_probes_land_on_their_pixel(tissue, rng):
    crops = [(256, 7, 18, 38), (84, 209, 19, 56), *rng.integers((30, 0, 15, 24), (440, 440, 23, 60), (25, 4))]
    for top, left, height, width in crops:
        best = find_matches(
            tissue[top - 20 : top + 60], tissue[top:, left:][:height, :width], max_matches=1, **RGB
        )
        assert best.iloc[0, :4].tolist() == [20 + height // 2, left + width // 2, 0, 0]


def test_matches_of_a_soft_nucleus_are_centred_on_nuclei(tissue):
    table = find_matches(tissue, cut(tissue, (291, 317), 8), max_matches=20, **RGB)
    patches = np.array([cut(tissue[..., 0], centre, 8) for centre in positions(table)])
    darkest = np.argwhere(patches.mean(axis=0) == patches.mean(axis=0).min())[0]
    assert np.abs(darkest - 8).max() <= 1


def test_a_spot_far_from_the_middle_of_its_box():
    image = np.full((240, 240), 200, np.uint8)
    image[60:63, 60:63] = image[180:183, 180:183] = 80
    assert same_places(find_matches(image, image[1:81, 1:81]), [(41, 41), (161, 161)], within=0)


@pytest.mark.parametrize("side", [10, 14])
def test_nothing_in_noise_that_the_channels_share(tissue, rng, side):
    probe = tissue[284:, 310:][:side, :side]
    noise = probe.mean(axis=(0, 1)) + rng.normal(0, 20, (300, 300, 1))
    assert find_matches(noise.clip(0, 255).astype(np.uint8), probe, **RGB).empty


@pytest.mark.parametrize("corner", range(38, 46))
def test_a_region_of_one_pixel_keeps_the_match_on_it(tissue, corner):
    image, anchor = tissue[:200, :200], corner + 31
    mask = np.zeros((200, 200), bool)
    mask[anchor, anchor] = True
    for region in (mask, np.s_[anchor:, anchor:], np.s_[: anchor + 1, : anchor + 1]):
        best = find_matches(image, cut(image, (anchor, anchor), 31), region=region, max_matches=1, **RGB)
        assert best.iloc[0, :4].tolist() == [anchor, anchor, 0, 0]


@pytest.mark.parametrize("stored", [lambda a: a, lambda a: (a / 255).astype(np.float32)])
def test_one_float_a_little_over_one_does_not_lose_a_probe_of_another_type(tissue, stored):
    image = tissue[:120, :120] / 255
    image[0, 0] = 1.01
    best = find_matches(image, stored(tissue[50:71, 60:81]), **RGB)
    assert best.iloc[0, :4].tolist() == pytest.approx([60, 70, 0, 0], abs=1e-3)


def test_warnings_for_a_forgotten_channel_axis_and_for_values_too_small_to_see(tissue):
    with pytest.warns(UserWarning, match="channel_axis=-1"):
        find_matches(tissue[:40, :40], tissue[:9, :9])
    with pytest.warns(ClippedProbeWarning, match="100%"):
        find_matches(tissue[:40, :40] * 1e-8, tissue[:9, :9] * 1e-8, **RGB)


def test_a_masked_probe_ignores_what_lies_outside_its_mask(tissue, rng):
    mask = np.hypot(*np.ogrid[-30:31, -30:31]) <= 30
    probe = tissue[101:162, 203:264]
    spoilt = np.where(mask[..., None], probe, rng.integers(0, 255, probe.shape, np.uint8))
    tables = [find_matches(tissue, p, mask=mask, max_matches=9, **RGB) for p in (probe, spoilt)]
    pd.testing.assert_frame_equal(*tables)
    assert tables[0].iloc[0, :4].tolist() == [131, 233, 0, 0]


@pytest.mark.parametrize("method", ["robust", "paper"])
@pytest.mark.parametrize("side", [7, 15, 31, 63])
@pytest.mark.parametrize("channels", [1, 3])
def test_nothing_in_pure_noise(tissue, rng, method, side, channels):
    noise = rng.integers(0, 256, (300, 300, channels), np.uint8)
    for probe in (
        tissue[285:, 310:][:side, :side, :channels],
        rng.integers(0, 256, (side, side, channels), np.uint8),
    ):
        table = find_matches(noise, probe, method=method, **RGB)
        assert (len(table), list(table.columns)) == (0, COLUMNS)
    assert len(find_matches(noise, probe, method=method, max_matches=4, **RGB)) == 4


@pytest.mark.parametrize("model", ["thickness", "exposure"])
@pytest.mark.parametrize("ground", [0, 20, 128, 230])
def test_of_a_red_and_a_green_disc_of_equal_luminance_only_the_probes_colour_matches(model, ground):
    image, centres = discs([(200, 60, 60), (60, 131, 60)] * 3, (ground,) * 3, noise=2 * (ground > 0))
    assert same_places(find_matches(image, cut(image, centres[0], 12), model=model, **RGB), centres[::2])


@pytest.mark.parametrize("method", ["robust", "paper"])
@pytest.mark.parametrize("noise", [0, 1.5])
def test_a_flat_probe_finds_the_patches_of_its_colour(method, noise):
    image, centres = discs([(170, 90, 70), (70, 110, 170)] * 3, (200, 200, 190), radius=11, noise=noise)
    table = find_matches(image, cut(image, centres[0], 6), method=method, **RGB)
    assert np.isfinite(table["score"]).all()
    assert same_places(table, centres[::2], within=3)


@pytest.mark.parametrize(("radius", "reach", "noise"), [(0, 7, 0), (2, 15, 0), (2, 15, 3), (3, 22, 3)])
@pytest.mark.parametrize("keep", [0.7, 0.3])
def test_a_small_spot_in_a_generous_box(radius, reach, noise, keep):
    image, centres = discs([(60,)] * 6, (200,), radius=radius, noise=noise)
    assert same_places(
        find_matches(image, cut(image, centres[0], reach), keep=keep, **RGB), centres, within=0
    )


@pytest.mark.parametrize("value", [0, 255])
def test_half_the_image_clipped(tissue, value):
    image = tissue[:200, :200].copy()
    image[:100] = value
    table = find_matches(image, image[130:161, 50:81], max_matches=30, **RGB)
    assert table.iloc[0, :4].tolist() == [145, 65, 0, 0]
    assert np.isfinite(table[["score", "distance", "factor"]]).all(axis=None)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_no_match_covers_a_bad_pixel(value):
    image, centres = discs([(60, 90, 120)] * 6, (200, 200, 200), noise=2)
    image = image / 255
    image[*centres[3], 1] = value
    assert same_places(find_matches(image, cut(image, centres[0], 15), **RGB), np.delete(centres, 3, 0))


@pytest.mark.parametrize("method", ["robust", "paper"])
@pytest.mark.parametrize(("period", "side"), [(8, 16), (2, 31), (10, 45)])
def test_on_stripes_spacing_holds_and_the_order_repeats(method, period, side):
    image = np.tile(np.where(np.arange(200) % period < period // 2, 60, 200).astype(np.uint8), (150, 1))
    options = {"method": method, "overlap": 0.2}
    table = find_matches(image, image[:side, :side], **options)
    assert len(table) >= 3
    assert (table["distance"][~table["cut"]] == 0).all()
    shared = np.maximum(side - np.abs(positions(table)[:, None] - positions(table)), 0).prod(axis=-1)
    assert np.triu(shared, 1).max() <= 0.2 * side**2
    pd.testing.assert_frame_equal(table, find_matches(image, image[:side, :side], threads=1, **options))


@pytest.mark.parametrize(
    "stored",
    [
        lambda a: a.astype(np.uint16) * 257,
        lambda a: a.astype(np.uint16) * 16,
        lambda a: (a / 255).astype(np.float32),
        lambda a: a.astype(float),
        lambda a: a.astype(np.int16),
        lambda a: a.astype(">u2"),
        np.asfortranarray,
        lambda a: np.repeat(a, 2, axis=0)[::2],
    ],
)
def test_one_picture_in_any_type_gives_the_same_matches(stored):
    plain, centres = discs([(60, 90, 150), (150, 90, 60)] * 4, (210, 200, 205), noise=3)
    image = stored(plain.copy())
    image.flags.writeable = False
    assert same_places(find_matches(image, cut(image, centres[0], 14), **RGB), centres[::2], within=0)


def test_spots_after_background_subtraction():
    image, centres = discs([(140,)] * 6, (100,), radius=4, noise=3)
    image = image[..., 0] - 100.0
    assert same_places(find_matches(image, cut(image, centres[0], 8), model="exposure"), centres)


@pytest.mark.parametrize(("channels", "axis"), [(1, 0), (2, 0), (5, 1), (40, -1)])
def test_any_channels_on_any_axis(rng, engine, channels, axis):
    image, centres = discs([rng.integers(30, 120, channels)] * 3, (200,) * channels, noise=2)
    arrays = [np.moveaxis(array, -1, axis) for array in (image[:60], cut(image, centres[0], 12))]
    assert same_places(find_matches(*arrays, channel_axis=axis, engine=engine), centres)


def test_signals_and_volumes(rng):
    signal = rng.integers(40, 220, 900, np.uint8)
    assert find_matches(signal, signal[500:601]).iloc[0, :3].tolist() == [550, 0, 0]
    volume = ndimage.gaussian_filter(rng.random((30, 60, 70)), 1.5)
    assert find_matches(volume, volume[9:16, 21:52, 5:30]).iloc[0, :5].tolist() == [12, 36, 17, 0, 0]


def test_each_plane_of_a_stack_has_its_own_matches():
    image, centres = discs([(60, 90, 120)] * 2, (200, 200, 200), noise=2)
    stack = np.stack([image, np.full_like(image, 200), image])
    expected = [(plane, *centre) for plane in (0, 2) for centre in centres]
    assert same_places(find_matches(stack, cut(image, centres[0], 12), **RGB), expected)


@pytest.mark.parametrize(
    ("model", "change"), [("thickness", lambda t: t**1.5), ("exposure", lambda t: t * 0.4)]
)
def test_distance_and_factor_follow_the_definitions(tissue, model, change):
    light = (tissue[:120, :120] + 1.0) / 256 * 0.95
    image, probe = change(light), light[40:71, 50:81]
    table = find_matches(image, probe, model=model, keep=0.8, max_matches=6, **RGB)
    assert table.iloc[0, [0, 1, 4]].tolist() == pytest.approx([55, 65, 1.5 if model == "thickness" else 0.4])
    assert table["score"].is_monotonic_increasing
    for centre, found in zip(positions(table), table["distance"], strict=True):
        window = cut(np.pad(image, [(15, 15), (15, 15), (0, 0)], constant_values=np.nan), centre + 15, 15)
        residuals = (lift(window, model, 1, 0) - lift(probe, model, 1, 0))[np.isfinite(window[..., 0])]
        assert found == pytest.approx(tolerant_range(residuals, 0.8), abs=1e-12)


def test_the_papers_method_ranks_by_the_papers_map(tissue):
    image, probe = tissue[:60, :70], tissue[200:209, 100:109]
    expected = window_by_window(image, probe)
    table = find_matches(image, probe, method="paper", max_matches=5, **RGB)
    assert table["score"].tolist() == pytest.approx(expected[*positions(table).T], abs=2e-3)
    assert table["score"][0] == pytest.approx(np.nanmin(expected), abs=2e-3)


@pytest.mark.parametrize("side", [15, 45])
def test_results_depend_on_neither_engine_nor_tiles_nor_how_many_are_asked_for(tissue, monkeypatch, side):
    image, probe = tissue[:260, 200:], tissue[283 : 283 + side, 309 : 309 + side]
    table = find_matches(image, probe, max_matches=30, threads=1, **RGB)
    pd.testing.assert_frame_equal(find_matches(image, probe, max_matches=30, engine="numpy", **RGB), table)
    pd.testing.assert_frame_equal(
        find_matches(image, probe, threshold=table["score"][9], **RGB), table.head(10)
    )
    monkeypatch.setattr(pipeline, "_TILE_BINS", 1)
    pd.testing.assert_frame_equal(find_matches(image, probe, max_matches=30, threads=3, **RGB), table)


def test_a_region_limits_the_matches_and_the_work():
    image, centres = discs([(60, 90, 120)] * 9, (200, 200, 200), noise=2)
    probe, mask = cut(image, centres[0], 12), np.zeros(image.shape[:2], bool)
    mask[:55] = mask[105:, 105:] = True
    assert same_places(find_matches(image, probe, region=mask, **RGB), centres[[0, 1, 2, 8]])
    assert same_places(find_matches(image, probe, region=np.s_[55:105, :], **RGB), centres[3:6])
    assert find_matches(image, probe, region=mask & False, **RGB).empty


def test_chosen_channels():
    image, centres = discs([(60, 90, 20), (60, 90, 250)] * 2, (200, 200, 200), noise=2)
    probe = cut(image, centres[0], 12)
    assert same_places(find_matches(image, probe, **RGB), centres[::2])
    for example in (probe, probe[..., :2]):
        assert same_places(
            find_matches(image, example, use_channels=[0, 1], white=[255, 250, 9], **RGB), centres
        )


def test_progress_runs_to_one_and_an_exception_in_it_stops_the_search(tissue):
    shares = []
    find_matches(tissue, tissue[:15, :15], progress=shares.append, **RGB)
    assert shares == sorted(shares)
    assert shares[-1] == 1
    with pytest.raises(ZeroDivisionError):
        find_matches(tissue, tissue[:15, :15], progress=lambda share: 1 / (share == 0), **RGB)


@pytest.mark.parametrize(
    ("probe", "options", "message"),
    [
        (np.ones((99, 5, 3)), {}, "larger than the image"),
        (np.ones((5, 5, 2)), {}, "3 in the image and 2 in the probe"),
        (np.ones((5, 5, 3)), {"mask": np.zeros((5, 5))}, "mask is empty"),
        (np.ones((5, 5, 3)), {"keep": 80}, r"keep=0\.8"),
        (np.ones((5, 5, 3)), {"max_matches": -1}, "whole number"),
        (np.ones((5, 5, 3)), {"rotations": 8}, r"\[0, 90"),
        (np.ones((5, 5, 3)), {"scales": [0]}, "out of range"),
        (np.ones((5, 5, 3)), {"scales": [15]}, "larger than the image"),
        (np.ones((5, 5, 3)), {"use_channels": [3]}, "from 0 to 2"),
        (np.ones((5, 5, 3)), {"region": np.ones((4, 4))}, "region's shape"),
        ([], {}, "list of examples is empty"),
        ([np.ones((5, 5, 3)), np.ones((5, 5, 2))], {}, "differ in their channels"),
        (Probe(np.ones((5, 5, 3)), **RGB), {"mask": np.ones((5, 5))}, "its own masks"),
    ],
)
def test_bad_input_names_the_remedy(probe, options, message):
    with pytest.raises(ValueError, match=message):
        find_matches(np.ones((50, 50, 3)), probe, **RGB, **options)


@pytest.mark.parametrize("edges", ["all", "whole"])
def test_a_limit_or_a_threshold_changes_no_row(tissue, edges):
    probe, options = cut(tissue, (291, 317), 7), {"edges": edges, **RGB}
    everything = find_matches(tissue, probe, threshold=1, **options)
    for limits in ({"max_matches": 1}, {"max_matches": 40}, {"threshold": everything["score"][25]}):
        table = find_matches(tissue, probe, **limits, **options)
        assert len(table) == limits.get("max_matches", 26)
        pd.testing.assert_frame_equal(table, everything.head(len(table)), check_exact=True)


def test_the_papers_scores_may_exceed_one(tissue, rng):
    image, probe = rng.integers(1, 255, (30, 30, 3), np.uint8), tissue[:9, :9]
    best = find_matches(image, probe, method="paper", max_matches=1, **RGB)["score"][0]
    assert best == pytest.approx(np.nanmin(window_by_window(image, probe)), abs=2e-3)
    assert best > 1
