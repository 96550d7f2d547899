"""GeoJSON as QuPath exports it."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from .marks import PixelMarks, centroid

_DETECTIONS = ("detection", "cell", "PathDetectionObject", "PathCellObject")


def read_geojson(content: bytes) -> PixelMarks:
    """Points if there are any, and else detections: an annotation beside those is a frame to count in."""
    features = list(_features(json.loads(content)))
    objects = [f for f in features if "Point" in f["geometry"]["type"]]
    objects = objects or [f for f in features if _type_of(f) in _DETECTIONS]
    others = len(features) - len(objects)
    marks = PixelMarks(f"QuPath's objects, less {others} areas" if objects and others else "QuPath's objects")
    for feature in objects or features:
        geometry, kind = feature.get("nucleusGeometry") or feature["geometry"], _class_of(feature)
        plane = feature["geometry"].get("plane") or {}
        for x, y, *_ in _middles(geometry["type"], geometry["coordinates"]):
            # A pixel's middle is at half a pixel in QuPath.
            marks.add(x - 0.5, y - 0.5, kind, z=plane.get("z", 0) + 1, t=plane.get("t", 0) + 1)
    return marks


def _features(node: Any) -> Iterator[Any]:
    if isinstance(node, list) or "features" in node:
        for child in node if isinstance(node, list) else node["features"]:
            yield from _features(child)
    elif "coordinates" in node:
        yield {"geometry": node}
    else:
        if node["geometry"]:
            yield node
        yield from _features(_properties(node).get("childObjects", []))


def _properties(feature: Any) -> Any:
    return feature.get("properties") or {}


def _type_of(feature: Any) -> Any:
    """Older releases have it in other places."""
    own = _properties(feature)
    return own.get("objectType") or own.get("object_type") or feature.get("id")


def _class_of(feature: Any) -> str:
    own = _properties(feature).get("classification") or ""
    return own if isinstance(own, str) else ": ".join(own.get("names") or [own.get("name", "")])


def _middles(kind: str, coordinates: Any) -> Any:
    if kind in ("Point", "MultiPoint"):
        return [coordinates] if kind == "Point" else coordinates
    parts = {"LineString": [[coordinates]], "Polygon": [coordinates], "MultiLineString": [coordinates]}
    # The largest part stands for an object in pieces.
    rings = [polygon[0] for polygon in parts.get(kind, coordinates)]
    return [centroid(max(rings, key=lambda ring: np.ptp(ring, axis=0)[:2].prod()))]
