"""Parameters that vary: lists, ranges and DataArrays, and the dimensions that they span."""

import decimal
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from numbers import Real
from typing import Any

import numpy as np

from rie_fast.errors import StudyError
from rie_fast.formulas.parse import Formula, Rounded, parse
from rie_fast.model.schema import MAX_AXIS, Range

KEYS = ("solution", "steps")  # of a study: these may be axes too


@dataclass(frozen=True, eq=False)
class Varying:
    """A parameter's values over some dimensions. A plain axis is a dimension of the parameter's own name."""

    dims: tuple[str, ...]
    values: np.ndarray
    labels: Mapping[str, np.ndarray] = field(default_factory=dict)  # a DataArray's coordinates
    range: Range | None = None  # kept so that a long range is stored as four values

    def __post_init__(self) -> None:
        self.values.flags.writeable = False

    def pick(self, dim: str, at: int) -> "Varying | float":
        values = self.values.take(at, self.dims.index(dim))
        dims = tuple(d for d in self.dims if d != dim)
        return Varying(dims, values, {d: v for d, v in self.labels.items() if d != dim}) if dims else float(values)

    def __repr__(self) -> str:
        return f"{describe(self.values)} along {', '.join(self.dims)}"


Value = float | Formula | Varying


def describe(values: np.ndarray) -> str:
    short = values.size <= 5
    items = values.ravel().tolist() if short else [*values.flat[:2].tolist(), "...", values.flat[-1].item()]
    shown = ", ".join(f"{item:g}" if isinstance(item, float) else str(item) for item in items)
    return f"[{shown}]" if short else f"[{shown}] ({values.size:,} values)"


def position(dim: str, labels: np.ndarray, wanted: Any) -> int:
    """Where the label `wanted` lies along a dimension."""
    found = np.flatnonzero(np.ndim(wanted) == 0 and labels == np.asarray(wanted))
    if not len(found):
        raise StudyError(f"{dim} = {wanted!r:.60} is not on its axis, {describe(labels)}. Choose one that is.")
    return int(found[0])


def read_value(name: str, given: Any) -> Value:
    """What the user wrote for a parameter, as a number, a formula or values over dimensions."""
    key = f"parameters.{name}"
    if isinstance(given, Formula | Varying | Rounded):
        return given
    if isinstance(given, str):
        if given in ("inf", "-inf"):
            return float(given)
        formula = parse(given, key)
        return formula if formula.names else formula.program[-1].value
    if isinstance(given, Mapping):
        span = Range.read(given, key)
        return Varying((name,), range_values(span, key), range=span)
    values = numbers(given, key)
    if values.ndim == 0:
        return float(values)
    if hasattr(given, "dims") and hasattr(given, "coords"):
        labels = {str(dim): _labels(given[dim].values, key) for dim in given.dims if dim in given.coords}
        return Varying(tuple(str(dim) for dim in given.dims), values, labels)
    if values.ndim > 1:
        raise StudyError(f"{key}: an axis must be a flat list. For more dimensions, pass a DataArray.")
    return Varying((name,), values)


