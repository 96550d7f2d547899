import pickle
import sys
from types import SimpleNamespace as Fields
from unittest.mock import MagicMock

import dask.array as da
import mrcfile
import nd2
import numpy as np
import pytest
import tifffile
import zarr
from calibrations import origin_of, spacing_of, units_of
from microscope_files import (
    write_czi,
    write_lif,
    write_lsm,
    write_micro_manager,
    write_ndpi,
    write_oif,
    write_ome_set,
)
from numpy.testing import assert_array_equal

from napari_asplund.io.images import ImageFileError, lazy, list_series, open_image, tiff

PIXELS = np.random.default_rng(0).integers(0, 4096, (2, 3, 2, 20, 30), "u2")
BYTES = (PIXELS // 16).astype("u1")
RGB = np.moveaxis(BYTES[0, :, 0], 0, -1)


@pytest.fixture(params=["in memory", "lazy"], autouse=True)
def is_lazy(request, monkeypatch):
    if request.param == "lazy":
        monkeypatch.setattr(lazy, "LAZY_ABOVE_BYTES", 0)
        monkeypatch.setattr(tiff, "LAZY_ABOVE_BYTES", 0)
    return request.param == "lazy"


@pytest.fixture
def read(is_lazy):
    def checked(path, expected, axes):
        """The first image, once all have been found to hold the `expected` pixels, by their names."""
        images = {series.name: open_image(series) for series in list_series(path)}
        assert list(images) == list(expected)
        for image, pixels in zip(images.values(), expected.values(), strict=True):
            assert (image.axes, isinstance(image.data, da.Array)) == (axes, is_lazy)
            assert_array_equal(np.asarray(image.data[1:, ::2]), pixels[1:, ::2], strict=True)
            # A cluster gets its copy after the file has been opened here.
            assert_array_equal(np.asarray(pickle.loads(pickle.dumps(image.data))), pixels, strict=True)
        return next(iter(images.values()))

    return checked


@pytest.mark.parametrize("compression", [0, 6], ids=["raw", "zstd"])
def test_czi_scenes_are_joined_from_their_tiles(tmp_path, read, compression):
    tiles = [
        (
            {"S": s, "Z": z, "C": c, "M": m, "Y": -7, "X": 5000 * s + 12 * m},
            PIXELS[s, z, c, :, 12 * m :][:, :18],
        )
        for s, z, c, m in np.ndindex(2, 3, 2, 2)
    ]
    coarse = ({"S": 0, "Z": 0, "C": 0, "M": 2, "Y": -7, "shrunk": 2}, np.zeros((10, 15), "u2"))
    xml = (
        '<ImageDocument><Metadata><Scaling><Items><Distance Id="X"><Value>2.5e-7</Value></Distance>'
        "</Items></Scaling>"
        '<Information><Image><Dimensions><Channels><Channel Name="DAPI"/><Channel Name="GFP"/></Channels>'
        '<S><Scenes><Scene Index="0" Name="B2"/></Scenes></S>'
        "</Dimensions></Image></Information></Metadata></ImageDocument>"
    )
    write_czi(tmp_path / "a.czi", [*tiles, coarse], xml, compression)
    image = read(tmp_path / "a.czi", {"B2": PIXELS[0], "scene 1": PIXELS[1]}, "ZCYX")
    assert (spacing_of(image), units_of(image), image.channel_names) == (
        {"X": 0.25},
        {"X": "µm"},
        ("DAPI", "GFP"),
    )


def test_czi_pyramid(tmp_path):
    plane, xml = (
        PIXELS[0, 0, 0],
        '<a><Scaling><Items><Distance Id="X"><Value>1e-6</Value></Distance></Items></Scaling></a>',
    )
    tiles = [({"M": 0, "Y": -8, "X": 100}, plane), ({"M": 1, "Y": -8, "X": 130}, plane)]
    coarse = [({**start, "M": 2 + start["M"], "shrunk": 2}, plane[::2, ::2]) for start, _ in tiles]
    write_czi(tmp_path / "a.czi", tiles + coarse, xml)
    image = open_image(tmp_path / "a.czi", level=1)
    assert_array_equal(np.asarray(image.data), np.hstack([plane, plane])[::2, ::2])
    assert (spacing_of(image)["X"], image.sampling["X"], origin_of(image)["X"]) == (2, (2, 0.5), 0.5)
    assert open_image(tmp_path / "a.czi").data.shape == (20, 60)


def test_a_lif_scanned_in_x_and_z_is_a_plane(tmp_path, read):
    write_lif(tmp_path / "a.lif", [("xz", "CZX", BYTES[0, 0])])
    image = read(tmp_path / "a.lif", {"xz": BYTES[0, 0]}, "CYX")
    assert (spacing_of(image), "scan in X and Z" in image.notes[0]) == ({"Y": 0.5, "X": 0.5}, True)


def test_a_colour_nd2_is_stored_blue_first(tmp_path, monkeypatch, read):
    file = MagicMock(sizes={"Y": 20, "X": 30, "S": 3}, shape=RGB.shape, dtype=RGB.dtype, is_legacy=False)
    file.configure_mock(experiment=[], metadata=None, read_frame=lambda _: RGB[..., ::-1])
    file.attributes.sequenceCount, file.__enter__.return_value = 1, file
    monkeypatch.setattr(nd2, "ND2File", lambda path: file)
    (tmp_path / "a.nd2").write_bytes(b"\xda\xce\xbe\n")
    assert read(tmp_path / "a.nd2", {"0": RGB}, "YXC").channel_names == ("red", "green", "blue")


@pytest.mark.parametrize("name", ["a.vsi", "a.mrxs"])
def test_the_previews_of_a_slide_are_not_searched(tmp_path, name):
    tifffile.imwrite(tmp_path / name, RGB)
    with pytest.raises(ImageFileError, match="bioformats2raw"):
        open_image(tmp_path / name)


def test_ome_zarr_axes_of_space_may_have_any_names(tmp_path):
    group = zarr.open_group(tmp_path / "a.zarr", mode="w")
    group.create_array("0", shape=(3, 20, 30), dtype="u1")
    axes = [{"name": name, "type": "space", "unit": "micrometer"} for name in ("plane", "row", "col")]
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [3, 2, 1]}]}
    group.attrs["multiscales"] = [{"axes": axes, "datasets": [level]}]
    image = open_image(tmp_path / "a.zarr")
    assert (image.axes, spacing_of(image)) == ("ZYX", {"Z": 3, "Y": 2, "X": 1})


