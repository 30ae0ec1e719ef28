"""A trajectory over time, and as a hysteresis loop."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from rie_fast.errors import StudyError
from rie_fast.evaluate.model import Model
from rie_fast.model.outputs import Status
from rie_fast.model.study import Study
from rie_fast.plots import canvas, labels
from rie_fast.plots.outline import outline

_MAX_ARROWS = 200
_NO_LEAP = 1e-6  # of its range: a mark that moves less sits out another's jump, and gets no arrow
_DRIVE: dict[str, Any] = {"linestyle": "--", "linewidth": 1}
_START: dict[str, Any] = {"ls": "", "marker": "o", "markersize": 8, "markerfacecolor": "white", "zorder": 3}
_END: dict[str, Any] = {"ls": "", "marker": "s", "markersize": 4.5, "zorder": 3}
_JUMP: dict[str, Any] = {"linestyle": ":", "color": canvas.RED, "gid": "jump"}
_ARROW = {"arrowstyle": "-|>", "color": canvas.RED, "linewidth": 0, "shrinkA": 0, "shrinkB": 0, "mutation_scale": 15}


def check(path: xr.Dataset) -> None:
    if not {"S", "q", "ell", "energy", "n_jumps", "status"} <= path.keys() or path.sizes.get("t", 0) < 2:
        raise StudyError("This plot needs a trajectory with all its variables and two or more times. Select less.")


def settings(path: xr.Dataset, study: Study) -> list[str]:
    status = Status(path["status"].item())
    return labels.settings(study, {}) + ([] if status == Status.ok else [f"failed: {labels.words(status.name)}"])


def _marks(path: xr.Dataset, study: Study) -> Iterator[tuple[int, xr.Dataset, list[str]]]:
    """Each mark's number in the study, its trajectory and its settings."""
    if not study.marks:
        yield 0, path, settings(path, study)
        return
    for mark in np.atleast_1d(path["mark"].values):
        part = path.sel(mark=mark) if "mark" in path.dims else path
        yield study.marks.index(mark), part, [f"mark {mark}", *settings(path, study)]


def _key(**style: Any) -> Line2D:
    return Line2D([], [], color=style.pop("color", "0.3"), **style)


def plot_time(ax: Axes | None, path: xr.Dataset, drive: str = "ell") -> Axes:
    check(path)
    if drive not in ("ell", "S"):
        raise StudyError(f"drive = {drive!r} is unknown. Give 'ell' for the load, or 'S' for the stimulus.")
    ax, study = canvas.axes(ax), path.rie.study
    # The drive has other units than the state, so it gets a scale of its own. Later trajectories share it.
    twins = [other for other in ax.get_shared_x_axes().get_siblings(ax) if other.get_gid() == f"drive of {id(ax)}"]
    twin = twins[0] if twins else ax.twinx()
    twin.set_gid(f"drive of {id(ax)}")
    for _, part, items in _marks(path, study):
        canvas.add_series(ax.plot(part["t"], part["q"], gid="state")[0], items)
        twin.plot(part["t"], part[drive], **_DRIVE)
    common, named = canvas.series(ax)
    one_drive = all(np.array_equal(line.get_xydata(), twin.lines[0].get_xydata()) for line in twin.lines)
    for line, state in zip(twin.lines, named, strict=False):
        line.set_color("0.3" if one_drive else state.get_color())

    keys = {line: text or labels.label("q", study) for line, text in named.items()}
    keys[_key(**_DRIVE)] = labels.label(drive, study)
    columns = 3 if max(map(len, named.values())) < 16 else 1
    for one in (ax, twin):  # room for the legend above the curves
        one.autoscale(axis="y")
        low, high = one.get_ylim()
        one.set_ylim(low, high + 0.12 * -(-len(keys) // columns) * (high - low))
    ax.legend(keys, keys.values(), loc="upper center", ncols=columns, frameon=False, columnspacing=1, borderpad=0)
    ax.set(xlabel=labels.label("t", study), ylabel=labels.label("q", study))
    twin.set_ylabel(labels.label(drive, study))
    canvas.entitle(ax, study.title, [common])
    return ax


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
    ax, study = canvas.axes(ax), path.rie.study
    ell, q, jumps, chords = outline(study, _nodes(path, study))
    for mark, _, items in _marks(path, study):
        points = np.column_stack([ell[:, mark], q[:, mark]])
        items += [f"straight lines across {chords:,} of its steps"] if chords else []
        (line,) = ax.plot(*np.insert(points, jumps + 1, np.nan, axis=0).T, gid="state")
        colour = canvas.add_series(line, items)
        ax.plot(*points[0], color=colour, **_START)
        ax.plot(*points[-1], color=colour, **_END)
        if jumps.size:
            gaps = np.stack([points[jumps], points[jumps + 1], np.full((len(jumps), 2), np.nan)], axis=1)
            ax.plot(*gaps.reshape(-1, 2).T, **_JUMP)
            leaps = abs(gaps[:, 1, 1] - gaps[:, 0, 1]) > _NO_LEAP * (np.nanmax(q[:, mark]) - np.nanmin(q[:, mark]))
            for tail, head, _ in gaps[leaps][:_MAX_ARROWS]:
                ax.annotate("", head, tail, arrowprops=_ARROW)

    common, named = canvas.series(ax)
    keys = {line: text for line, text in named.items() if text} | {_key(**_START): "start", _key(**_END): "end"}
    if any(line.get_gid() == "jump" for line in ax.lines):
        keys[_key(**_JUMP)] = "jump"
    ax.legend(keys, keys.values(), loc="best", frameon=False)
    ax.set(xlabel=labels.label("ell", study), ylabel=labels.label("q", study))
    canvas.entitle(ax, study.title, [common])
    return ax
