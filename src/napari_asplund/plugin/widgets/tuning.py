"""The tabs for poses, and for the method and its levels."""

from typing import Any

from magicgui.widgets import CheckBox, Container, LineEdit

from ...core.metric import DEFAULT_OVERLAP, Lift
from ...core.probes import parse_numbers
from .controls import button, combo, number, panel, row, tip


def _written(numbers: Any) -> str:
    return ", ".join(f"{number:.12g}" for number in numbers or ())


def _numbers(field: Any, name: str) -> tuple[float, ...] | None:
    try:
        return parse_numbers(field.value) if field.value.strip() else None
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


class PosesPanel(Container):
    def __init__(self) -> None:
        super().__init__()
        self._angles: dict[str, tuple[float, ...]] = {"None": (0.0,)}
        self._angles |= {
            f"Every {step}°": parse_numbers(f"0:360:{step}") for step in (180, 90, 45, 30, 15, 10)
        }
        self.rotations = combo(
            "Turns",
            "Also look for the probe turned. Each angle costs one more search.",
            lambda _: list(self._angles),
        )
        self.flips = CheckBox(
            text="Mirror images too", tooltip=tip("Also look for the probe's mirror image.")
        )
        self.scales = LineEdit(
            label="Sizes", tooltip=tip("Sizes to look for, as multiples of the probe's, such as 0.7, 1, 1.4.")
        )
        self.scales.native.setPlaceholderText("1")
        self.merge_turns = CheckBox(
            text="The object has no orientation",
            tooltip=tip("Merge the probe's turned copies into one round probe. It costs a single search."),
        )
        panel(self, [self.rotations, self.scales, self.flips, self.merge_turns])

    def values(self) -> dict[str, Any]:
        return {
            "rotations": self._angles[self.rotations.value],
            "flips": self.flips.value,
            "scales": _numbers(self.scales, "Sizes") or (1.0,),
            "merge_turns": self.merge_turns.value,
        }

    def set_values(self, settings: dict[str, Any]) -> None:
        angles = settings["rotations"]
        name = next((name for name, known in self._angles.items() if known == angles), _written(angles))
        self._angles[name] = angles
        self.rotations.reset_choices()
        self.rotations.value, self.scales.value = name, _written(settings["scales"])
        self.flips.value, self.merge_turns.value = settings["flips"], settings["merge_turns"]


class MethodPanel(Container):
    def __init__(self) -> None:
        super().__init__()
        self.preset = combo(
            "Preset",
            "The default ranks by a score made for real objects. The other is the published metric, unaided.",
            {"Default": "robust", "The paper's metric exactly": "paper"},
        )
        self.channels = combo(
            "Channels vary",
            "Together: colour and channel ratios must match. Each by itself: for a colour cast, or channels "
            "that bleach at different rates.",
            {"Together": "joint", "Each by itself": "separate"},
        )
        self.discard = combo(
            "Pixels dropped",
            "Which pixels are let go: as many too dark as too bright, or whichever fit worst (slower).",
            {"Evenly from both sides": "balanced", "Whichever fit worst": "optimal"},
        )
        self.overlap = number(
            "Overlap",
            "How much of its box a match may share with a better one. Raise it for crowded objects.",
            unit=" %",
            max=100,
            value=round(100 * DEFAULT_OVERLAP),
        )
        each = " One number, or one per channel. Leave it empty for the automatic value, shown in grey."
        self.white = LineEdit(
            tooltip=tip("The pixel value of bare glass, with no specimen in the light." + each)
        )
        self.black = LineEdit(
            tooltip=tip("The pixel value with no light at all: the camera's offset." + each)
        )
        self.pick_white = button("Pick", "Take white from a box that you then draw on bare glass.")
        self.pick_black = button(
            "Pick", "Take black from a box that you then draw on empty, dark background."
        )
        levels = [
            row(self.white, self.pick_white, label="White"),
            row(self.black, self.pick_black, label="Black"),
        ]
        panel(self, [self.preset, self.channels, self.discard, self.overlap, *levels])
        self.show_levels(None)

    def values(self) -> dict[str, Any]:
        return {
            "method": self.preset.value,
            "channels": self.channels.value,
            "discard": self.discard.value,
            "overlap": self.overlap.value / 100,
            "white": _numbers(self.white, "White"),
            "black": _numbers(self.black, "Black"),
        }

    def set_values(self, settings: dict[str, Any]) -> None:
        self.preset.value = settings["method"]
        self.channels.value, self.discard.value = settings["channels"], settings["discard"]
        self.overlap.value = round(100 * settings["overlap"])
        self.set_level("white", settings["white"])
        self.set_level("black", settings["black"])

    def set_level(self, which: str, level: tuple[float, ...] | None) -> None:
        getattr(self, which).value = _written(level)

    def show_levels(self, lift: Lift | None) -> None:
        """What the last run used, where the user has set nothing."""
        for name in ("white", "black"):
            field = getattr(self, name)
            if lift is None or not field.value.strip():
                used = "" if lift is None else f": {getattr(lift, name)[0]:g}"
                field.native.setPlaceholderText(f"automatic{used}")
