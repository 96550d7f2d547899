"""Imaging mass cytometry, ENVI, folders of markers, and what files say of their channels."""

import pickle
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile
import zarr
from calibrations import spacing_of
from microscope_files import write_envi, write_imc_text, write_mcd

from napari_asplund.images import discover
from napari_asplund.io import ImageFileError, list_series, open_image
from napari_asplund.io.images import lazy
from napari_asplund.io.images.vendors import nikon

CUBE = np.random.default_rng(0).integers(1, 999, (4, 9, 11)).astype(np.uint16)
MARKERS = {"Ir(191)": "DNA1", "Er(170)": "CD3", "Dy(161)": "CD20", "Xe(131)": ""}
COLUMNS = ["DNA1(Ir191Di)", "CD3(Er170Di)", "CD20(Dy161Di)", "(Xe131Di)"]
NAMES = ("DNA1", "CD3", "CD20", "Xe131")


def found_in(*arguments, join=None):
    return discover([str(each) for each in arguments], (), None, lambda _: False, lambda _: None, join)


def test_each_acquisition_is_an_image_of_the_rows_that_it_has(tmp_path):
    regions = [("tumour", CUBE, 9), ("stopped", CUBE[:, :4], 9), ("planned", CUBE[:, :0], 9)]
    write_mcd(tmp_path / "a.mcd", regions, MARKERS)
    whole, stopped, planned = series = list_series(tmp_path / "a.mcd")
    assert [each.name for each in series] == ["tumour", "stopped", "planned"]
    image = open_image(whole)
    assert (image.axes, image.channel_names, spacing_of(image)) == ("CYX", NAMES, {"Y": 2, "X": 2})
    assert image.calibration.unit == "µm"
    np.testing.assert_array_equal(image.data, CUBE)
    np.testing.assert_array_equal(open_image(stopped).data, CUBE[:, :4])
    with pytest.raises(ImageFileError, match="never acquired"):
        open_image(planned)


def test_an_acquisitions_text_file_gives_the_same_image(tmp_path):
    write_imc_text(tmp_path / "a.txt", CUBE, COLUMNS)
    image = open_image(tmp_path / "a.txt")
    assert image.channel_names == NAMES
    np.testing.assert_array_equal(image.data, CUBE)


@pytest.mark.parametrize("is_lazy", [False, True])
@pytest.mark.parametrize(("interleave", "dtype"), [("bsq", ">u2"), ("BIL", "<i2"), ("bip", ">f4")])
def test_an_envi_cube_is_read_without_its_bad_bands_and_missing_values(
    tmp_path, monkeypatch, interleave, dtype, is_lazy
):
    monkeypatch.setattr(lazy, "LAZY_ABOVE_BYTES", 0 if is_lazy else 10**9)
    cube, expected = CUBE.astype(dtype), CUBE[[0, 2, 3]].astype(float)
    cube[:, 2, 3], expected[:, 2, 3] = 9999, np.nan
    stated = {
        "wavelength": "{400.5, 500,\n600, 700}",
        "wavelength_units": "Nanometers",
        "bbl": "{1, 0, 1.0, 1}",
    }
    write_envi(tmp_path / "a.hdr", cube, interleave, data_ignore_value=9999, **stated)
    image = open_image(tmp_path / "a.hdr")
    assert (image.channel_names, hasattr(image.data, "dask")) == (("400.5 nm", "600 nm", "700 nm"), is_lazy)
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(image.data))[1:, 1:7, ::2], expected[1:, 1:7, ::2]
    )
    np.testing.assert_array_equal(image.data, expected)


@pytest.fixture
def files(tmp_path):
    write_mcd(tmp_path / "slide.mcd", [("ROI_001", CUBE, 9)], MARKERS)
    for name in ("slide_ROI_001_1.txt", "other.txt"):
        write_imc_text(tmp_path / name, CUBE, COLUMNS)
    write_envi(tmp_path / "cube.hdr", CUBE)
    (tmp_path / "notes.txt").write_text("Start here")
    (tmp_path / "sky.hdr").write_text("#?RADIANCE")
    return tmp_path


def test_in_a_folder_each_is_an_image_once_and_no_stray_file_is(files):
    found = found_in(files)
    assert [image.name for image in found.images] == ["cube.hdr", "other.txt", "slide.mcd"]
    assert found.skipped == [str(files / name) for name in ("notes.txt", "sky.hdr")]


@pytest.mark.parametrize("lost", [6, 500])
@pytest.mark.parametrize(
    ("cut", "name"), [("slide.mcd", "slide.mcd"), ("other.txt", "other.txt"), ("cube.raw", "cube.hdr")]
)
def test_a_truncated_file_is_refused(files, cut, name, lost):
    (files / cut).write_bytes((files / cut).read_bytes()[:-lost])
    with pytest.raises(ImageFileError, match="truncated"):
        open_image(files / name)


def test_a_header_without_its_pixels_says_what_to_copy(files):
    (files / "cube.raw").unlink()
    with pytest.raises(ImageFileError, match=r"cube\.raw.*copy that file too"):
        open_image(files / "cube.hdr")


