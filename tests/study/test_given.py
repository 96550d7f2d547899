"""A study of objects that another program has outlined."""

import shutil
import tracemalloc
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import tifffile
from bs4 import BeautifulSoup
from desk import Desk, quietly
from drawings import labelled_cells
from PIL import Image
from watched import Watched

from napari_asplund import pick_colours
from napari_asplund.core.arrays import Compute
from napari_asplund.core.outlines import find_labelled
from napari_asplund.core.tallying import RegionImage
from napari_asplund.images import Bitmap, NamedRegions
from napari_asplund.study import KindsPalette, Problem, Store, check_files, repainted

IMAGE, LABELS, CENTRES = labelled_cells()
EMPTY = (140, 60)


def write_files(folder):
    for name in ("control/a", "treated/b"):
        (folder / name).parent.mkdir(parents=True)
        Image.fromarray(IMAGE).save(folder / f"{name}.png")
        tifffile.imwrite(folder / f"{name}_masks.tif", LABELS)


def work_on(folder):
    """A study with all that version 2 of the file added."""
    write_files(folder / "images")
    desk = Desk(Store(folder / "s.asplund"))
    desk.add(folder / "images" / "treated")
    desk.add(folder / "images" / "control")
    study = desk.study
    study.give_objects(folder / "images")
    study.give_objects(
        layers={desk.number("treated/b.png"): NamedRegions.of_labels(LABELS % 40, LABELS.shape)}
    )
    palette = pick_colours(IMAGE, CENTRES[:2], ["blue", "brown"], channel_axis=-1)
    study.name_by(KindsPalette.of(palette, "p.palette.json"))
    study.paint("brown", "#123456")
    study.choose(grouping="folder", pixel_size=0.5, measure=True)
    desk.count_the_rest()
    desk.correct(add=[EMPTY], reject=[CENTRES[1]], kind="brown")
    return desk


@pytest.fixture
def worked(tmp_path):
    desk = work_on(tmp_path)
    yield desk
    desk.study.store.abandon()


def exported(desk, folder):
    desk.export(folder / "m.csv")
    return pd.read_csv(folder / "m.csv").query("file == 'control/a.png'").set_index("object")


def look_at_files(desk):
    for findings in check_files(desk.study.contents, quietly):
        desk.study.take_findings(findings)


def test_corrections_and_paint_reach_the_table_and_leave_the_other_objects_as_given(worked, tmp_path):
    square = Bitmap.of(np.ones((9, 9), bool), CENTRES[2] - 4)
    worked.study.correct(repainted(worked.count, {tuple(CENTRES[2].tolist()): square}), "painting")
    table = exported(worked, tmp_path)
    assert table["label"].to_dict() == {
        7: "blue",
        12: "brown",
        40: "blue",
        41: "brown",
        900: "blue",
        901: "brown",
    }
    assert table["area"][[7, 40, 900]].tolist() == [
        np.sum(LABELS == 7) / 4,
        81 / 4,
        np.sum(LABELS == 900) / 4,
    ]
    assert table["boundary"][[7, 40]].tolist() == ["given", "painted"]
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "images/control/a_masks.tif"), LABELS)


def test_a_changed_label_image_is_out_of_date_and_its_corrections_hold(worked, tmp_path):
    path = tmp_path / "images/control/a_masks.tif"
    tifffile.imwrite(path, LABELS, compression="zlib")
    look_at_files(worked)
    assert worked.study.contents.due() == []
    tifffile.imwrite(path, 2 * LABELS * (LABELS != 7))
    look_at_files(worked)
    assert worked.study.contents.problems == {worked.number("control/a.png"): Problem.OBJECTS_CHANGED}
    worked.count_the_rest()
    assert sorted(exported(worked, tmp_path).index) == [24, 80, 82, 1800, 1801]
    assert worked.count.row_at(EMPTY) is not None


def test_corrections_wait_while_examples_are_searched_for(worked):
    before = worked.count.places.tolist()
    worked.draw(CENTRES[0])
    assert not worked.run().corrections
    worked.study.give_objects()
    worked.count_the_rest()
    assert worked.count.places.tolist() == before


