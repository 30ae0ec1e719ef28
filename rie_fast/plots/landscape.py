"""The tilted landscape, with the state on it."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from rie_fast.errors import StudyError
from rie_fast.formulas.batched import evaluate
from rie_fast.model.landscapes import LANDSCAPES
from rie_fast.model.parameters import SAME_TIME
from rie_fast.model.stages import Stages
from rie_fast.model.study import Study
from rie_fast.plots import canvas, labels, paths, population, variables

_SAMPLES = 401
_DOTS = 48  # a population's cells are gathered in so many bins across the picture
_AREA = 260  # of a dot that holds all the cells, in square points
_DASHES = ("-", "-", "--", "-.", ":")


def plot_landscape(ax: Axes | None, path: xr.Dataset, t: Any) -> Axes:
    paths.check(path)
    study = path.rie.study
    if study.marks and not len(study.marks) == path.sizes.get("mark") == 2:
        raise StudyError("A landscape can be drawn for one state or for two marks. Use plot_time or plot_loop.")
    since = study.since_names
    for name in variables.differing(study, (*study.system.landscape_names, *study.system.loading_names, *since)):
        raise StudyError(
            f"The cells differ in {name}, so each has a tilted landscape of its own. Draw one cell's, as with "
            "`cube.rie.cells(...).isel(cell=0).rie.plot_landscape()`, or use plot_cells."
        )
    nodes = _nodes(path, t)
    if study.marks and t is not None and len(nodes) > 1:
        raise StudyError("The landscape of two marks is drawn at one time. Give one value for t.")
    ax = canvas.axes(ax)
    values = {name: value.item() for name, value in study.values(study.system.names).items()}
    if study.marks:
        _contours(ax, path.sel(mark=list(study.marks)), values, _peak(path) if t is None else nodes[0])
    else:
        _curves(ax, path, values, nodes)
    notes = ["a dot's area is its share of the cells"] * bool(study.population)
    ax.legend(frameon=bool(study.marks))
    canvas.entitle(ax, study.title, [paths.settings(path, study), notes])
    return ax


def _peak(path: xr.Dataset) -> int:
    """The node of the greatest load. Where an experiment holds that, it is the last, when the state has answered."""
    change = np.nan_to_num(path["ell"].values - path["ell"].values[0])
    change = np.abs(change).reshape(len(change), -1).sum(axis=1)
    first = int(change.argmax())
    study = path.rie.study
    if not (isinstance(study.system.protocol, Stages) or study.population) or not change[first]:
        return first
    return first + int(np.r_[change[first:] != change[first], True].argmax()) - 1


def _nodes(path: xr.Dataset, t: Any) -> list[int]:
    times = path["t"].values
    if t is None:
        return sorted({0, _peak(path), len(times) - 1})
    wanted = np.ravel(t)
    if wanted.dtype.kind not in "iuf" or not wanted.size or not ((times[0] <= wanted) & (wanted <= times[-1])).all():
        raise StudyError(f"t = {t!r:.60} is not in the trajectory. Give times from {times[0]:g} to {times[-1]:g}.")
    nodes = np.array([np.abs(times - time).argmin() for time in wanted])
    if isinstance(path.rie.study.system.protocol, Stages):
        # As in a cube, a time at an instant change is just before it. A later one is in the stage that it begins.
        hair = len(times) * np.spacing(times[-1]) + SAME_TIME * abs(wanted)
        before, after = np.searchsorted(times, times[nodes] - hair), np.searchsorted(times, times[nodes] + hair)
        changes = after - before > 1
        nodes = np.where(changes & (wanted > times[nodes] + hair), np.minimum(after, len(times) - 1), before)
    return [int(node) for node in nodes]


def _states(path: xr.Dataset, nodes: list[int]) -> np.ndarray:
    """Over the cells, these nodes and any marks."""
    study = path.rie.study
    if not study.population:
        return path["q"].values[None, nodes]
    t = path["t"].values
    for node in (node for node in nodes if node and t[node] == t[node - 1]):
        raise StudyError(
            f"The cells are read just before an instant change, and this is just after one, at t = {t[node]:g}. "
            "Give t, with another time."
        )
    return population.states(study, t[nodes])


def _gathered(states: np.ndarray, windows: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The mean state of the cells in each bin that has any, with a column for each mark, and its dot's area."""
    known = states[np.isfinite(states).all(axis=1)]
    widths = np.array([np.ptp(window) or 1 for window in windows]) / _DOTS
    _, bins, counts = np.unique(np.round(known / widths), axis=0, return_inverse=True, return_counts=True)
    means = np.column_stack([np.bincount(bins.ravel(), column) / counts for column in known.T])
    return means, _AREA * counts / len(states)


