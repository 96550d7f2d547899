"""Remake the manual's screenshots. Without a desktop: xvfb-run -s "-screen 0 1440x900x24" python ..."""

import itertools
import os
import tempfile
from pathlib import Path
from typing import Any

import napari
import numpy as np
from PIL import Image
from qtpy.QtTest import QTest
from scipy import ndimage
from skimage import color, feature

from napari_asplund._scenes import markers
from napari_asplund.plugin.common.viewer.versions import camera
from napari_asplund.plugin.find.following import FindFollower
from napari_asplund.plugin.samples import PLUGIN, open_with_widget
from napari_asplund.study import with_area

FOLDER = Path(__file__).parents[1] / "docs" / "images"
AREA = ((255, 160), (445, 320))
MORE_EXAMPLES = ((425, 171), (230, 283))


def settle(session: Any) -> None:
    QTest.qWait(200)
    while session.scheduler.is_busy:
        QTest.qWait(50)
    assert not session.status.is_error, session.status.text


def save(viewer: Any, session: Any, name: str) -> None:
    settle(session)
    QTest.qWait(1500)
    picture = Image.fromarray(viewer.screenshot(canvas_only=False, flash=False)).convert("RGB")
    picture.save(FOLDER / name, quality=85, subsampling=0)


def correct_as_a_user_would(session: Any, tissue: np.ndarray) -> None:
    """The peaks of the blue stain, outside the glands, stand in for the user's judgement."""
    blue = ndimage.gaussian_filter(color.rgb2hed(tissue)[..., 0], 2.5)
    nuclei = feature.peak_local_max(blue, 5, threshold_abs=0.024)
    red_over_blue = ndimage.gaussian_filter(tissue[..., 0] - tissue[..., 2].astype(float), 2.5)
    nuclei = nuclei[red_over_blue[*nuclei.T] < -8]
    session.study.correct(with_area(session.study.count, *AREA), "marking an area")
    (area,), places = session.study.count.corrections.areas, session.study.count.places
    apart = np.linalg.norm(places[:, None] - nuclei, axis=-1)
    missed, wrong = (apart.min(axis=0) > 6) & area.holds(nuclei), (apart.min(axis=1) > 6) & area.holds(places)
    session.correcting.correct(add=nuclei[missed], reject=places[wrong])


def show_a_study(viewer: Any, panel: Any, scratch: Path) -> None:
    """Nine fields of the sample stand in for a folder of images."""
    attachment, tissue, session = FindFollower.of(viewer), viewer.layers["Tissue"].data, panel.session
    for number, (y, x) in enumerate(itertools.product((256, 128, 0), repeat=2), 1):
        Image.fromarray(tissue[y : y + 256, x : x + 256]).save(scratch / f"field {number}.png")
    viewer.layers.remove("Tissue")
    session.study.remove_images(list(session.study.contents.images))
    for act in (
        lambda: attachment.images.add([scratch]),
        lambda: attachment.files.save_as(scratch / "colon.asplund"),
        lambda: session.study.set_checked(True),
        panel.study.next.native.click,
        lambda: session.correcting.correct(reject=session.study.count.places[-2:]),
    ):
        act()
        settle(session)


def show_a_spot_check(viewer: Any, panel: Any) -> None:
    """Every third area loses an object, in place of the user's corrections."""
    panel.study.spot_check.native.click()
    dialog, spots = panel.study.dialog, FindFollower.of(viewer).spots
    dialog.resize(1100, 640)
    for number in range(40):
        settle(panel.session)
        if number > 10 and len(spots.picture.objects) > 6:
            break
        for position in spots.picture.objects[: number % 3 == 0]:
            spots.picture.toggle(position, 0)
        dialog.next.native.click()
    settle(panel.session)
    dialog.grab().save(str(FOLDER / "spots.jpg"), quality=85)
    dialog.accept()


def show_the_map() -> None:
    viewer = napari.Viewer()
    viewer.window.resize(1366, 745)
    live = open_with_widget(viewer, "tissue", "Asplund map").live
    save(viewer, live, "map.jpg")
    viewer.close()


def show_colours() -> None:
    viewer = napari.Viewer()
    viewer.window.resize(1366, 745)
    widget = open_with_widget(viewer, "tissue", "Colours")
    viewer.layers.remove("Examples")
    live = widget.live
    for name, places in (("DAB", [(90, 100), (60, 330)]), ("nuclei", [(291, 317), (387, 181)])):
        settle(live)
        if live.draft.marks:
            live.add_class()
        live.edit(live.draft.with_changed_class(live.chosen, name=name))
        for place in places:
            live.click(place)
    save(viewer, live, "colours.jpg")

    viewer.layers.clear()
    live.start_anew()
    viewer.open_sample(PLUGIN, "markers")
    viewer.layers.remove("Examples")
    settle(live)
    live.choose_layer("cells", viewer.layers["Cells"])
    scene = markers()
    for name, place in zip(
        ("killer T", "helper T", "B", "epithelium"), (scene.targets[0], *scene.others), strict=False
    ):
        if live.draft.marks:
            live.add_class()
        live.edit(live.draft.with_changed_class(live.chosen, name=name))
        live.click(place)
    live.choose_class(0)
    widget.tabs.setCurrentWidget(widget.plot)
    settle(live)
    widget.plot.show_spectrum_at(scene.others[4])
    save(viewer, live, "cell-types.jpg")
    viewer.close()


def main(scratch: Path) -> None:
    FOLDER.mkdir(exist_ok=True)
    viewer = napari.Viewer()
    viewer.window.resize(1366, 745)
    panel = open_with_widget(viewer, "tissue")
    session = panel.session
    QTest.qWait(500)
    camera(viewer).center, camera(viewer).zoom = (345, 285), 2.1
    viewer.layers["Examples"].add_rectangles([np.add(at, [(-8.5, -8.5), (8.5, 8.5)]) for at in MORE_EXAMPLES])
    session.run()
    save(viewer, session, "search.jpg")

    correct_as_a_user_would(session, viewer.layers["Tissue"].data)
    panel.check.tabs.setCurrentWidget(panel.check.learning.native)
    session.learn()
    save(viewer, session, "learn.jpg")
    panel.check.tabs.setCurrentWidget(panel.check.measures.native)
    session.measure()
    settle(session)
    session.layers.outlines.layer.visible = session.layers.marks.layer.visible = False
    save(viewer, session, "measure.jpg")

    viewer.layers.remove("Asplund objects")
    session.layers.outlines.layer.visible = session.layers.marks.layer.visible = True
    panel.check.cutting.explain.native.click()
    save(viewer, session, "explain.jpg")

    viewer.window.remove_dock_widget(viewer.window.dock_widgets["Explain a match (napari-asplund)"].native)
    show_a_study(viewer, panel, scratch)
    save(viewer, session, "study.jpg")
    show_a_spot_check(viewer, panel)
    viewer.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        # On Linux, this keeps your own earlier work out of the pictures.
        os.environ["XDG_DATA_HOME"] = temporary
        show_the_map()
        show_colours()
        main(Path(temporary))
