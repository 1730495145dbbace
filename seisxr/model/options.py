"""Defaults that a user can change.

Read an option when the user calls, and pass its value on. Never read one inside a dask task:
a worker has its own copy, and the value may have changed by then.
"""

from __future__ import annotations

import dataclasses
import difflib
import inspect
import math
import numbers
import os
import re
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, ParamSpec, TypeVar

import numpy as np

from seisxr.model.errors import SeisTypeError, SeisValueError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class _Rule(NamedTuple):
    """What an option takes: in words, as a test, and how a value is stored."""

    words: str
    accepts: Callable[[Any], bool]
    stored: Callable[[Any], Any] = lambda value: value


def _number(low: float, high: float = math.inf, *, whole: bool = False) -> _Rule:
    kind = numbers.Integral if whole else numbers.Real
    limits = f"from {low:g} to {high:g}" if high < math.inf else f"of at least {low:g}"

    def accepts(value: Any) -> bool:
        is_number = isinstance(value, kind) and not isinstance(value, bool)
        return is_number and low <= value <= high and value != math.inf

    return _Rule(f"a {'whole ' * whole}number {limits}", accepts, int if whole else float)


def _or_none(rule: _Rule) -> _Rule:
    return _Rule(
        f"{rule.words}, or None",
        lambda value: value is None or rule.accepts(value),
        lambda value: None if value is None else rule.stored(value),
    )


def _row(words: str, *rules: _Rule, test: Callable[..., bool] = lambda *values: True) -> _Rule:
    def accepts(values: np.ndarray) -> bool:
        if not hasattr(values, "__len__") or len(values) != len(rules):
            return False
        return all(r.accepts(v) for r, v in zip(rules, values, strict=True)) and test(*values)

    def stored(values: np.ndarray) -> tuple[Any, ...]:
        return tuple(rule.stored(value) for rule, value in zip(rules, values, strict=True))

    return _Rule(words, accepts, stored)


def _one_of(*choices: str) -> _Rule:
    words = f"one of {', '.join(choices)}"
    return _Rule(words, lambda value: isinstance(value, str) and value in choices)


def _range(unit: str) -> _Rule:
    def is_ordered(low: float | None, high: float | None) -> bool:
        return low is None or high is None or low <= high

    end = _or_none(_ANY)
    return _row(f"(least, greatest) {unit}; either may be None", end, end, test=is_ordered)


def _is_band(low: float | None, high: float | None) -> bool:
    return (low, high) != (None, None) and (low or 0) < (high or math.inf)


_SWITCH = _Rule("True or False", lambda value: isinstance(value, bool))
_TEXT = _Rule("text", lambda value: isinstance(value, str) and bool(value.strip()))
_PATH = _Rule("a path", lambda value: isinstance(value, str | os.PathLike), os.fspath)
_QUERY = _Rule(
    "a dict of parameter names and values",
    lambda value: isinstance(value, Mapping) and all(map(_TEXT.accepts, value)),
    dict,
)
_ANY = _number(-1e9)
_SECONDS = _number(1e-3)
_CORNER = _or_none(_number(1e-12))
_LAT = _number(-90, 90)
_LON = _number(-180, 180)
_ARC = _number(0, 180)
_RULES = {
    "filter_band": _row("(low, high) in Hz; one may be None", _CORNER, _CORNER, test=_is_band),
    "filter_order": _number(1, 24, whole=True),
    "filter_design": _one_of("butterworth", "chebyshev1", "chebyshev2", "elliptic"),
    "filter_ripple": _number(1e-6, 100),
    "filter_attenuation": _number(1e-6, 400),
    "chunk_bytes": _number(1024, whole=True),
    "progress": _SWITCH,
    "server": _TEXT,
    "timeout": _SECONDS,
    "retries": _number(0, 100, whole=True),
    "connections": _number(1, 64, whole=True),
    "reply_bytes": _number(1024, whole=True),
    "request_format": _one_of("mseed", "miniseed", "sac", "sacbl", "geocsv"),
    "request_days": _number(1e-6),
    "request_parameters": _QUERY,
    "attach_meta": _SWITCH,
    "prune": _SWITCH,
    "sync": _SWITCH,
    "save_folder": _or_none(_PATH),
    "cache_folder": _or_none(_PATH),
    "box": _or_none(
        _row(
            "(south, north, west, east) in degrees",
            *(_LAT, _LAT, _LON, _LON),
            test=lambda south, north, west, east: south <= north,
        )
    ),
    "circle": _or_none(
        _row(
            "(latitude, longitude, least radius, greatest radius) in degrees",
            *(_LAT, _LON, _ARC, _ARC),
            test=lambda lat, lon, inner, outer: inner <= outer,
        )
    ),
    "event_server": _TEXT,
    "event_magnitude": _or_none(_range("magnitude")),
    "event_depth": _or_none(_range("depth in km")),
    "event_limit": _or_none(_number(1, whole=True)),
    "event_window": _row("(before, after) in seconds, neither negative", _number(0), _number(0)),
    "event_seconds": _SECONDS,
    "phases": _TEXT,
    "earth_model": _TEXT,
    "seedlink_server": _TEXT,
    "seedlink_port": _number(1, 65535, whole=True),
    "seedlink_gap": _SECONDS,
    "seedlink_keepalive": _SECONDS,
    "seedlink_refresh": _SECONDS,
    "seedlink_stop_on_error": _SWITCH,
}


