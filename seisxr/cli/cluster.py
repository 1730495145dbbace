"""Running a command on threads or on a dask cluster."""

from __future__ import annotations

import contextlib
import functools
import logging
import sys
from collections.abc import Iterator
from typing import Any

import click

from seisxr.cli.options import Command
from seisxr.io.files.progress import showing_progress

_CONNECT_SECONDS = 10


def cluster_options(command: Command) -> Command:
    """Add ``--scheduler`` and ``--workers``, and run the command there with progress bars."""

    @click.option("--scheduler", metavar="ADDRESS", help="Run on this dask cluster.")
    @click.option("--workers", type=click.IntRange(1), help="Run on this many local processes.")
    @functools.wraps(command)
    def wrapped(scheduler: str | None, workers: int | None, **rest: object) -> Any:
        if scheduler and workers:
            raise click.UsageError("Give --scheduler or --workers, not both.")
        cluster = _client(scheduler, workers) if scheduler or workers else contextlib.nullcontext()
        with cluster, showing_progress():
            return command(**rest)

    return wrapped


@contextlib.contextmanager
def _client(address: str | None, workers: int | None) -> Iterator[None]:
    import dask

    try:
        import distributed
    except ImportError:
        raise click.ClickException('A cluster needs: pip install "seisxr[distributed]"') from None
    local: dict[str, Any] = {"n_workers": workers, "threads_per_worker": 1, "host": "127.0.0.1"}
    local |= {"dashboard_address": None, "silence_logs": logging.CRITICAL}
    # Even without a dashboard, the scheduler would claim port 8787, which another may have.
    local |= {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, **({} if address else local))
    except (OSError, ValueError) as error:
        raise click.ClickException(f"Cannot reach a dask scheduler: {error}") from None

    def get_with_a_bar(graph: object, keys: object, **options: object) -> Any:
        futures = client.get(graph, keys, sync=False, **options)
        distributed.progress(futures)
        return client.gather(futures)

    with client, dask.config.set({"scheduler": get_with_a_bar} if sys.stdout.isatty() else {}):
        try:
            yield
        except distributed.KilledWorker as error:
            raise click.ClickException(
                f"Workers kept dying on the task {error.task}. Give them more memory, or pass "
                "smaller chunks with --option chunks=N."
            ) from None
