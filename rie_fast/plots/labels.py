"""The words and symbols on a figure."""

import math
import re
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

from rie_fast.model.outputs import OUTPUTS
from rie_fast.model.parameters import PARAMETERS, PER_MARK
from rie_fast.model.study import Study
from rie_fast.plots import typeset

_OTHERS = {
    "steps": ("number of time steps", "N"),
    "t": ("time", "t"),
    "S": ("stimulus", "S"),
    "ell": ("load", r"\ell"),
    "q": ("state", "q"),
    "force": ("driving force", ""),
    "energy": ("stored energy", "E"),
}
_INERT = {"epsilon": 0, "q0": 0, "ell_0": 0, "n_cycles": 1, "T": 1}  # not worth a place in a title
_MAX_FORMULA = 90  # characters. A longer one is cut short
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


def _entry(name: str, study: Study) -> tuple[str, str]:
    base, mark = split_mark(name, study)
    entry = PARAMETERS.get(base) or OUTPUTS.get(base)
    text, symbol = (entry.long_name, entry.symbol) if entry else _OTHERS.get(name, (plain(name), ""))
    if name in study.parameters and base not in PARAMETERS:
        return ("", f"${own}$") if (own := typeset.symbol(name)) else (name, "")
    return text, f"${symbol}$" + (f" of {mark}" if mark else "") if symbol else ""


def label(name: str, study: Study) -> str:
    """For an axis: the name in words, then its symbol."""
    return " ".join(filter(None, _entry(name, study)))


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
    values = {name: value for name, value in {**fixed, **values}.items() if name not in drawn}
    solution = values.pop("solution", study.solution if isinstance(study.solution, str) else "")
    model = words(study.landscape) if study.landscape.isidentifier() else _landscape(study)
    kinds = [model]
    if "jumps" in study.system.features and solution and not values.get("epsilon"):
        kinds.append(words(solution))
    if isinstance(protocol := study.system.protocol, str) and protocol != "cycle":
        kinds.append(protocol)
    exact = ["exact steps"] if values.get("steps") == "exact" and values.pop("steps") else []
    return [*kinds, *(f"{symbol(name, study)} = {shown(value)}" for name, value in values.items()), *exact]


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
