"""XML, read safely: no entities, no network, bounded depth, and errors that name the line."""

from __future__ import annotations

import codecs
import contextlib
import functools
import io
import re
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

from seisxr.formats.common.text import decode_text
from seisxr.formats.contract import File
from seisxr.model.errors import FormatError

Element: TypeAlias = Any  # lxml's, which is imported on first use

# Without `huge_tree`, libxml2 stops at 256 levels and at 10 MB of text in one element.
_SAFE: dict[str, Any] = {"resolve_entities": False, "no_network": True, "load_dtd": False}
_SAFE |= {"huge_tree": False, "remove_comments": True, "remove_pis": True, "encoding": "utf-8"}
_SAFE |= {"remove_blank_text": True, "collect_ids": False}

_PROLOG = r"(?:\s+|<\?.*?\?>|<!--.*?-->)*+"
_ROOT = re.compile(_PROLOG + r"<(?:!DOCTYPE\s+)?(?:[\w.-]+:)?([\w.-]+)[\s/>\[]", re.S)
_DOCTYPE = re.compile(_PROLOG.encode() + rb"<!DOCTYPE(?!\s+[\w.:-]+\s*>)", re.S)
_DECLARATION = re.compile(rb"\s*<\?xml\s[^>\n]*\?>")
_ENCODING = re.compile(rb"""\s*<\?xml\s[^>]*?encoding\s*=\s*["']([\w.:-]+)""")
_SNIFFED = 1 << 16  # a licence in a comment can push the root past the head
_FORBIDDEN = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def root_tag(file: File) -> str:
    """Name the root element, without its prefix; "" if the file is not XML. Never raises."""
    text = decode_text(file.head)
    if not text.lstrip().startswith("<"):
        return ""
    found = _ROOT.match(text) or _ROOT.match(decode_text(file.read(0, min(file.size, _SNIFFED))))
    return found[1] if found else ""


def in_memory(content: bytes, name: str = "<bytes>") -> File:
    """Wrap a document that came from a server or from inside another file."""
    return File(name, io.BytesIO(content), len(content))


def parse(file: File, *, comments: bool = False) -> Element:
    """Give the root of a whole document. Blank text is left out, and by default comments too."""
    from lxml import etree

    options = _SAFE | {"remove_comments": not comments, "remove_pis": not comments}
    with _explaining(file):
        return etree.fromstring(_as_utf8(file), etree.XMLParser(**options))


def stream(
    file: File, *names: str, wanted: Callable[[Element], bool] | None = None
) -> Iterator[Element]:
    """Yield each complete element that has one of these local names, and is `wanted`.

    The element is emptied afterwards, so a large document never becomes a large tree. Its
    ancestors, and their earlier children of other names, can be reached with ``getparent``.
    """
    from lxml import etree

    tags = [f"{{*}}{name}" for name in names]
    with _explaining(file):
        for _, element in etree.iterparse(io.BytesIO(_as_utf8(file)), tag=tags, **_SAFE):
            if wanted is not None and not wanted(element):
                continue
            yield element
            element.clear()
            previous = element.getprevious()
            if previous is not None and previous.tag == element.tag:
                element.getparent().remove(previous)


def verbatim(element: Element) -> bytes:
    """Give an element as a document of its own, which `restored` reads."""
    return _serialiser()(element)


@functools.cache  # an import at each call would take as long as a small element
def _serialiser() -> Callable[[Element], bytes]:
    from lxml import etree

    return functools.partial(etree.tostring, encoding="utf-8", with_tail=False)


def restored(part: bytes) -> Element:
    """Undo `verbatim`. The bytes may come from a stored file, so they are not trusted."""
    return parse(in_memory(part, "the XML kept with the metadata"))


def local_name(element: Element) -> str:
    """Give an element's tag without its namespace."""
    return element.tag.rpartition("}")[2]


def namespace(element: Element) -> str:
    """Give the ``{uri}`` that starts an element's tag, or ""."""
    return element.tag[: element.tag.find("}") + 1]


def place(element: Element) -> str:
    """Say where an element is, for `File.error` and `File.warn`."""
    return f"line {element.sourceline}"


def error(file: File, element: Element, cause: str) -> FormatError:
    """Make an error that names the file, the line and the element."""
    return file.error(place(element), f"<{local_name(element)}> {cause}")


def printable(text: str) -> str:
    """Replace the characters that XML cannot hold, even escaped, with U+FFFD."""
    return _FORBIDDEN.sub("\ufffd", text)


def _as_utf8(file: File) -> bytes:
    raw = file.read_all()
    if b"\0" in raw[:8]:  # UTF-16 or UTF-32
        raw = decode_text(raw).encode()
    elif raw.startswith(codecs.BOM_UTF8):
        raw = raw[3:]
    elif not raw.isascii():
        raw = _recoded(file, raw)
    if raw[:1].isspace() and (found := _DECLARATION.match(raw)):
        # A declaration must come first. Moving it keeps the numbers of the lines.
        blank, mark, rest = found[0].partition(b"<")
        raw = mark + rest + blank + raw[found.end() :]
    found = _DOCTYPE.match(raw)
    if found:
        line = found[0].count(b"\n") + 1
        raise file.error(
            f"line {line}",
            "the DOCTYPE can define entities or name other files, and is never followed. "
            "Remove it, and write any entity out in full.",
        )
    return raw


def _recoded(file: File, raw: bytes) -> bytes:
    """Editors change the bytes and keep the declaration, so valid UTF-8 overrules it."""
    with contextlib.suppress(UnicodeDecodeError):
        raw.decode()
        return raw
    declared = found[1].decode() if (found := _ENCODING.match(raw)) else "utf-8"
    if declared.lower().startswith(("utf", "us-ascii", "ascii")):
        text = raw.decode(errors="replace")
        if not text.replace("\ufffd", "").isascii():  # UTF-8 with a few damaged bytes
            line = text.count("\n", 0, text.find("\ufffd")) + 1
            file.warn(f"line {line}", "bytes that are not UTF-8 were replaced.")
            return text.encode()
        declared = "latin-1"
    try:
        return raw.decode(declared, "replace").encode()
    except (LookupError, UnicodeError):
        raise file.error(
            "line 1", f"the encoding {declared!r} is not known. Save the file as UTF-8."
        ) from None


@contextlib.contextmanager
def _explaining(file: File) -> Iterator[None]:
    from lxml import etree

    try:
        yield
    except etree.XMLSyntaxError as problem:
        cause = re.sub(r",? (use XML_PARSE|line \d+, column).*", "", problem.msg or "", flags=re.S)
        raise file.error(
            f"line {max(problem.lineno or 1, 1)}",
            f"this is not well-formed XML ({cause.strip()}). It may be cut short or damaged; "
            "get a complete copy.",
        ) from None
