"""A narrow ResNet-18 with random weights, under the names that PyTorch gives them."""

import hashlib

import numpy as np
from safetensors.numpy import save_file

from napari_asplund.core.learning import weights


def random_tensors(width=8):
    # The legacy generator's numbers never change, and PyTorch's stored outputs rest on them.
    rng, tensors = np.random.RandomState(0), {}

    def add(conv, norm, inputs, outputs, side):
        spread = np.sqrt(2 / (inputs * side * side))
        tensors[f"{conv}.weight"] = rng.normal(0, spread, (outputs, inputs, side, side))
        for name, middle in (("weight", 1), ("bias", 0), ("running_mean", 0), ("running_var", 1)):
            tensors[f"{norm}.{name}"] = middle + rng.uniform(-0.3, 0.3, outputs)

    add("conv1", "bn1", 3, width, 7)
    for block, inputs, outputs in (("1.0", 1, 1), ("1.1", 1, 1), ("2.0", 1, 2), ("2.1", 2, 2)):
        add(f"layer{block}.conv1", f"layer{block}.bn1", inputs * width, outputs * width, 3)
        add(f"layer{block}.conv2", f"layer{block}.bn2", outputs * width, outputs * width, 3)
    add("layer2.0.downsample.0", "layer2.0.downsample.1", width, 2 * width, 1)
    return {name: tensor.astype(np.float32) for name, tensor in tensors.items()}


def write_weights(path):
    save_file(random_tensors(), path)
    return path


def waves():
    """A picture of 45 x 38 pixels and three channels."""
    y, x, channel = np.indices((45, 38, 3))
    return np.sin(0.3 * y + 0.02 * x * y + channel * (1 + 0.2 * x)).astype(np.float32)


class Hub:
    """Stands in for the download, and makes the random weights the published ones."""

    def __init__(self, monkeypatch, folder):
        self.file, self.calls, self.fault = folder / "cached.safetensors", [], None
        self.published = write_weights(folder / "model.safetensors")
        monkeypatch.setattr(weights, "_SHA256", hashlib.sha256(self.published.read_bytes()).hexdigest())
        monkeypatch.setattr("huggingface_hub.hf_hub_download", self._download)
        monkeypatch.setattr(
            "huggingface_hub.try_to_load_from_cache",
            lambda *_, **__: str(self.file) if self.file.exists() else None,
        )

    def _download(self, *_, force_download, tqdm_class, **__):
        self.calls.append(force_download)
        if self.fault == "offline":
            raise ConnectionError("no route")
        tqdm_class(total=100).update(50)
        if force_download or not self.file.exists():
            self.file.write_bytes(self.published.read_bytes()[: 999 if self.fault == "broken" else None])
        return str(self.file)
