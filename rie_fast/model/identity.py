"""When two studies are the same study, and what differs when they are not."""

import hashlib
import math
import os
from collections.abc import Callable, Collection, Iterator
from dataclasses import fields
from itertools import combinations, islice, product
from typing import TYPE_CHECKING, Any

import numpy as np

from rie_fast.formulas.parse import Formula, Rounded
from rie_fast.model.axes import Varying, describe
from rie_fast.model.loading import Record
from rie_fast.model.population import Population
from rie_fast.model.stages import Stages
from rie_fast.model.times import Times

if TYPE_CHECKING:
    from rie_fast.model.study import Study

_SHIFTS = (-1, 1, -2, 2, -3, 3)  # in floats. One in twenty constants differs between processors, nearly always by one
_MOST_TRIALS = 100_000  # about a second


def _facts(study: "Study") -> dict[str, Any]:
    system = study.system
    facts: dict[str, Any] = {
        "landscape": system.landscape,
        "marks": system.marks,
        "dissipation": system.dissipation,
        "protocol": system.protocol,
        "response": system.responses,
        "solution": study.solution,
        "steps": study.steps,
        "outputs": study.outputs,
        "search": tuple((key, float(value)) for key, value in sorted(study.search.items())),
    }
    # A study that has none of these keeps the fingerprint that it had before they existed.
    facts |= {"times": study.times} if study.times else {}
    facts |= {f"observable {name}": study.observables[name] for name in sorted(study.observables)}
    facts |= {"population": study.population} if study.population else {}
    facts |= {f"parameter {name}": study.parameters[name] for name in sorted(study.parameters)}
    facts["the order of the axes"] = study.dims
    return facts | {f"the labels along {dim}": v for dim, v in study.axes.items() if dim not in study.parameters}


def _canonical(fact: Any, rounded: Callable[[float], str] | None = None) -> Any:
    """Nested tuples of text. Adding 0.0 turns -0.0 into 0.0. `rounded` gives the text of each `Rounded` number."""
    if rounded and isinstance(fact, Rounded):
        return rounded(fact)
    if isinstance(fact, Formula):
        return _canonical(tuple(tuple(step) for step in fact.program), rounded)
    if isinstance(fact, Record):
        return _canonical((fact.t, fact.S))
    if isinstance(fact, Stages | Times | Population):
        return _canonical(tuple(getattr(fact, field.name) for field in fields(fact)), rounded)
    if isinstance(fact, Varying):
        return _canonical((fact.dims, fact.values))
    if isinstance(fact, np.ndarray) and fact.dtype.kind in "iuf":
        return str(fact.shape), hashlib.sha256((fact + 0.0).astype("<f8").tobytes()).hexdigest()
    if isinstance(fact, tuple | np.ndarray):
        return tuple(_canonical(item, rounded) for item in fact)
    return str(fact + 0.0 if isinstance(fact, float) else fact)


def _text(study: "Study", rounded: Callable[[float], str] | None = None) -> str:
    return repr(_canonical(tuple(_facts(study).items()), rounded))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def fingerprint(study: "Study") -> str:
    return _digest(_text(study))


def could_have(study: "Study", stored: str) -> bool:
    """Whether this is the study's fingerprint, or one that version 0.1 could have given it on some processor.

    A digest does not say how it differs. So we try its `Rounded` constants a few floats off, the fewest of them first.
    """
    if study.fingerprint == stored:
        return True
    places: dict[float, int] = {}
    gap = os.urandom(16).hex()  # no text of a study holds it
    pieces = _text(study, lambda value: f"{gap}{places.setdefault(value, len(places))}{gap}").split(gap)
    values = list(places)
    for shifts in islice(_shifts(len(values)), _MOST_TRIALS):
        texts = [str(_shifted(value, shifts.get(place, 0))) for place, value in enumerate(values)]
        if _digest("".join(texts[int(piece)] if i % 2 else piece for i, piece in enumerate(pieces))) == stored:
            return True
    return False


def _shifts(count: int) -> Iterator[dict[int, int]]:
    for moved in range(1, count + 1):
        for chosen in combinations(range(count), moved):
            yield from (dict(zip(chosen, sizes, strict=True)) for sizes in product(_SHIFTS, repeat=moved))


def _shifted(value: float, floats: int) -> float:
    for _ in range(abs(floats)):
        value = math.nextafter(value, floats * math.inf)
    return value + 0.0


def differences(stored: "Study", wanted: "Study", keys: Collection[str] | None = None) -> list[str]:
    """One sentence for each way in which the results of the two could differ. With `keys`, only those count."""
    old, new = _facts(stored), _facts(wanted)
    return [
        _contrast(key, old.get(key, "absent"), new.get(key, "absent"))
        for key in old | new
        if (keys is None or key in keys) and _canonical(old.get(key)) != _canonical(new.get(key))
    ]


def _contrast(key: str, old: Any, new: Any) -> str:
    if isinstance(old, Record) and isinstance(new, Record):
        key, old, new = (
            ("the record's S", old.S, new.S) if np.array_equal(old.t, new.t) else ("the record's t", old.t, new.t)
        )
    if isinstance(old, Times) and isinstance(new, Times) and old.since == new.since:
        old, new = old.at, new.at
    if isinstance(old, Varying) and isinstance(new, Varying) and old.dims == new.dims:
        old, new = old.values, new.values
    if isinstance(old, np.ndarray) and isinstance(new, np.ndarray) and old.shape == new.shape:
        if np.array_equal(old, new[::-1]):
            return f"{key} is reversed"
        at = np.flatnonzero(old != new)[0]
        key, old, new = f"{key} at position {at}", old.flat[at], new.flat[at]
    old, new = (describe(fact) if isinstance(fact, np.ndarray) else fact for fact in (old, new))
    return f"{key} is {old} in the store and {new} in this study"
