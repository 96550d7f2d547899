"""NAME_settings.json: what a run was asked to do, so that it is resumed only as it began."""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from .._version import __version__
from ..core.arrays import Setting, SettingError
from ..io import replacing
from .options import RunOptions

Record = dict[str, Any]

# The rest of a record, such as the images and the engine, changes no row.
_BINDING = (
    "axes",
    "level",
    "csv",
    "measure",
    "join",
    "regions",
    "objects",
    "by_plane",
    "pixel_size",
    "gates",
    "groups",
    "kinds_palette",
    "ring",
)
_AFRESH = (", choose another name for the results, or start afresh with ", Setting("overwrite"), ".")


def record_of(
    options: RunOptions, tool: str, path: Path, fingerprint: str, settings: Mapping[str, Any]
) -> Record:
    """`tool` is "probe" or "palette"."""
    folders = {name: folder.name for name in ("regions", "objects") if (folder := getattr(options, name))}
    chosen = {
        name: getattr(options, name)
        for name in ("by_plane", "pixel_size", "groups")
        if getattr(options, name)
    }
    return {
        "version": __version__,
        tool: str(path),
        f"{tool}_fingerprint": fingerprint,
        **{name: getattr(options, name) for name in ("axes", "level", "csv", "measure", "series", "join")},
        "settings": dict(settings),
        "regions": None,
        **folders,
        **chosen,
    }


def results_in(record: Record, table: Path) -> list[str]:
    """The names of what a run may have written beside its two tables. Release 0.3 did not list them."""
    endings = ["regions.csv", "frames.csv", "report.html"]
    if "corrections" in record:
        endings += ["totals.csv", "areas.csv", "used.probe.tif"]
    return record.get("results", [f"{table.stem}_{ending}" for ending in endings] if record else [])


def _tool_of(record: Record) -> str:
    return "palette" if "palette" in record else "probe"


def write_record(record: Record, path: Path) -> None:
    with replacing(path) as draft:
        draft.write_text(json.dumps(record, indent=2) + "\n", "utf-8")


def read_record(path: Path) -> Record | None:
    if not path.is_file():
        return None
    with suppress(ValueError, LookupError, TypeError):
        record = json.loads(path.read_bytes())
        if record[f"{_tool_of(record)}_fingerprint"] and isinstance(record["settings"], dict):
            return record
    raise cannot_resume(f"{path} is damaged, or comes from an earlier release. Restore it")


def cannot_resume(*reason: str | Setting) -> SettingError:
    return SettingError("The run cannot be resumed: ", *reason, *_AFRESH)


def require_same(earlier: Record, record: Record) -> None:
    def binding(of: Record) -> Mapping[str, Any]:
        return {name: of.get(name) for name in _BINDING} | of["settings"]

    tool = _tool_of(record)
    if "corrections" in earlier:
        raise SettingError(
            "These tables were exported from a study, with its corrections, which a run would take out. "
            "Choose another name for the results."
        )
    if _tool_of(earlier) != tool:
        raise cannot_resume(f"it began with a {_tool_of(earlier)}. Use that command")
    if earlier.get(f"{tool}_fingerprint") != record[f"{tool}_fingerprint"]:
        raise cannot_resume(
            f"the {tool} is not the one that it began with, {earlier[_tool_of(earlier)]}. Use that one"
        )
    if earlier.get("version") != record["version"]:
        raise cannot_resume(f"it began under version {earlier.get('version')}. Install that one")
    then, now = binding(earlier), binding(json.loads(json.dumps(record)))
    changed = [
        part
        for name in now
        if then.get(name) != now[name]
        for part in (" and ", Setting(name, then.get(name)))
    ]
    if changed:
        raise cannot_resume("its settings differ. It began with ", *changed[1:], ". Use the same")


def root_entry(root: Path | None, record_path: Path) -> dict[str, str]:
    """Where images' names start, also as seen from the record, since a study's folder may be moved whole."""
    if root is None:
        return {}
    entry = {"root": str(root)}
    with suppress(ValueError):  # They are on different drives.
        entry["root_from_here"] = Path(os.path.relpath(root, record_path.parent)).as_posix()
    return entry


def root_of(record: Record | None, record_path: Path) -> Path | None:
    places = [record[key] for key in ("root_from_here", "root") if record and key in record]
    roots = (Path(os.path.normpath(record_path.parent.absolute() / place)) for place in places)
    return next(filter(Path.is_dir, roots), None)
