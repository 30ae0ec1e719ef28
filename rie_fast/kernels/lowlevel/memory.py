"""Pointers, bits and calls by address, which Numba does not offer.

A pointer is indexed like an array, but with no test for a negative index, and it is one argument where an array is
seven. Whoever makes one must keep its array alive.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

Pointer = Any
Record = Any  # one element of a structured array: kernels pass it by reference, and may change it

CACHE_LINE = 64  # bytes
_FLOATS = types.CPointer(types.float64)


def record_type(floats: str, integers: str = "") -> np.dtype:
    fields = [(name, "f8") for name in floats.split()] + [(name, "i8") for name in integers.split()]
    return np.dtype(fields, align=True)


def _reinterpret(target: Any) -> Any:
    def typer(context: Any, value: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.bitcast(args[0], context.get_value_type(target))

        return target(value), build

    return intrinsic(typer)


to_bits, from_bits = _reinterpret(types.int64), _reinterpret(types.float64)


def _start(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    return context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value


@intrinsic
def pointer(context: Any, source: Any, i: Any) -> Any:
    """A pointer to element i of a pointer, or of a contiguous array taken as flat."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.gep(_start(context, builder, source, args[0]), [args[1]], inbounds=True)

    return types.CPointer(source.dtype)(source, types.intp), build


@intrinsic
def item(context: Any, source: Any, i: Any) -> Any:
    """Element i of a pointer, or of a contiguous array taken as flat. A record comes by reference."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = builder.gep(_start(context, builder, source, args[0]), [args[1]], inbounds=True)
        return place if isinstance(source.dtype, types.Record) else builder.load(place)

    return source.dtype(source, types.intp), build


@intrinsic
def address_of(context: Any, array: Any) -> Any:
    """The address of the first cache line that begins inside an array."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = builder.ptrtoint(_start(context, builder, array, args[0]), cgutils.intp_t)
        return builder.and_(builder.add(start, cgutils.intp_t(CACHE_LINE - 1)), cgutils.intp_t(-CACHE_LINE))

    return types.intp(array), build


@intrinsic
def address_at(context: Any, source: Any, i: Any) -> Any:
    """The address of what `pointer` points to, for a struct to keep."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ptrtoint(builder.gep(_start(context, builder, source, args[0]), [args[1]]), cgutils.intp_t)

    return types.intp(source, types.intp), build


@intrinsic
def floats_at(context: Any, address: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(_FLOATS))

    return _FLOATS(types.intp), build


@intrinsic
def put(context: Any, address: Any, i: Any, value: Any) -> Any:
    """Set element i of the array at `address`, whose type is that of `value`. An address of 0 takes nothing."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        with builder.if_then(cgutils.is_not_null(builder, args[0])):
            start = builder.inttoptr(args[0], args[2].type.as_pointer())
            builder.store(args[2], builder.gep(start, [args[1]], inbounds=True))
        return context.get_dummy_value()

    return types.none(types.intp, types.intp, value), build


@intrinsic
def call(context: Any, address: Any, variables: Any, results: Any, constants: Any, count: Any) -> Any:
    """Call a batched function: see `kernels/calls.py`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [arg.type for arg in args[1:]])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), args[1:])
        return context.get_dummy_value()

    return types.none(types.intp, _FLOATS, _FLOATS, _FLOATS, types.intp), build


def on_stack(context: Any, builder: Any, kind: Any, count: int) -> Any:
    with builder.goto_entry_block():  # not `alloca_once`, which zeroes it in a way that takes LLVM seconds
        memory = builder.alloca(ir.ArrayType(context.get_data_type(kind), count))
    memory.align = CACHE_LINE
    return cgutils.gep_inbounds(builder, memory, 0, 0)


def stack(dtype: Any, count: int | None = None) -> Any:
    """A function with which a kernel gets unset memory until it returns: one record, or a pointer to `count` items.

    It must not be returned, not even by an inlined function. If it is passed to inlined functions alone, it can live
    in registers.
    """
    kind = numba.from_dtype(np.dtype(dtype))

    def typer(context: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return on_stack(context, builder, kind, count or 1)

        return (kind if count is None else types.CPointer(kind))(), build

    return intrinsic(typer)


@intrinsic
def copy_record(context: Any, source: Any, target: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        cgutils.raw_memcpy(builder, args[1], args[0], cgutils.intp_t(source.size), 1)
        return context.get_dummy_value()

    return types.none(source, source), build
