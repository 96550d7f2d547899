import threading

import numpy as np
import pandas as pd
import pytest
import tifffile
from drawings import discs, positions
from PIL import Image

from napari_asplund.plugin import uses
from napari_asplund.study.runs.searching import Searcher


def picture(objects):
    return discs([(60, 90, 150)] * objects, (210, 200, 205), noise=2)


@pytest.fixture
def folder(bench, tmp_path):
    (tmp_path / "in").mkdir()
    for objects in (2, 3, 5):
        Image.fromarray(picture(objects)[0]).save(tmp_path / "in" / f"{objects}.png")
    image, centres = picture(1)
    bench.viewer.add_image(image)
    bench.draw(centres[0], 13)
    return tmp_path / "in"


@pytest.mark.binding
def test_a_folders_counts_fill_a_table_whose_rows_open_their_images(bench, folder):
    (folder / "broken.png").write_bytes(b"no picture")
    (folder / "slide.xyz").write_bytes(b"unknown")
    tab = bench.widget.check.folder
    bench.do(uses.count_folder, bench.session, folder, folder.parent / "m.csv")
    assert tab.table.shown["count"].tolist()[:3] == [2, 3, 5]
    assert "doubtful" in tab.table.shown
    assert ("1 could not be searched" in bench.status.text, "slide.xyz" in bench.status.text) == (True, True)
    saved = pd.read_csv(folder.parent / "m.csv")
    for line, name in ((2, "5.png"), (1, "3.png"), (2, "5.png")):
        bench.do(tab.table.choose_line, line)
        assert bench.points.data.tolist() == positions(saved[saved["file"] == name]).tolist()
        assert [layer.name for layer in bench.widget.find.image.choices if layer.visible] == [name]
    bench.count.correct(reject=bench.points.data[:1])
    assert tab.table.shown["corrected"].tolist()[1:3] == [3, 4]
    bench.do(tab.table.choose_line, 3)
    assert bench.status.text.startswith("broken.png: ")


def test_a_cancelled_run_resumes_and_old_results_are_replaced_only_when_asked(bench, folder, monkeypatch):
    def held(self, series, files, threads, progress):
        searched.append(series)
        while len(searched) == 2 and not go.wait(0.01):
            progress(0)
        return search(self, series, files, threads, progress)

    searched, go, search, tab = [], threading.Event(), Searcher.search, bench.widget.check.folder
    monkeypatch.setattr(Searcher, "search", held)
    monkeypatch.setattr("napari_asplund.study.runs.run.available_cores", lambda: 1)
    output = folder.parent / "m.csv"
    uses.count_folder(bench.session, folder, output)
    bench.qtbot.waitUntil(lambda: len(tab.table.shown) == 1, timeout=60_000)
    assert tab.progress.text().startswith("1 of 3")
    tab.cancel.native.click()
    go.set()
    bench.press(tab.resume)
    assert (tab.table.shown["count"].tolist(), len(pd.read_csv(output))) == ([2, 3, 5], 10)
    assert len(searched) <= 4

    bench.study.set(max_matches=1)
    bench.do(uses.count_folder, bench.session, folder, output)
    assert ("exists" in bench.status.text, len(pd.read_csv(output))) == (True, 10)
    bench.press(tab.resume)
    assert ("'At most'" in bench.status.text, len(pd.read_csv(output))) == (True, 10)
    bench.press(tab.afresh)
    assert len(pd.read_csv(output)) == 3


def test_a_row_opens_with_its_files_channels_and_pixel_size(bench, tmp_path):
    image, centres = picture(3)
    planes = np.moveaxis(image[..., :2], -1, 0)
    (tmp_path / "in").mkdir()
    about = {"axes": "CYX", "unit": "um"}
    tifffile.imwrite(tmp_path / "in" / "a.tif", planes, imagej=True, resolution=(4, 4), metadata=about)
    bench.viewer.add_image(planes, axis_labels=("channel", "y", "x"))
    bench.draw((0, *centres[0]), 13)
    bench.do(uses.count_folder, bench.session, tmp_path / "in", tmp_path / "m.csv")
    bench.do(uses.open_counted, bench.session, bench.session.folder.rows[0])
    world = ["world-0", "world-1"]
    np.testing.assert_array_equal(bench.count.table()[world], pd.read_csv(tmp_path / "m.csv")[world])
    assert bench.count.table()["world-0"][0] == centres[0][0] / 4
