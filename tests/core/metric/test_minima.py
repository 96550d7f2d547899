import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import ndimage

from napari_asplund import find_minima

landscapes = arrays(np.float32, (6, 7), elements=st.integers(0, 5), fill=st.nothing())
TOUCHING = np.ones((3, 3))


@given(landscapes, st.integers(0, 4))
def test_one_minimum_per_basin_of_depth_h(values, h):
    """By definition: flooding from a minimum, up to but short of h, meets nothing lower."""
    basins = set()
    for level in np.unique(values):
        lakes, count = ndimage.label(values < level + max(h, 0.5), TOUCHING)
        for lake in (lakes == label for label in range(1, count + 1)):
            if values[lake].min() == level:
                basins.add(frozenset(map(tuple, np.argwhere(lake & (values == level)))))
    found = [tuple(position) for position in find_minima(values, h=h)]
    assert len(found) == len(basins)
    assert all(len(basin.intersection(found)) == 1 for basin in basins)
    assert [values[p] for p in found] == sorted(values[p] for p in found)


def test_nan_is_neither_a_minimum_nor_an_obstacle():
    assert find_minima([np.nan, 1, 3, 2, np.nan]).tolist() == [[1], [3]]
    assert find_minima(np.full((3, 3), np.nan), h=1).shape == (0, 2)


def test_threshold_count_and_overlap():
    values = [1, 9, 2, 9, 9, 9, 3, 9, 9, 9, 4]
    assert find_minima(values, threshold=3).ravel().tolist() == [0, 2, 6]
    assert find_minima(values, probe_shape=[4], overlap=0.5, max_matches=2).ravel().tolist() == [0, 2]
    assert find_minima(values, probe_shape=[4], overlap=0.4, max_matches=2).ravel().tolist() == [0, 6]


def test_planes_of_a_stack_do_not_compete():
    assert find_minima([[3, 1, 3], [3, 2, 3]], probe_shape=[3]).tolist() == [[0, 1], [1, 1]]


@pytest.mark.parametrize(
    "options", [{"h": -1}, {"overlap": 30}, {"max_matches": 1.5}, {"probe_shape": (3, 3)}]
)
def test_bad_options(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        find_minima([1, 2, 3], **options)
