"""The Colours widget: its layers and tables against what was drawn, and how it follows the user."""

import io
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication
from scipy import ndimage
from stains import DAB, EOSIN, HAEMATOXYLIN, names_of, panel, recall, section
from watched import Watched

from napari_asplund import _scenes as scenes
from napari_asplund import classify_colours, load_palette
from napari_asplund.cli import main
from napari_asplund.core.colours import Classifier
from napari_asplund.plugin.colours import autosave, rows
from napari_asplund.plugin.colours.following import ColoursFollower
from napari_asplund.plugin.colours.panel import ColoursWidget
from napari_asplund.plugin.common.inputs import shown_part
from napari_asplund.plugin.common.viewer.versions import camera
from napari_asplund.plugin.samples import PLUGIN

IMAGE, LABELS, CENTRES = section((DAB, HAEMATOXYLIN, EOSIN), white=(215, 200, 170))
DISC = np.count_nonzero(LABELS[:40, :40])
BOX = np.array([(-1, -1), (-1, 1), (1, 1), (1, -1)])


class Painter:
    """A viewer with the Colours widget open."""

    def __init__(self, viewer, qtbot, widget):
        self.viewer, self.qtbot, self.widget, self.live = viewer, qtbot, widget, widget.live

    def settle(self):
        for _ in range(60_000):
            self.qtbot.wait(2)
            if not self.live.scheduler.is_busy:
                return self.live.status.text
        raise TimeoutError

    def wait(self):
        said = self.settle()
        assert not self.live.status.is_error, said
        return said

    def open(self, image, **options):
        layers = self.viewer.add_image(image, **options)
        self.wait()
        return layers

    def set(self, **values):
        for name, value in values.items():
            getattr(self.widget if hasattr(self.widget, name) else self.widget.numbers, name).value = value
        return self.wait()

    def press(self, button):
        button.native.click()
        return self.wait()

    def release(self, world, dragged=0):
        event = SimpleNamespace(pos=np.array([9, 9]), position=tuple(world), type="mouse_release", button=1)
        for _ in self.viewer.mouse_drag_callbacks[-1](self.viewer, event):
            event.pos = event.pos + dragged

    def click(self, world):
        self.release(world)
        return self.wait()

    def classes(self, places, names=None):
        for number, place in enumerate(places):
            if number:
                self.live.add_class()
            if names:
                self.widget.rows.item(number, rows.NAME).setText(names[number])
            self.release(place)
        return self.wait()

    def column(self, column):
        return [self.widget.rows.item(row, column).text() for row in range(self.widget.rows.rowCount())]

    def copied(self):
        self.press(self.widget.numbers.copy)
        return pd.read_csv(io.StringIO(QApplication.clipboard().text()), sep="\t")

    @property
    def labels(self):
        return np.asarray(self.viewer.layers["Colour classes"].data)

    @property
    def clicks(self):
        return self.viewer.layers["Colour clicks"]

    def close(self):
        ColoursFollower.of(self.viewer).close()
        self.live.scheduler.join()


@pytest.fixture
def new_painter(qtbot, manifest, monkeypatch):
    from napari.components import ViewerModel

    def make():
        qtbot.addWidget((widget := ColoursWidget(viewer := ViewerModel())).native)
        made.append(Painter(viewer, qtbot, widget))
        return made[-1]

    made = []
    monkeypatch.setattr(autosave, "_DELAY_MILLISECONDS", 0)
    yield make
    for each in made:
        each.close()


@pytest.fixture
def painter(new_painter):
    return new_painter()


