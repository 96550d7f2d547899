"""The second step: the count, and the ways to check and correct it."""

import html
import math
from collections import Counter
from typing import Any

from magicgui.widgets import CheckBox, Container, FloatSlider, Label
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QDoubleSpinBox, QLabel, QTabWidget, QWidget

from ....core.arrays import Refusal, number_of
from ....study import Count, details, expectation, has_frames
from ...common.widgets.controls import (
    Words,
    action,
    column,
    combo,
    follow,
    heading,
    line,
    on_change,
    open_widget,
    row,
    show_value,
    tip,
)
from ..session import Session
from ..spots.checking import SpotChecking
from ..study_images import StudyImages
from .breakdown_tabs import FramesTab, RegionsTab
from .features import FeaturesChoice
from .histogram import Histogram
from .images_tab import ImagesTab
from .listing import Listing
from .marks_dialog import MarksDialog
from .measures_tab import MeasuresTab
from .question import Question

AUTOMATIC, THIS_IMAGE, ALL_IMAGES = "Automatic", "Fixed here", "Fixed for all"
_BEST_FIT = "the kind that fits best"


class CheckStep(Container):
    """The current image's count, and all that corrects it."""

    def __init__(self, viewer: Any, session: Session, images: StudyImages, spots: SpotChecking) -> None:
        super().__init__(labels=False)
        self._viewer, self._session, self._study = viewer, session, session.study
        status, correcting = session.status, session.correcting
        self._plotted: Any = None
        self._images_listed, self._had_count = 0, False
        self.total, self.stale, self.details, self.legend = QLabel(), QLabel(), Words(), QLabel()
        self.total.setStyleSheet("font-size: 24px; font-weight: bold;")
        self.stale.setStyleSheet("color: black; background: #ffc400; border-radius: 3px; padding: 2px 5px;")
        self.stale.setText("Out of date")
        self.stale.setToolTip(tip("The examples or the settings have changed. Press Run."))
        self.boxes = CheckBox(
            text="Boxes", value=True, tooltip=tip("Untick to see only a dot on each object.")
        )
        self.legend.setWordWrap(True)
        self.histogram = Histogram(
            viewer,
            "How many places have each score. A gap is a good place to cut: click there.",
            draggable=True,
        )
        self.histogram.setFixedHeight(40)
        self.threshold = FloatSlider(
            min=0, max=1, step=0.001, tooltip=tip("The worst score that still counts. Right counts more.")
        )
        readout = self.threshold.native.findChild(QDoubleSpinBox)
        readout.setToolTip(self.threshold.tooltip)
        readout.setKeyboardTracking(False)
        readout.setDecimals(3)
        readout.setStyleSheet(
            "background: transparent; border: 0; min-width: 40px; max-width: 40px; padding: 0;"
        )
        self.applies_to = combo(
            "",
            "Choose the threshold anew for each image, set it for this one, or fix it for the whole study.",
            [AUTOMATIC, THIS_IMAGE, ALL_IMAGES],
        )
        self.applies_to.native.setFixedWidth(124)
        self.correct = action(
            status,
            "Correct by clicking",
            "While this is on, click a match on the image to reject it, and a missed object to add it.",
            self._toggle_clicking,
        )
        self.correct.native.setMinimumWidth(150)
        self.undo = action(
            status, "Undo", "Take back the last correction or change of threshold (Ctrl+Z).", correcting.undo
        )
        self.redo = action(status, "Redo", "Make it again (Ctrl+Shift+Z).", correcting.redo)
        self.explain = action(
            status, "Explain", "Show why a match, or any pixel, counts or not.", self._explain
        )
        self.add_as = combo("", "The kind of the objects that you add.", lambda _: self._kind_choices())
        self.question, self.listing, self.tabs = Question(session), Listing(session), QTabWidget()
        self.tabs.addTab(self.question.native, "Questions")
        self.tabs.addTab(self.listing.native, "Table")
        self.measures, self.images = MeasuresTab(viewer, session), ImagesTab(session, images)
        self.tabs.addTab(self.measures.native, "Measures")
        self.regions, self.frames = RegionsTab(viewer, session), FramesTab(viewer, session)
        self.tabs.addTab(self.regions, "Regions")
        self.tabs.addTab(self.frames, "Frames")
        self.tabs.addTab(self.images.native, "Images")
        self.tabs.tabBar().setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.tabs.tabBarClicked.connect(lambda index: index or self.question.picture.setFocus())
        self.tabs.setStyleSheet("QTabBar::tab { padding: 2px 2px; font-size: 11px; }")
        self.mark_area = action(
            status,
            "Mark an area",
            "Drag a box in which you then correct every error, to learn from.",
            correcting.ask_for_area,
        )
        self._spots, self.features = spots, FeaturesChoice(session)
        self.learn = action(
            status,
            "Learn",
            "Learn from your corrections and marked areas, on all images, and count again.",
            self.features.learn,
        )
        self.forget = action(
            status, "Forget", "Forget what was learnt, and the marked areas.", session.forget
        )
        self.own_marks = action(
            status,
            "My marks…",
            "Compare the count with one that you made in Fiji, QuPath or a Points layer, and learn from "
            "that.",
            self._bring_marks,
        )
        self.marks_dialog: MarksDialog | None = None
        self.estimate = Words()
        self.bring_back = action(
            status,
            "",
            "They were made while other examples were being counted. Use them with these too, on "
            "every image.",
            self._bring_back,
        )
        self.turn = action(
            status,
            "The example is long: try all angles",
            "Search again with the example turned every 15°.",
            self._turn,
        )
        self._lay_out()

        on_change(status, self.threshold, self._set_threshold)
        on_change(status, self.applies_to, self._apply_threshold)
        on_change(
            status,
            self.add_as,
            lambda kind: setattr(
                correcting,
                "kind",
                None if kind == _BEST_FIT else self._study.contents.draft.names.index(kind),
            ),
        )
        on_change(status, self.boxes, session.layers.show_outlines)
        self.histogram.picked.connect(self._pick_threshold)
        signals = [
            self._study.count_changed,
            self._study.probe_changed,
            correcting.changed,
            spots.changed,
            session.measuring.changed,
            session.image.changed,
        ]
        follow(signals, self.native, lambda: self._refresh())
        follow([self._study.changed], self.native, lambda: self._show_tabs())
        self._refresh()

    def _lay_out(self) -> None:
        self.stale.setFixedHeight(22)
        top = line(self.total, self.boxes, self.stale, stretching=self.total)
        cutting = row(Label(value="Threshold"), self.threshold, self.applies_to)
        correcting = row(self.correct, self.undo, self.redo, self.explain)
        learning = row(self.mark_area, self.own_marks, self.learn, self.forget)
        self.extend([cutting, correcting, self.add_as, learning])
        parts = (
            top,
            self.details,
            self.bring_back,
            self.turn,
            self.legend,
            self.histogram,
            cutting,
            correcting,
            self.add_as,
        )
        self._body, self._waiting = QWidget(), Words("The count appears here when you have pressed Run.")
        self._waiting.setEnabled(False)
        self._learning = QWidget()
        column(self._body, *parts)
        column(self._learning, learning, self.features, self.estimate)
        column(
            self.native,
            heading("2  Check"),
            self._waiting,
            self._body,
            self._learning,
            self.tabs,
            stretching=self.tabs,
        )

    def _show_tabs(self) -> None:
        has_count, images = self._study.count is not None, len(self._study.contents.images)
        count = self._study.count
        is_stack = count is not None and has_frames(count.geometry, count.matches.probe_shape)
        for index, shown in enumerate((*[has_count] * 4, is_stack, images > 0)):
            if self.tabs.isTabVisible(index) != shown:
                self.tabs.setTabVisible(index, shown)
        if images > max(self._images_listed, 1) or (images and not has_count):
            self.tabs.setCurrentWidget(self.images.native)
        elif images == 1 and has_count and not self._had_count:
            self.tabs.setCurrentIndex(0)
        self._images_listed, self._had_count = images, has_count
        self.tabs.setVisible(images > 0)

    def _refresh(self) -> None:
        study, image, count = self._study, self._study.image, self._study.count
        self._body.setVisible(count is not None)
        self._learning.setVisible(count is not None)
        self._waiting.setVisible(count is None)
        self._show_tabs()
        if image is None or count is None:
            return
        self.total.setText(number_of(len(count), "object"))
        self.details.say(details(count, is_guess=study.contents.is_first_guess))
        self.turn.visible = count.search.is_long and len(study.probe.settings.rotations) == 1
        self.stale.setVisible(self._session.links.is_stale)
        self.bring_back.visible = bool(image.set_aside)
        if image.set_aside:
            self.bring_back.text = (
                f"Bring back {number_of(image.set_aside[-1].by_hand, 'correction')} set aside"
            )
        show_value(self.boxes, self._session.layers.outlines_shown)
        self._show_kinds(count)
        self._show_threshold(count)
        clicking = self._session.correcting.by_clicking
        self.correct.text = "Stop correcting" if clicking else "Correct by clicking"
        look = "background: #ffab00; color: black; font-weight: bold;" if clicking else ""
        if look != self.correct.native.styleSheet():
            self.correct.native.setStyleSheet(look)
        self.undo.enabled, self.redo.enabled = (
            bool(steps[image.number]) for steps in (study.history.done, study.history.undone)
        )
        self.forget.enabled = study.probe.taught is not None or bool(count.corrections.areas)
        estimate = study.probe.estimate
        by_hand = (
            " That is at the automatic threshold."
            if count.cutoff.threshold is not None and estimate is not None and estimate.precision is not None
            else ""
        )
        # What was measured replaces what was expected.
        measured = "" if self._spots.results is None else self._spots.results.accuracy()
        self.estimate.say(measured or ("" if estimate is None else expectation(estimate) + by_hand))
        self.estimate.setToolTip("" if measured or estimate is None else tip(str(estimate)))

    def _show_kinds(self, count: Count) -> None:
        def entry(name: str, number: int, colour: str) -> str:
            share = f"&nbsp;({100 * number / len(count):.1f}&nbsp;%)" if len(count) else ""
            key = f'<span style="color: {colour}">■</span>&nbsp;' if colour else ""
            unbroken = html.escape(name).replace(" ", "&nbsp;").replace("-", "&#8209;")
            return f"{key}{unbroken}:&nbsp;<b>{number:,}</b>{share}"

        kinds, totals, layers = count.kinds, Counter(count.labels.tolist()), self._session.layers
        # The points have the colours of the classes, while there are any.
        classes = self._session.measuring.classes
        entries = [
            entry(kind or "unnamed", totals[kind], layers.colour(kind) * (classes is None))
            for kind in (kinds if kinds != [""] else ())
        ]
        for number, (name, own) in enumerate(() if classes is None else classes.value_counts().items()):
            entries.append(entry(name, own, layers.class_colour(number)))
        self.legend.setVisible(bool(entries))
        self.legend.setText(" &nbsp; ".join(entries))
        self.add_as.visible = len(kinds) > 1 and self._session.correcting.by_clicking
        kind = self._session.correcting.kind
        show_value(self.add_as, _BEST_FIT if kind is None else count.names[kind])

    def _kind_choices(self) -> list[tuple[str, str]]:
        kinds = [] if self._study.count is None else self._study.count.kinds
        return [(f"Add objects as {kind or 'unnamed'}", kind) for kind in (_BEST_FIT, *kinds)]

    def _show_threshold(self, count: Count) -> None:
        used, matches, scores = count.threshold_used, count.matches, count.matches.rows["score"]
        if matches is not self._plotted or used > self.threshold.max:
            self._plotted = matches
            top = (
                math.ceil(1020 * max(matches.automatic_threshold, min(used, 1e3), *scores[-1:], 0.01)) / 1000
            )
            with self.threshold.changed.blocked():
                self.threshold.max = top
            self.histogram.show_values(scores, (0, top))
        show_value(self.threshold, min(used, self.threshold.max))
        self.histogram.choose((0, used))
        show_value(
            self.applies_to,
            AUTOMATIC
            if count.cutoff.threshold is None
            else THIS_IMAGE
            if self._has_own_threshold
            else ALL_IMAGES,
        )

    @property
    def _has_own_threshold(self) -> bool:
        return self._study.image is not None and self._study.image.cutoff is not None

    def _pick_threshold(self, threshold: float) -> None:
        with self._session.status.reporting():
            self._set_threshold(threshold)

    def _bring_back(self) -> None:
        images = self._study.bring_back()
        if not images:
            raise Refusal(
                "They were made on an image of another size or other axes, and come back with that."
            )
        self._session.status.say(f"The corrections are back on {number_of(images, 'image')}.")

    def _bring_marks(self) -> None:
        if self.marks_dialog is None:
            self.marks_dialog = MarksDialog(self.native, self._viewer, self._session)
        self.marks_dialog.show()
        self.marks_dialog.raise_()

    def _turn(self) -> None:
        self._study.set(rotations=range(0, 360, 15))
        self._session.run()

    def _set_threshold(self, threshold: float) -> None:
        self._study.set_threshold(round(threshold, 3))

    def _apply_threshold(self, where: str) -> None:
        used = self._session.correcting.count.threshold_used
        try:
            if where == AUTOMATIC:
                self._study.set_threshold(None, everywhere=not self._has_own_threshold)
            else:
                self._study.set_threshold(used, everywhere=where == ALL_IMAGES)
        finally:
            self._refresh()

    def _toggle_clicking(self) -> None:
        on = not self._session.correcting.by_clicking
        self._session.correcting.set_clicking(on)
        self._session.status.say(
            "Click a wrong match to reject it, and a missed object to add it." if on else ""
        )

    def _explain(self) -> None:
        session, count = self._session, self._session.correcting.count
        if session.layers.selected is None and len(count):
            # The example itself has nothing to explain.
            session.layers.go_to(tuple(count.places[(count.rows["distance"] > 0).argmax()].tolist()))
        session.examples.stop_drawing()
        session.correcting.set_clicking(False)
        open_widget(self._viewer, "Explain a match").show_tab("Match")
