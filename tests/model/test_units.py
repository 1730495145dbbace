import pytest

import seisxr as sx
from seisxr.model.station.units import conversion

SPELLINGS = {
    "m/s": ["M/S", "m s-1", "meters per second", " M/SEC ", "m.s-1"],
    "m/s2": ["M/S**2", "M/S/S", "m/s^2", "m/s²", "M/(S**2)", "m/(s*s)"],
    "m/s3": ["m/s/s/s"],
    "nm/s": ["NM/S", "nanometers/second"],
    "um/s": ["µm/s", "UM/S"],
    "Pa": ["PA", "pa", "PASCALS"],
    "pA": ["pA"],
    "hPa": ["HPA"],
    "mbar": ["MBAR", "millibars"],
    "mPa": ["mPa"],
    "MPa": ["MPa"],
    "rad/s": ["RAD/S"],
    "m/m": ["M/M", "strain"],
    "nm/m/s": ["nanostrain/s", "(nm/m)/s"],
    "Cel": ["C", "degC", "degrees Celsius"],
    "{counts}": ["COUNTS", "count", "Digital Counts"],
    "V": ["VOLTS", "v"],
}


@pytest.mark.parametrize("ucum", SPELLINGS)
def test_spellings_become_valid_ucum(ucum):
    assert {sx.units2ucum(text) for text in [ucum, *SPELLINGS[ucum]]} == {ucum}
    assert sx.vucum(ucum)


@pytest.mark.parametrize("text", ["MPA", "furlongs", "", "1e-9 m/s", "m/s**2 (nominal)"])
def test_what_is_unknown_or_ambiguous_stays_and_is_not_valid(text):
    assert (sx.units2ucum(text), sx.vucum(text)) == (text, False)


@pytest.mark.parametrize(
    ("source", "target", "factor", "derivatives"),
    [
        ("NM/S", "m", 1e-9, -1),
        ("m", "cm/s2", 100, 2),
        ("Gal", "m/s2", 0.01, 0),
        ("g", "m/s", 9.80665, -1),
        ("MBAR", "PA", 100, 0),
        ("nm/m/s", "strain", 1e-9, -1),
        ("1/s", "microstrain", 1e6, -1),
    ],
)
def test_prefixes_and_derivatives_are_counted(source, target, factor, derivatives):
    assert conversion(source, target) == (pytest.approx(factor, rel=1e-12), derivatives)


@pytest.mark.parametrize("units", ["PA", "rad/s", "m/m", "1/s", "V", "COUNTS", "MS", "furlongs"])
def test_other_quantities_are_not_ground_motion(units):
    assert conversion(units, "m/s") is None


def test_every_container_is_validated():
    S = sx.SeisData(sx.channel([1], id=f"XX.{u}..Z", fs=1, units=u) for u in ("m", "PASCAL", ""))
    for data in (S, S.to_dataset(), S.to_nodal()):
        assert sx.validate_units(data) == [True, False, False]
