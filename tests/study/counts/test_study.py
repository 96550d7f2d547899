"""Examples, settings and thresholds over several images."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from drawings import cut, discs, same_places

IMAGE, CENTRES = discs([(60, 90, 150), (150, 90, 60)] * 3, (210, 200, 205), noise=2)


@pytest.fixture
def study(desk):
    desk.open("first", IMAGE.copy())
    desk.draw(CENTRES[0])
    desk.run()
    return desk.study


def test_the_model_needs_neither_qt_nor_napari():
    code = "from napari_asplund.study import Study; import sys; print({'napari', 'qtpy'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


def test_a_changed_setting_puts_the_result_out_of_date_and_a_threshold_does_not(desk, study):
    heard = []
    study.recipe_changed.connect(lambda: heard.append(study.is_out_of_date(study.count)))
    study.set(threshold=0.2, max_matches=2)
    study.set(keep=0.9)
    study.set(keep=0.7)
    desk.draw(CENTRES[2])
    assert heard == [False, True, False, True]
    assert not study.is_out_of_date(desk.run())
    study.turn_to("first", scope="another level")
    assert study.is_out_of_date(study.count)


def test_a_refused_setting_changes_nothing(study):
    with pytest.raises(ValueError, match="keep"):
        study.set(model="exposure", keep=80)
    assert study.settings.model == "thickness"


def test_a_new_example_makes_the_threshold_automatic_again(desk, study):
    study.set_threshold(0)
    assert len(study.count.tally) == 1
    desk.draw(CENTRES[2])
    assert (study.settings.threshold, len(desk.run().tally)) == (None, 3)


def test_a_threshold_is_for_one_image_or_is_fixed_for_all(desk, study):
    def totals():
        return [len(count.tally) for count in study.counts.values()]

    desk.open("second", IMAGE)
    desk.run()
    study.set_threshold(0)
    desk.run()
    assert (totals(), study.recipe.probe().settings["threshold"]) == ([3, 1], None)
    study.set_threshold(0, everywhere=True)
    desk.open("third", IMAGE)
    desk.run()
    assert (totals(), study.recipe.probe().settings["threshold"]) == ([1, 1, 1], 0)
    study.set_threshold(None)
    assert totals() == [3, 3, 3]


def test_examples_add_up_over_images_and_keep_their_pixels(desk, study):
    desk.pictures["first"].parts()[0][:] = 0
    desk.open("second", IMAGE)
    study.drop("first")
    desk.draw(CENTRES[1], label="brown")
    np.testing.assert_array_equal(study.recipe.probe().examples, [cut(IMAGE, at, 13) for at in CENTRES[:2]])
    assert same_places(desk.run().table(), CENTRES)


def test_examples_with_other_channels_are_refused_by_their_images_names(desk, study):
    desk.open("grey", IMAGE[..., :1])
    desk.draw(CENTRES[0])
    with pytest.raises(ValueError, match="3 in 'first', 1 in 'grey'"):
        desk.run()


def test_accepted_matches_take_the_name_given_to_their_kind(study):
    ((key, drawn),) = study.examples.items()
    study.change_examples({"match": replace(drawn, accepted=True)})
    study.name_examples([key], "blue")
    assert study.recipe.probe().labels == ("blue", "blue")


def test_an_added_point_is_of_the_kind_that_was_asked_for(desk, study):
    desk.draw(CENTRES[1], label="brown")
    count = desk.run()
    count.correct(add=[(140, 60)], label="brown")
    count.correct(add=[CENTRES[2]], label="brown")
    assert desk.run().table()["label"].value_counts().to_dict() == {"brown": 5, "": 2}


def test_undo_takes_back_a_whole_drag_of_the_threshold_and_then_the_correction_before(study):
    def state():
        return len(study.count.tally), study.settings.threshold

    study.count.correct(add=[(140, 60)])
    for threshold in (0.2, 0.1, 0):
        study.set_threshold(threshold)
    steps = (study.count.undo, study.count.undo, study.count.redo, study.count.redo)
    assert [step() and state() for step in steps] == [(4, None), (3, None), (4, None), (2, 0)]
