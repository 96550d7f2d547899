"""A study's contents as JSON records and binary parts, and back.

Every version ever released must go on loading. The names of the dataclasses' fields are the format, so
renaming one needs a new version and a migration.
"""

import io
import json
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._version import __version__
from ...core.arrays import Patch
from ...core.probes import Estimate, Gating, Pose, Probe, Settings
from ...images import SearchRegion
from ...io import (
    UNNAMED,
    UNSCALED,
    Calibration,
    append_archive,
    append_probe,
    palette_text,
    read_archive,
    read_palette,
    read_probe,
)
from ..contents import Choices, Contents, StudyImage
from ..counts import Footprint, Matches, SpotPlan, row_type
from ..examples import Example, KindsPalette, LessonSource, ProbeDraft, Taught

Parts = dict[str, Callable[[], bytes]]
ReadPart = Callable[[str], bytes]

_HEADER = "header.json"
_EXAMPLE_FIELDS = ("key", "label", "origin", "how", "aspect", "pixel_size", "replaces", "channel_names")


@cache
def _adapter(kind: Any) -> Any:
    from pydantic import TypeAdapter

    return TypeAdapter(kind)


def _plain(value: Any) -> Any:
    kind: Any = type(value)
    return _adapter(kind).dump_python(value, mode="json", exclude_defaults=True)


def _typed(kind: Any, plain: Any) -> Any:
    return _adapter(kind).validate_python(plain)


def changed_records(before: Contents | None, now: Contents, folder: Path) -> dict[str, str | None]:
    """What to write so that a file in `folder` that holds `before` holds `now`. None deletes a record."""
    old_images, old_probes = ({}, {}) if before is None else (before.images, _used_probes(before))
    probes = _used_probes(now)
    records: dict[str, Any] = {f"image/{number}": None for number in old_images.keys() - now.images.keys()}
    records |= {f"probe/{key}": None for key in old_probes.keys() - probes.keys()}
    records |= {f"probe/{key}": _probe_record(probes[key]) for key in probes.keys() - old_probes.keys()}
    for number, image in now.images.items():
        if image is not old_images.get(number):
            records[f"image/{number}"] = _image_record(image, folder)
    if now.spot_plans != (() if before is None else before.spot_plans):
        records["spot checks"] = list(map(_plain, now.spot_plans)) or None
    records["study"] = {
        "written_by": __version__,
        "probe": _probe_record(now.draft),
        "choices": _plain(now.choices),
        "last_seen": now.last_seen,
        "next_number": now.next_number,
        "objects_folder": _path_record(now.objects_folder, folder),
    }
    return {name: record and json.dumps(record, separators=(",", ":")) for name, record in records.items()}


def probe_parts(contents: Contents) -> Parts:
    """How to make each binary part that the study's probes need."""
    parts: Parts = {}
    for draft in (contents.draft, *_used_probes(contents).values()):
        for example in draft.examples:
            parts[f"example/{example.key}"] = partial(
                _archive, {}, {"pixels": example.patch.pixels, "mask": example.patch.mask}
            )
        if draft.palette is not None:
            parts[f"palette/{draft.palette.key}"] = partial(_palette_bytes, draft.palette)
        if draft.taught is not None:
            parts[f"taught/{draft.taught.key}"] = partial(_taught_bytes, draft.taught)
    return parts


