"""Which epoch of station metadata is in force when."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from seisxr.model.notes import SEPARATOR
from seisxr.model.time.syntax import EARLIEST, LATEST, SECOND, parse_time

CALIBRATION = ("gain", "units", "resp")

_DERIVATIVES = {"differentiate(": 1, "integrate(": -1}

# After these the samples are no longer the counts that metadata describes.
_CORRECTIONS = (
    "unscale(",
    "rescale(",
    "remove_resp(",
    "translate_resp(",
    "convert_seis(",
    *_DERIVATIVES,
    "normalize(",
    "whiten(",
    "simulate(",
    "strain_rate(",
    "sta_lta(",
)


class Epoch(NamedTuple):
    """The metadata of a channel over some time (ns)."""

    start: int
    end: int  # included
    fields: dict[str, Any]  # those that it knows
    attrs: Mapping[Any, Any]


class Stretch(NamedTuple):
    """A time (ns) in which one epoch is in force, or none."""

    start: int
    end: int  # included
    epoch: Epoch | None
    is_contested: bool = False  # an epoch that starts earlier says otherwise


def epoch_of(attrs: Mapping[Any, Any]) -> Epoch:
    """Give the epoch that the attributes of a channel state. Without dates, it is all time."""
    start, end = attrs.get("epoch", (None, None))
    first = EARLIEST if start is None else parse_time(start)
    last = LATEST if end is None else parse_time(end)
    if last % (60 * SECOND) >= 59 * SECOND:  # an end at 23:59:59 means the whole of that second
        last += SECOND - 1 - last % SECOND
    first, last = (max(EARLIEST, min(time, LATEST)) for time in (first, last))
    return Epoch(first, last, known_fields(attrs), attrs)


def known_fields(attrs: Mapping[Any, object]) -> dict[str, Any]:
    """Give ``loc`` if it is set, and the whole calibration if any of it is."""
    fields = {} if attrs["loc"] is None else {"loc": attrs["loc"]}
    if attrs["gain"] != 1 or attrs["units"] or attrs["resp"] is not None:
        fields |= {key: attrs[key] for key in CALIBRATION}
    return fields


def in_force(epochs: Iterable[Epoch]) -> list[Stretch]:
    """Divide all time among the epochs of one id. Of two that overlap, the later start wins."""
    epochs = sorted(epochs, key=lambda epoch: epoch.start)
    edges = {EARLIEST, LATEST} | {t for e in epochs for t in (e.start, min(e.end + 1, LATEST))}
    found = []
    for start, stop in itertools.pairwise(sorted(edges)):
        current = [epoch for epoch in epochs if epoch.start <= start <= epoch.end]
        latest = current.pop() if current else None
        is_contested = latest is not None and any(
            other.end - latest.start > SECOND and other.fields != latest.fields for other in current
        )
        found.append(Stretch(start, stop - 1, latest, is_contested))
    return found


def processing_steps(notes: Iterable[str]) -> list[str]:
    """Give the calls in a channel's history, without the "!" of SeisIO's own."""
    parts = (note.split(SEPARATOR) for note in notes)
    calls = (fields[2] for fields in parts if len(fields) > 2 and fields[1] == "processing")
    return [call.replace("!(", "(", 1) for call in calls]


def is_corrected(notes: Iterable[str]) -> bool:
    """Tell from a channel's history whether its gain or its response was removed or changed."""
    return any(step.startswith(_CORRECTIONS) for step in processing_steps(notes))


def derivatives_taken(notes: Iterable[str]) -> int | None:
    """Count derivatives less integrals, or give None if there was any other correction."""
    calls = [step.partition("(")[0] + "(" for step in processing_steps(notes)]
    if any(call in _CORRECTIONS and call not in _DERIVATIVES for call in calls):
        return None
    return sum(_DERIVATIVES.get(call, 0) for call in calls)
