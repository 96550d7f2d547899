"""The pretrained network's ten convolutions beside PyTorch's: their outputs, and CPU time on one thread.

python benchmarks/network.py

It needs PyTorch, which nothing else here does, and downloads the weights.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from safetensors.numpy import load_file
from threadpoolctl import threadpool_limits
from torch.nn import functional

from napari_asplund.core.learning import fetched_weights
from napari_asplund.core.learning.network import folded, stages


@torch.inference_mode()
def in_pytorch(tensors: dict[str, Any], picture: Any) -> list[Any]:
    weights = {name: torch.from_numpy(tensor) for name, tensor in tensors.items()}

    def layer(x: Any, conv: str, norm: str, stride: int = 1) -> Any:
        kernel = weights[f"{conv}.weight"]
        x = functional.conv2d(x, kernel, stride=stride, padding=kernel.shape[-1] // 2)
        parts = (weights[f"{norm}.{part}"] for part in ("running_mean", "running_var", "weight", "bias"))
        return functional.batch_norm(x, *parts)

    x = torch.from_numpy(picture).permute(2, 0, 1)[None].contiguous()
    x, outputs = functional.max_pool2d(layer(x, "conv1", "bn1", 2).relu_(), 3, 2, 1), []
    for name, stride in (("layer1.0", 1), ("layer1.1", 1), ("layer2.0", 2), ("layer2.1", 1)):
        inner = layer(x, f"{name}.conv1", f"{name}.bn1", stride).relu_()
        shortcut = x if stride == 1 else layer(x, f"{name}.downsample.0", f"{name}.downsample.1", 2)
        x = (layer(inner, f"{name}.conv2", f"{name}.bn2") + shortcut).relu_()
        outputs.append(x[0].permute(1, 2, 0).numpy())
    return outputs[1::2]


def seconds(function: Callable[..., Any], *arguments: Any) -> float:
    times = []
    for _ in range(5):
        start = time.process_time()
        function(*arguments)
        times.append(time.process_time() - start)
    return min(times)


def main() -> None:
    torch.set_num_threads(1)
    threadpool_limits(1)
    tensors = load_file(fetched_weights())
    network = folded(tensors)
    print("| side | ours, s | PyTorch, s | ratio | largest difference |\n| --- | --- | --- | --- | --- |")
    for side in (256, 512, 1024):
        picture = np.random.default_rng(0).standard_normal((side, side, 3), np.float32)
        pairs = zip(stages(network, picture), in_pytorch(tensors, picture), strict=True)
        off = max(np.abs(ours - theirs).max() / theirs.max() for ours, theirs in pairs)
        ours, theirs = seconds(stages, network, picture), seconds(in_pytorch, tensors, picture)
        print(f"| {side} | {ours:.3f} | {theirs:.3f} | {ours / theirs:.2f} | {off:.0e} |")


if __name__ == "__main__":
    main()
