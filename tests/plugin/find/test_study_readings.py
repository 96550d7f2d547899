"""Each image of a study keeps its own pixels, level, region and corrections, whatever is opened beside it."""

import numpy as np
import pandas as pd
import pytest
import tifffile
from napari.layers._source import layer_source

from napari_asplund.plugin.find.following import FindFollower
from napari_asplund.plugin.find.panel import example_strip
from napari_asplund.study import with_area

GRID = [(40 + 64 * row, 40 + 64 * column) for row in range(4) for column in range(4)]
EMPTY = (72, 72)


def field(seed, count=10, radius=10):
    """Dark discs, of which one is always at GRID[0]."""
    rng, (y, x) = np.random.default_rng(seed), np.indices((272, 272))
    centres = [GRID[0], *rng.permutation(GRID[1:])[: count - 1]]
    dark = sum(120 / (1 + np.exp(np.hypot(y - a, x - b) - radius)) for a, b in centres)
    return np.uint8(200 - dark + rng.normal(0, 3, dark.shape))


def open_by_hand(bench, path, data, **options):
    with layer_source(path=str(path)):
        layer = bench.viewer.add_image(data, **options)
    bench.wait()
    return layer


def count_first(bench, reach=15):
    bench.draw(GRID[0], reach)
    bench.wait()
    bench.run()


def counts(bench):
    bench.wait()
    return [image.summary and image.summary.count for image in bench.study.contents.in_order()]


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "images").mkdir()
    return tmp_path / "images"


@pytest.fixture
def two(folder):
    for seed in range(2):
        tifffile.imwrite(folder / f"{seed}.tif", field(seed))
    return folder


@pytest.fixture
def pyramids(folder):
    for seed in range(2):
        with tifffile.TiffWriter(folder / f"{seed}.ome.tif", ome=True) as tiff:
            tiff.write(field(seed, radius=16), subifds=1, tile=(64, 64), metadata={"axes": "YX"})
            tiff.write(field(seed, radius=16)[::2, ::2], subfiletype=1, tile=(64, 64))
    return folder


def open_pyramid(bench, folder):
    image = field(0, radius=16)
    return open_by_hand(bench, folder / "0.ome.tif", [image, image[::2, ::2]], multiscale=True)


def test_a_chosen_level_holds_for_every_image_and_after_reopening(new_bench, pyramids, tmp_path):
    bench = new_bench()
    open_pyramid(bench, pyramids)
    bench.do(bench.images.add, [pyramids])
    count_first(bench, 24)
    bench.do(bench.images.count_the_rest)
    bench.do(bench.session.lay_out, level=1)
    bench.do(bench.images.count_the_rest)
    assert counts(bench) == [10, 10]
    assert [image.search.geometry.shape for image in bench.study.contents.in_order()] == [(136, 136)] * 2
    bench.do(bench.files.save_as, tmp_path / "s.asplund")
    FindFollower.of(bench.viewer).close()

    bench = new_bench()
    open_pyramid(bench, pyramids)
    bench.do(bench.files.open, tmp_path / "s.asplund")
    bench.run()
    assert (counts(bench), bench.count.geometry.shape) == ([10, 10], (136, 136))


def test_next_leaves_the_examples_of_a_volume_as_they_were_cut(bench, folder):
    z, y, x = np.indices((16, 60, 120))
    cells = sum(
        np.exp(-((2.5 * (z - a)) ** 2 + (y - 30) ** 2 + (x - c) ** 2) / 32) for a, c in [(4, 25), (9, 80)]
    )
    about = {"axes": "ZYX", "PhysicalSizeZ": 0.7, "PhysicalSizeX": 0.3, "PhysicalSizeY": 0.3}
    volumes = [np.random.default_rng(seed).poisson(100 + 900 * cells).astype("u2") for seed in range(2)]
    for seed, volume in enumerate(volumes):
        tifffile.imwrite(folder / f"{seed}.ome.tif", volume, metadata=about)
    open_by_hand(bench, folder / "0.ome.tif", volumes[0])
    bench.do(bench.session.lay_out, depth=3)
    bench.viewer.dims.set_point(0, 4)
    bench.draw((4, 30, 25), 9)
    bench.run()
    bench.do(bench.study.set_threshold, 0.2)
    bench.do(bench.images.add, [folder])
    bench.do(bench.images.show, 2)
    probe = bench.study.probe
    assert (probe.examples[0].patch.shape, probe.cutoff.threshold) == ((3, 19, 19), 0.2)
    assert (bench.study.contents.due(), bench.image.layout.depth) == ([], 3)


