import gzip
import io
import json
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest
import roifile
import shapely
from imagej_marks import CASES, FIXTURES, check

from napari_asplund.core.arrays import Refusal, SettingError
from napari_asplund.io import MarksOptions, Raster, join_files, read_points, write_geojson, write_rois

STACK = Raster(np.broadcast_to(0, (4, 2, 48, 64)), "ZCYX")
PLANE = Raster(np.broadcast_to(0, (48, 64)), "YX")


def cell_counter(title="a.tif", slices=(2, 5)):
    types = "".join(
        f"<Marker_Type><Type>{number}</Type><Name>{name}</Name><Marker><MarkerX>{20 * number}</MarkerX>"
        f"<MarkerY>10</MarkerY><MarkerZ>{z}</MarkerZ></Marker></Marker_Type>"
        for number, name, z in zip((1, 2), ("Type 1", "T & B"), slices, strict=True)
    )
    return (
        '<?xml version="1.0" '
        'encoding="UTF-8"?>\r\n<CellCounter_Marker_File><Image_Properties><Image_Filename>'
        f"{title}</Image_Filename></Image_Properties><Marker_Data>{types}</Marker_Data></CellCounter_Marker_File>"
    ).encode()


def feature(kind, coordinates, plane=0, **properties):
    geometry = {"type": kind, "coordinates": coordinates, "plane": {"c": -1, "z": plane, "t": 0}}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


FRAME = [[[0, 0], [60, 0], [60, 40], [0, 40], [0, 0]]]
CELL = feature("Polygon", [[[4, 6], [9, 6], [9, 9], [4, 9], [4, 6]]], objectType="cell")
GEOJSON = json.dumps(
    [
        feature(
            "MultiPoint", [[20.5, 10.5], [30.5, 11.5]], 2, classification={"names": ["Tumor", "Positive"]}
        ),
        feature("Polygon", FRAME, objectType="annotation", childObjects=[CELL]),
    ]
).encode()


def zipped(name, content, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        archive.writestr(name, content)
    return file.getvalue()


def claiming(size, archive):
    """With another unpacked size in the central directory."""
    at = archive.index(b"PK\1\2") + 24
    return archive[:at] + size.to_bytes(4, "little") + archive[at + 4 :]


@pytest.fixture
def read(tmp_path):
    def saved(content, image=STACK, **options):
        (tmp_path / "marks").write_bytes(content)
        return read_points(tmp_path / "marks", image, "a.tif", MarksOptions(**options))

    return saved


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case[0]}-{case[1]}")
def test_what_the_real_imagej_wrote(case):
    check(FIXTURES, *case)


def test_cell_counters_slices_run_through_the_channels_unless_those_were_split(read):
    points = read(cell_counter())
    assert (points.positions.tolist(), points.types) == ([[0, 10, 20], [2, 10, 40]], ["1", "T & B"])
    assert read(cell_counter("C2-a.tif", (2, 4))).positions[:, 0].tolist() == [1, 3]
    assert (points.warnings, len(read(cell_counter("b.tif")).warnings)) == ((), 1)


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda content: zipped("a.geojson", content)])
def test_qupaths_points_or_else_its_cells_without_the_frame_round_them(read, pack):
    points = read(pack(GEOJSON))
    assert points.positions.tolist() == [[2, 10, 20], [2, 11, 30]]
    assert points.types == ["Tumor: Positive"] * 2
    assert read(pack(json.dumps(json.loads(GEOJSON)[1]).encode())).positions.tolist() == [[0, 7, 6]]


def test_xml_in_a_code_page_needs_its_encoding_whatever_it_declares(read):
    content = cell_counter().replace(b"T & B", "живые".encode("cp1251"))
    with pytest.raises(SettingError, match="Give its encoding"):
        read(content)
    assert read(content, encoding="cp1251").types == ["1", "живые"]


def test_an_entry_is_not_inflated_beyond_the_size_that_it_claims(read):
    bomb = claiming(100, zipped("a.roi", bytes(5 * 10**7)))
    tracemalloc.start()
    with pytest.raises(Refusal, match="CRC"):
        read(bomb)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6


def test_the_counters_of_a_multi_point_roi_are_kinds(read):
    roi = roifile.ImagejRoi.frompoints([(20, 10), (30, 11)])
    roi.roitype, roi.counters = roifile.ROI_TYPE.POINT, np.array([0, 1], "u1")
    roi.counter_positions = np.array([2, 5], "u4")
    points = read(roi.tobytes())
    assert (points.positions.tolist(), points.types, points.first_type) == (
        [[0, 10, 20], [2, 11, 30]],
        ["0", "1"],
        0,
    )


def test_points_of_a_channel_that_was_split_off_keep_their_planes(read):
    roi = roifile.ImagejRoi.frompoints([(20, 10), (30, 11)])
    roi.roitype, roi.counters = roifile.ROI_TYPE.POINT, np.zeros(2, "u1")
    roi.counter_positions = np.array([3, 4], "u4")
    points = read(roi.tobytes())
    assert (points.positions[:, 0].tolist(), "split off" in points.reading) == ([2, 3], True)


def test_one_roi_of_all_the_objects_marks_each(read, tmp_path):
    labels = np.zeros((48, 64), int)
    labels[4:9, 10:15], labels[20:23, 30:37], labels[6, 12] = 1, 1, 0
    write_rois(labels, tmp_path / "out", "YX")
    assert sorted(read((tmp_path / "out").read_bytes(), PLANE).positions.tolist()) == [[6, 12], [21, 33]]


