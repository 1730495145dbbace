"""Synthetic station metadata, made without seisxr: through ObsPy, and as SEED's own fields."""

import io
import warnings

import numpy as np
import obspy
from obspy.core import inventory as inv
from obspy.core.inventory import response as stage

POLES = [-4.44 + 4.44j, -4.44 - 4.44j, -300]
FREQS = np.geomspace(0.01, 45, 25)


def analytic(freqs, poles=POLES, zeros=(0, 0)):
    """Poles and zeros in rad/s, before normalisation."""
    s = 2j * np.pi * np.asarray(freqs, float)[..., None]
    return np.prod(s - np.array(zeros), -1) / np.prod(s - np.array(poles), -1)


A0 = float(1 / abs(analytic(5)))


def sensor(units="M/S", gain=400.0, hertz=False, a0=A0, f0=5.0):
    scale, kind = (2 * np.pi, "HERTZ") if hertz else (1, "RADIANS/SECOND")
    roots = [0j, 0j], [pole / scale for pole in POLES]
    return stage.PolesZerosResponseStage(
        1, gain, 5.0, units, "V", f"LAPLACE ({kind})", f0, *roots, normalization_factor=a0 / scale
    )


def _rates(fs, factor=1, delay=0.0, correction=0.0):
    names = ("input_sample_rate", "factor", "offset", "delay", "correction")
    values = (fs, factor, 0, delay, correction)
    return {f"decimation_{name}": value for name, value in zip(names, values, strict=True)}


def coefficients(b=(), a=(), gain=1.0, at=5.0, source="COUNTS", rates=(200,)):
    lists = {"numerator": list(b), "denominator": list(a)}
    return stage.CoefficientsTypeResponseStage(
        0, gain, at, source, "COUNTS", "DIGITAL", **lists, **_rates(*rates)
    )


def digitiser():
    return coefficients(gain=1e6, source="V")


def fir(symmetry, listed, *delays, at=0.0):
    return stage.FIRResponseStage(
        0, 1, at, "COUNTS", "COUNTS", symmetry, coefficients=listed, **_rates(200, 2, *delays)
    )


def digital_poles():
    roots = [1 + 0j], [0.99 + 0j]
    return stage.PolesZerosResponseStage(
        0, 1, 5, "COUNTS", "COUNTS", "DIGITAL (Z-TRANSFORM)", 5, *roots, **_rates(200)
    )


def listed():
    freqs = np.geomspace(0.005, 50, 60)
    values = A0 * analytic(freqs)
    rows = map(stage.ResponseListElement, freqs, abs(values), np.angle(values, deg=True))
    return stage.ResponseListResponseStage(1, 400, 5, "M/S", "V", response_list_elements=list(rows))


def polynomial():
    return stage.PolynomialResponseStage(
        1, None, None, "PA", "V", 0, 1, 8e4, 11e4, 0, [8e4, 6e3, 2]
    )


def channel(stages=None, code="HHZ", start="2020-01-01", end=None, sensitivity=4e8, **fields):
    stages = [sensor(), digitiser()] if stages is None else stages
    for number, each in enumerate(stages, 1):
        each.stage_sequence_number = number
    total = stage.InstrumentSensitivity(sensitivity, 5.0, stages[0].input_units, "COUNTS")
    fields = {"azimuth": 0, "dip": -90, "sample_rate": 100} | fields
    fields |= {"start_date": obspy.UTCDateTime(start), "end_date": end and obspy.UTCDateTime(end)}
    response = inv.Response(instrument_sensitivity=total, response_stages=stages)
    return inv.Channel(code, "", 46.5, -122.25, 1200, 3, response=response, **fields)


def inventory(*channels):
    station = inv.Station("STA", 46.5, -122.25, 1203, list(channels), site=inv.Site("Château"))
    return inv.Inventory([inv.Network("XX", [station])], "synthetic")


def stationxml(*channels):
    inventory(*channels or [channel()]).write(buffer := io.BytesIO(), "STATIONXML")
    return buffer.getvalue()


def evalresp(channel, freqs=FREQS):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return channel.response.get_evalresp_response_for_frequencies(freqs, "DEF")


# Chains that end at 100 Hz or above, with a sensitivity within 5% of 4e8 at 5 Hz.
CHAINS = {
    "rad/s": lambda: [sensor(), digitiser()],
    "hertz": lambda: [sensor(hertz=True), digitiser()],
    "a0 at another frequency": lambda: [sensor(a0=7.0, f0=1.0), digitiser()],
    "a0 slightly off": lambda: [sensor(a0=1.03 * A0), digitiser()],
    "z-plane": lambda: [sensor(), digitiser(), digital_poles()],
    "odd": lambda: [sensor(), digitiser(), fir("ODD", [0.1, 0.2, 0.4], 0.01, 0.01)],
    "even": lambda: [sensor(), digitiser(), fir("EVEN", [0.2, 0.3], 0.0075, 0.0)],
    "undeclared symmetry": lambda: [sensor(), digitiser(), fir("NONE", [0.25, 0.5, 0.25])],
    "causal": lambda: [sensor(), digitiser(), fir("NONE", [0.6, 0.3, 0.1], 0.004, 0.0025)],
    "sum of 2": lambda: [sensor(), digitiser(), fir("NONE", [1.2, 0.6, 0.2], at=5.0)],
    "numerators": lambda: [sensor(), digitiser(), coefficients([0.7, 0.3], rates=(200, 2, 0, 0.1))],
    "recursive": lambda: [sensor(), digitiser(), coefficients([1, -1], [1, -0.99])],
    "list": lambda: [listed(), digitiser()],
}

