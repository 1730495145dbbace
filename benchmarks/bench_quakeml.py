"""A synthetic catalogue of 5,000 events, each with an origin, two magnitudes and four picks."""

import time

import numpy as np
import obspy

import seisxr as sx
from benchmarks.measure import report_speed, timed
from seisxr.model.events.event import PickedChannels

EVENTS = 5000


def catalogue():
    rng = np.random.default_rng(0)
    start = np.datetime64("2024-03-01", "us")
    for number in range(EVENTS):
        lat, lon, depth, size = rng.uniform([-60, -180, 0, 1], [60, 180, 600, 7]).round(3)
        loc = sx.EQLoc(lat, lon, depth, dz=0.4, rms=0.2, gap=90, nst=12, src="XX")
        misc = {"description/text": "Synthetic", "magnitude[2]/mag/value": size - 0.2}
        misc |= {"magnitude[2]/@publicID": f"m{number}"}
        origin = start + np.timedelta64(int(rng.integers(10**13)), "us")
        hdr = sx.SeisHdr(str(number), origin, loc, sx.EQMag(size, "Mw"), "earthquake", misc=misc)
        picks = {name: sx.SeisPha(tt=tt, res=0.1, d=0.3) for name, tt in (("P", 5.5), ("S", 9.5))}
        channels = [{"id": f"XX.{name}..HHZ", "pha": sx.PhaseCat(picks)} for name in "AB"]
        yield sx.SeisEvent(hdr, data=PickedChannels(channels))


def run(folder):
    (path,) = sx.write(catalogue(), f"{folder}/catalogue.xml")
    ((ours, events),) = timed(lambda: sx.read_events(path), repeats=2)
    begin = time.perf_counter()
    expected = obspy.read_events(path, "QUAKEML")  # once: it takes many seconds
    theirs = time.perf_counter() - begin

    for event, other in zip(events, expected, strict=True):
        hdr, origin = event.hdr, other.preferred_origin()
        assert int(hdr.ot.astype(np.int64)) * 1000 == origin.time.ns
        assert (hdr.loc.lat, hdr.loc.lon) == (origin.latitude, origin.longitude)
        assert abs(1000 * hdr.loc.dep - origin.depth) < 1e-6
        assert hdr.mag.val == other.preferred_magnitude().mag
    for event, other in zip(events[::100], expected[::100], strict=True):
        assert list(event.phases.time) == [pick.time.datetime for pick in other.picks]
    report_speed("Read 5,000 QuakeML events with 20,000 picks", ours, "ObsPy", theirs, "5x")
