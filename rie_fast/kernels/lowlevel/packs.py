"""A pack is `WIDTH` floats that kernels add, multiply and compare at once, in SIMD lanes.

LLVM's own vectoriser leaves short loops scalar, and gives a loop's last lanes other instructions than its first. With
packs, every lane takes the same. A float beside a pack stands for a pack of its copies, and `choose`, `larger` and
`smaller` take either, so that one function can serve both.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model, type_callable

from rie_fast.kernels.lowlevel.native import register_width

WIDTH = 8

Pack = Any
Mask = Any  # the result of comparing packs

# A pack is held in one register with AVX-512, and else in two halves. LLVM would cut a whole vector up by itself, but
# then squeezes its masks into one register and widens them again for each use.
_REGISTER = register_width(WIDTH)
_PARTS = range(WIDTH // _REGISTER)
_FLOATS, _FLAGS = ir.VectorType(ir.DoubleType(), _REGISTER), ir.VectorType(ir.IntType(1), _REGISTER)


class _PackType(types.Type):
    pass


class _MaskType(types.Type):
    pass


PACK, MASK = _PackType("pack"), _MaskType("mask")
register_model(_PackType)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, ir.ArrayType(_FLOATS, len(_PARTS)))
)
register_model(_MaskType)(lambda manager, kind: models.PrimitiveModel(manager, kind, ir.ArrayType(_FLAGS, len(_PARTS))))


def _parts(builder: Any, value: Any) -> list[Any]:
    return [builder.extract_value(value, part) for part in _PARTS]


def _partwise(builder: Any, emit: Callable[..., Any], *values: Any) -> Any:
    parts = zip(*(_parts(builder, value) for value in values), strict=True)
    return cgutils.pack_array(builder, [emit(builder, *own) for own in parts])


def _shuffle(builder: Any, a: Any, b: Any, lanes: Any) -> Any:
    lanes = list(lanes)
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes))


def _whole(builder: Any, value: Any) -> Any:
    """A pack or a mask as one vector, for what works across its lanes."""
    parts = _parts(builder, value)
    while len(parts) > 1:
        parts = [_shuffle(builder, a, b, range(2 * a.type.count)) for a, b in zip(parts[::2], parts[1::2], strict=True)]
    return parts[0]


def _split(builder: Any, vector: Any) -> Any:
    lanes = (range(part * _REGISTER, (part + 1) * _REGISTER) for part in _PARTS)
    return cgutils.pack_array(builder, [_shuffle(builder, vector, vector, own) for own in lanes])


def _widen(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind in (PACK, MASK):
        return value
    value = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(ir.Constant(_FLOATS, ir.Undefined), value, ir.IntType(32)(0))
    return cgutils.pack_array(builder, [_shuffle(builder, first, first, [0] * _REGISTER)] * len(_PARTS))


def _binary(function: Any, operand: Any, result: Any, emit: Callable[..., Any]) -> None:
    def typer(a: Any, b: Any) -> Any:
        return (
            result if operand in (a, b) and all(k == operand or isinstance(k, types.Number) for k in (a, b)) else None
        )

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(signature.args, args, strict=True)
        return _partwise(builder, emit, *(_widen(context, builder, *pair) for pair in pairs))

    type_callable(function)(lambda context: typer)
    own = type(operand)
    for pair in ((own, own), (own, types.Number), (types.Number, own)):
        lower_builtin(function, *pair)(build)


def _unary(function: Any, operand: Any, emit: Callable[..., Any]) -> None:
    type_callable(function)(lambda context: lambda a: a if a == operand else None)
    lower_builtin(function, type(operand))(lambda context, builder, signature, args: _partwise(builder, emit, args[0]))


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, part: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{_REGISTER}f64"), [part]
        )

    return emit


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    for _function in (getattr(operator, _name), getattr(operator, "i" + _name)):
        _binary(_function, PACK, PACK, getattr(ir.IRBuilder, _instruction))
for _name, _symbol in (("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">="), ("eq", "==")):
    _binary(getattr(operator, _name), PACK, MASK, lambda builder, a, b, s=_symbol: builder.fcmp_ordered(s, a, b))
_binary(operator.ne, PACK, MASK, lambda builder, a, b: builder.fcmp_unordered("!=", a, b))
for _function in (operator.and_, operator.iand):
    _binary(_function, MASK, MASK, ir.IRBuilder.and_)
for _function in (operator.or_, operator.ior):
    _binary(_function, MASK, MASK, ir.IRBuilder.or_)
_unary(operator.invert, MASK, lambda builder, a: builder.xor(a, ir.Constant(_FLAGS, [1] * _REGISTER)))
_unary(operator.neg, PACK, ir.IRBuilder.fneg)
_unary(abs, PACK, _llvm("fabs"))
lower_cast(types.Number, PACK)(lambda context, builder, source, target, value: _widen(context, builder, source, value))

# `pack[i]` and `mask[i]` give one lane.
_LANE = {PACK: types.float64, MASK: types.boolean}
type_callable(operator.getitem)(lambda context: lambda whole, i: _LANE.get(whole))
for _kind in (_PackType, _MaskType):
    lower_builtin(operator.getitem, _kind, types.Integer)(
        lambda context, builder, _, args: builder.extract_element(_whole(builder, args[0]), args[1])
    )


def _floats_or_packs(context: Any, builder: Any, kinds: Any, values: Any, result: Any) -> list[Any]:
    if result == PACK:
        return [_widen(context, builder, *pair) for pair in zip(kinds, values, strict=True)]
    return [context.cast(builder, value, kind, result) for kind, value in zip(kinds, values, strict=True)]


def _comparison(symbol: str) -> Any:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        return builder.select(builder.fcmp_ordered(symbol, a, b), a, b)

    def typer(context: Any, a: Any, b: Any) -> Any:
        result = PACK if PACK in (a, b) else types.float64

        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            args = _floats_or_packs(context, builder, signature.args, args, result)
            return _partwise(builder, emit, *args) if result == PACK else emit(builder, *args)

        return result(a, b), build

    return intrinsic(typer)


# One instruction each, which returns the second argument if either is NaN.
larger, smaller = _comparison(">"), _comparison("<")


@intrinsic
def choose(context: Any, condition: Any, yes: Any, no: Any) -> Any:
    """`yes if condition else no`, lane by lane and without a branch."""
    result = PACK if condition == MASK or PACK in (yes, no) else types.float64

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        choices = _floats_or_packs(context, builder, signature.args[1:], args[1:], result)
        if condition == MASK:
            chosen = _partwise(builder, ir.IRBuilder.select, args[0], *choices)
            # The fence keeps LLVM from making a masked store of it, which is slow without AVX-512.
            return chosen if _REGISTER == WIDTH else _partwise(builder, _llvm("arithmetic.fence"), chosen)
        return builder.select(args[0], *choices)

    return result(condition if condition == MASK else types.boolean, yes, no), build


def _places(context: Any, builder: Any, kind: Any, floats: Any, i: Any) -> list[Any]:
    start = context.make_array(kind)(context, builder, floats).data if isinstance(kind, types.Array) else floats
    first = builder.bitcast(builder.gep(start, [i], inbounds=True), _FLOATS.as_pointer())
    return [builder.gep(first, [cgutils.intp_t(part)], inbounds=True) for part in _PARTS]


@intrinsic
def load(context: Any, floats: Any, i: Any) -> Any:
    """The pack that begins at element i of a pointer or a contiguous array."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return cgutils.pack_array(
            builder, [builder.load(at, align=8) for at in _places(context, builder, floats, *args)]
        )

    return PACK(floats, types.intp), build


