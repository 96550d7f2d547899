"""Examples, settings and thresholds over several images."""

import gc
import subprocess
import sys
import weakref
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import tifffile
from desk import quietly
from drawings import cut, discs, same_places

from napari_asplund.images import Bitmap
from napari_asplund.study import Finding, Problem, next_questions, refresh_summaries, repainted

IMAGE, CENTRES = discs([(60, 90, 150), (150, 90, 60)] * 3, (210, 200, 205), noise=2)
BLUE, BROWN = CENTRES[::2], CENTRES[1::2]
EMPTY = (140, 60)


@pytest.fixture
def study(desk):
    desk.open("first", IMAGE.copy())
    desk.draw(CENTRES[0])
    desk.run()
    return desk.study


def test_the_model_needs_neither_qt_nor_napari():
    code = "from napari_asplund.study import Study; import sys; print({'napari', 'qtpy'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


def test_a_changed_setting_puts_the_count_out_of_date_and_a_threshold_does_not(desk, study):
    heard = []
    study.probe_changed.connect(lambda: heard.append(study.contents.is_out_of_date(study.image)))
    study.set(threshold=0.2, max_matches=2)
    study.set(keep=0.9)
    study.set(keep=0.7)
    desk.draw(CENTRES[2])
    assert heard == [False, True, False, True]
    desk.run()
    assert study.contents.due() == []


def test_a_refused_setting_changes_nothing(study):
    with pytest.raises(ValueError, match="keep"):
        study.set(model="exposure", keep=80)
    assert study.probe.settings.model == "thickness"


def test_a_new_example_makes_the_threshold_automatic_again_but_an_old_count_keeps_its_own(desk, study):
    study.set_threshold(0)
    desk.draw(CENTRES[2])
    assert (study.probe.settings.threshold, len(study.count), len(desk.run())) == (None, 1, 3)


def test_a_threshold_is_for_one_image_or_is_fixed_for_all(desk, study):
    desk.open("second", IMAGE)
    desk.run()
    study.set_threshold(0)
    desk.run()
    assert (desk.totals(), study.probe.build().settings["threshold"]) == ([3, 1], None)
    study.set_threshold(0, everywhere=True)
    desk.open("third", IMAGE)
    desk.run()
    assert (desk.totals(), study.probe.build().settings["threshold"]) == ([1, 1, 1], 0)
    study.set_threshold(None)
    assert desk.totals() == [3, 3, 3]


def test_a_checked_count_is_final(desk, study):
    study.set_checked(True)
    desk.open("second", IMAGE)
    desk.run()
    study.set_threshold(0, everywhere=True)
    assert desk.totals() == [3, 1]
    desk.draw(BROWN[0], label="brown")
    assert [image.name for image in study.contents.due()] == ["second"]
    desk.count_the_rest()
    assert desk.totals() == [3, 6]
    desk.turn_to("first")
    assert (len(desk.run()), study.image.checked) == (6, False)


def test_examples_add_up_over_images_and_keep_their_pixels(desk, study):
    desk.raster.parts()[0][:] = 0
    desk.open("second", IMAGE)
    study.remove_images([desk.number("first")])
    desk.draw(CENTRES[1], label="brown")
    np.testing.assert_array_equal(study.probe.build().examples, [cut(IMAGE, at, 13) for at in CENTRES[:2]])
    assert same_places(desk.run().places, CENTRES)


def test_examples_with_other_channels_are_refused_by_their_images_names(desk, study):
    desk.open("grey", IMAGE[..., :1])
    desk.draw(CENTRES[0])
    with pytest.raises(ValueError, match="3 in 'first', 1 in 'grey'"):
        desk.run()


def test_accepted_matches_take_the_name_given_to_their_kind(study):
    ((key, drawn),) = study.examples.items()
    study.change_examples({"match": replace(drawn, how="accepted")})
    study.name_examples([key], "blue")
    assert study.probe.build().labels == ("blue", "blue")


def test_marks_keep_the_kind_that_was_asked_for_under_its_new_name(desk, study):
    key = desk.draw(BROWN[0], label="brown")
    desk.run()
    desk.correct(add=[EMPTY, BLUE[1]], kind="brown")
    study.undo()
    study.name_examples([key], "red")
    study.redo()
    assert study.contents.due() == []
    for count in (study.count, desk.run()):
        assert count.table()["label"].value_counts().to_dict() == {"red": 5, "": 2}


def test_corrections_of_one_object_are_set_aside_for_another_and_come_back_with_it(desk, study):
    desk.correct(add=[EMPTY], reject=[BLUE[1]])
    blue = dict(study.examples)
    brown = desk.draw(BROWN[0])
    study.change_examples(dict.fromkeys(blue))
    assert same_places(desk.run().places, BROWN)
    assert study.undo() is None
    desk.correct(reject=[BROWN[2]])
    other = {brown: study.examples[brown]}
    study.change_examples({brown: None} | blue)
    assert same_places(desk.run().places, [BLUE[0], BLUE[2], EMPTY])
    study.change_examples(dict.fromkeys(blue) | other)
    assert same_places(desk.run().places, BROWN[:2])
    assert study.bring_back() == 1
    assert same_places(desk.run().places, [*BROWN[:2], EMPTY])


