"""What the commands print."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from rie_fast.engine.census import Census
from rie_fast.model.outputs import ADVICE, Regime
from rie_fast.model.study import Study

_MEANINGS = {
    Regime.unmarked: "never moved",
    Regime.reversible: "fell back from the peak, however little",
    Regime.locked_in: "stayed at the peak",
}


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.1f} {unit}"
    return f"{seconds:.2g} s" if seconds < 10 else f"{seconds:.0f} s"


def size(number: float) -> str:
    for unit, length in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if number >= length:
            return f"{number / length:,.1f} {unit}"
    return f"{number / 1e3:.1f} kB"


def _table(heading: str, counts: Counter, remarks: Mapping[Any, str]) -> list[str]:
    total = counts.total()
    width = len(f"{total:,}")
    rows = [
        f"  {code.name:<20} {number:>{width},}  {number / total:6.1%}"
        + (f"  {remarks[code]}" if code in remarks else "")
        for code, number in sorted(counts.items())
    ]
    return [heading, *rows] if rows else []


def census_lines(study: Study, census: Census) -> list[str]:
    heading = "Regimes, counting each mark" if study.marks else "Regimes"
    heading += ", by the commonest among each point's cells" * bool(study.population)
    meanings = dict(_MEANINGS)
    for code in (Regime.reversible, Regime.locked_in):
        if code in census.switched:
            number = census.switched[code]
            share = "all" if number == census.regime[code] else f"{number:,}" if number else "none"
            meanings[code] += f". Switched (ended in another well): {share}"
    return _table(heading, census.regime, meanings) + _table("Status", census.status, ADVICE)
