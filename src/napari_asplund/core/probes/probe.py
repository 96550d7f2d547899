"""A probe that can be kept: examples with their masks and labels, and the settings to search with."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Layout, Mask, Patch, Refusal, as_array, as_patch, probe_channel_axis, takes_options
from .gates import SIZES, Gate, Gating
from .imaging import Imaging
from .settings import Settings
from .teaching import Estimate, Teaching


class Probe:
    """Examples of one or several kinds of object, with the settings to search for them.

    Examples that share a label are merged into one probe. Different labels compete for each object.

    Parameters
    ----------
    examples : array_like or list of arrays
        One picture of an object, or several of any sizes.
    labels : list of str, optional
        The kind of each example.
    mask : array_like or list of them, optional
        True where an example counts; one per example.
    channel_axis : int, optional
        The examples' channel axis. `find_matches` takes the image's to be the same, counted from the end,
        unless it is told otherwise.
    pixel_size, channel_names : optional
        Those of the image that the examples were cut from: a pixel's width in µm, and a name for each
        channel. `find_matches`, if it is told the image's, resizes the probe and pairs channels by name.
    **settings
        Any other option of `find_matches` but `region`, `engine`, `threads` and `progress`. Options given
        to `find_matches` itself override them.

    Examples
    --------
    >>> probe = Probe([np.eye(5), np.ones((4, 4))], labels=["line", "square"], model="exposure")
    >>> probe.labels, probe.settings["model"]
    (('line', 'square'), 'exposure')
    """

    @takes_options(Layout, Imaging, Settings)
    def __init__(self, examples: Any, *, labels: Sequence[str] | None = None, **options: Any) -> None:
        layout = Layout.among(options)
        arrays = example_arrays(examples)
        axes = arrays[0].ndim - (layout.channel_axis is not None)
        masks: Any = layout.mask if is_example_list(examples) else [layout.mask]
        if masks is None or (isinstance(masks, np.ndarray) and masks.ndim == axes):
            masks = [masks] * len(arrays)
        names = [labels or ""] * len(arrays) if isinstance(labels, str | None) else list(labels)
        for what, items in (("masks", masks), ("labels", names)):
            if len(items) != len(arrays):
                raise Refusal(f"There are {len(items)} {what} for {len(arrays)} examples. Give one each.")
        # Copies, so that the probe neither changes with the image it was cut from nor keeps it alive.
        self._patches = tuple(
            as_patch(array.copy(), mask, layout.channel_axis)
            for array, mask in zip(arrays, masks, strict=True)
        )
        if len({(len(patch.pixels), patch.mask.ndim) for patch in self._patches}) > 1:
            raise Refusal(
                f"The examples' shapes, {[a.shape for a in arrays]}, differ in their channels or number of "
                "axes. Cut them all from images of one kind."
            )
        self._labels = tuple(map(str, names))
        self._channel_axis = (
            None
            if layout.channel_axis is None
            else int(layout.channel_axis) % arrays[0].ndim - arrays[0].ndim
        )
        self._settings, self._imaging = Settings.among(options), Imaging.among(options)
        if len(self._imaging.channel_names) not in (0, channels := len(self._patches[0].pixels)):
            raise Refusal(
                f"There are {len(self.channel_names)} channel_names for {channels} channels. Give one each."
            )
        self._teaching: Teaching | None = None
        self._gating = Gating()

    def with_gates(self, gates: Sequence[Any], *, ring: float | None = None) -> "Probe":
        """A copy that has these `gates` and this `ring`, as in `measure`, in place of its own.

        They are saved with it, and `measure` and the command then use them. A gate on a size needs a fifth
        item: its units, such as ``"µm"`` or ``"pixel"``.
        """
        other = copy.copy(self)
        other._gating = Gating(gates, ring)  # type: ignore[arg-type]
        for gate in (gate for gate in other.gates if gate.measurement in SIZES and not gate.units):
            raise Refusal(
                f"The gate on '{gate.measurement}' needs its units, since images may differ in them. Add "
                f"'pixel' or 'µm' as a fifth item, as in {(*gate[:4], 'µm')}."
            )
        return other

    @property
    def gates(self) -> tuple[Gate, ...]:
        """Each has a `measurement`, a `threshold`, and the names of the classes `above` and `below` it."""
        return self._gating.gates

    @property
    def examples(self) -> tuple[NDArray[Any], ...]:
        """Each example's pixels."""
        if self._channel_axis is None:
            return tuple(patch.pixels[0] for patch in self._patches)
        return tuple(np.moveaxis(patch.pixels, 0, self._channel_axis) for patch in self._patches)

    @property
    def masks(self) -> tuple[Mask, ...]:
        """Each example's mask."""
        return tuple(patch.mask for patch in self._patches)

    @property
    def labels(self) -> tuple[str, ...]:
        """Each example's kind; empty if it has none."""
        return self._labels

    @property
    def channel_axis(self) -> int | None:
        """The examples' channel axis, counted from the end."""
        return self._channel_axis

    @property
    def pixel_size(self) -> float | None:
        """The width of the examples' pixels in µm, if it is known."""
        return self._imaging.pixel_size

    @property
    def channel_names(self) -> tuple[str, ...]:
        """The names of the examples' channels, if they are known."""
        return self._imaging.channel_names

    @property
    def settings(self) -> dict[str, Any]:
        """A copy of every setting, by its name in `find_matches`."""
        return self._settings.as_dict()

    @property
    def estimate(self) -> Estimate | None:
        """None until it has learnt; then how well it can be expected to count, which prints in plain words.

        It has a `precision` and a `recall`, which are None if the marks are too few, and the number of
        `marks` and of `images` that they rest on.
        """
        return None if self._teaching is None else self._teaching.estimate

    def __repr__(self) -> str:
        return f"<Probe: shapes {[example.shape for example in self.examples]}, labels {list(self.labels)}>"


