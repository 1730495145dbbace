"""The PPSD of a day at 100 Hz, beside ObsPy."""

import numpy as np
import obspy
from obspy.signal import PPSD

import seisxr as sx
from benchmarks.measure import report, report_speed, timed
from benchmarks.synthetic import DAY, broadband


def run(folder):
    inventory = obspy.read_inventory().select(station="RJOB", channel="EHZ", time="2020-01-01")
    inventory.write(xml := str(folder / "stations.xml"), "STATIONXML")
    counts = sx.channel(broadband(DAY), id="BW.RJOB..EHZ", fs=100, start="2020-01-01")
    stream = counts.seis.to_obspy()
    inventory[0][0][0].sample_rate = 100
    da = counts.seis.update(**{k: sx.read_meta(xml)[0].attrs[k] for k in ("gain", "units", "resp")})

    def with_obspy():
        result = PPSD(stream[0].stats, inventory, period_limits=(2 ** (-45 / 8), 2 ** (74 / 8)))
        result.add(stream)
        return result

    (ours, levels), (theirs, result) = timed(da.seis.ppsd, with_obspy, repeats=3)
    count = levels.sizes["period"]
    np.testing.assert_allclose(levels["period"], result.period_bin_centers[:count])
    error = np.abs(levels.values - np.array(result.psd_values)[:, :count]).max()
    assert error < 0.5, f"the levels differ by {error:.2g} dB"
    report_speed("PPSD of a day at 100 Hz", ours, "ObsPy", theirs, "6x")
    report("Its greatest difference from ObsPy's", "", "", f"{error:.2g} dB", "under 0.5 dB")
