"""Choose a part of a cube, and load that part alone."""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from rie_fast.analysis.settings import fixed_settings, is_joined, plain
from rie_fast.errors import StudyError, suggest
from rie_fast.model.axes import describe
from rie_fast.model.parameters import PARAMETERS
from rie_fast.model.study import Study
from rie_fast.plots.labels import split_mark
from rie_fast.plots.variables import how_to_get
from rie_fast.storage.contents import TRAJECTORY, stored_study

MAX_PIXELS = 1200  # along one axis of a map
MAX_MARKERS = 50_000
_TYPED = 1e-5  # a value typed from a title, which has six digits, still finds its place on an axis
_TELLING = ("rho", "S_max", "ell_inf", "rho_down")  # the regimes are drawn over these by preference
_FINE = 12  # an axis of this length is as good for a map as any longer one


def position(data: xr.Dataset, name: str, wanted: Any) -> int:
    """Where `wanted` lies along a coordinate. A value that is not there is refused, not moved to the nearest."""
    values = plain(np.atleast_1d(data[name].values))
    advice = "Choose one that is."
    if values.dtype.kind not in "iuf":
        found = np.flatnonzero(values == str(wanted))
    elif np.ndim(wanted) or np.asarray(wanted).dtype.kind not in "iuf":
        raise StudyError(f"{name} = {wanted!r:.60} is not a number. Give one value from {describe(values)}.")
    else:
        found = np.flatnonzero(values == float(wanted))
        if not found.size and values.dtype.kind == "f":
            found = np.flatnonzero(np.isclose(values, float(wanted), rtol=_TYPED, atol=0))
        advice = f"The nearest is {values[np.abs(values - float(wanted)).argmin()]:.6g}." if not found.size else ""
    if len(found) > 1:
        raise StudyError(f"{name} = {wanted} fits {len(found)} points. Give all its digits, or choose by dimension.")
    if not len(found):
        raise StudyError(f"{name} = {wanted!r:.60} is not on its axis, {describe(values)}. {advice}")
    return int(found[0])


def select(data: xr.Dataset, study: Study, at: Mapping[str, Any]) -> xr.Dataset:
    """Like `.sel`, with errors that name the fix. Naming a value that is fixed already changes nothing."""
    constants = {"solution": study.solution, "steps": study.steps, **study.parameters}
    for name, wanted in at.items():
        if name in data.coords and data[name].ndim <= 1:
            index = position(data, name, wanted)
            data = data.isel(dict.fromkeys(data[name].dims, index))
        elif name not in constants:
            raise StudyError(f"'{name}' is not an axis of this cube. {suggest(name, map(str, data.coords))}")
        elif np.ndim(wanted) or constants[name] != wanted:
            raise StudyError(f"{name} is not an axis of this cube: the study has {name} = {constants[name]}. Drop it.")
    return data


def fixed_values(data: xr.Dataset) -> dict[str, Any]:
    """The coordinates that a selection has left with one value."""
    return {str(name): coord.values.item() for name, coord in data.coords.items() if coord.size == 1}


def point_of(data: xr.Dataset, study: Study) -> dict[str, Any]:
    """The settings that a selection has fixed, for `study.at`. Refuses data whose values they do not give."""
    from rie_fast.analysis.replay import check_sample  # a map needs no engine

    check_sample(data, study)
    return fixed_settings(data, study)


def is_path(data: xr.Dataset, study: Study) -> bool:
    if study.times:
        return TRAJECTORY in data.attrs
    return "t" in data.coords and "t" not in (*study.dims, *study.parameters)


def require(data: xr.Dataset, names: Iterable[str]) -> None:
    """Refuse a selection that lacks these outputs, or is empty."""
    for name in names:
        if name not in data.data_vars:
            advice = how_to_get(data, stored_study(data.attrs, "This dataset"), name)
            raise StudyError(f"This cube has no '{name}'. {advice}")
    if "status" not in data:
        raise StudyError("Only `status` tells which points have a result. Keep it in the selection.")
    for dim in (dim for dim, size in data.sizes.items() if not size):
        raise StudyError(f"The selection has no value of {dim}. On a descending axis, a slice must descend too.")


def free_dims(data: xr.Dataset) -> list[str]:
    return [str(dim) for dim, size in data.sizes.items() if size > 1 and dim != "mark"]


