"""Run one job on many blocks on a Dask cluster, whose workers may come and go."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from itertools import islice
from time import monotonic
from types import FunctionType
from typing import Any

import dask
from dask.utils import parse_timedelta
from distributed import KilledWorker, as_completed

import rie_fast
from rie_fast.errors import RunError, StudyError

_QUEUED = 4  # the fewest tasks in flight for each thread
_MOST_QUEUED = 10_000  # tasks in flight, unless the threads alone call for more
_TARGETS_AHEAD = 3  # the work in flight, in units of an adaptive cluster's target duration
_RECOUNT_SECONDS = 1.0  # between two counts of the cluster's threads
_RESUBMISSIONS = 3  # of one block, each after Dask has given it up


def _same(job: Any) -> Any:
    return job


def block(job: Callable[[Any], Any], item: Any, version: str) -> Any:
    """A task on a cluster, whose dashboard shows this name."""
    if version != rie_fast.__version__:
        raise RunError(f"A worker has rie-fast {rie_fast.__version__}, not {version}. Install the same everywhere.")
    return job(item)


class _Window:
    """How many tasks to keep in flight.

    An adaptive cluster grows only while it holds more work than it can do in its target duration. What it finished in
    the last few such durations is the measure of that, however long a block takes.
    """

    def __init__(self, client: Any) -> None:
        self._client = client
        self._span = _TARGETS_AHEAD * parse_timedelta(dask.config.get("distributed.adaptive.target-duration"))
        self._finished: deque[float] = deque(maxlen=_MOST_QUEUED)
        self._threads, self._counted = 0, -math.inf

    def note_finished(self) -> None:
        self._finished.append(monotonic())

    def size(self) -> int:
        now = monotonic()
        if now - self._counted > _RECOUNT_SECONDS:
            self._threads, self._counted = sum(self._client.nthreads().values()), now
        while self._finished and now - self._finished[0] > self._span:
            self._finished.popleft()
        return max(_QUEUED * max(self._threads, 2), len(self._finished))


def _check_running(client: Any) -> None:
    if client.status != "running":
        raise RunError(f"The Dask client is {client.status}, so it has no scheduler. Connect a new one.")


def thread_total(client: Any) -> int:
    _check_running(client)
    return sum(client.nthreads().values())


def on_cluster(job: Callable[[Any], Any], items: Iterator[Any], done: Callable[[Any, Any], None], client: Any) -> None:
    _check_running(client)
    try:
        _run(job, items, done, client)
    except (StudyError, RunError):
        raise
    except Exception as error:
        if isinstance(error, CancelledError | ConnectionError) or client.status != "running":
            raise RunError("The scheduler was lost, or cancelled the run. A store keeps its finished blocks.") from None
        raise RunError(
            f"The cluster failed with {type(error).__name__}: {error}. Check that the scheduler and every worker "
            "are up and have this version of rie-fast."
        ) from error


def _run(job: Callable[[Any], Any], items: Iterator[Any], done: Callable[[Any, Any], None], client: Any) -> None:
    # A task, not scattered data: the job travels once, yet the scheduler can remake it if its worker dies.
    # A plain function is only a name, and need not tie the tasks to a worker that holds it.
    shared: Any = job if isinstance(job, FunctionType) else client.submit(_same, job, pure=False)
    flying: dict[Any, tuple[Any, int]] = {}
    arrivals, window = as_completed(loop=client.loop), _Window(client)

    def submit(item: Any, losses: int) -> None:
        future = client.submit(block, shared, item, rie_fast.__version__, pure=False)
        flying[future] = item, losses
        arrivals.add(future)

    try:
        while True:
            for item in islice(items, max(window.size() - len(flying), 0)):
                submit(item, 0)
            if not flying:
                return
            future = next(arrivals)
            item, losses = flying.pop(future)
            try:
                result = future.result()
            except KilledWorker as loss:
                # Dask blames each lost worker on every task that it held, so this block may well be harmless.
                if losses == _RESUBMISSIONS:
                    raise RunError(
                        "A block killed every worker that tried it. Check the workers' logs and memory. "
                        "A store keeps its finished blocks."
                    ) from None
                if shared is not job and loss.task == shared.key:
                    shared = client.submit(_same, job, pure=False)
                submit(item, losses + 1)
            else:
                window.note_finished()
                done(item, result)
    finally:
        for future in flying:
            future.release()
