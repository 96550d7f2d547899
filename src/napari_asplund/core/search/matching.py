"""Find the objects that look like a probe."""

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Unpack

from numpy.typing import ArrayLike

from ..arrays import Compute, Layout, Refusal, as_array, as_region, channels_first, takes_options
from ..learning import adapted
from ..metric import warn_if_clipped
from ..probes import Imaging, Probe, SearchOptions, Settings, as_probe, imaging_of, reordered, settings_for
from .binding import Binding
from .pipeline import Search

if TYPE_CHECKING:
    import pandas as pd


def image_and_probe(image: Any, probe: Any, options: Mapping[str, Any]) -> tuple[Any, Probe, list[str]]:
    """The image, channels first, the probe as a Probe, and which levels are in the probe's own units."""
    saved, layout = isinstance(probe, Probe), Layout.among(options)
    array = as_array(image, "image", stay_lazy=True)
    axis = probe.channel_axis if saved and "channel_axis" not in options else layout.channel_axis
    own_levels = [name for name in ("white", "black") if saved and name not in options]
    pixels, names = channels_first(array, axis, "image"), Imaging.among(options).channel_names
    if len(names) not in (0, len(pixels)):
        raise Refusal(f"There are {len(names)} channel_names for {len(pixels)} channels. Give one each.")
    return pixels, as_probe(probe, array.ndim, layout), own_levels


def prepare_search(image: Any, probe: Any, region: Any, options: Mapping[str, Any]) -> Search:
    """The search that `find_matches` runs for these arguments."""
    pixels, probe, own_levels = image_and_probe(image, probe, options)
    imaging = Imaging.among(options)
    if (order := imaging_of(probe).order_for(imaging)) and options.get("use_channels") is not None:
        # Channels are counted in the probe's order, whatever the image's.
        options = {**options, "use_channels": reordered(settings_for(probe, options), order).use_channels}
    probe = adapted(probe, imaging, options.get("resize"))
    compute, within = Compute.among(options), as_region(region, pixels.shape[1:])
    binding = Binding.of(pixels, probe, settings_for(probe, options), compute, within, own_levels)
    return Search(binding, compute, within)


@takes_options(Layout, Imaging, Settings, Compute)
def find_matches(
    image: ArrayLike, probe: Any, *, region: Any = None, **options: Unpack[SearchOptions]
) -> "pd.DataFrame":
    """Find the objects in an image that look like the probe, best first.

    Parameters
    ----------
    image : array_like
        Intensities, bright being large: NumPy, Dask, Zarr or xarray. A lazy image is read chunk by chunk.
    probe : array_like, list of arrays or Probe
        One example, or several to be merged. Include a rim of background. With fewer axes than the image,
        it is searched in each plane of the image's leading axes.
    region : array_like or tuple of slices, optional
        Search only where this mask is nonzero, or within these slices, over the image's axes less the
        channel axis. It holds a match's anchor, not its whole box.
    {options}

    Returns
    -------
    pandas.DataFrame
        ``axis-0``, ``axis-1``, ...: the anchor, index ``size // 2`` of the probe, in pixels.
        ``score``: the ranking, lower being better. ``distance``: Asplund's distance between probe and
        window under the same options. ``factor``: how many times thicker, or brighter, than the probe the
        match is. ``label``, ``angle``, ``flipped``, ``scale``: the kind and the pose that won.
        ``cut``: whether the image's edge cuts the object.

    Examples
    --------
    >>> from skimage import data
    >>> image = data.immunohistochemistry()
    >>> table = find_matches(image, image[100:131, 200:231], channel_axis=-1, max_matches=3)
    >>> table[["axis-0", "axis-1", "distance"]].values[0].tolist()
    [115.0, 215.0, 0.0]
    """
    search = prepare_search(image, probe, region, options)
    warn_if_clipped(search.examples, search.lift)
    unsaid = "channel_axis" not in options and not isinstance(probe, Probe)
    if unsaid and len(search.shape) > 2 and search.shape[-1] == search.examples[0].shape[-1] == 3:
        warnings.warn(
            "The last axis looks like RGB, but is searched as space. Pass channel_axis=-1, or "
            "channel_axis=None if that is meant.",
            stacklevel=3,
        )
    table, notes = search.run(), list(search.notes)
    if search.is_unlike_marked and search.settings.threshold is None and search.settings.max_matches is None:
        notes.append(
            "This count may be far off: many places lie near the threshold, or are unlike the marks. Check "
            "it, or teach the probe an area of this image with learn."
        )
    for note in notes:
        warnings.warn(note, stacklevel=3)
    return table