@pytest.mark.parametrize(
    ("files", "markers"),
    [
        (["roi_1_CD3.ome", "roi_1_CD4.ome", "roi_1_CD8.ome"], ("CD3", "CD4", "CD8")),
        (["141Pr_SMA", "191Ir_DNA1", "193Ir_DNA2"], ("141Pr_SMA", "191Ir_DNA1", "193Ir_DNA2")),
        (["z1", "z2", "z3"], None),
        (["control", "treated", "washout"], None),
        (["a_DAPI", "a_GFP", "b_DAPI"], None),
        (["ctrl_1", "ctrl_2", "drug_1"], None),
        (["00ae65c1", "0121d675", "01d44a26"], None),
    ],
)
def test_a_folder_is_one_image_if_its_files_are_named_as_markers(tmp_path, files, markers):
    for name, plane in zip(files, CUBE, strict=False):
        tifffile.imwrite(tmp_path / f"{name}.tiff", plane)
    if markers is None:
        with pytest.raises(ImageFileError, match="a TIFF for each marker"):
            open_image(tmp_path)
        return
    (joined,) = found_in(tmp_path, join="{image}/{channel}.").images
    for image in (open_image(tmp_path), open_image(joined.source().own_series())):
        np.testing.assert_array_equal(image.data, CUBE[:3])
    assert open_image(tmp_path).channel_names == markers


def test_each_specimens_folder_is_one_image_whatever_its_files_begin_with(tmp_path):
    for at, specimen in enumerate(("ROI1", "ROI2")):
        (tmp_path / specimen).mkdir()
        for name, plane in zip(("CD3", "DAPI"), CUBE[2 * at :], strict=False):
            tifffile.imwrite(tmp_path / specimen / f"{specimen}_{name}.tif", plane)
    found = found_in(tmp_path / "*" / "*.tif", join="{image}/{channel}.").images
    images = [open_image(image.series) for image in found]
    assert [image.channel_names for image in images] == [("CD3", "DAPI")] * 2
    np.testing.assert_array_equal(np.concatenate([image.data for image in images]), CUBE)


def test_a_header_that_describes_a_tiff_is_no_image(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", CUBE[0])
    (tmp_path / "a.tif.hdr").write_text("ENVI\nsamples = 9\nlines = 9\nbands = 1\nfile type = TIFF\n")
    (tmp_path / "notes.txt").write_text("ENVI notes")
    assert [image.name for image in found_in(tmp_path).images] == ["a.tif"]


def test_pages_that_are_named_as_markers_are_channels(tmp_path):
    def write(names):
        with tifffile.TiffWriter(tmp_path / "a.tif") as file:
            for name, plane in zip(names, CUBE, strict=True):
                file.write(plane, metadata=None, extratags=[(285, "s", 0, name, False)])

    write(NAMES)
    image = open_image(tmp_path / "a.tif")
    assert (image.axes, image.channel_names) == ("CYX", NAMES)
    write([f"Page {number}" for number in range(4)])
    with pytest.raises(ImageFileError, match="ambiguous"):
        open_image(tmp_path / "a.tif")


RGB = [-16776961, 16711935, 65535]


@pytest.mark.parametrize(
    ("channel", "colours", "is_rgb"),
    [
        ({"Color": RGB}, ("#ff0000", "#00ff00", "#0000ff"), True),
        ({"Color": RGB, "Name": list(NAMES[:3])}, ("#ff0000", "#00ff00", "#0000ff"), False),
        ({"Color": [-1] * 3, "Name": list("RGB")}, (), True),
        ({}, (), False),
    ],
)
def test_an_ome_tiff_states_its_colours(tmp_path, channel, colours, is_rgb):
    stated = {"axes": "CYX", "Channel": channel}
    tifffile.imwrite(tmp_path / "a.ome.tif", CUBE[:3], photometric="minisblack", metadata=stated)
    image = open_image(tmp_path / "a.ome.tif")
    assert (image.channel_colours, image.is_rgb) == (colours, is_rgb)


def test_an_ome_zarr_has_its_own_colours_and_the_names_in_the_xml_beside_it(tmp_path):
    root = zarr.open_group(tmp_path / "a.zarr", mode="w", zarr_format=2)
    group = root.create_group("0")
    group.create_array("0", data=CUBE[:2])
    group.attrs["multiscales"] = [{"axes": list("cyx"), "datasets": [{"path": "0"}]}]
    group.attrs["omero"] = {"channels": [{"color": "00FFFF", "label": "Channel 0"}, {"color": "FF8000"}]}
    root.create_group("OME")
    channels = '<Channel Name="CD326"/><Channel Name="DAPI"/>'
    (tmp_path / "a.zarr/OME/METADATA.ome.xml").write_text(
        f"<OME><Image><Pixels>{channels}</Pixels></Image></OME>"
    )
    image = open_image(tmp_path / "a.zarr")
    assert (image.channel_names, image.channel_colours) == (("CD326", "DAPI"), ("#00ffff", "#ff8000"))


@pytest.mark.parametrize(("periods", "interval"), [([2500], (2.5, "s")), ([2500, 100], (1, ""))])
def test_an_nd2_of_one_period_has_its_interval(periods, interval):
    parameters = SimpleNamespace(periods=[SimpleNamespace(periodMs=period) for period in periods])
    file = SimpleNamespace(
        metadata=None, experiment=[SimpleNamespace(type="NETimeLoop", parameters=parameters)]
    )
    calibration = nikon._described(file)["calibration"]
    assert (calibration.sides[0], calibration.units) == (interval[0], (interval[1], "", "", ""))
