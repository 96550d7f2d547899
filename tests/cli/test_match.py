import csv
import io
import json
import os
import subprocess
import sys
import zipfile
from dataclasses import fields
from pathlib import Path

import imagecodecs
import numpy as np
import pandas as pd
import pytest
import tifffile
import zarr
from desk import Desk
from drawings import cut, discs, positions, same_places
from PIL import Image

from napari_asplund import Probe, __version__, find_matches, save_probe
from napari_asplund.cli import main
from napari_asplund.cli.arguments import build_parser
from napari_asplund.core.probes import Settings
from napari_asplund.core.search import overview
from napari_asplund.images import sources
from napari_asplund.io.images import open_image, raster, tiff
from napari_asplund.study import Store

IMAGE, CENTRES = discs([(60, 90, 150), (150, 90, 60)] * 3, (210, 200, 205), noise=1)
IMAGE = IMAGE // 4 * 4
EXAMPLE = cut(IMAGE, CENTRES[0], 14)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    Image.fromarray(EXAMPLE).save("crop.png")
    Image.fromarray(IMAGE).save("in/a.png")


def match(*arguments, probe="crop.png"):
    return main(["match", *arguments, "--probe", probe, "--output", "out/m.csv"])


def read(name="m"):
    return pd.read_csv(f"out/{name}.csv", keep_default_na=False)


def write_ome_zarr(path, image):
    group = zarr.open_group(path, mode="w")
    datasets = []
    for level in (0, 1):
        pixels = image.transpose(2, 0, 1)[:, :: 1 + level, :: 1 + level]
        group.create_array(str(level), data=np.ascontiguousarray(pixels), chunks=(1, 64, 64))
        scale = {"type": "scale", "scale": [1, 0.5 * (1 + level), 0.5 * (1 + level)]}
        datasets.append({"path": str(level), "coordinateTransformations": [scale]})
    axes = [
        {"name": "c", "type": "channel"},
        *({"name": n, "type": "space", "unit": "micrometer"} for n in "yx"),
    ]
    group.attrs["ome"] = {"version": "0.5", "multiscales": [{"axes": axes, "datasets": datasets}]}


def test_a_picture_gives_the_same_matches_however_it_was_saved():
    deep, planes = IMAGE * np.uint16(257), IMAGE.transpose(2, 0, 1)
    colours, index = np.unique(IMAGE.reshape(-1, 3), axis=0, return_inverse=True)
    palette = Image.fromarray(index.reshape(IMAGE.shape[:2]).astype(np.uint8))
    palette.putpalette(colours.tobytes())
    palette.save("in/palette.png")
    Image.fromarray(IMAGE).convert("RGBA").save("in/alpha é.PNG")
    Image.fromarray(IMAGE).save("in/b.bmp")
    Path("in/deep.png").write_bytes(imagecodecs.png_encode(deep))
    tifffile.imwrite("in/lzw.TIF", IMAGE, compression="lzw")
    tifffile.imwrite("in/planar.tif", planes, photometric="rgb", planarconfig="separate")
    tifffile.imwrite("in/big endian.tif", deep, byteorder=">")
    tifffile.imwrite("in/imagej.tif", planes, imagej=True, metadata={"axes": "CYX"})
    tifffile.imwrite("in/o.ome.tif", planes, photometric="minisblack", metadata={"axes": "CYX"})
    write_ome_zarr("in/z.ome.zarr", IMAGE)
    assert match("in") == 0
    expected = find_matches(IMAGE, EXAMPLE, channel_axis=-1)
    assert same_places(expected, CENTRES[::2])
    assert read()["file"].nunique() == 11
    for _, rows in read().groupby("file"):
        assert positions(rows).tolist() == positions(expected).tolist()
        assert rows[["score", "distance"]].to_numpy() == pytest.approx(
            expected[["score", "distance"]].to_numpy(), abs=1e-3
        )


def test_jpeg_and_grey_saved_as_colour():
    grey = Image.fromarray(IMAGE[..., 0])
    grey.save("in/grey.jpg", quality=95)
    grey.convert("RGB").save("in/grey.bmp")
    Image.fromarray(EXAMPLE[..., 0]).save("crop.png")
    assert match("in/grey.*", "--max-matches", "6") == 0
    assert [same_places(rows, CENTRES) for _, rows in read().groupby("file")] == [True, True]