def numbers(given: Any, key: str) -> np.ndarray:
    """A float64 copy of a number, list or array. Booleans and text are not numbers."""
    if isinstance(given, range):
        _check_length((given.stop - given.start) // given.step, key)
    elif isinstance(given, list | tuple):
        for item in given:
            if isinstance(item, bool | np.bool_ | str) or item is None or item is np.ma.masked:
                raise StudyError(f"{key}: {item!r:.60} is not a number. A list must hold numbers alone.")
    _check_length(getattr(given, "size", 1), key)
    if np.ma.is_masked(given):
        raise StudyError(f"{key}: a masked entry is missing, and a parameter needs a value. Fill or remove it.")
    try:
        values = np.asarray(float(given) if isinstance(given, Real) and not isinstance(given, bool) else given)
    except (ValueError, OverflowError):
        values = np.array(None)
    if values.dtype.kind not in "iuf":
        raise StudyError(f"{key}: {given!r:.60} is not a number, a list of numbers, a range or a formula.")
    _check_length(values.size, key)
    if values.size == 0:
        raise StudyError(f"{key}: the axis is empty. Give it at least one value.")
    if np.isnan(values).any():
        raise StudyError(f"{key}: NaN is not a value that a parameter can take. Remove it.")
    return values.astype(float)


def _check_length(size: int, key: str) -> None:
    if size > MAX_AXIS:
        raise StudyError(f"{key}: {size:,} values are past the limit of {MAX_AXIS:,}. Use fewer.")


def _labels(values: np.ndarray, key: str) -> np.ndarray:
    if values.dtype.kind != "f":
        return values.copy() if values.dtype.kind in "iu" else values.astype(str)
    if np.isnan(values).any():
        raise StudyError(f"{key}: NaN cannot label a point. Give each point a number or a name.")
    return values.copy()


def range_values(span: Range, key: str) -> np.ndarray:
    """The correctly rounded values of the range as it was typed, so that `.sel(rho=0.1)` finds 0.1.

    The arithmetic is exact or decimal, and so gives the same bits on every machine.
    """
    gaps = span.num - 1
    if gaps == 0:
        if span.start != span.stop:
            raise StudyError(f"{key}: num = 1 cannot include both ends. Raise num, or give one number.")
        return np.array([span.start], dtype=float)
    if span.spacing == "log":
        if np.sign(span.start) * np.sign(span.stop) <= 0:
            raise StudyError(f"{key}: a log range cannot touch or cross zero. Move its ends, or use a list.")
        with decimal.localcontext(decimal.Context(prec=40)):
            value, last = decimal.Decimal(repr(span.start)), decimal.Decimal(repr(span.stop))
            ratio = (last / value) ** (decimal.Decimal(1) / gaps)
            values = np.empty(span.num)
            for i in range(span.num):
                values[i] = value
                value *= ratio
        return values
    start, stop = Fraction(repr(span.start)), Fraction(repr(span.stop))
    unit = math.lcm(start.denominator, stop.denominator)
    first, stride, divisor = int(start * unit) * gaps, int((stop - start) * unit), unit * gaps
    if max(abs(first) + abs(stride) * gaps, divisor) < 2**53:
        return (first + stride * np.arange(span.num)) / divisor
    return np.fromiter(((first + stride * i) / divisor for i in range(span.num)), float, span.num)


def check_distinct(values: np.ndarray, key: str) -> None:
    ordered = np.sort(values)
    if (repeated := ordered[1:][ordered[1:] == ordered[:-1]]).size:
        raise StudyError(f"{key}: the value {repeated[0]} is repeated on the axis. Give each value once.")


def dimensions(parameters: Mapping[str, Value]) -> dict[str, np.ndarray]:
    """Each dimension's coordinate, in the order in which the parameters first span it."""
    sizes: dict[str, tuple[int, str]] = {}
    labels: dict[str, np.ndarray] = {}
    for name, value in parameters.items():
        if not isinstance(value, Varying):
            continue
        for dim, size in zip(value.dims, value.values.shape, strict=True):
            known, owner = sizes.setdefault(dim, (size, name))
            if known != size:
                raise StudyError(
                    f"parameters.{name}: it has {size} values along '{dim}', where {owner} has {known}. "
                    "Parameters that share a dimension vary together, so they need one length."
                )
            own = [value.values] if value.dims == (name,) else []
            for candidate in own + ([value.labels[dim]] if dim in value.labels else []):
                if not np.array_equal(labels.setdefault(dim, candidate), candidate):
                    raise StudyError(
                        f"parameters.{name}: its coordinate along '{dim}' differs from that of {owner}. "
                        "Align the two, or name the dimensions differently."
                    )
    for dim in sizes:
        if dim in parameters and getattr(parameters[dim], "dims", None) != (dim,):
            raise StudyError(f"parameters.{sizes[dim][1]}: its dimension '{dim}' is a parameter. Rename it.")
        if dim in labels:
            check_distinct(labels[dim], f"parameters.{dim if dim in parameters else sizes[dim][1]}")
    return {dim: labels[dim] if dim in labels else np.arange(size) for dim, (size, _) in sizes.items()}