@intrinsic
def save(context: Any, floats: Any, i: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = _parts(builder, _widen(context, builder, value, args[2]))
        for part, at in zip(parts, _places(context, builder, floats, *args[:2]), strict=True):
            builder.store(part, at, align=8)
        return context.get_dummy_value()

    return types.none(floats, types.intp, value), build


@intrinsic
def spread(context: Any, value: Any) -> Any:
    """A pack of copies."""
    return PACK(value), lambda context, builder, signature, args: _widen(context, builder, value, args[0])


@intrinsic
def places(context: Any) -> Any:
    """The pack 0, 1, 2 and so on."""
    numbers = ir.Constant(ir.VectorType(ir.DoubleType(), WIDTH), [float(i) for i in range(WIDTH)])
    return PACK(), lambda context, builder, signature, args: _split(builder, numbers)


@intrinsic
def some(context: Any, mask: Any) -> Any:
    """Whether a comparison holds in any lane."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(reduce(builder.or_, _parts(builder, args[0])), ir.IntType(_REGISTER))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(MASK), build


@intrinsic
def root(context: Any, pack: Any) -> Any:
    return PACK(PACK), lambda context, builder, signature, args: _partwise(builder, _llvm("sqrt"), args[0])


@intrinsic
def floor(context: Any, pack: Any) -> Any:
    return PACK(PACK), lambda context, builder, signature, args: _partwise(builder, _llvm("floor"), args[0])


@intrinsic
def reverse(context: Any, pack: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        whole = _whole(builder, args[0])
        return _split(builder, _shuffle(builder, whole, whole, reversed(range(WIDTH))))

    return PACK(PACK), build


def _sums_to_the_end(builder: Any, pack: Any) -> Any:
    pack = _whole(builder, pack)
    for shift in (1 << n for n in range(WIDTH.bit_length() - 1)):
        later = _shuffle(builder, pack, ir.Constant(pack.type, [-0.0] * WIDTH), range(shift, shift + WIDTH))
        pack = builder.fadd(pack, later)
    return pack


@intrinsic
def sums_to_the_end(context: Any, pack: Any) -> Any:
    """Each lane plus all later ones."""
    return PACK(PACK), lambda context, builder, signature, args: _split(builder, _sums_to_the_end(builder, args[0]))


@intrinsic
def largest(context: Any, pack: Any) -> Any:
    """The greatest of its lanes. One that is NaN may be passed over."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        found = _whole(builder, args[0])
        for shift in (1 << n for n in range(WIDTH.bit_length() - 1)):
            other = _shuffle(builder, found, found, [i ^ shift for i in range(WIDTH)])
            found = builder.select(builder.fcmp_ordered(">", other, found), other, found)
        return builder.extract_element(found, ir.IntType(32)(0))

    return types.float64(PACK), build


@intrinsic
def total(context: Any, pack: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.extract_element(_sums_to_the_end(builder, args[0]), ir.IntType(32)(0))

    return types.float64(PACK), build
