"""The asv suite: `make bench`, or `asv continuous OLD NEW`."""

import os
import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path

import rie_fast as rie
from benchmarks import compare_release
from benchmarks.grids import STUDIES, TINY, grid, sobol, sweep
from benchmarks.processes import cluster, python, run_one_point

SMALL = (50, 8, 8, 20)


class Kernels:
    """Each study of `make compare` through the public `sweep`, on one thread."""

    params = tuple(STUDIES)
    param_names = ("case",)
    timeout = 240

    def setup(self, case):
        self.study = STUDIES[case]()
        sweep(self.study)

    def time_sweep(self, case):
        sweep(self.study)


class Evaluate:
    def setup(self):
        self.call = compare_release.hundred_sets()
        self.call()

    def time_100_sets(self):
        self.call()


class Compiling:
    """Each in a process with an empty cache."""

    number, repeat, warmup_time, timeout, unit = 1, 1, 0, 600, "seconds"

    def track_new_formula(self):
        return compare_release.new_formula_seconds()

    def time_five_landscapes(self):
        compare_release.five_landscapes()

    def time_demo(self):
        compare_release.demo()

    def time_first_coupled_run(self):
        compare_release.first_coupled_run()


class AgainstLoop:
    """How many times faster than a plain Numba loop for each point, with equal outputs."""

    params = ("quadratic", "double_well", "cosh")
    param_names = ("landscape",)
    unit = "times"
    timeout = 240

    def track_ratio(self, landscape):
        from benchmarks.compare_kernels import loop
        from benchmarks.peers import numba_loop

        return loop(landscape, grid(landscape), getattr(numba_loop, landscape), 10).value


class InFolder:
    timeout = 240

    def setup(self, *_):
        self.folder = Path(tempfile.mkdtemp())
        self.store = self.folder / "cube.zarr"

    def teardown(self, *_):
        shutil.rmtree(self.folder)


class Sweeps(InFolder):
    params = (1, 2)
    param_names = ("workers",)

    def setup(self, workers):
        super().setup()
        self.study, self.cases = grid("double_well", (100, 20, 20, 100)), sobol()
        sweep(grid("double_well", SMALL))

    def time_to_memory(self, workers):
        sweep(self.study, workers)

    def time_to_zarr(self, workers):
        sweep(self.study, workers, store=self.store, overwrite=True)

    def time_scattered_cases(self, workers):
        sweep(self.cases, workers)


class Memory(InFolder):
    params = (56, 100)  # 1e7 and 1e8 points
    param_names = ("side",)

    def peakmem_to_zarr(self, side):
        sweep(grid("double_well", (side,) * 4), 2, store=self.store)


class Schedulers(InFolder):
    params = ("threads", "distributed")
    param_names = ("scheduler",)

    def setup(self, scheduler):
        super().setup()
        self.stack = ExitStack()
        self.how = {"client": self.stack.enter_context(cluster())} if scheduler == "distributed" else {"workers": 2}
        self.study = grid("cosh", (100, 5, 10, 100))
        sweep(self.study, **self.how)

    def teardown(self, scheduler):
        self.stack.close()
        super().teardown()

    def time_to_zarr(self, scheduler):
        sweep(self.study, store=self.store, overwrite=True, **self.how)


class Slices(InFolder):
    params = ("rho S_max", "k a", "rho k")
    param_names = ("axes",)

    def setup(self, axes):
        super().setup()
        sweep(grid("double_well", (56,) * 4), 2, store=self.store)
        self.scar = rie.open_cube(self.store).scar

    def time_read(self, axes):
        self.scar.isel({dim: 1 for dim in self.scar.dims if dim not in axes.split()}).load()


class Start(InFolder):
    number, repeat, warmup_time = 1, 3, 0

    def setup(self):
        super().setup()
        run_one_point(self.folder)

    def time_help(self):
        python("-m", "rie_fast", "--help")

    def time_warm_run(self):
        run_one_point(self.folder)

    def time_cold_run(self):
        empty = {} if TINY else {"RIE_CACHE_DIR": tempfile.mkdtemp(dir=self.folder)}
        run_one_point(self.folder, env=os.environ | empty)
