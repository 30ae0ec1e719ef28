"""What a forked child must not inherit: a store's lock, and pools of threads that are no longer there."""

import os
import sys
from threading import Lock

LOCKS: set[int] = set()  # the open folders by which this process holds stores


def _start_afresh() -> None:
    while LOCKS:  # a copy of the descriptor would hold the lock for as long as the child lives
        os.close(LOCKS.pop())
    # Dask keeps its pools for good, and in a child they take tasks that no thread will ever run.
    if threaded := sys.modules.get("dask.threaded"):
        vars(threaded).update(default_pool=None, pools_lock=Lock())
        getattr(threaded, "pools", {}).clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_afresh)
