"""Writing the <Response> of StationXML."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import xarray as xr

from seisxr.formats.common import losses, xml
from seisxr.formats.common.xml import Element
from seisxr.formats.stations.epochs import Stage
from seisxr.formats.stations.stationxml import NAMESPACE, POLYNOMIAL_FIELDS
from seisxr.model.channel import label_of
from seisxr.model.errors import warn
from seisxr.model.station import transfer
from seisxr.model.station.responses import (
    STAGE_FIELDS,
    CoeffResp,
    DigitalPZResp,
    GenResp,
    ListResp,
    MultiStageResp,
    PolyResp,
    PZResp,
)
from seisxr.model.station.units import fdsn_spelling, units2ucum


def add(parent: Element, tag: str, value: object = None, **attributes: str) -> Element:
    """Append an element that holds text or a number."""
    from lxml import etree

    element = etree.SubElement(parent, f"{{{NAMESPACE}}}{tag}", attributes)
    if value is not None:
        element.text = xml.printable(value) if isinstance(value, str) else str(value)
    return element


def add_response(channel: Element, da: xr.DataArray) -> None:
    """Describe the samples as they are now: by the channel's gain and units, and its stages."""
    gain = float(da.attrs["gain"])
    units = da.attrs["units"]
    resp = da.attrs["resp"]
    if not 0 < abs(gain) < math.inf:
        raise losses.refuse("StationXML", da, f"its gain is {gain}. Set it to 1 if it is unknown.")
    if any(isinstance(stage, GenResp) for stage in transfer.stages_of(resp)):
        warn(f"StationXML cannot hold the GenResp of {label_of(da)}. Write Zarr or netCDF.")
        resp = None
    if resp is None and gain == 1 and not units:
        return
    stages = _stages(da, resp, gain)
    first = next((stage for stage in stages if stage.i), None)
    source = first.i if first and units2ucum(first.i) == units2ucum(units) else fdsn_spelling(units)
    if first:
        first.i = source
    is_physical = gain == 1 and transfer.is_flat(resp)
    result = next((s.o for s in stages[::-1] if s.o), source if is_physical else "count")

    response = add(channel, "Response")
    polynomial = getattr(resp, "polynomial", None)
    if polynomial is not None:
        scale = (resp.sensitivity or 1.0) / gain  # not 1 if the samples were scaled since
        terms = [value * scale**power for power, value in enumerate(polynomial.coefficients)]
        polynomial = dataclasses.replace(polynomial, coefficients=terms)
        _add_polynomial(_add_filter(response, "InstrumentPolynomial", source, result), polynomial)
    elif getattr(resp, "sensitivity", 0) or not any(isinstance(s.stage, PolyResp) for s in stages):
        stated = da.attrs["misc"].get("sensitivity_frequency", 1.0)
        frequency = float(stated) if resp is None else transfer.reference_frequency(resp)
        _add_units(_add_gain(response, "InstrumentSensitivity", gain, frequency), source, result)
    for number, stage in enumerate(stages, 1):
        stage.i = stage.i or source
        stage.o = stage.o or result
        _add_stage(add(response, "Stage", number=str(number)), stage)
        source = stage.o if stage.stage is not None else source
    if any(element.text in ("nan", "inf", "-inf") for element in response.iter()):
        raise losses.refuse("StationXML", da, "its response has a number that is not finite.")


def _stages(da: xr.DataArray, resp: Any, gain: float) -> list[Stage]:
    if resp is None:
        return []
    if not isinstance(resp, MultiStageResp):
        fs = da.attrs["fs"] if isinstance(resp, CoeffResp | DigitalPZResp) else 0.0
        if isinstance(resp, CoeffResp) and fs:  # readers scale a FIR filter to add up to 1
            alone, staged = (
                abs(transfer.shape(each, 0.123 * fs, fs))
                for each in (resp, MultiStageResp((resp,)))
            )
            gain *= float(alone / staged) if staged else 1.0
        return [Stage(resp, fs, gain, transfer.reference_frequency(resp))]
    columns = (getattr(resp, name) for name in ("stage", *STAGE_FIELDS))
    stages: list[Stage] = []
    for stage in map(Stage, *columns):
        stages.append(stage)
        if isinstance(stage.stage, PolyResp) and (stage.gain != 1 or stage.fs):
            stages.append(dataclasses.replace(stage, stage=None))  # the schema allows it no gain
    is_linear = resp.sensitivity or transfer.is_linear(resp)
    if stages and is_linear and (stated := transfer.sensitivity(resp)) not in (gain, 0):
        stages[0].gain = resp.gain[0] * gain / stated  # the samples were scaled since
    elif stages and not is_linear and gain != 1:
        if isinstance(stages[-1].stage, PolyResp):
            stages.append(Stage(gain=1.0))
        stages[-1].gain = (stages[-1].gain or 1.0) * gain
    return stages


