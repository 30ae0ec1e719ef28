"""A study as self-contained JSON, the form in which a cube holds it. docs/cube.md gives the format."""

import base64
import json
import math
from typing import Any

import numpy as np

from rie_fast.formulas.parse import Formula
from rie_fast.model.axes import Value, Varying
from rie_fast.model.keys import KEYS
from rie_fast.model.loading import Record
from rie_fast.model.stages import Stages
from rie_fast.model.study import Study

_LONGEST_LIST = 256  # a list can be read by eye, but takes fifty times as long to write as base64
_SET_ASIDE = '"float64": 0}'


class NewerError(ValueError):
    """The study has a key that a later release added."""


def to_json(study: Study) -> str:
    system = study.system
    keys: dict[str, Any] = {
        "title": study.title,
        "landscape": study.landscape,
        "solution": study.solution,
        "protocol": _pack_protocol(system.protocol),
        "response": [str(r) for r in system.responses] if study.marks else str(system.responses[0]),
        "steps": study.steps,
        "outputs": study.outputs,
        "search": study.search,
        "parameters": {name: _pack_value(value) for name, value in study.parameters.items()},
        "defaulted": study.defaulted,
    }
    if study.marks:
        keys |= {"marks": study.marks, "dissipation": system.dissipation}
    keys |= {key: value.table() for key in ("times", "population") if (value := getattr(study, key))}
    if study.observables:
        keys["observables"] = {name: str(formula) for name, formula in study.observables.items()}
    # Base64 needs no escapes, and looking for them takes longer than a quick sweep. So it goes in afterwards.
    blobs: list[bytes] = []

    def set_aside(blob: bytes) -> int:
        blobs.append(blob)
        return 0

    *heads, tail = json.dumps(keys, allow_nan=False, default=set_aside).split(_SET_ASIDE)
    parts = (
        part for head, blob in zip(heads, blobs, strict=True) for part in (head, '"float64": "', blob.decode(), '"}')
    )
    return "".join((*parts, tail))


def from_json(text: str) -> Study:
    keys = json.loads(text)
    defaulted = keys.pop("defaulted")
    for key in keys.keys() - KEYS.keys():
        raise NewerError(repr(key))
    keys["parameters"] = {n: _unpack_value(v) for n, v in keys["parameters"].items() if n not in defaulted}
    if isinstance(keys["protocol"], dict) and "stages" not in keys["protocol"]:
        keys["protocol"] = {column: _unpack(keys["protocol"][column]) for column in ("t", "S")}
    return Study(**keys)


def _pack_protocol(protocol: str | Formula | Record | Stages) -> Any:
    if isinstance(protocol, Record):
        return {"t": _pack(protocol.t), "S": _pack(protocol.S)}
    return protocol.table() if isinstance(protocol, Stages) else str(protocol)


def _pack_value(value: Value) -> Any:
    if isinstance(value, Varying):
        if value.range:
            return value.range.model_dump()
        labels = {dim: _pack_labels(values) for dim, values in value.labels.items()}
        return {"dims": value.dims, "values": _pack(value.values), "labels": labels}
    return str(value) if isinstance(value, Formula) or math.isinf(value) else value


def _pack_labels(labels: np.ndarray) -> Any:
    return _pack(labels) if labels.dtype.kind == "f" and np.isinf(labels).any() else labels.tolist()


def _unpack_value(packed: Any) -> Any:
    if not isinstance(packed, dict) or "dims" not in packed:
        return packed
    labels = {dim: np.array(v) if isinstance(v, list) else _unpack(v) for dim, v in packed["labels"].items()}
    return Varying(tuple(packed["dims"]), _unpack(packed["values"]), labels)


def _pack(array: np.ndarray) -> Any:
    if array.size <= _LONGEST_LIST and np.isfinite(array).all():
        return array.tolist()
    return {"shape": array.shape, "float64": base64.b64encode(array.astype("<f8").tobytes())}


def _unpack(packed: Any) -> np.ndarray:
    if isinstance(packed, list):
        return np.array(packed, dtype=float)
    return np.frombuffer(base64.b64decode(packed["float64"]), "<f8").reshape(packed["shape"]).astype(float)
