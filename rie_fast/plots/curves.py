"""A variable along one axis, with a curve for each of a few values of another: time courses and dose responses."""

from dataclasses import replace

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_hex

from rie_fast.analysis import slices
from rie_fast.analysis.settings import fixed_settings, missing, settings
from rie_fast.analysis.slices import Slice
from rie_fast.errors import StudyError
from rie_fast.model.stages import Stages
from rie_fast.model.study import Study
from rie_fast.plots import canvas, labels, line, maps, scales, shading, variables
from rie_fast.plots.classes import SCARRED, classify

_MAX_CURVES = len(canvas.PALETTE)
_SOME_CURVES = 6  # are drawn of a longer axis
_CANDIDATES = 256  # from which those are chosen


def dose_axes(data: xr.Dataset, study: Study) -> list[str]:
    """The axes besides time, the best for a dose response first: a long one that sets the stimulus."""
    protocol = study.system.protocol
    stages = protocol.stages if isinstance(protocol, Stages) else ()
    levels = study.sources([name for stage in stages for name in stage.value.names])
    names = [name for name in slices.axis_names(data, study) if not (study.times and name == "t")]
    return sorted(names, key=lambda name: (np.unique(data[name]).size <= _MAX_CURVES, name not in levels))


def _choose(data: xr.Dataset, study: Study, x: str | None, by: str | None) -> tuple[str, str | None]:
    if x is not None and x == by:
        raise StudyError(f"x and by are both '{x}'. Choose two different axes.")
    slices.choose_axes(data, study, x, None if by == "mark" and by in data.dims else by)  # refuses what is no axis

    def apart(name: str, other: str | None) -> bool:
        return other is None or not {*data[name].dims} & {*data[other].dims}

    over_time = ["t"] if study.times and data.sizes.get("t", 0) > 1 else []
    spare = dose_axes(data, study)
    if not (x := x or next((name for name in (*over_time, *spare) if apart(name, by)), None)):
        raise StudyError("A curve needs an axis to run along, and none is left. Fix fewer axes.")
    if not apart(x, by):
        raise StudyError(f"'{x}' and '{by}' vary together, so each curve would be one point. Use plot_map.")
    if by is None and x not in over_time:  # the starting wells, or else the shortest axis
        spare = [name for name in spare if data[name].size <= _MAX_CURVES]
        spare.sort(key=lambda name: (labels.split_mark(name, study)[0] != "q0", name == "steps", data[name].size))
    by = by or next((name for name in spare if apart(name, x)), None)
    if by and data[by].ndim > 1:
        raise StudyError(
            f"'{by}' spans several dimensions. Give one of them as by: {', '.join(map(str, data[by].dims))}."
        )
    return x, by


def view_of(data: xr.Dataset, study: Study, var: str, x: str | None, by: str | None) -> Slice:
    """Load what the curves need. The slice's `y` is the axis that tells them apart."""
    if var == SCARRED:
        raise StudyError(f"'{SCARRED}' is a set of marks, which no curve can show. Use plot_map, or draw 'scar'.")
    data = maps.variables_of(data, study, var, (x, by))
    if by != "mark" and "mark" in data.dims:
        data = data.isel(mark=0)
    x, by = _choose(data, study, x, by)
    if by and (count := data[by].size) > _MAX_CURVES:
        places = np.linspace(0, count - 1, min(count, _CANDIDATES)).round().astype(int)
        data = data.isel({data[by].dims[0]: np.argsort(data[by].values, kind="stable")[places]})
    # A mean of deviations, as a reduction leaves, is not the deviation of the mean beside it.
    reduced = missing(settings(data, study), study) or (variables.is_over_time(study, var) and "t" not in data.coords)
    banded = study.population and f"{var}_sd" in data and not (reduced or variables.is_share(study, var))
    spread = [f"{var}_sd"] if banded else []
    view = slices.take(data, study, [var, *spread], x, None, keep=map(str, data[by].dims) if by else (), named=by)
    if var in ("regime", "status") and classify(view, var, ""):
        raise StudyError(f"'{var}' holds codes, which no curve can show. Use plot_map.")
    if by and count > _MAX_CURVES:
        dim = data[by].dims[0]
        chosen = _unlike(maps.with_values(view, var)[0].transpose(dim, ...).values)
        note = f"{len(chosen)} of {count:,} values of {labels.symbol(by, study)}"
        view = replace(view, data=view.data.isel({dim: chosen}), notes=(*view.notes, note))
    return replace(view, y=by)