def test_colour_czi_is_white_between_its_tiles(tmp_path, read):
    write_czi(tmp_path / "a.czi", [({"M": 0}, RGB), ({"M": 1, "X": 40}, RGB)])
    read(tmp_path / "a.czi", {"0": np.hstack([RGB, np.full((20, 10, 3), 255, "u1"), RGB])}, "YXC")


def test_lif_tiles_and_images_that_share_a_name(tmp_path, read):
    write_lif(
        tmp_path / "a.lif", [("scan", "MZCYX", BYTES), ("a", "ZCYX", BYTES[0]), ("a", "ZCYX", BYTES[1])]
    )
    expected = {"scan tile 0": BYTES[0], "scan tile 1": BYTES[1], "a": BYTES[0], "a (2)": BYTES[1]}
    image = read(tmp_path / "a.lif", expected, "ZCYX")
    assert (spacing_of(image), image.channel_names) == (dict.fromkeys("ZYX", 0.5), ("Green", "Red"))


def test_lif_wavelengths_are_channels(tmp_path, read):
    write_lif(tmp_path / "a.lif", [("sweep", "λYX", BYTES[0, 0])])
    assert read(tmp_path / "a.lif", {"sweep": BYTES[0, 0]}, "CYX").channel_names == ("500 nm", "510 nm")


