"""Observables: what an instrument would report, as formulas of the state, the load, parameters and outputs."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

from rie_fast.errors import StudyError
from rie_fast.formulas.parse import COMPARISONS, FUNCTIONS, NAME, Formula, parse
from rie_fast.model.keys import KEYS, misplaced
from rie_fast.model.outputs import OUTPUTS
from rie_fast.model.system import System

MAX_OBSERVABLES = 64
TIMED = ("q", "S", "ell", "t")
_LONGEST_NAME = 64


class Source(NamedTuple):
    """What a name in an observable stands for: an output or one of TIMED, and which mark's."""

    name: str
    mark: int | None = None


@dataclass(frozen=True)
class Observable(Formula):
    sources: tuple[tuple[str, Source], ...]  # of the names that are not parameters

    @property
    def parameters(self) -> tuple[str, ...]:
        return tuple(name for name in self.names if name not in dict(self.sources))

    @property
    def timed(self) -> bool:
        return any(source.name in TIMED for _, source in self.sources)

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(source.name for _, source in self.sources if source.name in OUTPUTS))

    @property
    def yes_or_no(self) -> bool:
        """Whether it is a comparison, or made of some by 'and', 'or' and 'not': *, min, max and 1 - x."""
        found: list[bool] = []
        for op, _, args in self.program:
            negated = op == "-" and self.program[args[0]][:2] == ("number", 1) and found[args[1]]
            found.append(op in COMPARISONS or negated or (op in ("*", "min", "max") and all(found[i] for i in args)))
        return found[-1]

    __repr__ = Formula.__repr__


@lru_cache(maxsize=64)
def _sources(marks: tuple[str, ...], one_load: bool) -> dict[str, Source]:
    outputs = [name for name in OUTPUTS if name != "status"]
    if not marks:
        return {name: Source(name) for name in (*outputs, *TIMED)}
    own = ["ell", *(name for name in outputs if OUTPUTS[name].per_mark)]
    found = {name: Source(name) for name in (*outputs, "S", "t") if name not in own}
    found |= {f"{name}_{mark}": Source(name, i) for name in own for i, mark in enumerate(marks)}
    return found | ({"ell": Source("ell", 0)} if one_load else {}) | {m: Source("q", i) for i, m in enumerate(marks)}


def read_observables(table: Any, system: System, given: Collection[str], exact: bool) -> dict[str, Observable]:
    """`given` are the names of the study's parameters. `variables.check_names` sees that the new names are free."""
    if table is None:
        return {}
    if not isinstance(table, Mapping):
        raise StudyError('observables: must be a table of names and formulas, such as silenced = "q > 0".')
    if len(table) > MAX_OBSERVABLES:
        raise StudyError(f"observables: {len(table):,} are past the limit of {MAX_OBSERVABLES}. Use fewer.")
    sources, found = _sources(system.marks, len(set(system.loads)) == 1), {}
    for name, text in table.items():
        key = f"observables.{name}"
        if not isinstance(name, str) or not NAME.fullmatch(name) or name in (*FUNCTIONS, "pi"):
            raise StudyError(f"observables: {name!r:.80} cannot be a name. Use letters, digits and _.")
        # A response is a formula of S alone, so one that reads the state or an output is meant as an observable.
        if name in KEYS.keys() - sources.keys() and not (name == "response" and _reads_the_cell(text, key, sources)):
            raise StudyError(f"{key}: {misplaced(name)} An observable needs another name.")
        if name in sources and name not in system.marks:
            raise StudyError(f"{key}: that name is taken by a cube's variable. Rename the observable.")
        if len(name) > _LONGEST_NAME:
            raise StudyError(f"observables: the name {name:.40}… is over {_LONGEST_NAME} letters. Shorten it.")
        if not isinstance(text, str | Formula):
            raise StudyError(f'{key}: give a formula as text, such as "q > 0".')
        formula = parse(str(text), key, comparisons=True)
        for used in formula.names:
            if used == name and name not in (*given, *system.names, *system.marks):
                raise StudyError(f"{key}: its formula uses itself. Give it, or the parameter, another name.")
            if problem := _problem(used, sources, system, {*given, *system.names}, table.keys() - {name}, exact):
                raise StudyError(f"{key}: {problem}")
        own = tuple((used, sources[used]) for used in formula.names if used in sources)
        found[name] = Observable(formula.text, formula.program, own)
    return found


def _reads_the_cell(text: Any, key: str, sources: Mapping[str, Source]) -> bool:
    return isinstance(text, str | Formula) and bool({*parse(str(text), key, True).names} & sources.keys() - {"S"})


def _problem(
    name: str, sources: Mapping[str, Source], system: System, parameters: set[str], others: set[str], exact: bool
) -> str:
    if name in sources:
        if name in parameters or (name in system.marks and name in ("S", "t", "ell", *OUTPUTS)):
            return f"'{name}' has a meaning of its own in an observable, so rename the parameter or mark of that name."
        if exact and name in OUTPUTS and OUTPUTS[name].needs == "steps":
            return f'with steps = "exact" there is no {name}. Give a count of steps.'
    elif name in parameters:
        return ""
    elif name in others:
        return f"'{name}' is another observable. Write out its formula in brackets."
    elif name.startswith("fraction_") or (name.endswith("_sd") and name[:-3] in (*sources, *others)):
        return f"it is worked out for each cell, so it cannot use '{name}'. Take that from the cube afterwards."
    elif name == "status":
        return "a point that fails has no observables, so `status` cannot be part of one. Remove it."
    elif system.marks and name in ("q", "ell", *OUTPUTS):
        choices = system.marks if name == "q" else [f"{name}_{mark}" for mark in system.marks]
        return f"each mark has its own {name}. Write {' or '.join(choices)}."
    return ""
