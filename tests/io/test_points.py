from dataclasses import replace

import numpy as np
import pytest

from napari_asplund.core.arrays import SettingError
from napari_asplund.io import Calibration, MarkedPoints, MarksOptions, Raster, kinds_of, read_points

PLANE = Raster(np.broadcast_to(0, (3000, 2000)), "YX")
CALIBRATED = replace(PLANE, calibration=Calibration.of_steps((0.5, 0.5), 0, ["micron"] * 2))
STACK = Raster(
    np.broadcast_to(0, (4, 2, 3000, 2000)),
    "ZCYX",
    calibration=Calibration.of_steps((5, 0.5, 0.5), 0, ["micron"] * 3),
)
MOVIE = Raster(np.broadcast_to(0, (4, 3000, 2000)), "TYX")
FLAT, DEEP = [[20, 1234.5], [400, 30]], [[0, 20, 1234.5], [2, 400, 30]]


@pytest.fixture
def read(tmp_path):
    def saved(text, image=PLANE, saved_in="utf-8", **options):
        (tmp_path / "p.csv").write_bytes(text.encode(saved_in))
        return read_points(tmp_path / "p.csv", image, "/study/day 1/a.tif", MarksOptions(**options))

    return saved


@pytest.mark.parametrize(
    ("text", "image", "expected"),
    [
        ("index,axis-0,axis-1\n0.0,20.0,1234.5\n1.0,400.0,30.0\n", CALIBRATED, FLAT),
        ("index,axis-0,axis-1,axis-2,axis-3\n0,0,1,20,1234.5\n1,2,0,400,30\n", STACK, DEEP),
        (
            "file,axis-0,axis-1,axis-2\na.tif,1,1,\nday 1/a.tif,20,1234.5,\nb.tif,1,2,3\nday 1/a.tif,400,30,",
            PLANE,
            FLAT,
        ),
        (" ,Area,Mean,X,Y\n1,0,9,1234.500,20.000\n2,0,9,30.000,400.000\n", PLANE, FLAT),
        (" ,Area,Mean,X,Y\n1,0,9,617.250,10.000\n2,0,9,15.000,200.000\n", CALIBRATED, FLAT),
        (
            " \tLabel\tX\tY\n1\ta.tif\t1234.5\t20\n2\ta.tif\t30\t400\n3\tMean\t632\t210\n4\tSD\t9\t9\n",
            PLANE,
            FLAT,
        ),
        (" ,X,Y,Ch,Slice\n1,617.25,10,2,1\n2,15,200,1,3\n", STACK, DEEP),
        (" ,X,Y,Slice\n1,1234.5,20,1\n2,30,400,3\n", MOVIE, DEEP),
        (" ,Type,Slice,X,Y,Value\n1,1,2,1234.5,20,9\n2,1,5,30,400,9\n", STACK, DEEP),
        (
            "Type,Slice,X,Y,C-pos,Z-pos,T-pos,X(µm),Y(µm)\n1,2,1234.5,20,2,1,1,617,10\n1,5,30,400,1,3,1,15,200",
            STACK,
            DEEP,
        ),
        ("X (nm),Y (nm),Z (nm)\n617250,10000,0\n15000,200000,10000\n", STACK, DEEP),
        ("sep=;\r\nMy counts\r\n\r\n y ; x ;;\r\n20;1.234,5;;\r\n;;;\r\n400;30;;\r\n", PLANE, FLAT),
        ('x,y\r"1,234.5",20\r30,400\r', CALIBRATED, FLAT),
        ("x;y\n1234.5;20\nx;y\n30;400\nTotal;2\n", PLANE, FLAT),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_tables_as_programs_and_people_save_them(read, text, image, expected, encoding):
    assert read(text, image, encoding).positions == pytest.approx(np.array(expected))


@pytest.mark.parametrize(
    ("text", "types", "first"),
    [
        ("axis-0,axis-1,label\n1,1,Ádám\n2,2,'=b\n", ["Ádám", "=b"], 1),
        (" ,Label,X,Y\n1,a.tif,1,1\n", [""], 0),
        (" ,Label,X,Y,Counter\n1,a.tif,1,1,0\n2,a.tif,2,2,1\n", ["0", "1"], 0),
        ("Type,Slice,X,Y\n2,1,1,1\n", ["2"], 1),
        ("index,axis-0,axis-1\n", [], 0),
    ],
)
def test_kinds(read, text, types, first):
    points = read(text)
    assert (points.types, points.first_type, points.positions.shape) == (types, first, (len(types), 2))


def test_units_in_doubt_are_asked_for(read):
    text = "x,y\n15.2,200\n"
    with pytest.raises(ValueError, match="units='pixel' or units='world'"):
        read(text, CALIBRATED)
    assert read(text, CALIBRATED, units="pixel").positions.tolist() == [[200, 15.2]]
    assert read(text, CALIBRATED, units="world").positions.tolist() == [[400, 30.4]]


def test_a_fiji_table_that_fits_only_as_pixels_is_read_so_and_says_it(read):
    points = read(" ,Mean,X,Y\n1,9,1234.5,20\n2,9,30,400\n", CALIBRATED)
    assert (points.positions.tolist(), points.reading) == (FLAT, "Y, X read in pixels")


def test_the_list_from_find_maxima_is_in_doubt_only_where_both_units_fit(read):
    with pytest.raises(ValueError, match="Find Maxima is in pixels"):
        read(" ,X,Y\n1,30,400\n2,500,20\n", CALIBRATED)
    assert read(" ,X,Y\n1,30,400\n2,1500,20\n", CALIBRATED).positions.tolist() == [[400, 30], [20, 1500]]


@pytest.mark.parametrize(
    ("labels", "kept"),
    [
        (["a.tif:0001-0002", "b.tif", "a.tif:c:1/2"], [1, 3]),
        (["C1-a.tif", "C2-a.tif", "C1-ba.tif"], [1, 2]),
        (["a-1.tif", "a.tif", "MAX_a.tif"], [2]),
    ],
)
def test_of_fijis_rows_only_this_images_are_taken(read, labels, kept):
    rows = "".join(f"{at},{label},{at},5.5\n" for at, label in enumerate(labels, 1))
    assert read(" ,Label,X,Y\n" + rows).positions[:, 1].tolist() == kept


def test_marks_of_another_image_bring_a_warning(read):
    assert "made on 'b.tif'" in read(" ,Label,X,Y\n1,b.tif,1,1\n").warnings[0]
    assert read(" ,Label,X,Y\n1,a.tif,1,1\n").warnings == ()


@pytest.mark.parametrize(
    ("name", "page"), [("живые", "cp1251"), ("生細胞", "shift_jis"), ("GFP阳", "gbk"), ("CD3 ж", "cp1251")]
)
def test_names_in_another_script_need_their_encoding(read, name, page):
    text = f"x,y,kind\n1,2,{name}\n"
    with pytest.raises(ValueError, match="give its encoding"):
        read(text, PLANE, page)
    assert read(text, PLANE, page, encoding=page).types == [name]
    assert read("x,y,kind\n1,2,Größe\n3,4,Ádám\n", PLANE, "cp1252").types == ["Größe", "Ádám"]


@pytest.mark.parametrize("name", ["5 µm", "marqué", "groß", "œuf", "живые", "生細胞"])
@pytest.mark.parametrize("rows", [1, 5])
def test_a_short_table_keeps_its_names(read, name, rows):
    text = "x,y,kind" + "".join(f"\r\n{x},2,{name}" for x in range(rows))
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"):
        assert read(text, PLANE, encoding).types == [name] * rows
    if name not in ("живые", "生細胞"):
        assert read(text, PLANE, "cp1252").types == [name] * rows


def test_a_given_encoding_yields_to_a_byte_order_mark_and_must_fit(read):
    text = "x,y,kind\n1,2,Größe\n"
    assert read("\ufeff" + text, PLANE, "utf-16-be", encoding="cp1251").types == ["Größe"]
    with pytest.raises(ValueError, match="is not in encoding='utf-8'"):
        read(text, PLANE, "cp1252", encoding="utf-8")


def test_notes_in_another_code_page_do_not_matter(read):
    assert read("x,y,note\n1,2,生細胞、核\n", PLANE, "shift_jis").positions.tolist() == [[2, 1]]


def test_points_follow_to_a_coarser_level(read):
    coarse = replace(PLANE, sampling=dict.fromkeys("YX", (4, 1.5)))
    assert read("x,y\n5.5,41.5\n", coarse).positions.tolist() == [[10, 1]]


@pytest.mark.parametrize(
    ("text", "image", "cause"),
    [
        ("20,30\n40,50\n", PLANE, "Head them X and Y"),
        ("", PLANE, "no columns"),
        ("PK\3\4", PLANE, "Save it again"),
        ("x,y\n1,2\n3,\n", PLANE, "line 3: y is empty"),
        ("x,y\n1,2\n\n3,nan\n", PLANE, "line 4: y is 'nan'"),
        ("x,y\n1,5,2,5\n", PLANE, "line 2 has 4 cells"),
        ("x;y\n1.234;20\n", PLANE, "decimals or thousands"),
        ("x,y\n1,2\n2500,2\n", PLANE, r"line 3: pixel Y=2, X=2500 is outside"),
        ("x (um),y (um)\n1,2\n", PLANE, "no pixel size"),
        ("x,y\n1,2\n", STACK, "where along Z"),
        (" ,X,Y,Slice\n1,1,1,1\n2,1,1,2\n", PLANE, "several planes"),
        ("axis-0,axis-1\n1,2\n", STACK, "gives 2 axes"),
        ("index,shape-type,vertex-index,axis-0,axis-1\n0,line,0,1,2\n", PLANE, "holds shapes"),
        ("file,axis-0,axis-1\nb.tif,1,2\nba.tif,1,2\n", PLANE, "several images"),
    ],
)
def test_what_cannot_be_read_for_sure_is_refused(read, text, image, cause):
    with pytest.raises(ValueError, match=cause):
        read(text, image)


def typed(types):
    return MarkedPoints(np.zeros((len(types.split()), 2)), types.split(), 1, "")


@pytest.mark.parametrize(
    ("types", "kinds", "mapping", "expected"),
    [
        ("LIVE dead Live", ["live", "dead"], None, ["live", "dead", "live"]),
        ("1 Dirt", ["live", "dead"], "1=LIVE,dirt=Reject", ["live", None]),
        ("LIVE DEAD", ["live", "dead"], "dead=reject", ["live", None]),
        ("live dead", ["live", "dead"], "DEAD=reject", ["live", None]),
        ("a A", ["A", "a"], "A=reject", ["a", None]),
        ("Live dead LIVE", [""], None, ["Live", "dead", "Live"]),
        ("Live LIVE", [""], None, ["", ""]),
        ("a A", ["A", "a"], None, ["a", "A"]),
        ("a A", [""], "a=a,A=A", ["a", "A"]),
    ],
)
def test_letter_case_matters_only_where_it_tells_kinds_apart(types, kinds, mapping, expected):
    assert kinds_of(typed(types), kinds, mapping) == expected


@pytest.mark.parametrize(
    ("types", "mapping", "expected"),
    [
        ("alive dead", None, ["new", "dead"]),
        ("DEAD LIVE other", None, ["dead", "live", "new"]),
        ("1 2 3", None, ["live", "dead", "new"]),
        ("dirt x dead", "dirt=reject", [None, "new", "dead"]),
    ],
)
def test_advice_on_types_keeps_what_is_settled_and_guesses_nothing(types, mapping, expected):
    with pytest.raises(SettingError, match=r"kinds \(live, dead\)") as refusal:
        kinds_of(typed(types), ["live", "dead"], mapping)
    advice = ",".join(refusal.value.args[1].value)
    with pytest.raises(SettingError, match="not clear"):
        kinds_of(typed(types), ["live", "dead"], advice)
    assert kinds_of(typed(types), ["live", "dead"], advice.replace("?", "new")) == expected
