"""What the formats built on HDF5 share."""

from __future__ import annotations

import contextlib
import io
import math
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from seisxr.formats.contract import File
from seisxr.model.errors import FormatError, SeisError

if TYPE_CHECKING:
    import h5py

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_ERRORS = (OSError, LookupError, RuntimeError, ValueError, TypeError, ArithmeticError)
_BEST_COMPRESSION = 2000  # deflate reaches 1032


def root(file: File) -> Any:
    """Give the `h5py.File`, read-only and without locks, for as long as `file` is open."""

    def opener() -> Any:
        import h5py

        with explaining(file, "the HDF5 header"):
            if isinstance(file.stream, io.FileIO):  # HDF5's own driver is faster than Python's
                with contextlib.suppress(OSError):  # it fails if this process has it open locked
                    return h5py.File(file.stream.name, "r", locking=False)
            return h5py.File(file.stream, "r")

    return file.resource("hdf5", opener)


def root_if_hdf5(file: File) -> Any:
    """Give `root`, or None if this is not a readable HDF5 file. It is for `detect`."""
    if not is_hdf5(file):
        return None
    try:
        return root(file)
    except FormatError:
        return None


def is_hdf5(file: File) -> bool:
    """Look for the signature, which may follow a user block."""
    return any(file.head.startswith(_SIGNATURE, at) for at in (0, 512, 1024, 2048))


def plain(value: object) -> Any:
    """Give an attribute as Python text or a number, unless it is a real array."""
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else value


@contextlib.contextmanager
def explaining(file: File, place: str) -> Iterator[None]:
    """Turn the errors of h5py into ours."""
    try:
        yield
    except SeisError:
        raise
    except _ERRORS as error:
        raise file.error(
            place, f"it is cut short or damaged ({error}). Get a sound copy."
        ) from error


def tree(file: File) -> Tree:
    """Give the `Tree`, for as long as `file` is open."""
    return file.cached("hdf5 tree", lambda: Tree(file))


def fits(file: File, test: Callable[[Tree], bool]) -> bool:
    """Tell whether this is an HDF5 file that passes a test. It is for `detect`."""
    try:
        return is_hdf5(file) and test(tree(file))
    except _ERRORS:
        return False


