"""The stem and the first two stages of a ResNet-18, in NumPy.

Pictures are shaped (rows, columns, channels).
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Array = NDArray[Any]
#: Each convolution's kernel, shaped (rows, columns, in, out), and its bias; the batch norms are folded in.
Network = Mapping[str, Array]

#: The pixels between the points of the first stage, and of the second. Point 0 lies on pixel 0.
STRIDE, COARSE_STRIDE = 4, 8
#: A point of the second stage depends on the pixels within this distance.
REACH = 49
_BLOCKS = ("layer1.0", "layer1.1", "layer2.0", "layer2.1")
#: Each convolution and its batch norm, as timm and torchvision name them.
LAYERS = {
    "conv1": "bn1",
    **{f"{block}.conv{number}": f"{block}.bn{number}" for block in _BLOCKS for number in (1, 2)},
    "layer2.0.downsample.0": "layer2.0.downsample.1",
}
_EPSILON = 1e-5
# Windows are copied out for so many points at once, so that they are multiplied while in the cache.
_POINTS_AT_ONCE = 512


def folded(tensors: Mapping[str, Array]) -> Network:
    """From PyTorch's tensors of those layers."""
    network = {}
    for layer, norm in LAYERS.items():
        gain = tensors[f"{norm}.weight"] / np.sqrt(tensors[f"{norm}.running_var"].astype(float) + _EPSILON)
        network[f"{layer}.kernel"] = tensors[f"{layer}.weight"].transpose(2, 3, 1, 0) * gain
        network[f"{layer}.bias"] = tensors[f"{norm}.bias"] - tensors[f"{norm}.running_mean"] * gain
    return {name: np.ascontiguousarray(array, np.float32) for name, array in network.items()}


def stages(network: Network, picture: Array) -> tuple[Array, Array]:
    """The outputs of the first and the second stage, for a float32 picture of three channels."""

    def block(name: str, values: Array, shortcut: Array, stride: int = 1) -> Array:
        inner = _rectified(_convolved(network, f"{name}.conv1", values, stride))
        outer = _convolved(network, f"{name}.conv2", inner)
        outer += shortcut
        return _rectified(outer)

    first = _rectified(_pooled(_convolved(network, "conv1", picture, 2)))
    first = block("layer1.0", first, first)
    first = block("layer1.1", first, first)
    second = block("layer2.0", first, _convolved(network, "layer2.0.downsample.0", first, 2), 2)
    return first, block("layer2.1", second, second)


def _rectified(values: Array) -> Array:
    return np.maximum(values, 0, out=values)


def _convolved(network: Network, layer: str, values: Array, stride: int = 1) -> Array:
    kernel = network[f"{layer}.kernel"]
    side, matrix = len(kernel), kernel.reshape(-1, kernel.shape[-1])
    padded = np.pad(values, [(side // 2, side // 2)] * 2 + [(0, 0)])
    windows = sliding_window_view(padded, kernel.shape[:3])[::stride, ::stride, 0]
    out = np.empty((*windows.shape[:2], matrix.shape[1]), np.float32)
    step = max(_POINTS_AT_ONCE // out.shape[1], 1)
    for start in range(0, len(out), step):
        part = out[start : start + step].reshape(-1, matrix.shape[1])
        np.matmul(windows[start : start + step].reshape(len(part), -1), matrix, out=part)
        part += network[f"{layer}.bias"]
    return out


def _pooled(values: Array) -> Array:
    """The maximum of 3 x 3, at every second point."""
    for _ in range(2):
        best, odd = values[::2].copy("K"), values[1::2]
        np.maximum(best[: len(odd)], odd, out=best[: len(odd)])
        np.maximum(best[1:], odd[: len(best) - 1], out=best[1:])
        values = best.swapaxes(0, 1)
    return values
