"""napari's reader of the microscopes' formats that it cannot open itself."""

from collections.abc import Callable
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from ...core.arrays import Refusal
from ..common.viewer.style import PLUGIN

#: napari tells a reader nothing but the path, so the chooser leaves the series' name here.
_wanted: ContextVar[str | None] = ContextVar("wanted", default=None)
_MOST_TRIED = 8


def file_reader(path: str | list[str]) -> Callable[[str | list[str]], list[Any]] | None:
    from ...io import SHARED_SUFFIXES, begins_like_an_image

    paths = _paths(path)
    is_stray = any(
        each.suffix.lower() in SHARED_SUFFIXES and not begins_like_an_image(each) for each in paths
    )
    return _read if all(map(Path.exists, paths)) and not is_stray else None


def _paths(path: str | list[str]) -> list[Path]:
    return [Path(each) for each in ([path] if isinstance(path, str | Path) else path)]


def _is_ours(path: Path) -> bool:
    """napari offers this reader for every folder. Its own opens a plain Zarr, or a stack of planes, well."""
    from ...io import are_marker_folders

    if path.is_file():
        return True
    records = [
        record for name in (".zattrs", ".zarray", ".zgroup", "zarr.json") if (record := path / name).is_file()
    ]
    if records:
        text = b"".join(map(Path.read_bytes, records))
        return any(
            word in text for word in (b'"multiscales"', b'"plate"', b'"well"', b'"bioformats2raw.layout"')
        )
    return are_marker_folders([path])


def _read(path: str | list[str]) -> list[Any]:
    """napari gives several paths only if they are to be opened as a stack."""
    from napari_builtins.io import napari_get_reader

    from ...io import ImageFileError
    from ..common.inputs.file_layers import stacked

    files, paths = [], _paths(path)
    if not all(map(_is_ours, paths)):
        try:
            return list(napari_get_reader(path)(path))
        except Exception as error:  # Each library under it has errors of its own.
            raise Refusal(
                f"{paths[0].name} holds no one image, nor planes of one. Open one of its files, or press Add "
                "a folder in Find objects."
            ) from error
    for file in paths:
        try:
            files.append(_layers_of(file))
        except ImageFileError as error:
            advice = " In the panel Find objects, Study > Add files takes that." if error.settings else ""
            raise Refusal(f"{file.name}: {error}.{advice}") from error
    return files[0] if len(files) == 1 else stacked([file.name for file in paths], files)


def _layers_of(file: Path) -> list[Any]:
    """Those of the series that was chosen; by default the first that can be read."""
    from ...io import ImageFileError, list_series
    from ..common.inputs.file_layers import layers_from

    found, wanted = list_series(file), _wanted.get()
    if len(found) == 1:
        return layers_from(found[0], file.name, "")
    errors = []
    for series in [each for each in found if wanted in (None, each.name)][:_MOST_TRIED]:
        try:
            layers = layers_from(series, f"{file.name}/{series.name}", series.name)
        except ImageFileError as error:
            errors.append(error)
        else:
            if wanted is None:
                _offer(file, [each.name for each in found], series.name)
            return layers
    raise errors[0] if errors else ImageFileError("the file no longer holds the same images; open it again")


def _offer(file: Path, names: list[str], shown: str) -> None:
    """A list in a dock, and no dialog, which would hold up a script."""
    import napari

    from ..common.viewer.versions import unwrapped

    if (viewer := unwrapped(napari.current_viewer())) is None:
        return
    from .series_list import offer_series

    def open_series(name: str) -> list[Any]:
        token = _wanted.set(name)
        try:
            return list(viewer.open(file, plugin=PLUGIN))
        finally:
            _wanted.reset(token)

    offer_series(viewer, file, names, shown, open_series)
