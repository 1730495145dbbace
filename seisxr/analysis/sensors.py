"""The nine correlations between two sensors of three components, and their rotation."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from seisxr.analysis import orientation
from seisxr.analysis.pairing import Grid, Windows, checked_timelines
from seisxr.chunked.joining import Joined, Marked, Stacked
from seisxr.chunked.plan import Held
from seisxr.model.errors import SeisValueError, warn
from seisxr.model.nodal import channels_of
from seisxr.model.record import Record
from seisxr.model.time.timeline import Timeline
from seisxr.model.wording import listed
from seisxr.processing.polarity import signed_gains

_SAME_INSTANT = 0.05  # of a sample
# A horizontal's letter, and its angle in degrees from north or from the radial.
_ANGLES = {"N": 0, "E": 90, "R": 0, "T": 90}


class Sensor(NamedTuple):
    """Three channels, and the matrix that turns their samples to up, north and east."""

    channels: list[Record]
    to_zne: np.ndarray  # gives samples that have the gain of the first channel

    def windows(self, grid: Grid) -> Windows:
        """Give the windows that all three fill, with their samples side by side."""
        own = [grid.windows_in(channel) for channel in self.channels]
        rows = np.intersect1d(np.intersect1d(own[0].rows, own[1].rows), own[2].rows)
        if not len(rows):
            nothing = Held.of(np.empty((0, 3), np.float32))
            return Windows(nothing, rows, rows, np.empty(0), self.to_zne)
        own = [windows.among(rows) for windows in own]
        late = np.array([windows.late for windows in own])
        if np.ptp(late, axis=0).max() > _SAME_INSTANT:
            raise SeisValueError(
                f"The samples of {listed(channel.label for channel in self.channels)} fall at "
                "different instants. Call .seis.align first."
            )
        positions = np.array([windows.positions for windows in own])
        is_apart = (np.diff(positions) != grid.framing.step).any(axis=0)
        heads = np.append(0, np.flatnonzero(is_apart) + 1)
        counts = np.diff(heads, append=len(rows))
        sizes = grid.framing.span(counts)
        members = []
        for windows, starts in zip(own, positions[:, heads], strict=True):
            runs = zip(itertools.repeat(0), starts.tolist(), (starts + sizes).tolist())
            members.append(Joined([windows.samples], list(runs)))
        samples = Stacked(members)
        shifts = sizes.cumsum() - sizes - positions[0, heads]
        together = Marked(samples, (samples.edges, np.array([0, 3])))
        return Windows(together, rows, positions[0] + shifts.repeat(counts), late[0], self.to_zne)


class Turning(NamedTuple):
    """What makes the result of each pair from its sums: a factor, and perhaps a rotation."""

    factors: np.ndarray
    codes: tuple[str, ...] = ()  # such as "ZZ" and "RT"; none for single channels
    radials: np.ndarray | None = None  # (pair, 2): degrees, at the source and at the receiver

    @property
    def outputs(self) -> int:
        """The results that each pair has."""
        return len(self.codes) or 1

    def part(self, places: np.ndarray) -> Turning:
        """Keep some pairs."""
        radials = None if self.radials is None else self.radials[places]
        return Turning(self.factors[places], self.codes, radials)

    def means(self, sums: np.ndarray) -> np.ndarray:
        """Turn sums into (pair, component, stack, lag). Each row ends in its count of windows."""
        sums = sums.reshape(len(self.factors), -1, *sums.shape[-2:])
        counts = sums[:, :1, :, -1:]
        if self.codes:
            rows = sums.reshape(len(sums), 9, -1)
            turned = self._weights().astype(sums.dtype) @ rows
            sums = turned.reshape(len(sums), self.outputs, *sums.shape[2:])
        scale = self.factors.reshape(-1, 1, 1, 1) / np.where(counts > 0, counts, np.nan)
        means = np.multiply(sums, scale, np.empty_like(sums), casting="same_kind")
        means[..., -1:] = counts
        return means

    def _weights(self) -> np.ndarray:
        """Give (pair, component, 9): the weights of ZZ, ZN, ZE, NZ and so on."""
        weights = np.empty((len(self.factors), self.outputs, 3, 3))
        for number, code in enumerate(self.codes):
            weights[:, number] = (
                self._axes(code[0], 0)[:, :, None] * self._axes(code[1], 1)[:, None]
            )
        return weights.reshape(-1, self.outputs, 9)

    def _axes(self, letter: str, end: int) -> np.ndarray:
        """Give a unit vector (up, north, east) for each pair."""
        if letter == "Z":
            return np.array([[1.0, 0, 0]])
        angles = np.full(1, _ANGLES[letter])
        if letter in "RT" and self.radials is not None:
            angles = angles + self.radials[:, end]
        angles = np.radians(angles)
        return np.stack([0 * angles, np.cos(angles), np.sin(angles)], axis=1)


def component_codes(components: str | Sequence[str]) -> tuple[str, ...]:
    """Spell out "ZRT" or "ZNE" as nine codes, or check those that are given."""
    if isinstance(components, str) and components in ("ZRT", "ZNE"):
        return tuple(first + second for first in components for second in components)
    known = [first + second for first in "ZNERT" for second in "ZNERT"]
    codes = np.ravel(components).tolist()
    if not codes or any(code not in known for code in codes):
        raise SeisValueError(
            f"components is 'ZRT', 'ZNE', or a list such as ['ZZ', 'TT'], not {components!r}."
        )
    return tuple(dict.fromkeys(codes))


def find_sensors(records: Sequence[Record]) -> tuple[list[Sensor], list[Record]]:
    """Give the sensors, and for each a channel that stands for it. Its origin is its number."""
    groups: dict[str, list[Record]] = {}
    for channel in channels_of(records):
        groups.setdefault(channel.id[:-1] + "?", []).append(channel)
    for name, channels in groups.items():
        if len({channel.id for channel in channels}) < len(channels):
            raise SeisValueError(
                f"Cannot correlate {name}: a component is there twice. Call .seis.merge first, or "
                "take the epochs of its metadata one at a time."
            )
    whole = {name: own for name, own in groups.items() if len(own) == 3}
    others = listed(name for name in groups if name not in whole)
    if not whole:
        raise SeisValueError(
            f"components needs sensors of three channels. These are not: {others}."
        )
    if others:
        warn(f"correlate left out sensors that do not have three components: {others}.")
    channels = list(itertools.chain.from_iterable(whole.values()))
    checked_timelines(channels)
    matrices = _matrices(channels)
    sensors = []
    agents = []
    for number, (name, own) in enumerate(whole.items()):
        sensors.append(Sensor(own, matrices[number]))
        agent = Record.channel(own[0].samples, own[0].times, own[0].attrs | {"id": name})
        agents.append(agent.with_origin(number))
    return sensors, agents


def _matrices(channels: list[Record]) -> np.ndarray:
    """Give the matrix of each three channels."""
    # Orientations do not depend on when the channels have samples.
    sample = Held.of(np.zeros((1, 1), np.float32))
    instant = Timeline.regular(Fraction(1), 0, 1)
    stand_ins = [Record.channel(sample, instant, channel.attrs) for channel in channels]
    gains = [signed_gains(channel).item() for channel in channels]
    matrices = np.zeros((len(channels) // 3, 3, 3))
    for component in orientation.components(stand_ins, orientation.Frame("ZNE", None, None)):
        number = component.place // 3
        weights = np.multiply(component.weights, gains[3 * number] / gains[component.place])
        matrices[number, "ZNE".index(component.id[-1]), np.remainder(component.inputs, 3)] = weights
    for matrix, channel in zip(matrices, channels[::3], strict=True):
        if not matrix.any(axis=1).all():
            raise SeisValueError(
                f"{channel.label} is no component of a vector, such as ground motion. Leave its "
                "sensor out with .seis.select."
            )
    return matrices