def test_olympus(tmp_path, read):
    write_oif(tmp_path / "a.oif", PIXELS[0])
    image = read(tmp_path / "a.oif", {"0": PIXELS[0]}, "ZCYX")
    assert (spacing_of(image), image.channel_names) == ({"Z": 1.5, "Y": 0.25, "X": 0.25}, ("DAPI", "TD1"))
    (tmp_path / "a.oif.files" / "s_C002Z002.tif").unlink()
    with pytest.raises(ImageFileError, match="planes are missing"):
        open_image(tmp_path / "a.oif")


def test_mrc(tmp_path, read):
    volume = PIXELS[0, :, 0].astype("f4") - 2000
    mrcfile.write(tmp_path / "a.mrc", volume, voxel_size=(1.1, 2, 3))
    image = read(tmp_path / "a.mrc", {"0": volume}, "ZYX")
    assert (spacing_of(image), units_of(image)["X"]) == ({"Z": 3, "Y": 2, "X": 1.1}, "Å")


def test_nd2_positions_of_a_time_lapse_that_was_stopped(tmp_path, monkeypatch, read):
    """Nothing writes ND2, so this stands in: 4 times, 2 positions, stopped after 5 frames."""
    frames = PIXELS.reshape(6, 2, 20, 30)
    volume = Fields(axesCalibration=(0.2, 0.2, 1), axesCalibrated=(True, False, False))

    class File:
        sizes, shape, dtype = (
            dict(zip("TPCYX", (4, 2, 2, 20, 30), strict=True)),
            (4, 2, 2, 20, 30),
            PIXELS.dtype,
        )
        attributes = Fields(sequenceCount=5, compressionType=None)
        is_legacy, open, close = False, list, list
        experiment = (
            Fields(type="XYPosLoop", parameters=Fields(points=[Fields(name="A1"), Fields(name=None)])),
        )
        metadata = Fields(
            channels=[Fields(volume=volume, channel=Fields(name=name)) for name in ("GFP", "GFP")]
        )
        read_frame = frames.__getitem__

        def __enter__(self):
            return self

        def __exit__(self, *error):
            pass

    monkeypatch.setattr(nd2, "ND2File", lambda path: File())
    (tmp_path / "a.nd2").write_bytes(b"\xda\xce\xbe\n")
    image = read(tmp_path / "a.nd2", {"A1": frames[0:5:2], "position 1": frames[1:5:2]}, "TCYX")
    assert (spacing_of(image), image.channel_names) == ({"X": 0.2}, ("GFP 0", "GFP 1"))
    assert "first 3 of 4 time points" in image.notes[0]


def test_lsm_positions_without_their_thumbnails(tmp_path, read):
    write_lsm(tmp_path / "a.lsm", pixels := PIXELS.swapaxes(1, 2))
    image = read(tmp_path / "a.lsm", {"position 0": pixels[0], "position 1": pixels[1]}, "ZCYX")
    assert spacing_of(image) == {"Z": 2, "Y": 0.25, "X": 0.25}


@pytest.mark.parametrize("planned", [3, 9])
@pytest.mark.parametrize("files", [1, 2])
def test_micro_manager_positions(tmp_path, read, files, planned):
    summary = {"Channels": 2, "Frames": planned, "Positions": 2, "ChNames": ["DAPI", "Cy5"], "Prefix": "a"}
    summary["StagePositions"] = [{"Label": "left"}, {"Label": "right"}]
    for file in range(files):
        planes = {(c, 0, t, p): PIXELS[p, t, c] for p, t, c in np.ndindex(2, 3, 2) if p % files == file}
        write_micro_manager(tmp_path / f"a_MMStack_Pos{file}.ome.tif", planes, summary)
    path = tmp_path / "a_MMStack_Pos0.ome.tif"
    if files == 1 and planned == 9:  # With no other file, tifffile itself goes by the planes that exist.
        planned = 3
    image = read(path, {"left": PIXELS[0], "right": PIXELS[1]}, "TCYX")
    assert (spacing_of(image), image.channel_names) == ({"Y": 0.65, "X": 0.65}, ("DAPI", "Cy5"))
    assert (len(image.notes), len(list_series(path)[0].files)) == (planned > 3, files)


