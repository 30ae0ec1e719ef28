"""The picture that `rie run` leaves of an experiment: time courses and the dose response first."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rie_fast.analysis import slices
from rie_fast.analysis.settings import fixed_settings
from rie_fast.errors import CoarseStepsWarning, StillMovingWarning
from rie_fast.model.outputs import Status
from rie_fast.model.stages import Stages
from rie_fast.model.study import Study
from rie_fast.plots import canvas, cells, course, curves, labels, maps, paths, summary, variables

_READOUTS = 2  # that get a row
_MAX_CELLS = 2**20  # of a point whose cells are drawn
_MAX_NODES = 2 * 10**7  # of all the cells of a point whose trajectory is drawn

Panel = Callable[[Axes], list[list[str]]]  # it draws, and returns what it held fixed and its notes


def is_experiment(study: Study) -> bool:
    return bool(isinstance(study.system.protocol, Stages) or study.times or study.observables or study.population)


def _readouts(cube: xr.Dataset, study: Study) -> list[tuple[xr.Dataset, str]]:
    """The observables, or else the most telling quantity, for each mark that has its own."""
    names = [name for name in variables.main_outputs(cube, study) if name not in ("regime", "switched", "status")]
    names = [name for name in names if name in study.observables] or names[:1]
    found = []
    for name in names:
        marks = range(cube.sizes["mark"]) if "mark" in cube[name].dims else ()
        found += [(cube.isel(mark=mark), name) for mark in marks] or [(cube, name)]
    return found[:_READOUTS]


def _curves(cube: xr.Dataset, study: Study, name: str, x: str, by: str | None = None) -> Panel:
    return partial(curves.draw, view=curves.view_of(cube, study, name, x, by), var=name)


def _map(ax: Axes, view: slices.Slice, name: str) -> list[list[str]]:
    maps.draw(ax, view, name)
    return maps.caption(view)


def _of_the_cube(cube: xr.Dataset, study: Study, point: dict[str, int]) -> Iterator[Panel]:
    doses, readouts = curves.dose_axes(cube, study), _readouts(cube, study)
    timed = bool(study.times) and cube.sizes.get("t", 0) > 1
    for i, (part, name) in enumerate(readouts):
        followed = name if variables.is_over_time(study, name) else "q" if not i else None
        if timed and followed in part:
            yield _curves(part, study, str(followed), "t", doses[0] if doses else None)
        if doses:
            yield _curves(part, study, name, doses[0])
    others = [name for name in doses if not {*cube[name].dims} & {*cube[doses[0]].dims}]
    if timed and others and len(readouts) == 1 and "q" in cube:  # what the next axis does, at the point's dose
        same = cube.isel({dim: point[str(dim)] for dim in cube[doses[0]].dims})
        yield _curves(same, study, "q", "t", others[0])
    for name in [name for name in ("fraction_switched", "regime", "switched") if name in cube and doses][:1]:
        view = maps.view_of(cube, study, name, doses[0], None)
        wide = view.y and min(np.unique(view.data[axis]).size for axis in view.drawn) > 2
        if wide and any(np.unique(values).size > 1 for values in view.data.data_vars.values()):
            yield partial(_map, view=view, name=name)


def _telling_point(cube: xr.Dataset, study: Study) -> dict[str, int]:
    """The usual places on the axes, but in a population the dose that splits the cells most evenly."""
    point = {str(dim): slices.home(cube, study, str(dim)) for dim in cube["status"].dims}
    if "fraction_switched" in cube and (doses := curves.dose_axes(cube, study)):
        along = str(cube[doses[0]].dims[0])
        shares = cube["fraction_switched"].isel({dim: at for dim, at in point.items() if dim != along}).values
        if (unevenness := np.nan_to_num(abs(shares - 0.5), nan=1)).min() < 0.5:
            point[along] = int(unevenness.argmin())
    return point


def _of_one_point(point: xr.Dataset, study: Study, drawn: int, over_time: bool) -> Iterator[Panel]:
    """What is computed again: the cells, the trajectory if `over_time`, and the loop if a row has room for it."""
    if point["status"] != Status.ok:
        return
    one = study.at(**fixed_settings(point, study))
    count = study.population.cells if study.population else 1
    if with_cells := bool(study.population and count <= _MAX_CELLS):
        with warnings.catch_warnings():  # the run gave these
            for category in (CoarseStepsWarning, StillMovingWarning):
                warnings.simplefilter("ignore", category)
            found = point.rie.cells()
        yield partial(cells.draw, cells=found, study=one, var=cells.default_variable(study))
    drawn += with_cells + over_time
    loop = drawn % 2 or (over_time and drawn == 2)
    if (over_time or loop) and (path := summary.trajectory(one, _MAX_NODES // count)) is not None:
        if over_time:
            shown = next((name for name, formula in study.observables.items() if formula.timed), "q")
            yield partial(course.draw_time, path=path, drive="ell", var=shown)
        if loop:
            yield partial(paths.draw_loop, path=path)


def draw(figure: Figure, cube: xr.Dataset, study: Study) -> None:
    """Each panel says what it alone holds fixed, and the title says the rest."""
    point, lone = _telling_point(cube, study), not curves.dose_axes(cube, study)
    panels = [*_of_the_cube(cube, study, point)]
    panels += _of_one_point(cube.isel(point), study, len(panels), lone or not study.times or cube.sizes.get("t", 0) < 2)
    if lone:
        panels.append(partial(summary.table, view=slices.take(cube, study, map(str, cube.data_vars), None, None)))
    elif not panels:
        name = variables.main_outputs(cube, study)[0]
        panels.append(partial(_map, view=maps.view_of(cube, study, name, None, None), name=name))
    columns = 3 if len(panels) == 3 else min(len(panels), 2)
    rows = -(-len(panels) // columns)
    figure.set_size_inches(max(5.6 * columns, 7), 3.6 * rows + 0.9)
    axes = [figure.add_subplot(rows, columns, i) for i in range(1, len(panels))]
    axes.append(figure.add_subplot(rows, columns, (len(panels), rows * columns)))
    captions = [panel(ax) for panel, ax in zip(panels, axes, strict=True)]
    common = [item for item in captions[0][0] if all(item in fixed for fixed, _ in captions)]
    for ax, (fixed, notes) in zip(axes, captions, strict=True):
        own = [item for item in fixed if item not in common]
        ax.set_title(labels.heading("", [own + notes], 44), fontsize="medium")
    canvas.letter(axes)
    figure.suptitle(labels.heading(study.title, [common], int(figure.get_figwidth() * 10)), linespacing=1.4)
