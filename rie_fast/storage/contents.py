"""What a cube holds, in memory and in a store alike. docs/cube.md is the reference."""

import json
import math
from collections.abc import Iterable, Mapping
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

import rie_fast
from rie_fast.errors import StudyError
from rie_fast.model import identity, serial
from rie_fast.model.axes import Varying
from rie_fast.model.parameters import PARAMETERS
from rie_fast.model.study import Study

FORMAT_VERSION = 1
TRAJECTORY = "trajectory"  # an attribute that tells one from the cube of a study with times, which has a `t` too
DESIGN, DESIGN_FORMAT = "rie_design_format", 1  # the attribute that marks a design, and its version

_LONG_NAMES = {name: entry.long_name for name, entry in PARAMETERS.items()} | {"steps": "number of time steps"}


@cache
def versions() -> str:
    libraries = {name: version(name) for name in ("numpy", "numba", "dask", "zarr", "xarray")}
    return json.dumps({"rie-fast": rie_fast.__version__} | libraries)


def cube_attrs(study: Study) -> dict[str, Any]:
    """Numbers and text alone, so that they survive NetCDF too."""
    return {
        "title": study.title,
        "format_version": FORMAT_VERSION,
        "study": serial.to_json(study),
        "fingerprint": study.fingerprint,
        "versions": versions(),
    }


def is_cube(attrs: Mapping[str, Any]) -> bool:
    return {"format_version", "study", "fingerprint"} <= attrs.keys()


def is_design(attrs: Mapping[str, Any], name: object = "This design") -> bool:
    if attrs.get(DESIGN, DESIGN_FORMAT) not in range(1, DESIGN_FORMAT + 1):
        raise StudyError(
            f"{name} has format {attrs[DESIGN]}, and this release reads up to {DESIGN_FORMAT}. Upgrade rie-fast."
        )
    return DESIGN in attrs


def check_version(attrs: Mapping[str, Any], name: object) -> None:
    if attrs.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise StudyError(
            f"{name} has format_version {attrs['format_version']}, and this rie-fast reads up to "
            f"{FORMAT_VERSION}. Upgrade rie-fast to use it."
        )


def stored_study(attrs: Mapping[str, Any], name: object) -> Study:
    """The study in a cube's attributes. `name` says which cube in an error."""
    check_version(attrs, name)
    if not is_cube(attrs):
        raise StudyError(f"{name} does not hold a rie-fast study in its attributes.")
    try:
        study = serial.from_json(attrs["study"])
    except serial.NewerError as error:
        raise StudyError(
            f"The study in {name} has the key {error}, which is new. Upgrade rie-fast to use it."
        ) from None
    except (ValueError, KeyError, TypeError, AttributeError):
        study = None
    if study is None or not identity.could_have(study, attrs["fingerprint"]):
        raise StudyError(f"The study in {name} was edited or damaged. Compute the cube again, with overwrite.")
    study.fingerprint = attrs["fingerprint"]  # the cube's files know it by this one
    return study


def stored_versions(attrs: Mapping[str, Any]) -> list[dict[str, str]]:
    """The versions that began a cube, empty if that is not known, and then any that resumed it."""
    try:
        return [dict(entry) for entry in (json.loads(attrs["versions"]), *json.loads(attrs.get("resumed_with", "[]")))]
    except (ValueError, KeyError, TypeError):
        return [{}]


def variable_dims(study: Study, name: str) -> tuple[str, ...]:
    return study.dims + study.variables[name].dims


def variable_attrs(study: Study, name: str) -> dict[str, Any]:
    return study.variables[name].kind.attrs | ({"fingerprint": study.fingerprint} if name == "status" else {})


def bytes_per_point(study: Study, names: Iterable[str] | None = None) -> int:
    """Of these variables, or else of all."""
    variables = {name: study.variables[name] for name in names or study.variables}
    return sum(np.dtype(v.kind.dtype).itemsize * math.prod(study.further_shape(n)) for n, v in variables.items())


def coordinates(study: Study) -> dict[str, tuple[tuple[str, ...], np.ndarray, dict[str, str]]]:
    """The axes, the times, the marks, and the parameters that vary along a dimension of another name."""
    found = {dim: ((dim,), values) for dim, values in study.axes.items()}
    if study.times:
        found["t"] = (("t",), study.times.at)
    if study.marks:
        found["mark"] = (("mark",), np.array(study.marks))
    riding = {n: (v.dims, v.values) for n, v in study.parameters.items() if isinstance(v, Varying) and n not in found}
    wide = {"i": "int64", "u": "int64", "f": "float64", "U": "U"}  # as they come back from the stored study
    long_names = _LONG_NAMES | ({"t": study.times.long_name} if study.times else {})
    return {
        name: (dims, values.astype(wide[values.dtype.kind]), {"long_name": long_names.get(name, name)})
        for name, (dims, values) in (found | riding).items()
    }
