"""`--scheduler`"""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rie_fast.errors import RunError, StudyError

_CONNECT_SECONDS = 10


def check_threads(workers: int | None, scheduler: str | None) -> None:
    from rie_fast.engine.execute import thread_count

    if scheduler is not None and workers is not None:
        raise StudyError("--workers counts local threads, and a cluster has its own. Drop it or --scheduler.")
    thread_count(workers)


@contextmanager
def connected(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    if not address.strip():  # an unset shell variable, say. Dask would start a cluster of its own
        raise StudyError("--scheduler is empty. Give an address such as tcp://HOST:8786.")
    try:
        from distributed import Client
    except ImportError:
        raise StudyError("--scheduler needs Dask distributed. Install rie-fast's cluster extra.") from None
    # The command says what went wrong. Dask's log would put tracebacks of its own before that.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise StudyError(f"--scheduler: {error}. Give an address such as tcp://HOST:8786.") from None
    except OSError:
        raise RunError(f"No Dask scheduler answers at {address}. Start one, or check the address.") from None
    with client:
        if not client.nthreads():
            warnings.warn(f"The scheduler at {address} has no workers yet. A run waits for them.", stacklevel=1)
        yield client
