"""Machine code for a batched function: see `kernels/calls.py`.

It is written as LLVM code, since that takes milliseconds where Numba takes seconds, and is sure to use SIMD lanes.
"""

import struct
import threading
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, Literal

import numba
from llvmlite import binding
from numba.core import codegen

# A step is ("variable", row), ("constant", row), ("number", x), or an operation and the places of its arguments
# among the earlier steps.
Step = tuple[str, Any]
# A function takes whole packs; or has a quicker path for a lone lane too; or takes one lane only, in dense rows. A long
# one goes through its packs two registers at a time, so that one's arithmetic fills the waits of the other. A very long
# one goes through them singly, since it has no registers to spare.
Form = Literal["packs", "lone", "dense", "pairs", "singles"]

_ARITHMETIC = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}
_INTRINSICS = {"abs": ("fabs", 1), "sqrt": ("sqrt", 1), "rint": ("rint", 1), "copysign": ("copysign", 2)}
_INTRINSICS["fma"] = ("fma", 3)
_COMPARISONS = {"less": "olt", "equal": "oeq", "below": "olt", "same": "oeq"}  # the last two give flags
_ON_BITS = {"add_bits": "add", "subtract_bits": "sub", "shift_up": "shl", "shift_down": "lshr"}
_MANTISSA_BITS = 52  # what the shifts move by
_LOCK = threading.Lock()


class _Body:
    """The steps on `width` lanes, of rows that are `stride` apart. With `dense`, only the constants' rows are."""

    def __init__(self, width: int, stride: int, dense: bool = False) -> None:
        self.width = width
        self.strides = {"constant": stride} | dict.fromkeys(("variable", "result"), 1 if dense else stride)
        self.real, self.whole, self.mask = (f"<{width} x {t}>" if width > 1 else t for t in ("double", "i64", "i1"))
        self.suffix = f"v{width}f64" if width > 1 else "f64"
        self.lines: list[str] = []

    def emit(self, instruction: str) -> str:
        name = f"%w{self.width}.{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def constant(self, kind: str, text: str) -> str:
        return f"<{', '.join([f'{kind} {text}'] * self.width)}>" if self.width > 1 else text

    def place(self, kind: str, row: int) -> str:
        pointer = self.emit(f"getelementptr double, double* %{kind}{self.width}, i64 {row * self.strides[kind]}")
        return f"{self.real}* {self.emit(f'bitcast double* {pointer} to {self.real}*')}, align 8"

    def operation(self, op: str, args: list[str]) -> str:
        typed = [f"{self.real} {arg}" for arg in args]
        if op in _ARITHMETIC:
            return self.emit(f"{_ARITHMETIC[op]} {typed[0]}, {args[1]}")
        if op == "neg":
            return self.emit(f"fneg {typed[0]}")
        if op in _INTRINSICS:
            return self.emit(f"call {self.real} @llvm.{_INTRINSICS[op][0]}.{self.suffix}({', '.join(typed)})")
        if op in _COMPARISONS:
            holds = self.emit(f"fcmp {_COMPARISONS[op]} {typed[0]}, {args[1]}")
            return self.operation("where", [holds, *args[2:]]) if args[2:] else holds
        if op == "where":
            return self.emit(f"select {self.mask} {args[0]}, {typed[1]}, {typed[2]}")
        if op in ("and", "or"):
            return self.emit(f"{op} {self.mask} {args[0]}, {args[1]}")
        if op == "not":
            return self.emit(f"xor {self.mask} {args[0]}, {self.constant('i1', 'true')}")
        bits = [self.emit(f"bitcast {arg} to {self.whole}") for arg in typed]
        second = bits[1] if len(bits) > 1 else self.constant("i64", str(_MANTISSA_BITS))
        result = self.emit(f"{_ON_BITS[op]} {self.whole} {bits[0]}, {second}")
        return self.emit(f"bitcast {self.whole} {result} to {self.real}")

    def write(self, steps: Sequence[Step], results: Mapping[int, int]) -> str:
        names: list[str] = []
        for op, detail in steps:
            if op == "number":
                names.append(self.constant("double", "0x" + struct.pack(">d", detail).hex()))
            elif op in ("variable", "constant"):
                names.append(self.emit(f"load {self.real}, {self.place(op, detail)}"))
            else:
                names.append(self.operation(op, [names[i] for i in detail]))
        for row, step in results.items():
            self.lines.append(f"store {self.real} {names[step]}, {self.place('result', row)}")
        return "\n".join(self.lines)

    def declarations(self) -> str:
        signatures = ((name, ", ".join([self.real] * count)) for name, count in _INTRINSICS.values())
        return "".join(f"declare {self.real} @llvm.{name}.{self.suffix}({args})\n" for name, args in signatures)


