"""Operations written directly in LLVM, where Numba's own version costs a hot loop much of its speed."""

import operator
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from rie_fast.kernels.layout import TALLY

_FLOAT = types.float64


def _comparison(symbol: str) -> Any:
    def typer(context: Any, a: Any, b: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.select(builder.fcmp_ordered(symbol, *args), *args)

        return _FLOAT(_FLOAT, _FLOAT), build

    return intrinsic(typer)


# One instruction each, which returns the second argument if either is NaN.
larger, smaller = _comparison(">"), _comparison("<")


@intrinsic
def choose(context: Any, condition: Any, yes: Any, no: Any) -> Any:
    """`yes if condition else no` without a branch, from which LLVM would make a slow masked store."""
    return _FLOAT(types.boolean, _FLOAT, _FLOAT), lambda context, builder, signature, args: builder.select(*args)


def _reinterpret(target: Any) -> Any:
    def typer(context: Any, value: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.bitcast(args[0], context.get_value_type(target))

        return target(value), build

    return intrinsic(typer)


to_bits, from_bits = _reinterpret(types.int64), _reinterpret(_FLOAT)


@intrinsic
def item(context: Any, array: Any, i: Any) -> Any:
    """`array[i]` for an index that is not negative, without the test for one that is."""
    unsigned = context.resolve_function_type(operator.getitem, (array, types.uintp), {})

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.get_function(operator.getitem, unsigned)(builder, args)

    return unsigned.return_type(array, types.intp), build


@intrinsic
def part(context: Any, array: Any, start: Any, stop: Any) -> Any:
    """`array[start:stop]` of a contiguous 1-D array, for bounds that lie within it."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        view, size = context.make_array(array)(context, builder, args[0]), builder.sub(args[2], args[1])
        view.data, view.nitems = builder.gep(view.data, [args[1]], inbounds=True), size
        view.shape = cgutils.pack_array(builder, [size])
        return view._getvalue()

    return array(array, types.intp, types.intp), build


@intrinsic
def store(context: Any, address: Any, i: Any, value: Any) -> Any:
    """Set element i of the contiguous array at `address`, whose type is that of `value`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = builder.inttoptr(args[0], args[2].type.as_pointer())
        builder.store(args[2], builder.gep(start, [args[1]], inbounds=True))
        return context.get_dummy_value()

    return types.none(types.intp, types.intp, value), build


@intrinsic
def gather(context: Any, like: Any, array: Any, start: Any, stride: Any) -> Any:
    """A named tuple of floats of the type of `like`, from every `stride`-th element of a contiguous array."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place, fields = builder.gep(context.make_array(array)(context, builder, args[1]).data, [args[2]], True), []
        for _ in range(len(like)):
            fields.append(builder.load(place))
            place = builder.gep(place, [args[3]], inbounds=True)
        return context.make_tuple(builder, like, fields)

    return like(like, array, types.intp, types.intp), build


def call_address(builder: Any, address: Any, result: Any, args: list[Any]) -> Any:
    """Emit a call to compiled code by its address, which lets the caller compile once for every callee."""
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(builder.inttoptr(address, kind.as_pointer()), args)


@intrinsic
def call_function(context: Any, address: Any, source: Any, scale: Any, own: Any, target: Any, count: Any) -> Any:
    """Set `count` elements of `target` to a compiled formula of `scale * source`, with the parameters `own`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        plain = [
            context.make_array(kind)(context, builder, arg).data if isinstance(kind, types.Array) else arg
            for kind, arg in zip(signature.args, args, strict=True)
        ]
        call_address(builder, plain[0], ir.VoidType(), plain[1:])
        return context.get_dummy_value()

    return types.none(types.intp, source, _FLOAT, own, target, types.intp), build


@intrinsic
def new_tally(context: Any) -> Any:
    """An unset tally on the stack, which lives in registers if it is passed to inlined functions alone."""
    record = numba.from_dtype(TALLY)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        memory = cgutils.alloca_once(builder, context.get_data_type(record))
        memory.align = 8
        return memory

    return record(), build