def test_a_saved_probe_gives_the_apis_matches_and_flags_override_it():
    probe = Probe(
        [EXAMPLE, cut(IMAGE, CENTRES[1], 14)],
        labels=["blue", "=brown"],
        channel_axis=-1,
        keep=0.9,
        max_matches=9,
    )
    save_probe(probe, "in/p.probe.tif")
    assert (
        match(
            "in",
            "--max-matches",
            "auto",
            "--model",
            "auto",
            "--rotations",
            "0:180:90",
            probe="in/p.probe.tif",
        )
        == 0
    )
    expected = find_matches(IMAGE, probe, max_matches=None, rotations=[0, 90])
    expected["label"] = expected["label"].replace("=brown", "'=brown")
    pd.testing.assert_frame_equal(read().iloc[:, 1:-4], expected)
    assert list(read().columns[-4:]) == ["axes", "x", "y", "origin"]
    assert read("m_counts").iloc[:, :4].to_numpy().tolist() == [["a.png", 6, 3, 3]]
    record = json.loads(Path("out/m_settings.json").read_text())
    assert (record["version"], record["settings"]["keep"], record["settings"]["rotations"]) == (
        __version__,
        0.9,
        [0, 90],
    )


def test_a_pictures_alpha_is_its_mask(rng):
    inside = np.hypot(*np.ogrid[-14:15, -14:15]) <= 13
    spoilt = np.where(inside[..., None], EXAMPLE, rng.integers(0, 255, EXAMPLE.shape, np.uint8))
    Image.fromarray(np.dstack([spoilt, inside * np.uint8(255)])).save("crop.png")
    assert match("in/a.png", "--keep", "1") == 0
    assert read().loc[0, ["axis-0", "axis-1", "distance"]].tolist() == [*CENTRES[0], 0]


def test_every_setting_has_a_flag(capsys):
    with pytest.raises(SystemExit):
        build_parser().parse_args(["match", "--help"])
    text = capsys.readouterr().out
    assert [item.name for item in fields(Settings) if f"--{item.name.replace('_', '-')}" not in text] == []


def test_bad_files_are_reported_and_the_rest_go_on_with_zeros_counted(capsys):
    Path("in/0 cut.png").write_bytes(Path("in/a.png").read_bytes()[:300])
    Image.fromarray(np.full_like(IMAGE, 200)).save("in/empty.png")
    tifffile.imwrite("in/pages.tif", np.stack([IMAGE[..., 0]] * 5), metadata=None)
    assert match("in", "nowhere/*.png") == 1
    counts = read("m_counts").set_index("file")
    assert counts["count"].to_dict() == {
        "nowhere/*.png": "",
        "0 cut.png": "",
        "a.png": "3",
        "empty.png": "0",
        "pages.tif": "",
    }
    errors = capsys.readouterr().err
    assert all(word in errors for word in ("0 cut.png", "--axes", "nowhere"))


