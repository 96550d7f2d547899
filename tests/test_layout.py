"""import-linter holds the layers. This holds the rest: a folder is used through what it offers."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import napari_asplund

SOURCE = Path(napari_asplund.__file__).parent
FOLDERS = ["io", "study", *(f"core.{path.parent.name}" for path in SOURCE.glob("core/*/__init__.py"))]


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