def contents_from(
    records: Mapping[str, bytes], part: ReadPart, folder: Path, load_matches: Callable[[str], Matches]
) -> Contents:
    """Raises whatever the damage leads to."""

    @cache
    def patch(key: str) -> Patch:
        arrays = read_archive(io.BytesIO(part(f"example/{key}")), _HEADER)[1]
        return Patch(arrays["pixels"], arrays["mask"].astype(bool))

    @cache
    def taught_probe(key: str) -> Probe:
        return read_probe(io.BytesIO(part(f"taught/{key}")))

    @cache
    def palette(key: str, origin: str) -> KindsPalette:
        return KindsPalette(key, origin, read_palette(part(f"palette/{key}"), origin))

    def group(prefix: str) -> Iterator[tuple[str, Any]]:
        return (
            (name.removeprefix(prefix), json.loads(data))
            for name, data in records.items()
            if name.startswith(prefix)
        )

    study = json.loads(records["study"])
    images = {int(number): _image_from(record, folder) for number, record in group("image/")}
    contents = Contents(
        load_matches,
        _probe_from(study["probe"], patch, taught_probe, palette),
        images,
        {key: _probe_from(record, patch, taught_probe, palette) for key, record in group("probe/")},
        _typed(Choices, study["choices"]),
        study["last_seen"] if study["last_seen"] in images else None,
        int(study["next_number"]),
        _typed(tuple[SpotPlan, ...], json.loads(records.get("spot checks", b"[]"))),
        _path_from(study.get("objects_folder", {}), folder),
    )
    if any(image.search.probe not in contents.probes for image in images.values() if image.search):
        raise ValueError("a probe is missing")
    if contents.draft.taught is not None:
        contents.draft.taught.load()
    return contents


def matches_bytes(matches: Matches) -> bytes:
    footprints = [
        {"kind": f.kind, "pose": _plain(f.pose), "shape": f.mask.shape, "runs_on": f.runs_on}
        for f in matches.footprints
    ]
    header = {
        name: getattr(matches, name)
        for name in ("automatic_threshold", "is_complete", "white", "black", "are_given", "named_kinds")
    }
    arrays = {name: matches.rows[name] for name in matches.rows.dtype.names or ()}
    arrays["masks"] = np.concatenate([footprint.mask.ravel() for footprint in matches.footprints])
    return _archive(header | {"footprints": footprints, "region": _plain(matches.region)}, arrays)


def matches_from(data: bytes) -> Matches:
    header, arrays = read_archive(io.BytesIO(data), _HEADER)
    rows = np.zeros(len(arrays["place"]), row_type(arrays["place"].shape[1]))
    entries = header["footprints"]
    # Version 1 has neither of these.
    earlier = {"kind": np.take([entry["kind"] for entry in entries], arrays["variant"]), "object": 0}
    for name in rows.dtype.names or ():
        rows[name] = (earlier | arrays)[name]
    masks = np.split(arrays["masks"], np.cumsum([np.prod(entry["shape"]) for entry in entries])[:-1])
    footprints = tuple(
        Footprint(
            entry["kind"], _typed(Pose, entry["pose"]), mask.reshape(entry["shape"]), tuple(entry["runs_on"])
        )
        for entry, mask in zip(entries, masks, strict=True)
    )
    region, levels = _typed(SearchRegion, header["region"]), (tuple(header["white"]), tuple(header["black"]))
    return Matches(
        rows,
        footprints,
        region,
        header["automatic_threshold"],
        header["is_complete"],
        *levels,
        header.get("are_given", False),
        tuple(header.get("named_kinds", ())),
    )


def _archive(header: Mapping[str, Any], arrays: dict[str, Any]) -> bytes:
    append_archive(file := io.BytesIO(), _HEADER, header, arrays)
    return file.getvalue()


def _taught_bytes(taught: Taught) -> bytes:
    append_probe(file := io.BytesIO(), taught.load())
    return file.getvalue()


def _palette_bytes(kinds: KindsPalette) -> bytes:
    return palette_text(kinds.palette).encode()


def _used_probes(contents: Contents) -> dict[str, ProbeDraft]:
    keys = {image.search.probe for image in contents.images.values() if image.search is not None}
    return {key: contents.probes[key] for key in keys}


def _probe_record(draft: ProbeDraft) -> dict[str, Any]:
    taught = draft.taught
    return {
        "examples": [
            {name: getattr(e, name) for name in _EXAMPLE_FIELDS} | {"shape": e.patch.shape}
            for e in draft.examples
        ],
        "settings": draft.settings.as_record(),
        "names": draft.names,
        "image_levels": draft.image_levels,
        "gating": vars(draft.gating),
        "is_given": draft.is_given,
        "palette": draft.palette and [draft.palette.key, draft.palette.origin],
        "taught": taught
        and {name: getattr(taught, name) for name in ("key", "examples", "names", "sources")}
        | {"estimate": vars(taught.estimate)},
    }


