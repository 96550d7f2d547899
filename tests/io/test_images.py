import contextlib
import json
import logging
import struct
import sys
import zlib
from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import imagecodecs
import numpy as np
import psutil
import pytest
import tifffile
import zarr
from calibrations import origin_of, spacing_of, units_of
from dask.callbacks import Callback
from napari_builtins.io import magic_imread
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from napari_asplund.io import Raster
from napari_asplund.io.images import ImageFileError, list_series, open_image, refusals, tiff


def noise(*shape, dtype="u1"):
    return np.random.default_rng(0).integers(0, np.iinfo(dtype).max, shape, dtype, endpoint=True)


GREY, RGB, RGBA = noise(20, 30), noise(20, 30, 3), noise(20, 30, 4)
STACK = noise(5, 20, 30, dtype="u2")
PALETTE = noise(256, 3)
SMOOTH = np.dstack([*np.mgrid[50:114:2, 90:186:2], np.full((32, 48), 200)]).astype("u1")


def is_open(path):
    if sys.platform == "win32":
        # psutil may hang there, and an open file cannot be renamed.
        try:
            path.replace(path)
        except PermissionError:
            return True
        return False
    return str(path) in [file.path for file in psutil.Process().open_files()]


@pytest.fixture
def path(tmp_path):
    """Its extension fits few of the formats written to it."""
    return tmp_path / "coupe épaisse 1.TIF"


@pytest.fixture(params=["in memory", "lazy"])
def lazy(request, monkeypatch):
    if request.param == "lazy":
        monkeypatch.setattr(tiff, "LAZY_ABOVE_BYTES", 0)
    return request.param == "lazy"


def assert_holds(image, expected, axes):
    assert image.axes == axes
    assert_array_equal(np.asarray(image.data), expected, strict=True)


def with_palette(palette):
    picture = Image.fromarray(GREY)
    picture.putpalette(palette.tobytes())
    return picture


def overwrite_tags(path, **values):
    with tifffile.TiffFile(path, mode="r+") as file:
        for name, value in values.items():
            file.pages[0].tags[name].overwrite(value)


@pytest.mark.parametrize("kind", ["PNG", "BMP", "TIFF"])
class TestSamePictureInEveryFormat:
    def test_grey(self, path, kind):
        Image.fromarray(GREY).save(path, kind, dpi=(300, 300))
        image = open_image(path)
        assert_holds(image, GREY, "YX")
        assert (image.channel_axis, image.alpha, spacing_of(image), units_of(image)) == (None, None, {}, {})

    def test_rgb(self, path, kind):
        Image.fromarray(RGB).save(path, kind)
        assert_holds(open_image(path), RGB, "YXC")
        assert open_image(path).channel_axis == 2

    def test_palette(self, path, kind, lazy):
        with_palette(PALETTE).save(path, kind)
        assert_holds(open_image(path), PALETTE[GREY], "YXC")

    def test_grey_palette(self, path, kind):
        with_palette(PALETTE[:, [0, 0, 0]]).save(path, kind)
        assert_holds(open_image(path), PALETTE[GREY, 0], "YX")

    def test_one_bit(self, path, kind):
        Image.fromarray(GREY > 99).save(path, kind)
        assert_holds(open_image(path), (GREY > 99).astype("u1") * 255, "YX")


