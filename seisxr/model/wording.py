"""Phrases that messages and displays share."""

from __future__ import annotations

from collections.abc import Iterable, Mapping


def listed(names: Iterable[str], most: int = 5) -> str:
    """Name the first few of many things, each once: "a, b and 3 more"."""
    distinct = list(dict.fromkeys(names))
    hidden = len(distinct) - most
    return ", ".join(distinct[:most]) + f" and {hidden} more" * (hidden > 0)


def plural(count: int, thing: str) -> str:
    """Write "1 gap" or "2,000 gaps"."""
    return f"{count:,} {thing}{'s' * int(count != 1)}"


def counted(counts: Mapping[str, int]) -> str:
    """Write "2 gaps, 1 overlap", leaving out what there is none of."""
    return ", ".join(plural(count, thing) for thing, count in counts.items() if count)


def printable(text: str) -> str:
    """Replace control characters: those from a file must not reach the terminal."""
    return "".join(c if c.isprintable() else "\ufffd" for c in text)