def _probe_from(
    record: Any,
    patch: Callable[[str], Patch],
    taught_probe: Callable[[str], Probe],
    palette: Callable[[str, str], KindsPalette],
) -> ProbeDraft:
    words = tuple[str, ...]
    examples = tuple(
        Example(
            patch(entry["key"]).reshaped(tuple(entry["shape"])),
            *_typed(
                tuple[str, str, str, str, float, tuple[float, str] | None, words, words],
                [entry[name] for name in _EXAMPLE_FIELDS],
            ),
        )
        for entry in record["examples"]
    )
    taught = (entry := record["taught"]) and Taught(
        entry["key"],
        partial(taught_probe, entry["key"]),
        _typed(Estimate, entry["estimate"]),
        _typed(words, entry["examples"]),
        _typed(words, entry["names"]),
        _typed(tuple[LessonSource | None, ...], entry["sources"]),
    )
    names, levels = _typed(words, record["names"]), _typed(words, record["image_levels"])
    if not {example.label for example in examples} <= set(names):
        raise ValueError("an example is of no known kind")
    return ProbeDraft(
        examples,
        Settings(**record["settings"]),
        taught,
        names,
        levels,
        Gating(**record.get("gating", {})),
        bool(record.get("is_given")),
        palette(*record["palette"]) if record.get("palette") else None,
    )


def _image_record(image: StudyImage, folder: Path) -> dict[str, Any]:
    # Paths and errors go round pydantic, which refuses names that are not UTF-8.
    record = _plain(replace(image, source=replace(image.source, path=None), error=""))
    if image.search is not None:
        geometry = record["search"]["geometry"]
        del geometry["calibration"]
        geometry |= _calibration_record(image.search.geometry.calibration)
    return record | {"error": image.error} | _path_record(image.source.path, folder)


def _image_from(record: dict[str, Any], folder: Path) -> StudyImage:
    path, error = _path_from(record, folder), record.get("error", "")
    if record.get("search"):
        geometry = record["search"]["geometry"]
        geometry["calibration"] = _calibration_from(geometry)
    image = _typed(
        StudyImage,
        {name: own for name, own in record.items() if name not in ("error", "absolute_path", "path")},
    )
    return replace(image, source=replace(image.source, path=path), error=str(error))


def _calibration_record(calibration: Calibration) -> dict[str, Any]:
    """These stand among a geometry's own fields."""
    return {
        "to_world": calibration.to_world if calibration.is_scaled else None,
        "units": calibration.unit_names,
        "spacing": calibration.spacing,
    }


def _calibration_from(record: Mapping[str, Any]) -> dict[str, Any]:
    units, spacing = record["units"], record["spacing"]
    if record["to_world"] is None:
        return vars(Calibration.unscaled(len(units)))
    # An axis in pixels that has no spacing was never given a unit.
    unknown = UNNAMED if set(units) == {"pixel"} else UNSCALED
    stated = [
        unknown if (unit, side) == ("pixel", None) else unit
        for unit, side in zip(units, spacing, strict=True)
    ]
    return {"to_world": record["to_world"], "units": stated}


def _path_record(path: Path | None, folder: Path) -> dict[str, str]:
    if path is None:
        return {}
    record = {"absolute_path": str(path)}
    with suppress(ValueError):  # On Windows, it may be on another drive.
        record["path"] = Path(os.path.relpath(path, folder)).as_posix()
    return record


def _path_from(record: Mapping[str, Any], folder: Path) -> Path | None:
    if not (absolute := record.get("absolute_path")):
        return None
    path = Path(os.path.normpath(folder / (record.get("path") or absolute)))
    # The study was moved without its images.
    return (
        Path(absolute)
        if str(path) != absolute and not os.path.lexists(path) and os.path.lexists(absolute)
        else path
    )
