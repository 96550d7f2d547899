"""Getting the pretrained weights."""

import numpy as np
import pytest
from micrographs import spots
from networks import Hub

from napari_asplund import learn
from napari_asplund.core.learning import fetched_weights, store_weights, stored_weights


@pytest.fixture
def hub(monkeypatch, tmp_path):
    return Hub(monkeypatch, tmp_path)


def test_only_the_setting_downloads_and_only_once(hub, rng):
    scene = spots(rng)
    for features, calls in (("built-in", 0), ("pretrained", 1), ("pretrained", 1)):
        learn(scene.image, scene.example, scene.centres, region=np.s_[:150, :150], features=features)
        assert len(hub.calls) == calls


@pytest.mark.parametrize(("fault", "cause"), [("offline", "could not be reached"), ("broken", "damaged")])
def test_a_failure_names_the_ways_on_and_the_next_try_works(hub, fault, cause):
    hub.fault = fault
    with pytest.raises(ValueError, match=f"{cause}.*weights.*features='built-in'"):
        fetched_weights()
    assert stored_weights() is None
    hub.fault = None
    assert fetched_weights().read_bytes() == hub.published.read_bytes()


def test_a_download_can_be_cancelled(hub):
    with pytest.raises(ZeroDivisionError):
        fetched_weights(lambda share: 1 / 0)


def test_only_the_published_file_is_stored_for_later(hub, tmp_path):
    (tmp_path / "other").write_bytes(b"other")
    with pytest.raises(ValueError, match="Download it again"):
        store_weights(tmp_path / "other")
    store_weights(hub.published)
    assert (fetched_weights().read_bytes(), hub.calls) == (hub.published.read_bytes(), [])
