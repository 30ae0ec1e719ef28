"""From what the user wrote to the parameters, steps, solutions and outputs that a study runs with."""

from collections.abc import Collection, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from rie_fast.errors import StudyError, suggest
from rie_fast.formulas import hints
from rie_fast.formulas.parse import FUNCTIONS, NAME, Formula
from rie_fast.model import axes
from rie_fast.model.axes import Value, Varying
from rie_fast.model.keys import KEYS, misplaced
from rie_fast.model.landscapes import SOLUTIONS
from rie_fast.model.loading import DEFAULT_STEPS, MAX_STEPS, Record
from rie_fast.model.observables import TIMED
from rie_fast.model.outputs import OUTPUTS
from rie_fast.model.parameters import NOT_IN_STAGES, PARAMETERS
from rie_fast.model.schema import Search
from rie_fast.model.stages import Stages
from rie_fast.model.system import System
from rie_fast.model.variables import Variable

RESERVED = frozenset({*OUTPUTS, "solution", "steps", "mark"})  # a cube has variables of these names


class ParametersError(StudyError):
    """Some parameters are `unused`, or `absent`. A fit, which gives its own, can mend that."""

    def __init__(self, message: str, unused: Collection[str] = (), absent: Collection[str] = ()) -> None:
        super().__init__(message)
        self.unused, self.absent = unused, absent


def resolve_parameters(system: System, given: Mapping[str, Value], users: Mapping[str, str]) -> dict[str, Value]:
    """The given parameters in their order, then the defaults of the others that are needed.

    `users` has the key that needs each name, for stages, times, observables and widths.
    """
    defaults = system.defaults(given)
    used: dict[str, Value] = {}
    missing = []
    wanted = [*system.names, *users]
    for name in wanted:
        if name in used or name in missing:
            continue
        if name in RESERVED or name == "case":
            raise StudyError(f"'{name}' cannot be a parameter, because a cube uses that name. Rename it.")
        if name not in given and name not in defaults:
            missing.append(name)
            continue
        used[name] = value = given[name] if name in given else axes.read_value(name, defaults[name])
        wanted += value.names if isinstance(value, Formula) else ()
    for name in given:
        if name not in used:
            raise ParametersError(f"parameters.{name}: {_why_unused(name, wanted, system)}", unused=[name])
    for name in (name for name in missing if name in users and name in TIMED):
        raise StudyError(f"{users[name]}: it is set before the run, so it cannot depend on {name}. Use parameters.")
    if missing:
        key = users.get(missing[0], "parameters")
        hint = next(filter(None, map(hints.for_a_name, missing)), "")
        raise ParametersError(
            f"{key}: a formula uses {', '.join(repr(name) for name in missing)}, which the study "
            f"does not give. {hint + ' Or add' if hint else 'Add'} it under [parameters], as in {missing[0]} = 1.0.",
            absent=missing,
        )
    evaluation_order(used)
    return {name: used[name] for name in (*given, *used)}


def _why_unused(name: str, others: Collection[str], system: System) -> str:
    if name in NOT_IN_STAGES and isinstance(system.protocol, Stages):
        return f"stages have no {name}: {NOT_IN_STAGES[name]} take its place. Remove it, or use it in a stage."
    if name in KEYS:
        return f"'{name}' is a key of the study, not a parameter. Move it above [parameters]."
    if not NAME.fullmatch(name) or name in (*FUNCTIONS, "pi"):
        return f"'{name}' cannot be a parameter's name. {suggest(name, others)}"
    if name in PARAMETERS:
        return f"nothing in this study uses '{name}'. Remove it, or choose a model that uses it."
    return f"nothing in this study uses '{name}'. {misplaced(name) or hints.for_a_name(name) or suggest(name, others)}"


def evaluation_order(parameters: Mapping[str, Value]) -> list[str]:
    """The names, each after those that its formula uses."""
    graph = {name: getattr(value, "names", ()) for name, value in parameters.items()}
    try:
        return list(TopologicalSorter(graph).static_order())
    except CycleError as error:
        circle = " -> ".join(error.args[1])
        raise StudyError(f"parameters: the formulas go in a circle ({circle}). Give one a value.") from None


