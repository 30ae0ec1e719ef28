"""Call C functions by their addresses, which, unlike function objects, leave Numba's disk cache working."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from rie_fast.kernels.machine import call_address


@intrinsic
def call_landscape(context: Any, address: Any, own: Any, site: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        floats = ir.DoubleType().as_pointer()
        call_address(
            builder, args[0], ir.VoidType(), [builder.inttoptr(args[1], floats), builder.bitcast(args[2], floats)]
        )
        return context.get_dummy_value()

    return types.void(address, own, site), build


@intrinsic
def call_descent(context: Any, address: Any, w: Any, site: Any, mode: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return call_address(builder, args[0], ir.IntType(64), list(args[1:]))

    return types.int64(address, w, site, types.int64), build
