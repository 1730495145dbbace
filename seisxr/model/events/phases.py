"""Phases measured on a channel."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from seisxr.model.errors import SeisKeyError, SeisTypeError
from seisxr.model.events.base import MICROSECONDS, EventValue, instant, number, text
from seisxr.model.values import Value

UNNAMED = "?"  # the name of a pick that no phase was given for

_SAME_PICK = 1e-3  # seconds: what storing a time as float32 can move it by


@dataclass(frozen=True, repr=False)
class SeisPha(EventValue):
    """A seismic phase at one channel, picked or predicted.

    Parameters
    ----------
    tt : float, optional
        Travel time: seconds after the event's origin time.
    unc, res : float, optional
        Uncertainty of the time, and observed minus predicted time, in seconds.
    amp : float, optional
        Amplitude, in the units of its source.
    d : float, optional
        Distance, in degrees.
    ia, ta : float, optional
        Incidence angle at the station, and take-off angle from straight down, in degrees.
    rp : float, optional
        Ray parameter, in seconds per degree.
    pol : str, optional
        First motion: "U" or "+" is up, "D" or "-" is down, and "?" could not be told.
    qual : str, optional
        Quality: a weight such as "0", or the onset: "i" impulsive, "e" emergent, "q" questionable.
    time : str, datetime or datetime64, optional
        The time itself, in place of `tt`, for an event that has no origin time.

    Examples
    --------
    >>> sx.SeisPha(tt=4.25, pol="U")
    SeisPha(tt=4.25, pol='U')
    """

    tt: float | None = None
    unc: float | None = None
    res: float | None = None
    amp: float | None = None
    d: float | None = None
    ia: float | None = None
    ta: float | None = None
    rp: float | None = None
    pol: str = ""
    qual: str = ""
    time: np.datetime64 | None = None

    def __post_init__(self) -> None:
        self._convert(number, "tt", "unc", "res", "amp", "d", "ia", "ta", "rp")
        self._convert(lambda mark: text(mark).strip(), "pol", "qual")
        self._convert(instant, "time")


@dataclass(frozen=True, repr=False, eq=False, init=False)
class PhaseCat(Value, Mapping[str, SeisPha]):
    """A phase catalogue: an immutable mapping from names, such as "pP", to `SeisPha`.

    ``catalogue | {"S": phase}`` gives a new one.

    Parameters
    ----------
    phases : mapping, or iterable of (name, SeisPha)
        A name that comes again is numbered: "P", "P#2", "P#3".

    Examples
    --------
    >>> picks = sx.PhaseCat({"P": sx.SeisPha(tt=4.25)}) | {"S": sx.SeisPha(tt=7.5)}
    >>> picks["S"].tt - picks["P"].tt
    3.25
    """

    phases: tuple[tuple[str, SeisPha], ...] = ()

    def __init__(self, phases: Mapping[str, SeisPha] | Iterable[tuple[str, SeisPha]] = ()) -> None:
        named: dict[str, SeisPha] = {}
        copies: dict[str, int] = {}
        try:
            pairs = [(k, v) for k, v in (phases.items() if isinstance(phases, Mapping) else phases)]
        except (TypeError, ValueError):
            pairs = [("", phases)]  # type: ignore[list-item]
        for name, phase in pairs:
            if not isinstance(name, str) or not isinstance(phase, SeisPha):
                raise SeisTypeError(
                    f"A phase catalogue maps names to sx.SeisPha, not {name!r} to {phase!r:.80}."
                )
            while name in named:
                stem = phase_name(name)
                copies[stem] = copies.get(stem, 1) + 1
                name = f"{stem}#{copies[stem]}"
            named[name] = phase
        vars(self).update(phases=tuple(named.items()), _named=named)

    def __getitem__(self, name: str) -> SeisPha:
        try:
            return vars(self)["_named"][name]
        except KeyError:
            known = ", ".join(self) or "none"
            raise SeisKeyError(f"There is no phase {name!r}. The phases are: {known}.") from None

    def __iter__(self) -> Iterator[str]:
        return (name for name, _ in self.phases)

    def __len__(self) -> int:
        return len(self.phases)

    def __hash__(self) -> int:
        return hash(frozenset(self.phases))

    def __or__(self, other: Mapping[str, SeisPha]) -> PhaseCat:
        return PhaseCat({**self, **other}) if isinstance(other, Mapping) else NotImplemented

    def __repr__(self) -> str:
        return f"PhaseCat({dict(self.phases) or ''})"

    def _repr_html_(self) -> str:
        return self.to_dataframe().dropna(axis=1, how="all").to_html(escape=True, na_rep="")

    def to_dataframe(self) -> pd.DataFrame:
        """Give a table with a row for each phase, and a column for each field of `SeisPha`.

        Examples
        --------
        >>> sx.PhaseCat({"P": sx.SeisPha(tt=4.25, pol="U")}).to_dataframe()[["tt", "pol"]]
                 tt pol
        phase
        P      4.25   U
        """
        return pd.DataFrame(phase_columns(self.values()), pd.Index(list(self), name="phase"))


NO_PHASES = PhaseCat()


def as_phases(given: Any) -> PhaseCat:
    """Give a channel's ``pha`` as a catalogue."""
    return NO_PHASES if given is None else given if isinstance(given, PhaseCat) else PhaseCat(given)


def phase_name(key: str) -> str:
    """Take the number off a name that came more than once."""
    return re.sub(r"#\d+$", "", key) if "#" in key else key


def arrival_time(phase: SeisPha, origin: np.datetime64 | None) -> np.datetime64 | None:
    """Give the time of a phase, if it can be known."""
    if origin is None or phase.tt is None or not abs(phase.tt) < 1e12:
        return phase.time
    return origin + np.timedelta64(round(phase.tt * 1e6), "us")


def timed(time: np.datetime64 | None, origin: np.datetime64 | None) -> dict[str, Any]:
    """Give the field of `SeisPha` that holds this time: undo `arrival_time`."""
    if origin is None or time is None:
        return {"time": time}
    return {"tt": (time - origin).astype(np.int64) / 1e6}


def union(catalogues: Iterable[PhaseCat]) -> PhaseCat:
    """Join catalogues. A pick that an earlier catalogue has too is kept once."""
    pairs: list[tuple[str, SeisPha]] = []
    for catalogue in catalogues:
        pairs += [new for new in catalogue.phases if not any(_same(new, old) for old in pairs)]
    return PhaseCat(pairs)


def phase_columns(phases: Iterable[SeisPha]) -> dict[str, np.ndarray]:
    """Give each field of the phases as an array."""
    rows = list(phases)
    kinds: dict[str, Any] = {"pol": object, "qual": object, "time": MICROSECONDS}
    names = (field.name for field in dataclasses.fields(SeisPha))
    return {k: np.array([getattr(row, k) for row in rows], kinds.get(k, float)) for k in names}


def _same(first: tuple[str, SeisPha], second: tuple[str, SeisPha]) -> bool:
    (name, ours) = first
    (other, theirs) = second
    if phase_name(name) != phase_name(other):
        return False
    if ours.tt is None or theirs.tt is None:
        return ours == theirs
    return abs(ours.tt - theirs.tt) <= _SAME_PICK and ours.replace(tt=theirs.tt) == theirs
