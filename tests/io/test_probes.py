import json
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from micrographs import spots
from PIL import Image

from napari_asplund import Probe, find_matches, learn, load_probe, save_probe
from napari_asplund.core.learning import fitting
from napari_asplund.io import open_probe, probes

VERSION_1 = Path(__file__).parent / "fixtures" / "version-1.probe.tif"


def test_a_version_1_file_opens_whole():
    probe = load_probe(VERSION_1)
    np.testing.assert_array_equal(
        probe.examples[0], np.arange(60, dtype=np.uint16).reshape(4, 5, 3) * 50 + 100, strict=True
    )
    np.testing.assert_array_equal(probe.examples[1], np.arange(54).reshape(6, 3, 3) * 70 + 90)
    np.testing.assert_array_equal(probe.masks[0], np.tri(4, 5))
    assert probe.masks[1].all()
    assert (probe.labels, probe.channel_axis) == (("noyau é", "=other"), -1)
    stored = {
        "model": "exposure", "channels": "separate", "keep": 0.85, "discard": "optimal",
        "white": (4000, 4095, 4090), "black": (80,), "method": "paper", "use_channels": (0, 2),
        "rotations": (0, 90), "flips": True, "scales": (1, 1.5), "merge_turns": True, "pixel_aspect": 2,
        "overlap": 0.25, "threshold": 0.4, "max_matches": 7,
    }  # fmt: skip
    assert stored.items() <= probe.settings.items()


@pytest.mark.parametrize(
    ("shape", "axis", "dtype"),
    [
        ((9,), None, "f8"),
        ((7, 8), None, ">u2"),
        ((5, 7, 8), 0, "f4"),
        ((3, 2, 7, 8), 1, "i8"),
        ((7, 8, 3), -1, "u1"),
    ],
)
def test_any_probe_comes_back_exactly(tmp_path, rng, shape, axis, dtype):
    example = (rng.random(shape) * 200).astype(dtype)
    save_probe(Probe(example, channel_axis=axis, max_matches=np.int64(3)), tmp_path / "p.tif")
    loaded = load_probe(str(tmp_path / "p.tif"))
    np.testing.assert_array_equal(loaded.examples[0], example)
    assert (loaded.examples[0].dtype.name, loaded.settings["max_matches"]) == (example.dtype.name, 3)


def test_it_gives_the_same_matches_and_opens_as_one_plain_picture(tmp_path, tissue):
    example, path = tissue[283:300, 309:326], tmp_path / "p.tif"
    save_probe(Probe(example, channel_axis=-1, keep=0.9, max_matches=12), path)
    expected = find_matches(tissue, example, channel_axis=-1, keep=0.9, max_matches=12)
    pd.testing.assert_frame_equal(find_matches(tissue, load_probe(path)), expected)
    with Image.open(path) as picture:
        assert (picture.n_frames, picture.info["compression"]) == (1, "raw")
        np.testing.assert_array_equal(picture, example)


def test_saved_levels_follow_an_image_of_another_depth(tissue):
    probe = Probe(tissue[283:300, 309:326], channel_axis=-1, white=245, black=4, max_matches=12)
    pd.testing.assert_frame_equal(
        find_matches(tissue * np.uint16(257), probe), find_matches(tissue, probe), atol=1e-3
    )


def test_overriding_one_level_leaves_the_other_in_the_probes_units(tissue):
    example, deep = tissue[283:300, 309:326], tissue * np.uint16(257)
    found = find_matches(deep, Probe(example, channel_axis=-1, black=30, max_matches=5), white=65535)
    expected = find_matches(tissue, example, channel_axis=-1, black=30, max_matches=5)
    pd.testing.assert_frame_equal(found, expected, atol=1e-3)


def test_a_failed_or_unasked_save_leaves_the_old_file_whole(tmp_path, monkeypatch):
    path = tmp_path / "p.tif"
    path.write_bytes(b"old")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        save_probe(Probe(np.eye(4)), path)
    write = tifffile.TiffWriter.write

    def fill_the_disk(self, *args, **kwargs):
        write(self, *args, **kwargs)
        raise OSError("No space left on device")

    monkeypatch.setattr(tifffile.TiffWriter, "write", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        save_probe(Probe(np.eye(4)), path, overwrite=True)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]