def _window(states: np.ndarray, study: Study, values: dict[str, float], suffix: str = "") -> np.ndarray:
    """States around those that were visited, within the bounds."""
    seen = [*states[np.isfinite(states)], values[f"q0{suffix}"]]
    if study.landscape in LANDSCAPES and LANDSCAPES[study.landscape].two_wells:
        seen += [-values["a"], values["a"]]
    low, high = np.min(seen), np.max(seen)
    margin = 0.25 * (high - low) or abs(high) or 1.0
    low, high = max(low - margin, values[f"q_lower{suffix}"]), min(high + margin, values[f"q_upper{suffix}"])
    return np.linspace(low, high, _SAMPLES)


def _curves(ax: Axes, path: xr.Dataset, values: dict[str, float], nodes: list[int]) -> None:
    study = path.rie.study
    states = _states(path, nodes)
    q = _window(np.append(path["q"].values, states), study, values)
    untilted = evaluate(study.system.energy, values, {"q": q})
    for i, node in enumerate(nodes):
        now, colour = path.isel(t=node), canvas.PALETTE[i % len(canvas.PALETTE)]
        text = rf"$t$ = {now['t'].item():.3g}, $\ell$ = {labels.shown(now['ell'].item(), 3)}"
        ax.plot(q, untilted - q * now["ell"].item(), _DASHES[i % len(_DASHES)], color=colour, label=text)
        if study.population:
            places, areas = _gathered(states[:, i, None], [q])
            heights = evaluate(study.system.energy, values, {"q": places}) - places * now["ell"].item()
            ax.scatter(places, heights, areas, colour, alpha=0.75, linewidths=0, zorder=3, gid="cells")
        else:
            ax.plot(now["q"], now["energy"], "o", color=colour, markersize=9, markeredgecolor="white", zorder=3)
    ax.set(xlabel=labels.label("q", study, alone=True), ylabel=r"stored energy $F(q) - q\ell$")


def _contours(ax: Axes, path: xr.Dataset, values: dict[str, float], node: int) -> None:
    study, q, ell = path.rie.study, path["q"].values, path["ell"].values[node]
    states = _states(path, [node])[:, 0]
    windows = [_window(np.r_[q[:, i], states[:, i]], study, values, f"_{mark}") for i, mark in enumerate(study.marks)]
    grids = np.meshgrid(*windows)
    energy = evaluate(study.system.energy, values, dict(zip(study.marks, grids, strict=True)))
    energy = np.ma.masked_invalid(energy - grids[0] * ell[0] - grids[1] * ell[1])
    filled = ax.contourf(*grids, energy, levels=24, cmap="Blues")
    time = f"$t$ = {path['t'].values[node]:.3g}"
    ax.figure.colorbar(filled, ax=ax, label=f"{labels.label('energy', study)} at {time}")
    ax.plot(*q.T, color=canvas.RED, label="mean path" if study.population else "path", clip_on=False)
    style: dict[str, Any] = {"color": "black", "clip_on": False}
    if study.population:
        places, areas = _gathered(states, windows)
        ax.scatter(
            places[:, 0], places[:, 1], areas, linewidths=0, zorder=3, gid="cells", label=f"cells at {time}", **style
        )
    else:
        ax.plot(*q[node], "o", markersize=9, markeredgecolor="white", label=f"state at {time}", **style)
    ax.set(xlabel=study.marks[0], ylabel=study.marks[1])
