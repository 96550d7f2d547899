"""Classes from clicks, on generated images whose every pixel's class is known."""

import itertools
import warnings

import dask.array as da
import numpy as np
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from skimage import color
from stains import DAB, EOSIN, HAEMATOXYLIN, names_of, panel, recall, section
from watched import Watched

from napari_asplund import classify_colours, pick_colours
from napari_asplund.core.colours import Classifier, spectra

LAST = {"channel_axis": -1}


def picked(image, centres, model="thickness", **options):
    """One click on each class."""
    return pick_colours(image, centres[0], names_of(centres.shape[1]), model=model, **LAST | options)


def labels_of(image, palette, **options):
    return classify_colours(image, palette, **LAST | options).labels


def test_one_click_labels_its_stain_at_any_thickness_to_the_pixel():
    image, labels, centres = section((DAB, HAEMATOXYLIN, EOSIN))
    found = classify_colours(image, picked(image, centres), **LAST)
    assert (found.labels == labels).mean() > 0.999
    np.testing.assert_allclose(found.factor[*centres.T].T, np.outer([1, 0.8, 1.4, 2], [1, 1, 1]), rtol=0.05)
    assert found.distance[*centres[0].T].tolist() == [0, 0, 0]


@pytest.mark.parametrize("model", ["thickness", "exposure"])
def test_the_distance_is_the_softened_range_of_the_manual(rng, model):
    image = ndimage.gaussian_filter(rng.uniform(20, 250, (50, 60, 4)), (3, 3, 0)) * rng.uniform(0.3, 1, 4)
    image = (120 + 8 * (image - image.mean(axis=(0, 1)))).clip(20, 240)
    palette = pick_colours(
        image, [(25, 30)], "a", model=model, background=255 * (model == "thickness"), **LAST
    )
    # The gains and weights are fitted, and have tests of their own.
    classifier = Classifier(palette, palette.picks[0].levels, (), "numpy")
    gains, weights = classifier.softening.gains, classifier.fitted.table.weights / 32767
    expected = 0
    for blur in (1.5, 4):
        smooth = ndimage.gaussian_filter(image, (blur, blur, 0))
        signal = (np.log(256 / (smooth + 1)) if model == "thickness" else smooth * gains) + 0.01
        strength = signal.max(axis=-1)
        u = weights * np.log(signal / strength[..., None] + {"thickness": 0.25, "exposure": 0.1}[model])
        expected += (np.ptp(u - u[25, 30], axis=-1) + 0.25 * abs(np.log(strength / strength[25, 30]))) / 2
    assert expected.mean() > 0.1
    np.testing.assert_allclose(classify_colours(image, palette, **LAST).distance, expected, atol=0.015)


@pytest.mark.parametrize(
    ("white", "dtype"),
    [((215, 200, 170), "u1"), ((2400,) * 3, "u2"), ((30000,) * 3, "u2"), ((0.8, 0.9, 0.7), "f4")],
)
def test_glass_of_any_tint_or_depth_gets_no_class_whichever_image_was_clicked(white, dtype):
    image, labels, centres = section(white=white, dtype=dtype)
    for clicked in (image, section()[0]):
        assert (labels_of(image, picked(clicked, centres)) == labels).mean() > 0.999
    np.testing.assert_allclose(picked(image, centres).picks[0].levels.white, white, rtol=0.01)


def test_with_no_glass_in_sight_white_is_the_palettes_or_the_users():
    image, _, centres = section(white=(215, 200, 170))
    sides = np.repeat([[0, 1]], 40, axis=1).repeat(40, axis=0)
    full = ((215, 200, 170) * np.exp(-np.array([DAB, HAEMATOXYLIN])[sides])).astype("u1")
    assert recall(labels_of(full, picked(image, centres)), sides + 1) == 1
    found = classify_colours(full / 2, picked(image, centres), background=(107, 100, 85), **LAST)
    np.testing.assert_allclose(found.factor[20, [10, 70]], 1, rtol=0.05)


def test_haze_is_background_and_a_black_core_belongs_to_its_stain():
    image, labels, centres = section((DAB, 0.6 * HAEMATOXYLIN), strengths=(1.3, 0.2, 1.3, 1.3))
    image[94:107, 14:27] = (6, 2, 1)
    found = labels_of(image, picked(image, centres))
    assert not found[40:80].any()
    np.testing.assert_array_equal(found[80:120][labels[80:120] == 1], 1)


