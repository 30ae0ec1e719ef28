"""Room for the results of some points, as the kernels write them."""

import math
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache
from itertools import cycle
from typing import Any

import numpy as np

from rie_fast.evaluate.tiles import Shape
from rie_fast.formulas.cache import kernel
from rie_fast.kernels.jumps import locate_jumps
from rie_fast.kernels.loads import Loadings
from rie_fast.kernels.results import OK, SLOT, SLOTS
from rie_fast.model.outputs import OUTPUTS, Output

_HUGE_PAGE = 2**21
_STAGGER = cycle(range(0, 4096, 320))  # arrays that are written side by side must not share cache sets

_NODE, _PER_MARK = Output("", "", dtype="int32", fill=0, per_mark=True), Output("", "", per_mark=True)
_KINDS = OUTPUTS | {"jump_from": _NODE, "jump_to": _NODE, "jump_share": _PER_MARK, "q": _PER_MARK}


def empty(shape: Shape, dtype: Any) -> np.ndarray:
    """A large array starts on a huge page, as faulting in small ones costs as much as a fast kernel."""
    length = math.prod(shape) * np.dtype(dtype).itemsize
    if length < _HUGE_PAGE // 4:
        return np.empty(shape, dtype)
    memory = np.empty(length + 2 * _HUGE_PAGE + 4096, np.uint8)
    return memory[-memory.ctypes.data % _HUGE_PAGE + next(_STAGGER) :][:length].view(dtype).reshape(shape)


@lru_cache(maxsize=64)
def _layout(names: tuple[str, ...], marks: int, times: int) -> tuple[list[tuple[str, int, Shape, np.dtype]], bool]:
    """The name, slot, further dimensions and type of each array that is needed, and whether any is not a default."""
    needed = {*names, "status", *(["q"] if times else [])}
    if "S_jump" in needed:
        needed |= {"ell_jump", "jump_from", "jump_to", *(["jump_share"] if marks else [])}
    arrays = [
        (
            name,
            SLOTS.index(name),
            (times,) * (name == "q") + (marks,) * bool(marks and kind.per_mark),
            np.dtype(kind.dtype),
        )
        for name, kind in _KINDS.items()
        if name in needed
    ]
    return arrays, not all(_KINDS[name].default for name in needed)


class Results:
    """An array for each name, over the points, then the times for `q`, and then any marks.

    Those of `into` are used where they lie in memory as the kernels write.
    """

    def __init__(
        self, names: Iterable[str], points: Shape, marks: int, times: int = 0, into: Mapping[str, Any] | None = None
    ) -> None:
        self.arrays: dict[str, np.ndarray] = {}
        self.addresses, self._marks = np.zeros(len(SLOTS), np.int64), marks or 1
        layout, self.addresses[SLOT.extras] = _layout(tuple(names), marks, times)
        for name, slot, further, dtype in layout:
            array, shape = into and into.get(name), points + further
            if not (
                isinstance(array, np.ndarray) and array.flags.carray and (array.shape, array.dtype) == (shape, dtype)
            ):
                array = empty(shape, dtype)
            self.arrays[name], self.addresses[slot] = array, array.ctypes.data
        self.status, self.failed = self.arrays["status"].reshape(-1), False

    def only(self, names: Collection[str]) -> np.ndarray:
        """The addresses of some outputs alone."""
        return self.addresses * [name in names or name == "extras" for name in SLOTS]

    def locate_jumps(self, grid: np.ndarray, first: int, loadings: Loadings, mark: int = 0) -> None:
        """Find `S_jump` in a tile that has been run, if it is wanted."""
        if "S_jump" in self.arrays:
            names = ("ell_jump", "jump_from", "jump_to", "jump_share", "S_jump")
            columns = (self.arrays.get(name, np.empty(0)).reshape(-1, self._marks) for name in names)
            kernel(locate_jumps)(grid, first, loadings, self.status, mark, *columns)

    def blank_failures(self) -> None:
        failed = self.arrays["status"] != OK
        self.failed = bool(failed.any())
        for name, array in self.arrays.items():
            if self.failed and name != "status":
                array[failed] = _KINDS[name].fill
