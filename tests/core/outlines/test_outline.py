import sys

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage
from watched import Watched

from napari_asplund import Probe, measure, outline
from napari_asplund.core.outlines import outlining, prepare_outlines


def ellipsoid(shape, centre, radii, degrees=0):
    offsets = [along - at for along, at in zip(np.indices(shape), centre, strict=True)]
    if degrees:
        cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
        offsets[-2:] = cos * offsets[-2] + sin * offsets[-1], cos * offsets[-1] - sin * offsets[-2]
    return sum((along / radius) ** 2 for along, radius in zip(offsets, radii, strict=True)) <= 1


def photographed(inside, outer=220, inner=90, blur=0.8, noise=3):
    light = ndimage.gaussian_filter(outer + (inner - outer) * np.asarray(inside, float), blur)
    return (
        (light + np.random.default_rng(0).normal(0, noise, light.shape)).round().clip(0, 255).astype(np.uint8)
    )


def example(radius=10, **look):
    half = round(1.3 * radius) + 1
    return photographed(ellipsoid((2 * half + 1,) * 2, (half, half), (radius, radius)), **look)


def overlaps(labels, masks):
    found = (labels == number for number in range(1, len(masks) + 1))
    return np.array([(a & b).sum() / (a | b).sum() for a, b in zip(found, masks, strict=True)])


def crowd(shape=(150, 260), count=45):
    rng = np.random.default_rng(1)
    points = rng.uniform(0, np.subtract(shape, 1), (count, 2))
    masks = [ellipsoid(shape, point, rng.uniform(6, 12, 2), rng.uniform(1, 180)) for point in points]
    return photographed(np.any(masks, axis=0)), points


@pytest.mark.parametrize("blur", [0, 1])
@pytest.mark.parametrize(("model", "outer", "inner"), [("thickness", 230, 70), ("exposure", 15, 200)])
def test_discs_of_any_size_have_their_true_area_and_sum(model, outer, inner, blur):
    look, radii = {"outer": outer, "inner": inner, "blur": blur}, np.array([7, 10, 15, 26])
    centres = np.array([(40.3, 20), (38, 60.5), (41, 110), (40, 180)])
    image = photographed(
        sum(ellipsoid((80, 220), c, (r, r)) for c, r in zip(centres, radii, strict=True)), **look
    )
    table = measure(image, example(**look), centres + 2, model=model)
    assert table["area"].tolist() == pytest.approx(np.pi * radii**2, rel=0.05)
    if not blur:
        assert table["sum-0"].tolist() == pytest.approx(np.pi * radii**2 * inner, rel=0.05)


@pytest.mark.parametrize("spacing", [(1, 1, 1), (2.5, 1, 1)])
def test_ellipsoids_have_their_true_volume(spacing):
    shape = np.divide((40, 50, 130), spacing).astype(int)
    sizes = np.array([(9, 9, 9), (8, 7, 15), (13, 10, 7)])
    centres = np.divide([(20, 25, 20), (21, 24, 62), (19, 26, 105)], spacing)
    masks = [ellipsoid(shape, c, r / spacing, 30) for c, r in zip(centres, sizes, strict=True)]
    image = photographed(sum(masks), 20, 180, blur=np.divide(0.7, spacing))
    probe = image[round(7 / spacing[0]) : round(34 / spacing[0]), 12:39, 7:34]
    options = {"model": "exposure", "spacing": spacing}
    table = measure(image, probe, centres + 1, **options)
    assert table["volume"].tolist() == pytest.approx(4 / 3 * np.pi * sizes.prod(axis=1), rel=0.05)
    assert table["elongation"].tolist() == pytest.approx([1, 15 / 7, 13 / 7], rel=0.1)
    assert overlaps(outline(image, probe, centres + 1, **options), masks).min() > 0.9


