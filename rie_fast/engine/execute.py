"""Run one job on many blocks with Dask, on threads or on a cluster, with few tasks in flight."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from numbers import Integral
from threading import Thread
from typing import Any

from rie_fast.engine.machine import usable_cores
from rie_fast.errors import StudyError

_BATCH = 1024  # tasks in one graph on threads
_GRACE = 2.0  # seconds for the blocks in hand after Ctrl-C. One that is compiling takes longer, and is left


def thread_count(workers: int | None) -> int:
    if workers is None:
        return usable_cores()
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
        from rie_fast.engine.cluster import on_cluster

        on_cluster(job, iter(items), done, client)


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