def test_clicks_fill_the_chosen_row_and_undo_takes_them_back(painter):
    assert "Open an image" in painter.wait()
    painter.open(IMAGE)
    assert "White was found at 215, 200, 170" in painter.classes(CENTRES[0, :2], ["DAB", "nuclei"])
    layers = list(painter.viewer.layers)
    assert recall(painter.labels, LABELS % 3) == 1
    assert painter.column(rows.SHARE) == [f"{400 * DISC / LABELS.size:.1f} %"] * 2
    assert painter.viewer.layers["Colour classes"].opacity < 0.5
    painter.widget.rows.setCurrentCell(0, rows.NAME)
    painter.release(CENTRES[1, 2], dragged=30)
    painter.click(CENTRES[0, 2])
    assert (painter.column(rows.NAME), painter.column(rows.CLICKS)) == (["DAB", "nuclei"], ["2", "1"])
    assert recall(painter.labels, np.array([0, 1, 2, 1])[LABELS]) == 1
    np.testing.assert_allclose(np.mean(painter.clicks.data, axis=1), CENTRES[0])
    painter.press(painter.widget.undo)
    assert (recall(painter.labels, LABELS % 3), len(painter.clicks.data)) == (1, 2)
    painter.press(painter.widget.drop)
    assert recall(painter.labels, LABELS == 2) == 1
    painter.press(painter.widget.undo)
    assert (painter.column(rows.NAME), list(painter.viewer.layers)) == (["DAB", "nuclei"], layers)
    painter.widget.rows.item(1, rows.NAME).setText(" DAB ")
    assert "a name of its own" in painter.live.status.text
    assert painter.column(rows.NAME) == ["DAB", "nuclei"]


def test_shapes_are_drawn_moved_and_deleted_on_a_transformed_image(painter):
    image = painter.open(IMAGE, rotate=30, scale=(1.5, 0.5), translate=(4, 9), units="um")
    painter.press(painter.widget.draw)
    assert painter.clicks.mode == "add_rectangle"
    painter.clicks.add_rectangles([CENTRES[0, 0] + 14 * BOX])
    painter.wait()
    assert recall(painter.labels, LABELS == 1) > 0.99
    assert painter.viewer.layers["Colour classes"].data_to_world((17, 90)) == pytest.approx(
        image.data_to_world((17, 90))
    )
    painter.live.add_class()
    painter.clicks.data = [CENTRES[0, 1] + 9 * BOX]
    painter.wait()
    assert (recall(painter.labels, LABELS == 2), painter.column(rows.CLICKS)) == (1, ["1", "0"])
    # In a drawing mode, napari makes a speck of a click.
    painter.clicks.add_rectangles([CENTRES[0, 2] + 0.2 * BOX])
    painter.clicks.add_lines([[(5, 5), (50, 50)]])
    assert "not taken. The shape is a line" in painter.settle()
    assert (recall(painter.labels, (LABELS - 1).clip(0)), len(painter.clicks.data)) == (1, 2)
    painter.clicks.selected_data = {0, 1}
    painter.clicks.remove_selected()
    assert "Click a stain" in painter.wait()
    assert "Colour classes" not in painter.viewer.layers


def test_a_layer_of_the_users_shapes_names_its_classes_and_is_never_changed(painter):
    painter.open(IMAGE)
    boxes = [centre + 6 * BOX for centre in CENTRES[0]]
    shapes = painter.viewer.add_shapes(boxes, features={"label": ["DAB", "other", "other"]})
    painter.set(shapes=shapes)
    assert (painter.column(rows.NAME), recall(painter.labels, LABELS.clip(0, 2))) == (["DAB", "other"], 1)
    shapes.selected_data = {2}
    shapes.remove_selected()
    painter.wait()
    assert painter.column(rows.CLICKS) == ["1", "1"]
    painter.press(painter.widget.new)
    np.testing.assert_array_equal(shapes.data, boxes[:2])