_ROOT_ROWS = [f"B053F10-13 {n} 0 0 0 0" for n in range(2)]
_ROOT_ROWS += [f"B053F15-18 {n} {p.real:E} {p.imag:E} 0 0" for n, p in enumerate(POLES)]
RESP = f"""\
# A synthetic geophone near a château
B050F03     Station:     STA
B050F16     Network:     XX
B052F03     Location:    ??
B052F04     Channel:     HHZ
B052F22     Start date:  2020,001,00:00:00.0000
B052F23     End date:    2599,365,23:59:59
B053F03     Transfer function type:     A [Laplace Transform (Rad/sec)]
B053F04     Stage sequence number:      1
B053F05     Response in units lookup:   M/S - Velocity in Meters Per Second
B053F06     Response out units lookup:  V - Volts
B053F07     A0 normalization factor:    {A0:.5E}
B053F08     Normalization frequency:    5
B053F09     Number of zeroes:           2
B053F14     Number of poles:            3
{chr(10).join(_ROOT_ROWS)}
B058F03     Stage sequence number:      1
B058F04     Gain:                       4.0E+02
B058F05     Frequency of gain:          5.0 HZ
B058F06     Number of calibrations:     0
B061F03     Stage sequence number:      2
B061F05     Symmetry type:              B
B061F06     Response in units lookup:   V - Volts
B061F07     Response out units lookup:  COUNTS - Digital Counts
B061F08     Number of numerators:       2
B061F09     0  2.5E-01
B061F09     1  5.0E-01
B057F03     Stage sequence number:      2
B057F04     Input sample rate:          200
B057F05     Decimation factor:          2
B057F06     Decimation offset:          0
B057F07     Estimated delay (seconds):  0.005
B057F08     Correction applied (seconds): 0.005
B058F03     Stage sequence number:      2
B058F04     Gain:                       1.0E+06
B058F05     Frequency of gain:          0 HZ
B058F06     Number of calibrations:     0
B058F03     Stage sequence number:      0
B058F04     Sensitivity:                4.0E+08
B058F05     Frequency of sensitivity:   5.0 HZ
B058F06     Number of calibrations:     0
"""


def seed_response(freqs):
    """What `RESP` and `dataless` describe. The FIR filter is a squared cosine."""
    return 4e8 * A0 * analytic(freqs) * np.cos(np.pi * np.asarray(freqs) / 200) ** 2


def dataless(by_dictionary=False):
    """The channel of `RESP` in records of 256 bytes, so that blockettes continue over them."""

    def numbers(*values):
        return "".join(f"{value:12.5E}" for value in values)

    def records(kind, *blockettes):
        text = "".join(f"{number:03}{len(body) + 7:04}{body}" for number, body in blockettes)
        starts = range(0, len(text), 248)
        return [f"{kind}{'*' if at else ' '}{text[at : at + 248]:<248}" for at in starts]

    roots = f"001002{numbers(A0, 5)}002{numbers(*[0] * 8)}003"
    roots += "".join(numbers(pole.real, pole.imag, 0, 0) for pole in POLES)
    names = [(33, "001Geophone~"), (34, "001M/S~~"), (34, "002V~~"), (34, "003COUNTS~~")]
    first = [(53, f"A01{roots}"), (58, f"01{numbers(400, 5)}00")]
    if by_dictionary:
        names += [(43, f"0001sensor~A{roots}"), (48, f"0002gain~{numbers(400, 5)}00")]
        first = [(60, "01" + "01" + "02" + "0001" + "0002")]
    place, span = "+46.500000-122.250000", "2020,001~2599,365,23:59:59~N"
    rate = "0000" + "12" + "1.0000E+02" + "0.0000E+00" + "0000"
    every = records("V", (10, "02.408" + "2020,001~2021,001~2021,001~~~"))
    every += records("A", *names)
    every += records(
        "S",
        (50, f"STA  {place}+1203.00001000Château~001321010{span}XX"),
        (52, f"  HHZ0000001~001002{place}+1200.0003.0000.0-90.0{rate}CG~{span}"),
        *first,
        (61, f"02~B0020030002{0.25:14.7E}{0.5:14.7E}"),
        (57, "02" + "2.0000E+02" + "00002" + "00000" + "+5.0000E-03" * 2),
        (58, f"02{numbers(1e6, 0)}00"),
        (58, f"00{numbers(4e8, 5)}00"),
    )
    return "".join(f"{n:06}{record}" for n, record in enumerate(every, 1)).encode("latin-1")


SACPZ = f"""\
* NETWORK   (KNETWK): XX
* STATION    (KSTNM): STA
* LOCATION   (KHOLE):
* CHANNEL   (KCMPNM): HHZ
* START             : 2020-01-01T00:00:00
* END               : 2599-12-31T23:59:59
* DESCRIPTION       : Château
* LATITUDE          : 46.5
* LONGITUDE         : -122.25
* DIP               : 0.0
* SAMPLE RATE       : 100.0
* INPUT UNIT        : M
ZEROS 3
POLES 3
-4.44 4.44
-4.44 -4.44
-300 0
CONSTANT {4e8 * A0:.9e}
"""
