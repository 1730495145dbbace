"""Ways to damage an input. Each takes bytes and a `random.Random`, and gives bytes."""

import functools
import io
import json
import re
import struct

import h5py
import numpy as np

INTEGERS = [0, 1, 2, 3, 7, 13, 24, 32, 60, 61, 100, 367, 1000, 9999, 10**6, 10**8, 10**9, -1, -2]
INTEGERS += [2**bits + step for bits in (7, 8, 15, 16, 31, 32, 63) for step in (-1, 0)]
FLOATS = [0.0, -0.0, -1.0, 0.5, 1e-9, 1e9, 1e19, -1e19, 1e-38, 3e38, 1e-300, 1e308, 5e-324]
FLOATS += [-12345.0, np.nan, np.inf, -np.inf]
WORDS = [*map(str, INTEGERS + FLOATS), "", " ", "9" * 30, "9" * 5000, "1e999999999", "1/0", "0x10"]
WORDS += ["1_0", "\u00b2", "\u0663", "\0", "\n", "\u00e9", "../..", "*", "[", "(", "%s{}", "null"]
WORDS += ["0000-00-00", "9999-12-31T23:59:60", "1677-09-21", "2262-04-12", "m/s**99999", "NaT"]
JSON_VALUES = [*INTEGERS, *FLOATS, *WORDS, None, True, [], {}, [[]], [0], [10**9], [1, 1], {"": 1}]

_TOKENS = [rb"\d+", rb"[-+]?\d[\d.]*(?:[eE][-+]?\d+)?", rb"[\w.:+/-]+", rb"[^\w\s]|\n"]
_XML_VALUES = rb'(?<=>)[^<>\s][^<>]*(?=<)|(?<==")[^"]*'
_ELEMENTS = rb"(?s)(?=(<([\w:]+)[^<>]*(?:/>|>.*?</\2>)))"


def _span(content, pattern, random, group=0):
    return random.choice(_spans(content, pattern, group) or [(0, 0)])


@functools.lru_cache(maxsize=64)
def _spans(content, pattern, group):
    return [match.span(group) for match in re.finditer(pattern, content)]


def _position(content, random):
    """Prefer the places where headers are: both ends, and next to bytes that are not padding."""
    size, kind = max(len(content), 1), random.random()
    if kind < 0.25:
        return random.randrange(min(size, random.choice([64, 256, 640])))
    if kind < 0.3:
        return max(size - 1 - random.randrange(128), 0)
    at = random.randrange(size)
    if kind < 0.85:
        for _ in range(30):
            if len(set(content[at : at + 4])) > 1:
                break
            at = random.randrange(size)
    return at


