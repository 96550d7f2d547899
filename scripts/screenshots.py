"""Remake the manual's screenshots. Without a desktop: xvfb-run -s "-screen 0 1440x900x24" python ..."""

from pathlib import Path
from typing import Any

import napari
import numpy as np
from PIL import Image
from qtpy.QtTest import QTest
from scipy import ndimage
from skimage import color, feature

from napari_asplund.plugin import uses
from napari_asplund.plugin.samples import open_with_widget
from napari_asplund.plugin.versions import camera

FOLDER = Path(__file__).parents[1] / "docs" / "images"
AREA = ((255, 160), (445, 320))
MORE_EXAMPLES = ((425, 171), (230, 283))


def settle(session: Any) -> None:
    QTest.qWait(200)
    while session.is_busy:
        QTest.qWait(50)
    assert not session.status.is_error, session.status.text


def save(viewer: Any, session: Any, name: str) -> None:
    settle(session)
    QTest.qWait(1500)
    picture = Image.fromarray(viewer.screenshot(canvas_only=False, flash=False)).convert("RGB")
    picture.save(FOLDER / name, quality=85, subsampling=0)


def correct_as_a_user_would(count: Any, tissue: np.ndarray) -> None:
    """The peaks of the blue stain, outside the glands, stand in for the user's judgement."""
    blue = ndimage.gaussian_filter(color.rgb2hed(tissue)[..., 0], 2.5)
    nuclei = feature.peak_local_max(blue, 5, threshold_abs=0.024)
    red_over_blue = ndimage.gaussian_filter(tissue[..., 0] - tissue[..., 2].astype(float), 2.5)
    nuclei = nuclei[red_over_blue[*nuclei.T] < -8]
    area, places = count.mark_area(*AREA), count.tally.places
    apart = np.linalg.norm(places[:, None] - nuclei, axis=-1)
    missed, wrong = (apart.min(axis=0) > 6) & area.holds(nuclei), (apart.min(axis=1) > 6) & area.holds(places)
    count.correct(add=nuclei[missed], reject=places[wrong])


def main() -> None:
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

    correct_as_a_user_would(session.study.count, viewer.layers["Tissue"].data)
    session.learn()
    save(viewer, session, "learn.jpg")
    uses.measure(session)
    settle(session)
    session.layers.outlines.layer.visible = session.layers.marks.layer.visible = False
    save(viewer, session, "measure.jpg")

    viewer.layers.remove("Asplund objects")
    session.layers.outlines.layer.visible = session.layers.marks.layer.visible = True
    panel.check.explain.native.click()
    save(viewer, session, "explain.jpg")
    viewer.close()


if __name__ == "__main__":
    main()
