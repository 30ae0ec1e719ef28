"""The running statistics of the cells of some points."""

import math
from collections.abc import Mapping

import numpy as np

from rie_fast.evaluate.tiles import Shape
from rie_fast.formulas.cache import kernel
from rie_fast.kernels import moments
from rie_fast.kernels.calls import WIDTH
from rie_fast.model.outputs import Status
from rie_fast.model.variables import Variable

_CODED = ("switched", "regime")


class Summary:
    """The cells' dimension comes `first`, or else after those of the points. `sources` are what it needs of them."""

    def __init__(self, variables: Mapping[str, Variable], points: Shape, first: bool) -> None:
        self._variables, self._axis = variables, 0 if first else len(points)
        self._outer = 1 if first else math.prod(points)
        self._partial = {v.source: v.kind.only_at_jumps for v in variables.values() if v.statistic in ("mean", "sd")}
        self._coded = {variable.source for variable in variables.values() if variable.source in _CODED}
        # A lone mark has jumped if it has a first jump's load, and the cells that have one are counted for its mean.
        counted = "ell_jump" in variables and not variables["ell_jump"].dims
        self._jumps = "fraction_jumped" in variables and not counted
        self.sources = {*self._partial, *self._coded, *["n_jumps"] * self._jumps, "status"}
        self._sums: dict[str, np.ndarray] = {}
        self._counts: dict[str, np.ndarray] = {}
        self._status = np.full(points, Status.ok, np.int8)

    def add(self, cells: Mapping[str, np.ndarray], count: int, failed: bool) -> None:
        for name in self._partial:
            values = np.ascontiguousarray(cells[name], float).reshape(-1)
            if name not in self._sums:
                self._sums[name] = np.zeros((self._outer, moments.ROWS, WIDTH * values.size // (self._outer * count)))
            kernel(moments.accumulate)(values, count, self._sums[name])
        coded = {name: cells[name] for name in self._coded} | ({"n_jumps": cells["n_jumps"] > 0} if self._jumps else {})
        for name, codes in coded.items():
            codes = np.ascontiguousarray(codes).view(np.uint8).reshape(-1)
            if name not in self._counts:
                self._counts[name] = np.zeros(
                    (self._outer, codes.size // (self._outer * count), moments.CODES), np.int64
                )
            kernel(moments.count_codes)(codes, count, self._counts[name])
        if failed:
            self._status = np.maximum(self._status, cells["status"].max(self._axis))

    def conclude(self, cells: int) -> dict[str, np.ndarray]:
        """Each variable, with the points' dimensions and any others as it is convenient to have them."""
        averages, found = {}, {}
        for name, sums in self._sums.items():
            averages[name] = np.empty((2, sums.size // (moments.ROWS * WIDTH)))
            kernel(moments.conclude)(sums, 1 if self._partial[name] else cells, *averages[name])
        for name, (_, _, source, statistic, code) in self._variables.items():
            if statistic in ("mean", "sd"):
                found[name] = averages[source][int(statistic == "sd")]
            elif statistic == "commonest":  # a tie goes to the lower code
                found[name] = self._counts[source].argmax(axis=-1)
            elif source in self._counts:
                found[name] = self._counts[source][..., code] / cells
            elif statistic == "share":
                found[name] = self._sums["ell_jump"][:, moments.COUNT].reshape(self._outer, WIDTH, -1).sum(1) / cells
        failed = (self._status != Status.ok).ravel()
        for name in found if failed.any() else ():
            found[name] = found[name].reshape(len(failed), -1)
            found[name][failed] = self._variables[name].kind.fill
        return found | {"status": self._status}