@dataclass(frozen=True, kw_only=True)
class Options:
    """The value of every option; `set_options` describes them."""

    filter_band: tuple[float | None, float | None] = (1.0, 15.0)
    filter_order: int = 4
    filter_design: str = "butterworth"
    filter_ripple: float = 8.0
    filter_attenuation: float = 30.0
    chunk_bytes: int = 40 << 20  # a day at 100 Hz fits
    progress: bool = False
    server: str = "IRIS"
    timeout: float = 30.0
    retries: int = 4
    connections: int = 3
    reply_bytes: int = 2 << 30
    request_format: str = "mseed"
    request_days: float = 1.0
    request_parameters: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    attach_meta: bool = True
    prune: bool = True
    sync: bool = False
    save_folder: str | os.PathLike[str] | None = None
    cache_folder: str | os.PathLike[str] | None = None
    box: tuple[float, float, float, float] | None = None
    circle: tuple[float, float, float, float] | None = None
    event_server: str = "USGS"
    event_magnitude: tuple[float | None, float | None] | None = (6.0, 9.9)
    event_depth: tuple[float | None, float | None] | None = None
    event_limit: int | None = None
    event_window: tuple[float, float] = (600.0, 600.0)
    event_seconds: float = 120.0
    phases: str = "P"
    earth_model: str = "iasp91"
    seedlink_server: str = "rtserve.earthscope.org"
    seedlink_port: int = 18000
    seedlink_gap: float = 3600.0
    seedlink_keepalive: float = 600.0
    seedlink_refresh: float = 20.0
    seedlink_stop_on_error: bool = True

    def __repr__(self) -> str:
        shown = []
        for name, value in vars(self).items():
            if name.endswith("server"):  # a URL may hold a login
                value = re.sub(r"(?<=://)\S*@|^[^/\s]*@", "***@", value)
            elif name == "request_parameters":
                value = shown_parameters(value)
            shown.append(f"{name}={value!r}")
        return f"Options({', '.join(shown)})"


def shown_parameters(parameters: Mapping[str, object]) -> dict[str, object]:
    """Hide the values of parameters that are not FDSN's own: they might be keys."""
    standard = ("quality", "minimumlength", "longestonly")
    return {key: value if key in standard else "..." for key, value in parameters.items()}


_current = Options()
_lock = threading.Lock()


class Restorer:
    """What `set_options` gives: at the end of a ``with`` block it puts the old values back."""

    def __init__(self, previous: dict[str, object]) -> None:
        self._previous = previous

    def __enter__(self) -> Options:
        return _current

    def __exit__(self, *error: object) -> None:
        _swap(self._previous)

    def __repr__(self) -> str:
        return f"<options set: {', '.join(self._previous) or 'none'}>"


