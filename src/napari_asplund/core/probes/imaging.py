"""How an image was taken, as far as a probe can follow that: its pixels' size and its channels' names."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Checked, Setting, SettingError, option, require_number

# Nearer sizes need no resizing. Beyond the other bound, one of the two is a printer's resolution or a slip.
_SAME_SIZE, _MOST_ZOOM = 1.05, 10


@dataclass(frozen=True, kw_only=True)
class Imaging(Checked):
    """Of an image, or of the one that a probe's examples were cut from."""

    pixel_size: float | None = option(
        None,
        "A pixel's width in µm. Where both the probe and the image have one, the probe is resized to suit.",
    )
    channel_names: tuple[str, ...] = option(
        (), "Where the probe and the image have the same names, channels are paired by name."
    )

    def __post_init__(self) -> None:
        require_number("pixel_size", self.pixel_size, 1e-9, 1e12)
        if isinstance(self.channel_names, str):
            raise SettingError(Setting("channel_names", self.channel_names), " is one name. Give a list.")
        self._store("pixel_size", None if self.pixel_size is None else float(self.pixel_size))
        self._store(
            "channel_names", tuple(map(str, () if self.channel_names is None else self.channel_names))
        )

    def zoom_to(self, other: "Imaging") -> float:
        """How many times as many of its pixels an object spans in `other`."""
        ratio = self._ratio(other)
        return float(f"{ratio:.3g}") if _SAME_SIZE < max(ratio, 1 / ratio) <= _MOST_ZOOM else 1

    def order_for(self, other: "Imaging") -> list[int] | None:
        """These channels in the order of `other`'s, if that differs and they can be paired by name."""
        own, wanted = channel_keys(self.channel_names), channel_keys(other.channel_names)
        are_paired = sorted(own) == sorted(wanted)
        return [own.index(name) for name in wanted] if are_paired and own != wanted else None

    def notes(self, image: "Imaging", *, resize: bool) -> list[str]:
        """What to tell a user who searches `image` with a probe that was cut as this says."""
        notes, ratio = [], self._ratio(image)
        if max(ratio, 1 / ratio) > _SAME_SIZE:
            done = (
                f"was resized {ratio:.3g} times" if resize and self.zoom_to(image) != 1 else "was not resized"
            )
            notes.append(
                f"The probe {done}: its pixels are {self.pixel_size:.3g} µm, and the image's "
                f"{image.pixel_size:.3g} µm."
            )
        own, others = self.channel_names, image.channel_names
        are_named = len(own) == len(others) and not (_are_numbers(own) or _are_numbers(others))
        if self.order_for(image):
            notes.append("Channels were paired by name, since their order differs from the probe's.")
        elif are_named and channel_keys(own) != channel_keys(others):
            notes.append(f"Channels were paired by position: {', '.join(own)} with {', '.join(others)}.")
        return notes

    def _ratio(self, other: "Imaging") -> float:
        return self.pixel_size / other.pixel_size if self.pixel_size and other.pixel_size else 1


def channel_keys(names: Sequence[str]) -> list[tuple[str, int]]:
    """What channels are paired by: their names, and for those that repeat, their order.

    A file's repeated names have had their positions added, as in "DAPI 0" and "DAPI 2".
    """
    own = [name.strip().casefold() for name in names]
    bare = [name.removesuffix(f" {at}") for at, name in enumerate(own)]
    own = [short if bare.count(short) > 1 else name for name, short in zip(own, bare, strict=True)]
    return [(name, own[:at].count(name)) for at, name in enumerate(own)]


def zoomed(array: Any, zoom: float, leading: int = 0) -> Any:
    """Resized along its last two axes, where they are longer than one and not among the `leading`."""
    from skimage.transform import resize

    shape = np.array(array.shape)
    changes = (np.arange(array.ndim) >= max(array.ndim - 2, leading)) & (shape > 1)
    shape[changes] = np.maximum(np.rint(zoom * shape[changes]), 2)
    result = resize(array.astype(float), tuple(shape), order=1, mode="edge", preserve_range=True)
    return (result if array.dtype.kind == "f" else np.rint(result)).astype(array.dtype)


def _are_numbers(names: tuple[str, ...]) -> bool:
    """As in "Channel 1", "Channel 2"."""
    return len({re.sub(r"[\d\W_]", "", name) for name in names}) < 2
