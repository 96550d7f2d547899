"""Folders, stacks and files of many channels, dropped on napari."""

import numpy as np
import pytest
import tifffile
import zarr
from drawings import discs, same_places

from napari_asplund.plugin.readers.images import file_reader
from napari_asplund.plugin.samples import PLUGIN

IMAGE, CENTRES = discs([(60, 90, 150)] * 4, (210, 200, 205), noise=1)
PLANES = np.ascontiguousarray(IMAGE.transpose(2, 0, 1))
MARKERS = ["80ArAr", "CD326", "CD3", "SMA", "CD20", "Ki67", "CD8", "DNA1", "CD68"]


def write(path, planes, **channel):
    tifffile.imwrite(path, planes, photometric="minisblack", metadata={"axes": "CYX", "Channel": channel})
    return path


def looks(bench):
    return [
        (layer.name, layer.colormap.name, layer.visible, layer.contrast_limits)
        for layer in bench.viewer.layers
    ]


def test_a_stray_text_file_is_not_claimed(tmp_path):
    (tmp_path / "notes.txt").write_text("Start here")
    assert file_reader(str(tmp_path / "notes.txt")) is None


def test_a_folder_of_planes_and_a_plain_zarr_open_as_stacks(bench, tmp_path):
    for number, plane in enumerate(PLANES):
        tifffile.imwrite(tmp_path / f"z{number}.tif", plane)
    zarr.save_array(tmp_path / "a.zarr", PLANES)
    for path in (tmp_path, tmp_path / "a.zarr"):
        (layer,) = bench.viewer.open(path, plugin=PLUGIN)
        np.testing.assert_array_equal(layer.data, PLANES)


def test_a_folder_of_markers_is_one_image_that_a_study_finds_again(bench, tmp_path):
    for name, plane in zip(("CD3", "DAPI", "SMA"), PLANES, strict=True):
        tifffile.imwrite(tmp_path / f"{name}.tif", plane)
    bench.do(bench.viewer.open, tmp_path, plugin=PLUGIN)
    bench.draw(CENTRES[0], 13)
    assert same_places(bench.run(), CENTRES)
    raster = bench.study.image.source.open("")
    assert raster.geometry.channel_names == ("CD3", "DAPI", "SMA")
    np.testing.assert_array_equal(raster.pixels(), PLANES)


def test_open_as_stack_gives_one_stack_for_each_channel(bench, tmp_path):
    paths = [write(tmp_path / f"{number}.ome.tif", PLANES[:2] + number) for number in range(3)]
    layers = bench.viewer.open(paths, plugin=PLUGIN, stack=True)
    np.testing.assert_array_equal(
        [layer.data for layer in layers], [[own, own + 1, own + 2] for own in PLANES[:2]]
    )
    bench.draw((0, *CENTRES[0]), 13)
    assert len(bench.run()) == 3 * len(CENTRES)
    with pytest.raises(ValueError, match="make no stack"):
        bench.viewer.open([paths[0], write(tmp_path / "b.ome.tif", PLANES)], plugin=PLUGIN, stack=True)


def test_a_stack_pairs_channels_by_their_names(bench, tmp_path):
    names = ["CD3", "DAPI"]
    paths = [write(tmp_path / f"{way}.ome.tif", PLANES[:2][::way], Name=names[::way]) for way in (1, -1)]
    layers = bench.viewer.open(paths, plugin=PLUGIN, stack=True)
    np.testing.assert_array_equal([layer.data for layer in layers], [[own, own] for own in PLANES[:2]])


def test_folders_of_markers_are_added_as_images_and_a_truncated_one_is_refused(bench, tmp_path):
    for path in (tmp_path / "all" / field / "x" for field in ("fov1", "fov2")):
        path.parent.mkdir(parents=True)
        for name, plane in zip(("CD3", "DAPI", "SMA"), PLANES, strict=True):
            tifffile.imwrite(path.with_name(f"{name}.tif"), plane)
    bench.do(bench.images.add, [tmp_path / "all"])
    assert (len(bench.study.contents.images), bench.image.view.geometry.channels) == (2, 3)
    bench.viewer.layers[1].contrast_limits = (5, 50)
    bench.do(bench.images.show, bench.study.contents.in_order()[1].number)
    assert (len(bench.viewer.layers), bench.viewer.layers[1].contrast_limits) == (3, [5, 50])
    path.with_name("SMA.tif").write_bytes(path.with_name("SMA.tif").read_bytes()[:900])
    with pytest.raises(ValueError, match=r"SMA\.tif.*truncated"):
        bench.viewer.open(path.parent, plugin=PLUGIN)


def test_a_files_own_colours_are_used_and_a_cameras_are_rgb(bench, tmp_path):
    red, green, blue = -16776961, 16711935, 65535
    dyes = write(tmp_path / "a.ome.tif", PLANES[:2], Name=["DAPI", "GFP"], Color=[red, blue])
    colours = [layer.colormap.colors[-1].tolist() for layer in bench.viewer.open(dyes, plugin=PLUGIN)]
    assert colours == [[1, 0, 0, 1], [0, 0, 1, 1]]
    (layer,) = bench.viewer.open(
        write(tmp_path / "b.ome.tif", PLANES, Color=[red, green, blue]), plugin=PLUGIN
    )
    assert layer.rgb
    np.testing.assert_array_equal(layer.data, IMAGE)


def test_many_channels_open_alike_from_a_drop_and_from_a_study(bench, tmp_path):
    paths = [write(tmp_path / f"{name}.ome.tif", np.tile(PLANES, (3, 1, 1)), Name=MARKERS) for name in "ab"]
    bench.do(bench.viewer.open, paths[0], plugin=PLUGIN)
    dropped = looks(bench)
    shown = {name.split()[0]: colour for name, colour, visible, _ in dropped if visible}
    assert (shown["DNA1"], len(shown), len(set(shown.values()))) == ("blue", 3, 3)
    bench.do(bench.viewer.layers.clear)
    bench.do(bench.images.add, paths)
    assert looks(bench) == dropped
    bench.viewer.layers[1].visible = True
    chosen = [layer.visible for layer in bench.viewer.layers]
    bench.do(bench.images.show, 2)
    assert [(layer.name, layer.visible) for layer in bench.viewer.layers] == [
        (f"{marker} b.ome.tif", visible) for marker, visible in zip(MARKERS, chosen, strict=True)
    ]
