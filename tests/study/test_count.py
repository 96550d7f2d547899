"""The rules of a corrected count."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from desk import quietly
from drawings import cut, discs, positions, same_places

from napari_asplund import distance
from napari_asplund.images import Bitmap
from napari_asplund.io import Calibration
from napari_asplund.study import BoundProbe, Measurements, details, repainted, verdict
from napari_asplund.study.counts import vouched

IMAGE, CENTRES = discs([(60, 90, 150), (150, 90, 60)] * 3, (210, 200, 205), noise=2)
BLUE, BROWN = CENTRES[::2], CENTRES[1::2]
EMPTY = (140, 60)


@pytest.fixture
def counted(desk):
    desk.open("discs", IMAGE, Calibration(((0.5, 0, 0), (0, 0.5, 0), (0, 0, 1)), ("µm", "µm")))
    desk.draw(BLUE[0])
    desk.run()
    return desk


def numbers(count):
    return len(count.table()), count.found, count.added, count.rejected


def test_an_added_point_counts_at_once_and_has_a_row_of_its_own(counted):
    counted.correct(add=[EMPTY], reject=[BLUE[1]])
    assert details(counted.count) == "3 found, 1 added, 1 rejected."
    assert np.isnan(counted.count.table()["score"].iloc[-1])
    row = BoundProbe(counted.raster, counted.study.probe).completed(counted.count).table().iloc[-1]
    own = distance(cut(IMAGE, EMPTY, 13), cut(IMAGE, BLUE[0], 13), channel_axis=-1, keep=0.7)
    assert (row["axis-0"], row["axis-1"], row["world-0"]) == (*EMPTY, 70)
    assert row["distance"] == pytest.approx(own)
    assert row["score"] > 0.8


def test_corrections_survive_any_threshold_and_a_search_that_moves_the_matches(counted):
    counted.correct(add=[BROWN[0] + 2], reject=[BLUE[1]])
    counted.correct(add=[BLUE[2]])
    counted.study.set_threshold(0)
    assert same_places(counted.count.places, [BLUE[0], BLUE[2], BROWN[0] + 2], within=0)
    counted.study.set_threshold(10)
    assert [(np.abs(counted.count.places - at).max(axis=1) < 8).sum() for at in (BROWN[0], BLUE[1])] == [1, 0]
    nudge(counted, 3)
    assert same_places(counted.run().places, [BLUE[0] + 3, BLUE[2] + 3, BROWN[0] + 2], within=0)


def nudge(desk, pixels):
    """Move the one example's box, as dragging its shape does."""
    ((key, old),) = desk.study.examples.items()
    new = desk.draw(BLUE[0] + pixels)
    desk.study.change_examples({key: None, new: replace(desk.study.examples[new], replaces=(old.key,))})


def test_a_point_added_against_a_match_is_another_object(counted):
    counted.correct(add=[BLUE[1] + (0, 6)])
    assert numbers(counted.count) == numbers(counted.run()) == (4, 3, 1, 0)


def test_a_match_that_is_moved_a_little_still_counts_once(counted):
    counted.correct(add=[BLUE[1] + 3], reject=[BLUE[1]])
    assert same_places(counted.run().places, [BLUE[0], BLUE[1] + 3, BLUE[2]], within=0)
    counted.correct(reject=[BLUE[1] + 3])
    assert numbers(counted.count) == (2, 3, 0, 1)


def test_a_click_rejects_restores_adds_and_takes_back(counted):
    near = tuple(BLUE[1] + 3)
    assert [counted.toggle(near), numbers(counted.count)] == [(tuple(BLUE[1]), False), (2, 3, 0, 1)]
    assert [counted.toggle(near), numbers(counted.count)] == [(tuple(BLUE[1]), True), (3, 3, 0, 0)]
    assert [counted.toggle(EMPTY), numbers(counted.count)] == [(EMPTY, True), (4, 3, 1, 0)]
    assert [counted.toggle((141, 61)), numbers(counted.count)] == [(EMPTY, False), (3, 3, 0, 0)]
    with pytest.raises(ValueError, match="off the image"):
        counted.toggle((-3, 5))


def test_a_mark_holds_on_its_own_plane_and_counts_only_while_that_is_searched(desk):
    desk.open("stack", np.stack([IMAGE, IMAGE]))
    desk.draw(np.array([0, *BLUE[0]]))
    desk.run()
    for place in ((1, *BLUE[1]), (0, *EMPTY), (0, 140, 100)):
        desk.toggle(place)
    first, second = [(0, *at) for at in (*BLUE, EMPTY, (140, 100))], [(1, *at) for at in BLUE[::2]]
    assert same_places(desk.run(plane=1).places, second, within=0)
    with pytest.raises(ValueError, match="outside the part that was searched"):
        desk.toggle((0, 120, 20))
    desk.study.set(keep=0.8)
    desk.count_the_rest()
    assert same_places(desk.count.places, second, within=0)
    assert same_places(desk.run().places, first + second, within=0)


