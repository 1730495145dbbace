"""What is fuzzed.

A target gives a function for each of its seeds. That turns a `random.Random` into a damaged
input and the calls that read it.
"""

import functools
import io
from pathlib import Path

import seisxr as sx
from seisxr.formats import registry
from tests.formats import legacy_files
from tests.fuzz import mutations, seeds
from tests.fuzz.mutations import BINARY, COLUMNS, JSON, TEXT, XML, several

FORMATS = {known.name: known for known in registry.all_formats()}
_CHANNEL_LISTS = [
    b"# two\nUW.SEP.--.EH[ZN], CC.VALT\nUW.*..?HZ.D\n",
    b"network,station,location,channel\nUW,SEP,--,EHZ\nCC VALT 01 BH?\n",
]
_TIMES = [b"2024-03-01T12:34:56.123456789+05:30", b"2024-061T12:34:56.5", b"20240301T123456Z"]


def _readers(format):
    known = FORMATS[format]
    roles = {sx.read: known.scan or known.scan_array, sx.read_nodal: known.scan_array}
    roles |= {sx.read_meta: known.read_meta, sx.read_events: known.read_events}
    return [reader for reader, role in roles.items() if role]


def _mutation(format, content):
    if content.startswith(b"\x89HDF"):
        return mutations.hdf5
    if content.startswith(b"MS\3"):
        return lambda *given: mutations.with_mseed3_checksums(several(BINARY)(*given))
    if format == "dataless":
        return several(COLUMNS)
    if b"\0" in content:
        return several(BINARY)
    return several({b"<": XML, b"{": JSON}.get(content[:1], TEXT))


def _shown(read):
    """Look at the result too: what is lazy in it must not fail later."""
    result = read()
    for channel in result if isinstance(result, sx.SeisData) else ():
        channel.time.to_numpy()
    return repr(result)


def _calls(format, source, options, random):
    """Call every reader. Some inputs are also recognised by content, read in full, or shown."""
    named = format if random.random() < 0.85 or not FORMATS[format].detect else None
    options = options | ({"full": True} if random.random() < 0.15 else {})
    readers = _readers(format)
    if not FORMATS[format].scan and sx.read in readers and random.random() < 0.9:
        readers.remove(sx.read)  # of an array, it repeats `read_nodal` and then splits the result
    calls = [lambda read=read: read(source(), named, **options) for read in readers]
    if "full" in options and not _takes_full(format):
        del options["full"]
    if format == "seisio":
        calls.append(lambda: sx.read_objects(source()))
    if format in ("sac", "segy", "passcal"):
        calls.append(lambda: sx.header(source(), format))
    return [functools.partial(_shown, call) for call in calls] if random.random() < 0.05 else calls


@functools.cache
def _takes_full(format):
    scan = FORMATS[format].scan or FORMATS[format].scan_array
    return "full" in (getattr(scan, "__kwdefaults__", None) or ())


def file_format(format, folder):
    paths, options = seeds.build(format, folder)
    (path := folder / "damaged" / paths[0].name).parent.mkdir()

    def in_memory(content):
        (stream := io.BytesIO(content)).name = path.name
        return stream

    def on_disk(content):
        path.write_bytes(content)
        return path

    def make(content, random, is_sound=False):
        content = content if is_sound else _mutation(format, content)(content, random)
        source = functools.partial(on_disk if random.random() < 0.1 else in_memory, content)
        return content, _calls(format, source, options, random)

    return [functools.partial(make, seed.read_bytes()) for seed in paths]


def zarr_store(folder):
    stores, _ = seeds.build("zarr", folder)
    files = {s: {p: p.read_bytes() for p in sorted(s.rglob("*")) if p.is_file()} for s in stores}
    note = folder / "changed"  # on disk, since the process that changed the file may have died

    def make(store, random, is_sound=False):
        if note.exists():
            last = Path(note.read_text("utf-8"))
            last.write_bytes(next(found[last] for found in files.values() if last in found))
        weights = [4 if path.suffix else 1 for path in files[store]]
        path, content = random.choices(list(files[store].items()), weights)[0]
        content = content if is_sound else _mutation("zarr", content)(content, random)
        note.write_text(str(path))
        path.write_bytes(content)
        if not is_sound and random.random() < 0.03:
            path.unlink()
        return content, _calls("zarr", lambda: store, {}, random)

    return [functools.partial(make, store) for store in stores]


def _parser(sound, ways, *readers):
    def make(content, random, is_sound=False):
        content = content if is_sound else several(ways)(content, random)
        return content, [functools.partial(read, content) for read in readers]

    return [functools.partial(make, content) for content in sound]


def compressed(folder):
    return _parser(seeds.packed(legacy_files.bottle(seeds.noise(9, "i4"))), BINARY, sx.read)


def win32_table(folder):
    data = legacy_files.win32({0xA100: seeds.noise((1, 10), "i4")})
    tables = [legacy_files.WIN32_TABLE.encode()]
    return _parser(tables, TEXT, lambda table: sx.read(data, "win32", channel_file=table))


def channel_list(folder):
    def from_file(content):
        return sx.codes.parse_channels(legacy_files.saved(folder / "channels.txt", content))

    def from_text(content):
        return sx.codes.parse_channels(content.decode(errors="replace").partition("\n")[2])

    return _parser(_CHANNEL_LISTS, TEXT, from_file, from_text)


def time_text(folder):
    return _parser(_TIMES, TEXT, lambda content: sx.dates.parse(content.decode(errors="replace")))


TARGETS = {name: functools.partial(file_format, name) for name in FORMATS} | {"zarr": zarr_store}
TARGETS |= {"compressed": compressed, "win32-table": win32_table}
TARGETS |= {"channel-list": channel_list, "time-text": time_text}
