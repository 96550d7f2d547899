"""The rules of a corrected count."""

import json

import numpy as np
import pandas as pd
import pytest
from drawings import cut, discs, positions, same_places
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from napari_asplund import distance
from napari_asplund.study import Count, Export, details, headline, verdict

IMAGE, CENTRES = discs([(60, 90, 150), (150, 90, 60)] * 3, (210, 200, 205), noise=2)
BLUE, BROWN = CENTRES[::2], CENTRES[1::2]
EMPTY = (140, 60)


@pytest.fixture
def count(desk):
    desk.open("discs", IMAGE, scale=0.5)
    desk.draw(BLUE[0])
    return desk.run()


def score(count):
    marks = count.tally.unscored
    count.take_scores(
        count.result, marks, count.result.rows_at([m.place for m in marks], [m.label for m in marks])
    )


def numbers(count):
    return len(count.table()), count.tally.found, count.tally.added, count.tally.rejected


def test_an_added_point_counts_at_once_and_has_a_row_of_its_own(count):
    count.correct(add=[EMPTY], reject=[BLUE[1]])
    assert (headline(count), details(count)) == ("3 objects", "3 found, 1 added, 1 rejected.")
    assert np.isnan(count.table()["score"].iloc[-1])
    score(count)
    row = count.table().iloc[-1]
    own = distance(cut(IMAGE, EMPTY, 13), cut(IMAGE, BLUE[0], 13), channel_axis=-1, keep=0.7)
    assert (row["axis-0"], row["axis-1"], row["world-0"], row["origin"]) == (*EMPTY, 70, "added")
    assert row["distance"] == pytest.approx(own)
    assert row["score"] > 0.8


def test_corrections_survive_any_threshold_and_a_search_that_moves_the_matches(desk, count):
    count.correct(add=[BROWN[0] + 2], reject=[BLUE[1]])
    count.correct(add=[BLUE[2]])
    desk.study.set_threshold(0)
    assert same_places(count.table(), [BLUE[0], BLUE[2], BROWN[0] + 2], within=0)
    desk.study.set_threshold(10)
    places = positions(count.table())
    assert [(np.abs(places - at).max(axis=1) < 8).sum() for at in (BROWN[0], BLUE[1])] == [1, 0]
    desk.study.change_examples(dict.fromkeys(desk.study.examples))
    desk.draw(BLUE[0] + 3)
    assert desk.run() is count
    assert same_places(count.table(), [BLUE[0] + 3, BLUE[2] + 3, BROWN[0] + 2], within=0)


def test_a_point_added_against_a_match_is_another_object(desk, count):
    count.correct(add=[BLUE[1] + (0, 6)])
    assert numbers(count) == numbers(desk.run()) == (4, 3, 1, 0)


def test_a_match_that_is_moved_a_little_still_counts_once(desk, count):
    count.correct(add=[BLUE[1] + 3], reject=[BLUE[1]])
    assert same_places(desk.run().table(), [BLUE[0], BLUE[1] + 3, BLUE[2]], within=0)
    count.correct(reject=[BLUE[1] + 3])
    assert numbers(count) == (2, 3, 0, 1)


def test_a_click_rejects_restores_adds_and_takes_back(count):
    near = tuple(BLUE[1] + 3)
    assert [count.toggle(near), numbers(count)] == [(tuple(BLUE[1]), False), (2, 3, 0, 1)]
    assert [count.toggle(near), numbers(count)] == [(tuple(BLUE[1]), True), (3, 3, 0, 0)]
    assert [count.toggle(EMPTY), numbers(count)] == [(EMPTY, True), (4, 3, 1, 0)]
    assert [count.toggle((141, 61)), numbers(count)] == [(EMPTY, False), (3, 3, 0, 0)]
    with pytest.raises(ValueError, match="off the image"):
        count.toggle((-3, 5))


def test_a_mark_holds_on_its_own_plane_only(desk):
    desk.open("stack", np.stack([IMAGE, IMAGE]))
    desk.draw(np.array([0, *BLUE[0]]))
    count = desk.run()
    count.toggle((1, *BLUE[1]))
    count.toggle((0, *EMPTY))
    count.toggle((1, *EMPTY))
    expected = [(z, *at) for z in (0, 1) for at in (*BLUE, EMPTY) if (z, *at) != (1, *BLUE[1])]
    assert same_places(desk.run().table(), expected, within=0)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=12)
