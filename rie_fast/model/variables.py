"""The variables that a study can give: outputs, the state over time, observables, and their statistics over cells."""

from collections.abc import Collection, Iterable, Mapping
from typing import Literal, NamedTuple

from rie_fast.errors import StudyError
from rie_fast.model.observables import TIMED, Observable
from rie_fast.model.outputs import OUTPUTS, Output, Regime

Statistic = Literal["", "mean", "sd", "share", "commonest", "worst"]

STATE = Output("state", "q", per_mark=True)
# What a cube or a trajectory may hold besides, or a map draw.
_TAKEN = frozenset({*TIMED, "solution", "steps", "mark", "case", "cell", "force", "energy", "scarred"})
_SHARES = {
    "fraction_switched": ("switched", 1, "share of cells that end in another well"),
    "fraction_jumped": ("n_jumps", 1, "share of cells that jump"),
    "fraction_unmarked": ("regime", Regime.unmarked, "share of cells that never move"),
    "fraction_reversible": ("regime", Regime.reversible, "share of cells that fall back from their peak"),
    "fraction_locked_in": ("regime", Regime.locked_in, "share of cells that stay at their peak"),
}


class Variable(NamedTuple):
    kind: Output
    dims: tuple[str, ...]  # besides those of the points: "t", "mark", both or neither
    source: str  # the variable of a single cell that it is, or is a statistic of
    statistic: Statistic = ""
    code: int = 0  # that a share counts. For `n_jumps` it is 1, and more jumps count too


def of_one_cell(marks: bool, observables: Mapping[str, Observable], timed: bool) -> dict[str, Variable]:
    """All that there can be, with `status` last."""
    kinds = {name: (kind, False) for name, kind in OUTPUTS.items() if name != "status"}
    kinds |= {"q": (STATE, True)} if timed else {}
    for name, formula in observables.items():
        jumps = any(OUTPUTS[used].only_at_jumps for used in formula.outputs)
        kinds[name] = Output(name, "", only_at_jumps=jumps), timed and formula.timed
    return {
        name: Variable(kind, ("t",) * over_time + ("mark",) * (marks and kind.per_mark), name)
        for name, (kind, over_time) in (kinds | {"status": (OUTPUTS["status"], False)}).items()
    }


def of_a_population(single: Mapping[str, Variable]) -> dict[str, Variable]:
    found = {}
    for name, variable in single.items():
        kind = variable.kind
        if name == "status":
            for share, (source, code, words) in _SHARES.items():
                kind = Output(words, "", per_mark=OUTPUTS[source].per_mark)
                found[share] = Variable(kind, single[source].dims, source, "share", int(code))
            found[name] = variable._replace(statistic="worst")
        elif name in ("switched", "regime"):
            found[name] = variable._replace(statistic="commonest")
        else:
            kind = kind._replace(dtype=STATE.dtype, fill=STATE.fill)
            spread = kind._replace(long_name=f"standard deviation of {kind.long_name}", symbol="")
            found[name] = variable._replace(kind=kind._replace(long_name=f"mean {kind.long_name}"), statistic="mean")
            found[f"{name}_sd"] = variable._replace(kind=spread, statistic="sd")
    return found


def in_a_cube(possible: Mapping[str, Variable], outputs: Collection[str]) -> dict[str, Variable]:
    """Those that come with these outputs. Any output of a jump brings the share of cells that jump."""
    jumps = any(OUTPUTS[name].only_at_jumps for name in outputs)
    return {
        name: variable
        for name, variable in possible.items()
        if variable.source in outputs or variable.source not in OUTPUTS or (name == "fraction_jumped" and jumps)
    }


def check_names(
    observables: Collection[str], others: Iterable[str], marks: tuple[str, ...], timed: bool, population: bool
) -> None:
    """Refuse a name that would mean two things. `others` are the study's parameters and dimensions."""
    others, plain = set(others), of_one_cell(False, {}, True)
    taken = {*_TAKEN, *plain, *of_a_population(plain), *others, *marks, *(f"{name}_sd" for name in observables)}
    for name in (name for name in observables if name in taken):
        what = "a parameter, mark or axis of this study" if name in (*others, *marks) else "a cube's variable"
        raise StudyError(f"observables.{name}: that name is taken by {what}. Rename the observable.")
    for name in others & {"t", "q"} if timed else ():
        raise StudyError(f"times: they add '{name}' to the cube, so rename the parameter or axis of that name.")
    statistics = {"cell", *of_a_population(plain), *(f"{name}_sd" for name in observables)} - plain.keys()
    for name in others & statistics if population else ():
        raise StudyError(
            f"population: its results use the name '{name}', so rename the parameter or axis of that name."
        )
