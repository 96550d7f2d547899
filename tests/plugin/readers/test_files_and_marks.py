import numpy as np
import pandas as pd
import pytest
import tifffile
from drawings import discs, same_places
from microscope_files import write_czi, write_lif
from npe2 import PluginManager

from napari_asplund.io.images import lazy
from napari_asplund.plugin.find.panel.marks_dialog import WHOLE
from napari_asplund.plugin.readers.series_list import SeriesList
from napari_asplund.plugin.samples import PLUGIN

BLUE, BROWN = (60, 90, 150), (150, 90, 60)
IMAGE, CENTRES = discs([BLUE, BROWN, BLUE, BLUE], (210, 200, 205), noise=1)
TWO = np.ascontiguousarray(IMAGE.transpose(2, 0, 1)[::2])


def test_only_what_napari_cannot_open_is_claimed(manifest):
    claimed = {
        end: PLUGIN in {r.plugin_name for r in PluginManager.instance().iter_compatible_readers([f"a.{end}"])}
        for end in ("nd2", "lif", "tif", "png", "jpg")
    }
    assert claimed == {"nd2": True, "lif": True, "tif": False, "png": False, "jpg": False}


@pytest.mark.binding
def test_a_series_is_chosen_and_counted_as_a_run_would_count_it(window, tmp_path):
    write_lif(tmp_path / "a.lif", [("empty", "CYX", TWO[:, ::-1]), ("cells", "CYX", TWO)])
    window.do(window.viewer.open, tmp_path / "a.lif", plugin=PLUGIN)
    chooser = window.widget.native.window().findChild(SeriesList)
    window.do(chooser.names.setCurrentRow, 1)
    layers = list(window.viewer.layers)
    assert [(layer.name, layer.colormap.name) for layer in layers] == [
        ("Green a.lif/cells", "green"),
        ("Red a.lif/cells", "red"),
    ]
    assert (layers[1].scale.tolist(), str(layers[1].units[0])) == ([0.5, 0.5], "micrometer")
    np.testing.assert_array_equal([layer.data for layer in layers], TWO)
    window.draw(CENTRES[0], 13, scale=(0.5, 0.5), units=("µm", "µm"))
    assert same_places(window.run(), CENTRES[[0, 2, 3]])
    image = window.study.image
    assert (image.name, image.source.channels) == ("a.lif/cells", None)
    assert image.search.geometry == image.source.open("").geometry


def test_a_large_file_comes_lazily_and_as_its_pyramid(bench, tmp_path, monkeypatch):
    monkeypatch.setattr(lazy, "LAZY_ABOVE_BYTES", 0)
    image = IMAGE[:160, :160]
    write_czi(tmp_path / "a.czi", [({"M": 0}, image), ({"M": 1, "shrunk": 2}, image[::2, ::2])])
    (layer,) = bench.viewer.open(tmp_path / "a.czi", plugin=PLUGIN)
    assert (layer.rgb, [hasattr(level, "dask") for level in layer.data]) == (True, [True, True])
    np.testing.assert_array_equal(layer.data[1], image[::2, ::2])


def test_a_missing_reader_names_the_extra(bench, tmp_path, monkeypatch):
    write_lif(tmp_path / "a.lif", [("cells", "CYX", TWO)])
    monkeypatch.setattr("importlib.util.find_spec", lambda _: None)
    with pytest.raises(ValueError, match=r"napari-asplund\[formats\]"):
        bench.viewer.open(tmp_path / "a.lif", plugin=PLUGIN)


def test_a_plate_that_was_added_file_by_file_is_joined(bench, tmp_path):
    for well, channel in np.ndindex(2, 2):
        tifffile.imwrite(tmp_path / f"A0{well}_s1_w{channel}.tif", TWO[channel])
    bench.do(bench.images.add, [tmp_path])
    bench.widget.find.more.files.controls["join"].value = "{well}_s{site}_w{channel}"
    bench.do(bench.images.add, [tmp_path])
    bench.draw((0, *CENTRES[0]), 13)
    bench.run()
    bench.do(bench.images.count_the_rest)
    table = bench.export(tmp_path / "m.csv")
    assert table["file"].value_counts().to_dict() == {"A00_s1_w#.tif": 3, "A01_s1_w#.tif": 3}


@pytest.mark.parametrize("source", ["layer", "file"])
def test_marks_are_compared_taken_and_undone(bench, tmp_path, source):
    bench.viewer.add_image(IMAGE, scale=(2, 2))
    bench.draw(CENTRES[0], 13, scale=(2, 2))
    bench.run()
    mine = CENTRES[:3] + 2
    layer = bench.viewer.add_points(mine[:1] * 2)
    bench.press(bench.widget.check.learning.own_marks)
    dialog = bench.widget.check.learning.marks_dialog
    if source == "file":
        pd.DataFrame(mine, columns=["y", "x"]).assign(type=["a", "b", "a"]).to_csv(tmp_path / "f.csv")
        bench.do(dialog.use_file, tmp_path / "f.csv")
        assert ("write a=, b= in Types" in dialog.warning.text(), dialog.take.enabled) == (True, False)
        dialog.types.value = "a=, b="
    dialog.covers.value = WHOLE
    bench.do(layer.add, mine[1:] * 2)
    assert (
        "You marked 3 objects, where the count is 3: 2 agree, 1 were missed, and 1"
        in dialog.result_words.text()
    )
    bench.press(dialog.take)
    assert same_places(bench.points.data, CENTRES[:3], within=2)
    bench.do(bench.session.correcting.undo)
    assert same_places(bench.points.data, CENTRES[[0, 2, 3]])
    bench.do(bench.session.correcting.redo)
    bench.do(bench.session.learn)
    assert bench.study.probe.estimate.marks == 3
