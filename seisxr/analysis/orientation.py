"""Which channels are the components of one sensor, and the sums that rotate them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from seisxr.analysis.labels import needed_timeline
from seisxr.model.errors import SeisValueError, warn
from seisxr.model.ids import instrument_code, split_id
from seisxr.model.record import Record
from seisxr.model.station import transfer
from seisxr.model.station.responses import Response
from seisxr.model.station.units import units2ucum
from seisxr.model.wording import listed
from seisxr.processing.operation import check_number
from seisxr.processing.polarity import signed_gains

Degrees: TypeAlias = float | Mapping[str, float] | None  # one angle, or one for each NET.STA
Angles: TypeAlias = tuple[float, float]  # azimuth and incidence, in degrees

_NOMINAL = {"Z": (0.0, 0.0), "N": (0.0, 90.0), "E": (90.0, 90.0)}
# Instruments that measure a vector: motion, rotation, tilt, magnetic field, and synthetics.
_VECTORS = frozenset(["", *"HLNPGJAFXYZ"])
_FLATTEST = 0.1  # least volume, or area, that the unit vectors of a sensor may span


class Frame(NamedTuple):
    """The directions to rotate to."""

    letters: str
    back_azimuth: Degrees
    incidence: Degrees


class Component(NamedTuple):
    """A weighted sum of the channels at `inputs`, which replaces the channel at `place`."""

    place: int
    id: str
    angles: Angles
    inputs: tuple[int, ...]
    weights: tuple[float, ...]  # gains included


def components(channels: Sequence[Record], frame: Frame) -> list[Component]:
    """Work out every rotated component."""
    sensors: dict[tuple[str, float], dict[str, list[int]]] = {}
    for number, record in enumerate(channels):
        id = record.attrs["id"]
        if (split_id(id) or [""])[-1] and instrument_code(id) in _VECTORS and record.size:
            sensors.setdefault((id[:-1], record.attrs["fs"]), {}).setdefault(id[-1], []).append(
                number
            )
    made: list[Component] = []
    assumed: dict[str, None] = {}
    for sensor in sensors.values():
        for numbers in _recorded_together(channels, list(sensor.values())):
            if len(numbers) > 1 or getattr(channels[numbers[0]].attrs["loc"], "inc", None) == 180:
                angles = {number: _angles(channels[number], assumed) for number in numbers}
                made += _rotated(channels, angles, frame)
    if assumed:
        warn(f"rotate has no orientation of {listed(assumed)}, and took it from the last letter.")
    lone = {n for own in sensors.values() for code in own if code != "Z" for n in own[code]}
    left = sorted(lone.difference(component.place for component in made))
    if left:
        names = listed(channels[number].label for number in left)
        warn(f"rotate left {names} unchanged: it found no other component at that rate and time.")
    elif not made:
        warn("rotate changed nothing: no ids are those of the components of one sensor.")
    mixed = (own for own in made if len(_responses(channels, own)) > 1)
    names = listed(own.id[:-1] + "?" for own in mixed)
    if names:
        warn(f"The components of {names} differ in response. Call .seis.remove_resp before rotate.")
    return list(dict.fromkeys(made))  # a vertical may outlast several epochs of the horizontals


def _responses(channels: Sequence[Record], component: Component) -> set[Response | None]:
    numbers = (component.place, *component.inputs)
    return {transfer.upright(channels[number].attrs["resp"]) for number in numbers}


def _recorded_together(
    channels: Sequence[Record], by_letter: list[list[int]]
) -> list[tuple[int, ...]]:
    """Match up components by their times. An id repeats if its metadata changed."""
    if len(by_letter) == 1:
        return [(number,) for number in by_letter[0]]
    timelines = {n: needed_timeline(channels[n], "rotate") for own in by_letter for n in own}
    spans = {n: (timeline.starts.min(), timeline.ends.max()) for n, timeline in timelines.items()}

    def meet(numbers: Sequence[int]) -> bool:
        return bool(max(spans[n][0] for n in numbers) <= min(spans[n][1] for n in numbers))

    sets: list[tuple[int, ...]] = []
    for own in by_letter:
        if any(map(meet, itertools.pairwise(sorted(own, key=spans.__getitem__)))):
            name = channels[own[0]].label
            raise SeisValueError(
                f"Cannot rotate {name}: it is there twice. Call .seis.merge first."
            )
        grown = ([(*old, n) for n in own if meet((*old, n))] or [old] for old in sets)
        sets = list(itertools.chain.from_iterable(grown))
        placed = {numbers[-1] for numbers in sets}
        sets += [(number,) for number in own if number not in placed]
    return sets


def _angles(record: Record, assumed: dict[str, None]) -> Angles:
    given = (getattr(record.attrs["loc"], name, None) for name in ("az", "inc"))
    az, inc = (None if angle is None or not math.isfinite(angle) else angle for angle in given)
    if inc is not None and (az is not None or inc % 180 == 0):
        return az or 0.0, inc
    letter = record.attrs["id"][-1]
    if letter not in _NOMINAL and (az is None or letter not in "12RT"):
        raise SeisValueError(
            f"Cannot rotate {record.label}: its orientation is unknown. Call sx.attach_meta, or "
            "give it a loc with az and inc, or leave this sensor out."
        )
    assumed[record.label] = None
    usual = _NOMINAL.get(letter, (0.0, 90.0))
    return usual[0] if az is None else az, usual[1] if inc is None else inc


def _rotated(
    channels: Sequence[Record], angles: dict[int, Angles], frame: Frame
) -> list[Component]:
    names = listed(channels[number].label for number in angles)
    if len(angles) > 3:
        raise SeisValueError(f"Cannot rotate more than three components: {names}. Select three.")
    if frame.letters == "LQT" and len(angles) == 1:
        return []
    if frame.letters == "LQT" and len(angles) == 2:
        raise SeisValueError(f"Cannot rotate {names} to LQT: it takes three components.")
    vectors = {number: _vector(*own) for number, own in angles.items()}
    letters = {number: channels[number].attrs["id"][-1] for number in angles}
    # The steepest becomes Z. Of the others, N, R or 1 comes before E, T or 2.
    up = max(angles, key=lambda number: (abs(vectors[number][0]), letters[number]))
    if len(angles) == 3:
        axes = [0, 1, 2]
    elif not vectors[up][0]:
        axes = [1, 2]
        up = -1
    elif abs(vectors[up][0]) == 1 and not any(vectors[n][0] for n in angles if n != up):
        axes = [0]
        angles = {up: angles[up]}
    else:
        raise SeisValueError(
            f"Cannot rotate {names}: without a third component both must be horizontal, with "
            f"loc.inc 90, and their (az, inc) are {list(angles.values())}."
        )
    places = sorted(angles, key=lambda n: (n != up, letters[n] == "E", letters[n]))
    matrix = np.array([vectors[number][axes] for number in places])
    if abs(np.linalg.det(matrix)) < _FLATTEST:
        raise SeisValueError(
            f"Cannot rotate {names}: their (az, inc) of {list(angles.values())} are nearly in one "
            "plane or line. Check the metadata; inc counts from straight up."
        )
    sensor = [channels[number] for number in places]
    if len({units2ucum(record.attrs["units"] or "") for record in sensor}) > 1:
        raise SeisValueError(f"Cannot rotate {names}: their units differ. Convert them first.")
    targets = _targets(sensor, frame) if axes[-1] else [_NOMINAL["Z"]]
    scales = np.array([signed_gains(record).item() for record in sensor])
    made = []
    for place, axis, scale in zip(places, axes, scales, strict=True):
        weights = np.linalg.solve(matrix.T, _vector(*targets[axis])[axes])
        # A channel that adds nothing must not bring in its gaps.
        terms = sorted(zip(places, weights, weights * (scale / scales), strict=True))
        inputs, _, factors = zip(*(term for term in terms if abs(term[1]) > 1e-12), strict=True)
        id = channels[place].attrs["id"][:-1] + frame.letters[axis]
        made.append(Component(place, id, targets[axis], inputs, factors))
    return made


def _targets(sensor: list[Record], frame: Frame) -> list[Angles]:
    """Give the direction of each letter of the frame."""
    if frame.letters == "ZNE":
        return list(_NOMINAL.values())
    toward = _back_azimuth(sensor, frame.back_azimuth) % 360
    away = (toward + 180) % 360
    transverse = ((away + 90) % 360, 90.0)
    if frame.letters == "ZRT":
        return [_NOMINAL["Z"], (away, 90.0), transverse]
    station = sensor[0].attrs["id"].rsplit(".", 2)[0]
    given = frame.incidence
    incidence = given.get(station) if isinstance(given, Mapping) else given
    if incidence is None:
        raise SeisValueError(
            f"Cannot rotate {station} to LQT without an incidence. Give it in degrees from the "
            f"vertical, or as {{{station!r}: degrees}}."
        )
    check_number("incidence (degrees)", incidence, 0, 90)
    return [(away, float(incidence)), (toward, 90.0 - incidence), transverse]


def _vector(az: float, inc: float) -> np.ndarray:
    """Give the unit vector (up, north, east), which is exact for right angles."""
    angles = np.radians([az, inc])
    (north, up), (east, level) = np.round([np.cos(angles), np.sin(angles)], 15)
    return np.array([up, level * north, level * east])


def _back_azimuth(sensor: list[Record], given: Any) -> float:
    station = sensor[0].attrs["id"].rsplit(".", 2)[0]
    if given is None:
        # The channels of a nodal array have its other coordinates in misc.
        stated = [record.attrs.get("baz", record.attrs["misc"].get("baz")) for record in sensor]
        known = [angle for angle in stated if angle is not None and math.isfinite(angle)]
        if any(abs((angle - known[0] + 180) % 360 - 180) > 0.1 for angle in known):
            raise SeisValueError(f"The channels of {station} differ in baz. Give back_azimuth.")
        given = known[0] if known else None
    elif isinstance(given, Mapping):
        given = given.get(station)
    if given is None:
        raise SeisValueError(
            f"Cannot rotate {station} without a back azimuth. Give back_azimuth, in degrees "
            f"or as {{{station!r}: degrees}}, or call sx.distaz on the event."
        )
    check_number("back_azimuth (degrees)", given, -360, 360)
    return float(given)