def test_label_images_in_a_folder_of_their_own_are_no_images(desk, tmp_path):
    for name, pixels in (("img", IMAGE), ("masks", LABELS)):
        (tmp_path / name).mkdir()
        tifffile.imwrite(tmp_path / name / "a.tif", pixels)
        desk.add(tmp_path / name)
    desk.study.give_objects(tmp_path / "masks")
    desk.count_the_rest()
    assert ([image.name for image in desk.study.contents.in_order()], desk.totals()) == (["a.tif"], [6])


def test_a_lazy_label_image_is_read_in_pieces():
    rows, columns = np.ogrid[:2500, :2500]
    watched = Watched((rows // 1250 + 1) * 10**12 * (columns < 5), (500, 500))
    lazy = da.from_array(watched, chunks=500, name=False)
    tracemalloc.start()
    found = find_labelled(RegionImage(lazy, lazy.shape), 0, Compute(threads=1))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (found.numbers.tolist(), found.positions.tolist()) == ([10**12, 2 * 10**12], [[625, 2], [1875, 2]])
    assert peak < watched.array.nbytes / 2


def test_the_frozen_file_of_version_2_opens_whole(tmp_path):
    write_files(tmp_path / "images")
    desk = Desk(Store.open(Path(shutil.copy(Path(__file__).parent / "fixtures/version-2.asplund", tmp_path))))
    look_at_files(desk)
    contents, table = desk.study.contents, exported(desk, tmp_path)
    desk.study.store.abandon()
    assert (contents.problems, contents.due(), contents.paint("brown")) == ({}, [], "#123456")
    assert (sorted(table.index), table["area"][7]) == ([7, 12, 40, 41, 900, 901], np.sum(LABELS == 7) / 4)
    counts = pd.read_csv(tmp_path / "m_counts.csv").set_index("group")
    assert counts.loc[["control", "treated"], ["count blue", "count brown"]].to_numpy().tolist() == [
        [3, 3],
        [2, 3],
    ]


def test_a_new_label_takes_the_place_of_an_added_point_even_if_only_export_looks(worked, tmp_path):
    labels = LABELS.copy()
    labels[EMPTY[0] - 2 : EMPTY[0] + 5, EMPTY[1] - 3 : EMPTY[1] + 4] = 77
    tifffile.imwrite(tmp_path / "images/control/a_masks.tif", labels, compression="zlib")
    worked.export(tmp_path / "m.csv")
    assert pd.read_csv(tmp_path / "m_counts.csv").set_index("file")["out of date"]["control/a.png"]
    look_at_files(worked)
    worked.count_the_rest()
    table = exported(worked, tmp_path)
    assert (len(table), table["area"][77], table["label"][77]) == (6, 49 / 4, "brown")


def test_a_palette_names_an_added_object_and_those_of_a_final_image(desk, tmp_path):
    write_files(tmp_path)
    tifffile.imwrite(tmp_path / "control/a_masks.tif", LABELS * (LABELS != 41))
    desk.add(tmp_path / "control")
    desk.study.give_objects(tmp_path)
    desk.count_the_rest()
    desk.correct(add=[CENTRES[3]])
    desk.study.set_checked(True)
    palette = pick_colours(IMAGE, CENTRES[:2], ["blue", "brown"], channel_axis=-1)
    desk.study.name_by(KindsPalette.of(palette, "p.palette.json"))
    desk.count_the_rest()
    desk.export(tmp_path / "m.csv")
    table = pd.read_csv(tmp_path / "m.csv").set_index("object")
    assert table["label"][[7, 3, 901]].tolist() == ["blue", "brown", "brown"]


def test_the_report_gives_each_group_its_share_of_a_gated_class(worked, tmp_path):
    worked.study.gate(gates=[("area", 40, "large", "small", "µm")])
    worked.study.choose(report=True)
    worked.export(tmp_path / "m.csv")
    page = BeautifulSoup((tmp_path / "m_report.html").read_text("utf-8"), "html.parser")
    head, _, treated = ([cell.text for cell in row.find_all(["td", "th"])] for row in page.table("tr"))
    areas = np.unique((LABELS % 40)[LABELS % 40 > 0], return_counts=True)[1] / 4
    assert treated[head.index("share of large, in the count")] == f"{np.mean(areas > 40):.1%}"
    assert "exceeded 40 µm²" in page.text
