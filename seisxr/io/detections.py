"""Tables of detections, from `match` and `triggers`, as CSV and as events."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from seisxr.analysis.templates import trace_delays
from seisxr.model.channel import channel
from seisxr.model.containers import AnyContainer, unwrap
from seisxr.model.events import PhaseCat, SeisEvent, SeisHdr, SeisPha
from seisxr.model.nodal import channels_of
from seisxr.model.seisdata import SeisData
from seisxr.model.time.syntax import SECOND

_BY_CHANNEL = {"lags": "lag", "correlations": "correlation"}
_FORMULA = ("=", "+", "-", "@", "\t", "\r")  # a spreadsheet would run text that starts so


def as_csv(table: pd.DataFrame) -> str:
    """Write UTC times in ISO 8601, and give each channel's values a column such as ``lag:ID``."""
    columns = {}
    for name, column in table.items():
        if name in _BY_CHANNEL:
            for key, values in pd.DataFrame(column.tolist()).sort_index(axis=1).items():
                columns[f"{_BY_CHANNEL[name]}:{key}"] = values
        elif name == "onsets":
            continue
        elif name == "ids":
            columns[name] = column.map(" ".join).map(_as_text)
        elif name == "template":
            columns[name] = column.map(_as_text)
        elif column.dtype.kind == "M":
            columns[name] = np.datetime_as_string(column.to_numpy(), "us", "UTC")
        else:
            columns[name] = column
    return pd.DataFrame(columns).to_csv(index=False, float_format="%.7g", lineterminator="\n")


def matched_events(table: pd.DataFrame, templates: Mapping[str, AnyContainer]) -> list[SeisEvent]:
    """Give each row of `match` a pick where each trace of its template fits best."""
    delays = {}
    for name in set(table["template"]):
        delays[name] = trace_delays(channels_of(unwrap(templates[name])))
    events = []
    for row in table.itertuples():
        time = row.time.to_datetime64()
        picks = []
        for key, lag in row.lags.items():
            if np.isfinite(lag):
                id, delay = delays[row.template][key]
                picks.append((id, time + np.timedelta64(delay + round(lag * SECOND), "ns")))
        facts = {"template": row.template, "time": np.datetime_as_string(time, "us", "UTC")}
        facts |= {"correlation": f"{row.correlation:.4f}", "threshold": f"{row.threshold:.4f}"}
        facts |= {"channels": row.channels, "amplitude": f"{row.amplitude:.4g}"}
        events.append(_event(time, row.template, facts, picks))
    return events


def triggered_events(table: pd.DataFrame) -> list[SeisEvent]:
    """Give each coincidence of `triggers` a pick at each channel's onset."""
    events = []
    for row in table.itertuples():
        time = row.start.to_datetime64()
        facts = {"time": np.datetime_as_string(time, "us", "UTC"), "stations": row.stations}
        facts |= {"duration": f"{row.duration:.6g}", "peak": f"{row.peak:.4g}"}
        picks = list(zip(row.ids, row.onsets, strict=True))
        events.append(_event(time, "sta-lta", facts, picks))
    return events


def _event(
    time: np.datetime64,
    detector: str,
    facts: Mapping[str, object],
    picks: Sequence[tuple[str, np.datetime64]],
) -> SeisEvent:
    """Make an event without an origin: a detection is not located."""
    stamp = str(np.datetime_as_string(time, "us")).replace("-", "").replace(":", "")
    suffix = hashlib.sha256(detector.encode(errors="replace")).hexdigest()[:8]
    comment = ", ".join(f"{name}={value}" for name, value in facts.items())
    misc = {"comment/text": comment, "typeCertainty": "suspected"}
    phases: dict[str, list[tuple[str, SeisPha]]] = {}
    for id, onset in picks:
        phases.setdefault(id, []).append(("?", SeisPha(time=onset)))
    channels = [channel(id=id).assign_attrs(pha=PhaseCat(own)) for id, own in phases.items()]
    return SeisEvent(SeisHdr(f"{stamp}-{suffix}", misc=misc), data=SeisData(channels))


def _as_text(text: str) -> str:
    return f"'{text}" if text.startswith(_FORMULA) else text
