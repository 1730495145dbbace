"""What stands in the place of missing samples."""

from __future__ import annotations

import numbers
from typing import Literal, TypeAlias

import numpy as np

from seisxr.chunked.placing import Filler
from seisxr.model.errors import SeisValueError

Fill: TypeAlias = Literal["mean", "nan"] | float


def checked_fill(fill: object, words: tuple[str, ...] = ("mean", "nan")) -> Filler:
    """Give a word or a number. Refuse a fill that is neither a number nor one of `words`."""
    if isinstance(fill, numbers.Real):
        return float(fill)
    if not isinstance(fill, str) or fill not in words:
        choices = ", ".join(map(repr, words))
        raise SeisValueError(f"fill must be {choices} or a number, not {fill!r}.")
    if fill == "nan":
        return np.nan
    return "mean" if fill == "mean" else "interpolate"