def test_undo_takes_back_a_whole_drag_of_the_threshold_and_then_the_correction_before(desk, study):
    desk.correct(add=[EMPTY])
    for threshold in (0.2, 0.1, 0):
        study.set_threshold(threshold)
    steps = (study.undo, study.undo, study.redo, study.redo)
    states = [step() and (len(study.count), study.probe.settings.threshold) for step in steps]
    assert states == [(4, None), (3, None), (4, None), (2, 0)]


def test_undo_on_one_image_leaves_anothers_threshold_and_holds_no_pixels(desk, study):
    study.set_threshold(0.3)
    desk.open("second", IMAGE)
    desk.run()
    study.set_threshold(0, everywhere=False)
    desk.turn_to("first")
    assert study.undo() == "the change of threshold"
    assert (study.probe.settings.threshold, desk.totals()) == (None, [3, 1])
    pixels = weakref.ref(desk.raster.parts()[0].base)
    desk.rasters.clear()
    gc.collect()
    assert (pixels(), study.redo()) == (None, "the change of threshold")


def test_a_slip_in_naming_merges_no_kinds_for_good(desk, study):
    key = desk.draw(BROWN[0], label="brown")
    desk.run()
    desk.correct(add=[EMPTY], kind="brown")
    study.name_examples([key], "")
    assert set(desk.run().labels) == {""}
    study.name_examples([key], "red")
    assert desk.run().table()["label"].value_counts().to_dict() == {"red": 4, "": 3}


def test_a_stray_example_that_is_removed_leaves_the_threshold(desk, study):
    study.set_threshold(0.01)
    study.change_examples({desk.draw(BROWN[0]): None})
    assert (study.probe.cutoff.threshold, study.image.cutoff, study.contents.due()) == (0.01, None, [])


def test_a_summary_that_arrives_late_does_not_hide_a_changed_file(study):
    late = refresh_summaries(study.contents, [study.image], quietly)
    study.take_findings([Finding(study.image, Problem.CHANGED)])
    study.take_findings(late)
    assert study.contents.due() == [study.image]


def test_forgetting_leaves_a_checked_count(desk, study):
    desk.mark_area((0, 0), IMAGE.shape[:2])
    desk.learn()
    before = len(desk.run())
    study.set_threshold(0)
    study.set_checked(True)
    study.forget()
    assert len(study.count) == before > 1


def test_a_painting_outlives_a_rejection_that_is_taken_back(desk, study):
    place, square = tuple(BLUE[1].tolist()), Bitmap.of(np.ones((9, 9), bool), BLUE[1] - 4)
    study.correct(repainted(study.count, {place: square}), "painting")
    assert [desk.toggle(place)[1] for _ in range(2)] == [False, True]
    assert [mark.outline.bitmap for mark in study.count.marks] == [square]


def test_answers_on_one_image_move_the_threshold_of_all_and_are_undone_with_it(desk, tissue):
    study = desk.study
    desk.open("first", tissue[:200, :200])
    desk.open("second", tissue[200:, 200:])
    desk.draw(np.array([91, 117]), 8)
    desk.count_the_rest()
    first_guess, before = study.count.threshold, desk.totals()
    for _ in range(6):
        study.answer(next_questions(study.count, 1)[0], True)
    assert study.count.threshold > first_guess + 0.08
    assert study.contents.count(desk.image("first")).threshold == study.count.threshold
    desk.turn_to("first")
    study.answer(next_questions(study.count, 1)[0], False)
    for name, answers in (("second", 6), ("first", 1)):
        desk.turn_to(name)
        assert [study.undo() for _ in range(answers)] == ["the answer"] * answers
    assert (desk.totals(), study.probe.cutoff.threshold) == (before, None)
    study.set_threshold(0.3, everywhere=True)
    study.answer(next_questions(study.count, 1)[0], False)
    assert study.count.threshold == 0.3


def test_a_probe_follows_a_files_pixel_size_and_order_of_channels_and_says_so(desk, tmp_path):
    def write(name, pixels, size, names):
        about = {"axes": "CYX", "Channel": {"Name": names}, "PhysicalSizeX": size, "PhysicalSizeY": size}
        tifffile.imwrite(tmp_path / f"{name}.ome.tif", np.moveaxis(pixels, -1, 0), metadata=about)

    write("a", IMAGE[..., ::2], 0.5, ["DAPI", "GFP"])
    write("b", IMAGE[..., ::-2].repeat(3, 0).repeat(3, 1), 0.5 / 3, ["GFP", "DAPI"])
    write("c", IMAGE[..., ::2], 0.5, ["Hoechst", "Cy3"])
    write("d", IMAGE[..., ::2], 0.5, ["Channel 1", "Channel 2"])
    desk.add(tmp_path)
    desk.draw(BLUE[0])
    desk.count_the_rest()
    assert same_places(desk.study.contents.count(desk.image("b.ome.tif")).places, 3 * BLUE + 1, within=3)
    desk.export(tmp_path / "m.csv")
    notes = pd.read_csv(tmp_path / "m_counts.csv")["notes"].fillna("").tolist()
    assert [[word in note for word in ("resized 3 times", "by name", "by position")] for note in notes] == [
        [False, False, False],
        [True, True, False],
        [False, False, True],
        [False, False, False],
    ]
