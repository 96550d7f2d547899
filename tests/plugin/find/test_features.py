"""The offer of pretrained features, and the flag on a doubtful count."""

import numpy as np
import pytest
from drawings import field_of_discs, same_places
from networks import Hub
from PIL import Image

from napari_asplund.core.learning import network_credit

IMAGE, CENTRES, _ = field_of_discs(0, missed=0)


@pytest.fixture
def hub(monkeypatch, tmp_path):
    return Hub(monkeypatch, tmp_path)


def learnt(bench):
    bench.viewer.add_image(IMAGE, name="discs")
    bench.draw(CENTRES[9], 10)
    bench.run()
    bench.press(bench.widget.check.learning.mark_area)
    bench.viewer.layers["Area"].add_rectangles([[(5, 5), (186, 186)]])
    bench.qtbot.waitUntil(lambda: bool(bench.count.corrections.areas))
    bench.press(bench.widget.check.learning.learn)
    return bench.widget.check.learning.features


def test_the_first_learn_offers_the_download_which_survives_a_failure_and_is_then_used(new_bench, hub):
    features = learnt(bench := new_bench())
    assert (features.offer.isHidden(), "47 MB" in features.download.text, hub.calls) == (False, True, [])
    hub.fault, marks = "offline", bench.count.corrections
    assert "could not be reached" in bench.refused(features.download.native.click)
    assert (bench.count.corrections, features.choice.value, features.offer.isHidden()) == (
        marks,
        "built-in",
        False,
    )
    hub.fault = None
    bench.press(features.download)
    assert (features.choice.value, features.offer.isHidden()) == ("pretrained", True)
    assert "ResNet-18" in network_credit(bench.study.probe.build())
    assert same_places(bench.points.data, CENTRES, within=2)
    features = learnt(new_bench())
    assert (features.choice.value, features.offer.isHidden(), len(hub.calls)) == ("pretrained", True, 2)


def test_a_refusal_is_remembered_and_a_file_will_do_later(bench, hub, monkeypatch):
    features = learnt(bench)
    bench.press(features.decline)
    bench.press(bench.widget.check.learning.learn)
    assert features.offer.isHidden()
    features.choice.value = "pretrained"
    assert (features.offer.isHidden(), bench.study.probe.settings.features) == (False, "built-in")
    monkeypatch.setattr("qtpy.QtWidgets.QFileDialog.getOpenFileName", lambda *_: (str(hub.published), ""))
    bench.press(features.from_file)
    assert ("ResNet-18" in network_credit(bench.study.probe.build()), hub.calls) == (True, [])


def test_a_flagged_image_comes_first_in_the_list(bench, tmp_path):
    (folder := tmp_path / "images").mkdir()
    pale = np.uint8(255 * (IMAGE / 255) ** 0.25)
    for name, image in (("a", IMAGE[::-1]), ("b", pale)):
        Image.fromarray(image).save(folder / f"{name}.png")
    learnt(bench)
    bench.do(bench.images.add, [folder])
    bench.do(bench.images.count_the_rest)
    table = bench.widget.check.images.table
    bench.qtbot.waitUntil(lambda: table.shown["state"].str.contains("look at it").any())
    assert (table.shown["image"][0], table.shown["state"].str.contains("look at it").sum()) == ("b.png", 1)
