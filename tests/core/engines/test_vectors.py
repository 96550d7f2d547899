import numba
import numpy as np
import pytest

from napari_asplund.core.engines.vectors import LANES, load, store


def test_bounds_checks_see_a_vector_that_overruns_by_one_element():
    @numba.njit(boundscheck=True)
    def copy(source, start, target):
        store(target, 0, load(source, start))

    source, target = np.arange(LANES + 3, dtype=np.int16), np.zeros(LANES, np.int16)
    copy(source, 3, target)
    assert target.tolist() == source[3:].tolist()
    for arguments in ((source, 4, target), (source, -1, target), (source, 0, target[1:])):
        with pytest.raises(IndexError):
            copy(*arguments)
