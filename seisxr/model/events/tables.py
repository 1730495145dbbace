"""Phases and catalogues as DataFrames."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from seisxr.model.events.base import MICROSECONDS
from seisxr.model.events.header import SeisHdr
from seisxr.model.events.phases import arrival_time, phase_columns
from seisxr.model.events.source import SeisSrc

DESCRIPTION = "description/text"  # the key in a header's misc, named as in QuakeML

Facts: TypeAlias = Sequence[Mapping[str, Any]]  # the attributes of each channel


def phase_table(hdr: SeisHdr, channels: Facts) -> pd.DataFrame:
    """List phases, one a row."""
    rows = [(attrs, name, phase) for attrs in channels for name, phase in attrs["pha"].phases]
    fields = phase_columns(phase for _, _, phase in rows)
    del fields["time"]
    table = {
        "id": np.array([attrs["id"] for attrs, _, _ in rows], object),
        "phase": np.array([name for _, name, _ in rows], object),
        "time": np.array([arrival_time(phase, hdr.ot) for _, _, phase in rows], MICROSECONDS),
    }
    paths = {k: np.array([attrs[k] for attrs, _, _ in rows], float) for k in ("dist", "az", "baz")}
    return pd.DataFrame(table | fields | paths)


def event_table(events: Sequence[tuple[SeisHdr, SeisSrc, Facts]]) -> pd.DataFrame:
    """List events, one a row."""
    headers = [event[0] for event in events]
    sources = [event[1] for event in events]

    def of_location(*names: str) -> dict[str, np.ndarray]:
        return {k: np.array([getattr(hdr.loc, k) for hdr in headers], float) for k in names}

    planes = [(*(source.planes or [()])[0], None, None, None)[:3] for source in sources]
    angles = np.array(planes, float).reshape(-1, 3).T
    counts = [sum(len(attrs["pha"]) for attrs in channels) for _, _, channels in events]
    return pd.DataFrame(
        {
            "id": np.array([hdr.id for hdr in headers], object),
            "ot": np.array([hdr.ot for hdr in headers], MICROSECONDS),
            **of_location("lat", "lon", "dep"),
            "mag": np.array([hdr.mag.val for hdr in headers], float),
            "scale": np.array([hdr.mag.scale for hdr in headers], object),
            "typ": np.array([hdr.typ for hdr in headers], object),
            "description": np.array([description(hdr) for hdr in headers], object),
            **of_location("dx", "dy", "dz", "dt", "rms", "gap", "nst"),
            "m0": np.array([source.m0 for source in sources], float),
            **dict(zip(("strike", "dip", "rake"), angles, strict=True)),
            "phases": np.array(counts, np.int64),
        }
    )


def description(hdr: SeisHdr) -> str:
    """Give an event's name or place in words."""
    return str(hdr.misc.get(DESCRIPTION, ""))
