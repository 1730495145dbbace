"""`Archive`: a folder of waveform files with an index."""

from __future__ import annotations

import contextlib
import os

import pandas as pd
import xarray as xr

from seisxr.analysis.anchors import Anchors, Instants
from seisxr.analysis.cut import Reach, cut_records
from seisxr.formats import registry
from seisxr.io.archive import database, indexing, nodal, querying, windows
from seisxr.io.assemble.arrays import Channels
from seisxr.io.assemble.selection import Ids, assemble_within, warn_of_no_id, window_in
from seisxr.io.assemble.stored import Chunks, sources_of
from seisxr.io.calibrating import Calibration, Meta
from seisxr.io.coverage import ROLES, Coverage, counted, report
from seisxr.io.files.scanning import check_options
from seisxr.io.files.sources import is_url, public_name
from seisxr.io.read import as_array, as_collection, one_array
from seisxr.model.encoding import loads
from seisxr.model.errors import SeisFileNotFoundError, SeisTypeError, SeisValueError, warn
from seisxr.model.fills import Fill
from seisxr.model.ids import id_matcher
from seisxr.model.seisdata import SeisData
from seisxr.model.time.syntax import Limits, TimeSpec, parse_file_limits, window_text
from seisxr.processing.windows import Duration

_ALWAYS = Limits(None, None)


