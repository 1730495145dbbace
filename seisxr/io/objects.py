"""What only SeisIO's own files have: objects of many types, and a version."""

from __future__ import annotations

import os
import struct
from collections.abc import Mapping
from typing import Any

from seisxr.formats import registry
from seisxr.formats.contract import File
from seisxr.io.assemble.arrays import assemble_array
from seisxr.io.assemble.channels import Piece, assemble
from seisxr.io.assemble.stored import loaded
from seisxr.io.events import with_samples
from seisxr.io.files.scanning import visit_with
from seisxr.io.files.sources import SourceLike, explaining, resolve
from seisxr.model.errors import FormatError, SeisTypeError, SeisValueError

_ALWAYS = (None, None)


def read_objects(
    source: SourceLike, *, lazy: bool = False, storage_options: Mapping[str, object] | None = None
) -> list[Any]:
    """Read everything in SeisIO files, each object as what it was written as.

    Parameters
    ----------
    source, storage_options
        As for `read`.
    lazy : bool, default False
        Give the samples as dask arrays, as `open` does.

    Returns
    -------
    list
        In the order stored: SeisData, channels, nodal arrays, events and their parts, locations
        and responses. Nothing is joined.

    Examples
    --------
    >>> _ = sx.write([sx.channel([1.0, 2.0], fs=1), sx.EQMag(4.2, "ML")], "a.seis")
    >>> da, mag = sx.read_objects("a.seis")
    >>> da.values, mag
    (array([1., 2.]), EQMag(val=4.2, scale='ML'))
    """
    from seisxr.formats.seisio.objects import SINGLE
    from seisxr.formats.seisio.reading import stored_objects

    sources = resolve(source, storage_options)
    known = registry.by_name("seisio")
    files = visit_with(sources, known, lambda _, file: stored_objects(file))
    found = [(origin, item) for origin, _, items in files for item in items]
    groups = [
        assemble([Piece(origin, known, h) for h in item.headers if not item.array], _ALWAYS)
        for origin, item in found
    ]
    made: list[Any] = []
    for (origin, item), data in zip(found, with_samples(groups, lazy), strict=True):
        if item.array:
            array = assemble_array([Piece(origin, known, item.array)], _ALWAYS)
            made.append((array if lazy else loaded([array])[0]).array())
        elif item.kind == "SeisEvent":
            made.append(item.value.replace(data=data))
        elif item.value is not None:
            made.append(item.value)
        else:
            made.append(data[0] if item.kind in SINGLE else data)
    return made


def get_file_ver(
    source: SourceLike, *, storage_options: Mapping[str, object] | None = None
) -> float:
    """Give the version of a SeisIO file, even one that cannot be read.

    Parameters
    ----------
    source, storage_options
        As for `read`. Of several files, the first is looked at.

    Returns
    -------
    float

    Examples
    --------
    >>> sx.get_file_ver(sx.write(sx.channel([1.0, 2.0], fs=1), "a.seis"))
    0.54
    """
    from seisxr.formats.seisio.reading import version_of

    first = resolve(source, storage_options)[0]
    for _, file in first.walk():
        return version_of(file) / 100
    raise FormatError(f"{first.name}: it holds no files.")


def set_file_ver(path: str | os.PathLike[str], version: float = 0.54) -> None:
    """Correct the version that a SeisIO file states, in place. Nothing is converted.

    It is refused unless every object has the layout of that version. To convert a file, write
    what `read_objects` gives.

    Parameters
    ----------
    path : path
        A local file.
    version : float, default 0.54

    Examples
    --------
    >>> _ = sx.write(sx.channel([1.0, 2.0], fs=1), "a.seis")
    >>> sx.set_file_ver("a.seis", 0.53)
    >>> sx.get_file_ver("a.seis")
    0.53
    """
    from seisxr.formats.seisio import reading

    if not isinstance(path, str | os.PathLike):
        raise SeisTypeError(f"set_file_ver takes a path, not a {type(path).__name__}.")
    wanted = next((v for v in reading.DIALECTS if v / 100 == version), None)
    if wanted is None:
        raise SeisValueError(f"version is 0.2, or 0.50 to 0.54, not {version!r}.")
    name = os.path.expanduser(os.fsdecode(path))
    with explaining(name), open(name, "r+b") as stream:
        file = File(name, stream, os.path.getsize(name))
        reading.version_of(file)
        try:
            list(reading.read_as(file, wanted, strictly=True))
        except FormatError as error:
            raise FormatError(
                f"{name} does not have the layout of version {version}, and stays as it was. To "
                "convert it, write what sx.read_objects gives."
            ) from error
        stream.seek(reading.magic_size(file))
        stream.write(struct.pack("<f", version))
