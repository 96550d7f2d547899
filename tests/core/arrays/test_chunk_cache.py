import dask
import dask.array as da
import numpy as np
import pytest
import zarr

from napari_asplund.core.arrays.chunk_cache import ChunkCache, suits_cache

SHAPE, CHUNKS = (2, 1500, 1100, 3), (1, 512, 512, 3)


@pytest.fixture(scope="module")
def stored():
    pixels = np.random.default_rng(0).integers(0, 256, SHAPE, np.uint8)
    return pixels, da.from_zarr(zarr.create_array({}, data=pixels, chunks=CHUNKS))


def test_a_stored_plane_is_read_through_the_cache(stored):
    pixels, image = (np.moveaxis(stack[1], -1, 0) for stack in stored)
    box = np.s_[0:3, 500:1030, 0:600]
    assert suits_cache(image)
    assert np.array_equal(ChunkCache(image).read(box), pixels[box])


@pytest.mark.parametrize(
    "derived",
    [
        lambda image: image // image.max(),
        lambda image: image.map_overlap(np.negative, depth=(0, 8, 8, 0), boundary="none"),
        lambda image: da.from_delayed(dask.delayed(np.zeros)(SHAPE, "u1"), SHAPE, "u1").rechunk(CHUNKS),
    ],
)
def test_chunks_that_share_work_are_left_to_dask(stored, derived):
    assert not suits_cache(derived(stored[1]))