def test_maps_amounts_and_strictness_are_one_choice_away(painter):
    painter.open(IMAGE)
    painter.classes(CENTRES[0], list("DHE"))
    painter.set(shown="distance")
    distances = painter.viewer.layers["Distance to E"].data[*CENTRES.T]
    assert distances[2].max() < 0.2 < 0.5 < distances[:2].min()
    assert not painter.viewer.layers["Colour classes"].visible
    painter.widget.rows.setCurrentCell(0, rows.NAME)
    painter.set(shown="amount")
    painter.press(painter.widget.keep)
    amounts = ndimage.uniform_filter(painter.viewer.layers["Kept amount of D"].data, 9)[*CENTRES.T]
    np.testing.assert_allclose(amounts, np.outer([1, 0, 0], [1, 0.8, 1.4, 2]), atol=0.1)
    painter.live.add_class()
    painter.release(CENTRES[3, 0])
    assert "4 classes cannot be unmixed from 3 channels" in painter.settle()
    assert "Amount of D" not in painter.viewer.layers
    painter.set(shown="classes")
    before = np.count_nonzero(painter.labels)
    painter.set(strictness=10)
    assert painter.viewer.layers["Colour classes"].visible
    assert np.count_nonzero(painter.labels) < 0.9 * before
    painter.set(strictness=9)
    painter.press(painter.widget.undo)
    assert (painter.widget.strictness.value, np.count_nonzero(painter.labels)) == (0, before)


def test_a_further_click_reads_no_tile_again(painter, monkeypatch):
    painter.open(IMAGE)
    painter.click(CENTRES[0, 0])
    monkeypatch.setattr(Classifier, "soften", None)
    painter.live.add_class()
    painter.click(CENTRES[0, 1])
    assert recall(painter.labels, LABELS % 3) == 1


def test_numbers_by_region_and_plane_with_a_whole_and_a_typed_pixel_size(painter, tmp_path):
    painter.open(np.stack([IMAGE, np.roll(IMAGE, 40, axis=1)]), name="stack")
    painter.classes(np.insert(CENTRES[0, :2], 0, 0, axis=1), ["brown", "blue"])
    table = painter.copied()
    assert table[["file", "label", "size-units"]].to_numpy().tolist() == [
        ["stack", n, "pixel"] for n in ("brown", "blue")
    ]
    np.testing.assert_allclose(table["area"], 8 * DISC, rtol=0.003)
    halves = [[(-0.5, -0.5), (159.5, 39.5)], [(-0.5, 39.5), (159.5, 119.5)]]
    regions = painter.viewer.add_shapes(halves, shape_type="rectangle", features={"name": ["left", "right"]})
    for row in (0, 1):
        painter.widget.rows.item(row, rows.WHOLE).setCheckState(Qt.CheckState.Checked)
    painter.set(regions=regions, by_plane=True, pixel_size=0.5)
    painter.widget.numbers.export_to(tmp_path / "areas.csv")
    painter.wait()
    table = pd.read_csv(tmp_path / "areas.csv")
    assert table["region"].tolist() == ["left", "left", "right", "right"] * 2
    np.testing.assert_allclose(table["area"], DISC * np.array([1, 0, 0, 1, 0, 0, 1, 1]), rtol=0.005)
    np.testing.assert_allclose(table["share"], [1, 0, 0, 1, np.nan, np.nan, 0.5, 0.5], rtol=0.005)
    assert "area, µm²" in painter.widget.numbers.table.shown
    painter.release((0, *CENTRES[0, 2]))
    assert painter.widget.numbers.table.shown.empty
    np.testing.assert_allclose(painter.copied()["area"][3], 2 * DISC, rtol=0.005)
    painter.widget.numbers.regions.native.setCurrentIndex(0)
    assert "region" not in painter.copied()
    painter.open(IMAGE, name="next")
    assert painter.copied()["size-units"][0] == "µm"
    assert "as typed for 'stack'" in painter.widget.numbers.words.text()
    painter.press(painter.widget.new)
    assert painter.widget.numbers.pixel_size.value == 0