def test_a_pattern_that_finds_one_channel_is_refused_and_a_stray_file_makes_none(tmp_path):
    paths = [tmp_path / f"My_exp_{dye}_{well}.tif" for well in ("B2", "B3") for dye in ("green", "red")]
    with pytest.raises(SettingError, match="only the channel 'exp'"):
        join_files(paths, "{plate}_{channel}_{well}")
    images, others = join_files([*paths, tmp_path / "exp_plate_map.png"], "exp_{channel}_{well}")
    assert ([len(own.files) for own in images.values()], len(others)) == ([2, 2], 1)


@pytest.mark.parametrize("write", [write_rois, write_geojson])
def test_our_own_outlines_come_back_as_marks(read, tmp_path, write):
    labels = np.zeros((4, 48, 64), int)
    labels[1, 4:9, 10:13], labels[3, 20:23, 30:37], labels[3, 40, 2] = 1, 2, 3
    write(labels, tmp_path / "out", "ZYX", table=pd.DataFrame({"label": ["a", "b", "a"]}))
    points = read((tmp_path / "out").read_bytes())
    assert (points.positions.tolist(), points.types) == (
        [[1, 6, 11], [3, 21, 33], [3, 40, 2]],
        ["a", "b", "a"],
    )


def test_geojson_has_what_qupaths_reader_requires(tmp_path, rng):
    """Valid geometry by JTS's rules, which GEOS shares; a colour and colon-free names; finite numbers."""
    labels = rng.integers(0, 4, (2, 24, 24))
    table = pd.DataFrame(
        {"label": ["T:\nB", "live", ""], "class": ["", "GFP+", None], "area": [1, np.nan, np.inf]}
    )
    write_geojson(labels, tmp_path / "a.geojson", "TYX", table=table)
    features = json.loads((tmp_path / "a.geojson").read_text("utf-8"), parse_constant=pytest.fail)["features"]
    assert len(features) == 6
    for each in features:
        shape, own = shapely.geometry.shape(each["geometry"]), each["properties"]
        frame = each["geometry"].get("plane", {"t": 0})["t"]
        assert (shape.is_valid, shape.area) == (True, (labels[frame] == int(own["name"])).sum())
        classification = own.get("classification", {})
        assert classification.get("names") == {"1": ["T", "B"], "2": ["live", "GFP+"], "3": None}[own["name"]]
        assert [type(value) for value in classification.get("color", [])] == [int] * 3 * bool(classification)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b'<!DOCTYPE a [<!ENTITY b "c">]>' + cell_counter("&b;").partition(b"\n")[2], "never expanded"),
        (b"<CellCounter_Marker_File>" + b"<a>" * 99, "not Cell Counter's"),
        (claiming(10**7, zipped("a.roi", b"Iout")), "claims more data"),
        (b"<svg/>", "not Cell Counter's"),
        (b"[" * 100_000, "cannot be read"),
        (zipped("a.roi", bytes(10**7), zipfile.ZIP_BZIP2), "compressed in another way"),
        (zipped("xl/workbook.xml", b""), "Save the table as CSV"),
        (json.dumps(feature("Point", [1e400, 2])).encode(), "no number"),
    ],
    ids=range(8),
)
def test_refusals(read, content, cause):
    with pytest.raises(Refusal, match=cause):
        read(content)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", ["points.roi", "areas.zip", "a polygon", "xml", "geojson"])
def test_damaged_marks_give_points_on_the_image_or_a_refusal(read, rng, name):
    polygon = zipfile.ZipFile(FIXTURES / "areas.zip")
    given = {"xml": cell_counter(slices=(1, 1)), "geojson": GEOJSON.replace(b'"z": 2', b'"z": 0')}
    given["a polygon"] = polygon.read(polygon.namelist()[-1])
    content, refused = np.frombuffer(given.get(name) or (FIXTURES / name).read_bytes(), "u1"), 0
    tracemalloc.start()
    for trial in range(200):
        damaged = content[: rng.integers(len(content)) if trial % 5 == 0 else None].copy()
        where = rng.integers(len(damaged), size=rng.integers(1, 4)) if len(damaged) else []
        damaged[where] = rng.choice([*rng.choice(content, 3), 0, 127, 255], len(where))
        try:
            positions = read(damaged.tobytes(), PLANE).positions
        except Refusal:
            refused += 1
        else:
            assert ((positions >= 0) & (positions < (48, 64))).all()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (0 < refused < 200, peak < 20e6) == (True, True)


def test_any_pattern_joins_each_file_once_or_is_refused(tmp_path, rng):
    paths = [
        tmp_path / f"P_{well}_s{site}_w{w}.tif" for well in ("A01", "B2") for site in (1, 2) for w in (1, 2)
    ]
    pieces, joined = ["{a}", "{channel}", "*", "_", "_w", "_s", "{", "(", "\\", "/", ".tif", "{}"], 0
    for _ in range(1500):
        try:
            images, others = join_files(paths, "".join(rng.choice(pieces, rng.integers(1, 6))))
        except SettingError:
            continue
        joined += 1
        assert (
            sorted([*others, *(path for first, own in images.items() for path in own.paths(first))]) == paths
        )
    assert joined > 5