def test_a_scale_bar_is_no_glass_and_black_padding_is_no_stain():
    image, labels, centres = section((0.5 * DAB, 0.5 * HAEMATOXYLIN), white=(215, 200, 170))
    palette, image[:4] = picked(image, centres), 255
    found = classify_colours(np.pad(image, ((0, 60), (0, 0), (0, 0))), palette, **LAST)
    assert recall(found.labels[:150], labels[:150]) == 1
    assert np.isnan(found.distance[175:]).all()


def test_clicks_with_no_glass_in_sight_borrow_that_of_the_next_image():
    image, labels, _ = section((DAB, HAEMATOXYLIN, EOSIN), white=(30000,) * 3, dtype="u2")
    stripes = (
        (30000 * np.exp(-np.array([DAB, HAEMATOXYLIN, EOSIN]))).repeat(40, axis=0)[None].repeat(40, axis=0)
    )
    with pytest.warns(UserWarning, match="No glass was found"):
        palette = pick_colours(stripes.astype("u2"), [(20, 20), (20, 60), (20, 100)], list("abc"), **LAST)
    assert recall(labels_of(image, palette), labels) == 1


def test_fluorescence_that_is_clicked_as_bright_field_gets_a_hint():
    with pytest.warns(UserWarning, match="If it is fluorescence"):
        picked(panel()[0] + 1, panel()[2])


@pytest.mark.parametrize("model", ["thickness", "exposure"])
@pytest.mark.parametrize("width", [1, 3])
def test_thin_fibres_keep_their_width(rng, model, width):
    is_fibre = np.tile(np.arange(120) % 30 < width, (100, 1))
    signal = is_fibre[..., None] * DAB
    image = rng.normal(240 * np.exp(-signal) if model == "thickness" else 100 + 900 * signal, 2)
    found = labels_of(image, pick_colours(image, [(50, 60)], "fibre", model=model, **LAST))
    assert found[is_fibre].all()
    assert found.sum() < 1.2 * is_fibre.sum()


@pytest.mark.parametrize("model", ["thickness", "exposure"])
def test_a_class_that_is_clicked_on_the_background_gets_all_of_it(rng, model):
    light, labels, centres = panel(classes=2, channels=3)
    image = section()[0] if model == "thickness" else rng.poisson(light + 3)
    palette = pick_colours(image, [*centres[0], (80, 40)], list("abc"), model=model, **LAST)
    assert recall(labels_of(image, palette), np.where(labels, labels, 3)) > 0.99


def test_the_next_image_may_have_a_higher_background(rng):
    light, labels, centres = panel()
    palette = picked(rng.poisson(light + 20), centres, "exposure")
    assert recall(labels_of(rng.poisson(1.5 * light + 200), palette), labels) > 0.95


def stripes_of(spectra):
    """On a dark background. Gives the middle of each, too."""
    image = np.pad(
        np.repeat(np.array(spectra, float), 30, axis=0)[None].repeat(30, axis=0), ((0, 15), (0, 0), (0, 0))
    )
    return image, np.array([(12, 15 + 30 * number) for number in range(len(spectra))])


def test_a_common_colour_that_was_not_clicked_keeps_what_is_nearer_to_it():
    # The clicks vary in the second channel, which makes room for as much in the third.
    clicked = [(100, second, 20) for second in (20, 23, 26, 30, 34, 40)]
    alone, middles = stripes_of([*clicked, (20, 100, 100), (20, 100, 100)])
    beside, _ = stripes_of([*clicked, (20, 100, 100), (100, 28, 42)])
    palettes = [pick_colours(image, middles[:6], "a", model="exposure", **LAST) for image in (alone, beside)]
    assert [labels_of(beside, palette)[*middles[-1]] for palette in palettes] == [1, 0]


def test_a_channel_that_varies_within_the_classes_counts_for_little():
    wild = [5, 100, 15, 60]
    image, middles = stripes_of(
        [(100, 30, w) for w in wild] + [(100, 36, w) for w in (9, 80, 25, 40, 100, 5)]
    )
    palette = pick_colours(image, middles[:8], list("aaaabbbb"), model="exposure", **LAST)
    assert labels_of(image, palette)[*middles[8:].T].tolist() == [2, 2]


