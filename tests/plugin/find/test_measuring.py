import numpy as np
import pandas as pd
import pytest
from drawings import discs, positions, same_places

IMAGE, CENTRES = discs([(60, 90, 150)] * 4, (210, 200, 205), noise=2)
DISC = np.pi * 8**2


def labels(bench):
    return bench.viewer.layers["Asplund objects"]


@pytest.fixture
def measured(bench):
    bench.viewer.add_image(IMAGE, scale=(0.5, 0.5), translate=(7, 3), units="um")
    bench.draw(CENTRES[0], 13, scale=(0.5, 0.5), translate=(7, 3), units="um")
    bench.run()
    bench.do(bench.session.measure)
    return bench


def agrees_with_the_count(bench):
    places, layer = positions(bench.count.table()), labels(bench)
    assert (
        layer.data[*places.T].tolist() == layer.features["index"].tolist() == list(range(1, len(places) + 1))
    )
    assert (layer.data.max(), positions(layer.features).tolist()) == (len(places), places.tolist())


@pytest.mark.binding
def test_the_labels_lie_on_the_image_carry_the_table_and_follow_the_count(measured, tmp_path):
    layer = labels(measured)
    assert layer.data_to_world((17, 90)) == measured.image.layer.data_to_world((17, 90))
    np.testing.assert_allclose(layer.features["area"], DISC / 4, rtol=0.08)
    np.testing.assert_allclose(layer.features["mean-blue"], 150, atol=3)
    agrees_with_the_count(measured)
    measured.correct(reject=[CENTRES[0]])
    assert (labels(measured), layer.data[*CENTRES[0]]) == (layer, 0)
    agrees_with_the_count(measured)
    measured.correct(add=[CENTRES[0]], reject=[CENTRES[1]])
    measured.export(tmp_path / "m.csv")
    table = pd.read_csv(tmp_path / "m.csv")
    assert same_places(table, CENTRES[[0, 2, 3]])
    assert same_places(table[["centroid-0", "centroid-1"]].to_numpy(), CENTRES[[0, 2, 3]])


def test_repainted_erased_and_new_labels_hold_through_corrections_and_another_image(measured):
    data, image = labels(measured).data, measured.image.layer
    (y, x), own = CENTRES[3], data[*CENTRES[3]]
    data[data == own] = data[data == data[*CENTRES[1]]] = 0
    data[y - 5 : y + 5, x - 5 : x + 5], data[140:145, 20:25] = own, 99
    measured.do(measured.viewer.add_image, IMAGE)
    assert "Asplund objects" not in measured.viewer.layers
    measured.do(measured.image.choose, image)
    measured.correct(reject=[CENTRES[0]])
    agrees_with_the_count(measured)
    table = labels(measured).features.sort_values("area")
    assert positions(table).tolist() == [[142, 22], [y, x], CENTRES[2].tolist()]
    assert table["area"].tolist()[:2] == [25 / 4, 100 / 4]
    assert table["boundary"].tolist() == ["painted", "painted", "seen"]


def test_a_bar_of_the_histogram_leads_to_its_objects(measured):
    data, tab = labels(measured).data, measured.widget.check.measures
    data[110:130, 20:40] = data[*CENTRES[3]]
    measured.press(measured.widget.check.measures.measure)
    assert tab.column.value == "area"
    tab.histogram.picked.emit(1e6)
    assert measured.session.layers.selected == tuple(CENTRES[3])
    tab.column.value = "score"
    tab.histogram.picked.emit(-1)
    assert measured.session.layers.selected == tuple(CENTRES[0])


def test_with_channels_on_a_slider_the_labels_show_and_can_be_painted_on_each(bench):
    bench.viewer.add_image(IMAGE.transpose(2, 0, 1), axis_labels=("c", "y", "x"))
    bench.draw((0, *CENTRES[0]), 13)
    bench.run()
    bench.do(bench.session.measure)
    data = labels(bench).data
    data[2, 140:145, 20:25] = data[0, *CENTRES[0]]
    bench.do(bench.session.measure)
    assert labels(bench).data[:, 142, 22].tolist() == [1, 1, 1]
    assert labels(bench).features["area"][0] == pytest.approx(DISC + 25, rel=0.08)
