"""A study, driven with no window."""

import numpy as np

from napari_asplund.images import ImageSource, SearchRegion, discover
from napari_asplund.io import Raster
from napari_asplund.study import (
    Export,
    Opener,
    Recount,
    Study,
    corrected,
    count_many,
    cut_example,
    moved_images,
    recount,
    refresh_summaries,
    with_area,
)


def quietly(share):
    pass


class Desk:
    """Does at once what the plugin does on workers."""

    def __init__(self, store=None):
        self.study, self.rasters = Study(store), {}

    @property
    def count(self):
        return self.study.count

    @property
    def opener(self):
        return Opener(self.rasters)

    @property
    def raster(self):
        return self.opener.open(self.study.image)

    def number(self, name):
        return next(image.number for image in self.study.contents.images.values() if image.name == name)

    def image(self, name):
        return self.study.contents.images[self.number(name)]

    def open(self, name, image, calibration=None):
        """An image with no file, and its channels last."""
        number = self.study.add_layer(None, name, ImageSource(calibration=calibration))
        self.rasters[number] = Raster(image, "ZYXC"[-image.ndim :], name=name).calibrated(calibration)
        self.study.turn_to(number)

    def add(self, folder):
        found = discover([str(folder)], (), None, lambda _: False, quietly).images
        self.study.turn_to(self.study.add_files(found, moved_images(self.study.contents, found, quietly))[0])

    def turn_to(self, name):
        self.study.turn_to(self.number(name))

    def draw(self, centre, reach=13, label=""):
        reach = np.array([0] * (len(centre) - 2) + [reach] * 2)
        box, key = self.raster.geometry.box(centre - reach, 2 * reach + 1), (self.study.image.name, *centre)
        self.study.change_examples({key: cut_example(self.raster, box, np.ones(2 * reach + 1, bool), label)})
        return key

    def search(self, plane=None):
        """What a worker would give, and the study has not taken yet."""
        image, raster = self.study.image, self.raster
        shape = raster.geometry.shape
        region = SearchRegion.whole(shape) if plane is None else SearchRegion((plane, 0, 0), (1, *shape[1:]))
        count, _ = recount(self.study.contents, image, raster, region, quietly)
        return Recount(image.number, self.study.probe, count, image.source.stamp())

    def run(self, plane=None):
        self.study.take(self.search(plane))
        return self.count

    def count_the_rest(self):
        contents = self.study.contents
        for result in count_many(contents, contents.due(), self.opener, str, quietly):
            self.study.take(result)

    def correct(self, add=(), reject=(), kind=None):
        number = None if kind is None else self.study.contents.draft.names.index(kind)
        self.study.correct(corrected(self.count, add, reject, number), "a correction")

    def toggle(self, place):
        """As a click does. Gives the object, and whether it counts now."""
        near = self.count.object_at(place)
        counts = near is None or self.count.row_at(near) is None
        self.correct(**{"add" if counts else "reject": [near or place]})
        return near or place, counts

    def mark_area(self, start, stop):
        self.study.correct(with_area(self.count, start, stop), "marking an area")
        return self.count.corrections.areas[-1]

    def learning(self):
        return self.study.learning(self.opener)(quietly)

    def learn(self):
        assert self.study.take_learnt(self.learning())

    def totals(self):
        """As the list of images shows them."""
        contents = self.study.contents
        stale = [image for image in contents.in_order() if image.search and not contents.summary(image)]
        self.study.take_findings(refresh_summaries(contents, stale, quietly))
        return [image.summary and image.summary.count for image in self.study.contents.in_order()]

    def export(self, path):
        (run := Export(self.study.contents, path, self.opener)).complete(quietly)
        return run
