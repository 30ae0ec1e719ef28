"""Round the corners that involve several marks."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rie_fast.formulas.parse import CORNERS, Formula, Step
from rie_fast.kernels.floats import EPS

_LEAST_WIDTH = 1e-150


def round_creases(
    landscape: Formula, values: Mapping[str, Any], starts: Mapping[str, np.ndarray], units: Mapping[str, np.ndarray]
) -> tuple[Formula, dict[str, np.ndarray]]:
    """The landscape with a parabola in place of each corner that involves several marks, as in abs(m - h).

    Also the widths within which it differs, as new parameters. They follow from each mark's start and unit.
    """
    steps: list[Step] = []
    moved: list[int] = []
    involved: list[set[str]] = []
    widths: dict[str, Any] = {}

    def add(op: str, *args: int, value: Any = None) -> int:
        steps.append(Step(op, value, args))
        return len(steps) - 1

    def width_of(x: int) -> int:
        """A width w shifts the state by w, and rounds the force by the state's rounding over w. This balances them."""
        argument, start = Formula("", tuple(steps[: x + 1])), {**values, **widths, **starts}
        widths[name := f"#width{len(widths)}"] = (
            sum(
                abs(argument(start | {mark: q0 + units[mark]}) - argument(start))
                * np.sqrt(EPS * (1 + abs(q0) / units[mark]))
                for mark, q0 in starts.items()
            )
            + _LEAST_WIDTH
        )
        return add("name", value=name)

    def rounded_abs(x: int) -> int:
        size, width = add("abs", x), width_of(x)
        depth = add("max", add("-", width, size), add("number", value=0.0))
        return add("+", size, add("/", add("^", depth, add("number", value=2.0)), add("+", width, width)))

    for op, value, sources in landscape.program:
        involved.append(({value} & starts.keys()).union(*(involved[i] for i in sources)))
        args = [moved[i] for i in sources]
        if op not in CORNERS or len(involved[-1]) < 2:
            line = add(op, *args, value=value)
        elif op == "abs":
            line = rounded_abs(args[0])
        else:
            twice = add("+" if op == "max" else "-", add("+", *args), rounded_abs(add("-", *args)))
            line = add("*", twice, add("number", value=0.5))
        moved.append(line)
    return Formula(landscape.text, tuple(steps)), widths