def test_names_stay_text_in_a_spreadsheet_and_napari_opens_the_table():
    from napari_builtins.io import csv_to_layer_data

    Path("in/a.png").rename("in/=1+1, é.png")
    assert match("in") == 0
    assert Path("out/m.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    with Path("out/m.csv").open(encoding="utf-8-sig", newline="") as file:
        assert {row["file"] for row in csv.DictReader(file)} == {"'=1+1, é.png"}
    points, _, kind = csv_to_layer_data("out/m.csv")
    assert kind == "points"
    assert same_places(points, CENTRES[::2])


def test_stacks_beside_planes_with_world_positions():
    stack = np.stack([np.full_like(IMAGE, 200), IMAGE]).transpose(0, 3, 1, 2)
    metadata = {"axes": "ZCYX", "spacing": 5, "unit": "um"}
    tifffile.imwrite("in/b.tif", stack, imagej=True, resolution=(0.5, 0.5), metadata=metadata)
    Image.fromarray(IMAGE).save("in/c.png")
    assert match("in") == 0
    table = pd.read_csv("out/m.csv").set_index("file")
    assert same_places(table.loc["b.tif"], [(1, *centre) for centre in CENTRES[::2]])
    assert (
        table.loc["b.tif"].filter(regex=r"world-\d").to_numpy() == positions(table.loc["b.tif"]) * (5, 2, 2)
    ).all()
    for name in ("a.png", "c.png"):
        assert same_places(table.loc[name].dropna(axis=1), CENTRES[::2])
    assert read("m_counts")["axes"].tolist() == ["YX", "ZYX", "YX"]


def test_a_coarser_level_reports_full_resolution_pixels():
    write_ome_zarr("z.zarr", IMAGE)
    Image.fromarray(EXAMPLE[::2, ::2]).save("crop.png")
    assert match("z.zarr", "--level", "1") == 0
    assert same_places(read(), CENTRES[::2], within=2)


def test_maps_and_overlays(monkeypatch):
    write_ome_zarr("in/z.zarr", IMAGE)
    monkeypatch.setattr(raster, "WHOLE_UP_TO_BYTES", 0)
    monkeypatch.setattr(overview, "MOST_PIXELS", 100)
    assert match("in", "--maps", "out", "--overlays", "out") == 0
    scores = tifffile.imread("out/a.map.tif")
    np.testing.assert_array_equal(tifffile.imread("out/z.map.tif"), scores)
    rows = read().query("file == 'a.png'")
    assert scores[*positions(rows).T] == pytest.approx(rows["score"].to_numpy())
    drawn = np.argwhere((np.asarray(Image.open("out/a.overlay.png")) != IMAGE).any(axis=-1))
    assert set(np.abs(drawn[:, None] - CENTRES[::2]).max(axis=-1).min(axis=1)) <= {14, 15}
    assert len(drawn) > 3 * 100


@pytest.mark.parametrize("name", ["m.csv", "m_counts.csv", "m_settings.json", "a.map.tif"])
def test_nothing_is_overwritten_unasked(capsys, name):
    Path("out").mkdir()
    Path("out", name).write_text("mine")
    assert match("in", "--maps", "out") == 2
    assert "--overwrite" in capsys.readouterr().err
    assert [file.read_text() for file in Path("out").iterdir()] == ["mine"]
    assert match("in", "--maps", "out", "--overwrite") == 0


def test_an_input_is_never_overwritten():
    before = Path("in/a.png").read_bytes()
    assert main(["match", "in", "--probe", "crop.png", "--output", "in/a.png", "--overwrite"]) == 2
    assert Path("in/a.png").read_bytes() == before


def test_an_interrupted_run_keeps_the_finished_files(monkeypatch):
    Image.fromarray(IMAGE).save("in/b.png")
    opener, opened = sources.open_image, []

    def interrupted(series, **options):
        opened.append(series)
        if len(opened) == 2:
            raise KeyboardInterrupt
        return opener(series, **options)

    monkeypatch.setattr(sources, "open_image", interrupted)
    assert match("in", "--threads", "1") == 130
    assert read()["file"].tolist() == ["a.png"] * 3
    assert read("m_counts")["count"].tolist() == [3]


@pytest.mark.parametrize(
    ("arguments", "probe", "message"),
    [
        (["in", "--keep", "80"], "crop.png", "0.8"),
        (["none"], "crop.png", "No image"),
        (["in", "--axes", "QQ"], "crop.png", "--axes"),
        (["in", "--level", "-1"], "crop.png", "--level"),
        (["in", "--white", "1,2"], "crop.png", "one per channel"),
        (["in", "--use-channels", "7"], "crop.png", "from 0 to 2"),
        (["in", "--maps", "crop.png"], "crop.png", "must be a folder"),
        (["in"], "none.png", "none.png"),
    ],
)
def test_a_bad_start_writes_nothing(capsys, arguments, probe, message):
    assert match(*arguments, probe=probe) == 2
    assert message in capsys.readouterr().err
    assert not Path("out").exists()


def test_with_no_display_match_shows_progress_and_demo_says_why_not():
    bare = {k: v for k, v in os.environ.items() if k not in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")}

    def run(*arguments):
        command = [sys.executable, "-X", "importtime", "-m", "napari_asplund", *arguments]
        return subprocess.run(command, env=bare, capture_output=True, text=True, timeout=200)

    done = run("match", "in", "--probe", "crop.png", "--output", "m.csv")
    assert (done.returncode, "100%" in done.stderr, "qtpy" in done.stderr) == (0, True, False)
    if sys.platform == "linux":
        assert "no display" in run("demo").stderr


def command(*arguments, **how):
    line = [sys.executable, "-m", "napari_asplund", "match", *arguments, "--probe", "crop.png"]
    return subprocess.run([*line, "--output", "out/m.csv"], capture_output=True, timeout=200, **how)


def test_a_full_disk_leaves_whole_rows_and_a_run_that_resumes(capsys):
    resource = pytest.importorskip("resource")
    for number in range(12):
        Image.fromarray(IMAGE).save(f"in/{number}.png")
    assert main(["match", "in", "--probe", "crop.png", "--output", "whole/m.csv"]) == 0
    whole, limits = Path("whole/m.csv").read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    done = command(
        "in", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (len(whole) - 300, limits[1]))
    )
    assert (done.returncode, b"m.csv could not be written" in done.stderr) == (1, True)
    part = Path("out/m.csv").read_bytes()
    assert (whole.startswith(part), part[-2:]) == (True, b"\r\n")
    assert 0 < len(read()) == read("m_counts")["count"].sum() < 39
    assert match("in", "--resume") == 0
    assert Path("out/m.csv").read_bytes() == whole


def test_a_console_that_lacks_a_names_letters(monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), "cp1252")
    for name in ("stdout", "stderr"):
        monkeypatch.setattr(sys, name, console)
    Path("in/a.png").rename("in/細胞.png")
    Path("in/細胞.xyz").touch()
    assert main(["match", "in", "--probe", "crop.png", "--output", "結果.csv"]) == 0
    console.flush()
    assert b"Skipped in/\\u7d30\\u80de.xyz" in console.buffer.getvalue().replace(b"in\\\\", b"in/\\")
    assert set(pd.read_csv("結果.csv")["file"]) == {"細胞.png"}


