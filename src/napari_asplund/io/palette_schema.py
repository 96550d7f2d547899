"""What a palette file must hold, so that a damaged one is refused and never misread."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BaseModel, Field, FiniteFloat, ValidationError, model_validator

_Number = Annotated[FiniteFloat, Field(gt=-3e38, lt=3e38)] | None
_TO_ARRAY = AfterValidator(lambda values: np.array(values, np.float32))
_Row = Annotated[list[_Number], _TO_ARRAY]
_Spectra = Annotated[list[list[list[_Number]]], _TO_ARRAY]


class _StoredSettings(BaseModel):
    """`ColourSettings` checks the values."""

    model: str
    channels: str
    use_channels: tuple[int, ...] | None
    strictness: float


class _StoredLevels(BaseModel):
    """The fields of `Levels`."""

    dtype: str = Field(pattern=r"^(u?int(8|16|32|64)|float(16|32|64))$")
    maximum: FiniteFloat
    top: _Row
    mean: _Row
    deviation: _Row
    texture: _Row
    dark_noise: _Row
    is_blank: Annotated[list[bool], AfterValidator(np.array)]
    samples: _Spectra
    white: _Row | None
    black: _Row | None
    background: tuple[FiniteFloat, ...] | None


class _StoredPick(BaseModel):
    """A pick, with the number of its image."""

    label: str = Field(pattern=r"\S")
    image: int = Field(ge=0)
    spectra: _Spectra


class PaletteFile(BaseModel):
    """Version 1."""

    version: Literal[1]
    settings: _StoredSettings
    channel_names: tuple[str, ...]
    whole: tuple[str, ...]
    paints: dict[str, Annotated[str, Field(pattern=r"^#[0-9a-fA-F]{6}$")]]
    picks: list[_StoredPick] = Field(min_length=1)
    images: list[_StoredLevels] = Field(min_length=1)

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        channels = len(self.images[0].top)
        if channels < 2 or len(self.channel_names) not in (0, channels):
            raise ValueError("the channels and their names differ in number")
        if max(pick.image for pick in self.picks) >= len(self.images):
            raise ValueError("a pick is of an image that is not there")
        for number, image in enumerate(self.images):
            rows: list[Any] = [
                image.top,
                image.mean,
                image.deviation,
                image.texture,
                image.dark_noise,
                image.white,
                image.black,
                image.background,
            ]
            spectra: list[Any] = [
                image.samples,
                *(pick.spectra for pick in self.picks if pick.image == number),
            ]
            rows = [row for row in rows if row is not None]
            are_whole = all(own.ndim == 3 and own.shape[:2] == (3, channels) and own.size for own in spectra)
            if not are_whole or {len(row) for row in [*rows, image.is_blank]} != {channels}:
                raise ValueError(f"a spectrum does not have {channels} channels")
            if not np.isfinite(np.vstack([*rows, spectra[0][0].T]).T[np.isfinite(rows[0])]).all():
                raise ValueError("an image's levels lack a number")
        return self


def first_fault(error: ValueError) -> str:
    if not isinstance(error, ValidationError):
        return str(error).rstrip(".")
    fault = error.errors()[0]
    where = ".".join(map(str, fault["loc"]))
    return f"{where}: {fault['msg']}" if where else fault["msg"].removeprefix("Value error, ")
