"""Units: their UCUM spelling, and how one converts into another."""

from __future__ import annotations

import functools
import math
import re
from typing import Any, NamedTuple

from seisxr.model.errors import SeisTypeError

_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "m": 1e-3, "c": 1e-2, "d": 0.1, "h": 1e2, "k": 1e3}
# Each symbol's size in a base unit, that unit, and how often it is divided by seconds.
_SIZES: dict[str, tuple[float, str, int]] = {
    prefix + symbol: (factor * size, base, order)
    for symbol, (size, base, order) in {
        **{base: (1.0, base, 0) for base in ("m", "Pa", "rad", "V", "A", "T", "K", "W", "N")},
        "bar": (1e5, "Pa", 0),
        "Gal": (1e-2, "m", 2),
    }.items()
    for prefix, factor in {"": 1.0, **_PREFIXES}.items()
}
_SIZES |= {"MPa": (1e6, "Pa", 0), "GPa": (1e9, "Pa", 0), "[g]": (9.80665, "m", 2)}
_SIZES |= {"deg": (math.pi / 180, "rad", 0), "s": (1.0, "", -1), "Hz": (1.0, "", 1)}
_SIZES |= {"ms": (1e-3, "", -1), "us": (1e-6, "", -1), "ns": (1e-9, "", -1), "1": (1.0, "", 0)}

_WORDS = {
    "m": "meter meters metre metres",
    "s": "sec secs second seconds",
    "Pa": "pascal pascals",
    "bar": "bars",
    "rad": "radian radians",
    "V": "volt volts",
    "A": "amp amps ampere amperes",
    "T": "tesla teslas",
    "K": "kelvin",
    "W": "watt watts",
    "m/m": "strain",
}
_LONG_PREFIXES = {"": "", "nano": "n", "micro": "u", "milli": "m", "centi": "c", "hecto": "h"}
_LONG_PREFIXES |= {"kilo": "k"}
# SEED writes units in capitals, so most are looked up in lower case. There MPA and MW could be
# mega or milli, and MS is more often a slip for M/S: those stay as they are. PA is no picoampere.
_SPELLINGS = {s.lower(): s for s in _SIZES if s.lower() not in ("mpa", "mw", "ms")} | {"pa": "Pa"}
_SPELLINGS |= {
    long + word: short + symbol
    for symbol, words in _WORDS.items()
    for word in [*words.split(), *[symbol.lower()] * (symbol == "bar")]
    for long, short in _LONG_PREFIXES.items()
}
_SPELLINGS |= dict.fromkeys(("count", "counts", "cnt", "cnts", "du"), "{counts}")
_SPELLINGS |= dict.fromkeys(("c", "degc", "celsius", "°c", "cel"), "Cel")
_SPELLINGS |= dict.fromkeys(("degree", "degrees", "°"), "deg")
_SPELLINGS |= {"g": "[g]", "percent": "%", "hertz": "Hz", "micron": "um", "microns": "um"}
_SPELLINGS |= {"ustrain": "um/m", "nstrain": "nm/m", "ohm": "Ohm", "ohms": "Ohm"}
_SPELLINGS |= dict.fromkeys(("unitless", "dimensionless"), "1")

_SIGNS = str.maketrans("\u00b5\u03bc\u00b2\u00b3\u00b9\u207b\u00b7", "uu231-.", "^")
_TERM = re.compile(r"([./]?)(\{[^{}]*\}|\[\w+\]|[A-Za-z°%]+|1)(-?\d)?")
_QUANTITIES = {"displacement": "m", "velocity": "m/s", "acceleration": "m/s2"}
_QUANTITIES |= {"disp": "m", "vel": "m/s", "acc": "m/s2", "pressure": "Pa", "strain rate": "m/m/s"}
# Strain is written as a pure number too, and its rate as 1/s.
_STRAINS = {(), (("m", -1), ("m", 1))}


class Unit(NamedTuple):
    """A unit as `size` times `base`, divided by seconds `order` times."""

    size: float
    base: tuple[tuple[str, int], ...]  # not cancelled, so that m3/m3 is not taken for m/m
    order: int


