import numpy as np
import pytest
from drawings import cut, discs, letter_f, pasted, positions, same_places
from scipy import ndimage

from napari_asplund import Probe, find_matches

RGB = {"channel_axis": -1}


def test_examples_in_sloppy_boxes_are_aligned():
    image, centres = pasted([letter_f()] * 3)
    (y, x) = centres[0]
    examples = [
        image[y - 15 + dy : y + 16 + dy, x - w + dx : x + w + 1 + dx]
        for dy, dx, w in ((0, 0, 15), (4, -3, 18), (-4, 3, 14))
    ]
    table = find_matches(image, examples)
    assert same_places(table, centres)
    assert table["distance"].max() < 1e-6


def test_examples_of_differing_sizes_and_lighting_merge_at_the_median_size():
    thick = np.uint8(256 * ((letter_f(45) + 1.0) / 256) ** 2 - 1)
    image, centres = pasted([letter_f(), letter_f()[::-1]])
    table = find_matches(image, [letter_f(23), letter_f(), thick], threshold=0.2)
    assert same_places(table, centres[:1])


def test_merging_examples_averages_their_noise_away(rng):
    image, _ = pasted([letter_f()])
    noisy = list((letter_f() + rng.normal(0, 12, (9, 31, 31))).clip(1, 254).astype(np.uint8))
    one, nine = (find_matches(image, probe, max_matches=1)["distance"][0] for probe in (noisy[0], noisy))
    assert nine < one / 2


def test_kinds_compete_for_each_object():
    image, centres = discs([(160, 70, 70), (150, 85, 70), (70, 70, 160)] * 2, (220, 220, 220), noise=1)
    probe = Probe([cut(image, centre, 13) for centre in centres[:3]], labels=["red", "rust", "blue"], **RGB)
    table = find_matches(image, probe).sort_values("axis-0")
    assert same_places(table, centres)
    assert table["label"].tolist() == ["red", "rust", "blue"] * 2


@pytest.mark.parametrize("method", ["robust", "paper"])
def test_quarter_turns_and_flips_are_exact_and_named(method):
    f = letter_f()[:, 2:-1]
    image, centres = pasted([f, np.rot90(f), np.fliplr(f), np.rot90(np.fliplr(f), 3)])
    table = find_matches(image, f, rotations=[0, 90, 180, 270], flips=True, method=method).sort_values(
        "axis-1"
    )
    assert positions(table).tolist() == centres.tolist()
    assert table[["angle", "flipped"]].to_numpy().tolist() == [
        [0, False],
        [90, False],
        [0, True],
        [270, True],
    ]
    assert table["distance"].max() < 1e-9


def test_any_angle_and_scale():
    turned = ndimage.rotate(letter_f(41), 30, reshape=False, mode="nearest")
    image, centres = pasted([turned, letter_f(23)])
    table = find_matches(image, letter_f(), rotations=range(0, 90, 15), scales=[0.75, 1, 1.33], max_matches=2)
    assert same_places(table, centres)
    assert table.sort_values("axis-1")[["angle", "scale"]].to_numpy().tolist() == [[30, 1.33], [0, 0.75]]


def test_turning_respects_oblong_pixels():
    tall = letter_f(62)
    image, centres = pasted([np.rot90(tall)[::2]])
    table = find_matches(image, tall[::2], rotations=[0, 90], pixel_aspect=2, threshold=0.2)
    assert same_places(table, centres)
    assert table["angle"].tolist() == [90]


def test_merged_turns_find_an_oval_in_any_orientation_alike():
    y, x = np.ogrid[-15:16, -15:16]
    oval = np.where(np.hypot(y / 6, x / 10) < 1, 60, 210).astype(np.uint8)
    image, centres = pasted([oval, oval.T])
    plain, merged = (find_matches(image, oval, merge_turns=merge, max_matches=2) for merge in (False, True))
    assert same_places(merged, centres)
    assert np.ptp(merged["score"]) < 0.05 < 0.15 < np.ptp(plain["score"])


def test_a_probe_carries_settings_that_arguments_override():
    image, centres = discs([(60, 90, 120)] * 5, (200, 200, 200), noise=2)
    example = cut(image, centres[0], 12).copy()
    probe = Probe(example, max_matches=2, **RGB)
    example[:] = 0
    assert len(find_matches(image, probe)) == 2
    assert same_places(find_matches(image, probe, max_matches=None), centres)
    assert same_places(find_matches(image.transpose(2, 0, 1), probe, channel_axis=0, max_matches=5), centres)
