"""import-linter holds the layers. This holds the rest: a folder is used through what it offers."""

import ast
import re
import subprocess
import sys
from collections import Counter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import napari_asplund

SOURCE = Path(napari_asplund.__file__).parent
FOLDERS = ["io", "images", "batch", "study"]
FOLDERS += [f"core.{path.parent.name}" for path in SOURCE.glob("core/*/__init__.py")]


def imports():
    for path in SOURCE.rglob("*.py"):
        package = ".".join(path.relative_to(SOURCE.parent).parts[:-1])
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                yield path, package, resolve_name("." * node.level + (node.module or ""), package)


def test_no_module_reaches_into_another_folder():
    assert len(FOLDERS) > 6
    reaching = [
        (path.name, target)
        for path, package, target in imports()
        for inside in (f"napari_asplund.{folder}." for folder in FOLDERS)
        if target.startswith(inside) and not f"{package}.".startswith(inside)
    ]
    assert reaching == []


def nodes(kind, folder=SOURCE):
    for path in folder.rglob("*.py"):
        yield from (
            (path, node) for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, kind)
        )


def test_each_class_has_a_name_of_its_own_and_says_what_it_is_for():
    classes = [node for _, node in nodes(ast.ClassDef)]
    assert [name for name, times in Counter(node.name for node in classes).items() if times > 1] == []
    assert [node.name for node in classes if not ast.get_docstring(node)] == []


def test_only_one_module_uses_private_names_of_others():
    users = {
        path.name
        for path, node in nodes(ast.Attribute, SOURCE / "plugin")
        if node.attr.startswith("_") and not node.attr.startswith("__") and ast.unparse(node.value) != "self"
    }
    assert users == {"versions.py"}


@pytest.mark.parametrize("widget", ["map", "colours"])
def test_the_map_and_colours_load_nothing_of_counting(widget):
    """import-linter cannot see what the packages' own ``__init__`` would load on the way."""
    code = f"import sys, napari_asplund.plugin.{widget}.panel; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert f"plugin.{widget}.live" in loaded
    assert re.findall(r"napari_asplund\.(?:study|core\.(?:search|scoring|learning))\S*", loaded) == []
