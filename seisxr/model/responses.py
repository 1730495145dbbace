"""Instrument responses, as immutable values."""

from __future__ import annotations

from dataclasses import dataclass

from seisxr.model.values import Value


class Response(Value):
    """Base of the response types."""


@dataclass(frozen=True, repr=False)
class PZResp(Response):
    """A response given by poles and zeros: ``a0 * prod(s - z) / prod(s - p)``.

    Parameters
    ----------
    a0 : float, default 1
        Factor that makes the amplitude 1 at `f0`.
    f0 : float, default 1
        Frequency of that normalisation, in Hz.
    p, z : sequence of complex
        Poles and zeros, in rad/s.

    Examples
    --------
    >>> sx.PZResp(p=[-4.4 + 4.4j, -4.4 - 4.4j], z=[0, 0]).z
    (0j, 0j)
    """

    a0: float = 1.0
    f0: float = 1.0
    p: tuple[complex, ...] = ()
    z: tuple[complex, ...] = ()

    def __post_init__(self) -> None:
        self._coerce(float, "a0", "f0")
        self._freeze(complex, "p", "z")
