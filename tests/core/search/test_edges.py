import numpy as np
import pandas as pd
import pytest
from drawings import positions, same_places
from micrographs import box, exposed, rounds

from napari_asplund import Probe, find_matches
from napari_asplund.core.search import binding, pipeline, prepare_search

WHOLE = [(100, 100), (11, 50), (50, 11), (188, 150), (150, 188)]
TOP, RIGHT, BOTTOM, LEFT = CUT = [(2, 120), (70, 197), (197, 60), (130, 3)]


@pytest.fixture
def scene(rng):
    image = exposed(rng, 250 * rounds((200, 200), WHOLE + CUT, 8))
    return image, Probe(box(image, WHOLE[0], 31), model="exposure")


def test_objects_near_and_on_the_edge_are_found_and_the_cut_ones_marked(scene):
    table = find_matches(*scene)
    assert table.columns[-1] == "cut"
    assert same_places(table[~table["cut"]], WHOLE)
    assert same_places(table[table["cut"]], CUT, within=2)
    assert np.isfinite(table[["distance", "factor"]]).all(axis=None)


@pytest.mark.parametrize(("edges", "kept"), [("whole", WHOLE), ("frame", [*WHOLE, TOP, RIGHT])])
def test_edges_chooses_which_cut_objects_count(scene, edges, kept):
    assert same_places(find_matches(*scene, edges=edges), kept, within=2)
    assert same_places(find_matches(*scene, edges=edges, max_matches=len(kept)), kept, within=2)


def test_the_papers_method_stays_where_the_probe_fits(scene):
    table = find_matches(*scene, method="paper", max_matches=30)
    assert (positions(table).min(), positions(table).max()) >= (15, 15)
    assert positions(table).max() <= 184
    assert not table["cut"].any()


def test_tiles_and_threads_change_no_bit(scene, monkeypatch):
    table = find_matches(*scene, threads=1, max_matches=40)
    monkeypatch.setattr(pipeline, "_TILE_BINS", 1)
    pd.testing.assert_frame_equal(find_matches(*scene, threads=3, max_matches=40), table, check_exact=True)


def test_any_pixel_has_its_own_row(scene):
    rows = prepare_search(*scene, None, {}).rows_at([(60, 140), WHOLE[0], LEFT])
    assert positions(rows).tolist() == [[60, 140], list(WHOLE[0]), list(LEFT)]
    assert rows["cut"].tolist() == [False, False, True]
    assert rows["distance"][1] == 0
    assert rows["score"][1] < 0.3 < 0.8 < rows["score"][0]


def test_a_probe_is_prepared_once_for_many_images_and_again_if_its_pixels_change(scene, monkeypatch):
    (image, probe), calls, prepare = scene, [], binding.scoring_of
    monkeypatch.setattr(binding, "scoring_of", lambda *given: calls.append(1) or prepare(*given))
    for other in (image, image[::-1], image[:150]):
        find_matches(other, probe)
    assert len(calls) == 1
    probe.examples[0][0, 0] += 1
    find_matches(image, probe)
    assert len(calls) == 2
