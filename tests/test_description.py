"""What PyPI and the napari hub show."""

import re
import runpy
from pathlib import Path

import napari_asplund

ROOT = Path(__file__).parents[1]
description = runpy.run_path(str(ROOT / "scripts/description.py"))["description"]
README = (ROOT / "README.md").read_text("utf-8")


def test_every_link_and_picture_leads_to_a_file_of_this_version():
    targets = re.findall(r"\]\(([^)]+)\)", description(README, "https://host.example/repository", "v1"))
    own = [re.fullmatch(r"https://host.example/repository/(raw|blob)/v1/([^#]+).*", each) for each in targets]
    assert all(target.startswith("https://") for target in targets)
    assert sum(map(bool, own)) > 20
    for found in filter(None, own):
        assert (ROOT / found[2]).is_file()
        assert (found[1] == "raw") == found[2].endswith(".jpg")


def test_with_no_repository_no_link_is_broken():
    assert description("![A](a.jpg)[B](b.md) [C](https://c.example)", "", "v1") == "B [C](https://c.example)"


def test_the_citation_is_of_this_version():
    assert f"\nversion: {napari_asplund.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
