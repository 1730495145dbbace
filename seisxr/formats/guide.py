"""``sx.formats``: the guide to the formats, built from the registry."""

from __future__ import annotations

import html
import importlib
import inspect
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any, cast

import pandas as pd

from seisxr.formats import registry
from seisxr.formats.contract import Format
from seisxr.model.errors import SeisKeyError, SeisValueError
from seisxr.model.tables import aligned

# Programs written for version 0.1 find these modules of `common` one level up.
_ALSO_HERE = ("fixed", "hdf5", "layout", "losses", "overlay", "stored_events", "text", "xml")

# Each function of a format: what it handles, and the public function that calls it.
_READING = {
    "scan": ("channels", "sx.read"),
    "scan_array": ("nodal arrays", "sx.read_nodal"),
    "read_meta": ("metadata", "sx.read_meta"),
    "read_events": ("events", "sx.read_events"),
}
_WRITING = {
    "write": ("channels", "sx.write"),
    "write_events": ("events", "sx.write"),
    "write_objects": ("other objects", "sx.write"),
}


@dataclass(frozen=True, repr=False)
class FormatInfo:
    """What can be done with one format. `options` gives their defaults, by public function."""

    name: str
    description: str
    reads: tuple[str, ...]
    writes: tuple[str, ...]
    options: Mapping[str, Mapping[str, Any]]
    suffixes: tuple[str, ...]
    aliases: tuple[str, ...]
    is_recognised: bool

    def __repr__(self) -> str:
        facts = self._facts()
        width = max(map(len, facts))
        lines = (f"  {label:{width}}  {text}" for label, text in facts.items())
        return "\n".join([f"{self.name}: {self.description}", *lines])

    def _repr_html_(self) -> str:
        title = html.escape(f"{self.name}: {self.description}")
        table = _html(pd.Series(self._facts()).to_frame(), header=False)
        return f"<div><strong>{title}</strong>{table}</div>"

    def _facts(self) -> dict[str, str]:
        facts = {
            "reads": ", ".join(self.reads),
            "writes": ", ".join(self.writes) or "no",
            "recognised": "by content" if self.is_recognised else "no: pass format=",
            "written for": " ".join(self.suffixes) if self.writes else "",
            "also called": ", ".join(self.aliases),
        }
        for function, options in self.options.items():
            spelled = (f"{key}={value!r}" for key, value in options.items())
            facts[f"{function} options"] = ", ".join(spelled)
        return {label: text for label, text in facts.items() if text}


class Guide(ModuleType, Mapping[str, FormatInfo]):
    """The formats by name. It prints as a table, and so does each entry.

    ``seisxr.formats`` is also the package of the formats, so the package itself takes this
    class: another object under that name would hide its modules.

    Examples
    --------
    >>> "sac" in sx.formats
    True
    >>> sx.formats["miniseed"].options["sx.read"]
    {'verify': False, 'quality': None}
    """

    # Tools that go through sys.modules must find an ordinary module, and load no format.
    __eq__ = object.__eq__  # type: ignore[assignment]
    __hash__ = object.__hash__

    def __bool__(self) -> bool:
        return True

    def __reduce__(self) -> tuple[Any, ...]:
        return importlib.import_module, (self.__name__,)

    def __getattr__(self, name: str) -> ModuleType:
        if name not in _ALSO_HERE:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return importlib.import_module(f"{self.__name__}.common.{name}")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *_ALSO_HERE]

    def __getitem__(self, name: str) -> FormatInfo:
        try:
            return _info(registry.by_name(name))
        except SeisValueError as error:
            raise SeisKeyError(*error.args) from None

    def __iter__(self) -> Iterator[str]:
        return iter(sorted({known.name for known in registry.every_format()}))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __repr__(self) -> str:
        table = self.to_dataframe().drop(columns="options").reset_index()
        rows = [tuple(table.columns), *table.itertuples(index=False)]
        hint = 'sx.formats["mseed"] shows the options of one.'
        return "\n".join([*aligned(rows), hint])

    def _repr_html_(self) -> str:
        return _html(self.to_dataframe().reset_index(), index=False)

    def to_dataframe(self) -> pd.DataFrame:
        """Give a row for each format: what it reads and writes, and its options."""
        rows = [
            (
                info.name,
                ", ".join(info.reads),
                ", ".join(info.writes),
                info.description,
                ", ".join(dict.fromkeys(key for keys in info.options.values() for key in keys)),
            )
            for info in self.values()
        ]
        names = ["name", "reads", "writes", "description", "options"]
        return pd.DataFrame(rows, columns=names).set_index("name")


def _info(known: Format) -> FormatInfo:
    reads, writes = (
        [what for role, (what, _) in roles.items() if getattr(known, role, None)]
        for roles in (_READING, _WRITING)
    )
    if known.write and known.read_meta and not known.scan:
        writes[0] = "metadata"
    if known.writes_arrays:
        writes.insert(1, "nodal arrays")
    options: dict[str, dict[str, Any]] = {}
    for role, (_, caller) in (_READING | _WRITING).items():
        function = getattr(known, role, None)
        if function:
            for parameter in inspect.signature(function).parameters.values():
                if parameter.kind is parameter.KEYWORD_ONLY:
                    options.setdefault(caller, {})[parameter.name] = parameter.default
    abilities = (tuple(reads), tuple(writes), options, known.suffixes, known.aliases)
    is_recognised = bool(known.detect or known.detect_weakly)
    return FormatInfo(known.name, known.description, *abilities, is_recognised)


def _html(table: pd.DataFrame, **style: bool) -> str:
    text = table.to_html(border=0, justify="left", **style)
    return text.replace("<td>", '<td style="text-align:left">')


sys.modules[__package__].__class__ = Guide
formats = cast(Guide, sys.modules[__package__])
