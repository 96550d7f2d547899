"""Everything in released.json keeps working. Add to that list at a release; never take from it."""

import inspect
import json
from operator import attrgetter
from pathlib import Path

import pytest
import yaml

import napari_asplund
from napari_asplund.cli import main

RELEASED = json.loads((Path(__file__).parent / "released.json").read_text("utf-8"))


def written(parameter):
    default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
    return "*" * (parameter.kind is parameter.KEYWORD_ONLY) + parameter.name + default


@pytest.mark.parametrize(("name", "signature"), RELEASED["calls"].items(), ids=RELEASED["calls"])
def test_a_released_call_keeps_its_arguments_and_their_defaults(name, signature):
    now = [written(p) for p in inspect.signature(attrgetter(name)(napari_asplund)).parameters.values()]
    then = signature.split(", ")
    positional = [text for text in then if not text.startswith("*")]
    assert now[: len(positional)] == positional
    assert set(then) <= set(now)
    assert all("=" in text for text in set(now) - set(then))


def test_released_attributes_exist():
    assert None not in attrgetter(*RELEASED["attributes"])(napari_asplund)


@pytest.mark.parametrize(("command", "flags"), RELEASED["flags"].items(), ids=RELEASED["flags"])
def test_released_flags_exist(capsys, command, flags):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert set(flags.split()) <= set(capsys.readouterr().out.replace(",", " ").split())


def test_released_manifest_entries_exist():
    manifest = yaml.safe_load((Path(napari_asplund.__file__).parent / "napari.yaml").read_text("utf-8"))
    for released, section, key in (
        ("commands", "commands", "id"),
        ("widgets", "widgets", "display_name"),
        ("samples", "sample_data", "key"),
    ):
        assert set(RELEASED[released]) <= {entry[key] for entry in manifest["contributions"][section]}