def test_touching_objects_are_split_long_ones_followed_and_cut_ones_stop_at_the_edge():
    shape, points = (110, 160), [(25, 30), (25, 49), (75, 100), (3, 120), (107, 2)]
    masks = [ellipsoid(shape, point, (10, 10)) for point in points]
    masks[2] = ellipsoid(shape, points[2], (6, 48), 25)
    assert overlaps(outline(photographed(np.any(masks, axis=0)), example(), points), masks).min() > 0.88


def test_a_ring_is_outlined_round_its_outside():
    def ring(shape, centre):
        return ellipsoid(shape, centre, (14, 14)) & ~ellipsoid(shape, centre, (10, 10))

    look = {"outer": 20, "inner": 150}
    image, probe = (
        photographed(ring((60, 70), (30, 33)), **look),
        photographed(ring((35, 35), (17, 17)), **look),
    )
    labels = outline(image, probe, [(31, 32)], model="exposure")
    assert overlaps(labels, [ellipsoid((60, 70), (30, 33), (14, 14))]) > 0.9


@pytest.mark.parametrize("factor", [0.4, 2.5])
@pytest.mark.parametrize("model", ["thickness", "exposure"])
def test_lighting_moves_no_boundary(model, factor):
    image, points = crowd()
    image, probe = image / 256, example() / 256
    changed = image**factor if model == "thickness" else image * factor
    labels, relit = (outline(picture, probe, points, model=model) for picture in (image, changed))
    assert (labels != relit).sum() <= 5 < 5000 < (labels > 0).sum()


def test_each_kind_is_outlined_in_its_own_colour():
    points, shape = [(30, 30), (30, 44)], (60, 80)
    masks = [ellipsoid(shape, point, (11, 11)) for point in points]
    image = np.stack([photographed(mask, 10, 200) for mask in masks], axis=-1)
    spot, blank = example(outer=10, inner=200), example(outer=10, inner=10)
    examples = [np.dstack([spot, blank]), np.dstack([blank, spot])]
    probe = Probe(examples, labels=["red", "green"], channel_axis=-1, model="exposure")
    for number, kind in enumerate(["red", "green"]):
        table = pd.DataFrame({"axis-0": [30], "axis-1": [37], "label": [kind]})
        assert overlaps(outline(image, probe, table), [masks[number]]) > 0.93
        assert (
            overlaps(outline(image, probe, [np.add(points[number], (0, 6 * number - 3))]), [masks[number]])
            > 0.93
        )


@pytest.mark.parametrize("noise", [0, 6])
def test_where_no_boundary_can_be_seen_an_object_gets_the_probes_shape(noise):
    image = photographed(ellipsoid((60, 200), (30, 30), (13, 13)), noise=noise)
    points, diamond = [(30, 30), (30, 100), (30, 160)], np.abs(np.indices((29, 29)) - 14).sum(axis=0) <= 14
    assert measure(image, example(), points)["boundary"].tolist() == ["seen", "probe", "probe"]
    assert overlaps(outline(image, example(), points[1:]), [ellipsoid((60, 200), points[1], (10, 10))]) > 0.9
    assert np.array_equal(outline(image, example(), points, mask=diamond)[16:45, 86:115], 2 * diamond)


def test_a_flat_probe_outlines_dark_and_bright_objects():
    masks = [ellipsoid((50, 100), (25, x), (9, 12)) for x in (25, 75)]
    image = photographed(1.0 * masks[0] - masks[1], 130, 60)
    assert overlaps(outline(image, np.full((20, 20), 99, np.uint8), [(25, 25), (25, 75)]), masks).min() > 0.9


def test_each_plane_of_a_stack_is_outlined_by_itself():
    image, points = crowd()
    stack = np.stack([image, image[::-1], image])
    given = [(0, *point) for point in points[:20]] + [(2, *point) for point in points]
    labels, alone = outline(stack, example(), given), outline(image, example(), points)
    assert np.array_equal(labels[0], outline(image, example(), points[:20]))
    assert np.array_equal(labels[2], np.where(alone, alone + 20, 0))
    assert not labels[1].any()
    assert measure(stack, example(), given)["area"].tolist() == np.bincount(labels.ravel())[1:].tolist()