def test_one_images_region_is_not_used_on_the_next_and_the_table_tells_them_apart(bench, two, tmp_path):
    bench.do(bench.images.add, [two])
    bench.draw(GRID[0], 15)
    bench.wait()
    bench.do(bench.image.search_within, bench.viewer.add_shapes([[[0, 0], [70, 70]]], name="corner"))
    bench.run()
    bench.do(bench.images.count_the_rest)
    bench.do(bench.images.show, 2)
    bench.study.correct(with_area(bench.count, (0, 0), (272, 272)), "marking an area")
    bench.do(bench.session.learn)
    bench.do(bench.images.count_the_rest)
    bench.export(tmp_path / "m.csv")
    rows = pd.read_csv(tmp_path / "m_counts.csv")[["count", "whole image"]]
    assert rows.to_numpy().tolist() == [[1, False], [10, True]]


def test_a_later_series_that_was_opened_by_hand_is_not_added_again(bench, folder):
    with tifffile.TiffWriter(folder / "both.ome.tif", ome=True) as tiff:
        for seed in range(2):
            tiff.write(field(seed), metadata={"axes": "YX"})
    open_by_hand(bench, folder / "both.ome.tif", field(1))
    count_first(bench)
    bench.correct(add=[EMPTY])
    bench.do(bench.images.add, [folder])
    assert counts(bench) == [10, 11]


def test_added_files_are_read_in_the_channel_that_was_counted(bench, folder):
    images = [np.stack([field(seed + 5, 3), field(seed)]) for seed in range(2)]
    for seed, image in enumerate(images):
        tifffile.imwrite(folder / f"{seed}.ome.tif", image, metadata={"axes": "CYX"})
    layers = open_by_hand(bench, folder / "0.ome.tif", images[0], channel_axis=0)
    bench.do(bench.image.choose, layers[1])
    count_first(bench)
    bench.correct(add=[EMPTY])
    bench.do(bench.images.add, [folder])
    assert counts(bench) == [11, 10]


def test_a_layer_with_other_pixels_is_another_image_and_the_file_keeps_its_corrections(bench, two):
    layer = open_by_hand(bench, two / "0.tif", field(0))
    count_first(bench)
    bench.correct(add=[EMPTY])
    layer.data = field(1, 4)
    bench.run()
    assert counts(bench) == [11, 4]


def test_a_scale_that_is_taken_back_leaves_no_calibration(bench, two, tmp_path):
    layer = open_by_hand(bench, two / "0.tif", field(0))
    count_first(bench)
    for scale in (5, 1):
        layer.scale = (scale, scale)
        bench.wait()
        assert ("world-0" in bench.export(tmp_path / f"{scale}.csv")) == (scale == 5)


def test_neither_run_nor_a_stray_click_costs_a_checked_count_its_example(bench, two, monkeypatch):
    open_by_hand(bench, two / "0.tif", field(0))
    count_first(bench)
    bench.correct(add=[EMPTY])
    bench.do(bench.study.set_checked, True)
    with pytest.raises(ValueError, match="Untick Final"):
        bench.session.run()
    for answer, left in ((False, 1), (True, 0)):
        monkeypatch.setattr(example_strip, "confirm", lambda *_, answer=answer: answer)
        bench.do(bench.widget.find.kinds.rows[0].examples.remove, list(bench.study.examples))
        assert len(bench.study.examples) == left