def field(content, random):
    """Put an extreme number, or a neighbour of the old one, in a field of any width and order."""
    code, at = random.choice("BBHHHIIIQffd"), _position(content, random)
    size, order = struct.calcsize(code), random.choice(["little", "big"])
    at -= at % min(size, 4) * (random.random() < 0.7)
    if code in "fd":
        with np.errstate(over="ignore"):
            new = np.array(random.choice(FLOATS)).astype("<>"[order == "big"] + code).tobytes()
    else:
        old = int.from_bytes(content[at : at + size], order)
        near = [old + 1, old - 1, old * 2, old // 2, -old, old ^ 1 << random.randrange(8 * size)]
        value = random.choice(random.choice([INTEGERS, near, range(20)]))
        new = (value % 256**size).to_bytes(size, order)
    return content[:at] + new + content[at + size :]


def splice(content, random):
    """Cut the end off, or drop, repeat, blank or scramble a run of bytes."""
    at, size = _position(content, random), 1 << random.randrange(9)
    run, other = content[at : at + size], _position(content, random)
    new = [b"", run * 2, bytes(size), random.randbytes(size), content[other : other + size], None]
    chosen = random.choice(new)
    return content[:at] if chosen is None else content[:at] + chosen + content[at + size :]


def token(content, random, patterns=_TOKENS):
    """Replace a number or a word by an odd one, or by another of the same input."""
    pattern = random.choice(patterns)
    start, stop = _span(content, pattern, random)
    new = random.choice(WORDS).encode()
    if random.random() < 0.25:
        new = content[slice(*_span(content, pattern, random))]
    if random.random() < 0.3:  # columns stay in place
        new = new[: stop - start].rjust(stop - start)
    return content[:start] + new + content[stop:]


def column(content, random):
    """Overwrite a few characters with a number, as in a record of fixed columns."""
    at, width = _position(content, random), random.randint(1, 5)
    new = random.choice([*WORDS, *"0123456789~-"]).encode()[:width]
    new = new.rjust(width, random.choice([b"0", b" ", b"9"]))
    return content[:at] + new + content[at + width :]


def line(content, random, pattern=rb"(.*\n)"):
    """Drop or repeat a line, or put another in its place."""
    start, stop = _span(content, pattern, random, 1)
    own, other = content[start:stop], content[slice(*_span(content, pattern, random, 1))]
    return content[:start] + random.choice([b"", b"", own * 2, other, own + other]) + content[stop:]


xml_value = functools.partial(token, patterns=[_XML_VALUES])
xml_element = functools.partial(line, pattern=_ELEMENTS)


def json_value(content, random):
    """Replace or drop one value of a JSON document, or of one that is a string inside it."""

    def changed(value):
        if isinstance(value, str) and value.startswith(("{", "[")) and random.random() < 0.9:
            return json_value(value.encode(), random).decode("utf-8", "replace")
        if not isinstance(value, dict | list) or not value or random.random() < 0.1:
            return random.choice(JSON_VALUES)
        keys = list(value) if isinstance(value, dict) else range(len(value))
        key = random.choices(keys, [len(str(value[key])) ** 0.5 + 1 for key in keys])[0]
        if random.random() < 0.1:
            del value[key]
        else:
            value[key] = changed(value[key])
        return value

    try:
        return json.dumps(changed(json.loads(content))).encode()
    except ValueError:
        return token(content, random)


@functools.lru_cache(maxsize=16)
def _hdf5_items(content):
    """List (path, None) for each node, and (path, name) for each attribute."""
    with h5py.File(io.BytesIO(content)) as root:
        root.visit((paths := []).append)
        attributes = [(path, name) for path in ["/", *paths] for name in root[path].attrs]
    # A DIMENSION_LIST of another type makes the HDF5 library corrupt memory: see docs/limits.md.
    attributes = [item for item in attributes if not item[1].endswith("_LIST")]
    return [(path, None) for path in paths] * 2 + attributes


def _odd_value(old, random):
    if isinstance(old, str | bytes) and random.random() < 0.7:
        text = old.encode() if isinstance(old, str) else bytes(old)
        return np.bytes_(json_value(text, random))
    if isinstance(old, np.ndarray) and old.size and old.dtype.kind in "iuf":
        if old.dtype.itemsize == 1 and old[:1].tobytes() == b"<":  # an XML document
            return np.frombuffer(random.choice(XML)(old.tobytes(), random), "i1")
        if random.random() < 0.4:
            new = old.astype(random.choice([old.dtype, "f8"]))
            value = np.array(random.choice(INTEGERS + FLOATS))
            new.flat[random.choice([0, -1, random.randrange(old.size)])] = value.astype(new.dtype)
            return new
        if random.random() < 0.6:
            shapes = [old[:0], old[:1], old[1:], old[::-1], old.T, old[None], old[..., :0], old * 0]
            types = [old.astype(kind) for kind in ("?", "u8", ">f2", "g", "c8", "S4")]
            return random.choice([*shapes, *types, old.ravel()])
    others = [h5py.Empty("f4"), np.zeros(0), np.ones((2, 2)), np.zeros(2, "i4,f4"), 1j, True]
    others += [np.array([b"a", b"\xff"]), np.void(b"ab")]
    words = [np.bytes_(random.choice(WORDS).encode())]
    return random.choice(random.choice([INTEGERS, FLOATS, FLOATS, words, others]))


def hdf5_item(content, random):
    """Change one attribute, dataset or group, and leave the HDF5 around it sound."""
    items, buffer = _hdf5_items(content), io.BytesIO(content)
    with h5py.File(buffer, "r+") as root, np.errstate(all="ignore"):
        path, name = random.choice(items)
        node, kind = root[path], random.random()
        if name is not None:
            old = node.attrs.pop(name)
            if kind > 0.15:
                node.attrs[name] = _odd_value(old, random)
        elif kind < 0.1:
            parent, own = node.parent.id, path.rpartition("/")[2].encode()
            new = re.sub(rb"[/\0]", b"\xff", token(own, random))
            if new.strip(b".") and not parent.links.exists(new):
                parent.move(own, new)
        else:
            _replace_node(root, path, node, random)
    return buffer.getvalue()


def _replace_node(root, path, node, random):
    old, kind = node[()] if isinstance(node, h5py.Dataset) else None, random.random()
    attrs = {key: node.attrs[key] for key in node.attrs if not key.endswith("_LIST")}
    del root[path]
    if kind < 0.1:
        links = [h5py.SoftLink(f"/{path}"), h5py.SoftLink("/"), h5py.SoftLink("/nowhere"), root]
        root[path] = random.choice([*links, h5py.ExternalLink("absent.h5", "/"), np.dtype("i4")])
    elif kind < 0.15:
        root.create_group(path).attrs.update(attrs)
    elif kind < 0.3:  # a shape that nothing stored stands behind
        shape = [random.choice([size, 10**9]) for size in np.shape(old) or [1]]
        made = root.create_dataset(path, shape, getattr(old, "dtype", "f4"), chunks=True)
        made.attrs.update(attrs)
    elif kind < 0.95:
        root.create_dataset(path, data=_odd_value(old, random)).attrs.update(attrs)


def with_mseed3_checksums(content):
    """Make each record's CRC fit again, so that the damage gets past it."""
    from google_crc32c import value as crc32c

    raw, at = bytearray(content), 0
    while raw[at : at + 3] == b"MS\3" and at + 40 <= len(raw):
        end = at + 40 + sum(struct.unpack_from("<BHI", raw, at + 33))
        raw[at + 28 : at + 32] = bytes(4)
        struct.pack_into("<I", raw, at + 28, crc32c(bytes(raw[at:end])))
        at = end
    return bytes(raw)


BINARY = [field] * 6 + [splice]
TEXT = [token] * 5 + [line, line, column, field, splice]
COLUMNS = [column] * 6 + [token, field, splice]
XML = [xml_value] * 8 + [xml_element] * 6 + [token, token, field, splice]
JSON = [json_value] * 10 + [token]


def several(ways):
    """Give a mutation that applies one to four of `ways`."""

    def mutate(content, random):
        for _ in range(random.choice([1, 1, 1, 2, 2, 4])):
            content = random.choice(ways)(content, random)
        return content

    return mutate


def hdf5(content, random):
    """Mostly change what our code sees; sometimes the bytes that the HDF5 library parses."""
    return (hdf5_item if random.random() < 0.75 else several(BINARY))(content, random)
