import pickle

import numpy as np
import pytest

from napari_asplund import find_matches
from napari_asplund.core.arrays import SettingError


@pytest.mark.parametrize(
    "options",
    [{"keep": 80}, {"model": "x"}, {"white": [1, 2]}, {"scales": [9]}, {"use_channels": [4]}, {"overlap": 2}],
)
def test_a_refusal_carries_its_settings_name_for_others_to_word(options):
    (name,) = options
    with pytest.raises(SettingError, match=name) as caught:
        find_matches(np.eye(20), np.eye(5), **options)
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.settings == [name]
    worded = error.worded(lambda setting: "THE KNOB")
    assert "THE KNOB" in worded
    assert f"{name}=" not in worded