@given(
    st.lists(
        st.tuples(st.integers(20, 90), st.integers(20, 40), st.sampled_from([0, 0.3, 0.95, None])), max_size=8
    )
)
def test_each_click_changes_the_count_by_one_and_undo_and_redo_retrace_them(count, clicks):
    count, seen = Count(count.result), []
    for y, x, threshold in clicks:
        count.set_limits(threshold, None)
        before = count.table()
        _, counts = count.toggle((y, x))
        total, found, added, rejected = numbers(count)
        assert total == len(before) + (1 if counts else -1) == found + added - rejected
        seen.append((threshold, before, count.table()))
    for threshold, before, _ in reversed(seen):
        count.set_limits(threshold, None)
        assert count.undo()
        pd.testing.assert_frame_equal(count.table(), before)
    assert count.undo() is None
    for threshold, _, after in seen:
        count.set_limits(threshold, None)
        assert count.redo()
        pd.testing.assert_frame_equal(count.table(), after)


def test_the_doubtful_are_the_nearest_to_the_threshold_on_both_sides_until_judged(count):
    count.set_limits(0.5, None)
    scores = count.result.scores
    first = count.doubtful(2)
    assert scores[first].tolist() == [scores[scores <= 0.5].max(), scores[scores > 0.5].min()]
    count.correct(add=count.result.places[first])
    assert not set(first) & set(count.doubtful(50))
    assert numbers(count) == (4, 3, 1, 0)


def test_in_an_area_that_was_taken_as_right_the_count_stays(count):
    with pytest.raises(ValueError, match="no room"):
        count.mark_area((0, 0), (9, 9))
    count.mark_area((0, 0), (56, 170))
    count.vouch()
    for threshold in (0, 10):
        count.set_limits(threshold, None)
        places = positions(count.table())
        inner = places[(places[:, 0] < 50) & (places >= 6).all(axis=1) & (places[:, 1] < 164)]
        assert same_places(inner, BLUE[:2], within=0)
    count.set_limits(0, None)
    count.forget_areas()
    assert numbers(count) == (1, 1, 0, 0)


def test_a_verdict_gives_the_score_and_the_reason(count):
    count.set_limits(0.4, None)
    count.correct(add=[BROWN[0]], reject=[BLUE[1]])
    for place, its_score, words in (
        (BLUE[2], 0.1, "Counted. Its score, 0.100, is within the threshold, 0.400."),
        (EMPTY, 0.9, "Not counted. Its score, 0.900, is worse than the threshold, 0.400."),
        (BLUE[1], 0.1, "Not counted, because you rejected it."),
        (BROWN[0], 0.8, "Counted, because you added it."),
        (BLUE[0] + 2, 0.3, "Not counted by itself: the object at y 30, x 30 is."),
    ):
        assert verdict(count, tuple(map(int, place)), its_score).startswith(words)
    count.set_limits(0.4, 1)
    assert "only the best 1" in verdict(count, tuple(BLUE[2].tolist()), 0.1)


def test_the_export_stands_alone_and_has_the_settings_that_gave_it(desk, count, tmp_path):
    count.correct(add=[EMPTY], reject=[BLUE[1]])
    score(count)
    desk.study.set_threshold(0.3)
    desk.study.set(keep=0.5)
    beside = Export(count).write(tmp_path / "m.csv")
    table, record = pd.read_csv(tmp_path / "m.csv"), json.loads(beside.read_text())
    assert positions(table).tolist() == [BLUE[0].tolist(), BLUE[2].tolist(), list(EMPTY)]
    assert table[["y", "x"]].to_numpy().tolist() == positions(table).tolist()
    assert table["origin"].tolist() == ["found", "found", "added"]
    assert table[["world-0", "world-1"]].to_numpy().tolist() == (positions(table) / 2).tolist()
    assert table.loc[0, ["file", "axes", "world-units"]].tolist() == ["discs", "YX", "µm µm"]
    assert (record["count"], record["threshold_used"], record["settings"]["keep"]) == (3, 0.3, 0.7)
    assert record["rejected_at"] == [BLUE[1].tolist()]
