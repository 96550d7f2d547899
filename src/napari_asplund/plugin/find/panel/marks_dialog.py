"""Bring in a count that was made elsewhere, compare ours with it, and take it as corrections."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, Container, LineEdit
from napari.layers import Labels, Points
from qtpy.QtWidgets import QDialog, QFileDialog, QWidget

from ....core.arrays import Progress, Refusal, Setting, SettingError
from ....core.tallying import RegionImage
from ....images import may_hold_labels, read_labels
from ....io import MarkedPoints, MarksOptions, kinds_of, read_points
from ....study import Agreement, Count, StudyImage, areas_round, compared, doubts, marked_image, marks_in
from ...common.inputs.label_layers import labels_on
from ...common.tasks.status import Status
from ...common.viewer import transforms
from ...common.widgets.controls import (
    Words,
    action,
    column,
    combo,
    follow,
    line,
    named,
    number,
    panel,
    row,
    show_value,
    tip,
)
from ..session import Session

BOX, WHOLE, SOME = "Every object in the box round my marks", "Every object in the image", "Only some objects"
OWN_OBJECTS = "My own objects of this image"
_ENDINGS = "*.csv *.tsv *.txt *.xls *.roi *.zip *.xml *.geojson *.json *.gz *.tif *.tiff *.png"
_FILES = f"Marks ({_ENDINGS});;All files (*)"
_LABELS = {"units": "Units", "pixel_size": "Pixel width", "encoding": "Encoding", "types": "Types"}
_LABELS |= {"invert_y": "Y runs from the bottom"}

#: A file of points, the points, or how to read a label image.
_Marks = Path | MarkedPoints | Callable[[], RegionImage]


@dataclass(frozen=True)
class _Compared:
    """The marks as they were read, beside the count."""

    agreement: Agreement
    kinds: list[int | None]
    rejected: Any
    words: str
    doubts: list[str]


class MarksDialog(QDialog):
    """It follows the current image."""

    def __init__(self, parent: QWidget, viewer: Any, session: Session) -> None:
        super().__init__(parent)
        self.setWindowTitle("Your own marks")
        self.setMinimumWidth(460)
        self._viewer, self._session, self._errors = viewer, session, Status()
        self._file: Path | None = None
        self._compared: _Compared | None = None
        self._task = session.scheduler.task(self, self._errors)
        self.source = combo(
            "", "The file that you chose, a Points layer or a Labels layer.", lambda _: self._sources()
        )
        self.browse = action(
            self._errors,
            "File…",
            "A table, Fiji's ROIs, Cell Counter's XML, QuPath's GeoJSON or a label image.",
            self._browse,
        )
        self.covers = combo(
            "I marked", "Only where all are marked can a match be called wrong.", [BOX, WHOLE, SOME]
        )
        self.types = LineEdit(label=_LABELS["types"], tooltip=tip("Which kind each type is, or reject."))
        self.types.native.setPlaceholderText("e.g. 1=live, 2=dead, 3=reject")
        self.units = combo(
            _LABELS["units"],
            "Those of a table.",
            {"As the file says": None, "Pixels": "pixel", "World units": "world"},
        )
        self.pixel_size = number(
            _LABELS["pixel_size"], "In the table's units.", zero="the image's", decimals=8, max=1e9, step=0.1
        )
        self.encoding = LineEdit(label=_LABELS["encoding"], tooltip=tip("Such as cp1251, shift_jis or gbk."))
        self.invert_y = CheckBox(
            text=_LABELS["invert_y"], tooltip=tip("As after ImageJ's Invert Y coordinates.")
        )
        self.result_words, self.warning = Words(), Words()
        self.take = action(
            self._errors,
            "Take as corrections",
            "Make this image's count agree with your marks. Learn then learns from them; Undo takes them "
            "back.",
            self._take,
            main=True,
        )
        self.dismiss = action(self._errors, "Close", "Change nothing.", self.close)
        self._form = Container()
        fields = [self.covers, self.types, self.units, self.pixel_size, self.encoding, self.invert_y]
        panel(self._form, [row(self.source, self.browse, label="Marks"), *fields])
        column(self, self._form, self.result_words, self.warning, line(self.take, self.dismiss))
        self.layout().setContentsMargins(10, 10, 10, 10)
        for button in (self.browse, self.take, self.dismiss):
            button.native.setAutoDefault(False)
        for control in (self.source, *fields):
            control.changed.connect(self._compare)
        follow([self._errors.changed], self, lambda: self._show_error())
        follow([session.study.count_changed], self, lambda: self._compare() if self.isVisible() else None)
        follow([session.layers_changed], self, lambda: self._on_layers())
        follow([session.layer_edited], self, lambda layer: self._on_layers(layer))

    def showEvent(self, event: Any) -> None:
        show_value(self.source, self.source.value)
        self._compare()

    def use_file(self, path: Path) -> None:
        self._file, self._session.last_directory = path, path.parent
        # What one file left in doubt says nothing of the next.
        for control, value in (
            (self.source, path),
            (self.units, None),
            (self.pixel_size, 0),
            (self.invert_y, False),
        ):
            show_value(control, value)
        self._compare()

    def _on_layers(self, edited: Any = None) -> None:
        before = self.source.value
        if edited is None:
            show_value(self.source, before)
        if self.isVisible() and (
            self.source.value is not before or (edited is not None and edited is before)
        ):
            self._compare()

    def _sources(self) -> list[tuple[str, Any]]:
        contents, image = self._session.study.contents, self._session.study.image
        has_labels = contents.objects_folder is not None or bool(image and image.own_objects)
        chosen = [(path.name, path) for path in [self._file] if path]
        own = [(OWN_OBJECTS, OWN_OBJECTS)] if has_labels else []
        return [*chosen, *own, *named(self._viewer, Points, Labels)]

    def _browse(self) -> None:
        if chosen := QFileDialog.getOpenFileName(self, "Your marks", self._session.directory, _FILES)[0]:
            self.use_file(Path(chosen))

    def _compare(self, *_: Any) -> None:
        self._task.cancel()
        self._compared, self.take.enabled = None, False
        self._errors.say("")
        source, image, count = self.source.value, self._session.study.image, self._session.study.count
        for control in (self.units, self.pixel_size, self.encoding, self.invert_y):
            control.enabled = isinstance(source, Path)
        if source is None or image is None or count is None:
            self.result_words.say(
                "Press Run first." if count is None else "Choose a file, or add a Points layer."
            )
            return
        self.result_words.say("Comparing…")
        with self._errors.reporting():
            given = self._marks(source, image, count)
            options = {
                "units": self.units.value,
                "pixel_size": self.pixel_size.value or None,
                "invert_y": self.invert_y.value,
                "encoding": self.encoding.value.strip() or None,
            }
            choices = options, self.types.value.strip() or None, self.covers.value
            self._task.start(partial(_read_and_compare, given, image, count, *choices), self._show)

    def _marks(self, source: Any, image: StudyImage, count: Count) -> _Marks:
        shape = count.geometry.shape
        if source == OWN_OBJECTS:
            return partial(self._session.study.contents.given_objects, image, shape)
        if isinstance(source, Labels):
            data = labels_on(self._viewer, source, self._session.image.require_view())
            return partial(RegionImage, data, shape, what="marks")
        if isinstance(source, Path):
            return partial(read_labels, source, shape, "marks") if may_hold_labels(source) else source
        return self._from_layer(source, count)

    def _from_layer(self, layer: Any, count: Count) -> MarkedPoints:
        view = self._session.image.require_view()
        world = transforms.applied(transforms.world_matrix(self._viewer, layer), layer.data)
        places = view.to_places(world[:, 1 - len(view.matrix) :], self._viewer.dims.point)
        if outside := int((~count.geometry.holds(places)).sum()):
            raise Refusal(f"{outside} of the points of '{layer.name}' lie off '{view.name}'. Delete those.")
        name = next((name for name in ("label", "kind", "class", "type") if name in layer.features), None)
        types = (
            layer.features[name].astype(object).fillna("").map(str).tolist() if name else [""] * len(places)
        )
        return MarkedPoints(count.geometry.positions(places), types, 1, "")

    def _show_error(self) -> None:
        self.warning.complain(self._errors.text)
        self.result_words.say("")

    def _show(self, found: _Compared) -> None:
        self._compared, self.take.enabled = found, bool(len(found.kinds) + len(found.rejected))
        self.result_words.say(found.words)
        self.warning.complain(" ".join(found.doubts))

    def _take(self) -> None:
        if (found := self._compared) is not None:
            corrections = found.agreement.corrections(found.kinds, found.rejected)
            self.close()
            self._session.study.correct(corrections, "taking your marks")
            self._session.status.say(
                f"{found.agreement} Where you marked, the count now follows your marks. Press Learn."
            )


def _mention(setting: Setting) -> str:
    if setting.name == "units" and setting.has_value:
        return f"'Units: {'Pixels' if setting.value == 'pixel' else 'World units'}'"
    example = f": {', '.join(setting.value)}" if isinstance(setting.value, list) else ""
    return f"'{_LABELS.get(setting.name, setting.name)}{example}'"


def _read_and_compare(
    given: _Marks,
    image: StudyImage,
    count: Count,
    options: dict[str, Any],
    types: str | None,
    covers: str,
    _: Progress,
) -> _Compared:
    try:
        if isinstance(given, Path):
            given = read_points(
                given, *marked_image(image.source, image.name, count.geometry), MarksOptions(**options)
            )
        elif callable(given):
            given = marks_in(given(), count.geometry)
        labels = kinds_of(given, count.kinds, types)
        if unknown := sorted({label for label in labels if label and label not in count.kinds}):
            raise Refusal(
                f"Your marks have the types {', '.join(unknown[:10])}, and the examples do not. To count "
                f"them apart, "
                "draw examples of each with + Kind, name them so, and press Run. To count them as one, write "
                f"{', '.join(f'{name}={count.kinds[0]}' for name in unknown[:3])} in Types; =reject "
                f"leaves one out."
            )
    except SettingError as error:
        raise Refusal(error.worded(_mention)) from error
    places = count.geometry.places(given.positions)
    searched, is_object = count.was_searched(places), np.array([label is not None for label in labels], bool)
    objects = places[searched & is_object]
    areas = [] if covers == SOME else areas_round(count, objects, whole=covers == WHOLE)
    agreement, left_out = compared(count, objects, areas), int((~searched).sum())
    kinds = [
        count.names.index(label) if label else None
        for label, is_taken in zip(labels, searched & is_object, strict=True)
        if is_taken
    ]
    words = [str(agreement), *([f"({given.reading}.)"] if given.reading else [])]
    if left_out:
        words.append(f"{left_out} more lie outside the part that was searched.")
    planes = np.unique(objects[:, :-2], axis=0)
    if len(planes) == 1 and np.prod(count.geometry.shape[:-2]) > 1:
        words += [f"All lie on the plane {count.geometry.spoken(objects[0]).rsplit(', ', 2)[0]}."]
    warnings = [*given.warnings, *(doubt.worded(_mention) for doubt in doubts(agreement))]
    return _Compared(agreement, kinds, places[searched & ~is_object], " ".join(words), warnings)
