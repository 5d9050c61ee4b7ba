"""Run jobs in local processes or on a Dask cluster, keeping each as it ends."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed, wait
from contextlib import closing, suppress
from pathlib import Path
from uuid import uuid4

from feederlab.basics.checks import checked_count, checked_progress, checked_type
from feederlab.basics.errors import InputError
from feederlab.pipeline.job import Job, Outcome, execute
from feederlab.pipeline.store import Store, StoredRun

_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.5


def run_jobs(
    jobs: Sequence[Job],
    out: Path,
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: bool = True,
) -> list[StoredRun]:
    """A run for each job, under `out/runs`. Those that are finished already are not repeated."""
    # A search uses two threads, but a solver only one.
    default = max(2, (os.cpu_count() or 1) // 2)
    workers = default if workers is None else checked_count("workers", workers, 1)
    progress = checked_progress(progress)
    if scheduler is not None:
        checked_type("scheduler", scheduler, str, "the address of a Dask scheduler")
    store = Store(out / "runs")
    distinct = {job.identity: job for job in jobs}
    runs = {key: run for key, job in distinct.items() if (run := store.finished(job))}
    waiting = [job for key, job in distinct.items() if key not in runs]

    def say(line: str) -> None:
        if progress:
            print(line, file=sys.stderr, flush=True)

    say(f"{len(waiting)} to run, {len(runs)} finished already")
    if waiting:
        endings = _locally(waiting, workers) if scheduler is None else _on(scheduler, waiting)
        with closing(endings):
            for job, outcome in endings:
                runs[job.identity] = run = store.keep(job, outcome)
                ending = f"failed: {run.error}" if run.error else f"{outcome.seconds:.0f} s"
                say(f"[{len(runs)}/{len(distinct)}] {run.folder.name}: {ending}")
    return [runs[job.identity] for job in jobs]


def _locally(jobs: Sequence[Job], workers: int) -> Generator[tuple[Job, Outcome], None, None]:
    stop = threading.Event()
    pool = ThreadPoolExecutor(workers)
    try:
        futures = {pool.submit(execute, job, stop): job for job in jobs}
        for future in as_completed(futures):
            error = future.exception()
            yield futures.pop(future), _lost(error) if error else future.result()
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


def _on(scheduler: str, jobs: Sequence[Job]) -> Generator[tuple[Job, Outcome], None, None]:
    try:
        import distributed
    except ImportError:
        raise InputError("a scheduler needs Dask: install feederlab's extra 'dask'") from None
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        if not client.nthreads():
            print(f"waiting for a worker to join {scheduler}", file=sys.stderr, flush=True)
        stop = distributed.Event(f"feederlab-{uuid4().hex}", client)
        futures = {client.submit(_execute_until, job, stop.name, pure=False): job for job in jobs}
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                try:
                    outcome = future.result()
                except (Exception, distributed.CancelledError) as error:  # Whatever it raised.
                    outcome = _lost(error)
                yield futures.pop(future), outcome
        finally:
            if futures:  # Cancelling a task does not end one that has begun.
                with suppress(OSError):
                    client.cancel(list(futures))
                    stop.set()


def _execute_until(job: Job, event: str) -> Outcome:
    """On a worker, until the sweep sets the cluster's event of this name."""
    import distributed

    told, stop = distributed.Event(event, distributed.get_client()), threading.Event()
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(execute, job, stop)
        try:
            while not (wait([running], _POLL_SECONDS).done or told.is_set()):
                pass
        finally:
            stop.set()
    return running.result()


def _lost(error: BaseException) -> Outcome:
    return Outcome(f"the run was lost: {type(error).__name__}: {error}")