def test_the_range_is_the_count_at_nearby_thresholds_less_what_was_judged(counted, tmp_path):
    def count_at(threshold):
        counted.study.set_threshold(threshold)
        return len(counted.count)

    brown = float(counted.count.matches.rows["score"][3]) + 0.001
    expected = count_at(brown - 0.05), count_at(brown + 0.05)
    assert expected[0] < count_at(brown) <= expected[1]
    assert counted.count.span() == expected
    counted.export(tmp_path / "m.csv")
    assert tuple(pd.read_csv(tmp_path / "m_counts.csv").loc[0, ["least", "most"]]) == expected
    counted.correct(add=counted.count.candidates[3:4])
    assert (counted.count.span()[0], counted.study.contents.is_first_guess) == (expected[0] + 1, False)


def test_in_an_area_that_was_taken_as_right_the_count_stays(counted):
    with pytest.raises(ValueError, match="no room"):
        counted.mark_area((0, 0), (9, 9))
    area = counted.mark_area((0, 0), (56, 170))
    counted.study.correct(vouched(counted.count, [area]), "vouching")
    for threshold in (10, 0):
        counted.study.set_threshold(threshold)
        places = counted.count.places
        inner = places[(places[:, 0] < 50) & (places >= 6).all(axis=1) & (places[:, 1] < 164)]
        assert same_places(inner, BLUE[:2], within=0)
    counted.study.forget()
    assert numbers(counted.count) == (1, 1, 0, 0)


def test_a_painted_outline_stays_with_its_object_when_the_match_moves(counted):
    square = Bitmap.of(np.ones((10, 12), bool), BLUE[1] - 5)
    counted.study.correct(repainted(counted.count, {tuple(BLUE[1].tolist()): square}), "painting")
    nudge(counted, 1)
    count = counted.run()
    table = Measurements(count, BoundProbe(counted.raster, counted.study.probe)).measure(quietly)
    row = count.row_at(BLUE[1] + 1)
    assert (len(count), table["area"][row], table["boundary"][row]) == (3, 120 / 4, "painted")


def test_a_verdict_gives_the_score_and_the_reason(counted):
    counted.study.set_threshold(0.4)
    counted.correct(add=[BROWN[0]], reject=[BLUE[1]])
    for place, its_score, words in (
        (BLUE[2], 0.1, "Counted. Its score, 0.100, is within the threshold, 0.400."),
        (EMPTY, 0.9, "Not counted. Its score, 0.900, is worse than the threshold, 0.400."),
        (BLUE[1], 0.1, "Not counted, because you rejected it."),
        (BROWN[0], 0.8, "Counted, because you added it."),
        (BLUE[0] + 2, 0.3, "Not counted by itself: the object at y 30, x 30 is."),
    ):
        assert verdict(counted.count, tuple(map(int, place)), its_score).startswith(words)
    counted.study.set(max_matches=1)
    assert "only the best 1" in verdict(counted.count, tuple(BLUE[2].tolist()), 0.1)


def test_the_export_has_the_corrections_and_says_what_is_out_of_date(counted, tmp_path):
    counted.correct(add=[EMPTY], reject=[BLUE[1]])
    counted.study.set_threshold(0.3)
    counted.study.set(keep=0.5)
    counted.study.choose(report=True)
    counted.export(tmp_path / "m.csv")
    table, counts = pd.read_csv(tmp_path / "m.csv"), pd.read_csv(tmp_path / "m_counts.csv")
    assert positions(table).tolist() == [BLUE[0].tolist(), BLUE[2].tolist(), list(EMPTY)]
    assert table[["y", "x"]].to_numpy().tolist() == positions(table).tolist()
    assert (table["origin"].tolist(), table["score"].isna().any()) == (["found", "found", "added"], False)
    assert table[["world-0", "world-1"]].to_numpy().tolist() == (positions(table) / 2).tolist()
    assert table.loc[0, ["file", "axes", "world-units"]].tolist() == ["discs", "YX", "µm µm"]
    assert counts.loc[0, ["count", "threshold", "added", "rejected", "checked", "out of date"]].tolist() == [
        3,
        0.3,
        1,
        1,
        False,
        True,
    ]
    assert json.loads((tmp_path / "m_settings.json").read_text())["corrections"]["discs"]["rejected_at"] == [
        BLUE[1].tolist()
    ]
    report = (tmp_path / "m_report.html").read_text("utf-8")
    assert (
        "1 added, 1 rejected" in report,
        "1 image is out of date" in report,
        "data:image/jpeg" in report,
    ) == (True, True, True)


def test_an_export_replaces_nothing_unasked_and_a_failed_one_leaves_the_old_tables(
    counted, tmp_path, monkeypatch
):
    def full(*_):
        raise OSError(28, "No space left on device")

    (tmp_path / "other_counts.csv").write_text("mine")
    with pytest.raises(FileExistsError, match="other_counts"):
        counted.export(tmp_path / "other.csv")
    counted.export(tmp_path / "m.csv")
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    counted.correct(reject=[BLUE[1]])
    monkeypatch.setattr("napari_asplund.io.GrowingTable.add", full)
    with pytest.raises(OSError, match=r"m\.csv could not be written: No space"):
        counted.export(tmp_path / "m.csv")
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before
