"""`Study`: one checked, self-contained description of a parameter study."""

import math
import os
from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

from rie_fast.errors import StudyError, suggest
from rie_fast.formulas.parse import Formula
from rie_fast.model import axes, identity, resolve, variables
from rie_fast.model.axes import Value, Varying
from rie_fast.model.cases import read_cases
from rie_fast.model.checks import check_rules
from rie_fast.model.keys import KEYS, misplaced
from rie_fast.model.observables import read_observables
from rie_fast.model.parameters import FINITE, MAX_DIMENSIONS, PARAMETERS, Rule, limit_rule
from rie_fast.model.population import check_varied, read_population
from rie_fast.model.stages import Stages
from rie_fast.model.system import read_system
from rie_fast.model.times import read_times
from rie_fast.model.toml import read_toml
from rie_fast.model.variables import Variable

MAX_POINTS = 10**13


def _merge(keys: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    old, new = keys.get("parameters"), changes.get("parameters")
    if isinstance(old, Mapping) and isinstance(new, Mapping):
        merged = {name: value for name, value in {**old, **new}.items() if value is not None}
        changes = changes | {"parameters": merged}
    return keys | changes


class Study:
    """A parameter study. It takes the keys of a study file, which docs/studies.md lists.

    Files are read and every value is checked here, so bad input raises `StudyError` before any work. A study
    does not change once made: `replace` and `at` return new ones.
    """

    def __init__(self, landscape: str | None = None, **keys: Any) -> None:
        self._read({"landscape": landscape, **keys}, Path())

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], **changes: Any) -> "Study":
        """Read a TOML study, with `changes` as in `replace`. Files that it names are found relative to it."""
        path = Path(os.path.expanduser(path))
        written, study = read_toml(path), cls.__new__(cls)
        for key in ("fit", "design"):  # they are for `rie fit` and `rie design`
            written.pop(key, None)
        try:
            study._read(_merge(written, changes), path.parent)
        except RecursionError:
            raise StudyError(f"{path} nests its lists or tables too deeply. Flatten them.") from None
        except resolve.ParametersError as error:
            raise resolve.ParametersError(f"{path}: {error}", error.unused, error.absent) from None
        except ValueError as error:
            raise StudyError(f"{path}: {error}") from None
        return study

    def _read(self, written: Mapping[str, Any], folder: Path) -> None:
        for key in written:
            if key not in KEYS:
                hint = "Put it under [parameters]." if key in PARAMETERS else misplaced(key) or suggest(key, KEYS)
                raise StudyError(f"unknown key '{key}'. {hint}")
        keys = KEYS | dict(written)
        if not isinstance(keys["title"], str):
            raise StudyError("title: must be text. Put it in quotes.")
        table = {} if keys["parameters"] is None else keys["parameters"]
        if not isinstance(table, Mapping):
            raise StudyError("parameters: must be a table of names and values, such as rho = 0.1.")
        given = {str(name): axes.read_value(str(name), value) for name, value in table.items()}
        self.system = system = read_system(keys, given, folder)
        self.steps = resolve.resolve_steps(keys["steps"], system)
        self.times, self.population = read_times(keys["times"]), read_population(keys["population"])
        self.observables = read_observables(keys["observables"], system, given, self.steps == "exact")
        users = self._users()
        if keys["cases"] is not None:
            in_formulas = [name for value in given.values() for name in getattr(value, "names", ())]
            inherited = [*system.state_names.values()]
            cases = read_cases(
                keys["cases"], [*dict.fromkeys((*system.names, *users, *in_formulas, *inherited))], folder
            )
            for name in cases.keys() & given.keys():
                raise StudyError(f"parameters.{name}: `cases` gives it too. Remove it from one of them.")
            given |= cases

        self._keys: dict[str, Any] = keys | {"parameters": given, "cases": None, "protocol": system.protocol}
        self._keys |= {"times": self.times, "population": self.population, "observables": dict(self.observables)}
        self.title: str = keys["title"]
        self.solution = resolve.resolve_solution(keys["solution"])
        self.search = resolve.resolve_search(keys["search"], system)
        self._parameters = resolve.resolve_parameters(system, given, users)
        self._axes = self._span()
        if self.population:
            check_varied(self.population, self._parameters, self.sources((*system.names, *self.reading_names)))
        if self.times or self.observables or self.population:
            names = (*self._parameters, *self._axes)
            variables.check_names(self.observables, names, self.marks, bool(self.times), bool(self.population))
        possible = self.possible_variables(bool(self.times))
        self.outputs = resolve.resolve_outputs(keys["outputs"], system, self.steps == "exact", possible)
        self._variables = variables.in_a_cube(possible, self.outputs)
        self._late_rules = check_rules(self)  # by number, as a rule's function cannot be pickled

    def _users(self) -> dict[str, str]:
        """For each parameter of the stages, the times, the observables and the widths, a key that uses it."""
        names = {"protocol": self.system.protocol_names if isinstance(self.system.protocol, Stages) else ()}
        names["times.since"] = self.since_names
        names |= {f"observables.{name}": observable.parameters for name, observable in self.observables.items()}
        names["population.vary"] = self.population.names if self.population else ()
        return {name: key for key, used in names.items() for name in used}

    @property
    def reading_names(self) -> tuple[str, ...]:
        """The parameters of the times and the observables."""
        used = (name for observable in self.observables.values() for name in observable.parameters)
        return tuple(dict.fromkeys((*self.since_names, *used)))

    def _span(self) -> dict[str, np.ndarray]:
        spanned = axes.dimensions(self._parameters)
        for dim in spanned.keys() & resolve.RESERVED:
            raise StudyError(f"parameters: a cube uses the name '{dim}', so rename that dimension.")
        listed = {"solution": self.solution, "steps": self.steps}
        spanned = {key: np.array(value) for key, value in listed.items() if isinstance(value, tuple)} | spanned
        size = math.prod(len(values) for values in spanned.values())
        if size > MAX_POINTS or len(spanned) > MAX_DIMENSIONS:
            raise StudyError(
                f"parameters: {len(spanned)} axes with {size:,} points are past the limit of "
                f"{MAX_DIMENSIONS} axes and {MAX_POINTS:.0e} points. Use fewer values, or `cases`."
            )
        return spanned

    def cell_rules(self, timed: bool = True) -> list[Rule]:
        """What the parameters of each cell must satisfy. Without `timed`, the study's times may lie anywhere."""
        rules = self.system.rules()
        rules += [limit_rule(name, FINITE) for name in self.reading_names if name not in self.system.names]
        return rules + ([self.times.rule(self.system)] if self.times and timed else [])

    def rules(self, timed: bool = True) -> list[Rule]:
        """What the parameters of a point must satisfy."""
        return (self.population.rules() if self.population else []) + self.cell_rules(timed)

    @property
    def since_names(self) -> tuple[str, ...]:
        """The parameters that set when the times begin."""
        return self.times.since.names if self.times else ()

    def possible_variables(self, timed: bool) -> dict[str, Variable]:
        """All that could be asked for, with readings over time or without."""
        single = variables.of_one_cell(bool(self.marks), self.observables, timed)
        return variables.of_a_population(single) if self.population else single

    @property
    def variables(self) -> Mapping[str, Variable]:
        """All that the cube holds, with `status` last."""
        return MappingProxyType(self._variables)

    def further_shape(self, name: str) -> tuple[int, ...]:
        """The lengths of a variable's dimensions beyond the grid's."""
        lengths = {"t": len(self.times.at) if self.times else 0, "mark": len(self.marks)}
        return tuple(lengths[dim] for dim in self._variables[name].dims)

    @property
    def landscape(self) -> str:
        return str(self.system.landscape)

    @property
    def marks(self) -> tuple[str, ...]:
        return self.system.marks

    @property
    def parameters(self) -> Mapping[str, Value]:
        """Every parameter that the study uses, defaults included."""
        return MappingProxyType(self._parameters)

    @property
    def defaulted(self) -> tuple[str, ...]:
        """The parameters that the study leaves at their defaults."""
        return tuple(name for name in self._parameters if name not in self._keys["parameters"])

    @property
    def axes(self) -> Mapping[str, np.ndarray]:
        """The values along each dimension of the grid, in the cube's order. `t` and `mark` are not among them."""
        return MappingProxyType(self._axes)

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(self._axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(values) for values in self._axes.values())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def sources(self, names: Iterable[str]) -> dict[str, Value]:
        """The named parameters and all that their formulas draw on."""
        found: dict[str, Value] = {}
        queue = list(names)
        for name in queue:
            if name not in found:
                found[name] = self._parameters[name]
                queue += getattr(found[name], "names", ())
        return found

    def dims_of(self, names: Iterable[str]) -> tuple[str, ...]:
        """The dimensions along which any of these parameters varies."""
        spanned = {dim for value in self.sources(names).values() for dim in getattr(value, "dims", ())}
        return tuple(dim for dim in self._axes if dim in spanned)

    def values(self, names: Iterable[str], index: tuple[Any, ...] | None = None) -> dict[str, np.ndarray]:
        """Parameter values over the grid, or over the part that `index` picks.

        `index` has a slice or an integer array for each dimension. Each result has all the dimensions, with
        length 1 where it is constant, so its size does not grow with the axes that it ignores.
        """
        names = tuple(names)
        sources = self.sources(names)
        picks = dict(zip(self.dims, index or [slice(None)] * len(self.dims), strict=True))
        found: dict[str, np.ndarray] = {}
        for name in resolve.evaluation_order(sources):
            value = sources[name]
            if isinstance(value, Varying):
                array = value.values
                for axis, dim in enumerate(value.dims):
                    array = array[(slice(None),) * axis + (picks[dim],)]
                lengths = dict(zip(value.dims, array.shape, strict=True))
                array = array.transpose([value.dims.index(dim) for dim in self.dims if dim in lengths])
                found[name] = array.reshape([lengths.get(dim, 1) for dim in self.dims])
            else:
                found[name] = value(found) if isinstance(value, Formula) else np.full([1] * len(picks), value)
        return {name: found[name] for name in names}

    def late_rules(self) -> list[Rule]:
        """The rules that span too many points to have been checked in advance."""
        return [self.rules()[number] for number in self._late_rules]

    def replace(self, **keys: Any) -> "Study":
        """A copy with other keys. `parameters` are merged into the present ones, and None removes one."""
        return Study(**_merge(self._keys, keys))

    def at(self, /, **values: Any) -> "Study":
        """A copy with some dimensions fixed at a label, or some parameters at a value, on the grid or not."""
        listed = [key for key in values if key in ("solution", "steps")]
        keys: dict[str, Any] = {key: np.asarray(values.pop(key)).tolist() for key in listed}
        parameters = dict(self._keys["parameters"])
        for name, wanted in values.items():
            if name not in self._axes and name not in self._parameters:
                raise StudyError(f"'{name}' is not in this study. {suggest(name, [*self._axes, *self._parameters])}")
            riders = [n for n, value in parameters.items() if n != name and name in getattr(value, "dims", ())]
            for rider in riders:
                parameters[rider] = parameters[rider].pick(name, axes.position(name, self._axes[name], wanted))
        parameters |= {name: wanted for name, wanted in values.items() if name in self._parameters}
        return Study(**{**self._keys, **keys, "parameters": parameters})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Study) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    @cached_property
    def fingerprint(self) -> str:
        """A digest of all that decides the results. The title and the spelling of numbers do not count."""
        return identity.fingerprint(self)

    def __repr__(self) -> str:
        system = self.system
        steps = "the record's own" if self.steps is None else self.steps
        rows: dict[str, Any] = {"landscape": system.landscape}
        if self.marks:
            rows |= {"marks": self.marks, "dissipation": system.dissipation}
        rows |= {"solution": self.solution, "protocol": system.protocol, "response": system.responses}
        rows |= {"steps": steps, "outputs": self.outputs}
        rows |= {key: value for key in ("times", "population") if (value := getattr(self, key))}
        if self.observables:
            rows["observables"] = tuple(f"{name} = {formula!r}" for name, formula in self.observables.items())
        for name, value in self._parameters.items():
            is_axis = isinstance(value, Varying) and value.dims == (name,)
            rows[name] = axes.describe(self._axes[name]) if is_axis else value
        width = max(map(len, rows))
        grid = " × ".join(f"{dim} {size}" for dim, size in zip(self.dims, self.shape, strict=True))
        points = f"{self.size:,} points ({grid})" if grid else "1 point"
        lines = [f"Study{f' {self.title!r}' if self.title else ''}: {points}"]
        for name, value in rows.items():
            lines.append(f"  {name:<{width}}  {', '.join(map(str, value)) if isinstance(value, tuple) else value}")
        return "\n".join(lines)
