"""A trajectory as a hysteresis loop, and what every picture of one needs."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from rie_fast.errors import StudyError
from rie_fast.evaluate.model import Model
from rie_fast.model.outputs import Status
from rie_fast.model.stages import Stages
from rie_fast.model.study import Study
from rie_fast.plots import canvas, labels, population
from rie_fast.plots.outline import outline

_MAX_ARROWS = 200
_NO_LEAP = 1e-6  # of its range: a mark that moves less sits out another's jump, and gets no arrow
_START: dict[str, Any] = {"ls": "", "marker": "o", "markersize": 8, "markerfacecolor": "white", "zorder": 3}
_END: dict[str, Any] = {"ls": "", "marker": "s", "markersize": 4.5, "zorder": 3}
_JUMP: dict[str, Any] = {"linestyle": ":", "color": canvas.RED, "gid": "jump"}
_ARROW = {"arrowstyle": "-|>", "color": canvas.RED, "linewidth": 0, "shrinkA": 0, "shrinkB": 0, "mutation_scale": 15}


def check(path: xr.Dataset) -> None:
    study = path.rie.study
    if isinstance(stages := study.system.protocol, Stages) and not stages.duration(study.values(stages.names)).any():
        raise StudyError("The protocol has no duration at this point, so there is no path to draw. Choose another.")
    if not {"S", "q", "ell", "energy", "n_jumps", "status"} <= path.keys() or path.sizes.get("t", 0) < 2:
        raise StudyError("This plot needs a trajectory with all its variables and two or more times. Select less.")


def settings(path: xr.Dataset, study: Study) -> list[str]:
    status = Status(path["status"].item())
    return labels.settings(study, {}) + ([] if status == Status.ok else [f"failed: {labels.words(status.name)}"])


def marks(path: xr.Dataset, study: Study) -> Iterator[tuple[int, xr.Dataset, list[str]]]:
    """Each mark's number in the study, its trajectory and its settings."""
    if not study.marks:
        yield 0, path, settings(path, study)
        return
    for mark in np.atleast_1d(path["mark"].values):
        part = path.sel(mark=mark) if "mark" in path.dims else path
        yield study.marks.index(mark), part, [f"mark {mark}", *settings(path, study)]


def _nodes(path: xr.Dataset, study: Study) -> dict[str, np.ndarray]:
    """What a step starts from. Where a selection has left some of that out, it is computed again."""
    nodes = {name: path[name].values for name in ("t", "S", "n_jumps")}
    states = ("ell", "q", "force")
    if "force" in path and (not study.marks or np.array_equal(path["mark"], study.marks)):
        nodes |= {name: path[name].transpose("t", ...).values for name in states}
    else:
        whole, _ = Model(study).trajectory()
        kept = np.isin(whole["t"], nodes["t"])
        if kept.sum() != len(nodes["t"]):
            raise StudyError("These times are not the trajectory's own. Draw its loop before you change them.")
        nodes |= {name: whole[name][kept] for name in states}
    return nodes | {name: nodes[name].reshape(len(nodes["t"]), -1) for name in states}


def plot_loop(ax: Axes | None, path: xr.Dataset) -> Axes:
    check(path)
    ax = canvas.axes(ax)
    canvas.entitle(ax, path.rie.study.title, draw_loop(ax, path))
    return ax


def draw_loop(ax: Axes, path: xr.Dataset) -> list[list[str]]:
    """Returns what the curves share, and no notes."""
    study = path.rie.study
    ell, q, jumps, chords = (population.mean_outline if study.population else outline)(study, _nodes(path, study))
    for mark, _, items in marks(path, study):
        points = np.column_stack([ell[:, mark], q[:, mark]])
        items += [f"straight lines across {chords:,} of its steps"] if chords else []
        (curve,) = ax.plot(*np.insert(points, jumps + 1, np.nan, axis=0).T, gid="state")
        colour = canvas.add_series(curve, items)
        ax.plot(*points[0], color=colour, **_START)
        ax.plot(*points[-1], color=colour, **_END)
        if jumps.size:
            gaps = np.stack([points[jumps], points[jumps + 1], np.full((len(jumps), 2), np.nan)], axis=1)
            ax.plot(*gaps.reshape(-1, 2).T, **_JUMP)
            leaps = abs(gaps[:, 1, 1] - gaps[:, 0, 1]) > _NO_LEAP * (np.nanmax(q[:, mark]) - np.nanmin(q[:, mark]))
            for tail, head, _ in gaps[leaps][:_MAX_ARROWS]:
                ax.annotate("", head, tail, arrowprops=_ARROW)

    common, named = canvas.series(ax)
    keys = {curve: text for curve, text in named.items() if text} | {
        canvas.key(**_START): "start",
        canvas.key(**_END): "end",
    }
    if any(curve.get_gid() == "jump" for curve in ax.lines):
        keys[canvas.key(**_JUMP)] = "jump"
    ax.legend(keys, keys.values(), loc="best", frameon=False)
    ax.set(xlabel=labels.drive("ell", study), ylabel=labels.label("q", study))
    return [common, []]