def is_example_list(examples: Any) -> bool:
    """Whether this is a list of arrays, and not one array written as nested lists."""
    return isinstance(examples, list | tuple) and all(getattr(item, "ndim", 0) > 0 for item in examples)


def example_arrays(examples: Any) -> list[NDArray[Any]]:
    arrays = [as_array(item, "probe") for item in (examples if is_example_list(examples) else [examples])]
    if not arrays:
        raise Refusal("The list of examples is empty. Give at least one picture of the object.")
    return arrays


def patches_of(probe: Probe) -> tuple[Patch, ...]:
    return probe._patches


def imaging_of(probe: Probe) -> Imaging:
    return probe._imaging


def gating_of(probe: Probe) -> Gating:
    return probe._gating


def teaching_of(probe: Probe) -> Teaching | None:
    return probe._teaching


def taught(probe: Probe, teaching: Teaching | None, settings: Settings | None = None) -> Probe:
    """A copy with this teaching in place of its own, and perhaps other settings."""
    other = copy.copy(probe)
    other._teaching, other._settings = teaching, settings or probe._settings
    return other


def with_examples(
    probe: Probe, patches: Sequence[Patch], labels: Sequence[str], imaging: Imaging | None = None
) -> Probe:
    """A copy with copies of these examples, whose channels and axes are like its own."""
    other = copy.copy(probe)
    other._patches = tuple(Patch(patch.pixels.copy(), patch.mask.copy()) for patch in patches)
    other._labels, other._imaging = tuple(labels), imaging or probe._imaging
    return other


def settings_for(probe: Probe, overrides: Mapping[str, Any]) -> Settings:
    """The probe's settings with `overrides` on top."""
    stored = probe.settings
    if overrides.get("method", stored["method"]) != stored["method"]:
        # Each method has its own scale of scores and its own usual tolerance.
        stored |= {"threshold": None, "keep": None}
    return Settings.among(stored | dict(overrides))


def as_probe(probe: Any, image_ndim: int, layout: Layout) -> Probe:
    """What `find_matches` was given, as a Probe."""
    if not isinstance(probe, Probe):
        axis = probe_channel_axis(layout.channel_axis, image_ndim, example_arrays(probe)[0].ndim)
        return Probe(probe, mask=layout.mask, channel_axis=axis)
    if layout.mask is not None:
        raise Refusal("A Probe carries its own masks. Leave out mask, or give it to Probe().")
    return probe