def _with_arguments_of(
    model: Callable[Arguments, object],
) -> Callable[[Callable[..., Result]], Callable[Arguments, Result]]:
    """Show type checkers and editors the keywords of `model`."""

    def describe(function: Any) -> Any:
        function.__signature__ = inspect.signature(model).replace(return_annotation="Restorer")
        return function

    return describe


@_with_arguments_of(Options)
def set_options(**options: object) -> Restorer:
    """Change defaults, for good or for a ``with`` block. Those not named stay as they are.

    They hold for the whole process. A call reads them once, so lazy data keeps the values of
    the moment when it was made, wherever and whenever it is computed.

    Parameters
    ----------
    filter_band, filter_order, filter_design, filter_ripple, filter_attenuation
        Defaults of ``.seis.filtfilt``. The band is (low, high) in Hz; one may be None.
    chunk_bytes : int
        Size that ``chunks="auto"`` aims at.
    progress : bool
        Show a bar while the headers of many files are read, and for every download.
    server, event_server : str
        Data centre, by name or URL, for waveforms and stations, and for events.
    timeout : float
        Seconds to wait for a server.
    retries, connections : int
        How often a request is tried again, and how many go to one host at a time.
    reply_bytes : int
        Largest reply that is accepted from a web service, after decompression.
    request_format, request_days, request_parameters
        Format of saved downloads, days in one request, and a dict of more parameters for
        dataselect.
    attach_meta, prune, sync : bool
        After a download: attach station metadata, leave out empty channels, synchronise.
    save_folder, cache_folder : path or None
        Keep the raw downloads there: under readable names, or to be used again.
    box, circle : tuple or None
        Region to search, in degrees: (south, north, west, east), or (latitude, longitude,
        least radius, greatest radius).
    event_magnitude, event_depth, event_limit, event_window
        Events to search: (least, greatest) magnitude and depth in km, how many at most, and
        seconds (before, after) a given origin time.
    event_seconds, phases, earth_model
        Length of an event's records, and the phases and model for its travel times.
    seedlink_server, seedlink_port, seedlink_stop_on_error
        Where to connect, and whether an error ends the session.
    seedlink_gap, seedlink_keepalive, seedlink_refresh : float
        Seconds: until a silent stream counts as offline, between keepalives, between updates.

    Examples
    --------
    >>> with sx.set_options(filter_order=2):
    ...     sx.get_options().filter_order
    2
    >>> sx.get_options().filter_order
    4
    """
    return Restorer(_swap({name: _checked(name, value) for name, value in options.items()}))


def get_options() -> Options:
    """Give the current value of every option, as the attributes of an immutable object.

    Examples
    --------
    >>> sx.get_options().timeout
    30.0
    """
    return _current


def or_option(value: object, name: str) -> Any:
    """Give an argument, or if it is None the option `name`."""
    return getattr(_current, name) if value is None else value


def checked_option(value: object, name: str, keyword: str | None = None) -> Any:
    """Like `or_option`, but hold the argument, which the user calls `keyword`, to the rule."""
    if value is None:
        return getattr(_current, name)
    if not _RULES[name].accepts(value):
        raise SeisValueError(f"{keyword or name} must be {_RULES[name].words}, not {value!r}.")
    return _RULES[name].stored(value)


def _checked(name: str, value: object) -> Any:
    if name not in _RULES:
        near = difflib.get_close_matches(name, _RULES, 1)
        hint = f"Did you mean {near[0]}?" if near else f"The options are: {', '.join(_RULES)}."
        raise SeisTypeError(f"Unknown option {name!r}. {hint}")
    if not _RULES[name].accepts(value):
        raise SeisValueError(f"The option {name} must be {_RULES[name].words}, not {value!r}.")
    return _RULES[name].stored(value)


def _swap(values: dict[str, Any]) -> dict[str, Any]:
    """Set options, and give the values that they had."""
    global _current
    with _lock:
        previous = {name: getattr(_current, name) for name in values}
        _current = dataclasses.replace(_current, **values)
    return previous
