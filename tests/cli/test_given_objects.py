"""`match --objects`, with its palette and groups."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from bs4 import BeautifulSoup
from drawings import labelled_cells
from PIL import Image
from skimage.measure import regionprops_table

from napari_asplund import pick_colours, save_palette
from napari_asplund.cli import main

IMAGE, LABELS, CENTRES = labelled_cells()
NUMBERS = [7, 3, 40, 41, 900, 12]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(name, pixels, **options):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    tifffile.imwrite(name, pixels, **options) if name.endswith(".tif") else Image.fromarray(pixels).save(name)


def match(images, objects, *flags):
    return main(["match", images, "--objects", objects, "--output", "out/m.csv", "--quiet", *flags])


def read(name="m"):
    return pd.read_csv(f"out/{name}.csv", keep_default_na=False)


def test_each_label_is_one_object_with_its_own_outline_and_number():
    labels = np.where(LABELS == 900, 4_000_000_000, LABELS.astype(np.uint32))
    save("in/a.png", IMAGE)
    save("masks/a.tif", labels)
    assert match("in", "masks", "--measure", "--labels", "out/labels", "--pixel-size", "0.5") == 0
    expected = regionprops_table(LABELS, IMAGE, ("area", "centroid", "intensity_mean"), spacing=0.5)
    table = read().sort_values("object")
    assert table["object"].tolist() == [3, 7, 12, 40, 41, 4_000_000_000]
    np.testing.assert_allclose(table["area"], expected["area"])
    np.testing.assert_allclose(table["centroid-1"], 2 * expected["centroid-1"], atol=0.01)
    np.testing.assert_allclose(table["mean-blue"], expected["intensity_mean-2"], rtol=1e-4)
    assert labels[table["axis-0"], table["axis-1"]].tolist() == table["object"].tolist()
    np.testing.assert_array_equal(tifffile.imread("out/labels/a.labels.tif"), labels)


@pytest.mark.parametrize(("axes", "count", "size"), [("ZYX", 6, "volume"), ("TYX", 18, "area")])
def test_a_label_is_one_object_through_a_volume_and_a_new_one_in_each_frame(axes, count, size):
    for name, plane in (("in/a.tif", IMAGE[..., 0]), ("masks/a.tif", LABELS)):
        save(name, np.stack([plane] * 3), imagej=True, metadata={"axes": axes})
    assert match("in", "masks", "--measure") == 0
    assert (len(read()), read()[size].sum()) == (count, 3 * np.count_nonzero(LABELS))


@pytest.mark.parametrize(
    "name",
    [
        "in/a_cp_masks.png",
        "in/a.stardist.tif",
        "in/a.labels.tif",
        "in/a_mask.png",
        "masks/a.tif",
        "masks/a.png",
    ],
)
def test_label_images_are_paired_by_name_and_are_never_images(name):
    save("in/a.png", IMAGE)
    save(name, LABELS)
    before, folder = Path(name).read_bytes(), name.split("/")[0]
    assert match("in", folder, "--regions", folder) == 0
    assert read("m_counts")[["file", "count"]].to_numpy().tolist() == [["a.png", 6]]
    assert read()["region"].tolist() == read()["object"].tolist()
    assert Path(name).read_bytes() == before


def test_a_label_image_that_cannot_be_used_is_an_error_in_its_own_row(monkeypatch):
    for name in ("good", "missing", "pickled", "small", "twice"):
        save(f"in/{name}.png", IMAGE)
    for name in ("good_cp_masks.png", "twice_cp_masks.png", "twice.labels.tif"):
        save(f"in/{name}", LABELS)
    save("in/small_cp_masks.png", LABELS[:-1])
    np.save("in/pickled_seg.npy", np.array({"masks": LABELS}))
    monkeypatch.setattr(np, "load", pytest.fail)
    assert match("in", "in") == 1
    good, missing, pickled, small, twice = read("m_counts")["error"]
    assert (good, set(read()["file"])) == ("", {"good.png"})
    assert "missing_cp_masks.png" in missing
    assert "--save_png" in pickled
    assert "169" in small
    assert "Move all but one" in twice


def test_a_rewritten_label_image_is_taken_again_on_resuming():
    save("in/a.png", IMAGE)
    save("masks/a.tif", LABELS)
    assert match("in", "masks") == 0
    save("masks/a.tif", LABELS * (LABELS > 10), compression="zlib")
    assert match("in", "masks", "--resume") == 0
    assert sorted(read()["object"]) == [12, 40, 41, 900]


def test_a_palette_names_given_objects_and_those_that_a_probe_finds():
    save("in/a.png", IMAGE)
    save("masks/a.tif", LABELS)
    save_palette(pick_colours(IMAGE, CENTRES[:2], ["blue", "brown"], channel_axis=-1), "p.palette.json")
    assert match("in", "masks", "--palette", "p.palette.json") == 0
    assert read().set_index("object")["label"][NUMBERS].tolist() == ["blue", "brown"] * 3
    save("crop.png", IMAGE[17:44, 17:44])
    flags = "--palette", "p.palette.json", "--channels", "separate", "--max-matches", "6", "--overwrite"
    assert main(["match", "in", "--probe", "crop.png", "--output", "out/m.csv", *flags]) == 0
    table = read()
    is_blue = IMAGE[table["axis-0"], table["axis-1"], 0] < 100
    assert (table["label"] == "blue").tolist() == is_blue.tolist()
    assert table["label"].value_counts().tolist() == [3, 3]


def test_the_report_opens_with_each_group_and_a_dot_for_each_image():
    for name, least in (("control/1", 0), ("control/2", 5), ("treated/1", 20)):
        save(f"in/{name}.png", IMAGE)
        save(f"in/{name}_cp_masks.png", LABELS * (least < LABELS))
    assert match("in/**/*.png", "in", "--groups", "folder", "--report", "--measure") == 0
    counts = read("m_counts")
    assert counts[["group", "count"]].to_numpy().tolist() == [["control", 6], ["control", 5], ["treated", 3]]
    page = BeautifulSoup(Path("out/m_report.html").read_text("utf-8"), "html.parser")
    rows = [[cell.text for cell in row.find_all(["td", "th"])] for row in page.table.find_all("tr")]
    figures = {row[0]: row[rows[0].index("objects")] for row in rows[1:]}
    assert (figures["control"], figures["treated"]) == ("11", "3")
    assert page.find("a", download=True)["href"].startswith("data:image/svg+xml")
    assert "mean mean" not in page.text


def test_a_probe_and_objects_exclude_each_other(capsys):
    with pytest.raises(SystemExit):
        match("in", "in", "--probe", "crop.png")
    assert "either --probe" in capsys.readouterr().err


def test_a_label_image_teaches_a_probe(capsys):
    save("a.png", IMAGE)
    save("a_masks.tif", LABELS)
    save("crop.png", IMAGE[17:44, 17:44])
    flags = "--points", "a_masks.tif", "--region", "all", "--output", "t.probe.tif"
    assert main(["learn", "a.png", "--probe", "crop.png", *flags]) == 0
    assert "You marked 6 objects" in "".join(capsys.readouterr())


def test_a_plain_stack_and_an_indexed_picture_are_label_images():
    save("in/a.tif", np.stack([IMAGE[..., 0]] * 5), imagej=True, metadata={"axes": "ZYX"})
    save("masks/a.tif", np.stack([LABELS] * 5))
    save("in/b.png", IMAGE)
    indexed = Image.fromarray((LABELS % 256).astype(np.uint8))
    indexed.putpalette(np.random.default_rng(0).bytes(768))
    indexed.save("masks/b.png")
    assert match("in", "masks") == 0
    numbers = read().groupby("file")["object"].agg(set).tolist()
    assert numbers == [set(NUMBERS), {number % 256 for number in NUMBERS}]


@pytest.mark.parametrize(
    ("name", "labels", "cause"),
    [
        ("a_mask.tif", LABELS > 0, "a mask and no label image"),
        ("a_mask.png", (LABELS > 0).astype(np.uint8) + 1, "a mask and no label image"),
        ("a_mask.png", IMAGE, "a colour picture"),
        ("a.png", IMAGE[..., 0], "has no objects"),
    ],
)
def test_what_only_looks_like_a_label_image_is_refused(name, labels, cause):
    save("in/a.tif", IMAGE)
    save(f"in/{name}", labels)
    assert match("in/a.tif", "in") != 0
    assert cause in read("m_counts")["error"][0]


def test_a_steinbock_project_is_paired_and_the_side_files_of_cellpose_are_no_images():
    for name, pixels in (("img/a.tif", IMAGE), ("masks/a.tif", LABELS), ("img/a_cp_output.png", IMAGE)):
        save(f"project/{name}", pixels)
    assert match("project/img", "project") == 0
    assert read("m_counts")["count"].tolist() == [6]