def test_a_stray_click_is_drawn_towards_its_class():
    # Unmoved, the stray click at 72 would be nearer to 80 than the other class's, at 100, is.
    image, middles = stripes_of([(100, second) for second in (20, 20, 20, 72, 100, 80)])
    palette = pick_colours(image, middles[:5], list("aaaab"), model="exposure", **LAST)
    assert labels_of(image, palette)[*middles[3:].T].tolist() == [1, 2, 2]


def test_a_stain_that_was_not_clicked_gets_no_class():
    image, labels, centres = section((DAB, HAEMATOXYLIN, EOSIN))
    assert recall(labels_of(image, picked(image, centres[:, :1])), labels == 1) > 0.99


def test_two_clicks_part_haematoxylin_from_dab_in_a_real_section(tissue):
    found = labels_of(tissue, pick_colours(tissue, [(291, 317), (90, 100)], ["blue", "brown"], **LAST))
    stains = color.rgb2hed(ndimage.gaussian_filter(tissue / 255, (1, 1, 0)))
    is_brown = stains[..., 2] > 1.5 * stains[..., 0]
    assert min((found == 1).mean(), (found == 2).mean()) > 0.03
    assert is_brown[found == 2].mean() > 0.9
    assert is_brown[found == 1].mean() < 0.05


NOISY = {
    "clean": lambda light, rng: light,
    "on an offset": lambda light, rng: rng.normal(light + 500, 4).astype("u2"),
    "subtracted": lambda light, rng: rng.normal(light, 12),
    "clipped": lambda light, rng: rng.normal(light, 12).clip(0),
    "sparse counts": lambda light, rng: rng.poisson(light / 40 + 0.01).astype("u2"),
}


@pytest.mark.parametrize("kind", NOISY)
def test_markers_are_told_apart_however_they_were_recorded(rng, kind):
    light, labels, centres = panel()
    image = NOISY[kind](light, rng)
    assert recall(labels_of(image, picked(image, centres, "exposure")), labels) > 0.93


def test_brightness_may_drift_across_the_image(rng):
    light, labels, centres = panel(strengths=(1,) * 4)
    palette = picked(rng.poisson(light + 1), centres, "exposure")
    assert (
        recall(labels_of(rng.poisson(light + 1) * np.linspace(0.25, 2, 160)[:, None], palette), labels) > 0.97
    )


def test_another_depth_gives_the_same_classes():
    image = panel(peak=80)[0].astype("u1")
    palette = picked(image, panel()[2], "exposure")
    for other in (image.astype("u2") * 257, image / 255):
        assert (labels_of(other, palette) == labels_of(image, palette)).mean() > 0.9999


@pytest.mark.parametrize("model", ["thickness", "exposure"])
@pytest.mark.parametrize(("band", "said"), [("noise", "only noise"), (0, "one value"), (np.nan, "NaN")])
def test_a_dead_band_is_left_out_and_named(rng, model, band, said):
    light, labels, centres = panel(channels=39)
    image = rng.normal(light if model == "exposure" else 240 * np.exp(-light / 150), 2)
    worse = np.insert(image, 7, rng.uniform(0, 900, labels.shape) if band == "noise" else band, axis=-1)
    expected, names = labels_of(image, picked(image, centres, model)), [f"m{at}" for at in range(40)]
    assert recall(expected, labels) > 0.99
    with pytest.warns(UserWarning, match=f"{said}.*: m7\\.$"):
        palette = picked(worse, centres, model, channel_names=names)
    np.testing.assert_array_equal(labels_of(worse, palette), expected)
    with warnings.catch_warnings(action="error"):
        unticked = picked(worse, centres, model, use_channels=np.delete(range(40), 7))
    np.testing.assert_array_equal(labels_of(worse, unticked), expected)


def test_a_marker_too_rare_for_the_sample_still_counts(rng):
    light, _, centres = panel(classes=2, channels=4, strengths=(1,) * 30)
    light[..., 3] = 0
    light[1178:1183, 18:23, 3] = 300
    image = rng.poisson(np.tile(light, (1, 8, 1)) * (np.arange(640) < 80)[:, None] + 1)
    palette = pick_colours(image, [centres[0, 0], (1180, 20)], ["usual", "rare"], model="exposure", **LAST)
    assert labels_of(image, palette)[*centres[:, 0].T].tolist() == [1] * 29 + [2]


