"""The tilted landscape, with the state on it."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from rie_fast.errors import StudyError
from rie_fast.model.landscapes import LANDSCAPES
from rie_fast.model.study import Study
from rie_fast.plots import canvas, labels, paths

_SAMPLES = 401
_DASHES = ("-", "-", "--", "-.", ":")


def plot_landscape(ax: Axes | None, path: xr.Dataset, t: Any) -> Axes:
    paths.check(path)
    study = path.rie.study
    if study.marks and not len(study.marks) == path.sizes.get("mark") == 2:
        raise StudyError("A landscape can be drawn for one state or for two marks. Use plot_time or plot_loop.")
    nodes = _nodes(path, t)
    if study.marks and t is not None and len(nodes) > 1:
        raise StudyError("The landscape of two marks is drawn at one time. Give one value for t.")
    ax = canvas.axes(ax)
    values = {name: value.item() for name, value in study.values(study.system.names).items()}
    if study.marks:
        _contours(ax, path.sel(mark=list(study.marks)), values, _peak(path) if t is None else nodes[0])
    else:
        _curves(ax, path, values, nodes)
    ax.legend(frameon=bool(study.marks))
    canvas.entitle(ax, study.title, [paths.settings(path, study)])
    return ax


def _peak(path: xr.Dataset) -> int:
    change = np.nan_to_num(path["ell"].values - path["ell"].values[0])
    return int(np.abs(change).reshape(len(change), -1).sum(axis=1).argmax())


def _nodes(path: xr.Dataset, t: Any) -> list[int]:
    times = path["t"].values
    if t is None:
        return sorted({0, _peak(path), len(times) - 1})
    wanted = np.ravel(t)
    if wanted.dtype.kind not in "iuf" or not wanted.size or not ((times[0] <= wanted) & (wanted <= times[-1])).all():
        raise StudyError(f"t = {t!r:.60} is not in the trajectory. Give times from {times[0]:g} to {times[-1]:g}.")
    return [int(np.abs(times - time).argmin()) for time in wanted]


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
    q = _window(path["q"].values, study, values)
    untilted = study.system.energy(values | {"q": q})
    for i, node in enumerate(nodes):
        now, colour = path.isel(t=node), canvas.PALETTE[i % len(canvas.PALETTE)]
        text = rf"$t$ = {now['t'].item():.3g}, $\ell$ = {labels.shown(now['ell'].item(), 3)}"
        ax.plot(q, untilted - q * now["ell"].item(), _DASHES[i % len(_DASHES)], color=colour, label=text)
        ax.plot(now["q"], now["energy"], "o", color=colour, markersize=9, markeredgecolor="white", zorder=3)
    ax.set(xlabel=labels.label("q", study), ylabel=r"stored energy $F(q) - q\ell$")


def _contours(ax: Axes, path: xr.Dataset, values: dict[str, float], node: int) -> None:
    study, q, ell = path.rie.study, path["q"].values, path["ell"].values[node]
    grids = np.meshgrid(*(_window(q[:, i], study, values, f"_{mark}") for i, mark in enumerate(study.marks)))
    energy = study.system.energy(values | dict(zip(study.marks, grids, strict=True)))
    energy = np.ma.masked_invalid(energy - grids[0] * ell[0] - grids[1] * ell[1])
    filled = ax.contourf(*grids, energy, levels=24, cmap="Blues")
    time = f"$t$ = {path['t'].values[node]:.3g}"
    ax.figure.colorbar(filled, ax=ax, label=f"{labels.label('energy', study)} at {time}")
    ax.plot(*q.T, color=canvas.RED, label="path", clip_on=False)
    ax.plot(
        *q[node], "o", color="black", markersize=9, markeredgecolor="white", label=f"state at {time}", clip_on=False
    )
    ax.set(xlabel=study.marks[0], ylabel=study.marks[1])
