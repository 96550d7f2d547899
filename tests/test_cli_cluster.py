"""The command on a cluster of two worker processes, which the test sets up on this machine."""

import os
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from distributed import Client, LocalCluster
from drawings import cut, discs

from napari_asplund import Probe, save_probe
from napari_asplund.cli import main
from napari_asplund.study.results import Ledger

IMAGE, CENTRES = discs([(60, 90, 150), (150, 90, 60), (60, 90, 150)], (210, 200, 205), noise=1)


def match(name, *arguments):
    outputs = ["--study", f"{name}/m.asplund", "--labels", f"{name}/labels", "--measure"]
    return main(["match", "in", "--probe", "p.probe.tif", "--quiet", *outputs, *arguments])


def test_a_killed_worker_and_an_interruption_change_no_byte_of_the_tables(tmp_path, monkeypatch, capsys):
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    # The workers stay in another folder.
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    for number in range(40):
        tifffile.imwrite(f"in/{number}.tif", np.roll(IMAGE, number, 0))
    Path("in/7.tif").write_text("damaged")
    with tifffile.TiffWriter("in/two.ome.tif") as file:
        for image in (IMAGE, IMAGE[::-1]):
            file.write(image)
    save_probe(Probe(cut(IMAGE, CENTRES[0], 12), channel_axis=-1), "p.probe.tif")
    assert match("here") == 1
    add, address = Ledger.add, cluster.scheduler_address

    def eventful(ledger, summary, table):
        if summary["file"] == "2.tif":
            os.kill(next(iter(workers.values())), signal.SIGTERM)
        if summary["file"] == "30.tif":
            raise KeyboardInterrupt
        return add(ledger, summary, table)

    with cluster, Client(cluster, set_as_default=False) as client:
        workers = client.run(os.getpid)
        with monkeypatch.context() as patch:
            patch.setattr("napari_asplund.study.image_work.count_image", pytest.fail)
            patch.setattr(Ledger, "add", eventful)
            assert match("there", "--scheduler", address) == 130
            assert len(pd.read_csv("there/m_counts.csv")) == 30
            patch.setattr(Ledger, "add", add)
            assert match("there", "--scheduler", address, "--resume") == 1
        assert client.run(os.getpid) != workers
    for name in ("m.csv", "m_counts.csv", "labels/39.labels.tif"):
        assert Path("there", name).read_bytes() == Path("here", name).read_bytes()

    monkeypatch.setattr("napari_asplund.study.runs.cluster._CONNECT_SECONDS", 0.2)
    assert match("there", "--scheduler", address, "--overwrite") == 2
    assert "cannot be reached" in capsys.readouterr().err
    assert Path("there/m.csv").read_bytes() == Path("here/m.csv").read_bytes()
