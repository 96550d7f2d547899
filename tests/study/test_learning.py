"""Marks, on one image or several, teach the study."""

import numpy as np
import pytest
from drawings import positions, same_places

from napari_asplund import find_matches, load_probe, save_probe


def scene(seed):
    """Discs to count, and rings of the same size that are not to be. Gives the image and the discs."""
    rng, (y, x) = np.random.default_rng(seed), np.indices((200, 200))
    centres = np.argwhere(np.ones((8, 8))) * 24 + 16 + rng.integers(-2, 3, (64, 2))
    is_disc, image = rng.random(64) < 0.7, np.full((200, 200), 200.0)
    for (a, b), disc in zip(centres, is_disc, strict=True):
        radius = np.hypot(y - a, x - b)
        image[(radius <= 6) & (disc | (radius > 2))] = 90
    return (image + rng.normal(0, 3, image.shape)).astype(np.uint8)[..., None], centres[is_disc]


def correct_area(desk, truth, start, stop):
    area, places = desk.mark_area(start, stop), desk.count.places
    apart = np.abs(places[:, None] - truth).max(axis=-1)
    wrong, missed = (apart.min(axis=1) > 3) & area.holds(places), (apart.min(axis=0) > 3) & area.holds(truth)
    desk.correct(add=truth[missed], reject=places[wrong])


def learn(desk):
    desk.learn()
    return desk.run()


@pytest.fixture
def truth(desk):
    image, truth = scene(0)
    desk.open("first", image)
    desk.draw(truth[0], 10)
    desk.study.set(threshold=0.7)
    assert len(desk.run()) > len(truth) + 10
    return truth


def test_a_corrected_area_mends_the_rest_and_the_next_image_and_is_saved_and_forgotten(desk, truth, tmp_path):
    study = desk.study
    with pytest.raises(ValueError, match="nothing to learn from"):
        desk.learning()
    correct_area(desk, truth, (0, 0), (124, 200))
    assert same_places(learn(desk).places, truth, within=2)
    assert study.probe.estimate.marks == (truth[:, 0] < 124).sum()
    image, later = scene(1)
    desk.open("second", image)
    desk.rasters.pop(desk.number("first"))
    assert same_places(desk.run().places, later, within=2)

    correct_area(desk, later, (0, 0), (76, 100))
    correct_area(desk, later, (124, 100), (200, 200))
    count = learn(desk)
    assert study.probe.estimate.images == 2
    save_probe(study.probe.build(), tmp_path / "p.probe.tif")
    loaded = load_probe(tmp_path / "p.probe.tif")
    assert (
        positions(find_matches(image[..., 0], loaded)).tolist() == count.candidates[: count.within].tolist()
    )

    study.forget()
    assert (study.probe.build().estimate, study.count.corrections.areas) == (None, ())
    assert study.contents.is_out_of_date(study.image)
    study.load(loaded, "p")
    assert study.probe.build().estimate == loaded.estimate


def test_an_area_that_was_undone_is_unlearnt(desk, truth):
    correct_area(desk, truth, (0, 0), (124, 200))
    learn(desk)
    while desk.study.undo():
        pass
    correct_area(desk, truth, (148, 0), (200, 200))
    learn(desk)
    assert desk.study.probe.estimate.marks == (truth[:, 0] >= 148).sum()


def test_learning_changes_nothing_until_it_is_taken_and_forget_wins_over_it(desk, truth):
    correct_area(desk, truth, (0, 0), (124, 200))
    before = desk.study.contents
    learnt = desk.learning()
    assert desk.study.contents is before
    desk.study.forget()
    assert not desk.study.take_learnt(learnt)
    assert (desk.study.probe.taught, desk.count.corrections.areas) == (None, ())


def test_a_correction_made_while_it_learns_is_kept(desk, truth):
    correct_area(desk, truth, (0, 0), (124, 200))
    learnt = desk.learning()
    desk.toggle(tuple(truth[3].tolist()))
    desk.study.take_learnt(learnt)
    assert same_places(desk.run().places, np.delete(truth, 3, axis=0), within=2)


def test_what_was_learnt_follows_a_renamed_kind_and_does_not_follow_to_another_object(desk, truth):
    study = desk.study
    study.name_examples(list(study.examples), "disc")
    correct_area(desk, truth, (0, 0), (124, 200))
    learn(desk)
    study.name_examples(list(study.examples), "cell")
    assert not study.contents.is_out_of_date(study.image)
    desk.draw(truth[5], 10, "cell")
    count = desk.run()
    assert (same_places(count.places, truth, within=2), set(count.labels)) == (True, {"cell"})
    study.change_examples(dict.fromkeys(study.examples))
    desk.draw(truth[9], 10, "cell")
    assert study.probe.estimate is None
