"""The Numba options, in one place, and the means by which generic code calls a landscape's methods."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

import numba
from numba import types
from numba.extending import overload_method, register_jitable

from rie_fast.kernels.lowlevel.linking import HelperCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

# Only `contract` (fused multiply-add): full fastmath would let LLVM drop the checks for NaN.
# Without the runtime (`_nrt`) a kernel cannot allocate, and spends no time counting references to arrays.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
_INNER = _OPTIONS | {"no_cfunc_wrapper": True, "no_cpython_wrapper": True, "pipeline_class": HelperCompiler}


def entry(function: Function) -> Function:
    """A kernel that Python calls. It frees the GIL, and leaves the cores to Dask."""
    return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)


def callback(signature: Any) -> Callable[[Function], Any]:
    """A function that kernels call by its `address`. It compiles at once."""
    return numba.cfunc(signature, cache=True, **_OPTIONS)


def jit(function: Function) -> Function:
    """A function that kernels call."""
    return register_jitable(**_INNER, forceinline=False)(function)


def inline(function: Function) -> Function:
    """A function that is always inlined, as a loop must be free of calls to run in SIMD lanes."""
    return register_jitable(**_INNER, forceinline=True)(function)


def summing(function: Function) -> Function:
    """A function whose sums may be taken in any order, which lets them run in SIMD lanes."""
    return register_jitable(**_INNER | {"fastmath": {"contract", "reassoc"}}, forceinline=True)(function)


def method(declared: Function) -> Function:
    """Let kernels call the method of this name and signature on any named tuple that has one.

    It is resolved, and inlined, when the kernel compiles. Passing or closing over jitted functions would do the
    same, but defeats Numba's disk cache.
    """

    @wraps(declared)
    def resolve(self: Any, *args: Any) -> Any:
        return getattr(self.instance_class, declared.__name__, None)

    options = _INNER | {"forceinline": True}
    overload_method(types.BaseNamedTuple, declared.__name__, jit_options=options, strict=False)(resolve)
    return declared
