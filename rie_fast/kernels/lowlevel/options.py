"""The Numba options, in one place, and the means by which generic code calls a method."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

import numba
from numba import types
from numba.extending import overload_method, register_jitable

from rie_fast.kernels.lowlevel.linking import EntryCompiler, HelperCompiler, InlineCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

# Only `contract` (fused multiply-add): full fastmath would let LLVM drop the checks for NaN.
# Without the runtime (`_nrt`) a kernel cannot allocate, and spends no time counting references to arrays.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False, "no_cfunc_wrapper": True}
_HELPER = _OPTIONS | {"no_cpython_wrapper": True, "no_rewrites": True, "pipeline_class": HelperCompiler}
_INLINED = _HELPER | {"pipeline_class": InlineCompiler}


def entry(function: Function) -> Function:
    """A kernel that Python calls: see `formulas/cache.py`. It frees the GIL, and leaves the cores to Dask."""
    return numba.njit(nogil=True, no_rewrites=True, pipeline_class=EntryCompiler, **_OPTIONS)(function)


def jit(function: Function) -> Function:
    """A function that kernels call."""
    return register_jitable(**_HELPER)(function)


def inline(function: Function) -> Function:
    """A function that is always inlined, so that its records and packs can stay in registers."""
    return register_jitable(**_INLINED)(function)


def method(declared: Function) -> Function:
    """Let kernels call the method of this name and signature on any named tuple that has one.

    It is resolved, and inlined, when the kernel compiles. Passing or closing over jitted functions would do the
    same, but defeats Numba's disk cache.
    """

    @wraps(declared)
    def resolve(self: Any, *args: Any) -> Any:
        return getattr(self.instance_class, declared.__name__, None)

    overload_method(types.BaseNamedTuple, declared.__name__, jit_options=_INLINED, strict=False)(resolve)
    return declared