def test_a_scale_in_nanometres_gives_square_microns_and_a_mask_may_come_as_an_image(painter):
    painter.open(IMAGE, scale=(250, 250), units="nm")
    painter.click(250 * CENTRES[0, 0])
    mask = painter.open(np.repeat([1, 2], 80).astype("u2")[:, None].repeat(120, axis=1))
    painter.set(regions=mask)
    assert (painter.widget.numbers.pixel_size.value, painter.widget.numbers.pixel_size.enabled) == (
        0.25,
        False,
    )
    np.testing.assert_allclose(painter.copied()["area"], [DISC / 8] * 2, rtol=0.005)


def test_cell_types_of_the_sample(painter):
    scene, names = scenes.markers(), ["killer", "helper", "B", "epithelium"]
    painter.viewer.open_sample(PLUGIN, "markers")
    painter.wait()
    painter.set(cells=painter.viewer.layers["Cells"])
    painter.release((2, 2))
    assert "not taken. No cell" in painter.settle()
    assert not painter.widget.undo.enabled
    assert "96 cells." in painter.classes([scene.targets[0], *scene.others[:3]], names)
    assert painter.column(rows.SHARE) == ["25.0 %"] * 4
    assert painter.labels[*scene.others.T].tolist() == [2, 3, 4] * 24
    table = painter.copied().set_index("object")
    number = painter.viewer.layers["Cells"].data[*scene.others[4]]
    assert table.loc[number, "label"] == "B"
    assert table.loc[number, "mean-CD20"] == pytest.approx(
        scene.image[5][painter.viewer.layers["Cells"].data == number].mean()
    )
    for doubtful in table["margin"].nsmallest(2).index:
        assert f"Cell {doubtful} is" in painter.press(painter.widget.doubtful)
        np.testing.assert_allclose(
            camera(painter.viewer).center[-2:], table.loc[doubtful, ["axis-0", "axis-1"]].astype(float)
        )
    painter.open(scene.image, channel_axis=0, name=[f"{name} next" for name in scenes.MARKERS])
    assert (painter.widget.cells.value, "clicked on cells" in painter.live.status.text) == (None, True)
    assert "96 cells" in painter.set(image=painter.viewer.layers["DAPI"])
    assert painter.copied()["file"][0] == "markers"
    painter.widget.cells.native.setCurrentIndex(0)
    assert "share" in painter.copied()


@pytest.mark.parametrize("channels", [40, 500])
def test_the_plot_ranks_markers_and_shows_the_spectrum_under_the_mouse(painter, rng, channels):
    light, _, centres = panel(classes=3, channels=channels, strengths=(1, 2))
    painter.open(np.moveaxis(rng.poisson(light + 1), -1, 0), axis_labels=("c", "y", "x"))
    names = [f"CD{at}" if at % 2 else f"m{at}" for at in range(channels)] if channels == 40 else ()
    painter.live.inputs.reading.channel_names = tuple(names)
    painter.classes(np.insert(centres[0], 0, 0, axis=1), ["$a$", "_b", "c"])
    (tab := painter.widget.plot).refresh()
    tab.show_spectrum_at((0, *centres[1, 0]))
    painter.wait()
    tab.plot.draw()
    axes = tab.plot.figure.axes[0]
    assert f"'c' has more {'CD3' if names else 'channel 3'}" in tab.words.text()
    if names:
        labels, values = axes.get_yticklabels(), axes.images[0].get_array()
        assert (labels[0].get_text().strip(), values.shape) == ("CD3", (40, 4))
        assert tab.plot.height() > 12 * 40
        assert np.corrcoef(values.T)[3].argsort()[-2] == 0
    else:
        assert np.corrcoef(axes.lines[-1].get_ydata(), light[*centres[1, 0]])[0, 1] > 0.98


