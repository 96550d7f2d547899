"""The usual ways to name pixels from clicks, behind the one interface that the benchmarks of colours use."""

from typing import Any

import numpy as np
from scipy import ndimage
from sklearn.ensemble import RandomForestClassifier

from napari_asplund import classify_colours, measure_colours, pick_colours

Array = np.ndarray


class Palette:
    """Ours. Classes are whole numbers above 0, and 0 is none."""

    def __init__(self, image: Array, points: Array, classes: Array, model: str, **options: Any) -> None:
        self.palette = pick_colours(image, points, classes, channel_axis=-1, model=model, **options)
        self.numbers = np.array([0, *map(int, self.palette.names)])

    def pixels(self, image: Array) -> Array:
        return self.numbers[classify_colours(image, self.palette, channel_axis=-1).labels]

    def cells(self, image: Array, objects: Array) -> Array:
        table = measure_colours(image, self.palette, channel_axis=-1, objects=objects)
        return self.numbers[table["label"].cat.codes + 1]


class SpectralAngle:
    """To the nearest click, after a blur of 2, and between densities in bright field."""

    blurs: tuple[float, ...] = (2,)

    def __init__(
        self,
        image: Array,
        points: Array,
        classes: Array,
        model: str,
        objects: Any = None,
        channels: str = "joint",
    ) -> None:
        self.model, self.is_levelled = model, channels == "separate"
        if objects is None:
            self.fit(self.features(image), points, classes)
        else:
            self.learn(means(image, objects, objects[*points.T]), classes)

    def fit(self, features: Array, points: Array, classes: Array) -> None:
        self.learn(features[*points.T], classes)

    def features(self, image: Array) -> Array:
        values = image.astype(np.float32)
        if self.is_levelled:
            values /= np.percentile(values, 99, axis=(0, 1)) + 1e-6
        return np.dstack([ndimage.gaussian_filter(values, (blur, blur, 0)) for blur in self.blurs])

    def directions(self, values: Array) -> Array:
        signal = (np.log(256 / (values + 1)) if self.model == "thickness" else values).clip(1e-6)
        return signal / np.linalg.norm(signal, axis=1, keepdims=True)

    def learn(self, values: Array, classes: Array) -> None:
        self.known, self.classes = self.directions(values), classes

    def predict(self, values: Array) -> Array:
        return self.classes[(self.directions(values) @ self.known.T).argmax(axis=1)]

    def pixels(self, image: Array) -> Array:
        features = self.features(image)
        return self.predict(features.reshape(-1, features.shape[-1])).reshape(image.shape[:2])

    def cells(self, image: Array, objects: Array) -> Array:
        return self.predict(means(image, objects, np.unique(objects[objects > 0])))


class Forest(SpectralAngle):
    """Sixty trees on the channels at three blurs, as in ilastik. A click gives 3 x 3 pixels."""

    blurs = (0.7, 1.6, 3.5)

    def fit(self, features: Array, points: Array, classes: Array) -> None:
        padded = np.pad(features, ((1, 1), (1, 1), (0, 0)), "edge")
        self.learn(np.vstack([padded[*(points + step).T] for step in np.ndindex(3, 3)]), np.tile(classes, 9))

    def learn(self, values: Array, classes: Array) -> None:
        self.trees = RandomForestClassifier(60, random_state=0).fit(values, classes)

    def predict(self, values: Array) -> Array:
        return self.trees.predict(values)


def means(image: Array, objects: Array, numbers: Array) -> Array:
    return np.transpose([ndimage.mean(image[..., at], objects, numbers) for at in range(image.shape[-1])])
