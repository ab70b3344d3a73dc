"""Where a study's runs are done: in this process, on local cores or on a Dask cluster.

A job carries all that it needs and returns its record, so workers need no disk.
"""

import logging
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from sdr_otac.experiments.packing import PackedPlan
from sdr_otac.experiments.plan import Plan
from sdr_otac.support.arrays import State
from sdr_otac.support.errors import OtacError, RunError

_log = logging.getLogger(__name__)

_MOST_CRASHES_IN_A_ROW = 3
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_RESUME = "Finished runs are kept: repeat the command with --resume."


@dataclass(frozen=True)
class Job:
    """One run of the point `label`."""

    label: str
    plan: Plan
    run_index: int


#: Jobs with their records, in the order in which they finish.
Finished = Generator[tuple[Job, State], None, None]


@contextmanager
def at_point(label: str) -> Iterator[None]:
    """Let any error of ours name the point."""
    try:
        yield
    except OtacError as error:
        error.args = (f"At the point {label}: {error}",)
        raise


def do(label: str, packed: PackedPlan, run_index: int) -> State:
    """A job's record, made in another process."""
    with at_point(label), packed.unpacked() as plan:
        return plan.run(run_index)


def _submit(executor: Any, job: Job, **options: Any) -> Any:
    """A job is packed only when it is sent, since each pack holds a copy of the data."""
    return executor.submit(do, job.label, PackedPlan.of(job.plan), job.run_index, **options)


def in_this_process(jobs: Iterable[Job]) -> Finished:
    for job in jobs:
        with at_point(job.label):
            record = job.plan.run(job.run_index)
        yield job, record


def on_local_cores(jobs: Iterable[Job], workers: int) -> Finished:
    """Jobs with their records, as they finish. Those of a worker that dies are done again."""
    from loky import ProcessPoolExecutor

    waiting = deque(jobs)
    crashes = 0
    while waiting:
        running: dict[Future[State], Job] = {}
        pool = ProcessPoolExecutor(
            workers, initializer=_serve, initargs=(os.getpid(),), env=_ONE_THREAD
        )
        try:
            while waiting or running:
                while waiting and len(running) < 2 * workers:
                    future = _submit(pool, waiting[0])
                    running[future] = waiting.popleft()
                done = wait(running, return_when=FIRST_COMPLETED).done
                for future in sorted(done, key=_failed):  # so that no finished run is lost
                    record = future.result()
                    crashes = 0
                    yield running.pop(future), record
        except BrokenExecutor:
            crashes += 1
            if crashes == _MOST_CRASHES_IN_A_ROW:
                raise RunError(
                    f"Workers keep dying, perhaps for lack of memory. Try --workers 1. {_RESUME}"
                ) from None
            waiting.extendleft(running.values())
        finally:
            pool.shutdown(kill_workers=bool(running))


def _failed(future: Future[State]) -> bool:
    return future.exception() is not None


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end with it however it ends."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def on_cluster(jobs: Iterable[Job], client: Any) -> Finished:
    """Jobs with their records, as they finish.

    The scheduler gives a dead worker's jobs to another.
    """
    from distributed import KilledWorker, as_completed

    waiting = deque(jobs)
    finishing = as_completed(loop=client.loop)
    running: dict[Any, Job] = {}
    try:
        while waiting or running:
            threads = sum(client.nthreads().values())
            if not (threads or running):
                _log.warning("The cluster has no workers yet. Waiting for one.")
            while waiting and len(running) < 2 * threads + 2:
                future = _submit(client, waiting[0], pure=False)
                running[future] = waiting.popleft()
                finishing.add(future)
            future = next(finishing)
            yield running.pop(future), future.result()
    except (KilledWorker, CancelledError, OSError, ImportError, RuntimeError) as error:
        if isinstance(error, OtacError):
            raise
        raise RunError(
            f"The cluster failed ({error!s:.300}). Its scheduler and workers all need sdr-otac "
            f"installed. {_RESUME}"
        ) from error