def test_nan_takes_only_its_own_pixels_and_a_band_that_is_lost_later_is_named():
    image, labels, centres = section((DAB, HAEMATOXYLIN), dtype="f4")
    palette, holed = picked(image, centres), image.copy()
    holed[58:62, 18:22, 1], holed[100, 60] = np.nan, np.inf
    found, is_missing = classify_colours(holed, palette, **LAST), ~np.isfinite(holed).all(axis=-1)
    np.testing.assert_array_equal(np.isnan(found.distance), is_missing)
    assert (found.labels == labels * ~is_missing).mean() > 0.999
    with pytest.raises(ValueError, match=r"NaN at \(60, 20\)"):
        pick_colours(holed, [(60, 20)], "a", **LAST)
    assert labels_of(holed, pick_colours(holed, [(60, 20)], "a", use_channels=[0, 2], **LAST))[60, 20] == 1
    holed[..., 1] = np.nan
    with pytest.warns(UserWarning, match="NaN: channel 1"):
        assert recall(labels_of(holed, palette), labels) > 0.99


def test_a_control_that_lacks_a_marker_has_none_of_its_class_and_an_empty_one_has_nothing(rng):
    light, _, centres = panel()
    palette = picked(rng.poisson(light + 2), centres, "exposure")
    light[..., 2] = 0
    assert (labels_of(rng.poisson(light + 2), palette) == 2).mean() < 0.001
    assert not labels_of(rng.poisson(0 * light + 2), palette).any()


def test_another_batch_is_levelled_only_when_asked(rng):
    light, labels, centres = panel(classes=6, channels=7)
    image, other = rng.poisson(light + 1), rng.poisson(light * (1, 12, 0.1, 5, 0.3, 1, 9) + 1)
    assert recall(labels_of(other, picked(image, centres, "exposure", channels="separate")), labels) > 0.95
    assert recall(labels_of(other, picked(image, centres, "exposure")), labels) < 0.5


@pytest.mark.parametrize(("classes", "channels"), [(24, 30), (3, 600)])
def test_many_classes_and_many_channels(rng, classes, channels):
    light, labels, centres = panel(classes, channels, strengths=(1, 2))
    image = rng.poisson(light + 1).astype("u2")
    assert recall(labels_of(image, picked(image, centres, "exposure")), labels) > 0.99


def test_a_class_grows_by_clicks_on_any_image_and_keeps_its_number():
    image, labels, centres = section((DAB, HAEMATOXYLIN, EOSIN))
    first = pick_colours(image, centres[0, [2, 0]], ["z", "a"], **LAST)
    other = section((DAB, HAEMATOXYLIN, EOSIN), white=(3000, 2800, 2500), dtype="u2")[0]
    both = pick_colours(other, centres[:1, 1], "z", palette=first, **LAST)
    assert (first.names, both.names, len(first.picks)) == (["z", "a"], ["z", "a"], 2)
    assert recall(labels_of(image, both), np.array([0, 2, 1, 1])[labels]) > 0.99


@settings(max_examples=25)
@given(
    st.lists(st.tuples(st.integers(0, 9), st.integers(0, 9)), min_size=1, max_size=14, unique=True),
    st.sampled_from([-1, 0, 1]),
    st.sampled_from(["thickness", "exposure"]),
)
def test_a_click_always_belongs_to_its_own_class(tissue, places, strictness, model):
    points, image = np.array(places) * 7, tissue[260:330, 280:350]
    names = [str(number % 3) for number in range(len(points))]
    palette = pick_colours(image, points, names, model=model, strictness=strictness, **LAST)
    assert [(["", *palette.names])[label] for label in labels_of(image, palette)[*points.T]] == names


def test_stricter_only_takes_pixels_away(tissue):
    points = [(291, 317), (387, 181), (90, 100), (60, 40)]
    found = [
        labels_of(tissue, pick_colours(tissue, points, list("aabb"), strictness=strictness, **LAST))
        for strictness in (-1, -0.3, 0, 0.3, 1)
    ]
    for laxer, stricter in itertools.pairwise(found):
        assert np.count_nonzero(stricter) < np.count_nonzero(laxer)
        np.testing.assert_array_equal(laxer[stricter > 0], stricter[stricter > 0])