def test_other_files_are_refused_with_the_reason(tmp_path, monkeypatch):
    path = tmp_path / "p.tif"
    tifffile.imwrite(path, np.eye(4))
    with pytest.raises(ValueError, match="is no probe file"):
        load_probe(path)
    path.write_bytes(VERSION_1.read_bytes()[:-40])
    with pytest.raises(ValueError, match="is damaged"):
        load_probe(path)
    tifffile.imwrite(
        path, np.eye(4), description=json.dumps({"format": probes.FORMAT, "version": 99}), metadata=None
    )
    with pytest.raises(ValueError, match=r"version 99.*Upgrade"):
        load_probe(path)


def test_a_version_2_file_opens_whole_and_counts_as_it_did():
    probe, scene = load_probe(VERSION_1.with_name("version-2.probe.tif")), spots(np.random.default_rng(5))
    assert (probe.estimate.marks, probe.settings["edges"], probe.labels) == (36, "whole", ("spot é",))
    assert scene.faults(find_matches(scene.image, probe)) == (0, 0)


def test_a_version_3_file_opens_whole_and_counts_as_it_did(monkeypatch):
    monkeypatch.setattr(fitting, "extractor_for", None)  # Its stored model must do, with no new fit.
    probe, scene = load_probe(VERSION_1.with_name("version-3.probe.tif")), spots(np.random.default_rng(5))
    assert (probe.estimate.marks, probe.pixel_size, probe.channel_names) == (36, 0.25, ("GFP",))
    assert scene.faults(find_matches(scene.image, probe)) == (0, 0)


@pytest.mark.parametrize("region", [None, np.s_[:, :]], ids=["answers", "detector"])
def test_a_taught_probe_comes_back_with_no_fitting_and_learns_on(tmp_path, rng, monkeypatch, region):
    first, second = spots(rng), spots(rng)
    probe = learn(first.image, first.example, first.centres, region=region, model="exposure")
    save_probe(probe, tmp_path / "p.probe.tif")
    with monkeypatch.context() as patch:
        patch.setattr(fitting, "extractor_for", None)
        loaded = load_probe(tmp_path / "p.probe.tif")
        tables = [find_matches(second.image, each, max_matches=60) for each in (probe, loaded)]
    pd.testing.assert_frame_equal(*tables, check_exact=True)
    assert loaded.estimate == probe.estimate
    more = (learn(second.image, each, second.centres, region=region) for each in (probe, loaded))
    pd.testing.assert_frame_equal(*(find_matches(first.image, each) for each in more), check_exact=True)


def test_tifffile_reads_the_picture_and_saving_that_again_makes_no_probe(tmp_path, tissue):
    path = tmp_path / "p.probe.tif"
    save_probe(Probe(tissue[:20, :30], channel_axis=-1), path)
    np.testing.assert_array_equal(tifffile.imread(path), tissue[:20, :30])
    with tifffile.TiffFile(path) as tiff:
        description = tiff.pages[0].description
    for kept in (description, None):
        tifffile.imwrite(path, tissue[:20, :30], description=kept, metadata=None)
        with pytest.raises(ValueError, match="saved again by another program"):
            open_probe(path)


@pytest.mark.parametrize("version", [1, 2])
def test_cut_or_changed_files_are_refused_in_little_memory_or_are_unharmed(tmp_path, rng, version):
    original = VERSION_1.with_name(f"version-{version}.probe.tif")
    whole, path, refused = original.read_bytes(), tmp_path / "p.probe.tif", 0
    save_probe(load_probe(original), tmp_path / "expected.tif")
    tracemalloc.start()
    for trial in range(120):
        damaged = bytearray(whole[: rng.integers(len(whole))] if trial % 3 == 0 else whole)
        # Most of a file's structure lies at its two ends.
        for at in rng.integers(-3000, 1500, 4 * (trial % 3 > 0)):
            damaged[at % len(whole)] = rng.choice([0, 255, rng.integers(256)])
        path.write_bytes(damaged)
        try:
            probe = load_probe(path)
        except ValueError as error:
            refused += path.name in str(error)
            continue
        if version == 2:  # Version 1 has no checksum over its settings.
            save_probe(probe, path, overwrite=True)
            assert path.read_bytes() == (tmp_path / "expected.tif").read_bytes()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert refused > 60
    assert peak < 20e6


def test_a_version_4_file_opens_whole_and_counts_with_its_own_network(monkeypatch):
    monkeypatch.setattr(fitting, "extractor_for", None)  # Its stored model must do, with no new fit.
    probe, scene = load_probe(VERSION_1.with_name("version-4.probe.tif")), spots(np.random.default_rng(5))
    assert (probe.estimate.marks, probe.settings["features"]) == (36, "pretrained")
    assert "ResNet-18" in fitting.network_credit(probe)
    assert scene.faults(find_matches(scene.image, probe)) == (0, 0)
