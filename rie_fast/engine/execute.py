"""Run one job on many blocks with Dask, on threads or on a cluster, with few tasks in flight."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from numbers import Integral
from threading import Thread
from typing import Any

import rie_fast
from rie_fast.errors import RunError, StudyError

_BATCH = 1024  # tasks in one graph on threads
_GRACE = 2.0  # seconds for the blocks in hand after Ctrl-C. One that is compiling takes longer, and is left
_QUEUED = 4  # tasks in flight for each thread of a cluster


def thread_count(workers: int | None) -> int:
    if workers is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if isinstance(workers, bool) or not isinstance(workers, Integral) or workers < 1:
        raise StudyError(f"workers is {workers!r}. Give a whole number of 1 or more, or leave it out.")
    return int(workers)


def execute(
    job: Callable[[Any], Any],
    items: Iterable[Any],
    done: Callable[[Any, Any], None],
    workers: int,
    client: Any,
) -> None:
    """Call `job(item)` for each item on a worker, and `done(item, result)` here as each ends."""
    if client is None:
        _on_threads(job, iter(items), done, workers)
    else:
        _on_cluster(job, iter(items), done, client)


def _on_threads(job: Callable[[Any], Any], items: Any, done: Callable[[Any, Any], None], workers: int) -> None:
    import dask.threaded

    pool = ThreadPoolExecutor(workers, thread_name_prefix="rie-fast")
    try:
        while batch := list(islice(items, _BATCH)):
            graph = {("block", i): (lambda item=item: job(item),) for i, item in enumerate(batch)}

            def finished(key: Any, result: Any, *_: Any, batch: list[Any] = batch) -> None:
                done(batch[key[1]], result)

            dask.threaded.get(graph, list(graph), pool=pool, callbacks=[(None, None, None, finished, None)])
    except KeyboardInterrupt:
        ending = Thread(target=pool.shutdown, kwargs={"cancel_futures": True})
        ending.start()
        ending.join(_GRACE)
        raise
    except BaseException:
        pool.shutdown(cancel_futures=True)
        raise
    pool.shutdown()


def _same(job: Any) -> Any:
    return job


def block(job: Callable[[Any], Any], item: Any, version: str) -> Any:
    """A task on a cluster, whose dashboard shows this name."""
    if version != rie_fast.__version__:
        raise RunError(f"A worker has rie-fast {rie_fast.__version__}, not {version}. Install the same everywhere.")
    return job(item)


def _on_cluster(job: Callable[[Any], Any], items: Any, done: Callable[[Any, Any], None], client: Any) -> None:
    from concurrent.futures import CancelledError

    from distributed import KilledWorker, as_completed

    if client.status != "running":
        raise RunError(f"The Dask client is {client.status}. Connect a new one.")
    # A task, not scattered data: the job travels once, yet the scheduler can remake it if its worker dies.
    shared = client.submit(_same, job, pure=False)
    flying: dict[Any, Any] = {}
    arrivals = as_completed(loop=client.loop)
    room = 0

    def top_up() -> None:
        for item in islice(items, max(room - len(flying), 0)):
            future = client.submit(block, shared, item, rie_fast.__version__, pure=False)
            flying[future] = item
            arrivals.add(future)

    try:
        count = 0
        while True:
            if count % 32 == 0:  # workers come and go
                room = _QUEUED * max(sum(client.nthreads().values()), 2)
            top_up()
            if not flying:
                return
            future, count = next(arrivals), count + 1
            done(flying.pop(future), future.result())
    except KilledWorker:
        raise RunError("A block killed every worker that tried it. Check the workers' logs and memory.") from None
    except (StudyError, RunError):
        raise
    except Exception as error:
        if isinstance(error, CancelledError | ConnectionError) or client.status != "running":
            raise RunError("The scheduler was lost, or cancelled the run. A store keeps its finished blocks.") from None
        raise RunError(
            f"The cluster failed with {type(error).__name__}: {error}. Check that the scheduler and every worker "
            "are up and have this version of rie-fast."
        ) from error
    finally:
        for future in flying:
            future.release()
