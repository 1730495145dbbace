"""Channel ids, ``NET.STA.LOC.CHA``, and patterns that select them."""

from __future__ import annotations

import fnmatch
import numbers
import re
from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple

from seisxr.model.errors import SeisTypeError, SeisValueError

Convention = Literal["file", "html", "julia", "markdown", "seed", "strict"]

_SEISMIC = frozenset("HJLMNPZ")
_UNWANTED = {
    "file": '"$*/:<>?@\\^|~\x7f',
    "html": "\"&';<>\xa9\x7f",
    "julia": "$\\\x7f",
    "markdown": "!#()*+-.[\\]_`{}",
    "seed": ".\x7f",
    "strict": "!\"#$%&'()*+,-./:;<=>?@[\\]^`{|}~\x7f",
}


class ChannelSpec(NamedTuple):
    """The codes of the channels to ask a server for. ``?`` and ``*`` are wildcards.

    An empty `location` is the blank one. `flag` is SeedLink's record type, or empty for any.

    Examples
    --------
    >>> sx.codes.ChannelSpec("UW", "SEP").id
    'UW.SEP.*.*'
    """

    network: str
    station: str
    location: str = "*"
    channel: str = "*"
    flag: str = ""

    @property
    def id(self) -> str:
        """The pattern ``NET.STA.LOC.CHA``."""
        return ".".join(self[:4])


def split_id(id: str) -> tuple[str, str, str, str] | None:
    """Give the four codes of an id, or None if it has another form."""
    codes = id.split(".")
    return (codes[0], codes[1], codes[2], codes[3]) if len(codes) == 4 else None


def band_code(fs: float, corner: float = 1.0) -> str:
    """Give SEED's band letter, the first of a channel code.

    Parameters
    ----------
    fs : float
        Sampling rate in Hz; 0 for irregular data, which gets "I".
    corner : float, default 1
        The sensor's corner frequency in Hz. Below 0.1 it is a broadband sensor.

    Examples
    --------
    >>> sx.codes.band_code(100), sx.codes.band_code(100, corner=1 / 120)
    ('E', 'H')
    """
    if not all(isinstance(value, numbers.Real) and value >= 0 for value in (fs, corner)):
        raise SeisValueError(f"fs and corner must be frequencies in Hz, not {fs!r} and {corner!r}.")
    for least, letter in zip((1000, 250, 80, 10), "GDES" if corner >= 0.1 else "FCHB", strict=True):
        if fs >= least:
            return letter
    slower = zip((1, 0.1, 0.01, 1e-3, 1e-4, 1e-5, 1e-6, 0), "MLVURPTQ", strict=True)
    return next((letter for above, letter in slower if fs > above), "I")


def instrument_code(id: str) -> str:
    """Give the instrument letter of an id, the second of its channel code; "" if it has none.

    Examples
    --------
    >>> sx.codes.instrument_code("UW.SEP..EHZ")
    'H'
    """
    if not isinstance(id, str):
        raise SeisTypeError(f"Give an id such as 'UW.SEP..EHZ', not a {type(id).__name__}.")
    codes = split_id(id)
    if codes is None:
        return ""
    # A long FDSN code spells its parts out: band_instrument_orientation.
    return codes[3].split("_")[1] if codes[3].count("_") == 2 else codes[3][1:2]


def is_seismic(id: str) -> bool:
    """Tell whether an id names a sensor of ground motion: instrument H, J, L, M, N, P or Z.

    Examples
    --------
    >>> sx.codes.is_seismic("UW.SEP..EHZ"), sx.codes.is_seismic("UW.SEP..BDF")
    (True, False)
    """
    return instrument_code(id) in _SEISMIC


def namestrip(text: str, convention: Convention = "file") -> str:
    """Remove control characters, and those that a convention forbids.

    Parameters
    ----------
    text : str
    convention : {"file", "html", "julia", "markdown", "seed", "strict"}
        Where the text is going. "seed" removes only dots; "strict", all ASCII punctuation but
        the underscore.

    Examples
    --------
    >>> sx.codes.namestrip("Vault 2: N/S?")
    'Vault 2 NS'
    """
    if not isinstance(text, str):
        raise SeisTypeError(f"Give text, not a {type(text).__name__}. Data has .seis.namestrip.")
    unwanted = _UNWANTED.get(str(convention).lower())
    if unwanted is None:
        raise SeisValueError(f"Unknown convention {convention!r}. Use {', '.join(_UNWANTED)}.")
    return "".join(letter for letter in text if letter >= " " and letter not in unwanted)


def id_matcher(patterns: str | Iterable[str | ChannelSpec] | None) -> Callable[[str], bool]:
    """Make a test for ids from a list of patterns, or one comma-separated string.

    ``?``, ``*`` and ``[ZNE]`` work as in file names. ``--`` is the blank location, and codes
    left out at the end match anything. None matches every id.
    """
    if patterns is None:
        return lambda id: True
    exact = {patterns} if isinstance(patterns, str) else set()
    spellings = []
    for given in patterns.split(",") if isinstance(patterns, str) else patterns:
        if not isinstance(given, str | ChannelSpec):
            raise SeisTypeError(f"An id pattern is text such as 'UW.*..?HZ', not {given!r}.")
        pattern = given.strip() if isinstance(given, str) else given.id
        exact.add(pattern)
        spellings += [pattern, pattern.replace(".--.", "..")]
        if pattern.count(".") < 3:
            spellings.append(pattern + ".*")
    expression = re.compile("|".join(map(fnmatch.translate, dict.fromkeys(spellings))) or "(?!)")
    return lambda id: id in exact or expression.match(id) is not None
