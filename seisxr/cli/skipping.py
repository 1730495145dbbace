"""Leaving out the channels that a job cannot apply to."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import seisxr as sx
from seisxr.model.containers import unwrap
from seisxr.model.errors import SeisError, SeisValueError, collecting_warnings, warn
from seisxr.model.wording import listed, plural

Job = Callable[[sx.SeisData], object]


def fit_for(job: Job, data: sx.SeisData) -> sx.SeisData:
    """Keep the channels that a lazy job takes. One warning names the others, and the cause."""
    records = unwrap(data)
    causes: dict[int, str] = {}
    sensors: dict[str, list[int]] = {}  # components stay together, as a step may need them all
    for position, record in enumerate(records):
        if record.timeline is None or not record.size:
            causes[position] = f"{record.label} has no regular samples."
        else:
            sensors.setdefault(record.id[:-1], []).append(position)
    causes |= _refusals(job, data, list(sensors.values()))
    if not causes:
        return data
    first = causes[min(causes)]
    if len(causes) == len(records):
        raise SeisValueError(f"The steps apply to no channel. {first}")
    ids = listed((records[position].label for position in sorted(causes)), most=20)
    warn(f"Skipped {plural(len(causes), 'channel')}: {ids}. The first cause: {first}")
    return data[[position for position in range(len(records)) if position not in causes]]


def _refusals(job: Job, data: sx.SeisData, groups: list[list[int]]) -> dict[int, str]:
    """Find the channels at fault by halving, which tries thousands of sound ones only once."""
    positions = sorted(_flat(groups))
    if not positions:
        return {}
    try:
        with collecting_warnings():  # the real run gives them
            job(data[positions])
        return {}
    except SeisError as error:
        if len(positions) == 1:
            return {positions[0]: str(error)}
    if len(groups) == 1:
        groups = [[position] for position in positions]
    middle = len(groups) // 2
    return _refusals(job, data, groups[:middle]) | _refusals(job, data, groups[middle:])


def _flat(groups: Iterable[list[int]]) -> list[int]:
    return [position for group in groups for position in group]