def test_a_palette_goes_to_other_images_and_what_varies_stays(painter, tmp_path):
    painter.open(IMAGE)
    painter.classes(CENTRES[0], list("DHE"))
    painter.live.save(path := tmp_path / "mine.palette.json")
    painter.wait()
    other, labels, _ = section((EOSIN, DAB, HAEMATOXYLIN), white=(900, 1000, 950), dtype="u2")
    other[:, :3] = 0
    painter.open(other, rgb=True)
    assert (painter.widget.model.value, len(painter.clicks.data)) == ("thickness", 0)
    expected = np.array([0, 3, 1, 2])[labels]
    assert recall(painter.labels[:, 8:], expected[:, 8:]) == 1
    painter.press(painter.widget.new)
    painter.live.load(path)
    painter.wait()
    np.testing.assert_array_equal(
        painter.labels, classify_colours(other, load_palette(path), channel_axis=-1).labels
    )
    painter.viewer.add_image(np.moveaxis(panel()[0], -1, 0), channel_axis=0)
    assert "palette has 3 channels and the image 12. Check 'Channels', or press New" in painter.settle()
    assert "Colour classes" not in painter.viewer.layers
    assert painter.widget.model.value == "thickness"
    painter.press(painter.widget.new)
    assert painter.widget.model.value == "exposure"


def test_the_palette_is_on_disk_after_each_click_and_the_next_window_offers_it(new_painter):
    first = new_painter()
    assert first.widget.take_up.native.isHidden()
    first.open(IMAGE)
    first.classes(CENTRES[0, :2], ["DAB", "nuclei"])
    # The first window has had no chance to close.
    second = new_painter()
    second.open(IMAGE)
    second.press(second.widget.take_up)
    np.testing.assert_array_equal(second.labels, first.labels)
    second.live.add_class()
    second.release(CENTRES[0, 2])
    second.close()
    assert sorted(load_palette(path).names for path in autosave.kept_palettes()) == [
        ["DAB", "nuclei"],
        ["DAB", "nuclei", "class 3"],
    ]


def test_undoing_a_new_palette_leaves_its_file_alone(painter):
    painter.open(IMAGE)
    painter.classes(CENTRES[0, :2], ["DAB", "nuclei"])
    painter.press(painter.widget.new)
    painter.classes(CENTRES[0, 2:], ["eosin"])
    while painter.column(rows.NAME) != ["DAB", "nuclei"]:
        painter.press(painter.widget.undo)
    assert sorted(words.partition(")")[0] for words, _ in autosave.recent_palettes(9)) == [
        "DAB, nuclei (2 clicks",
        "eosin (1 click",
    ]


def test_white_is_set_by_clicking_the_glass(painter):
    image = IMAGE.copy()
    image[:, 80:] = np.random.default_rng(0).normal(250, 1, (160, 40, 3))
    painter.open(image)
    painter.click(CENTRES[0, 0])
    assert (painter.labels[:, :80] == 1).mean() > 0.5
    painter.press(painter.widget.more.click)
    assert "as clicked" in painter.click((40, 40))
    assert (recall(painter.labels, LABELS == 1), painter.column(rows.CLICKS)) == (1, ["1"])
    assert "was found at" in painter.press(painter.widget.more.find_again)


def test_an_image_with_its_channels_last_is_split_and_a_nan_band_can_be_unticked(painter):
    light, labels, centres = panel(channels=6)
    light[..., 5] = np.nan
    painter.viewer.add_image(light, name="panel", axis_labels=("y", "x", "c"))
    assert "Press Split the channels" in painter.settle()
    painter.press(painter.widget.split)
    assert "Left out for holding NaN: channel 5." in painter.classes(centres[0], names_of(4))
    assert (recall(painter.labels, labels), painter.copied()["file"][0]) == (1, "panel")
    painter.widget.more.picker.ticks.item(5).setCheckState(Qt.CheckState.Unchecked)
    assert "NaN" not in painter.wait()
    assert recall(painter.labels, labels) == 1


def test_of_a_lazy_slide_the_part_round_the_view_is_painted_off_the_gui_thread(painter, monkeypatch):
    monkeypatch.setattr(shown_part, "LARGEST_SIDE", 240)
    slide = Watched(np.tile(IMAGE, (40, 40, 1)), (160, 120, 3))
    painter.open([slide, IMAGE], multiscale=True, rgb=True, contrast_limits=(0, 255))
    camera(painter.viewer).center, camera(painter.viewer).zoom = (3320, 2520), 2
    slide.threads.clear()
    assert "the part round the view" in painter.click(CENTRES[0, 0])
    assert recall(painter.labels, np.tile(LABELS == 1, (2, 2))[:240]) == 1
    assert "MainThread" not in {thread.name for thread in slide.threads}


