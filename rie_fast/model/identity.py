"""When two studies are the same study, and what differs when they are not."""

import hashlib
from dataclasses import fields
from typing import TYPE_CHECKING, Any

import numpy as np

from rie_fast.formulas.parse import Formula
from rie_fast.model.axes import Varying, describe
from rie_fast.model.loading import Record
from rie_fast.model.population import Population
from rie_fast.model.stages import Stages
from rie_fast.model.times import Times

if TYPE_CHECKING:
    from rie_fast.model.study import Study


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


def _canonical(fact: Any) -> Any:
    """Nested tuples of text. Adding 0.0 turns -0.0 into 0.0."""
    if isinstance(fact, Formula):
        return _canonical(tuple(tuple(step) for step in fact.program))
    if isinstance(fact, Record):
        return _canonical((fact.t, fact.S))
    if isinstance(fact, Stages | Times | Population):
        return _canonical(tuple(getattr(fact, field.name) for field in fields(fact)))
    if isinstance(fact, Varying):
        return _canonical((fact.dims, fact.values))
    if isinstance(fact, np.ndarray) and fact.dtype.kind in "iuf":
        return str(fact.shape), hashlib.sha256((fact + 0.0).astype("<f8").tobytes()).hexdigest()
    if isinstance(fact, tuple | np.ndarray):
        return tuple(_canonical(item) for item in fact)
    return str(fact + 0.0 if isinstance(fact, float) else fact)


def fingerprint(study: "Study") -> str:
    return hashlib.sha256(repr(_canonical(tuple(_facts(study).items()))).encode()).hexdigest()


def differences(stored: "Study", wanted: "Study") -> list[str]:
    """One sentence for each way in which the results of the two could differ."""
    old, new = _facts(stored), _facts(wanted)
    return [
        _contrast(key, old.get(key, "absent"), new.get(key, "absent"))
        for key in old | new
        if _canonical(old.get(key)) != _canonical(new.get(key))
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
