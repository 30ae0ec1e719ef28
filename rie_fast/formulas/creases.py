"""Round the corners that involve several marks."""

from functools import lru_cache
from typing import Any

from rie_fast.formulas.parse import CORNERS, Formula, Step

CREASE_WIDTH = 1e-8  # balances the shift of the state against the rounding of the force


@lru_cache(maxsize=256)
def round_creases(landscape: Formula, marks: tuple[str, ...]) -> Formula:
    """The landscape with a parabola in place of each corner that involves several marks, as in abs(m - h).

    It differs only within `CREASE_WIDTH` of such a corner.
    """
    steps: list[Step] = []
    moved: list[int] = []
    involved: list[set[str]] = []

    def add(op: str, *args: int, value: Any = None) -> int:
        steps.append(Step(op, value, args))
        return len(steps) - 1

    def number(value: float) -> int:
        return add("number", value=value)

    def rounded_abs(x: int) -> int:
        size = add("abs", x)
        depth = add("max", add("-", number(CREASE_WIDTH), size), number(0.0))
        return add("+", size, add("*", add("^", depth, number(2.0)), number(0.5 / CREASE_WIDTH)))

    for op, value, sources in landscape.program:
        involved.append(({value} & set(marks)).union(*(involved[i] for i in sources)))
        args = [moved[i] for i in sources]
        if op not in CORNERS or len(involved[-1]) < 2:
            line = add(op, *args, value=value)
        elif op == "abs":
            line = rounded_abs(args[0])
        else:
            twice = add("+" if op == "max" else "-", add("+", *args), rounded_abs(add("-", *args)))
            line = add("*", twice, number(0.5))
        moved.append(line)
    return Formula(landscape.text, tuple(steps))