def _unlike(curves: np.ndarray) -> np.ndarray:
    """The first and the last of these rows, and some between that divide the change evenly."""
    change = np.nan_to_num(abs(np.diff(curves, axis=0)), posinf=0).max(axis=1)
    way = np.r_[0, np.cumsum(change + (change.mean() / 10 or 1))]  # where nothing changes, they are evenly spaced
    return np.unique(abs(way[:, None] - np.linspace(0, way[-1], _SOME_CURVES)).argmin(axis=0))


def _colours(ax: Axes, values: np.ndarray) -> list[str | None]:
    """Three or more numbers go from dark to light. Other curves, and any on used axes, take the next colours there."""
    if values.dtype.kind not in "iuf" or len(values) < 3 or ax.lines:
        return [None] * len(values)
    ranks = np.argsort(np.argsort(values)) / (len(values) - 1)
    return [to_hex(colour) for colour in colormaps["viridis"](0.88 * ranks)]


def draw(ax: Axes, view: Slice, var: str) -> list[list[str]]:
    """Returns what the curves share, and the notes."""
    study, x, by = view.study, str(view.x), view.y
    dim = view.data[by].dims[0] if by else None
    parts = [view.data.isel({dim: i}) for i in range(view.data.sizes[dim])] if dim else [view.data]
    scales.lay_out(ax, "x", view.data[x].values)
    timed = bool(study.times) and x == "t"
    keys: dict[str, Artist] = {}
    for part, own in zip(parts, _colours(ax, view.data[by].values if by else np.zeros(1)), strict=True):
        one = replace(view, data=part, y=None)
        values, gaps = maps.with_values(one, var)
        curve = line.draw(ax, one, values)
        curve.set_gid("curve")
        fixed = slices.fixed_values(part)
        mark = [f"mark {fixed['mark']}"] if by == "mark" else []
        colour = canvas.add_series(curve, [*mark, *maps.caption(one)[0]], own)
        if f"{var}_sd" in part:
            spread = part[f"{var}_sd"].values.ravel()[np.argsort(line.places(one, values))]
            keys |= canvas.band(ax, curve.get_xdata(), curve.get_ydata(), spread, colour)
        keys |= line.mark_gaps(ax, one, values, gaps)
        if timed:
            shading.note_stages(curve, study, fixed_settings(part, study), labelled=True)

    common, named = canvas.series(ax)
    shaded, notes = shading.shade(ax)
    ax.set(xlabel=labels.axis(x, study), ylabel=maps.title_of(view, var))
    ax.autoscale(axis="y")
    heights = np.concatenate([np.asarray(curve.get_ydata()) for curve in named])
    scale = scales.scale_of(heights, variables.is_share(study, var))
    line.scale_heights(ax, heights, scale._replace(logarithmic=scale.logarithmic and f"{var}_sd" not in view.data))
    canvas.make_room(ax, shading.bars_height(ax))
    entries = (
        {curve: text for curve, text in named.items() if text} | {key: text for text, key in keys.items()} | shaded
    )
    canvas.legend_beside(ax, entries)
    return [common, maps.caption(view)[1] + notes]


def plot(ax: Axes | None, view: Slice, var: str) -> Axes:
    ax = canvas.axes(ax)
    canvas.entitle(ax, view.study.title, draw(ax, view, var))
    return ax
