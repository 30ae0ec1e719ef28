"""Structs: records whose fields may be packs and masks, so that kernels can be written in vector notation.

A struct is passed by reference. Reading a field gives its value, or for an array a pointer to its first item.
"""

from collections import namedtuple
from types import ModuleType
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)

from rie_fast.kernels.lowlevel.memory import CACHE_LINE, on_stack
from rie_fast.kernels.lowlevel.packs import MASK, PACK, WIDTH

Struct = Any

PACK_FIELD = np.dtype(("f8", (WIDTH,)))
_MASK_FIELD, _BYTE = np.dtype("u2"), ir.IntType(8)
_KINDS: dict[np.dtype, Any] = {PACK_FIELD: PACK, _MASK_FIELD: MASK}


class _StructType(types.Type):
    def __init__(self, layout: np.dtype) -> None:
        self.layout = layout
        super().__init__(f"struct{len(_KINDS)}")


register_model(_StructType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _BYTE.as_pointer()))


def struct_type(packs: str = "", floats: str = "", integers: str = "", masks: str = "", **larger: Any) -> np.dtype:
    """Each of `larger` is a struct, or the type and the number of the packs or the records in an array."""
    groups = ((packs, PACK_FIELD), *larger.items(), (floats, "f8"), (integers, "i8"), (masks, _MASK_FIELD))
    names, formats, offsets, end = [], [], [], 0
    for group, kind in groups:
        for name in group.split():
            names.append(name)
            formats.append(np.dtype(kind))
            offsets.append(end + -end % min(formats[-1].itemsize, CACHE_LINE))
            end = offsets[-1] + formats[-1].itemsize
    layout = np.dtype({"names": names, "formats": formats, "offsets": offsets, "itemsize": end + -end % CACHE_LINE})
    _KINDS.setdefault(layout, _StructType(layout))
    return layout


def _kind(field: np.dtype) -> Any:
    if field.subdtype and field not in _KINDS:
        return types.CPointer(_kind(field.subdtype[0]))
    return _KINDS.get(field) or numba.from_dtype(field)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _StructType

    def generic_resolve(self, struct: Any, name: str) -> Any:
        return _kind(struct.layout[name]) if name in struct.layout.names else None


def _locate(context: Any, builder: Any, struct: Any, value: Any, name: str) -> tuple[Any, Any]:
    """A field's type, and a pointer to it."""
    field, offset = struct.layout.fields[name]
    kind, place = _kind(field), builder.gep(value, [cgutils.intp_t(offset)], inbounds=True)
    held = context.get_value_type(kind)
    return kind, builder.bitcast(place, held if isinstance(held, ir.PointerType) else held.as_pointer())


@lower_getattr_generic(_StructType)
def _get(context: Any, builder: Any, struct: Any, value: Any, name: str) -> Any:
    kind, place = _locate(context, builder, struct, value, name)
    return place if isinstance(kind, _StructType | types.CPointer) else builder.load(place)


@lower_setattr_generic(_StructType)
def _set(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    builder.store(args[1], _locate(context, builder, signature.args[0], args[0], name)[1])


def on_the_stack(layout: np.dtype) -> Any:
    """Like `memory.stack`: a function that gives an unset struct, or a pointer to an array's packs."""
    kind = _kind(layout)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(on_stack(context, builder, types.uint8, layout.itemsize), context.get_value_type(kind))

    return intrinsic(lambda context: (kind(), build))


def at_address(layout: np.dtype) -> Any:
    """A function that gives struct i of those that begin at an address, which must be that of a cache line."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        offset = builder.mul(args[1], cgutils.intp_t(layout.itemsize))
        return builder.inttoptr(builder.add(args[0], offset), _BYTE.as_pointer())

    return intrinsic(lambda context, address, i: (_KINDS[layout](types.intp, types.intp), build))


class Rows(ModuleType):
    """Named rows of `lanes` floats, end to end from a cache line, and two ways for a kernel to look at them.

    `pack(rows, i)` is a struct with the pack from lane i of each row, and `lane(rows, i)` one with its single float.
    `start` has the place of each row, and `size` is the number of floats in all. It is a module because Numba takes
    the attributes of one as constants.
    """

    def __init__(self, names: str, lanes: int) -> None:
        super().__init__(names)
        self.names = names.split()
        self.size = len(self.names) * lanes
        self.start: Any = namedtuple("Starts", self.names)(*range(0, self.size, lanes))  # type: ignore[misc]
        self.pack, self.lane = self._view(PACK_FIELD), self._view(np.dtype("f8"))

    def _view(self, field: np.dtype) -> Any:
        offsets = [8 * start for start in self.start]
        layout = np.dtype({"names": self.names, "formats": [field] * len(offsets), "offsets": offsets})
        kind = _KINDS.setdefault(layout, _StructType(layout))

        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.bitcast(builder.gep(args[0], [args[1]], inbounds=True), _BYTE.as_pointer())

        return intrinsic(lambda context, rows, i: (kind(rows, types.intp), build))


@intrinsic
def floats_of(context: Any, struct: Any) -> Any:
    """The struct as a pointer to floats, for a batched function to read or fill."""
    kind = types.CPointer(types.float64)
    return kind(struct), lambda context, builder, signature, args: builder.bitcast(
        args[0], context.get_value_type(kind)
    )


@intrinsic
def copy(context: Any, source: Any, target: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        # A cache line at a time: a call of memcpy would take longer than a small struct does.
        lines = [builder.bitcast(struct, context.get_value_type(PACK).as_pointer()) for struct in args]
        for i in map(cgutils.intp_t, range(source.layout.itemsize // CACHE_LINE)):
            builder.store(builder.load(builder.gep(lines[0], [i])), builder.gep(lines[1], [i]))
        return context.get_dummy_value()

    return types.none(source, source), build
