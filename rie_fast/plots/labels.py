"""The words and symbols on a figure."""

import math
import re
import textwrap
from collections.abc import Iterable, Mapping
from itertools import accumulate, islice
from typing import Any

from rie_fast.formulas.parse import MAX_LENGTH, parse
from rie_fast.model.parameters import PARAMETERS, PER_MARK
from rie_fast.model.population import WIDTHS
from rie_fast.model.stages import Stage, Stages
from rie_fast.model.study import Study
from rie_fast.model.variables import of_one_cell
from rie_fast.plots import typeset, variables

_OTHERS = {
    "steps": ("number of time steps", "N"),
    "t": ("time", "t"),
    "S": ("stimulus", "S"),
    "ell": ("load", r"\ell"),
    "force": ("driving force", ""),
    "energy": ("stored energy", "E"),
}
_INERT = {"epsilon": 0, "q0": 0, "ell_0": 0, "n_cycles": 1, "T": 1}  # not worth a place in a title
_MAX_FORMULA = 90  # characters. A longer one is cut short
_MAX_TERM = 32  # and so for the formula of a stage, a spread or an observable
_MAX_LISTED = 6  # stages, or spreads
_MARKUP = re.compile(r"\\mathrm|(?<=\\)[a-zA-Z]+|\\,|[{}^_ ]")  # what takes no room in mathtext


def plain(text: object) -> str:
    """Users' text, which Matplotlib must not read as mathematics."""
    return str(text).replace("$", r"\$")


def words(name: str) -> str:
    return name.replace("_", " ")


def split_mark(name: str, study: Study) -> tuple[str, str]:
    """`rho_m` as ("rho", "m"), and any other name as (name, "")."""
    owned = {f"{base}_{mark}": (base, mark) for base in PER_MARK for mark in study.marks}
    return owned.get(name, (name, ""))


def _term(formula: object) -> str:
    text = " ".join(str(formula).split())
    return plain(text if len(text) <= _MAX_TERM else f"{text[: _MAX_TERM - 1]}…")


def _variable(name: str, study: Study, alone: bool) -> tuple[str, str] | None:
    known = (of_one_cell(False, study.observables, True) if alone else study.possible_variables(True)).get(name)
    if known is None:
        return None
    if name in study.observables and variables.is_share(study, name):
        return f"{'share ' * bool(known.statistic)}{name} ({_term(study.observables[name])})", ""
    if known.statistic == "commonest":
        return "commonest regime" if name == "regime" else "most cells end in another well", ""
    return known.kind.long_name, known.kind.symbol


def _entry(name: str, study: Study, alone: bool = False) -> tuple[str, str]:
    base, mark = split_mark(name, study)
    if name in study.parameters and base not in PARAMETERS:
        return ("", f"${own}$") if (own := typeset.symbol(name)) else (name, "")
    if found := _variable(name, study, alone):
        (text, symbol), mark = found, ""
    elif entry := PARAMETERS.get(base):
        text, symbol = entry.long_name, entry.symbol
    else:
        text, symbol = _OTHERS.get(name, (plain(name), ""))
    return text, f"${symbol}$" + (f" of {mark}" if mark else "") if symbol else ""


def label(name: str, study: Study, alone: bool = False) -> str:
    """For an axis: the name in words, then its symbol. With `alone` it is one cell's, and no mean of a population."""
    return " ".join(filter(None, _entry(name, study, alone)))


def axis(name: str, study: Study) -> str:
    """The label of a cube's axis. Its times may count from another moment than those of a trajectory."""
    if name != "t" or not study.times or (since := str(study.times.since)) == "0":
        return label(name, study)
    protocol = study.system.protocol
    if isinstance(protocol, Stages) and str(protocol.repeat) == "1":
        ends = accumulate((str(stage.duration) for stage in protocol.stages), "({})+({})".format)
        for number, end in enumerate(islice(ends, _MAX_LISTED), 1):
            if len(end) <= MAX_LENGTH and parse(end) == study.times.since:
                return f"time since the end of stage {number}"
    return f"time since $t$ = {_term(since)}"


def drive(name: str, study: Study) -> str:
    """The label of a trajectory's stimulus or load, which is a mean if it differs between cells."""
    used = study.system.loading_names if name == "ell" else study.system.protocol_names
    return "mean " * bool(variables.differing(study, used)) + label(name, study)


