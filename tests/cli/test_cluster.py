"""The command in several processes: on a cluster that the test sets up on this machine, and in copies."""

import os
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
import tifffile
from distributed import Client, LocalCluster
from drawings import cut, discs

from napari_asplund import Probe, save_probe
from napari_asplund.batch.cluster import Cluster
from napari_asplund.batch.ledger import Ledger
from napari_asplund.cli import main

IMAGE, CENTRES = discs([(60, 90, 150), (150, 90, 60), (60, 90, 150)], (210, 200, 205), noise=1)


def arguments(name, *more):
    return ["match", "in", "--probe", "p.probe.tif", "--quiet", "--study", f"{name}/m.asplund", *more]


def match(name, *more):
    return main(arguments(name, *more))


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
    assert match("here", "--overlays", "here") == 1
    add, address = Ledger.add, cluster.scheduler_address

    def eventful(ledger, result):
        if result.name == "2.tif":
            os.kill(next(iter(workers.values())), signal.SIGTERM)
        if result.name == "30.tif":
            raise KeyboardInterrupt
        return add(ledger, result)

    with cluster, Client(cluster, set_as_default=False) as client:
        workers = client.run(os.getpid)
        with monkeypatch.context() as patch:
            patch.setattr("napari_asplund.study.runs.sources.count_image", pytest.fail)
            patch.setattr(Ledger, "add", eventful)
            assert match("there", "--scheduler", address) == 130
            assert len(pd.read_csv("there/m_counts.csv")) == 30
            patch.setattr(Ledger, "add", add)
            assert match("there", "--scheduler", address, "--resume", "--overlays", "there") == 1
        assert client.run(os.getpid) != workers
        with monkeypatch.context() as patch:
            patch.setattr("napari_asplund.batch.cluster.__version__", "99.0")
            assert match("there", "--scheduler", address, "--overwrite") == 2
            assert "Install 99.0 on every worker" in capsys.readouterr().err
    for name in ("m.csv", "m_counts.csv", "39.overlay.png"):
        assert Path("there", name).read_bytes() == Path("here", name).read_bytes()

    monkeypatch.setattr("napari_asplund.batch.cluster._CONNECT_SECONDS", 0.2)
    assert match("there", "--scheduler", address, "--overwrite") == 2
    assert "cannot be reached" in capsys.readouterr().err
    assert Path("there/m.csv").read_bytes() == Path("here/m.csv").read_bytes()


def test_a_cluster_with_no_worker_says_so(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    tifffile.imwrite("in/0.tif", IMAGE)
    save_probe(Probe(cut(IMAGE, CENTRES[0], 12), channel_axis=-1), "p.probe.tif")
    how = {"host": "127.0.0.1", "dashboard_address": None, "processes": False, "protocol": "tcp"}
    with LocalCluster(n_workers=0, **how) as cluster:
        look = Cluster._look_at_workers
        turns = iter([0, 0, 0])
        monkeypatch.setattr(
            Cluster, "_look_at_workers", lambda self: (cluster.scale(next(turns, 1)), look(self))
        )
        assert match("there", "--scheduler", cluster.scheduler_address) == 0
    assert capsys.readouterr().err.count("The cluster has no workers") == 1


@pytest.mark.parametrize("victim", ["a copy", "the command"])
def test_copies_of_the_process_give_the_same_tables_whoever_is_killed(tmp_path, monkeypatch, victim):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    for number in range(100):
        tifffile.imwrite(f"in/{number}.tif", np.roll(IMAGE, number, 0)[:130])
    save_probe(Probe(cut(IMAGE, CENTRES[0], 12), channel_axis=-1), "p.probe.tif")
    assert match("here", "--threads", "1") == 0
    line = [sys.executable, "-m", "napari_asplund", *arguments("there", "--threads", "2")]
    command, copies = psutil.Popen(line), []
    while command.poll() is None and len(copies) < 2:
        copies = command.children()
    assert len(copies) == 2
    (command if victim == "the command" else copies[0]).kill()
    assert command.wait() == (-signal.SIGKILL if victim == "the command" else 0)
    for _ in range(500):
        with suppress(psutil.NoSuchProcess):
            copies = [copy for copy in copies if copy.is_running() and copy.status() != psutil.STATUS_ZOMBIE]
        time.sleep(0.02 * len(copies))
    assert (copies, match("there", "--resume")) == ([], 0)
    assert Path("there/m.csv").read_bytes() == Path("here/m.csv").read_bytes()
