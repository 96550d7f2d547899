"""ImageJ's ROIs, and the XML of Fiji's Cell Counter."""

import io
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from defusedxml import DTDForbidden, ElementTree

from ...core.arrays import Setting, SettingError
from .marks import MOST_MARKS, PixelMarks, centroid, too_many

# What ImageJ, or this package, puts in a ROI's name of its own accord.
_NUMBERING = re.compile(r"^[\d-]+(-|$)|(-[tz]\d+)+$|-\d+$")
_WITH_ITS_SLICE = re.compile(r"(\d{4,})-\d{4,}-\d{4,}(-\d+)?")
_MOST_NAMED_KINDS = 9
_MOST_XML_DEPTH = 16


def read_rois(contents: Iterable[bytes]) -> PixelMarks:
    """Points if there are any, since an area beside them is a frame to count in.

    Otherwise each area's middle.
    """
    from roifile import ROI_SUBTYPE, ROI_TYPE, ImagejRoi

    rois, total = list[tuple[Any, Any]](), 0
    for content in contents:
        roi: Any = ImagejRoi.frombytes(content)
        if roi.subtype not in (ROI_SUBTYPE.TEXT, ROI_SUBTYPE.IMAGE):
            is_points = roi.roitype == ROI_TYPE.POINT
            total += roi.n_coordinates if is_points else 1
            rois.append((roi, roi.coordinates() if is_points else [_middle(roi)]))
        if total > MOST_MARKS:
            raise too_many()
    if len(rois) == 1 and rois[0][0].multi_coordinates is not None:
        rois = [(rois[0][0], _parts(rois[0][0]))]
    points = [pair for pair in rois if pair[0].roitype == ROI_TYPE.POINT]
    areas = len(rois) - len(points)
    reading = "ImageJ's points" if points else "the middles of ROIs"
    if points and areas:
        reading += f", less {areas} other ROIs"
    rois = points or rois
    has_counters = any(roi.counters is not None and np.any(roi.counters) for roi, _ in rois)
    kinds = _kinds([roi for roi, _ in rois], [len(places) for _, places in rois])
    marks = PixelMarks(reading, first_type=int(not has_counters))
    for (roi, places), kind in zip(rois, kinds, strict=True):
        named = _WITH_ITS_SLICE.fullmatch(roi.name)
        is_placed = roi.position or roi.z_position or roi.t_position
        where = {"z": roi.z_position, "t": roi.t_position, "plane": roi.position}
        where |= {"stack_index": named[1]} if named and not is_placed else {}
        for at, (x, y) in enumerate(places):
            is_counted = bool(points) and roi.counters is not None
            counter, own = (roi.counters[at], roi.counter_positions[at]) if is_counted else (0, 0)
            own = 0 if is_placed and len(places) == 1 else own
            marks.add(
                x, y, str(counter) if has_counters else kind, **({"stack_index": own} if own else where)
            )
    return marks


def _kinds(rois: list[Any], sizes: list[int]) -> list[str]:
    """By their groups; or by their names, unless each has one of its own."""
    if any(roi.group for roi in rois):
        return [str(roi.group) for roi in rois]
    names = [_NUMBERING.sub("", roi.name) for roi in rois]
    are_kinds = 1 < len(set(names)) <= _MOST_NAMED_KINDS and len(set(names)) < sum(sizes)
    return names if are_kinds else [""] * len(rois)


def _middle(roi: Any) -> Any:
    """An area runs along the edges of pixels, which are half a pixel off their middles."""
    if roi.integer_coordinates is not None and roi.n_coordinates:
        return centroid(roi.coordinates()) - 0.5
    return (roi.left + roi.right - 1) / 2, (roi.top + roi.bottom - 1) / 2


def _parts(roi: Any) -> list[Any]:
    """Create Selection makes one ROI of all the objects. A hole runs the other way round."""
    rings = [ring.astype(float) for ring in roi.coordinates(multi=True)]
    areas = [x @ np.roll(y, 1) - y @ np.roll(x, 1) for x, y in map(np.transpose, rings)]
    return [
        centroid(ring) - 0.5
        for ring, area in zip(rings, areas, strict=True)
        if area * max(areas, key=abs) > 0
    ]


def read_cell_counter(content: bytes, encoding: str | None) -> PixelMarks:
    try:
        text = content.decode(encoding or "utf-8")
    except ValueError:
        # Old releases of Cell Counter declare UTF-8, and write the system's code page.
        raise SettingError(
            "That XML is not in UTF-8. Give its ", Setting("encoding"), ", such as cp1252."
        ) from None
    marks, fields = PixelMarks("Cell Counter's markers"), dict[str, str]()
    # Cell Counter leaves an ampersand in a name as it is.
    for tag, value in _elements(re.sub(r"&(?!#?\w{1,8};)", "&amp;", text.lstrip(), flags=re.ASCII)):
        if tag == "Marker":
            name = fields.get("Name", "")
            kind = fields["Type"] if re.fullmatch(r"(Type \d+)?", name) else name
            marks.add(
                fields.pop("MarkerX"), fields.pop("MarkerY"), kind, stack_index=fields.pop("MarkerZ", 0)
            )
        elif tag == "Marker_Type":
            fields.clear()
        elif tag == "Image_Filename":
            marks.title = value.removeprefix("Counter Window - ")
        else:
            fields[tag] = value
    return marks


def _elements(xml: str) -> Iterator[tuple[str, str]]:
    """Each tag and its text, as it closes. No tree is kept: that takes many times the file's size."""
    parents: list[Any] = []
    try:
        for event, element in ElementTree.iterparse(io.StringIO(xml), ("start", "end"), forbid_dtd=True):
            if event == "start":
                if (not parents and element.tag != "CellCounter_Marker_File") or len(
                    parents
                ) > _MOST_XML_DEPTH:
                    raise ValueError("it is XML, but not Cell Counter's")
                parents.append(element)
            else:
                yield element.tag, (parents.pop().text or "").strip()
                if parents:
                    parents[-1].remove(element)
    except DTDForbidden:
        raise ValueError("it declares a document type, whose entities are never expanded") from None
