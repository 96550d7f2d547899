"""The pretrained weights: downloaded when asked for, found on this computer, or read from a named file."""

import hashlib
import os
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs

from ..arrays import Progress, Refusal, Setting, SettingError
from .network import LAYERS, Network, folded, stages

REPOSITORY, FILE, MEGABYTES = "timm/resnet18.a1_in1k", "model.safetensors", 47
ADDRESS = f"https://huggingface.co/{REPOSITORY}"
_REVISION = "491b427b45c94c7fb0e78b5474cc919aff584bbf"
_SHA256 = "80c49dee3da4822c009c5a7fe591e9223c5a2cfcf95a4067ca4dfb5a7b89c612"
_OF_A_NORM = ("weight", "bias", "running_mean", "running_var")


class DownloadError(SettingError):
    """The weights could not be fetched. `reason` says why, with no advice."""

    reason = ""


def read_weights(path: str | os.PathLike[str]) -> Network:
    """From a ResNet-18 in the safetensors format.

    It also holds the file's `sha256`, which says whose it is.
    """
    from safetensors import safe_open

    if not Path(path).is_file():
        raise Refusal(f"{path} is no file. Name the weights' own file: {FILE} from {ADDRESS}.")
    names = [f"{layer}.weight" for layer in LAYERS]
    names += [f"{norm}.{part}" for norm in LAYERS.values() for part in _OF_A_NORM]
    try:
        with safe_open(path, "numpy") as file:
            network = folded({name: file.get_tensor(name) for name in names})
        if not all(np.isfinite(part).all() for part in stages(network, np.ones((17, 17, 3), np.float32))):
            raise ValueError("some are not numbers")
    except Exception as error:  # The reader has errors of its own, and wrong shapes raise others.
        raise Refusal(
            f"{path} does not hold the weights of a ResNet-18 ({error}). Use {FILE} from {ADDRESS}."
        ) from error
    return {**network, "sha256": np.array(_checksum(path))}


def credit_for(network: Mapping[str, Any]) -> str:
    if (checksum := str(network["sha256"])) == _SHA256:
        return (
            f"a ResNet-18 trained on ImageNet ({REPOSITORY}; Wightman, Touvron and Jégou, arXiv:2110.00476)"
        )
    return f"a ResNet-18 whose weights were read from a file (SHA-256 {checksum[:12]})"


def stored_weights() -> Path | None:
    """The published file, if it is on this computer and whole. This never uses the network."""
    for path in (_own_copy(), _cached()):
        if path is not None and path.is_file() and _checksum(path) == _SHA256:
            return path
    return None


def store_weights(path: Path) -> None:
    """Keep a copy of the published file, which the user has got some other way."""
    if _checksum(path) != _SHA256:
        raise Refusal(f"{path.name} is not {FILE} from {ADDRESS}, or is incomplete. Download it again.")
    _own_copy().parent.mkdir(parents=True, exist_ok=True)
    if stored_weights() != _own_copy():
        shutil.copyfile(path, _own_copy())


def fetched_weights(progress: Progress = lambda share: None) -> Path:
    """The published file. It is downloaded unless it is stored."""
    if (path := stored_weights()) is not None:
        return path
    from huggingface_hub import hf_hub_download
    from tqdm import tqdm

    stopped: list[Exception] = []

    class Reporter(tqdm):
        """Passes the download's progress on, and shows none."""

        def __init__(self, *_: Any, initial: int = 0, **__: Any) -> None:
            super().__init__(disable=True)
            self._bytes = initial

        def update(self, n: Any = 1) -> None:
            self._bytes += n
            try:
                progress(min(self._bytes / (MEGABYTES * 1e6), 1))
            except Exception as error:
                stopped.append(error)
                raise

    try:
        # What is in the cache is damaged, or it would have been taken.
        how: dict[str, Any] = {
            "force_download": _cached() is not None,
            "tqdm_class": Reporter,
            "token": False,
        }
        path = Path(hf_hub_download(REPOSITORY, FILE, revision=_REVISION, **how))
    except Exception as error:  # Each library under it has errors of its own.
        if stopped:
            raise stopped[0] from None
        if isinstance(error, OSError) and error.filename:
            raise _failure(f"{error.filename} cannot be written") from error
        raise _failure("huggingface.co could not be reached, or the connection broke") from error
    if _checksum(path) != _SHA256:
        raise _failure("the file arrived damaged")
    return path


def _failure(why: str) -> DownloadError:
    reason = f"The pretrained features could not be downloaded: {why}."
    error = DownloadError(
        f"{reason} Try again; or get {FILE} ({MEGABYTES} MB) from {ADDRESS} on another computer, and name it "
        "with ",
        Setting("weights"),
        " when learning; or go on with ",
        Setting("features", "built-in"),
        ".",
    )
    error.reason = reason
    return error


def _cached() -> Path | None:
    from huggingface_hub import try_to_load_from_cache

    path = try_to_load_from_cache(REPOSITORY, FILE, revision=_REVISION)
    return Path(path) if isinstance(path, str) else None


def _own_copy() -> Path:
    return platformdirs.user_data_path("napari-asplund", appauthor=False) / "resnet18.safetensors"


def _checksum(path: str | os.PathLike[str]) -> str:
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
