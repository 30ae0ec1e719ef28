"""The cores and the memory that this process may use. A container or a batch job gets less than the machine has.

Dask's helpers look at one control group, but a batch system sets its limits on a group further up. And Dask's memory
limit takes no account of what is in use.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_MEMBERSHIP = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")
# The files of a limit and of its use, and the prefix of the counts in `memory.stat`: for cgroup v2, then for v1.
_MEMORY_FILES = (
    ("memory.max", "memory.current", ""),
    ("memory.high", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)
_QUOTA_FILES = (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))


def usable_cores() -> int:
    from dask.system import cpu_count

    cores = cpu_count()
    for group in _groups("cpu"):
        for names in _QUOTA_FILES:
            with suppress(OSError, ValueError):  # no limit is "max", or -1
                quota, period = (int(word) for name in names for word in (group / name).read_text().split())
                if quota > 0:
                    cores = min(cores, math.ceil(quota / period))
    return cores


def free_memory() -> int:
    """The bytes that can be taken before any limit is met."""
    import psutil

    return max(min([psutil.virtual_memory().available, *_room_in_groups(), *_room_in_process()]), 0)


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's control groups and of all above them. In a container only the top may exist."""
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                top, group = _GROUPS / controller if controllers else _GROUPS, Path(path.lstrip("/"))
                yield from (top / folder for folder in (group, *group.parents))


def _room_in_groups() -> Iterator[int]:
    for group in _groups("memory"):
        for limit, usage, prefix in _MEMORY_FILES:
            with suppress(OSError, ValueError):
                yield int((group / limit).read_text()) - _held(group, usage, prefix)


def _held(group: Path, usage: str, prefix: str) -> int:
    """A group's use, less the cached files that the system would drop to make room."""
    held = 0
    with suppress(OSError, ValueError):
        held = int((group / usage).read_text())
        counts = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
        held -= sum(int(counts.get(f"{prefix}{kind}_file", 0)) for kind in ("active", "inactive"))
    return max(held, 0)


def _room_in_process() -> Iterator[int]:
    """Under `ulimit -v` and `ulimit -d`, which some batch systems set."""
    import psutil

    if psutil.LINUX:
        process = psutil.Process()
        used = process.memory_info()
        for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                yield limit - taken