@pytest.mark.parametrize(
    ("arguments", "probe", "words"),
    [
        (["in", "--keep", "80"], "crop.png", ["--keep 80 ", "--keep 0.8"]),
        (["in", "--level", "2"], "crop.png", ["leave out --level"]),
        (["pages.tif"], "crop.png", ["--axes ZYX or --axes CYX"]),
        (["in"], "pages.tif", ["--probe-axes ZYX or --probe-axes CYX"]),
        (["pages.tif", "--axes", "CYX"], "crop.png", ["check --axes."]),
        (["pages.tif", "--axes", "CYX"], "grey.png", ["5 channels", "--use-channels 0"]),
        (["in", "--resume", "--overwrite"], "crop.png", ["--overwrite starts", "--resume carries"]),
    ],
)
def test_refusals_name_flags(capsys, arguments, probe, words):
    tifffile.imwrite("pages.tif", np.stack([IMAGE[..., 0]] * 5), metadata=None)
    Image.fromarray(EXAMPLE[..., 0]).save("grey.png")
    assert match(*arguments, probe=probe) in (1, 2)
    errors = capsys.readouterr().err
    assert [word for word in words if word not in errors] == []


def test_a_plain_table_opens_in_napari_with_clean_names():
    from napari_builtins.io import csv_to_layer_data

    assert match("in", "--csv", "plain") == 0
    assert list(csv_to_layer_data("out/m.csv")[1]["properties"])[:2] == ["file", "score"]


def test_a_large_compressed_tiff_is_searched_on_a_cluster(monkeypatch):
    from distributed import Client

    monkeypatch.setattr(raster, "WHOLE_UP_TO_BYTES", 0)
    monkeypatch.setattr(tiff, "LAZY_ABOVE_BYTES", 0)
    tifffile.imwrite("a.tif", IMAGE, compression="zlib", tile=(64, 64))
    with Client(processes=False, n_workers=1, dashboard_address=None):
        assert match("a.tif") == 0
    assert same_places(read(), CENTRES[::2])