@pytest.mark.parametrize("dtype", ["u1", "u2"])
@pytest.mark.parametrize("colours", [1, 3])
@pytest.mark.parametrize("kind", ["PNG", "TIFF"])
def test_alpha_is_split_off_at_full_depth(path, kind, colours, dtype):
    data = noise(20, 30, colours + 1, dtype=dtype)
    if kind == "PNG":
        path.write_bytes(imagecodecs.png_encode(data))
    else:
        tifffile.imwrite(path, data, photometric="rgb" if colours == 3 else "minisblack", extrasamples=[2])
    image = open_image(path)
    assert_holds(image, data[..., :-1].squeeze(), "YXC" if colours == 3 else "YX")
    assert_array_equal(image.alpha, data[..., -1] > np.iinfo(dtype).max // 2, strict=True)


@pytest.mark.parametrize(("palette", "axes"), [(PALETTE, "YXC"), (PALETTE[:, [0, 0, 0]], "YX")])
def test_palette_transparency_is_alpha(path, palette, axes):
    with_palette(palette).save(path, "PNG", transparency=bytes(range(256)))
    image = open_image(path)
    assert_holds(image, palette[GREY] if "C" in axes else palette[GREY, 0], axes)
    assert_array_equal(image.alpha, GREY >= 128)


def test_stack_of_grey_with_alpha(path):
    data = noise(2, 20, 30, 2)
    tifffile.imwrite(path, data, photometric="minisblack", extrasamples=["unassalpha"])
    opaque = data[..., 1] >= 128
    assert_array_equal(open_image(path, axes="ZYX").alpha, opaque, strict=True)
    assert_array_equal(open_image(path, axes="CYX").alpha, opaque[0] & opaque[1], strict=True)


def test_jpeg_lies_as_in_napari_despite_exif_orientation(tmp_path):
    exif = Image.Exif()
    exif[0x0112] = 6
    path = tmp_path / "turned.JPG"
    Image.fromarray(SMOOTH).save(path, exif=exif)
    assert_holds(open_image(path), magic_imread(path), "YXC")


@pytest.mark.parametrize("kind", ["JPEG", "TIFF"])
@pytest.mark.parametrize("mode", ["CMYK", "YCbCr"])
def test_other_colour_spaces_become_rgb(path, kind, mode, lazy):
    Image.fromarray(SMOOTH).convert(mode).save(path, kind, **({"quality": 98} if kind == "JPEG" else {}))
    assert_allclose(np.asarray(open_image(path).data), SMOOTH, atol=5)


def test_jpeg_compressed_tiff_is_converted_only_once(path):
    tifffile.imwrite(path, SMOOTH, compression="jpeg")
    assert_allclose(open_image(path).data, SMOOTH, atol=5)


def test_picture_beyond_pillows_limit_is_read(path, monkeypatch):
    Image.fromarray(GREY).save(path, "BMP")
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    assert_holds(open_image(path), GREY, "YX")
    assert Image.MAX_IMAGE_PIXELS == 10


@pytest.mark.parametrize("compression", ["lzw", "zlib", "zstd", "packbits", "lzma"])
def test_blank_tiff_is_not_taken_for_absurd(path, compression):
    blank = np.zeros((1024, 1024), "u1")
    tifffile.imwrite(path, blank, compression=compression, rowsperstrip=1024)
    assert_holds(open_image(path), blank, "YX")


@pytest.mark.parametrize(
    "options",
    [{}, {"compression": "lzw"}, {"byteorder": ">"}, {"tile": (16, 16), "byteorder": ">"}, {"bigtiff": True}],
    ids=str,
)
@pytest.mark.parametrize("axes", ["YXC", "CYX"])
def test_tiff_layouts(path, options, axes, lazy):
    planar = axes == "CYX"
    data = STACK[:3] if planar else np.moveaxis(STACK[:3], 0, -1)
    tifffile.imwrite(path, data, photometric="rgb", planarconfig=2 if planar else 1, **options)
    image = open_image(path)
    assert isinstance(image.data, da.Array) == lazy
    assert not is_open(path)
    assert_holds(image, data, axes)


def test_min_is_white_is_inverted(path, lazy):
    tifffile.imwrite(path, 65535 - STACK[0], photometric="miniswhite")
    assert_holds(open_image(path), STACK[0], "YX")


def test_associated_alpha_is_divided_out(path, lazy):
    premultiplied = np.dstack([RGB // 5 * 3, np.full_like(GREY, 153)])
    tifffile.imwrite(path, premultiplied, photometric="rgb", extrasamples=["assocalpha"])
    assert_holds(open_image(path), RGB // 5 * 5, "YXC")


def test_unspecified_extra_sample_is_a_channel(path):
    tifffile.imwrite(path, RGBA, photometric="rgb", extrasamples=["unspecified"])
    assert_holds(open_image(path), RGBA, "YXC")


def test_planar_rgba_needs_an_opaque_pixel_to_count_as_such(path):
    planes = STACK[:4] // 16
    tifffile.imwrite(path, planes, photometric="rgb", planarconfig="separate")
    with pytest.raises(ImageFileError, match="axes='CYX'"):
        open_image(path)
    assert_holds(open_image(path, axes="CYX"), planes, "CYX")

    planes[3, :5] = 65535
    tifffile.imwrite(path, planes, photometric="rgb", planarconfig="separate")
    assert_holds(open_image(path), planes[:3], "CYX")
    assert_array_equal(open_image(path).alpha, planes[3] == 65535)


def test_imagej_lookup_table_is_not_applied(path):
    tifffile.imwrite(path, GREY, imagej=True, colormap=PALETTE.T.astype("u2") * 256)
    assert_holds(open_image(path), GREY, "YX")
    assert spacing_of(open_image(path)) == {}


@pytest.mark.parametrize("options", [{}, {"truncate": True}, {"compression": "zlib"}], ids=str)
def test_imagej_hyperstack(path, options, lazy):
    data = noise(1, 3, 2, 20, 30, dtype="u2")
    metadata = {"axes": "TZCYX", "unit": r"\u00B5m", "spacing": 5, "finterval": 2}
    tifffile.imwrite(path, data, imagej=True, resolution=(4, 2), metadata=metadata, **options)
    image = open_image(path)
    assert_holds(image, data[0], "ZCYX")
    assert image.data.shape == magic_imread(path).shape
    assert spacing_of(image) == {"Z": 5, "Y": 0.5, "X": 0.25}
    assert units_of(image) == dict.fromkeys("ZYX", "µm")
    assert spacing_of(open_image(path, axes="TCYX")) == {"T": 2, "Y": 0.5, "X": 0.25}


def test_ome_tiff_pyramid(path, lazy):
    metadata = {"axes": "CYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 300, "PhysicalSizeYUnit": "nm"}
    with tifffile.TiffWriter(path, ome=True) as writer:
        writer.write(STACK, subifds=1, tile=(16, 16), metadata=metadata)
        writer.write(STACK[:, ::2, ::2], subfiletype=1, tile=(16, 16))
    assert_holds(open_image(path), STACK, "CYX")
    coarse = open_image(path, level=1)
    assert_holds(coarse, STACK[:, ::2, ::2], "CYX")
    assert (spacing_of(coarse), units_of(coarse)) == ({"Y": 600, "X": 1}, {"Y": "nm", "X": "µm"})
    with pytest.raises(ImageFileError, match="level=0 to 1"):
        open_image(path, level=2)


def test_channels_of_rgb_need_the_flag(path):
    data = noise(2, 20, 30, 3)
    tifffile.imwrite(path, data, imagej=True, metadata={"axes": "CYXS"})
    with pytest.raises(ImageFileError, match=r"both channels and colour.*axes"):
        open_image(path)
    assert_holds(open_image(path, axes="ZYXC"), data, "ZYXC")


@pytest.mark.parametrize("metadata", [None, {}])
def test_unlabelled_pages_need_the_flag(path, metadata):
    tifffile.imwrite(path, STACK, metadata=metadata)
    with pytest.raises(ImageFileError, match=r"ambiguous.*axes='ZYX' or axes='CYX'"):
        open_image(path)
    assert_holds(open_image(path, axes="zyx"), STACK, "ZYX")


def test_unlabelled_axis_of_length_one_needs_no_flag(path):
    tifffile.imwrite(path, STACK[:1])
    assert_holds(open_image(path), magic_imread(path), "ZYX")
    tifffile.imwrite(path, GREY[..., None])
    assert_holds(open_image(path), magic_imread(path), "YXC")


@pytest.mark.parametrize("axes", ["YX", "ZYXC", "YXQ", "YXX", "ZCX", "ZYX", ""])
def test_axes_that_do_not_fit_are_refused(path, axes):
    Image.fromarray(RGB).save(path, "PNG")
    with pytest.raises(ImageFileError, match="axes"):
        open_image(path, axes=axes)


def write_ome_zarr(path, data, version):
    multiscale = {
        "axes": [{"name": "t", "type": "time"}, {"name": "stain", "type": "channel"}]
        + [{"name": name, "type": "space", "unit": "micrometer"} for name in "yx"],
        "datasets": [
            {
                "path": f"s{step}",
                "coordinateTransformations": [
                    {"type": "scale", "scale": [1, 1, step / 2, step / 4]},
                    {"type": "translation", "translation": [0, 0, 10, 20]},
                ],
            }
            for step in (1, 2)
        ],
        "coordinateTransformations": [{"type": "scale", "scale": [3, 1, 1, 2]}],
    }
    group = zarr.open_group(path, zarr_format=2 if version == "0.4" else 3)
    metadata = {"version": version, "multiscales": [multiscale]}
    group.attrs.update(metadata if version == "0.4" else {"ome": metadata})
    for step in (1, 2):
        group.create_array(f"s{step}", data=data[..., ::step, ::step])


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_ome_zarr(path, version):
    write_ome_zarr(path, STACK[None], version)
    assert_holds(open_image(path), STACK[None], "TCYX")
    coarse = open_image(path, level=1)
    assert isinstance(coarse.data, da.Array)
    assert_holds(coarse, STACK[None, :, ::2, ::2], "TCYX")
    assert spacing_of(coarse) == {"T": 3, "Y": 1, "X": 1}
    assert origin_of(coarse) == {"T": 0, "Y": 10, "X": 40}
    assert units_of(coarse) == {"Y": "micrometer", "X": "micrometer"}


def test_bioformats2raw_layout(path):
    root = zarr.open_group(path, zarr_format=2, attributes={"bioformats2raw.layout": 3})
    root.create_group("OME")
    write_ome_zarr(path / "0", STACK[None], "0.4")
    assert_holds(open_image(path), STACK[None], "TCYX")
    write_ome_zarr(path / "1", STACK[None, :2], "0.4")
    assert [(series.name, open_image(series).data.shape[1]) for series in list_series(path)] == [
        ("0", 5),
        ("1", 2),
    ]
    assert_holds(open_image(path / "1"), STACK[None, :2], "TCYX")


def test_plain_zarr_needs_dimension_names_or_the_flag(path):
    zarr.create_array(path, data=STACK)
    with pytest.raises(ImageFileError, match=r"ambiguous.*axes"):
        open_image(path)
    assert_holds(open_image(path, axes="TYX"), STACK, "TYX")
    zarr.create_array(path, data=STACK, dimension_names=["z", "y", "x"], overwrite=True)
    assert_holds(open_image(path), STACK, "ZYX")


def test_damaged_chunk_is_refused_when_read(path):
    zarr.create_array(path, data=GREY, zarr_format=2)
    (path / "0.0").write_bytes(b"junk")
    image = open_image(path)
    with pytest.raises(ImageFileError, match="damaged"):
        image.data.compute()


WRITERS = {
    "png": lambda path: Image.fromarray(RGB).save(path, "PNG"),
    "jpeg": lambda path: Image.fromarray(RGB).save(path, "JPEG"),
    "bmp": lambda path: Image.fromarray(RGB).save(path, "BMP"),
    "tiff": lambda path: tifffile.imwrite(path, RGB),
    "lzw": lambda path: Image.fromarray(RGB).save(path, "TIFF", compression="tiff_lzw"),
    "pages": lambda path: tifffile.imwrite(path, STACK, metadata=None, compression="zlib"),
    "shaped": lambda path: tifffile.imwrite(path, STACK, metadata={"axes": "ZYX"}),
    "imagej": lambda path: tifffile.imwrite(path, STACK, imagej=True, metadata={"axes": "ZYX"}),
    "ome": lambda path: tifffile.imwrite(path, STACK, ome=True, metadata={"axes": "ZYX"}),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_truncated_file_is_refused_quietly_wherever_it_is_cut(path, kind, lazy, caplog):
    WRITERS[kind](path)
    content = path.read_bytes()
    for length in np.linspace(4, len(content) - 40, 25, dtype=int):
        path.write_bytes(content[:length])
        with pytest.raises(ImageFileError, match="truncated"):
            open_image(path)
    assert not caplog.records
    assert not is_open(path)


def test_truncation_is_noticed_when_tifffile_is_silenced(path, caplog):
    caplog.set_level(logging.CRITICAL, logger="tifffile")
    WRITERS["imagej"](path)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(ImageFileError, match="truncated"):
        open_image(path)


@pytest.mark.parametrize("kind", ["png", "jpeg", "bmp"])
def test_absurd_picture_header(path, kind):
    WRITERS[kind](path)
    content = bytearray(path.read_bytes())
    if kind == "png":
        struct.pack_into(">II", content, 16, 60000, 60000)
        struct.pack_into(">I", content, 29, zlib.crc32(content[12:29]))
    elif kind == "jpeg":
        struct.pack_into(">HH", content, content.index(b"\xff\xc0") + 5, 60000, 60000)
    else:
        struct.pack_into("<ii", content, 18, 60000, 60000)
    path.write_bytes(content)
    with pytest.raises(ImageFileError, match="claims 60000 x 60000"):
        open_image(path)


@pytest.mark.parametrize("options", [{}, {"compression": "lzw"}, {"tile": (16, 16)}], ids=str)
def test_absurd_tiff_header(path, options):
    tifffile.imwrite(path, GREY, metadata=None, **options)
    strips = {} if "tile" in options else {"RowsPerStrip": 60000}
    overwrite_tags(path, ImageWidth=60000, ImageLength=60000, **strips)
    with pytest.raises(ImageFileError, match="claims 60000 x 60000"):
        open_image(path)


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize("count", [6, 10**9])
@pytest.mark.parametrize(
    ("kind", "claim"), [("imagej", "slices={}"), ("ome", 'SizeZ="{}"'), ("shaped", "[{},")]
)
def test_stack_that_claims_more_planes_than_it_has(path, kind, claim, count, compression):
    tifffile.imwrite(path, STACK, compression=compression, metadata={"axes": "ZYX"}, **{kind: True})
    description = tifffile.tiffcomment(path).replace(claim.format(5), claim.format(count))
    overwrite_tags(path, ImageDescription=description)
    with pytest.raises(ImageFileError, match="truncated"):
        open_image(path)


def test_absurd_zarr_header(path):
    zarr.create_array(path, data=GREY)
    header = path / "zarr.json"
    header.write_text(json.dumps(json.loads(header.read_text()) | {"shape": [10**12, 10**12]}))
    with pytest.raises(ImageFileError, match="claims"):
        open_image(path)


def test_picture_too_large_for_memory(path, monkeypatch):
    WRITERS["png"](path)
    monkeypatch.setattr(refusals, "fits_in_memory", lambda nbytes: nbytes < RGB.nbytes)
    with pytest.raises(ImageFileError, match=r"memory.*tiled TIFF"):
        open_image(path)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda path: None, "no such file"),
        (lambda path: path.touch(), "empty"),
        (lambda path: path.mkdir(), "no Zarr metadata"),
        (lambda path: path.write_text("<html>"), "none of these formats.*PNG"),
        (lambda path: tifffile.imwrite(path, GREY.astype(complex)), "not intensities"),
        (lambda path: tifffile.imwrite(path, RGB, photometric="cielab"), "save it as RGB"),
        (lambda path: path.write_bytes(imagecodecs.apng_encode(noise(2, 9, 9, 3))), "animated"),
        (lambda path: zarr.create_array(path, data=GREY[0]), "no image"),
    ],
)
def test_what_is_no_image_is_refused(path, make, cause):
    make(path)
    with pytest.raises(ImageFileError, match=cause):
        open_image(path)


@pytest.mark.parametrize("options", [{}, {"progressive": True}, {"restart_marker_rows": 1}], ids=str)
@pytest.mark.parametrize("mode", ["L", "RGB", "CMYK"])
def test_jpeg_that_claims_more_rows_than_it_holds(path, mode, options):
    # Its lower half is the very grey that a decoder fills in.
    picture = Image.fromarray(np.vstack([noise(32, 48, 3), np.full((32, 48, 3), 128, "u1")]))
    picture.convert(mode).save(path, "JPEG", **options)
    assert open_image(path).data.shape[:2] == (64, 48)
    content = bytearray(path.read_bytes())
    for rows in (96, 2000):
        struct.pack_into(
            ">H", content, content.index(b"\xff\xc2" if "progressive" in options else b"\xff\xc0") + 5, rows
        )
        path.write_bytes(content)
        with pytest.raises(ImageFileError, match=f"truncated.*claims {rows} x 48"):
            open_image(path)


def write_levels(path, *transforms):
    group = zarr.open_group(path, zarr_format=2)
    datasets = [{"path": str(at), "coordinateTransformations": steps} for at, steps in enumerate(transforms)]
    group.attrs["multiscales"] = [{"axes": [{"name": "y"}, {"name": "x"}], "datasets": datasets}]
    for name, side in (("0", 1007), ("1", 62)):
        group.create_array(name, shape=(side, side), dtype="u1")
    group.create_array("shift", data=np.array([7.5, 7.5]))


def scale(factor):
    return {"type": "scale", "scale": [factor, factor]}


@pytest.mark.parametrize("shift", [{"translation": [7.5, 7.5]}, {"path": "shift"}], ids=["list", "path"])
def test_a_zarr_level_lies_where_its_own_transform_says(path, shift):
    write_levels(path, [scale(1)], [scale(16), {"type": "translation", **shift}])
    coarse, position = open_image(path, level=1), np.array([[52, 0]])
    assert coarse.calibration.in_world(position).tolist() == [[839.5, 7.5]]
    assert coarse.geometry.places(position).tolist() == [[840, 8]]


def test_zarr_levels_that_all_state_one_scale_go_by_their_shapes(path):
    write_levels(path, [scale(2)], [scale(2)])
    assert open_image(path, level=1).calibration.in_world(np.array([[52, 0]])).tolist() == [[1679, 15]]


@pytest.mark.parametrize("transform", [{"type": "translation", "path": "lost"}, {"type": "affine"}], ids=str)
def test_a_zarr_transform_that_cannot_be_applied_is_refused(path, transform):
    write_levels(path, [scale(1), transform])
    with pytest.raises(ImageFileError, match="cannot be applied"):
        open_image(path)


@pytest.mark.parametrize(
    ("entries", "per_unit", "unit", "world"),
    [
        ("", 20000, "centimeter", [8.5, 13.5]),
        ("yorigin=20\nxorigin=10\n", 2, "none", [-1.5, 8.5]),
        ("yorigin=20\nxorigin=10\ninverty=true\n", 2, "none", [1.5, 8.5]),
        ("inverty=true\n", 2, "none", [1, 13.5]),  # Two rows above the last of 20.
    ],
)
def test_imagej_positions_are_imagejs_own(path, entries, per_unit, unit, world):
    options = {"resolution": (per_unit, per_unit), "resolutionunit": unit, "metadata": None}
    tifffile.imwrite(path, GREY, description=f"ImageJ=1.54f\nunit=um\n{entries}", **options)
    image = open_image(path)
    assert spacing_of(image) == {"Y": 0.5, "X": 0.5}
    assert image.calibration.in_world(np.array([[17, 27]])).tolist() == [world]
    assert image.calibration.from_world(np.array([world])).tolist() == [[17, 27]]


def test_files_read_at_once_do_not_get_each_others_damage(tmp_path):
    for name in ("good", "bad"):
        WRITERS["pages"](tmp_path / name)
    (tmp_path / "bad").write_bytes((tmp_path / "bad").read_bytes()[:4000])

    def opens(name):
        with contextlib.suppress(ImageFileError):
            return open_image(tmp_path / name, axes="ZYX").data.shape == STACK.shape
        return False

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(opens, ["good", "bad"] * 40)) == [True, False] * 40


@pytest.mark.parametrize(
    ("stated", "spacing", "unit"),
    [
        ({"unit": "um", "yunit": "nm"}, (0.0005, 0.5), "µm"),
        ({"unit": "um", "yunit": "sec"}, (None, 0.5), "µm"),
        ({"unit": "?"}, (0.5, 0.5), "?"),
    ],
)
def test_a_pixels_sides_are_known_where_their_units_convert(tmp_path, stated, spacing, unit):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, np.ones((8, 8), np.uint8), imagej=True, resolution=(2, 2), metadata=stated)
    calibration = open_image(path).calibration
    assert (calibration.spacing, calibration.unit) == (pytest.approx(spacing), unit)


def test_reading_a_lazy_image_leaves_the_callbacks_of_napari_alone():
    values, heard = np.arange(64).reshape(8, 8), []
    image = Raster(da.from_array(values, 4) + 1, "YX")
    with Callback(start=heard.append):
        assert np.array_equal(image.pixels()[0], values + 1)
        assert np.array_equal(image.read((slice(2, 6), slice(2, 6)))[0], values[2:6, 2:6] + 1)
        assert heard == []
        image.data.compute()
    assert len(heard) == 1