def test_a_fault_in_the_worker_is_told_and_no_click_is_lost(painter, monkeypatch, faults):
    image = painter.open(IMAGE)
    with monkeypatch.context() as patch:
        patch.setattr(Classifier, "labels", lambda *_: 1 / 0)
        painter.release(CENTRES[0, 0])
        assert "ZeroDivisionError" in painter.settle()
    assert isinstance(faults.pop(), ZeroDivisionError)
    painter.live.add_class()
    painter.release(CENTRES[0, 1])
    painter.viewer.layers.remove(image)
    painter.wait()
    painter.open(IMAGE)
    assert recall(painter.labels, LABELS % 3) == 1


@pytest.mark.binding
def test_the_map_leads_here_and_real_clicks_go_only_to_the_panel_in_front(
    make_napari_viewer, qtbot, manifest
):
    from napari_asplund.plugin.map.following import MapFollower

    viewer = make_napari_viewer(show=True)
    viewer.add_image(IMAGE)
    dock, the_map = viewer.window.add_plugin_dock_widget(PLUGIN, "Asplund map")
    the_map.colours.native.click()
    painter = Painter(viewer, qtbot, viewer.window.add_plugin_dock_widget(PLUGIN, "Colours")[1])
    canvas = viewer.window._qt_viewer.canvas.native
    for place in CENTRES[1, :2]:
        painter.wait()
        camera(viewer).center = tuple(place)
        qtbot.mouseClick(canvas, Qt.MouseButton.LeftButton, pos=canvas.rect().center())
        painter.wait()
        dock.raise_()
        qtbot.wait(50)
    assert recall(painter.labels, LABELS == 1) == 1
    assert "Asplund map" not in viewer.layers
    painter.close()
    MapFollower.of(viewer).close()
    the_map.live.scheduler.join()


def test_run_on_a_folder_gives_the_commands_tables_and_the_panels_numbers(painter, tmp_path):
    def begin(answer=None):
        painter.press(painter.widget.run)
        dialog = painter.widget.dialog
        dialog.ask = lambda question, *answers: answer
        dialog.images.text.value, dialog.table.text.value = str(folder), str(tmp_path / "out" / "t")
        dialog.extras["labels"].value = True
        painter.press(dialog.begin)
        return painter.widget.run_status.text()

    (folder := tmp_path / "in").mkdir()
    Image.fromarray(IMAGE).save(folder / "a.png")
    painter.open(IMAGE)
    painter.classes(CENTRES[0, :2])
    painter.set(pixel_size=0.5)
    assert "Measured 1 image" in begin()
    assert pd.read_csv(tmp_path / "out/t.csv")["area"].tolist() == painter.copied()["area"].tolist()
    assert {"t_report.html", "a.labels.tif"} < {path.name for path in (tmp_path / "out").rglob("*")}

    Image.fromarray(IMAGE[:80]).save(folder / "b.png")
    assert "Measured 1 image" in begin(None)
    assert "Measured 2 images" in begin("Carry on")
    palette = str(tmp_path / "out/t_used.palette.json")
    main(
        [
            "colours",
            str(folder),
            "--palette",
            palette,
            "--output",
            str(tmp_path / "t.csv"),
            "--pixel-size=0.5",
        ]
    )
    for name in ("t.csv", "t_counts.csv"):
        assert (tmp_path / name).read_bytes() == (tmp_path / "out" / name).read_bytes()
    painter.click(CENTRES[1, 1])
    assert "cannot be resumed" in begin("Carry on")
    assert "Measured 2 images" in begin("Replace")
