"""The limits of containers and batch jobs, from control groups laid out in a folder."""

import sys

import psutil
import pytest

import rie_fast as rie
from rie_fast.engine import machine
from rie_fast.engine.execute import thread_count
from tests.storage.support import python, small

MB = 10**6
V1 = "5:cpu,cpuacct:/job/step\n4:memory:/job/step\n1:name=systemd:/\n0::/\n"
V2 = "0::/job/step\n"


@pytest.fixture
def groups(tmp_path, monkeypatch):
    def lay_out(membership, files):
        for name, text in (files | {"membership": membership}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr("dask.system.cpu_count", lambda: 64)
    memory = psutil.virtual_memory()._replace(available=1000 * MB)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: memory)
    return lay_out


@pytest.mark.parametrize(
    ("membership", "files", "free"),
    [
        (V2, {"job/step/memory.max": 100 * MB, "job/step/memory.current": 70 * MB}, 30),
        (V2, {"job/step/memory.max": "max", "job/memory.high": 100 * MB, "job/memory.current": 10 * MB}, 90),
        (V2, {"job/memory.high": 100 * MB, "job/memory.current": 110 * MB}, 0),
        (
            V2,
            {
                "memory.max": 100 * MB,
                "memory.current": 99 * MB,
                "memory.stat": f"anon 5\nactive_file {20 * MB}\ninactive_file {40 * MB}",
            },
            61,
        ),
        (
            V1,
            {
                "memory/job/step/memory.limit_in_bytes": 2**63 - 4096,
                "memory/job/memory.limit_in_bytes": 100 * MB,
                "memory/job/memory.usage_in_bytes": 80 * MB,
                "memory/job/memory.stat": f"inactive_file 0\ntotal_inactive_file {30 * MB}",
            },
            50,
        ),
        (V1, {"memory/memory.limit_in_bytes": 100 * MB}, 100),  # a container sees its own group as the top
        (V2, {"other/memory.max": MB, "job/memory.max": 2000 * MB}, 1000),
        ("nonsense", {}, 1000),
    ],
)
def test_free_memory_is_the_least_room_under_any_limit(groups, membership, files, free):
    groups(membership, files)
    assert machine.free_memory() == free * MB


def test_a_cube_that_fits_the_limit_but_not_what_is_left_is_refused(groups):
    groups(V2, {"job/memory.max": 100 * MB, "job/memory.current": 100 * MB - 1000})
    with pytest.raises(rie.StudyError, match="store="):
        rie.sweep(small().replace(parameters={"S_max": {"start": 0, "stop": 1, "num": 10**5}}))


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce it")
@pytest.mark.parametrize(("limit", "used"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_a_ulimit_counts(tmp_path, limit, used):
    script = f"""
import psutil, resource
from rie_fast.engine.machine import free_memory
resource.setrlimit(resource.{limit}, (psutil.Process().memory_info().{used} + {50 * MB},) * 2)
print(free_memory())
"""
    with python("-c", script, cwd=tmp_path) as process:
        assert 40 * MB < int(process.communicate()[0]) <= 50 * MB


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        (V2, {"job/step/cpu.max": "max 100000", "job/cpu.max": "250000 100000"}, 3),
        (V2, {"cpu.max": "10000 100000"}, 1),
        (V1, {"cpu/job/cpu.cfs_quota_us": 400000, "cpu/job/cpu.cfs_period_us": 100000}, 4),
        (V1, {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}, 64),
        (V2, {"job/cpu.max": "12800000 100000"}, 64),
    ],
)
def test_the_default_threads_keep_within_a_cpu_quota(groups, membership, files, cores):
    groups(membership, files)
    assert thread_count(None) == cores
    assert thread_count(100) == 100
