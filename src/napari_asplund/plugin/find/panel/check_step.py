"""The second step: the count, and the ways to check and correct it."""

import html
from collections import Counter
from typing import Any

from magicgui.widgets import Container
from qtpy.QtCore import Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QColorDialog, QLabel, QPushButton, QTabWidget, QWidget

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
    row,
    show_value,
    slot,
    tip,
)
from ..session import Session
from ..spots.checking import SpotChecking
from ..study_images import StudyImages
from .breakdown_tabs import FramesTab, RegionsTab
from .images_tab import ImagesTab
from .learn_tab import LearnTab
from .listing import Listing
from .measures_tab import MeasuresTab
from .question import Question
from .threshold_tab import ThresholdTab

_BEST_FIT = "the kind that fits best"


class CheckStep(Container):
    """The current image's count, and all that corrects it."""

    def __init__(self, viewer: Any, session: Session, images: StudyImages, spots: SpotChecking) -> None:
        super().__init__(labels=False)
        self._session, self._study = session, session.study
        status, correcting = session.status, session.correcting
        self._spots, self.chip = spots, QPushButton()
        self.chip.setToolTip(tip("Choose the objects' colour."))
        self.chip.clicked.connect(lambda: self._choose_colour(0))
        self._images_listed, self._had_count = 0, False
        self.total, self.stale, self.details, self.legend = QLabel(), QLabel(), Words(), QLabel()
        self.total.setStyleSheet("font-size: 24px; font-weight: bold;")
        self.stale.setStyleSheet("color: black; background: #ffc400; border-radius: 3px; padding: 2px 5px;")
        self.stale.setText("Out of date")
        self.stale.setToolTip(tip("The examples, the settings or the files have changed. Press Run."))
        self.legend.setWordWrap(True)
        self.legend.setToolTip(tip("Click a kind's square to choose its colour."))
        self.legend.linkActivated.connect(lambda number: self._choose_colour(int(number)))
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
        self.add_as = combo("", "The kind of the objects that you add.", lambda _: self._kind_choices())
        self.question, self.listing, self.tabs = Question(session), Listing(session), QTabWidget()
        self.cutting, self.learning = ThresholdTab(viewer, session), LearnTab(viewer, session)
        self.measures, self.images = MeasuresTab(viewer, session), ImagesTab(session, images)
        self.regions, self.frames = RegionsTab(viewer, session), FramesTab(viewer, session)
        for name, tab in (
            ("Questions", self.question.native),
            ("Learn", self.learning.native),
            ("Threshold", self.cutting.native),
            ("Table", self.listing.native),
            ("Measures", self.measures.native),
            ("Regions", self.regions),
            ("Frames", self.frames),
            ("Images", self.images.native),
        ):
            self.tabs.addTab(tab, name)
        self.tabs.tabBar().setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.tabs.tabBarClicked.connect(lambda index: index or self.question.picture.setFocus())
        self.tabs.setStyleSheet("QTabBar::tab { padding: 2px 2px; font-size: 11px; }")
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

        on_change(
            status,
            self.add_as,
            lambda kind: setattr(
                correcting,
                "kind",
                None if kind == _BEST_FIT else self._study.contents.draft.names.index(kind),
            ),
        )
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
        self.chip.setFixedSize(18, 18)
        top = line(self.chip, self.total, self.stale, stretching=self.total)
        self.extend([correcting := row(self.correct, self.undo, self.redo), self.add_as])
        self._body, self._waiting = QWidget(), Words("The count appears here when you have pressed Run.")
        self._waiting.setEnabled(False)
        trust = slot(self.estimate, self.details, lines=3)
        column(self._body, top, correcting, trust, self.legend, self.add_as, self.bring_back, self.turn)
        column(self.native, heading("2  Check"), self._waiting, self._body, self.tabs, stretching=self.tabs)

    def _show_tabs(self) -> None:
        has_count, images = self._study.count is not None, len(self._study.contents.images)
        count = self._study.count
        is_stack = count is not None and has_frames(count.geometry, count.matches.probe_shape)
        has_scores = count is not None and not count.matches.are_given
        for index, shown in enumerate((*[has_scores] * 3, *[has_count] * 3, is_stack, images > 0)):
            if self.tabs.isTabVisible(index) != shown:
                self.tabs.setTabVisible(index, shown)
        if images > max(self._images_listed, 1) or (images and not has_count):
            self.tabs.setCurrentWidget(self.images.native)
        elif images == 1 and has_count and not self._had_count:
            self.tabs.setCurrentWidget((self.question if has_scores else self.listing).native)
        self._images_listed, self._had_count = images, has_count
        self.tabs.setVisible(images > 0)

    def _refresh(self) -> None:
        study, image, count = self._study, self._study.image, self._study.count
        self._body.setVisible(count is not None)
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
        self._show_kinds(count)
        clicking = self._session.correcting.by_clicking
        self.correct.text = "Stop correcting" if clicking else "Correct by clicking"
        look = "background: #ffab00; color: black; font-weight: bold;" if clicking else ""
        if look != self.correct.native.styleSheet():
            self.correct.native.setStyleSheet(look)
        self.undo.enabled, self.redo.enabled = (
            bool(steps[image.number]) for steps in (study.history.done, study.history.undone)
        )
        estimate = study.probe.estimate
        by_hand = (
            " That is at the automatic threshold."
            if count.cutoff.threshold is not None and estimate is not None and estimate.precision is not None
            else ""
        )
        # What was measured replaces what was expected.
        measured = "" if self._spots.results is None else self._spots.results.accuracy()
        promise = measured or ("" if estimate is None else expectation(estimate) + by_hand)
        # Neither speaks for a flagged image, whose warning needs the room.
        self.estimate.say("" if count.search.is_unlike else promise)
        self.estimate.setToolTip("" if measured or estimate is None else tip(str(estimate)))

    def _show_kinds(self, count: Count) -> None:
        def entry(name: str, number: int, colour: str, link: str = "") -> str:
            share = f"&nbsp;({100 * number / len(count):.1f}&nbsp;%)" if len(count) else ""
            look = f"color: {colour}; text-decoration: none"
            key = f'<a {link} style="{look}">■</a>&nbsp;' if colour else ""
            unbroken = html.escape(name).replace(" ", "&nbsp;").replace("-", "&#8209;")
            return f"{key}{unbroken}:&nbsp;<b>{number:,}</b>{share}"

        kinds, totals, layers = count.kinds, Counter(count.labels.tolist()), self._session.layers
        # The points have the colours of the classes, while there are any.
        classes = self._session.measuring.classes
        entries = [
            entry(kind or "unnamed", totals[kind], layers.colour(kind) * (classes is None), f'href="{at}"')
            for at, kind in enumerate(kinds if kinds != [""] else ())
        ]
        self.chip.setVisible(kinds == [""])
        self.chip.setStyleSheet(f"background: {layers.colour('')}; border-radius: 9px; padding: 0;")
        for number, (name, own) in enumerate(() if classes is None else classes.value_counts().items()):
            entries.append(entry(name, own, layers.class_colour(number)))
        self.legend.setVisible(bool(entries))
        self.legend.setText(" &nbsp; ".join(entries))
        self.add_as.visible = len(kinds) > 1 and self._session.correcting.by_clicking
        kind = self._session.correcting.kind
        show_value(self.add_as, _BEST_FIT if kind is None else count.names[kind])

    def _choose_colour(self, number: int) -> None:
        kind = self._session.correcting.count.kinds[number]
        before = QColor(self._study.contents.paint(kind))
        if (colour := QColorDialog.getColor(before, self.native, kind or "Objects")).isValid():
            self._study.paint(kind, colour.name())

    def _kind_choices(self) -> list[tuple[str, str]]:
        kinds = [] if self._study.count is None else self._study.count.kinds
        return [(f"Add objects as {kind or 'unnamed'}", kind) for kind in (_BEST_FIT, *kinds)]

    def _bring_back(self) -> None:
        images = self._study.bring_back()
        if not images:
            raise Refusal(
                "They were made on an image of another size or other axes, and come back with that."
            )
        self._session.status.say(f"The corrections are back on {number_of(images, 'image')}.")

    def _turn(self) -> None:
        self._study.set(rotations=range(0, 360, 15))
        self._session.run()

    def _toggle_clicking(self) -> None:
        on = not self._session.correcting.by_clicking
        self._session.correcting.set_clicking(on)
        self._session.status.say(
            "Click a wrong match to reject it, and a missed object to add it." if on else ""
        )
