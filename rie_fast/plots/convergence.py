"""The error of an output against the step size."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from rie_fast.analysis import slices
from rie_fast.errors import StudyError
from rie_fast.evaluate.model import Model
from rie_fast.model.loading import MAX_STEPS
from rie_fast.model.outputs import OUTPUTS, Status
from rie_fast.model.study import Study
from rie_fast.plots import canvas, labels, line, maps, variables
from rie_fast.plots.classes import FAILED, PENDING

_FINER = 32  # where there is no exact limit, the reference takes so many times the finest count of steps
_ROUNDING = 1e-13


def plot_convergence(ax: Axes | None, data: xr.Dataset, study: Study, var: str) -> Axes:
    if data.sizes.get("steps", 0) < 2:
        raise StudyError("A convergence plot needs a `steps` axis. Give the study one, as in steps = [100, 1000].")
    slices.require(data, [var])
    known = variables.variable(study, var)
    if known is None or known.kind.dtype != "float64" or known.kind.needs == "newton":
        raise StudyError(f"'{var}' does not converge to a limit. Choose a state or an energy, such as q_res.")
    view = maps.view_of(data, study, var, "steps", None, fill=False)
    part = view.data.sortby("steps")
    point = study.at(**slices.point_of(part, study), steps=int(part["steps"].max()))
    start, stop = point.system.span(point.values(point.system.timing_names))
    if not (duration := np.asarray(stop - start).item()):
        raise StudyError("The protocol has no duration at this point, so its steps have no size. Choose another.")
    h, ok = duration / part["steps"].values, part["status"].values == Status.ok
    limit, meaning = _limit(point, var, slices.fixed_values(part))
    error = np.abs(part[var].values - limit)
    usable = ok & (error > _ROUNDING * abs(limit))

    ax = canvas.axes(ax)
    ax.set(xscale="log", yscale="log", xlabel="step size $h$", ylabel=meaning)
    settings, notes = maps.caption(view)
    colour = canvas.add_series(ax.plot(h[usable], error[usable], "o", gid="error")[0], settings)
    if usable.sum() > 1:
        order, offset = np.polyfit(np.log(h[usable]), np.log(error[usable]), 1)
        ax.plot(h[usable], np.exp(offset) * h[usable] ** order, "--", color=colour, label=f"fitted order {order:.2f}")
    pending = part["status"].values == Status.pending
    unplotted = {
        "exact to rounding": (ok & ~usable & np.isfinite(error), "v", colour),
        "no value": (ok & ~np.isfinite(error), "s", canvas.GREY),
        PENDING[0]: (pending, "s", PENDING[1]),
        FAILED[0]: (~ok & ~pending, "s", FAILED[1]),
    }
    for name, (where, marker, shade) in unplotted.items():
        if where.any():
            line.rug(ax, h[where], marker=marker, color=shade, label=name)
    if not usable.any() and not np.isfinite(ax.dataLim.y0):
        ax.set_ylim(1e-17, 1e-12)
    common, named = canvas.series(ax)
    for curve, text in named.items():
        curve.set_label(text or "computed")
    ax.legend(frameon=False)
    canvas.entitle(ax, study.title, [common, notes])
    return ax


def _limit(point: Study, var: str, fixed: dict[str, Any]) -> tuple[float, str]:
    """What the variable tends to at the `fixed` time and mark, and a label for the distance from it."""
    name, known = labels.label(var, point), point.possible_variables(bool(point.times))[var]
    if known.source == "energy_defect":
        return 0.0, name
    stepped = any(OUTPUTS[used].needs == "steps" for one in point.observables.values() for used in one.outputs)
    steps = min(_FINER * int(str(point.steps)), MAX_STEPS) if stepped or point.marks else "exact"
    if "t" in known.dims and "t" not in fixed:
        raise StudyError(f"The data do not give the time of '{var}'. Select without drop=True.")
    model = Model(point.replace(steps=steps, outputs=["q_res"]), [var])
    limits = model({}, [fixed["t"]] if "t" in known.dims else None)[var].ravel()
    limit = limits[point.marks.index(str(fixed.get("mark"))) if limits.size > 1 else 0]
    name += f" of {fixed['mark']}" if limits.size > 1 else ""
    return float(limit), f"error of the {name}" + ("" if steps == "exact" else f"\nagainst $N$ = {steps}")
