"""The tables of some generated runs, from the command and from Export, are those of the last release.

The files in released_tables/ were written by that release. Never regenerate them.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from desk import Desk
from drawings import cut, discs
from PIL import Image

from napari_asplund import Probe, save_probe
from napari_asplund.cli import main
from napari_asplund.study import Store

FROZEN = Path(__file__).parent / "released_tables"
IMAGE, CENTRES = discs([(60, 90, 150), (150, 90, 60), (70, 100, 160)] * 2, (210, 200, 205), noise=2)
RUNS = {
    "plain": ["--probe", "one.probe.tif", "--csv", "semicolon"],
    "measured": ["--probe", "two.probe.tif", "--measure", "--ring", "3", "--regions", "regions"],
}


def make_inputs():
    """Planes, a broken file, and calibrated stacks whose first axes differ."""
    for folder in ("in", "regions"):
        Path(folder).mkdir()
    Image.fromarray(IMAGE).save("in/a.png")
    Image.fromarray(np.roll(IMAGE, 7, 1)).save("in/=b, é.png")
    Path("in/broken.png").write_bytes(b"\x89PNG")
    for name, axes in (("time", "TCYX"), ("z", "ZCYX")):
        stack = np.stack([IMAGE, np.roll(IMAGE, 40, 0)]).transpose(0, 3, 1, 2)
        metadata = {"axes": axes, "unit": "um"}
        tifffile.imwrite(f"in/{name}.tif", stack, imagej=True, resolution=(2, 2), metadata=metadata)
    for name in ("a", "=b, é", "time"):
        tifffile.imwrite(f"regions/{name}.tif", (np.indices((170, 170))[1] // 60).astype("u1"))
    examples = [cut(IMAGE, centre, 13) for centre in CENTRES[:2]]
    save_probe(Probe(examples[0], channel_axis=-1), "one.probe.tif")
    two = Probe(examples, labels=["blue", "brown"], channel_axis=-1)
    save_probe(two.with_gates([("factor", 0.95, "pale", "dark")]), "two.probe.tif")


def write_tables(name):
    make_inputs()
    assert main(["match", "in", *RUNS[name], "--quiet", "--study", f"{name}/command.asplund"]) == 1
    desk = Desk(Store.open(Path(name, "command.asplund")))
    desk.turn_to("a.png")
    desk.correct(add=[(140, 140)], reject=[CENTRES[0]])
    desk.study.set_checked(True)
    desk.export(Path(name, "export.csv"))
    desk.study.store.close()


@pytest.mark.parametrize("name", RUNS)
def test_the_tables_are_those_that_were_released(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_tables(name)
    frozen = sorted(path.name for path in (FROZEN / name).iterdir())
    assert sorted(path.name for path in Path(name).glob("*.csv")) == frozen
    style = {"sep": ";", "decimal": ","} if "semicolon" in RUNS[name] else {}
    for table in frozen:
        now, then = (pd.read_csv(folder / name / table, **style) for folder in (Path(), FROZEN))
        if "error" in then:  # Messages may be reworded.
            now["error"], then["error"] = now["error"].notna(), then["error"].notna()
        pd.testing.assert_frame_equal(now, then, rtol=1e-5, obj=table)