def formulas_of(parameters: Mapping[str, Value]) -> dict[str, Formula]:
    """Those that are formulas, each after the ones that it uses."""
    return {name: value for name in evaluation_order(parameters) if isinstance(value := parameters[name], Formula)}


def resolve_steps(steps: Any, system: System) -> int | str | tuple[int, ...] | None:
    """A count, an axis of counts, "exact", or None for a record's own nodes."""
    if steps is None:
        return None if isinstance(system.protocol, Record) else DEFAULT_STEPS
    if isinstance(steps, str):
        if steps != "exact":
            raise StudyError(f"""steps: '{steps}' is unknown. Give a count, a list of counts, or "exact".""")
        if system.marks:
            raise StudyError(
                'steps: "exact" is for one mark only. Coupled marks depend on the whole path of their loads, '
                "which is followed in steps. Give a number of steps."
            )
        return steps
    if isinstance(steps, Mapping):
        span = axes.read_value("steps", steps)
        assert isinstance(span, Varying)
        counts = np.round(span.values)
    else:
        counts = axes.numbers(steps, "steps")
    for count in counts.flat:
        if counts.ndim > 1 or not 1 <= count <= MAX_STEPS or count != int(count):
            raise StudyError(f"steps: {count:g} must be a whole number from 1 to {MAX_STEPS:,}.")
    if counts.ndim == 0:
        return int(counts)
    axes.check_distinct(counts.astype(int), "steps")
    return tuple(int(count) for count in counts)


def resolve_solution(solution: Any) -> str | tuple[str, ...]:
    listed = isinstance(solution, list | tuple | np.ndarray)
    names = [str(name) for name in (solution if listed else [solution])]
    for name in names:
        if name not in SOLUTIONS:
            raise StudyError(f"solution: '{name}' is unknown. {suggest(name, SOLUTIONS)}")
    if not names:
        raise StudyError(f"solution: the axis is empty. Choose from: {', '.join(SOLUTIONS)}.")
    axes.check_distinct(np.array(names), "solution")
    return tuple(names) if listed else names[0]


def resolve_outputs(outputs: Any, system: System, exact: bool, possible: Mapping[str, Variable]) -> tuple[str, ...]:
    """The names in the registry's order, which ends with `status`. Any other variable stands for its source."""
    features = {"", *system.features, *([] if exact else ["steps"])}
    if outputs is None or (isinstance(outputs, str) and outputs == "all"):
        return tuple(n for n, o in OUTPUTS.items() if o.needs in features and (o.default or outputs))
    names = [outputs] if isinstance(outputs, str) else outputs
    if not isinstance(names, list | tuple | set) or not names:
        raise StudyError(f'outputs: give "all", or a list of names from: {", ".join(OUTPUTS)}.')
    for name in names:
        if str(name) not in possible:
            needed = "times" if name == "q" else "a population" if str(name).startswith("fraction_") else ""
            advice = f"It needs {needed}." if needed else suggest(name, possible)
            raise StudyError(f"outputs: '{name}' is unknown. {advice}")
        if exact and possible[name].kind.needs == "steps":
            raise StudyError(f'outputs: with steps = "exact" there is no {name}. Remove it, or give a count.')
    sources = {"status", *(possible[name].source for name in names)}
    return tuple(name for name in OUTPUTS if name in sources)


def resolve_search(search: Any, system: System) -> dict[str, float]:
    if search is None or search == {}:
        return {}
    if not isinstance(system.landscape, Formula):
        raise StudyError("search: the wells of a built-in landscape are known exactly. Remove this key.")
    table = Search.read(search, "search")
    if (table.lower is None) != (table.upper is None):
        raise StudyError("search: give both lower and upper, or neither.")
    if table.lower is not None and table.upper is not None and table.lower >= table.upper:
        raise StudyError("search: lower must be less than upper.")
    return table.model_dump(exclude_none=True)
