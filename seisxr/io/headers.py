"""`header`: the header of a SAC, SEG-Y or PASSCAL file, field by field."""

from __future__ import annotations

import operator
from collections.abc import Mapping
from typing import Any

from seisxr.formats import registry
from seisxr.formats.contract import File
from seisxr.io.files.scanning import recognise
from seisxr.io.files.sources import SourceLike, resolve
from seisxr.model.errors import FormatError, SeisIndexError, SeisTypeError, SeisValueError
from seisxr.model.wording import printable


class Listing(dict[str, Any]):
    """A dict that prints one field a line."""

    def __repr__(self) -> str:
        width = max(map(len, self), default=0)
        return "\n".join(
            f"{'' if number else name:{width}}  {printable(line)}".rstrip()
            for name, value in self.items()
            for number, line in enumerate(str(value).split("\n"))
        )

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))  # IPython has its own way with every dict


def header(
    source: SourceLike,
    format: str | None = None,
    *,
    trace: int = 0,
    storage_options: Mapping[str, object] | None = None,
) -> dict[str, Any]:
    """List the header of a SAC, SEG-Y or PASSCAL file, without reading its samples.

    The values are those stored, in the format's own units and with no scalar applied, so this
    also shows a file whose date or interval is too wrong to read.

    Parameters
    ----------
    source, format, storage_options
        As for `read`, but one file.
    trace : int, default 0
        For SEG-Y, the trace whose header follows the text and binary headers. It counts from
        0, or from the end if negative.

    Returns
    -------
    dict
        Values by field name, in the order of the file. It prints one field a line. SAC's
        fields that are not set are left out.

    Examples
    --------
    >>> _ = sx.write(sx.channel(np.zeros(200, "f4"), id="XX.STA..HHZ", fs=100), "a.sac")
    >>> fields = sx.header("a.sac")
    >>> fields["kstnm"], fields["npts"], fields["delta"]
    ('STA', 200, 0.01)
    """
    try:
        trace = operator.index(trace)
    except TypeError:
        raise SeisTypeError(f"trace must be a whole number, not {trace!r}.") from None
    named = None if format is None else registry.by_name(format)
    sources = resolve(source, storage_options)
    listings: list[Listing] = []
    for _, file in sources[0].walk():
        if listings or len(sources) > 1:
            raise SeisValueError(f"{file.name} is one of several files. Give only one.")
        listings.append(Listing(_fields(file, (named or recognise(file)).name, trace)))
    if not listings:
        raise FormatError(f"{sources[0].name}: it holds no files.")
    return listings[0]


def _fields(file: File, format: str, trace: int) -> dict[str, Any]:
    from seisxr.formats import passcal
    from seisxr.formats.sac import reading as sac

    if format == "segy":
        return _segy_fields(file, trace)
    if format not in ("sac", "passcal"):
        cause = f"it is {format}, and only sac, segy and passcal have a header to list."
        raise file.error(0, f"{cause} Use sx.scan, or sx.open and attrs.")
    _check_trace(file, trace, 1)
    if format == "sac":
        return sac.plain_fields(sac.read_header(file)[0])
    return passcal.read_header(file)[0]


def _segy_fields(file: File, trace: int) -> dict[str, Any]:
    from seisxr.formats.segy import fields, structure

    head = structure.read_file_header(file)
    traces = structure.find_traces(file, head) if trace else structure.first_trace(file, head)
    _check_trace(file, trace, len(traces.sizes))
    found = structure.describe(file, head)
    found |= zip(fields.names(fields.TRACE), traces.headers[trace].item(), strict=True)
    if traces.extensions is not None:
        pairs = zip(fields.names(fields.EXTENSION), traces.extensions[trace].item(), strict=True)
        found |= {f"extension.{name}": value for name, value in pairs if name != "header_name"}
    return found


def _check_trace(file: File, trace: int, count: int) -> None:
    if not -count <= trace < count:
        raise SeisIndexError(f"{file.name} has traces 0 to {count - 1}, and no trace {trace}.")
