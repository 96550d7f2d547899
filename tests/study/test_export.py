"""Export writes all that the command can, of the corrected objects."""

import json

import pandas as pd
import tifffile
from drawings import discs
from PIL import Image
from roifile import roiread

from napari_asplund.core.probes import Gate

IMAGE, CENTRES = discs([(60, 90, 150), (150, 90, 60)] * 3, (210, 200, 205), noise=2)


def test_each_file_has_the_corrected_objects_with_their_kinds_and_classes(desk, tmp_path):
    Image.fromarray(IMAGE).save(tmp_path / "a.png")
    desk.add(tmp_path)
    desk.draw(CENTRES[0], label="blue")
    desk.draw(CENTRES[1], label="brown")
    desk.run()
    desk.correct(reject=desk.count.places[desk.count.labels == "brown"][:2])
    desk.correct(add=[(140, 60)], kind="blue")
    desk.study.gate(gates=(Gate("mean-red", 100, "warm", "cold"),))
    desk.study.choose(rois=True, geojson=True, labels=True, overlays=True, report=True)
    desk.export(tmp_path / "out" / "m.csv")

    table = pd.read_csv(tmp_path / "out" / "m.csv")
    named = list(zip(table["label"], table["class"], strict=True))
    assert sorted(named) == [("blue", "cold")] * 3 + [("blue", "warm"), ("brown", "warm")]
    labels = tifffile.imread(tmp_path / "out/m_labels/a.labels.tif")
    assert (labels[table["y"], table["x"]].tolist(), labels.max()) == ([1, 2, 3, 4, 5], 5)
    rois = sorted(roi.name for roi in roiread(tmp_path / "out/m_rois/a.rois.zip"))
    assert rois == [f"{number:05}-{kind}-{own}" for number, (kind, own) in enumerate(named, 1)]
    features = json.loads((tmp_path / "out/m_geojson/a.objects.geojson").read_text("utf-8"))["features"]
    for kind, own in set(named):
        texts = [json.dumps(feature["properties"]["classification"]) for feature in features]
        assert sum(kind in text and own in text for text in texts) == named.count((kind, own))
    assert Image.open(tmp_path / "out/m_overlays/a.overlay.png").size == IMAGE.shape[1::-1]
    assert "5 objects in 1 image" in (tmp_path / "out/m_report.html").read_text("utf-8")

    desk.study.choose(rois=False, report=False)
    desk.export(tmp_path / "out" / "m.csv")
    assert not [*(tmp_path / "out").rglob("*.zip"), *(tmp_path / "out").rglob("*.html")]