def test_channels_are_paired_by_name(rng):
    light, _, centres = panel(channels=5)
    image, names = rng.poisson(light + 1), ["DNA", "CD3", "CD20", "CD3", "CD8"]
    palette = picked(image, centres, "exposure", channel_names=names)
    expected, order = labels_of(image, palette), [4, 1, 0, 3, 2]
    shuffled, renamed = np.dstack([image[..., order], image[..., 0]]), [*np.take(names, order), "more"]
    assert (
        labels_of(shuffled, palette, channel_names=[n.lower() for n in renamed]) == expected
    ).mean() > 0.999
    grown = pick_colours(shuffled, centres[2], palette.names, palette=palette, channel_names=renamed, **LAST)
    assert (labels_of(image, grown) == expected).mean() > 0.99
    with pytest.raises(ValueError, match="lacks the palette's channel CD8"):
        labels_of(image, palette, channel_names=[*names[:4], "Ki67"])
    with pytest.warns(UserWarning, match="by position"):
        np.testing.assert_array_equal(labels_of(image, palette, channel_names=list("abcde")), expected)


def test_an_xarrays_channels_have_its_names():
    image, labels, centres = section()
    named = xarray.DataArray(image, dims=list("yxc"), coords={"c": list("rgb")})
    assert recall(labels_of(named.sel(c=list("bgr")), picked(named, centres)), labels) == 1


def test_tiles_chunks_threads_engines_and_axes_change_nothing(tissue, monkeypatch):
    stack = np.stack([tissue[250:350, 270:400], tissue[50:150, 50:180]]).astype("f4")
    stack[1, 40:44, 63:66] = np.nan
    palette = pick_colours(stack, [(0, 41, 47), (1, 40, 50), (1, 9, 9)], list("abb"), **LAST)
    expected = vars(classify_colours(stack, palette, **LAST))
    assert set(np.unique(expected["labels"])) == {0, 1, 2}
    monkeypatch.setattr(spectra, "_TILE_PIXELS", 1500)
    for image, options in (
        (stack, {"threads": 1, "engine": "numpy"}),
        (np.moveaxis(stack, -1, 1).astype(">f4"), {"channel_axis": 1}),
        (da.from_array(stack, (1, 37, 50, 2)), {}),
        (da.from_array(stack, (2, 5, 200, 3)), {}),
    ):
        found = classify_colours(image, palette, **LAST | options)
        assert isinstance(found.labels, type(image))
        for name, values in expected.items():
            np.testing.assert_array_equal(getattr(found, name), values)


def test_of_a_lazy_slide_only_a_sample_and_what_is_asked_for_are_read():
    image, labels, centres = section()
    slide = Watched(np.broadcast_to(np.tile(image, (1, 2, 1)), (4000, 160, 160, 3)), (1, 160, 160, 3))
    palette = pick_colours(slide, np.insert(centres[0], 0, 77, axis=1), ["a", "b"], **LAST)
    assert recall(np.asarray(labels_of(slide, palette)[3000, :, :80]), labels) == 1
    assert slide.read < 0.05 * slide.size


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (3, 2)])
def test_a_tiny_image_works(shape):
    image = np.full((*shape, 2), (90, 20))
    assert labels_of(image, pick_colours(image, [(0, 0)], "a", model="exposure", **LAST)).all()


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"channel_axis": None}, "two channels or more"),
        ({"points": [(20, 999)]}, "outside the image"),
        ({"points": [], "labels": []}, "at least one point"),
        ({"labels": ["a", "b"]}, "a class's name each"),
        ({"labels": [" "]}, "none may be blank"),
        ({"use_channels": [1]}, "two channels or more"),
        ({"use_channels": [1, 3]}, "from 0 to 2"),
        ({"strictness": 2}, "from -1 to 1"),
        ({"background": [1, 2]}, "each of the 3 channels"),
        ({"background": 0}, "above 0 in bright field"),
        ({"channel_names": ["a"]}, "1 names for 3 channels"),
        ({"objects": np.zeros((160, 80), int)}, "No cell or object"),
        ({"objects": np.ones((5, 5), int)}, "The objects have the shape"),
        ({"image": np.full((30, 30, 3), np.nan)}, "nothing but NaN"),
    ],
)
def test_bad_input_is_refused_with_its_mend(changes, said):
    with pytest.raises(ValueError, match=said):
        pick_colours(**{"image": section()[0], "points": [(20, 20)], "labels": ["a"]} | LAST | changes)


def test_an_image_of_other_channels_is_refused():
    image, _, centres = section()
    with pytest.raises(ValueError, match="3 channels and the image 2"):
        labels_of(image[..., :2], picked(image, centres))
    with pytest.raises(TypeError, match="load_palette"):
        labels_of(image, "mine.palette.json")
