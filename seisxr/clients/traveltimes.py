"""Travel times, computed here with ObsPy's TauP."""

from __future__ import annotations

import functools
from collections.abc import Collection, Sequence
from typing import Any

from seisxr.model.errors import SeisImportError, SeisTypeError, SeisValueError, warn
from seisxr.model.events import PhaseCat, SeisEvent, SeisHdr, SeisPha
from seisxr.model.events.geometry import gcdist, is_located
from seisxr.model.events.phases import union
from seisxr.model.notes import call_text, make_note
from seisxr.model.options import checked_option, or_option
from seisxr.model.wording import listed

Phases = str | Sequence[str]

_DEEPEST = 2800  # km: the source must lie above the core


class Predictor:
    """Some phases in one model of the Earth."""

    def __init__(self, phases: Phases | None, model: str | None) -> None:
        given = or_option(phases, "phases")
        names = given.split(",") if isinstance(given, str) else given
        if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
            raise SeisTypeError(f"phases is text such as 'P, pP', or a list, not {given!r}.")
        self.phases = list(dict.fromkeys(filter(None, (name.strip() for name in names))))
        if not self.phases:
            raise SeisValueError("No phase is named. Give some such as 'P, S', or 'ttall'.")
        self.model: str = checked_option(model, "earth_model", "model")
        self._taup = _load(self.model)
        self._known: dict[tuple[float, float], PhaseCat] = {}
        _check_names(self._taup, self.phases)

    def arrivals(self, depth: float, distance: float) -> PhaseCat:
        """Give the phases at a distance (degrees) from a source at a depth (km), earliest first."""
        key = (depth, distance)
        if key not in self._known:
            found = self._taup.get_travel_times(depth, distance, self.phases)
            self._known[key] = PhaseCat((ray.name, _as_phase(ray, distance)) for ray in found)
        return self._known[key]


def get_pha(
    event: SeisEvent,
    phases: Phases | None = None,
    *,
    model: str | None = None,
    replace: bool = False,
) -> SeisEvent:
    """Add predicted phases to the ``pha`` of each channel of an event.

    They are computed by ObsPy's TauP (``pip install "seisxr[traveltimes]"``), for a spherical
    Earth and a station at its surface. ``dist``, ``az`` and ``baz`` are set from each channel's
    ``loc``; a channel without one needs a ``dist``.

    Parameters
    ----------
    event : SeisEvent
        Its header must have a depth.
    phases : str or list of str, default "P"
        TauP's names, such as ``"P, pP, S"``, or "ttall" for all the usual ones. A wave that
        leaves the source upward is "p", not "P".
    model : str, default "iasp91"
        One of TauP's, such as "ak135" or "prem", or the path of one that it has built.
    replace : bool, default False
        Drop the phases that the channels have. Otherwise those keep their names, and a
        predicted "P" beside a picked one is "P#2", as is a later branch of a triplication.

    Returns
    -------
    SeisEvent
        Each new `SeisPha` has ``tt`` (s), ``d``, ``ta``, ``ia`` (degrees) and ``rp`` (s/degree).

    Examples
    --------
    >>> da = sx.channel([0], fs=1, loc=sx.GeoLoc(lat=0, lon=60))
    >>> event = sx.SeisEvent(sx.SeisHdr(loc=sx.EQLoc(0, 0, 0)), data=da)
    >>> round(sx.get_pha(event, "P, S").data[0].attrs["pha"]["P"].tt)
    608
    """
    if not isinstance(event, SeisEvent):
        raise SeisTypeError(f"get_pha takes a SeisEvent, not a {type(event).__name__}.")
    predictor = Predictor(phases, model)
    depth = source_depth(event.hdr)
    channels = list(event.data)
    for attrs in (da.attrs for da in channels):
        if is_located(event.hdr.loc) and is_located(attrs["loc"]):
            attrs |= gcdist(event.hdr.loc, attrs["loc"])._asdict()
        if replace and attrs["dist"] is not None:
            attrs["pha"] = PhaseCat()
    return with_phases(event.replace(data=channels), predictor, depth)


def with_phases(
    event: SeisEvent, predictor: Predictor, depth: float, only: Collection[str] | None = None
) -> SeisEvent:
    """Add the predictions to each channel that has a ``dist``, or to `only` these ids."""
    call = call_text("get_pha", ",".join(predictor.phases), model=predictor.model)
    channels = list(event.data)
    unplaced = []
    shadowed = []
    for attrs in (da.attrs for da in channels if only is None or da.attrs["id"] in only):
        if attrs["dist"] is None:
            unplaced.append(attrs["id"])
        elif not (found := predictor.arrivals(depth, float(attrs["dist"]))):
            shadowed.append(attrs["id"])
        else:
            old = attrs["pha"]
            attrs["pha"] = union([attrs["pha"], found])
            added = ", ".join(name for name in attrs["pha"] if name not in old) or "nothing new"
            attrs["notes"].append(make_note("processing", call, f"predicted {added}"))
    if unplaced:
        warn(f"No phases for {listed(unplaced)}: the distance is unknown. Use sx.attach_meta.")
    if shadowed:
        warn(
            f"{predictor.model} has no {', '.join(predictor.phases)} at the distance of "
            f"{listed(shadowed)}. The phases 'ttp' and 'tts' include every first arrival."
        )
    return event.replace(data=channels)


def source_depth(hdr: SeisHdr) -> float:
    """Give the depth in km at which the model's source lies."""
    depth = hdr.loc.dep
    if depth is None or not -10 <= depth <= _DEEPEST:
        raise SeisValueError(
            f"The event {hdr.id!r} has the depth {depth}. Set hdr.loc.dep, in km, for travel times."
        )
    if depth < 0:
        warn(f"The event {hdr.id!r} is {-depth:g} km above sea level. Travel times are for 0 km.")
    return max(depth, 0.0)


def _as_phase(ray: Any, distance: float) -> SeisPha:
    angles = {"ta": ray.takeoff_angle, "ia": ray.incident_angle}
    return SeisPha(tt=ray.time, d=distance, rp=ray.ray_param_sec_degree, **angles)


@functools.lru_cache(maxsize=4)
def _load(model: str) -> Any:
    try:
        from obspy.taup import TauPyModel
    except ImportError:
        raise SeisImportError(
            'Travel times need ObsPy: pip install "seisxr[traveltimes]".'
        ) from None
    try:
        return TauPyModel(model)
    except (OSError, ValueError, KeyError, EOFError):
        raise SeisValueError(
            f"Unknown model {model!r}. Use iasp91, ak135, prem, or another of ObsPy's TauP."
        ) from None


def _check_names(taup: Any, names: Sequence[str]) -> None:
    """Refuse a name that TauP would pass over with a line on the screen."""
    from obspy.taup.seismic_phase import SeismicPhase
    from obspy.taup.utils import get_phase_names

    model = taup.model.depth_correct(10.0)
    for name in (name for name in names if get_phase_names(name) == [name]):
        try:
            SeismicPhase(name, model)
        except Exception as error:  # its parser raises many kinds
            raise SeisValueError(f"{name!r} is not a phase that TauP knows: {error}") from None
