"""A trajectory over time, with its drive and its stages."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation

from rie_fast.errors import StudyError, suggest
from rie_fast.model.stages import Stages
from rie_fast.plots import canvas, labels, line, paths, scales, shading, variables

_MAX_TURNS = 40  # of a drive that is drawn boldly
_DRIVE: dict[str, Any] = {"linestyle": "--", "linewidth": 1}


def plot_time(ax: Axes | None, path: xr.Dataset, drive: str = "ell", var: str = "q") -> Axes:
    paths.check(path)
    if drive not in ("ell", "S"):
        advice = f" For an observable, write var={drive!r}." * (drive in path.rie.study.observables)
        raise StudyError(f"drive = {drive!r} is unknown. Give 'ell' for the load, or 'S' for the stimulus.{advice}")
    timed = [str(name) for name, values in path.data_vars.items() if "t" in values.dims]
    if var not in timed:
        whole = variables.variable(path.rie.study, var) and not variables.is_over_time(path.rie.study, var)
        cause = "is of the whole run, and has no course over time" if whole else "is not in the trajectory"
        raise StudyError(f"'{var}' {cause}. {suggest(var, timed)}")
    ax = canvas.axes(ax)
    canvas.entitle(ax, path.rie.study.title, draw_time(ax, path, drive, var))
    return ax


def _drives(path: xr.Dataset, drive: str) -> dict[str, np.ndarray]:
    """The drive of each mark, or under no name the one that they share."""
    columns = path[drive].transpose("t", ...).values.reshape(path.sizes["t"], -1).T
    if all(np.array_equal(column, columns[0], equal_nan=True) for column in columns):
        return {"": columns[0]}
    return dict(zip(path["mark"].values, columns, strict=True))


def _turns(values: np.ndarray) -> int:
    changes = np.diff(values)
    return int(np.diff(changes[changes != 0] > 0).sum())


def draw_time(ax: Axes, path: xr.Dataset, drive: str, var: str) -> list[list[str]]:
    """Returns what the curves share, and the notes."""
    study, share, bands = path.rie.study, variables.is_share(path.rie.study, var), {}
    # The drive has other units than the state, so it gets a scale of its own. Later trajectories share it.
    twins = [other for other in ax.get_shared_x_axes().get_siblings(ax) if other.get_gid() == f"drive of {id(ax)}"]
    twin = twins[0] if twins else ax.twinx()
    twin.set_gid(f"drive of {id(ax)}")
    drives: dict[Line2D, str] = {}
    own = "mark" in path[var].dims or var in ("q", "force")
    for _, part, items in paths.marks(path, study) if own else [(0, path, paths.settings(path, study))]:
        (curve,) = ax.plot(part["t"], part[var], gid="state")
        colour = canvas.add_series(curve, items)
        shading.note_stages(curve, study, {})
        if study.population and f"{var}_sd" in part and not share:
            bands = canvas.band(ax, part["t"], part[var], part[f"{var}_sd"], colour)
        for mark, load in _drives(part, drive).items():
            shade = canvas.PALETTE[(len(drives) + 1) % len(canvas.PALETTE)] if mark else colour
            (pushed,) = twin.plot(part["t"], load, color=shade, **_DRIVE)
            if isinstance(study.system.protocol, Stages) and _turns(load) > _MAX_TURNS:  # it would hide the state
                pushed.set(linestyle="-", linewidth=0.3, alpha=0.25)
            drives |= {pushed: f"{labels.drive(drive, study)} of {mark}"} if mark else {}
    common, named = canvas.series(ax)
    if all(np.array_equal(other.get_xydata(), twin.lines[0].get_xydata()) for other in twin.lines):
        for other in twin.lines:
            other.set_color("0.3")

    shaded, notes = shading.shade(ax)
    keys: dict[Any, str] = {curve: text or labels.label(var, study) for curve, text in named.items()}
    keys |= (
        {key: text for text, key in bands.items()}
        | (drives or {canvas.key(**_DRIVE): labels.drive(drive, study)})
        | shaded
    )
    columns = 3 if max(map(len, named.values())) < 16 else 1
    for one in (ax, twin):
        one.autoscale(axis="y")
    if share:
        line.scale_heights(ax, path[var].values, scales.scale_of(path[var].values, share))
    crowded = bool(shaded or bands or var != "q")
    for one in (ax, twin):  # room for the legend, or any bars of stages, above the curves
        room = 0.12 * -(-len(keys) // columns)
        canvas.make_room(one, shading.bars_height(ax) if crowded else room / (1 + room))
    style: dict[str, Any] = {"loc": "upper center", "frameon": False, "columnspacing": 1, "borderpad": 0}
    if crowded:  # it goes under the axes
        below = ax.transAxes + ScaledTranslation(0, -0.5, ax.figure.figure.dpi_scale_trans)
        style |= {"bbox_to_anchor": (0.5, 0), "bbox_transform": below, "fontsize": "small"}
    ax.legend(keys, keys.values(), ncols=columns, **style)
    ax.set(xlabel=labels.label("t", study), ylabel=labels.label(var, study))
    twin.set_ylabel(labels.drive(drive, study))
    return [common, notes]
