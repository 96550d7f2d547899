"""Settle an image's axis letters from its metadata and what the user says they are."""

from ...core.arrays import Setting
from .refusals import ImageFileError, describe_shape

LETTERS = "TZCYX"
#: What a format's reader calls an axis of colour samples, and one that its file does not name.
SAMPLES, UNLABELLED = "S", "?"


def parse_axes(text: str) -> str:
    axes = text.strip().upper()
    if not _is_valid(axes):
        raise ImageFileError(
            Setting("axes", text),
            " is not valid; give Y, X and any of T, Z and C, each once, as in ",
            Setting("axes", "ZYX"),
        )
    return axes


def settle_axes(stored: str, shape: tuple[int, ...], override: str | None) -> str:
    """Return a letter of TZCYX for each axis; `override` has been through `parse_axes`."""
    if not 2 <= len(shape) <= len(LETTERS):
        raise ImageFileError(
            f"the array has shape {shape}, but an image has 2 to 5 axes; export a part of it as an image"
        )
    size = describe_shape(shape)
    if override is not None:
        if len(override) != len(shape):
            raise ImageFileError(
                Setting("axes", override),
                f" names {len(override)} axes, but the image has {len(shape)} ({size}); "
                "give one letter for each",
            )
        if stored.endswith(SAMPLES) and override[-1] in "YX":
            raise ImageFileError(
                Setting("axes", override),
                f" takes the colours, the last axis of {size}, for {override[-1]}; end it with C",
            )
        return override

    if SAMPLES in stored and "C" in stored:
        raise ImageFileError(
            f"the image ({size}) has both channels and colour samples; export one channel, or call the "
            "channels Z or T with ",
            Setting("axes"),
        )
    known = "".join(a if a in LETTERS else UNLABELLED for a in stored.replace(SAMPLES, "C"))
    axes = _fill(known, "CZT" if known.endswith(UNLABELLED) else "ZTC")
    # An axis of length 1 gives the same result whatever it is called.
    if _is_valid(axes) and all(n == 1 for a, n in zip(known, shape, strict=True) if a == UNLABELLED):
        return axes
    examples = [part for example in _examples(known, shape) for part in (" or ", Setting("axes", example))]
    raise ImageFileError(
        f"the axes are ambiguous: the file does not say which of {size} are channels, planes or time points; "
        "name them with ",
        *examples[1:],
    )


def _is_valid(axes: str) -> bool:
    return set("YX") <= set(axes) <= set(LETTERS) and len(set(axes)) == len(axes)


def _fill(known: str, preferred: str) -> str:
    spare = (letter for letter in preferred if letter not in known)
    return "".join(next(spare, UNLABELLED) if a == UNLABELLED else a for a in known)


def _examples(known: str, shape: tuple[int, ...]) -> list[str]:
    if known.endswith("X") and len(shape) > 2 and shape[-1] <= 4:
        known = UNLABELLED * (len(shape) - 3) + "YXC"
    orders = ["TZC", "TCZ"] if known.count(UNLABELLED) > 2 else ["ZCT", "CZT", "TZC"]
    examples = dict.fromkeys(_fill(known, order) for order in orders)
    return [example for example in examples if _is_valid(example)] or [LETTERS[-len(shape) :]]