def processor() -> tuple[str, str]:
    """The processor that Numba compiles for, and its features."""
    features = numba.config.CPU_FEATURES
    name = numba.config.CPU_NAME or binding.get_host_cpu_name()
    return name, codegen.get_host_cpu_features() if features is None else features


def register_width(pack: int) -> int:
    """The floats of a pack that the processor holds in one register: all with AVX-512, and else half."""
    return pack if "+avx512f" in processor()[1] else pack // 2


def _machine() -> Any:
    codegen.initialize_llvm()
    name, features = processor()
    target = binding.Target.from_triple(binding.get_process_triple())
    return target.create_target_machine(cpu=name, features=features, opt=2, codemodel="jitdefault", jit=True)


def assemble(
    name: str, steps: Sequence[Step], results: Mapping[int, int], width: int, stride: int, form: Form
) -> bytes:
    """Object code that stores the step `results[r]` in row r, once it has read all its variables."""
    register = register_width(width)
    pairs = sorted({2 * register, width}, reverse=True)
    widths = {"packs": [width], "lone": [1, width], "dense": [1], "pairs": pairs, "singles": [register]}[form]
    bodies, loops = [_Body(lanes, stride, form == "dense") for lanes in widths], []
    arrival = "[0, %entry]"
    for body, following in zip(bodies, [*widths[1:], 0], strict=True):
        # A loop leaves what is too short for it to the next one. The lone path takes a count of 1.
        n = body.width
        wanted = "icmp eq i64 %left1, 1" if n == 1 else f"icmp sgt i64 %left{n}, {following}"
        loops.append(f"""
        test{n}:
          %lane{n} = phi i64 {arrival}{"" if n == 1 else f", [%next{n}, %body{n}]"}
          %left{n} = sub i64 {"%count" if n == 1 else "%rounded"}, %lane{n}
          %wanted{n} = {wanted}
          br i1 %wanted{n}, label %body{n}, label %test{following}
        body{n}:
          %wrapped{n} = and i64 %lane{n}, {stride - 1}
          %variable{n} = getelementptr double, double* %variables, i64 %lane{n}
          %result{n} = getelementptr double, double* %results, i64 %lane{n}
          %constant{n} = getelementptr double, double* %constants, i64 %wrapped{n}
          {body.write(steps, results)}
          %next{n} = add i64 %lane{n}, {n}
          br label %test{0 if n == 1 else n}
        """)
        arrival = f"[%lane{n}, %test{n}]"
    source = f"""
        {"".join(body.declarations() for body in bodies)}
        define void @{name}(double* %variables, double* %results, double* %constants, i64 %count) nounwind {{
        entry:
          %beyond = add i64 %count, {width - 1}
          %rounded = and i64 %beyond, {-width}
          br label %test{widths[0]}
        {"".join(loops)}
        test0:
          ret void
        }}
    """
    machine, module = _machine(), binding.parse_assembly(source, binding.create_context())
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    return machine.emit_object(module)


@cache
def _engine() -> Any:
    machine = _machine()
    return binding.create_mcjit_compiler(binding.parse_assembly("", binding.create_context()), machine)


def load(name: str, code: bytes) -> int:
    """The address of the function in this object code. It stays loaded for as long as the process lives."""
    with _LOCK:
        _engine().add_object_file(binding.ObjectFileRef.from_data(code))
        _engine().finalize_object()
        return int(_engine().get_function_address(name))
