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


def correct_area(count, truth, start, stop):
    area, places = count.mark_area(start, stop), count.tally.places
    apart = np.abs(places[:, None] - truth).max(axis=-1)
    wrong, missed = (apart.min(axis=1) > 3) & area.holds(places), (apart.min(axis=0) > 3) & area.holds(truth)
    count.correct(add=truth[missed], reject=places[wrong])


def learn(desk):
    desk.study.take_taught(desk.study.learning()(lambda share: None))
    return desk.run()


@pytest.fixture
def truth(desk):
    image, truth = scene(0)
    desk.open("first", image)
    desk.draw(truth[0], 10)
    desk.study.set_threshold(0.7)
    assert len(desk.run().tally) > len(truth) + 10
    return truth


def test_a_corrected_area_mends_the_rest_and_the_next_image_and_is_saved_and_forgotten(desk, truth, tmp_path):
    study = desk.study
    with pytest.raises(ValueError, match="nothing to learn from"):
        study.learning()
    correct_area(study.count, truth, (0, 0), (124, 200))
    assert same_places(learn(desk).table(), truth, within=2)
    assert study.taught.probe.estimate.marks == (truth[:, 0] < 124).sum()
    image, later = scene(1)
    desk.open("second", image)
    study.drop("first")
    assert same_places(desk.run().table(), later, within=2)

    correct_area(study.count, later, (0, 0), (76, 100))
    correct_area(study.count, later, (124, 100), (200, 200))
    count = learn(desk)
    assert study.taught.probe.estimate.images == 2
    save_probe(study.recipe.probe(), tmp_path / "p.probe.tif")
    loaded = load_probe(tmp_path / "p.probe.tif")
    assert (
        positions(find_matches(image[..., 0], loaded)).tolist()
        == count.result.places[: count.tally.within].tolist()
    )

    study.forget()
    assert (study.recipe.probe().estimate, count.corrections.areas, study.is_out_of_date(count)) == (
        None,
        (),
        True,
    )
    study.load(loaded, "p")
    assert study.recipe.probe().estimate == loaded.estimate


def test_an_area_that_was_undone_is_unlearnt(desk, truth):
    count = desk.study.count
    correct_area(count, truth, (0, 0), (124, 200))
    learn(desk)
    while count.undo():
        pass
    correct_area(count, truth, (148, 0), (200, 200))
    learn(desk)
    assert desk.study.taught.probe.estimate.marks == (truth[:, 0] >= 148).sum()
