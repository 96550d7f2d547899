"""Check users' arrays and bring them to the one layout used inside: channels first."""

import numbers
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import Refusal, Setting, SettingError
from .memory import available_memory

Mask = NDArray[np.bool_]
Positions = NDArray[np.intp]
Shape = tuple[int, ...]
_TILE_IT = "Give the image as a Dask or Zarr array, which is worked on chunk by chunk, or crop it."


@dataclass(frozen=True)
class Patch:
    """A probe's pixels, as (channels, *axes), and the mask over those axes."""

    pixels: NDArray[Any]
    mask: Mask

    @property
    def shape(self) -> Shape:
        return self.mask.shape

    @property
    def anchor(self) -> Shape:
        return tuple(size // 2 for size in self.shape)

    @property
    def plane(self) -> list[int]:
        """The two axes in which it lies: the last two along which it is more than a pixel long."""
        return sorted(np.argsort(np.array(self.shape) > 1, kind="stable")[-2:].tolist())

    @property
    def samples(self) -> NDArray[Any]:
        """The values under the mask, as (channels, pixels)."""
        return self.pixels[:, self.mask]

    def reshaped(self, shape: Shape) -> "Patch":
        return Patch(self.pixels.reshape(-1, *shape), self.mask.reshape(shape))

    def with_axes(self, count: int) -> "Patch":
        """The same patch, one plane thick on as many leading axes as it lacks."""
        return self.reshaped((1,) * (count - self.mask.ndim) + self.shape)


def is_lazy(array: Any) -> bool:
    """Whether reading `array` whole could take long or exceed memory (Dask, Zarr, HDF5)."""
    return not isinstance(array, np.ndarray) and hasattr(array, "chunks") and hasattr(array, "shape")


def computed(array: Any, scheduler: str | None = None) -> NDArray[Any]:
    """`array` in memory, from any thread.

    Dask's callbacks are global. With them, a worker would share napari's cache of slices while napari
    draws, and either could fail.
    """
    return np.asarray(array.compute(scheduler=scheduler, callbacks=()) if hasattr(array, "dask") else array)


def as_array(value: Any, name: str, *, stay_lazy: bool = False) -> Any:
    """`value` as a NumPy array of real numbers or, if it is lazy and may stay so, as a Dask array."""
    if hasattr(value, "dims") and hasattr(value, "data"):  # xarray
        value = value.data
    if stay_lazy and is_lazy(value):
        import dask.array as da

        array = (
            value if isinstance(value, da.Array) else da.from_array(value, value.chunks or "auto", name=False)
        )
        if np.isnan(array.shape).any():
            raise Refusal(f"The {name}'s size is unknown. Call compute_chunk_sizes() on it first.")
        if array.size and any(0 in sizes for sizes in array.chunks):
            # A mask leaves empty chunks, on which Dask's reductions fail.
            array = array.rechunk(tuple(tuple(filter(None, sizes)) for sizes in array.chunks))
    else:
        array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        what = f"is a {type(value).__name__}" if not array.ndim else f"holds {array.dtype} values"
        hint = (
            " Open a probe file with load_probe."
            if name == "probe" and isinstance(value, str | PathLike)
            else ""
        )
        raise Refusal(f"The {name} {what}. Give an array of real numbers.{hint}")
    if not array.size:
        raise Refusal(f"The {name} is empty: its shape is {array.shape}. Check how it was cropped.")
    return array.astype(np.float32) if array.dtype.kind == "b" else array


def channels_first(array: Any, channel_axis: int | None, name: str) -> Any:
    """A view of `array` as (channels, *axes)."""
    if channel_axis is None:
        return array[None]
    if not (isinstance(channel_axis, numbers.Integral) and -array.ndim <= channel_axis < array.ndim):
        raise SettingError(
            Setting("channel_axis", channel_axis),
            f" is no axis of the {name}, whose shape is {array.shape}. "
            "Use -1 for RGB, or None if there are no channels.",
        )
    axis = channel_axis % array.ndim
    return array.transpose(axis, *(other for other in range(array.ndim) if other != axis))


def probe_channel_axis(channel_axis: int | None, image_ndim: int, probe_ndim: int) -> int | None:
    """Where the image's channel axis lies in a probe that lacks the image's leading stack axes."""
    if channel_axis is None:
        return None
    return max(0, channel_axis % image_ndim - max(0, image_ndim - probe_ndim))


def as_patch(probe: Any, mask: Any, channel_axis: int | None) -> Patch:
    pixels = channels_first(as_array(probe, "probe"), channel_axis, "probe")
    shape = pixels.shape[1:]
    mask = np.ones(shape, bool) if mask is None else np.asarray(mask).astype(bool)
    if mask.shape != shape:
        raise Refusal(
            f"The mask's shape is {mask.shape}, but must be {shape}: the probe's, less the channel axis. "
            "Crop the mask as the probe was, and set channel_axis if the probe has channels."
        )
    if not mask.any():
        raise Refusal("The mask is empty. Set it to True on the pixels that belong to the probe.")
    return Patch(pixels, mask)


def require_same_channels(image: Any, patch: Patch) -> None:
    if len(patch.pixels) != image.shape[0]:
        raise SettingError(
            f"The channels number {image.shape[0]} in the image and {len(patch.pixels)} in the probe. Make "
            "both grey or both colour, leave out alpha, and check ",
            Setting("channel_axis"),
            ".",
        )


def require_searchable(image: Any, patch: Patch, *, must_fit: bool = True) -> None:
    """Raise unless `patch` can slide over the channels-first `image`."""
    shape = image.shape[1:]
    if not 0 < patch.mask.ndim <= len(shape):
        raise SettingError(
            f"Channels aside, the probe has {patch.mask.ndim} axes and the image {len(shape)}. The probe "
            "needs at least one and no more than the image. Give both the same channels, and check ",
            Setting("channel_axis"),
            ".",
        )
    require_same_channels(image, patch)
    if must_fit and not fits(patch.shape, shape):
        raise SettingError(
            f"The probe, {patch.shape}, is larger than the image, {shape}. Use a smaller probe, "
            "check which of the two is the image, and set ",
            Setting("channel_axis"),
            " if there are channels.",
        )
    if not np.isfinite(patch.samples).all():
        raise Refusal("The probe holds NaN or infinite values. Leave those pixels out with a mask.")


def fits(probe_shape: Shape, image_shape: Shape) -> bool:
    return all(size <= room for size, room in zip(probe_shape[::-1], image_shape[::-1], strict=False))


def require_memory(size: float, what: str = "The map", remedy: str = _TILE_IT) -> None:
    if size > 1e8 and size > (available := available_memory()):
        raise MemoryError(f"{what} needs {size / 1e9:.1f} GB, but {available / 1e9:.1f} GB is free. {remedy}")