class Tree:
    """Quick look-ups by key: "group/dataset", "group@attribute", or "@attribute" of the root.

    It uses h5py's low-level interface, which is several times faster; that counts when thousands
    of files are opened. It reads no values that a file keeps in other files.
    """

    def __init__(self, file: File) -> None:
        import h5py

        self.file = file
        self._h5py = h5py
        self._nodes: dict[str, Any] = {"": root(file).id}

    def has(self, key: str) -> bool:
        """Tell whether a group, dataset or attribute exists."""
        path, _, name = key.partition("@")
        node = self._node(path)
        return node is not None and (not name or self._h5py.h5a.exists(node, name.encode()))

    def members(self, path: str) -> list[str]:
        """Name what a group holds; anything else holds nothing."""
        node = self._node(path)
        names = node if isinstance(node, self._h5py.h5g.GroupID) else ()
        return [name.decode("utf-8", "replace") for name in names]

    def get(self, key: str) -> Any:
        """Give a value, or None if there is none. Bytes become text, and one item a scalar."""
        path, _, name = key.partition("@")
        if not self.has(key):
            return None
        if not name:
            return _tidy(self.array(path))
        attribute = self._h5py.h5a.open(self._nodes[path], name.encode())
        shape = attribute.shape
        if shape is None:
            return None
        attribute.read(values := self._allocate(key, shape, attribute.dtype))
        return _tidy(values)

    def text(self, key: str) -> str:
        """Give a value as text, which is empty if there is none."""
        return "" if (value := self.get(key)) is None else str(value).strip()

    def array(self, path: str) -> np.ndarray:
        """Read a whole dataset."""
        dataset = self.dataset(path)
        everything = self._h5py.h5s.ALL
        shape = dataset.shape
        values = self._allocate(path, (0,) if shape is None else shape, dataset.dtype)
        if values.size:
            dataset.read(everything, everything, values)
        return values

    def dataset(self, path: str) -> Any:
        """Give the `h5py.h5d.DatasetID` of a dataset that must exist."""
        node = self._node(path)
        if not isinstance(node, self._h5py.h5d.DatasetID):
            raise self.file.error(path, "there is no such dataset. Check format=, and the file.")
        if node.get_offset() is None:
            settings = node.get_create_plist()
            if settings.get_layout() == self._h5py.h5d.VIRTUAL or settings.get_external_count():
                raise self.file.error(path, "its values lie in other files. Open those instead.")
        return node

    def flattened(self, wanted: Callable[[str, Any], bool]) -> dict[str, Any]:
        """Give every attribute, and each `h5py.Dataset` that is `wanted`, as "path/name"."""
        found: dict[str, Any] = {}

        def keep(key: str) -> None:
            try:
                value = self.get(key)
            except _ERRORS as error:
                self.file.warn(key, f"it cannot be read, and is left out of misc ({error}).")
            else:
                found[key.replace("@", "/", 1).lstrip("/")] = _storable(value)

        def add(path: str | bytes, node: Any) -> None:
            if isinstance(path, str):  # h5py gives bytes for a name that is not UTF-8
                if isinstance(node, self._h5py.Dataset) and wanted(path, node):
                    keep(path)
                for name in node.attrs:
                    keep(f"{path}@{name}")

        add("", root(self.file))
        root(self.file).visititems(add)
        return found

    def _node(self, path: str) -> Any:
        if path not in self._nodes:
            above, _, name = path.rpartition("/")
            parent = self._node(above)
            raw = name.encode()
            h5py = self._h5py
            is_inside = (
                isinstance(parent, h5py.h5g.GroupID)
                and bool(raw)
                and parent.links.exists(raw)
                and parent.links.get_info(raw).type != h5py.h5l.TYPE_EXTERNAL
            )
            self._nodes[path] = h5py.h5o.open(parent, raw) if is_inside else None
        return self._nodes[path]

    def _allocate(self, key: str, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        require_plausible(self.file, key, shape, dtype)
        return np.zeros(shape, dtype)


def require_plausible(file: File, place: str, shape: Sequence[int], dtype: np.dtype) -> None:
    """Refuse a shape that the file could not hold, however well it were compressed."""
    if math.prod(shape) * dtype.itemsize > _BEST_COMPRESSION * file.size:
        raise file.error(place, f"the file is too small for shape {shape}. Get a sound copy.")


def plain_offset(dataset: h5py.Dataset) -> int | None:
    """Give the offset of a `DatasetID` whose bytes lie in one piece, as numpy would hold them."""
    from h5py import h5t

    offset = dataset.get_offset()
    if offset is None or not dataset.get_storage_size():
        return None
    return offset if dataset.get_type() == h5t.py_create(dataset.dtype) else None


def is_written(dataset: h5py.Dataset, shape: Sequence[int]) -> bool:
    """Tell whether a `DatasetID` has stored enough to cover `shape`, a corner of its own."""
    from h5py import h5d

    settings = dataset.get_create_plist()
    if settings.get_layout() != h5d.CHUNKED:
        return dataset.get_storage_size() > 0
    counts = (-(-size // chunk) for size, chunk in zip(shape, settings.get_chunk(), strict=True))
    return dataset.get_num_chunks() >= math.prod(counts)


def _tidy(values: np.ndarray) -> Any:
    if values.dtype.kind in "SO":
        items = [_decoded(item) for item in values.ravel().tolist()]
        return items[0] if len(items) == 1 else items
    return values.ravel()[0] if values.size == 1 else values


def _decoded(item: object) -> str:
    if isinstance(item, bytes):
        return item.partition(b"\0")[0].decode("utf-8", "replace")
    return str(item)


def _storable(value: object) -> Any:
    """Give plain numbers, text, lists and arrays, which every writer of ``misc`` takes."""
    if not isinstance(value, np.ndarray | np.generic):
        return value
    if value.dtype.kind == "V":
        return str(value)
    return value.item() if value.ndim == 0 else value


def fill(out: np.ndarray, dataset: h5py.Dataset, key: tuple[object, ...]) -> None:
    """Read part of a dataset into `out`, without a copy where that is possible."""
    if out.flags.c_contiguous and out.size:
        dataset.read_direct(out, key)
    else:
        out[...] = dataset[key]