def _add_stage(element: Element, stage: Stage) -> None:
    resp = stage.stage
    if isinstance(resp, PolyResp):
        _add_polynomial(_add_filter(element, "Polynomial", stage.i, stage.o), resp)
        return
    if isinstance(resp, PZResp | DigitalPZResp):
        _add_roots(_add_filter(element, "PolesZeros", stage.i, stage.o), resp)
    elif isinstance(resp, CoeffResp) and resp.symmetry and not resp.a:
        fir = _add_filter(element, "FIR", stage.i, stage.o)
        add(fir, "Symmetry", resp.symmetry.upper())
        for value in resp.b if resp.symmetry == "none" else resp.b[: (len(resp.b) + 1) // 2]:
            add(fir, "NumeratorCoefficient", value)
    elif isinstance(resp, CoeffResp):
        coefficients = _add_filter(element, "Coefficients", stage.i, stage.o)
        add(coefficients, "CfTransferFunctionType", "DIGITAL")
        for tag, values in (("Numerator", resp.b), ("Denominator", resp.a)):
            for value in values:
                add(coefficients, tag, value)
    elif isinstance(resp, ListResp):
        table = _add_filter(element, "ResponseList", stage.i, stage.o)
        for frequency, amplitude, phase in zip(resp.freqs, resp.amp, resp.phase, strict=True):
            row = add(table, "ResponseListElement")
            add(row, "Frequency", frequency)
            add(row, "Amplitude", amplitude)
            add(row, "Phase", math.fmod(phase, 360))
    if stage.fs:
        decimation = add(element, "Decimation")
        tags = ("InputSampleRate", "Factor", "Offset", "Delay", "Correction")
        values = (stage.fs, stage.fac, stage.os, stage.delay, stage.corr)
        for tag, value in zip(tags, values, strict=True):
            add(decimation, tag, value)
    _add_gain(element, "StageGain", stage.gain, stage.fg)


def _add_filter(parent: Element, tag: str, source: str, result: str) -> Element:
    element = add(parent, tag)
    _add_units(element, source, result)
    return element


def _add_units(element: Element, source: str, result: str) -> None:
    for tag, units in (("InputUnits", source), ("OutputUnits", result)):
        add(
            add(element, tag), "Name", fdsn_spelling(units) if units2ucum(units) == units else units
        )


def _add_gain(parent: Element, tag: str, gain: float | None, frequency: float) -> Element:
    element = add(parent, tag)
    add(element, "Value", gain)
    add(element, "Frequency", frequency)
    return element


def _add_roots(element: Element, resp: PZResp | DigitalPZResp) -> None:
    domain = "LAPLACE (RADIANS/SECOND)" if isinstance(resp, PZResp) else "DIGITAL (Z-TRANSFORM)"
    add(element, "PzTransferFunctionType", domain)
    add(element, "NormalizationFactor", math.nan if resp.a0 is None else resp.a0)
    add(element, "NormalizationFrequency", resp.f0 or 0.0)
    for tag, roots in (("Zero", resp.z), ("Pole", resp.p)):
        for number, root in enumerate(roots):
            row = add(element, tag, number=str(number))
            add(row, "Real", root.real)
            add(row, "Imaginary", root.imag)


def _add_polynomial(element: Element, resp: PolyResp) -> None:
    add(element, "ApproximationType", "MACLAURIN")
    for key, tag in POLYNOMIAL_FIELDS.items():
        add(element, tag, getattr(resp, key) or 0.0)
    for value in resp.coefficients or (0.0,):
        add(element, "Coefficient", value)
