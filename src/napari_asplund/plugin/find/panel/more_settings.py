"""The settings that most counts do without."""

from functools import partial
from typing import Any

from magicgui.widgets import CheckBox, Container, LineEdit
from qtpy.QtWidgets import QTabWidget, QVBoxLayout, QWidget

from ....core.arrays import Refusal
from ....core.probes import parse_numbers
from ...common.tasks.wording import CONTROLS, advice
from ...common.widgets.controls import action, combo, follow, number, on_change, panel, row, show_value, tip
from ..session import Session
from .example_strip import ExampleStrip
from .files import FilesPanel
from .own_shapes import OwnShapesPanel
from .stack import StackPanel

_PERCENT = ("keep", "overlap")
_EACH = " One number, or one per channel. Leave it empty for the automatic value."


class MoreSettings(QTabWidget):
    """Tabs of settings. `controls` has each under its setting's name in `find_matches`."""

    def __init__(self, viewer: Any, session: Session, examples: ExampleStrip) -> None:
        super().__init__()
        self._session, status = session, session.status
        self._angles: dict[str, tuple[float, ...]] = {"None": (0.0,)}
        self._angles |= {
            f"Every {step}°": parse_numbers(f"0:360:{step}") for step in (180, 90, 45, 30, 15, 10)
        }
        self._shown: dict[str, Any] = {}
        self.controls = self._counting() | self._poses() | self._method()
        self.own_shapes, self.stack = OwnShapesPanel(viewer, session, examples), StackPanel(viewer, session)
        self.pick = {
            which: action(
                status,
                "Pick",
                f"Take {which} from a box that you then draw on {where}.",
                partial(session.pick_level, which),
            )
            for which, where in (("white", "bare glass"), ("black", "empty, dark background"))
        }
        self.score_map = action(
            status, "Score map", "Show the score at every pixel as a layer.", session.show_map
        )
        self.default_method = action(
            status,
            "Use the default score",
            "This probe ranks by the paper's distance alone. The default is made for real objects.",
            lambda: session.study.set(method="robust"),
        )
        self._tabs = {
            "Count": Container(),
            "Examples": self.own_shapes,
            "Stack": self.stack,
            "Turn and size": Container(),
            "Method": Container(),
        }
        for name, tab in self._tabs.items():
            if not len(tab):
                panel(tab, [self._line(each) for each in self.controls if CONTROLS[each][1] == name])
            self.add_page(name, tab)
        self.files = FilesPanel(session)
        self.add_page("Files", self.files)
        self._tabs["Method"].append(row(self.score_map, self.default_method))
        self.setStyleSheet("QTabBar::tab { padding: 2px 3px; }")
        for name, control in self.controls.items():
            on_change(status, control, partial(self._set, name))
        follow([session.study.probe_changed, session.study.count_changed], self, lambda: self._refresh())
        self._refresh()

    def add_page(self, name: str, tab: Any) -> None:
        page = QWidget()
        QVBoxLayout(page).addWidget(tab.native)
        page.layout().setContentsMargins(4, 4, 4, 4)
        page.layout().addStretch()
        self.addTab(page, name)

    def _line(self, name: str) -> Any:
        control = self.controls[name]
        return row(control, self.pick[name], label=CONTROLS[name][0]) if name in self.pick else control

    def _counting(self) -> dict[str, Any]:
        return {
            "keep": number(
                CONTROLS["keep"][0],
                "The share of the probe that must fit. Lower it if objects are dirty or partly hidden.",
                unit=" %",
                decimals=1,
                min=1,
                max=100,
                step=5,
                value=100,
            ),
            "overlap": number(
                CONTROLS["overlap"][0],
                "How much of its box a match may share with a better one. Raise it for crowded objects.",
                unit=" %",
                max=100,
            ),
            "edges": combo(
                CONTROLS["edges"][0],
                "Which of the objects that the image's edge cuts are counted. The counting frame takes "
                "those on two of the four sides, so that a count per area is unbiased.",
                {"Count all": "all", "Only whole ones": "whole", "Counting frame": "frame"},
            ),
            "max_matches": number(
                CONTROLS["max_matches"][0],
                "Keep only the best so many. With an automatic threshold, you get them however poor.",
                zero="no limit",
                max=10**7,
            ),
        }

    def _poses(self) -> dict[str, Any]:
        sizes = LineEdit(
            label=CONTROLS["scales"][0],
            tooltip=tip("Sizes to look for, as multiples of the probe's, such as 0.7, 1, 1.4."),
        )
        sizes.native.setPlaceholderText("1")
        return {
            "rotations": combo(
                CONTROLS["rotations"][0],
                "Also look for the probe turned. Each angle takes more time.",
                lambda _: list(self._angles.items()),
            ),
            "scales": sizes,
            "resize": CheckBox(
                text=CONTROLS["resize"][0],
                tooltip=tip(
                    "Where a file states another size of pixels than the examples', resize them to suit."
                ),
            ),
            "flips": CheckBox(
                text=CONTROLS["flips"][0], tooltip=tip("Also look for the probe's mirror image.")
            ),
            "merge_turns": CheckBox(
                text=CONTROLS["merge_turns"][0],
                tooltip=tip(
                    "Merge the probe's turned copies into one round probe. It costs a single search."
                ),
            ),
        }

    def _method(self) -> dict[str, Any]:
        return {
            "channels": combo(
                CONTROLS["channels"][0],
                "Together: colour and channel ratios must match. Each by itself: for a colour cast, or "
                "channels that bleach at different rates.",
                {"Together": "joint", "Each by itself": "separate"},
            ),
            "discard": combo(
                CONTROLS["discard"][0],
                "Which pixels are let go: as many too dark as too bright, or whichever fit worst (slower).",
                {"Evenly from both sides": "balanced", "Whichever fit worst": "optimal"},
            ),
            "white": LineEdit(
                tooltip=tip("The pixel value of bare glass, with no specimen in the light." + _EACH)
            ),
            "black": LineEdit(
                tooltip=tip("The pixel value with no light at all: the camera's offset." + _EACH)
            ),
        }

    def _set(self, name: str, value: Any) -> None:
        study = self._session.study
        if not isinstance(self.controls[name], LineEdit):
            value = round(value / 100, 9) if name in _PERCENT else value
            study.set(**{name: int(value) or None if name == "max_matches" else value})
            return
        # Half-typed text is no fault until Run is pressed.
        self._session.unreadable.pop(name, None)
        try:
            numbers = parse_numbers(value) if value.strip() else (1.0,) if name == "scales" else None
            self._shown[name] = numbers
            study.set(**{name: numbers})
        except Refusal as error:
            self._shown[name] = getattr(study.probe.settings, name)
            self._session.unreadable[name] = f"{CONTROLS[name][0]}: {advice(error)}"

    def _refresh(self) -> None:
        study = self._session.study
        for name, control in self.controls.items():
            value = getattr(study.probe.settings, name)
            if name in self._shown and self._shown[name] == value:
                continue
            self._shown[name] = value
            if name == "rotations" and value not in self._angles.values():
                self._angles[_written(value)] = value
            if isinstance(control, LineEdit):
                self._session.unreadable.pop(name, None)
                value = _written(value)
            show_value(
                control,
                round(100 * value, 6) if name in _PERCENT else value or 0 if name == "max_matches" else value,
            )
        # The automatic black of integers is -1, which would puzzle more than it tells.
        white = (
            ""
            if study.count is None or study.probe.settings.white
            else f" ({study.count.matches.white[0]:g})"
        )
        self.controls["white"].native.setPlaceholderText(f"automatic{white}")
        self.controls["black"].native.setPlaceholderText("automatic")
        self.score_map.enabled = study.count is not None
        self.default_method.visible = study.probe.settings.method == "paper"


def _written(numbers: Any) -> str:
    return ", ".join(f"{number:.12g}" for number in numbers or ())
