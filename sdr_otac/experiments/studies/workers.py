"""Where a study's runs are done: in this process, on local cores or on a Dask cluster.

A job carries all that it needs and returns its record, so workers need no disk.
"""

import logging
import os
import pickle
import signal
import threading
import time
from collections import deque
from collections.abc import Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from dataclasses import dataclass, field
from typing import Any

from sdr_otac.experiments.assembly import problem_factory
from sdr_otac.experiments.plan import Plan
from sdr_otac.experiments.settings import check_keys
from sdr_otac.experiments.single import run_single
from sdr_otac.method.problem.base import ProblemFactory
from sdr_otac.support import plugins
from sdr_otac.support.arrays import State
from sdr_otac.support.errors import InputError, OtacError, RunError
from sdr_otac.support.version import __version__

_log = logging.getLogger(__name__)

_MOST_CRASHES_IN_A_ROW = 3
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_RESUME = "Finished runs are kept: repeat the command with --resume."


@dataclass(frozen=True)
class Job:
    """One run of one point.

    Attributes:
        keys: The experiment's tables.
        sources: The contents of the users' files that they name.
        custom: A problem that was passed from Python.
        data: The problem's data, as `_pack` wraps it.
    """

    label: str
    keys: dict[str, Any]
    sources: dict[str, bytes]
    custom: ProblemFactory | None
    data: Any
    run_index: int
    version: str = field(default_factory=lambda: __version__)

    @classmethod
    def for_runs(cls, label: str, plan: Plan, runs: Iterable[int]) -> list["Job"]:
        keys = plan.experiment.to_table()
        data = _pack(plan)
        return [cls(label, keys, plan.sources, plan.custom, data, index) for index in runs]


class _Sealed(bytes):
    """Data on its way to a worker, which can make sense of its classes only once it has run the
    user's file.
    """


def _pack(plan: Plan) -> Any:
    if plan.data is None or plugins.file_of(plan.experiment.problem) is None:
        return plan.data
    try:
        return _Sealed(pickle.dumps(plan.data))
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise InputError(
            f"What read_data returned cannot be sent to workers: {error}. Return arrays."
        ) from None


Finished = Generator[tuple[Job, State], None, None]


def do(job: Job) -> State:
    if job.version != __version__:
        raise RunError(
            f"A worker has sdr-otac {__version__} and the client {job.version}. Install the same "
            "on both."
        )
    try:
        with plugins.supplied(job.sources):
            experiment = check_keys(job.keys, "The experiment", job.custom)
            data = pickle.loads(job.data) if isinstance(job.data, _Sealed) else job.data
            return run_single(
                experiment, problem_factory(experiment, data, job.custom), job.run_index
            )
    except OtacError as error:
        error.args = (f"At the point {job.label}: {error}",)
        raise


def in_this_process(jobs: Iterable[Job]) -> Finished:
    for job in jobs:
        yield job, do(job)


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
                    future = pool.submit(do, waiting[0])
                    running[future] = waiting.popleft()
                for future in sorted(wait(running, return_when=FIRST_COMPLETED).done, key=_failed):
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
                future = client.submit(do, waiting[0], pure=False)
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
