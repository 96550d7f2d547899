"""Areas and cell types, against counts of the label image and SciPy's measurements."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage
from stains import DAB, HAEMATOXYLIN, names_of, panel, section

from napari_asplund import classify_colours, measure_colours, pick_colours
from napari_asplund.core.colours import spectra

LAST = {"channel_axis": -1}
IMAGE, LABELS, CENTRES = section((DAB, HAEMATOXYLIN, DAB))
PALETTE = pick_colours(IMAGE, CENTRES[0, :2], ["brown", "blue"], **LAST)
DISC = np.count_nonzero(LABELS[:40, :40])


def test_areas_and_shares_are_those_that_were_drawn():
    table = measure_colours(IMAGE, PALETTE, spacing=(0.5, 0.25), units="µm", **LAST)
    assert table["label"].tolist() == ["brown", "blue"]
    np.testing.assert_allclose(table["area"], np.array([8, 4]) * DISC / 8, rtol=0.003)
    np.testing.assert_allclose(table["share"], np.array([8, 4]) * DISC / LABELS.size, rtol=0.003)
    assert set(table["size-units"]) == {"µm"}
    for whole, shares in ((["brown", "blue"], [2 / 3, 1 / 3]), ("blue", [2, 1])):
        np.testing.assert_allclose(
            measure_colours(IMAGE, PALETTE, whole=whole, **LAST)["share"], shares, rtol=0.003
        )


@pytest.mark.parametrize("lazy", [False, True])
def test_by_plane_and_region_with_zeros_and_without_nan(lazy, monkeypatch):
    monkeypatch.setattr(spectra, "_TILE_PIXELS", 3000)
    stack = np.stack([IMAGE, np.roll(IMAGE, 40, axis=1)]).astype("f4")
    stack[1, :9] = np.nan
    regions = np.tile(np.repeat([70_000, 0, 3], 40), (160, 1))
    found = classify_colours(stack, PALETTE, **LAST).labels
    expected = [
        (name, plane, region, (found[plane][regions == region] == label).sum(), (160 - 9 * plane) * 40)
        for plane in (0, 1)
        for region in (3, 70_000)
        for label, name in enumerate(PALETTE.names, 1)
    ]
    image = da.from_array(stack, (1, 70, 50, 3)) if lazy else stack
    table = measure_colours(image, PALETTE, regions=regions, frame_axes=1, **LAST)
    assert (
        list(table[["label", "axis-0", "region", "area", "whole area"]].itertuples(index=False)) == expected
    )
    assert (table["area"] == 0).sum() == 4
    np.testing.assert_allclose(table["share"], table["area"] / table["whole area"])


def test_a_stack_is_summed_and_with_a_spacing_is_a_volume():
    stack, one = np.stack([IMAGE] * 3), measure_colours(IMAGE, PALETTE, **LAST)["area"]
    np.testing.assert_allclose(measure_colours(stack, PALETTE, **LAST)["area"], 3 * one, rtol=0.002)
    np.testing.assert_allclose(
        measure_colours(stack, PALETTE, spacing=2, units="µm", **LAST)["area"], 12 * one, rtol=0.002
    )
    table = measure_colours(stack, PALETTE, spacing=(5, 2, 2), units="µm", **LAST)
    np.testing.assert_allclose(table["volume"], 60 * one, rtol=0.002)


@pytest.mark.parametrize("lazy", [False, True])
def test_every_cell_gets_its_type_and_its_means(rng, lazy, monkeypatch):
    monkeypatch.setattr(spectra, "_TILE_PIXELS", 2000)
    light, types, centres = panel()
    image, cells = rng.poisson(light / 60).astype("f4"), ndimage.label(types)[0].astype("u4") * 100_000_000
    numbers, names = np.unique(cells)[1:], [f"m{at}" for at in range(12)]
    means = [[image[cells == number, channel].mean() for channel in range(12)] for number in numbers]
    image = da.from_array(image, 50) if lazy else image
    # A click at the very rim takes the whole cell.
    options = {"objects": cells, "channel_names": names} | LAST
    palette = pick_colours(image, centres[0] + (0, 12), names_of(4), model="exposure", **options)
    table = measure_colours(image, palette, regions=np.indices(types.shape)[0] // 80, **options)
    assert table["object"].tolist() == numbers.tolist()
    assert table["label"].tolist() == names_of(4) * 4
    assert table["region"].tolist() == [0] * 8 + [1] * 8
    assert (table["distance"][:4].tolist(), set(table["area"])) == ([0] * 4, {DISC})
    np.testing.assert_allclose(table[["axis-0", "axis-1"]], centres.reshape(-1, 2))
    np.testing.assert_allclose(table[[f"mean-{name}" for name in names]], means, rtol=1e-5)


def test_a_cell_between_two_types_has_the_least_margin_and_a_strict_palette_leaves_it_out():
    light, types, centres = panel(classes=2, strengths=(1,) * 4)
    light[80:120, :40] = (light[80:120, :40] + light[80:120, 40:]) / 2
    options = {"objects": ndimage.label(types)[0]} | LAST
    tables = [
        measure_colours(
            light,
            pick_colours(light, centres[0], list("ab"), model="exposure", strictness=s, **options),
            **options,
        )
        for s in (0, 1)
    ]
    assert tables[0]["margin"].idxmin() == 4
    assert [table["label"].isna().to_numpy().nonzero()[0].tolist() for table in tables] == [[], [4]]


def test_frames_that_number_their_cells_afresh_are_kept_apart():
    stack, cells = np.stack([IMAGE, np.roll(IMAGE, 40, axis=1)]), ndimage.label(LABELS[:40])[0]
    options = {"objects": np.pad(cells, ((0, 120), (0, 0))), "frame_axes": 1} | LAST
    table = measure_colours(
        stack, pick_colours(stack, [(1, 20, 20), (1, 20, 100)], ["brown", "blue"], **options), **options
    )
    assert table[["axis-0", "object"]].to_numpy().tolist() == [[t, n] for t in (0, 1) for n in (1, 2, 3)]
    assert table["label"].tolist() == ["brown", "blue", "brown", "brown", "brown", "blue"]


@pytest.mark.parametrize("name", ["objects", "regions"])
def test_an_empty_label_image_gives_an_empty_table_with_its_columns(name):
    table, full = (
        measure_colours(IMAGE, PALETTE, **{name: labels}, **LAST) for labels in (0 * LABELS, LABELS)
    )
    assert table.empty
    pd.testing.assert_index_equal(table.columns, full.columns)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"whole": ["pink"]}, "'pink', which is no class"),
        ({"spacing": 2}, "needs its unit"),
        ({"units": "µm"}, "needs a pixel's size"),
        ({"frame_axes": 1}, "leaves no plane"),
        ({"regions": LABELS / 2}, "fractions"),
    ],
)
def test_bad_options_are_refused(options, said):
    with pytest.raises(ValueError, match=said):
        measure_colours(IMAGE, PALETTE, **options, **LAST)
