"""Going through sources: recognising each file, and handing it to its format."""

from __future__ import annotations

import functools
import importlib.util
import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from seisxr.formats import registry
from seisxr.formats.contract import File, Format
from seisxr.io.files.progress import track
from seisxr.io.files.sources import Source
from seisxr.model.errors import FormatError, OtherContents, SeisError, SeisTypeError, warn

# What users call the things that each function of a format gives.
_CONTENTS = {"scan": "waveform channels", "scan_array": "nodal array", "read_meta": "metadata"}
_READERS = {"scan": "sx.read", "scan_array": "sx.read_nodal", "read_meta": "sx.read_meta"}
_CONTENTS |= {"read_events": "events"}
_READERS |= {"read_events": "sx.read_events"}
_BRIDGES = ("obspy", "dascore")
_SKIPS_SHOWN = 10
_FEW = 8  # files that are as quick one by one
_TOGETHER = 256

Found = tuple[Source, Format, list[Any]]


def visit(
    sources: Sequence[Source],
    format: str | None,
    role: str,
    options: Mapping[str, object],
    *,
    keep: bool = False,
    wants: Callable[[str], bool] | None = None,
    decode: bool = False,
) -> Iterator[Found]:
    """Call the function `role` of each file's format, and yield what it gives as a list.

    With `decode`, all samples are wanted, so headers may bring them.
    """
    named = None if format is None else registry.by_name(format)
    check_options(named, [role], options)

    def examine(known: Format, file: File) -> list[Any]:
        file.wants = wants or file.wants
        return call(known, role, file, options)

    def together(known: Format, group: Sequence[Source]) -> list[Found | None]:
        results: list[Found | None] = [None] * len(group)
        has_options = any(value is not None and value is not False for value in options.values())
        if known.scan_together is None or role != "scan" or has_options:
            return results
        small = {}
        for number, source in enumerate(group):
            opened = source.if_small(keep=keep)
            if opened:
                small[number] = opened
        headers = known.scan_together([content for _, content in small.values()], decode)
        for number, header in zip(small, headers, strict=True):
            if header is not None:
                results[number] = (small[number][0], known, [header])
        return results

    return visit_with(sources, named, examine, keep, together)


def visit_with(
    sources: Sequence[Source],
    named: Format | None,
    examine: Callable[[Format, File], list[Any]],
    keep: bool = False,
    together: Callable[[Format, Sequence[Source]], list[Found | None]] | None = None,
) -> Iterator[Found]:
    """Yield what `examine` finds in each file. Without a `named` format, each is recognised.

    A file that the user named must be readable. One that a pattern or a folder found is skipped
    with a warning, unless no file at all can be read. For `keep`, see `Source.walk`.
    `together` may examine the next files at once, if they have the format of the one before.
    """
    failures: list[SeisError] = []
    successes = 0

    def fail(source: Source, error: SeisError) -> None:
        if source.is_named:
            raise error
        failures.append(error)

    known = None
    ahead: list[Found | None] = []
    for number, outer in enumerate(track(sources, "Reading headers", "file")):
        if together and known and not ahead and len(sources) - number >= _FEW:
            ahead = together(known, sources[number : number + _TOGETHER])[::-1]
        if ahead and (examined := ahead.pop()):
            successes += 1
            yield examined
            continue
        try:
            for source, file in outer.walk(keep=keep):
                try:
                    known = named or recognise(file)
                    found = examine(known, file)
                except SeisError as error:
                    fail(source, error)
                else:
                    successes += 1
                    yield source, known, found
        except SeisError as error:
            fail(outer, error)
    if not successes:
        failures.sort(key=lambda error: not isinstance(error, OtherContents))  # it says most
        raise failures[0] if failures else FormatError(f"{sources[0].name}: it holds no files.")
    for failure in failures[:_SKIPS_SHOWN]:
        warn(f"Skipped a file. {failure}")
    if len(failures) > _SKIPS_SHOWN:
        warn(f"Skipped {len(failures) - _SKIPS_SHOWN} more files that could not be read.")


def recognise(file: File) -> Format:
    """Give a file's format, or raise."""
    known = registry.by_content(file)
    if known:
        return known
    if not file.size:
        raise file.error(0, "the file is empty.")
    cause = "the format is not recognised. If you know it, pass it as format=."
    missing = [extra for extra in _BRIDGES if not _is_installed(extra)]
    if missing:
        cause += f" More formats are read after pip install 'seisxr[{','.join(missing)}]'."
    raise file.error(0, cause)


def _is_installed(library: str) -> bool:
    """Tell without importing it."""
    try:
        return importlib.util.find_spec(library) is not None
    except (ImportError, ValueError):
        return False


@functools.cache
def option_names(function: Callable[..., object]) -> frozenset[str]:
    """Name the keyword-only arguments of a format's function."""
    parameters = inspect.signature(function).parameters.values()
    return frozenset(p.name for p in parameters if p.kind is p.KEYWORD_ONLY)


def call(known: Format, role: str, file: File, options: Mapping[str, object]) -> list[Any]:
    """Call one function of a format, with those of the options that it takes."""
    function = getattr(known, role)
    if function is None:
        readers = " or ".join(name for other, name in _READERS.items() if getattr(known, other))
        cause = f"it is {known.description}, and holds no {_CONTENTS[role]}. Use {readers}."
        raise OtherContents(*file.error(0, cause).args)
    accepted = {key: value for key, value in options.items() if key in option_names(function)}
    try:
        return list(function(file, **accepted))
    except FormatError:
        raise
    except SeisError as error:  # from a shared check, which does not know the file
        if file.name in str(error):
            raise
        raise file.error("header", str(error)) from error


def check_options(
    named: Format | None, roles: Sequence[str], options: Mapping[str, object]
) -> None:
    """Refuse an option that no format knows. In a mixed archive, each takes its own."""
    unknown = set(options)
    known = set[str]()
    for candidate in registry.every_format():
        if not unknown:
            return
        functions = [getattr(candidate, role) for role in roles]
        if "scan" in roles and not candidate.scan:  # `read` then takes the channels of its array
            functions.append(candidate.scan_array)
        if "scan_array" in roles and not candidate.scan_array:  # `read_nodal` aligns its channels
            functions.append(candidate.scan)
        for function in filter(None, functions):
            unknown -= option_names(function)
            known |= option_names(function) if named in (None, candidate) else set()
    if unknown:
        choices = ", ".join(sorted(known)) or "none"
        raise SeisTypeError(f"Unknown option {min(unknown)!r}. The options are: {choices}.")