def test_a_signal_has_lengths():
    signal = np.full(100, 200)
    signal[20:31], signal[60:77] = 50, 80
    assert measure(signal, signal[17:34], [[26], [66]])["length"].tolist() == [11, 17]


def test_results_do_not_depend_on_tiles_threads_or_laziness(monkeypatch):
    image, points = crowd((150, 400))
    whole = outline(image, example(5), points, threads=1)
    monkeypatch.setattr(outlining, "_TILE_PIXELS", 3000)
    monkeypatch.setattr(outlining, "_OBJECTS_AT_ONCE", 3)
    assert np.array_equal(outline(image, example(5), points, threads=3), whole)
    assert np.array_equal(outline(da.from_array(image, 47), example(5), points).compute(), whole)


def test_a_lazy_image_is_read_only_when_and_where_it_is_needed():
    image = np.full((3000, 3000), 220, np.uint16)
    image[100:129, 100:129] = example()
    watched, probe, points = (
        Watched(image, (200, 200)),
        example().astype(np.uint16),
        [(114, 114), (2500, 2500)],
    )
    labels = outline(watched, probe, points)
    assert isinstance(labels, da.Array)
    assert watched.read == 0
    assert int((labels[:200, :200] == 1).sum()) == pytest.approx(314, rel=0.05)
    assert 0 < watched.read <= 400**2
    outlines = prepare_outlines(watched, probe, points, {})
    outlines.trace()
    watched.read = 0
    assert (int(outlines.labels().max()), watched.read) == (2, 0)


def test_nan_is_passed_over_and_the_image_is_left_as_it_was():
    mask = ellipsoid((60, 90), (30, 30), (12, 12))
    image = (photographed(mask) / 255).astype(">f4")
    image[28, 35], image[20, 26], image[:, 50:] = np.nan, np.inf, np.nan
    image.flags.writeable = False
    assert overlaps(outline(image, example(), [(30, 30), (30, 75)]), [mask]) > 0.93
    assert measure(image, example(), [(30, 30), (30, 75)])["boundary"].tolist() == ["seen", "probe"]


@pytest.mark.parametrize("points", [[], np.empty((0, 2)), pd.DataFrame(columns=["axis-0", "axis-1"])])
def test_no_points_give_no_labels(points):
    assert np.array_equal(outline(example(), example(), points), np.zeros(example().shape))
    assert measure(example(), example(), points)["area"].tolist() == []


def test_points_on_one_pixel_share_their_object():
    areas = np.bincount(outline(example(), example(), [(14, 14), (14.2, 13.9), (14, 14)]).ravel())[1:]
    assert len(areas) == 3
    assert areas.min() > 0
    assert areas.sum() == pytest.approx(314, rel=0.1)


@pytest.mark.parametrize(
    ("points", "cause"),
    [
        ([(3, 3), (3, 29)], r"Point 1, at \[3.0, 29.0\], is outside"),
        ([(-1, 3)], "outside"),
        ([(np.nan, 3)], "outside"),
        ([3, 3], r"must be \(n, 2\)"),
        ([(3, 3, 3)], r"must be \(n, 2\)"),
        ([(3, 3), (4,)], "rows of numbers"),
        (pd.DataFrame({"x": [3], "y": [3]}), "axis-0"),
    ],
)
def test_bad_points_are_refused(points, cause):
    with pytest.raises(ValueError, match=cause):
        outline(example(), example(), points)


def test_more_objects_than_16_bits_hold():
    signal = np.tile(np.array([200, 200, 50, 50, 50, 200], np.uint8), 66_000)
    labels = outline(signal, signal[:7], np.arange(3, len(signal), 6)[:, None])
    assert np.array_equal(labels[3::6], np.arange(1, 66_001))


def test_it_reports_progress_and_needs_no_numba(monkeypatch):
    monkeypatch.setitem(sys.modules, "numba", None)
    image, points = crowd()
    shares = []
    assert measure(image, example(), points, progress=shares.append)["area"].min() > 0
    assert shares == sorted(shares)
    assert shares[0] < shares[-1] == 1