@pytest.mark.parametrize("holder", [None, "z1.ome.tif", "set.companion.ome"])
def test_ome_tiff_in_several_files_is_whole_from_any(tmp_path, read, holder):
    write_ome_set(tmp_path, PIXELS[0, :, 0], holder)
    for z in (0, 2):
        [series] = list_series(tmp_path / f"z{z}.ome.tif")
        assert spacing_of(read(tmp_path / f"z{z}.ome.tif", {series.name: PIXELS[0, :, 0]}, "ZYX")) == {
            "X": 0.5
        }
        assert {path.name for path in series.files} >= {"z0.ome.tif", "z1.ome.tif", "z2.ome.tif"}


def test_each_ome_series_has_its_own_name_size_and_channels(tmp_path, read):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as writer:
        for at, name in enumerate(["wild type", "mutant", "macro image"]):
            metadata = {
                "axes": "CYX",
                "Name": name,
                "PhysicalSizeX": at + 1,
                "Channel": {"Name": ["a", name]},
            }
            writer.write(PIXELS[0, at], metadata=metadata, compression="zlib")
    read(tmp_path / "a.ome.tif", {"wild type": PIXELS[0, 0], "mutant": PIXELS[0, 1]}, "CYX")
    image = open_image(list_series(tmp_path / "a.ome.tif")[1])
    assert (spacing_of(image), image.channel_names) == ({"X": 2}, ("a", "mutant"))


def test_svs_is_one_image_with_levels(tmp_path, read):
    slide = np.tile(RGB, (4, 3, 1))[:79]
    with tifffile.TiffWriter(tmp_path / "a.svs") as writer:
        plain = {"metadata": None, "compression": "zlib"}
        writer.write(
            slide, tile=(16, 16), description="Aperio Image Library\n90x79|MPP = 0.25|x = 1", **plain
        )
        writer.write(slide[::8, ::8], description="Aperio Image Library\nthumbnail", **plain)
        writer.write(slide[:76:4, :88:4], tile=(16, 16), description="Aperio Image Library\nlevel", **plain)
        writer.write(RGB, subfiletype=1, description="Aperio Image Library\nlabel", **plain)
    assert spacing_of(read(tmp_path / "a.svs", {"0": slide}, "YXC")) == {"Y": 0.25, "X": 0.25}
    # Pixel 18 of a level binned by 4 covers pixels 72 to 75, though the shapes' ratio is 4.16.
    coarse, position = open_image(tmp_path / "a.svs", level=1), np.array([[18, 0]])
    assert coarse.geometry.places(position).tolist() == [[74, 2]]
    assert coarse.calibration.in_world(position).tolist() == [[73.5 * 0.25, 1.5 * 0.25]]


def test_ndpi(tmp_path):
    slide = np.tile(RGB, (4, 4, 1))
    write_ndpi(tmp_path / "a.ndpi", [(40, slide), (10, slide[::4, ::4].copy()), (-1, RGB[:16].copy())])
    [series] = list_series(tmp_path / "a.ndpi")
    for level, step in enumerate((1, 4)):
        image = open_image(series, level=level)
        assert spacing_of(image) == dict.fromkeys("YX", 0.25 * step)
        assert np.abs(np.asarray(image.data, int) - slide[::step, ::step]).max() <= 5


