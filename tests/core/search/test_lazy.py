import threading

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from distributed import Client, LocalCluster
from watched import Watched

from napari_asplund import distance_map, find_matches
from napari_asplund.core.arrays import checks
from napari_asplund.core.search import overview, pipeline, prepare_search
from napari_asplund.core.search.pyramid import score_levels

RGB = {"channel_axis": -1}


@pytest.fixture
def image(tissue):
    return tissue[:190, :230]


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch):
    monkeypatch.setattr(pipeline, "_TILE_BINS", 1)


@pytest.mark.parametrize("chunks", [(64, 50, 3), (7, 11, 1), (190, 230, 3)])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
def test_maps_and_matches_equal_those_in_memory(image, chunks, dtype):
    image = image.astype(dtype)
    if dtype != np.uint8:
        image[-1, -1] = 900  # One far pixel sets white for every chunk.
    lazy, probe = da.from_array(image, chunks), image[50:80, 36:67]
    found = distance_map(lazy, probe, keep=0.9, **RGB)
    assert isinstance(found, da.Array)
    np.testing.assert_array_equal(found.compute(), distance_map(image, probe, keep=0.9, **RGB))
    pd.testing.assert_frame_equal(*(find_matches(a, probe, max_matches=20, **RGB) for a in (lazy, image)))


def test_a_black_above_the_probes_own_scale_waits_for_the_images(image):
    bright, probe = image * 10.0, image[50:71, 60:81] * 1.0
    with pytest.warns(UserWarning, match="clipped"):
        expected = distance_map(bright, probe, black=300, **RGB)
    np.testing.assert_array_equal(distance_map(da.from_array(bright, 90), probe, black=300, **RGB), expected)


def test_zarr_and_xarray(image):
    stack = np.stack([image, image[::-1]]).transpose(0, 3, 1, 2)
    probe, options = stack[1, :, 50:80, 36:67], {"channel_axis": 1}
    stored = zarr.create_array({}, data=stack, chunks=(1, 1, 64, 64))
    labelled = xr.DataArray(stack, dims=list("tcyx"))
    expected_map, expected = distance_map(stack, probe, **options), find_matches(stack, probe, **options)
    for array, is_lazy in ((stored, True), (labelled, False), (labelled.chunk({"y": 50}), True)):
        found = distance_map(array, xr.DataArray(probe), **options)
        assert isinstance(found, da.Array) == is_lazy
        np.testing.assert_array_equal(found, expected_map)
        pd.testing.assert_frame_equal(find_matches(array, probe, **options), expected)


@pytest.mark.parametrize(("dtype", "options"), [(np.uint8, {}), (np.uint16, {"white": 255})])
def test_looking_at_a_corner_reads_a_corner(tissue, dtype, options):
    watched = Watched(tissue.astype(dtype), (64, 64, 3))
    found = distance_map(watched, tissue[:15, :15].astype(dtype), **RGB, **options)
    assert watched.read == 0
    assert found[7, 7].compute() == 0
    assert watched.read <= 4 * 64 * 64 * 3


def test_a_region_spares_the_chunks_outside_it(tissue):
    watched = Watched(tissue.astype(np.uint16), (64, 64, 3))
    table = find_matches(watched, tissue[20:35, 20:35].astype(np.uint16), region=np.s_[:40, :40], **RGB)
    assert table.iloc[0, :3].tolist() == [27, 27, 0]
    assert watched.read < tissue.size / 4


def test_the_active_scheduler_does_the_work(image):
    watched = Watched(image, (64, 64, 3))
    with dask.config.set(scheduler="synchronous"):
        find_matches(watched, image[:15, :15], **RGB)
    assert watched.threads == {threading.current_thread()}


def test_on_a_cluster_of_two_processes(image):
    lazy, probe = da.from_array(image, (64, 64, 3)), image[50:80, 36:67]
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as client:
        table = find_matches(lazy, probe, max_matches=20, **RGB)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0
        found = distance_map(lazy, probe, **RGB).compute()
    pd.testing.assert_frame_equal(table, find_matches(image, probe, max_matches=20, **RGB))
    np.testing.assert_array_equal(found, distance_map(image, probe, **RGB))


def test_a_chunk_beyond_memory_is_refused_at_once(image, monkeypatch):
    monkeypatch.setattr(checks, "available_memory", lambda: 10**9)
    with pytest.raises(MemoryError, match=r"90\.0 GB.*smaller chunks"):
        find_matches(da.zeros((10**5, 10**5, 3), dtype=np.uint8, chunks=-1), image[:9, :9], **RGB)


def test_a_map_too_large_to_hold_is_a_pyramid_that_reads_only_for_its_finest_level(tissue, monkeypatch):
    def levels(array):
        job = prepare_search(array, tissue[50:80, 36:67], np.s_[3:500, 10:], RGB)
        gathered = job.overview()
        table = job.run(gathered)
        return score_levels(job, gathered, table.filter(like="axis").to_numpy(), table["score"].to_numpy())

    (whole,) = levels(tissue)
    monkeypatch.setattr(overview, "MOST_PIXELS", 130**2)
    watched = Watched(tissue, (128, 128, 3))
    finest, half, quarter = levels(watched)
    watched.read = 0
    blocks = np.pad(whole, [(0, 3), (0, 2)], constant_values=np.nan).reshape(125, 4, 126, 4)
    np.testing.assert_array_equal(quarter, np.fmin.reduce(blocks, axis=(1, 3)))
    np.testing.assert_array_equal(half[::2, ::2], quarter)
    assert watched.read == 0
    np.testing.assert_array_equal(finest, whole)


def test_empty_chunks_as_a_mask_leaves_them(image):
    deep, kept = image * np.uint16(9), np.arange(len(image)) // 40 != 1
    lazy = da.from_array(deep, (40, 100, 3))[da.from_array(kept, 40)].compute_chunk_sizes()
    assert 0 in lazy.chunks[0]
    probe = deep[100:121, 50:71]
    np.testing.assert_array_equal(distance_map(lazy, probe, **RGB), distance_map(deep[kept], probe, **RGB))
    pd.testing.assert_frame_equal(*(find_matches(array, probe, **RGB) for array in (lazy, deep[kept])))