class Archive:
    """A folder of waveform files in any mix of formats, with an SQLite index of their headers.

    It holds no open file, so threads and processes can share it. See docs/archive.md.

    Parameters
    ----------
    folder : path
        The top of the tree, on a local or mounted file system.
    format : str, optional
        By default each file is recognised by its content.
    index : path, optional
        The index file. By default it is ``.seisxr-index.sqlite`` in the folder, or in the
        user's cache folder if it cannot be written there.
    update : bool, default True
        Call `update` now. With False, the index is used as it is, and the tree is not listed.
    **options
        Options of the formats, as for `read`. The index remembers them and `format`, and is
        built again by an update with others.

    Attributes
    ----------
    folder, index : str
        Their absolute paths.

    Examples
    --------
    >>> for day in ("2024-03-01", "2024-03-02"):
    ...     da = sx.channel(np.arange(86_400), id="XX.A..LHZ", fs=1, start=day)
    ...     _ = sx.write(da, f"data/{day}.mseed")
    >>> archive = sx.Archive("data")
    >>> archive.open(ids="XX.A", start="2024-03-01T23:59:59", end=2)[0].values
    array([86399,     0,     1], dtype=int32)
    """

    def __init__(
        self,
        folder: str | os.PathLike[str],
        format: str | None = None,
        *,
        index: str | os.PathLike[str] | None = None,
        update: bool = True,
        **options: object,
    ) -> None:
        self.folder = _local_path(folder, "folder")
        if not os.path.isdir(self.folder):
            raise SeisFileNotFoundError(f"{self.folder}: no such folder. Check the path.")
        default = database.default_path(self.folder, writing=update)
        self.index = default if index is None else _local_path(index, "index")
        named = None if format is None else registry.by_name(format)
        check_options(named, ROLES, options)
        reader = {"format": named and named.name, "options": indexing.storable(options)}
        self._reader = reader if named or options else None
        if update:
            self.update()
        else:  # a wrong or newer file is refused now; a missing one can still be built
            with contextlib.suppress(SeisFileNotFoundError), database.transaction(self.index):
                pass

    def __repr__(self) -> str:
        try:
            with database.transaction(self.index) as connection:
                files, unreadable, ids = connection.execute(
                    "SELECT count(*), count(errors), (SELECT count(DISTINCT id) FROM channels) "
                    "FROM files"
                ).fetchone()
        except SeisFileNotFoundError:
            return f"Archive({self.folder!r}): not indexed"
        held = counted({"file": files, "id": ids, "unreadable file": unreadable})
        return f"Archive({self.folder!r}): {held or 'empty'}"

    def update(self, *, rebuild: bool = False) -> dict[str, int]:
        """Scan the files that are new or changed, and forget those that are gone.

        Unreadable files give one warning, and are listed in `files`. Progress is saved every
        second, so an update that was killed goes on from there.

        Parameters
        ----------
        rebuild : bool, default False
            Forget everything first.

        Returns
        -------
        dict
            The number of files ``scanned``, ``unchanged`` and ``removed``.

        Examples
        --------
        >>> _ = sx.write(sx.channel([1, 2], id="XX.A..LHZ", fs=1), "data/a.mseed")
        >>> archive = sx.Archive("data")
        >>> _ = sx.write(sx.channel([3, 4], id="XX.B..LHZ", fs=1), "data/b.mseed")
        >>> archive.update()
        {'scanned': 1, 'unchanged': 1, 'removed': 0}
        """
        counts = indexing.update(self.folder, self.index, self._reader, rebuild)
        with database.transaction(self.index) as connection:
            rows = connection.execute("SELECT errors FROM files WHERE errors NOTNULL ORDER BY path")
            errors = [text for (texts,) in rows for text in loads(texts)]
        if errors:
            skipped = counted({"unreadable file": len(errors)})
            warn(f"Skipped {skipped}; Archive.files lists them. The first: {errors[0]}")
        return counts

    def open(
        self,
        *,
        ids: Ids = None,
        start: TimeSpec | None = None,
        end: TimeSpec | None = None,
        chunks: Chunks = "auto",
        meta: Meta = None,
        unscale: bool = False,
    ) -> SeisData:
        """Open channels lazily, from the index. Only the files that hold them are touched.

        A file that was rewritten or removed since it was indexed is an error. One that only
        grew gives the samples that were indexed.

        Parameters
        ----------
        ids, start, end, chunks, meta, unscale
            As for `seisxr.open`.

        Returns
        -------
        SeisData
            With the samples and times that opening the whole folder would give.

        Examples
        --------
        >>> _ = sx.write(sx.channel([1, 2, 3], id="XX.A..LHZ", fs=1, start="2024"), "data/a.mseed")
        >>> sx.Archive("data").open(start="2024-01-01T00:00:01")[0].values
        array([2, 3], dtype=int32)
        """
        matches = id_matcher(ids)
        limits = parse_file_limits(start, end)
        calibration = Calibration.of(meta, unscale)
        selection = querying.select(
            self.folder, self.index, lambda id, width: not width and matches(id), limits
        )
        recordings = assemble_within(selection.pieces, selection.window)
        querying.confirm(selection, sources_of(recordings))
        if not recordings:
            asked = f"the ids and the time window {window_text(selection.window)}".strip()
            warn(
                f"Nothing was selected from {self.folder}: no indexed channel matches {asked}. "
                "See coverage(); nodal arrays need open_nodal()."
            )
        return as_collection(recordings, calibration, chunks)

    def open_nodal(
        self,
        *,
        ids: Ids = None,
        channels: Channels = None,
        start: TimeSpec | None = None,
        end: TimeSpec | None = None,
        network: str = "N0",
        chunks: Chunks = "auto",
        trim: bool = False,
        align: bool = False,
        fill: Fill | None = None,
        meta: Meta = None,
        unscale: bool = False,
    ) -> xr.DataArray:
        """Open a nodal array lazily, from the headers of the files that reach into the window.

        Parameters
        ----------
        ids : str, optional
            Which array, if there are several, as `coverage` names it: ``"prodml-1152"``. If no
            array matches, the single channels that do are aligned into one.
        channels, start, end, network, chunks, trim, align, fill, meta, unscale
            As for `seisxr.open_nodal`.

        Returns
        -------
        xarray.DataArray
            One dask array.

        Examples
        --------
        >>> _ = sx.write(sx.nodal(np.zeros((1000, 8), "f4"), fs=100), "data/das.nc")
        >>> sx.Archive("data").open_nodal(start=1, end=2).shape
        (101, 8)
        """
        matches = id_matcher(ids)
        limits = parse_file_limits(start, end, nodal=True)
        calibration = Calibration.of(meta, unscale)
        selection = querying.select(
            self.folder, self.index, lambda id, width: bool(width) and matches(id), _ALWAYS
        )
        if selection.pieces:
            window = window_in(selection.pieces, limits)
            recording = nodal.recording(selection, window, channels, network)
            recordings = [recording] if recording else []
        else:  # the files of nodes hold single channels
            selection = querying.select(self.folder, self.index, lambda id, _: matches(id), _ALWAYS)
            recordings, window = nodal.single_channels(selection, limits, channels, align)
        if not recordings:
            raise SeisValueError(
                f"No nodal array in {self.folder} matches the ids and the time window. "
                "See coverage()."
            )
        return as_array(one_array(recordings, window, trim, align, fill), calibration, chunks)

    def cut(
        self,
        times: Instants,
        before: Duration,
        after: Duration,
        *,
        ids: Ids = None,
        meta: Meta = None,
        unscale: bool = False,
    ) -> xr.DataArray:
        """Cut many windows lazily. Only the records that hold them are decoded.

        Parameters
        ----------
        times, before, after
            As for ``.seis.cut``: instants, or a table with ``time`` and perhaps ``id``.
        ids, meta, unscale
            As for `open`. If `ids` matches no single channel, it names a nodal array.

        Returns
        -------
        xarray.DataArray
            On ``window``, ``channel`` and ``lag`` (s), with NaN where there is no data.

        Examples
        --------
        >>> da = sx.channel(np.arange(60), id="XX.A..LHZ", fs=1, start="2024")
        >>> _ = sx.write(da, "data/a.mseed")
        >>> picks = {"time": ["2024-01-01T00:00:30"], "id": ["XX.A"]}
        >>> sx.Archive("data").cut(picks, before=1, after=2).values
        array([[[29., 30., 31.]]], dtype=float32)
        """
        anchors = Anchors.of(times)
        reach = Reach.of(before, after)
        matches = id_matcher(ids)
        is_asked = windows.station_test(anchors)
        calibration = Calibration.of(meta, unscale)
        limits = windows.limits_of(anchors, reach)
        arrays = []

        def is_wanted(id: str, width: int) -> bool:
            if width and matches(id):
                arrays.append(id)
            return not width and is_asked(id) and matches(id)

        selection = querying.select(self.folder, self.index, is_wanted, limits)
        records = assemble_within(selection.pieces, selection.window)
        records = windows.needed_files(records, anchors, reach)
        querying.confirm(selection, sources_of(records))
        if arrays and not records:
            selection = querying.select(
                self.folder, self.index, lambda id, width: bool(width) and id in arrays, _ALWAYS
            )
            array = nodal.recording(selection, limits.counted_from(0), None, "N0")
            records = [] if array is None else [array]
        if not records:
            raise SeisValueError(
                f"Nothing in {self.folder} matches the ids {window_text(limits[:2])}. "
                "See coverage()."
            )
        return cut_records(calibration.apply(records), anchors, reach)

    def coverage(
        self, *, ids: Ids = None, start: TimeSpec | None = None, end: TimeSpec | None = None
    ) -> Coverage:
        """Report samples, gaps and changes of rate, as `seisxr.coverage`, from the index alone.

        Examples
        --------
        >>> _ = sx.write(sx.channel([1, 2, 3], id="XX.A..LHZ", fs=1), "data/a.mseed")
        >>> sx.Archive("data").coverage().channels[["id", "samples", "coverage"]]
                  id  samples  coverage
        0  XX.A..LHZ        3       1.0
        """
        matches = id_matcher(ids)
        limits = parse_file_limits(start, end)
        seen = set()

        def is_wanted(id: str, width: int) -> bool:
            seen.add(id)
            return matches(id)

        found = querying.select(self.folder, self.index, is_wanted, _ALWAYS)
        if seen and not found.pieces:
            warn_of_no_id(self.folder, ids, seen)
        return report(self.folder, found.pieces, limits)

    @property
    def segments(self) -> pd.DataFrame:
        """One row a segment, joined across files. See `Coverage`."""
        return self.coverage().segments

    @property
    def gaps(self) -> pd.DataFrame:
        """One row a gap or overlap. See `Coverage`."""
        return self.coverage().gaps

    @property
    def files(self) -> pd.DataFrame:
        """One row a file.

        The columns are its ``path`` from the folder, ``format``, ``bytes``, ``segments``, and
        the ``error`` and ``warning`` that scanning gave, which are empty for a sound file.
        """
        with database.transaction(self.index) as connection:
            found = connection.execute(
                "SELECT path, group_concat(DISTINCT format), bytes, count(number), errors, "
                "warnings FROM files LEFT JOIN members USING (file) "
                "LEFT JOIN segments USING (member) GROUP BY file ORDER BY path"
            )
            rows = [
                (os.fsdecode(path), format or "", size, count, _joined(errors), _joined(warnings))
                for path, format, size, count, errors, warnings in found
            ]
        names = ["path", "format", "bytes", "segments", "error", "warning"]
        # Objects, since Arrow's strings cannot hold a file name that is not UTF-8.
        table = pd.DataFrame(rows, columns=names, dtype=object)
        return table.astype({"bytes": "int64", "segments": "int64"})


def _joined(messages: str | None) -> str:
    return " ".join(loads(messages)) if messages else ""


def _local_path(given: object, role: str) -> str:
    if not isinstance(given, str | os.PathLike):
        raise SeisTypeError(f"The {role} of an archive must be a path, not {given!r}.")
    path = os.fsdecode(given)
    if is_url(path):
        raise SeisValueError(
            f"The {role} of an archive must be local or mounted, not {public_name(path)}. "
            "sx.open reads URLs."
        )
    return os.path.abspath(os.path.expanduser(path))
