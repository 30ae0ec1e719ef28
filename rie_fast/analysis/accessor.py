"""The `.rie` accessor on cubes and trajectories.

It is imported whenever xarray is, so each method imports Matplotlib or the engine when it is called.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import xarray as xr

from rie_fast.errors import StudyError
from rie_fast.model.study import Study
from rie_fast.storage.contents import is_design, stored_study

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap


@xr.register_dataset_accessor("rie")
class RieAccessor:
    """Analyse a cube, a selection from one, a trajectory or a design.

    Keywords such as `k=1` choose a value on an axis, as `.sel` does. A plot fixes any axis that is left over at a
    value near its default, and its title says which. It draws on `ax`, or else on a new figure, and returns the axes.
    """

    def __init__(self, data: xr.Dataset) -> None:
        self._data = data

    @property
    def study(self) -> Study:
        """The whole study that made this dataset, also after `.sel` and `.isel`. Refuses if a coordinate denies it.

        Of a design, it is the study at the designed values.
        """
        from rie_fast.analysis.settings import contradiction

        if is_design(self._data.attrs):
            from rie_fast.planning.saved import designed_study

            return designed_study(self._data)
        study = self._stored
        if found := contradiction(self._data, study):
            raise StudyError(
                f"The study in the attributes did not make this dataset: {found}. It was joined or relabelled, so "
                "take the study from the cube that it came from."
            )
        return study

    @property
    def _stored(self) -> Study:
        if is_design(self._data.attrs):
            raise StudyError("This needs a cube, and not a design. Make one with rie.sweep(design.rie.study).")
        return stored_study(self._data.attrs, "This dataset")

    def trajectory(self, /, **point: Any) -> xr.Dataset:
        """Recompute one point over time. `point` gives the axes that a selection has not fixed, on the grid or not.

        The cube's values at that point, or around it, are computed again first, and must agree.
        """
        from rie_fast.analysis.point import checked_study
        from rie_fast.analysis.slices import position
        from rie_fast.engine.simulate import simulate

        if is_design(self._data.attrs):
            chosen = {name: point.pop(name) for name in list(point) if name in self._data.dims}
            design = self._data.isel({name: position(self._data, name, own) for name, own in chosen.items()})
            return simulate(design.rie.study.at(**point))
        return simulate(checked_study(self._data, self._stored, point))

    def cells(self, /, **point: Any) -> xr.Dataset:
        """Recompute the cells of one point of a population, over a dimension `cell`. `point` is as in `trajectory`.

        The result is a cube of single cells, with the varied parameters as its coordinates.
        """
        from rie_fast.analysis.point import cells_at

        return cells_at(self._data, self._stored, point)

    def boundary(self, along: str, /, var: str = "regime", **at: Any) -> xr.DataArray:
        """The values of the parameter `along` at which `regime`, `switched` or `n_jumps` changes.

        `var` may also be an observable that is a comparison. In a population that, or any `fraction_`, changes where
        it passes a half.

        The grid brackets each change, and bisection on the model narrows it to rounding. The result has the cube's
        other dimensions and a `transition` dimension, with labels such as "reversible->locked_in", read as `along`
        grows. It is NaN where a line has no such change between two neighbours that both have a result.
        """
        from rie_fast.analysis.boundary import boundary

        return boundary(self._select(at), self._stored, along, var)

    def sensitivity(self, /, var: str, over: str | Sequence[str] | None = None, **at: Any) -> xr.Dataset:
        """Which parameter decides a variable: its Sobol indices `first` and `total`, over a dimension `parameter`.

        `first` is the share of the variable's `variance` that a parameter explains by itself. `total` adds its
        interactions with the others. Both are exact for the grid, with each of its points equally likely.

        `over` names the axes to compare, by default those of all parameters. Other dimensions, such as `t`, stay. The
        indices are NaN where the variable does not vary.
        """
        from rie_fast.analysis.sensitivity import sensitivity

        return sensitivity(self._select(at), self._stored, var, over)

    def plot_sensitivity(
        self, /, var: str, over: str | Sequence[str] | None = None, *, ax: "Axes | None" = None, **at: Any
    ) -> "Axes":
        """The indices of `sensitivity` as bars, or as curves if the variable has times."""
        from rie_fast.plots import sensitivity

        return sensitivity.plot(ax, self._select(at), self._stored, var, over)

    def phase_diagram(
        self, /, x: str | None = None, y: str | None = None, *, ax: "Axes | None" = None, **at: Any
    ) -> "Axes":
        """The regimes over two axes, or over two parameters of scattered cases."""
        return self.plot_map("regime", x, y, ax=ax, **at)

    def plot_map(
        self,
        /,
        var: str,
        x: str | None = None,
        y: str | None = None,
        *,
        ax: "Axes | None" = None,
        cmap: "str | Colormap | None" = None,
        **at: Any,
    ) -> "Axes":
        """Any variable over two axes, or as a curve if one is left. For coupled marks, `var` may be "scarred"."""
        from rie_fast.analysis.slices import select
        from rie_fast.plots import design, maps

        if is_design(self._data.attrs):
            study = stored_study(self._data.attrs, "This design")
            return design.plot_map(ax, select(self._data, study, at), study, var, x, y, cmap)
        return maps.plot(ax, maps.view_of(self._select(at), self._stored, var, x, y), var, cmap)

    def plot_curves(
        self, /, var: str, x: str | None = None, by: str | None = None, *, ax: "Axes | None" = None, **at: Any
    ) -> "Axes":
        """A variable along `x`, with a curve for each value of `by`: time courses, or dose responses.

        Over "t" the stages are shaded. A population's mean has a band of one standard deviation.
        """
        from rie_fast.plots import curves

        return curves.plot(ax, curves.view_of(self._select(at), self._stored, var, x, by), var)

    def plot_cells(self, /, var: str | None = None, *, ax: "Axes | None" = None, **point: Any) -> "Axes":
        """The distribution of a variable over one point's cells, as a histogram for each time.

        By default it is the first observable that is not a comparison, or else the state.
        """
        from rie_fast.plots import cells

        return cells.plot(ax, self._data, self._stored, var, point)

    def plot_convergence(self, /, var: str = "energy_defect", *, ax: "Axes | None" = None, **at: Any) -> "Axes":
        """The error of an output against the step size, with its fitted order. The cube needs a `steps` axis."""
        from rie_fast.plots.convergence import plot_convergence

        return plot_convergence(ax, self._select(at), self._stored, var)

    def plot_time(self, /, drive: str = "ell", *, var: Any = "q", ax: "Axes | None" = None, **point: Any) -> "Axes":
        """The state and its `drive`, "ell" or "S", over time: of a trajectory, or of one point of a cube.

        `var` names an observable, or another variable of the trajectory, to draw in place of the state.
        """
        from rie_fast.plots.course import plot_time

        if not isinstance(var, str):  # it is the value of a parameter of that name
            var, point = "q", point | {"var": var}
        return plot_time(ax, self._path(point, check=False), drive, var)

    def plot_loop(self, /, *, ax: "Axes | None" = None, **point: Any) -> "Axes":
        """The state against the load, with an arrow at each jump."""
        from rie_fast.plots.paths import plot_loop

        return plot_loop(ax, self._path(point))

    def plot_landscape(
        self, /, t: float | Sequence[float] | None = None, *, ax: "Axes | None" = None, **point: Any
    ) -> "Axes":
        """The tilted landscape F(q) − qℓ with the state on it, by default at the start, the peak load and the end."""
        from rie_fast.plots.landscape import plot_landscape

        return plot_landscape(ax, self._path(point), t)

    def explore(self) -> Any:
        """A Jupyter widget: a map of any output over any two axes, beside the loop of a chosen point."""
        from rie_fast.plots.explorer import Explorer

        return Explorer(self._data, self._stored).widget

    def _select(self, at: dict[str, Any]) -> xr.Dataset:
        from rie_fast.analysis.slices import select

        return select(self._data, self._stored, at)

    def _path(self, point: dict[str, Any], check: bool = True) -> xr.Dataset:
        """`check` is for a plot that adds what it computes from the study to a trajectory that it is given."""
        from rie_fast.analysis.replay import check_path
        from rie_fast.analysis.slices import is_path, select

        marks = {"mark": point.pop("mark")} if "mark" in point else {}
        if is_design(self._data.attrs):
            path = self.trajectory(**point)
            return select(path, path.rie.study, marks)
        path = self._data if is_path(self._data, self._stored) and not point else self.trajectory(**point)
        if check and path is self._data:
            check_path(path, self._stored)
        return select(path, self._stored, marks)