def home(data: xr.Dataset, study: Study, dim: str) -> int:
    """The place on an axis that shows the study best: nearest the default if the axis spans it, or else the middle.

    Of steps and times it is the greatest.
    """
    values = data[dim].values
    if dim == "steps" or (dim == "t" and study.times):
        return int(values.argmax())
    if values.dtype.kind not in "iuf" or dim not in study.parameters:
        return 0
    entry = PARAMETERS.get(split_mark(dim, study)[0])
    default = PARAMETERS[entry.default].default if entry and isinstance(entry.default, str) else entry and entry.default
    if isinstance(default, float) and values.min() <= default <= values.max():
        return int((values == default).argmax() if math.isinf(default) else np.abs(values - default).argmin())
    return int(np.argsort(values)[len(values) // 2])


def _offers(data: xr.Dataset, study: Study, dim: str) -> list[str]:
    """The names under which a dimension can be drawn. Cases are drawn by their parameters, not by their number."""
    riders = [str(n) for n, c in data.coords.items() if n != dim and c.dims == (dim,) and np.unique(c).size > 1]
    riders.sort(key=list(study.parameters).index if set(riders) <= set(study.parameters) else None)
    if dim == "case" and riders and data[dim].dtype.kind in "iuf":
        return riders
    numbered = dim not in study.parameters and np.array_equal(study.axes.get(dim, ()), range(data.sizes[dim]))
    return [name for name in riders if numbered and np.unique(data[name]).size == data.sizes[dim]][:1] or [dim]


def axis_names(data: xr.Dataset, study: Study) -> list[str]:
    """What can be drawn along an axis, the most telling first."""

    def rank(name: str) -> tuple[Any, ...]:
        count = np.unique(data[name]).size
        base = split_mark(name, study)[0]
        telling = (*_TELLING, base).index(base) + (name == "t" and bool(study.times))
        return name == "solution", name == "steps", -min(count, _FINE), telling, -count

    return sorted((name for dim in free_dims(data) for name in _offers(data, study, dim)), key=rank)


def choose_axes(data: xr.Dataset, study: Study, x: str | None, y: str | None) -> tuple[str | None, str | None]:
    """Fill in the axes that are not given. A threshold goes upright."""
    drawable = [str(name) for name, coord in data.coords.items() if coord.ndim and name != "mark"]
    for name in (x, y):
        if name is not None and name not in drawable:
            known = name in data.coords or name in study.parameters
            cause, advice = (
                ("is fixed here", suggest("", drawable)) if known else ("is unknown", suggest(name, drawable))
            )
            raise StudyError(f"'{name}' {cause}, so it cannot be an axis of the plot. {advice}")
    if x is not None and x == y:
        raise StudyError(f"x and y are both '{x}'. Choose two different axes.")
    taken = {dim for name in (x, y) if name for dim in data[name].dims if dim != "case" or name == dim}
    spare = [name for name in axis_names(data, study) if name not in (x, y) and not taken & {*data[name].dims}]
    if x is None and y is None and len(spare) > 1:
        y, x = spare[:2]
        upright = [split_mark(name, study)[0] in ("rho", "rho_down", "solution") for name in (x, y)]
        if study.times and "t" in (x, y):  # and time goes across
            return "t", y if x == "t" else x
        return (y, x) if upright[0] > upright[1] or (not any(upright) and x == "solution") else (x, y)
    x = x or (spare.pop(0) if spare else None)
    y = y or (spare.pop(0) if spare else None)
    return (x, y) if x else (y, None)


@dataclass(frozen=True)
class Slice:
    """The loaded values under one picture."""

    study: Study
    data: xr.Dataset
    x: str | None
    y: str | None
    notes: tuple[str, ...]  # what the reader must know of how it was taken

    @property
    def drawn(self) -> list[str]:
        return [name for name in (self.x, self.y) if name]


def is_grid(data: xr.Dataset, names: Iterable[str]) -> bool:
    """Do these coordinates span a rectangular grid, as opposed to scattered points?"""
    coords = [data[name] for name in names]
    separate = len({coord.dims for coord in coords}) == len(coords)
    return separate and all(c.ndim == 1 and np.unique(c).size == c.size for c in coords)


def take(
    data: xr.Dataset, study: Study, names: Iterable[str], x: str | None, y: str | None, keep: Iterable[str] = (),
    named: str | None = None,
) -> Slice:  # fmt: skip
    """Load `names` over x, y, the marks and `keep`. Every other dimension is fixed at its `home`.

    What varies along the dimension of `named` is told in a legend, and needs no note.
    """
    names, keep = list(names), list(keep)
    require(data, names)
    drawn = [name for name in (x, y) if name]
    spanned = list(dict.fromkeys(str(dim) for name in drawn for dim in data[name].dims))
    others = [str(dim) for dim in data.dims if dim not in (*spanned, "mark", *keep)]
    part = data[list(dict.fromkeys([*names, "status"]))]
    part = part.isel({dim: home(data, study, dim) for dim in others if dim in part.dims})

    notes = []
    grid = is_grid(part, drawn)
    limit = MAX_PIXELS if grid else round(MAX_MARKERS ** (1 / len(spanned)))
    if long := {dim: part.sizes[dim] for dim in spanned if part.sizes[dim] > limit}:
        whole = math.prod(part.sizes[dim] for dim in spanned)
        part = part.isel({dim: np.linspace(0, size - 1, limit).round().astype(int) for dim, size in long.items()})
        notes.append(f"{math.prod(part.sizes[dim] for dim in spanned):,} of {whole:,} points drawn")
    hidden = [str(n) for n, c in part.coords.items() if c.size > 1 and n in study.parameters and n not in drawn]
    if hidden := [name for name in hidden if not named or part[name].dims != part[named].dims]:
        notes.append(f"also varying: {', '.join(hidden)}")
    if (share := data.encoding.get("share_done", 1)) < 1:
        notes.append(f"partial cube: {math.floor(100 * share)}% of its blocks are done")
    if is_joined(part, study):  # a title names the study's constants, and a coordinate knows better
        notes.append("joined or relabelled: other settings are those of the first study")
        constants = {name for name, value in study.parameters.items() if isinstance(value, float)} | {"steps"}
        with suppress(StudyError):  # a label that no study could have does not stop a map
            study = study.at(**{n: v for n, v in fixed_settings(part, study).items() if n in constants - {*study.dims}})
    return Slice(study, part.compute(), x, y, tuple(notes))
