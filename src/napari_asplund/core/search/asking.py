"""Name the places whose yes or no would teach a probe most."""

from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Compute, Layout, takes_options
from ..learning import unmarked
from ..probes import Imaging, SearchOptions, Settings, teaching_of
from .matching import image_and_probe, prepare_search

if TYPE_CHECKING:
    import pandas as pd

_QUESTIONS = 12
_RUNNERS_UP = 200


@takes_options(Layout, Imaging, Settings, Compute, without=("method", "max_matches"))
def ask(
    image: ArrayLike, probe: Any, *, region: Any = None, **options: Unpack[SearchOptions]
) -> "pd.DataFrame":
    """The places whose yes or no would teach the probe most, the most useful first.

    Give the answer for the first to `learn`, and ask again: each answer moves the threshold, and so changes
    what is worth asking. About a dozen are enough. A place that the probe has a mark on is not named again.

    Parameters
    ----------
    image, probe, region
        As in `find_matches`.
    {options}

    Returns
    -------
    pandas.DataFrame
        Up to twelve rows, with the columns of `find_matches`. It is empty if nothing is left to ask.

    Examples
    --------
    >>> from skimage import data
    >>> image = data.immunohistochemistry()
    >>> probe = Probe(image[283:300, 309:326], channel_axis=-1)
    >>> question = ask(image, probe)[:1]
    >>> probe = learn(image, probe, question)  # Yes. For no: learn(image, probe, [], rejected=question)
    """
    search = prepare_search(image, probe, region, {**options, "method": "robust", "max_matches": None})
    table = search.run(runners_up=_RUNNERS_UP)
    table = table[table["score"] < 1]
    pixels, probe, _ = image_and_probe(image, probe, options)
    if (teaching := teaching_of(probe)) is not None:
        places = table.filter(regex="^axis-").to_numpy()
        table = table[unmarked(teaching.lessons, pixels, places, search.object_size)]
    order = question_order(table["score"].to_numpy(), table["cut"].to_numpy(), search.threshold)
    return table.iloc[order[:_QUESTIONS]].reset_index(drop=True)


def question_order(scores: Any, are_cut: Any, threshold: float) -> Any:
    """Nearest to the threshold first. Objects that the edge cuts are hard to judge, so they wait."""
    return np.argsort(np.abs(scores - threshold) + 0.1 * are_cut, kind="stable")
