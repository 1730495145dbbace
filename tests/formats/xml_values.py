"""The values in an XML document, counted without any of seisxr's code."""

import importlib.util
import re
from collections import Counter
from datetime import datetime
from pathlib import Path

from lxml import etree

from tests.helpers import CORPUS

OWN = re.compile(r"\{http://(www\.fdsn\.org|quakeml\.org)/[^}]*\}")


def values(document):
    """Count each text and attribute by its path, with the codes and ids of the elements above."""
    found = Counter()

    def visit(element, above):
        path = f"{above}/{OWN.sub('', element.tag)}"
        path += "".join(
            f"[{plain(element.get(key))}]" for key in ("code", "publicID") if element.get(key)
        )
        for name, text in [("", element.text), *element.items()]:
            if text and text.strip() and name != "schemaVersion":
                found[path, name, plain(text)] += 1
        for child in element.iterchildren("{*}*"):
            visit(child, path)

    visit(etree.fromstring(document.lstrip()), "")
    return found


def plain(text):
    """Numbers and times count by their meaning, and ids without their escapes."""
    text = text.strip()
    text = {"true": "1", "false": "0"}.get(text, text)
    if text.startswith("smi:seisxr/"):
        text = re.sub("~(..)", lambda m: chr(int(m[1], 16)), text.removeprefix("smi:seisxr/"))
    for parse in (float, lambda text: datetime.fromisoformat(text.removesuffix("Z"))):
        try:
            return str(parse(text))
        except ValueError:
            continue
    return text


def real_files(root):
    """List the corpus's and ObsPy's files that have this root element, each content once."""
    folders = [CORPUS]
    if obspy := importlib.util.find_spec("obspy"):
        folders.append(Path(obspy.origin).parent)
    start = re.compile(rb"(\s|<\?.*?\?>|<!--.*?-->)*+<(\w+:)?" + root.encode() + rb"[\s>]", re.S)
    found = {}
    for path in sorted(path for folder in folders for path in folder.rglob("*")):
        if path.is_file() and path.suffix not in (".py", ".pyc"):
            with path.open("rb") as file:
                if start.match(file.read(4096)):
                    found.setdefault(path.read_bytes(), path)
    return list(found.values())