@functools.lru_cache(maxsize=1024)
def _normalised(text: str) -> str:
    plain = re.sub(r"\s+per\s+", "/", text.strip(), flags=re.I).replace("**", "").translate(_SIGNS)
    plain = re.sub(r"\s*([./])\s*", r"\1", re.sub(r"(?<!10)\*", ".", plain))
    plain = re.sub(r"(?i)^digital counts?$", "counts", re.sub(r"\((\w+)\)", r"\1", plain))
    plain = re.sub(r"^\(([\w./-]+)\)(?=[./]|$)", r"\1", plain)  # UCUM reads from the left anyway
    plain = re.sub(r"(?i)/\(s\.s\)$", "/s2", plain)
    plain = re.sub(r"(?i)^deg(rees?)? ?(c|celsius)$", "Cel", plain)
    terms = _terms(re.sub(r" +(?=\w+-\d)", ".", plain))
    if terms is None:
        return text.strip()
    spelt = ""
    for sign, word, power in terms:
        symbol = word if word in _SIZES else _SPELLINGS.get(word.lower(), word)
        if power.startswith("-") and sign == ".":
            sign = "/"
            power = power[1:]
        spelt += sign + symbol + power * (power != "1")
    return re.sub(r"(/s){2,}$", lambda found: f"/s{len(found[0]) // 2}", spelt)


def units2ucum(units: str) -> str:
    """Spell a unit as UCUM does. What is not recognised stays as it is.

    Parameters
    ----------
    units : str
        As a file or a person wrote it. "C" is taken as Celsius and "g" as gravity.

    Returns
    -------
    str

    Examples
    --------
    >>> [sx.units2ucum(units) for units in ("M/S**2", "nanometers/second", "HPA", "COUNTS")]
    ['m/s2', 'nm/s', 'hPa', '{counts}']
    """
    return _normalised(_checked(units))


def vucum(units: str) -> bool:
    """Tell whether a unit is valid, case-sensitive UCUM. The network is not used.

    Parameters
    ----------
    units : str

    Returns
    -------
    bool

    Examples
    --------
    >>> sx.vucum("m/s2"), sx.vucum("m/s**2")
    (True, False)
    """
    return _is_ucum(_checked(units))


def fdsn_spelling(units: str) -> str:
    """Spell a unit as station metadata does."""
    spelt = units2ucum(units)
    special = {"{counts}": "count", "Cel": "degC", "%": "percent", "[g]": "g", "deg": "degree"}
    return special.get(spelt) or re.sub(r"(?<=[a-z])(\d)$", r"**\1", spelt)


def parse_unit(units: str) -> Unit:
    """Analyse a unit. One that is not known converts only into itself."""
    spelt = units2ucum(units)
    size = 1.0
    base = []
    order = 0
    for sign, word, digits in _terms(spelt) or [("", spelt, "")]:
        power = int(digits or 1) * (-1 if sign == "/" else 1)
        own_size, own_base, own_order = _SIZES.get(word, (1.0, word, 0))
        size = size * own_size**power
        order = order + own_order * power
        base += [(own_base, power)] * bool(own_base)
    return Unit(size, tuple(sorted(base)), order)


def conversion(source: str, target: str) -> tuple[float, int] | None:
    """Give the factor and the number of derivatives in time that turn `source` into `target`."""
    old = parse_unit(source)
    new = parse_unit(target)
    is_alike = old.base == new.base or {old.base, new.base} <= _STRAINS
    return (old.size / new.size, new.order - old.order) if is_alike else None


@functools.lru_cache(maxsize=1024)
def differentiated_unit(units: str, order: int) -> str:
    """Give a unit after so many derivatives in time, or integrals if negative. "" stays unknown."""
    spelt = units2ucum(units)
    if not spelt:
        return ""
    base = {"s": "1.s", "Hz": "1/s"}.get(spelt, spelt)
    seconds = re.search(r"([./])s(\d?)$", base)
    if seconds:
        base = base[: seconds.start()]
        order += int(seconds[2] or 1) * (1 if seconds[1] == "/" else -1)
    if not order:
        return base
    power = str(abs(order)) if abs(order) > 1 else ""
    return f"{base}{'/' if order > 0 else '.'}s{power}".removeprefix("1.")


def output_unit(output: str) -> str:
    """Give the unit that a user means by a quantity, such as "velocity", or by a unit."""
    return _QUANTITIES.get(_checked(output).strip().lower()) or units2ucum(output)


def _terms(text: str) -> list[tuple[str, str, str]] | None:
    terms = _TERM.findall(text)
    is_whole = "".join(map("".join, terms)) == text and all(sign for sign, _, _ in terms[1:])
    return terms if is_whole and len(terms) <= 8 else None


def _checked(units: object) -> str:
    if not isinstance(units, str):
        raise SeisTypeError(f"A unit is text, such as 'm/s', not {units!r}.")
    return str(units)


@functools.lru_cache(maxsize=1024)
def _is_ucum(units: str) -> bool:
    from lark.exceptions import LarkError

    if len(units) > 100 or not units.isascii() or " " in units:
        return False
    try:
        _grammar().parse(units)
    except LarkError:
        return False
    return True


@functools.cache
def _grammar() -> Any:
    import ucumvert

    return ucumvert.get_ucum_parser()
