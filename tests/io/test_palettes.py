"""Palette files: what they keep, what they refuse, and that those of every release still open."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from stains import names_of, panel, recall, section

from napari_asplund import classify_colours, load_palette, measure_colours, pick_colours, save_palette
from napari_asplund.core.arrays import Refusal

LAST = {"channel_axis": -1}
FROZEN = Path(__file__).parent / "fixtures" / "version-1.palette.json"


@pytest.mark.filterwarnings("ignore:Left out")
def test_a_saved_palette_gives_the_same_bits(tmp_path, rng):
    light, _, centres = panel(channels=6)
    image, other = rng.normal(light, 2, (2, *light.shape))
    image[..., 5] = other[..., 5] = np.nan
    names = ['α "β"', "=1+1", *names_of(2)]
    options = {
        "model": "exposure",
        "channels": "separate",
        "strictness": 0.3,
        "use_channels": [0, 1, 2, 3, 5],
    }
    palette = pick_colours(image, centres[0], names, channel_names=list("abcdeµ"), **options, **LAST)
    palette = pick_colours(2 * other, centres[1, :1], names[0], palette=palette, background=1, **LAST)
    save_palette(palette, path := tmp_path / "ünï.palette.json")
    loaded = load_palette(str(path))
    assert (loaded.names, loaded.channel_names, loaded.settings) == (names, tuple("abcdeµ"), palette.settings)
    for each in (image, 2 * other, other):
        for name, values in vars(classify_colours(each, palette, **LAST)).items():
            np.testing.assert_array_equal(getattr(classify_colours(each, loaded, **LAST), name), values)
    json.loads(path.read_text("utf-8"), parse_constant=pytest.fail)


def test_version_1_opens_whole():
    palette, (image, labels, _) = load_palette(FROZEN), section(white=(230, 235, 220))
    assert (palette.names, palette.channel_names) == (["DAB", "hämatoxylin"], ("red", "green", "blue"))
    assert (palette.settings.strictness, palette.paints) == (
        -0.2,
        {"DAB": "#aa5500", "hämatoxylin": "#2979ff"},
    )
    assert [pick.levels.background for pick in palette.picks] == [None, None, (3000, 2800, 2500)]
    assert recall(classify_colours(image, palette, **LAST).labels, labels) == 1
    np.testing.assert_allclose(measure_colours(image, palette, **LAST)["share"], 0.5, atol=0.01)


def test_a_file_is_replaced_only_when_asked(tmp_path):
    (path := tmp_path / "mine.palette.json").write_text("mine")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        save_palette(load_palette(FROZEN), path)
    assert path.read_text() == "mine"
    save_palette(load_palette(FROZEN), path, overwrite=True)
    assert load_palette(path).names == load_palette(FROZEN).names


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_it_survives_an_editor(tmp_path, encoding):
    text = json.dumps(json.loads(FROZEN.read_text("utf-8")), indent=1, ensure_ascii=False)
    (path := tmp_path / "p.palette.json").write_text(text, encoding, newline="\r\n")
    assert load_palette(path).names == ["DAB", "hämatoxylin"]


@pytest.mark.parametrize(
    ("damage", "said"),
    [
        (lambda text: text[: len(text) // 2], "is damaged"),
        (lambda text: "", "is damaged"),
        (lambda text: "[1, 2]", "is no palette"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "later release"),
        (lambda text: text.replace('"thickness"', '"thick"'), "damaged.*'thick' is unknown"),
        (lambda text: text.replace('"image": 1', '"image": 7'), "damaged.*not there"),
        (lambda text: text.replace('"blue"', '"blue", "more"'), "damaged.*differ in number"),
        (lambda text: text.replace('"top": [', '"top": [NaN, '), "damaged.*images.0.top"),
    ],
)
def test_a_damaged_file_is_refused_by_name(tmp_path, damage, said):
    (path := tmp_path / "bad.palette.json").write_text(damage(FROZEN.read_text("utf-8")), "utf-8")
    with pytest.raises(ValueError, match=f"bad.palette.json.*{said}"):
        load_palette(path)


@given(st.data(), st.sampled_from([None, "", -1, 1e99, [], {}, [[1]], True, "gone"]))
@pytest.mark.filterwarnings("ignore:Left out")
def test_whatever_is_changed_it_is_refused_or_it_works(tmp_path_factory, data, value):
    contents = node = json.loads(FROZEN.read_text("utf-8"))
    while True:
        key = data.draw(st.sampled_from(list(node if isinstance(node, dict) else range(len(node)))))
        if not (isinstance(node[key], dict | list) and node[key] and data.draw(st.integers(0, 3))):
            break
        node = node[key]
    node.pop(key) if value == "gone" else node.__setitem__(key, value)
    (path := tmp_path_factory.mktemp("fuzz") / "p.palette.json").write_text(json.dumps(contents))
    try:
        found = classify_colours(section()[0][:40], load_palette(path), **LAST)
    except Refusal:
        return
    assert np.isfinite(found.distance).all()