def stage(one: Stage) -> str:
    return f"{'hold' if one.kind == 'hold' else 'ramp to'} {_term(one.value)}"


def _few(items: list[str], what: str) -> list[str]:
    return (
        items
        if len(items) <= _MAX_LISTED
        else [*items[: _MAX_LISTED - 1], f"{len(items) - _MAX_LISTED + 1} more {what}"]
    )


def experiment(study: Study) -> list[str]:
    """The stages and the population, in brief."""
    items, protocol = [], study.system.protocol
    if isinstance(protocol, Stages):
        items += [f"from $S$ = {_term(protocol.start)}"] * (str(protocol.start) != "0")
        stages = _few([f"{stage(one)} for {_term(one.duration)}" for one in protocol.stages], "stages")
        items += [stages[0], *(f"then {text}" for text in stages[1:])]
        items += [f"repeat {_term(protocol.repeat)} times"] * (str(protocol.repeat) != "1")
    if population := study.population:
        widths = {"sigma": r"$\sigma$ = ", "half_width": "±"}
        spreads = [
            f"{symbol(name, study)} {kind} ({widths[WIDTHS[kind]]}{_term(width)})"
            for name, (kind, width) in population.vary
        ]
        items += [f"a population of {population.cells:,} cell{'s' * (population.cells > 1)}", *_few(spreads, "spreads")]
    return items


def symbol(name: str, study: Study) -> str:
    return _entry(name, study)[1] or plain(name)


def shown(value: Any, digits: int = 6) -> str:
    return f"{value:.{digits}g}".replace("-", "−") if isinstance(value, float) else plain(value)


def settings(study: Study, fixed: Mapping[str, Any], drawn: Iterable[str] = ()) -> list[str]:
    """What a figure holds constant: the model, the values `fixed` by a slice, and the study's own numbers."""
    values: dict[str, Any] = {} if isinstance(study.steps, tuple) or study.steps is None else {"steps": study.steps}
    for name, value in study.parameters.items():
        if isinstance(value, float) and math.isfinite(value) and value != _INERT.get(name):
            values[name] = value
    values = {name: value for name, value in {**fixed, **values, **fixed}.items() if name not in drawn}
    solution = values.pop("solution", study.solution if isinstance(study.solution, str) else "")
    model = words(study.landscape) if study.landscape.isidentifier() else _landscape(study)
    kinds = [model]
    if "jumps" in study.system.features and solution and not values.get("epsilon"):
        kinds.append(words(solution))
    if isinstance(protocol := study.system.protocol, str) and protocol != "cycle":
        kinds.append(protocol)
    exact = ["exact steps"] if values.get("steps") == "exact" and values.pop("steps") else []
    if study.times and "t" in values and str(study.times.since) != "0":  # `t` alone would be read as the clock
        values["t"] = f"{_term(study.times.since)} {'−' if values['t'] < 0 else '+'} {shown(abs(values['t']))}"
    numbers = (f"{symbol(name, study)} = {shown(value)}" for name, value in values.items())
    return [*kinds, *experiment(study), *numbers, *exact]


def _landscape(study: Study) -> str:
    text = " ".join(study.landscape.split())
    if len(text) > _MAX_FORMULA:
        return f"F = {text[: _MAX_FORMULA // 2]}…"
    return f"$F = {formula}$" if (formula := typeset.formula(study.system.energy)) else f"F = {text}"


def heading(title: str, paragraphs: Iterable[Iterable[str]], width: int) -> str:
    lines = [plain(line) for line in textwrap.wrap(title, width, max_lines=3)]
    return "\n".join(filter(None, [*lines, *(_wrap(items, width) for items in paragraphs)]))


def _wrap(items: Iterable[str], width: int) -> str:
    """Join items into even lines of at most about `width` visible characters, never breaking inside one."""
    items = list(items)
    lines = _lines(items, width)
    while width > 1 and len(narrower := _lines(items, width - 1)) == len(lines):
        lines, width = narrower, width - 1
    return ",\n".join(", ".join(line) for line in lines)


def _lines(items: list[str], width: int) -> list[list[str]]:
    lines: list[list[str]] = [[]]
    used = 0
    for item in items:
        parts = item.replace(r"\$", "S").split("$")
        length = sum(len(_MARKUP.sub("", part) if i % 2 else part) for i, part in enumerate(parts)) + 2
        if used and used + length > width:
            lines.append([])
            used = 0
        lines[-1].append(item)
        used += length
    return lines
