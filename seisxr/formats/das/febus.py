"""Febus A1: blocks of samples that may overlap, with one time stamp each."""

from __future__ import annotations

import re
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from seisxr.chunked.pieces import Integers
from seisxr.formats.common.hdf5 import Tree
from seisxr.formats.das import stamps
from seisxr.formats.das.container import Description, choose, samples_at
from seisxr.formats.das.fibre import Fibre, Run, number, spaced
from seisxr.model.errors import SeisValueError
from seisxr.model.time.rates import exact_rate, rate_from_interval
from seisxr.model.time.syntax import SECOND

_JITTER = 50_000_000  # ns; blocks are stamped by the computer as they arrive
_NEAR = 0.05  # the share by which the distance between stamps may differ from the block period
_DIGITISER = 1e7  # Hz; a SamplingRate above this is that of the optics
_SPECTRA = re.compile("PSD|FFT|FBE|Spectr", re.IGNORECASE)
_UNITS = (("^SR|strain.?rate", "nm/m/s"), ("strain", "nm/m"))  # by the name of the dataset


class _Settings:
    """The attributes of a zone, or failing that, of its source."""

    def __init__(self, tree: Tree, zone: str) -> None:
        self.tree = tree
        self.zone = zone
        self.source = zone.rpartition("/")[0]

    def __call__(self, name: str, position: int = 0) -> float | None:
        value: Any = self.tree.get(f"{self.zone}@{name}")
        values = np.ravel(self.tree.get(f"{self.source}@{name}") if value is None else value)
        if position >= len(values):
            return None
        return number(str(values[position]))  # as text, a float32 such as 0.04 stays round


def is_febus(tree: Tree) -> bool:
    """Look for a source under an instrument."""
    return any(tree.has(f"{source}@WholeExtent") for source in _sources(tree))


def febus(tree: Tree, *, group: str | None = None) -> Description:
    """Describe one zone, without the samples that its blocks share."""
    datasets = dict(_waveforms(tree))
    zone = choose(tree.file, list(datasets), group)
    setting = _Settings(tree, zone)
    samples = samples_at(tree, f"{zone}/{datasets[zone]}", ndim=3)
    times = tree.array(f"{setting.source}/time")
    found = stamps.nanoseconds(tree.file, times, SECOND, samples.rows)
    stored = samples.shape[1]
    rate, size = _blocking(setting, found, stored)
    kept = range((stored - size) // 2, (stored - size) // 2 + size)

    # Origin and Extent place a block's first stored sample, relative to its stamp.
    trimmed = setting("Extent", 2) or 0
    lead = (setting("Origin", 1) or 0) / 1000 + trimmed / rate  # s
    if (size < stored or trimmed) and abs(lead * rate + stored / 2) > 2:
        tree.file.warn(
            zone,
            f"by Origin and Extent, a block starts {lead:g} s after its stamp, which usually marks "
            "the centre. Followed them; check the times against a known event.",
        )
    shift = round((lead + kept.start / rate) * 1e6) * 1000
    jitter = max(min(_JITTER, round(size * SECOND / rate / 4)), 1)
    runs = [
        Run(run.start + shift, rate, run.size * size, run.first * size, run.drift, jitter)
        for run in stamps.all_runs(found, rate / size, jitter)
    ]
    numbers = (setting("Extent") or 0) + np.arange(samples.channels)
    distance = spaced(setting("Origin") or 0, setting("Spacing"), numbers)
    units = next((unit for name, unit in _UNITS if re.search(name, datasets[zone], re.I)), "")
    fibre = Fibre(distance, setting("GaugeLength"), units)
    return Description(samples._replace(kept=kept), fibre, runs)


def _sources(tree: Tree) -> Iterator[str]:
    for instrument in tree.members(""):
        yield from (f"{instrument}/{n}" for n in tree.members(instrument) if n.startswith("Source"))


def _waveforms(tree: Tree) -> Iterator[tuple[str, str]]:
    """Yield each zone that holds waveforms, with the name of its dataset."""
    for source in _sources(tree):
        for zone in (f"{source}/{name}" for name in tree.members(source)):
            names = [name for name in tree.members(zone) if not _SPECTRA.search(name)]
            if names:
                if len(names) > 1:
                    tree.file.warn(zone, f"read the first of the datasets {', '.join(names)}.")
                yield zone, names[0]


def _blocking(setting: _Settings, found: Integers, stored: int) -> tuple[Fraction, int]:
    """Give the sampling rate (Hz), and the number of samples from one block to the next.

    Resampling leaves some attributes stale, so each rate is tested against the block period.
    """
    step = setting("Spacing", 1)
    stated = setting("SamplingRate")
    rates = [rate_from_interval(float(Fraction(str(step)) / 1000))] if step else []
    if stated and stated < _DIGITISER:
        is_fresh = (setting("Extent", 3) or 0) - (setting("Extent", 2) or 0) + 1 == stored
        rates.insert(len(rates) if is_fresh else 0, exact_rate(stated))
    steps = np.diff(found)
    apart = np.quantile(steps, 0.5, method="lower") / SECOND if len(steps) else None
    for rate in rates:
        for size in _block_sizes(setting, rate, stored, apart):
            if 0 < size <= stored:
                return rate, size
    raise SeisValueError(
        f"neither Spacing ({step} ms) nor SamplingRate ({stated} Hz) fits blocks of {stored} "
        "samples to their time stamps. Correct these attributes, or add BlockRate."
    )


def _block_sizes(setting: _Settings, rate: Fraction, stored: int, apart: float | None) -> list[int]:
    """List the likely numbers of samples in a block period. Stamps are `apart` seconds apart."""
    block_rate = setting("BlockRate")
    if block_rate:  # mHz
        return [round(rate * 1000 / block_rate)]
    overlaps = (setting("BlockOverlap"), setting("Overlap"), 0, 100)  # per cent
    sizes = [round(stored / (1 + abs(share) / 100)) for share in overlaps if share is not None]
    if apart is None:
        return sizes
    block_rate = setting("FreqRes")
    if block_rate:  # the older name, which resampling may overwrite
        sizes.insert(0, round(rate * 1000 / block_rate))
    return [size for size in sizes if abs(size / rate - apart) <= _NEAR * apart]
