from pathlib import Path

import pytest
import zarr

from napari_asplund.io.images import find_images


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def touch(*names):
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).touch()


def found(*arguments):
    paths, fruitless, _ = find_images(arguments)
    assert fruitless == []
    return [path.as_posix() for path in paths]


def test_folder_gives_its_own_visible_images_in_natural_order():
    touch("d/a10.png", "d/A2.TIF", "d/a1 é.jpeg", "d/._a1.png", "d/notes.txt", "d/sub.png/b.png")
    zarr.open_group("d/a3.ZARR")
    assert found("d") == ["d/a1 é.jpeg", "d/A2.TIF", "d/a3.ZARR", "d/a10.png"]


def test_named_file_is_kept_whatever_its_name():
    touch("scan.dat", ".hidden.png")
    assert found("scan.dat", ".hidden.png") == ["scan.dat", ".hidden.png"]


def test_store_is_one_image_whatever_its_name():
    zarr.open_group("store").create_group("0")
    assert found("store") == ["store"]


def test_recursive_pattern_skips_other_files_and_the_inside_of_stores():
    touch("d/a.png", "d/e/f/b.tif", "d/e/table.csv", "d/.cache/c.png")
    zarr.open_group("d/s.zarr").create_array("0", shape=(2, 2), dtype="u1")
    assert found("d/**") == ["d/a.png", "d/e/f/b.tif", "d/s.zarr"]
    assert found("**/*.tif") == ["d/e/f/b.tif"]


def test_brackets_are_literal_only_in_a_name_that_exists():
    touch("a[1].png", "a1.png", "a2.png", "run[1]/b.png")
    assert found("a[1].png", "run[1]", "a[2].png") == ["a[1].png", "run[1]/b.png", "a2.png"]


def test_image_named_twice_comes_once(tmp_path):
    touch("a.png", "b.png")
    assert found("b.png", ".", str(tmp_path / "*.png")) == ["b.png", "a.png"]


def test_arguments_without_images_are_reported():
    touch("a.png", "texts/notes.txt")
    fruitless = ["missing.png", "*.tif", "texts", "", "x" * 5000]
    assert find_images(["a.png", *fruitless]) == ([Path("a.png")], fruitless, [Path("texts/notes.txt")])
