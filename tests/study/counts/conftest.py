import numpy as np
import pytest

from napari_asplund.study import Picture, Result, Study, cut_example


class Desk:
    """A study, driven with no window."""

    def __init__(self):
        self.study, self.pictures = Study(), {}

    def open(self, name, image, scale=1.0):
        """`image` has its channels last."""
        ndim = image.ndim - 1
        self.pictures[name] = Picture(
            name=name,
            parts=lambda: [np.moveaxis(image, -1, 0)],
            shape=image.shape[:-1],
            channel_names=tuple(map(str, range(image.shape[-1]))),
            axis_names=("z", "y", "x")[-ndim:],
            factors=np.ones(ndim),
            spacing=np.full(ndim, scale),
            to_world=np.diag([scale] * ndim + [1]),
            units=("µm",) * ndim,
        )
        self.turn_to(name)

    def turn_to(self, name):
        self.study.turn_to(name, self.pictures[name])

    def draw(self, centre, reach=13, label=""):
        picture = self.pictures[self.study.current]
        reach = np.array([0] * (len(centre) - 2) + [reach] * 2)
        box = picture.box(centre - reach, 2 * reach + 1)
        key = (picture.name, *centre)
        self.study.change_examples({key: cut_example(picture, box, np.ones(2 * reach + 1, bool), label)})
        return key

    def run(self):
        request = self.study.request(self.pictures[self.study.current])
        return self.study.take(self.study.current, Result(request, lambda share: None))


@pytest.fixture
def desk():
    return Desk()
