"""What `kernels/means` reads of each cell: variables of a population, as one batched function of the cell's state."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from rie_fast.formulas.batched import Batched
from rie_fast.formulas.graph import Graph, less
from rie_fast.kernels.means.readout import OWN, READ, START
from rie_fast.model.observables import Observable
from rie_fast.model.variables import Variable

DRIVE = ("t", "S", "ell")
_AT_ANY_TIME = {"q", "q_start", *DRIVE}
_AT_THE_END = {*_AT_ANY_TIME, "q_res", "scar", "switched"}


class Readouts(NamedTuple):
    function: Batched
    own: tuple[str, ...]  # its variables after the states: the parameters that differ between cells
    drive: tuple[str, ...]  # and then those of DRIVE


def sources_of(variables: Collection[Variable], observables: Mapping[str, Observable]) -> set[str]:
    """The outputs, and those of `q` and DRIVE, from which these are made."""
    found = set()
    for variable in variables:
        observable = observables.get(variable.source)
        found |= {source.name for _, source in observable.sources} if observable else {variable.source}
    return found


def can_read(variable: Variable, observables: Mapping[str, Observable], timed: bool) -> bool:
    """Whether it is a plain mean of something that follows from a cell's state and its start."""
    averaged = variable.statistic == "mean" or (variable.statistic == "share" and variable.source == "switched")
    known = _AT_ANY_TIME if timed else _AT_THE_END
    return averaged and variable.dims == ("t",) * timed and sources_of([variable], observables) <= known


def compose(
    variables: Collection[Variable], observables: Mapping[str, Observable], varying: Collection[str], two_wells: bool
) -> Readouts:
    """With a result for each variable."""
    formulas = [observables[variable.source] for variable in variables if variable.source in observables]
    own = tuple(dict.fromkeys(name for formula in formulas for name in formula.parameters if name in varying))
    sources = sources_of(variables, observables)
    own += ("a",) * ("switched" in sources and two_wells and "a" in varying and "a" not in own)
    drive, graph = tuple(name for name in DRIVE if name in sources), Graph()
    rows = [graph.leaf("variable", row) for row in range(OWN + len(own) + len(drive))]
    q, start, named = rows[READ], rows[START], dict(zip((*own, *drive), rows[OWN:], strict=True))
    a = (named.get("a") or graph.leaf("name", "a")) if two_wells else graph.line(0.0)
    switched = abs(less(0.0, q, 1.0, 0.0) - less(0.0, start, 1.0, 0.0)) * less(0.0, a, 1.0, 0.0)
    named |= {"q": q, "q_res": q, "q_start": start, "scar": q - start, "switched": switched}
    results = [
        graph.read(observables[source], named, reciprocals=False) if source in observables else named[source]
        for source in (variable.source for variable in variables)
    ]
    return Readouts(Batched(rows, results), own, drive)


def is_straight(observable: Observable, varying: Collection[str]) -> bool:
    """Whether it is a + b·q, where a and b are the same in every cell. Then its mean is its value at the mean of q."""
    degrees: list[float] = []
    for op, value, args in observable.program:
        own = [degrees[i] for i in args]
        if op == "name":
            degrees.append(float("inf") if value in varying else float(value == "q"))
        elif op in ("+", "-", "neg") or (op == "/" and not own[1]):
            degrees.append(max(own))
        else:
            degrees.append(sum(own) if op == "*" or not any(own) else float("inf"))
    return degrees[-1] <= 1 and not observable.outputs