def test_qptiff(tmp_path, read):
    options = {"software": "PerkinElmer-QPI", "metadata": None, "resolution": (2e4, 2e4), "resolutionunit": 3}
    with tifffile.TiffWriter(tmp_path / "a.qptiff") as writer:
        for plane, name in zip(PIXELS[0, 0], ["DAPI", "Opal 570"], strict=True):
            writer.write(plane, description=f"<Description><Name>{name}</Name></Description>", **options)
        writer.write(RGB[::2, ::2], **options)
    image = read(tmp_path / "a.qptiff", {"0": PIXELS[0, 0]}, "CYX")
    assert (spacing_of(image), image.channel_names) == ({"Y": 0.5, "X": 0.5}, ("DAPI", "Opal 570"))


def test_a_plates_wells_are_images_and_a_lost_one_is_refused_alone(tmp_path):
    plate = {"wells": [{"path": "A/1"}, {"path": "A/2"}, {"path": "B/1"}]}
    root = zarr.open_group(tmp_path, zarr_format=2, attributes={"plate": plate})
    for well, fields in (("A/1", "01"), ("B/1", "0")):
        group = root.create_group(well, attributes={"well": {"images": [{"path": name} for name in fields]}})
        for name in fields:
            metadata = {"multiscales": [{"axes": list("cyx"), "datasets": [{"path": "0"}]}]}
            metadata["omero"] = {"channels": [{"label": "DAPI"}, {"label": "GFP"}]}
            group.create_group(name, attributes=metadata).create_array("0", data=PIXELS[int(name), 0])
    series = list_series(tmp_path)
    assert [item.name for item in series] == ["A/1/0", "A/1/1", "A/2", "B/1/0"]
    assert_array_equal(open_image(series[1]).data.compute(), PIXELS[1, 0])
    assert open_image(series[1]).channel_names == ("DAPI", "GFP")
    with pytest.raises(ImageFileError, match="does not hold it"):
        open_image(series[2])


WRITERS = {
    "a.czi": lambda path: write_czi(path, [({"C": c}, PIXELS[0, 0, c]) for c in range(2)]),
    "a.lif": lambda path: write_lif(path, [("a", "ZCYX", BYTES[0])]),
    "a.mrc": lambda path: mrcfile.write(path, PIXELS[0, 0]),
    "a.lsm": lambda path: write_lsm(path, PIXELS[:1].swapaxes(1, 2)),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_is_refused(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    content = path.read_bytes()
    for length in np.linspace(300, len(content) - 500, 8, dtype=int):
        path.write_bytes(content[:length])
        with pytest.raises(ImageFileError, match="truncated"):
            np.asarray(open_image(path).data)


def test_a_missing_reader_is_named(tmp_path, monkeypatch):
    WRITERS["a.czi"](tmp_path / "a.czi")
    monkeypatch.setitem(sys.modules, "czifile", None)
    monkeypatch.delitem(sys.modules, "napari_asplund.io.images.vendors.zeiss", raising=False)
    with pytest.raises(ImageFileError, match=r"czifile.*install that package again"):
        open_image(tmp_path / "a.czi")


def test_an_ome_image_whose_file_is_missing_is_refused_by_name(tmp_path):
    images = "".join(
        f'<Image ID="Image:{at}" Name="{name}"><Pixels ID="Pixels:{at}" DimensionOrder="XYZCT" Type="uint16" '
        f'SizeT="1" SizeC="1" SizeZ="1" SizeY="20" SizeX="30" PhysicalSizeX="{at + 1}">'
        '<TiffData IFD="0" PlaneCount="1">'
        f'<UUID FileName="{name}.tif">urn:uuid:{name}</UUID></TiffData></Pixels></Image>'
        for at, name in enumerate(["lost", "kept"])
    )
    xml = f'<?xml version="1.0"?><OME xmlns="ome" UUID="urn:uuid:kept">{images}</OME>'
    tifffile.imwrite(tmp_path / "kept.tif", PIXELS[0, 0, 0], description=xml, metadata=None)
    series = {series.name: series for series in list_series(tmp_path / "kept.tif")}
    assert spacing_of(open_image(series["kept"])) == {"X": 2}
    with pytest.raises(ImageFileError, match="every file of the set"):
        open_image(series["lost"])