def test_measurements_labels_and_shapes_of_discs_of_known_size():
    radius, centres = 9, np.array([(30, 30), (30, 90), (80, 60)])
    inside = (np.hypot(*(np.indices((110, 130))[:, None] - centres.T[..., None, None])) <= radius).any(axis=0)
    image = np.stack([100 + 900 * inside, 50 + 200 * inside]).astype("u2")
    sizes = {"PhysicalSizeX": 0.5, "PhysicalSizeY": 500, "PhysicalSizeYUnit": "nm"}
    metadata = {"axes": "CYX", "Channel": {"Name": ["DAPI", "GFP"]}, **sizes}
    tifffile.imwrite("a.ome.tif", image, metadata=metadata)
    tifffile.imwrite("b.ome.tif", np.full_like(image, 100), metadata=metadata)
    save_probe(Probe(image[:1, 16:45, 16:45], channel_axis=0, model="exposure", use_channels=[0]), "p.tif")
    folders = [word for flag in ("--labels", "--rois", "--geojson") for word in (flag, "out")]
    assert match("a.ome.tif", "b.ome.tif", "--measure", *folders, probe="p.tif") == 0

    table, counts, area = read(), pd.read_csv("out/m_counts.csv"), inside.sum() / 3 * 0.25
    assert table[["area", "mean-GFP"]].to_numpy() == pytest.approx(np.tile([area, 250], (3, 1)), rel=0.05)
    assert counts.loc[0, ["mean area", "mean mean-GFP"]].tolist() == pytest.approx([area, 250], rel=0.05)
    assert counts["objects per area"].tolist() == pytest.approx([3 / (55 * 65), 0])
    assert counts["size-units"].tolist() == ["µm", "µm"]
    labels = open_image(Path("out/a.ome.labels.tif"))
    assert labels.data[*positions(table).T].tolist() == table["object"].tolist() == [1, 2, 3]
    assert (labels.calibration.spacing, labels.calibration.unit) == ((pytest.approx(0.5), 0.5), "µm")
    shapes = json.loads(Path("out/a.ome.objects.geojson").read_text())["features"]
    assert [shape["properties"]["measurements"]["area"] for shape in shapes] == pytest.approx(
        table["area"].tolist()
    )
    assert [len(zipfile.ZipFile(f"out/{name}.ome.rois.zip").namelist()) for name in "ab"] == [3, 0]


def test_sizes_on_a_coarser_level_are_those_of_the_finest():
    with tifffile.TiffWriter("a.ome.tif") as writer:
        writer.write(IMAGE.repeat(2, 0).repeat(2, 1), subifds=1)
        writer.write(IMAGE, subfiletype=1)
    assert match("in", "--measure") == 0
    fine = read()
    assert match("a.ome.tif", "--level", "1", "--measure", "--overwrite") == 0
    assert read()["area"].tolist() == pytest.approx(4 * fine["area"], rel=0.02)
    assert read()["centroid-1"].tolist() == pytest.approx(2 * fine["centroid-1"] + 0.5, abs=0.2)


def test_resume_says_what_it_will_not_make_and_keeps_the_columns_as_they_began(capsys):
    assert match("in") == 0
    assert match("in", "--resume", "--measure") == 2
    assert "began with no --measure" in capsys.readouterr().err
    assert match("in", "--resume", "--labels", "out") == 0
    assert "a.labels.tif will be missing" in capsys.readouterr().err


def test_a_study_is_resumed_with_its_tables_and_its_corrections_are_never_overwritten(capsys):
    def names():
        desk = Desk(Store.open(Path("s.asplund")))
        desk.study.store.close()
        return dict(zip([image.name for image in desk.study.contents.in_order()], desk.totals(), strict=True))

    Image.fromarray(IMAGE).save("in/b.png")
    assert match("in") == 0
    assert match("in", "--study", "s.asplund", "--resume") == 0
    assert names() == {"a.png": 3, "b.png": 3}
    assert match("in", "--study", "s.asplund", "--overwrite", "--max-matches", "2") == 0
    desk = Desk(Store.open(Path("s.asplund")))
    desk.turn_to("a.png")
    desk.correct(reject=[CENTRES[0]])
    assert match("in", "--study", "s.asplund", "--resume", "--max-matches", "2") == 2
    assert "another napari" in capsys.readouterr().err
    desk.study.store.close()
    assert match("in", "--study", "s.asplund", "--overwrite") == 2
    assert "holds corrections" in capsys.readouterr().err
    Image.fromarray(IMAGE).save("in/c.png")
    assert match("in", "--study", "s.asplund", "--resume", "--max-matches", "2") == 0
    assert names() == {"a.png": 1, "b.png": 2, "c.png": 2}
    assert main(["match", "in", "--probe", "crop.png", "--study", "s.asplund"]) == 2


def test_the_command_and_the_report_name_a_count_that_may_be_far_off(tissue, capsys):
    Image.fromarray(tissue[200:, 200:]).save("doubtful.png")
    Image.fromarray(tissue[107:124, 207:224]).save("odd.png")
    assert match("doubtful.png", "--report", probe="odd.png") == 0
    assert "look at: doubtful.png" in capsys.readouterr().err
    assert "should be looked at: doubtful.png" in Path("out/m_report.html").read_text("utf-8")
