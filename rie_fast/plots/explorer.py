"""The notebook explorer. It sends pictures, so it needs no Matplotlib backend and little of the browser."""

import html
import io
import warnings
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from rie_fast.analysis import slices
from rie_fast.engine.simulate import simulate
from rie_fast.errors import StudyError
from rie_fast.model.study import Study
from rie_fast.plots import maps, paths, scales, variables
from rie_fast.plots.classes import SCARRED
from rie_fast.plots.experiment import is_experiment

_INCHES, _DPI = (6.4, 4.4), 110
_KEPT_SLICES = 16


class Explorer:
    """The sliders of the drawn axes move the point on the map, and the others choose the slice."""

    def __init__(self, data: xr.Dataset, study: Study) -> None:
        try:
            import ipywidgets as w
        except ImportError:
            raise StudyError("explore() needs ipywidgets. Install it, or rie-fast's explore extra.") from None
        slices.require(data, [])
        if slices.is_path(data, study) or not (names := slices.axis_names(data, study)):
            raise StudyError("explore() needs a cube with an axis. For one point, use plot_loop().")
        self.data, self.study = data, study
        self._view = lru_cache(_KEPT_SLICES)(self._load)
        self._path = lru_cache(1)(lambda point: simulate(study, **dict(point)))  # dear for a population
        self._positions: dict[tuple[Any, ...], Any] = {}

        outputs = [str(name) for name in data.data_vars] + [SCARRED] * ("mark" in data.dims and "scar" in data)
        first = "regime" if "regime" in data else outputs[0]
        first = variables.main_outputs(data, study)[0] if is_experiment(study) else first
        x, y = slices.choose_axes(data, study, None, None)
        self.x = w.Dropdown(description="x", options=names, value=x)
        self.y = w.Dropdown(description="y", options=names if y else [], value=y, disabled=not y)
        self.var = w.Dropdown(description="output", options=outputs, value=first)
        self.sliders, self.readouts, self.orders = {}, {}, {}
        for dim in (str(dim) for dim, size in data.sizes.items() if size > 1):
            values = data[dim].values
            order = self.orders[dim] = np.argsort(values) if values.dtype.kind in "iuf" else np.arange(len(values))
            start = int((order == slices.home(data, study, dim)).argmax())
            # A slider holds a place, not a value, so that a long axis is never sent to the browser.
            self.sliders[dim] = w.IntSlider(
                start, max=len(order) - 1, description=dim, readout=False, continuous_update=False
            )
            self.readouts[dim] = w.HTML(layout={"min_width": "6em"})
        self.map, self.loop = (w.Image(layout={"width": "49%", "object_fit": "contain"}) for _ in range(2))
        self.message = w.HTML()

        wrapping = {"flex_flow": "row wrap"}
        rows = [w.HBox([self.sliders[dim], self.readouts[dim]]) for dim in self.sliders]
        menus = w.HBox([self.x, self.y, self.var], layout=wrapping)
        pictures = w.HBox([self.map, self.loop], layout={"max_width": "1300px", "overflow": "hidden"})
        self.widget = w.VBox([menus, w.HBox(rows, layout=wrapping), pictures, self.message])
        for control in (self.x, self.y, self.var, *self.sliders.values()):
            control.observe(self._changed, "value")
        self._refresh()

    def _changed(self, change: Any) -> None:
        if self.x.value == self.y.value:  # the axes swap, and that change redraws
            (self.y if change.owner is self.x else self.x).value = change.old
        else:
            self._refresh()

    def _refresh(self) -> None:
        """A notebook hides what a callback raises or warns of, so both are shown under the pictures."""
        places = {dim: int(self.orders[dim][slider.value]) for dim, slider in self.sliders.items()}
        point = self.data.coords.to_dataset().isel(places, missing_dims="ignore")
        for dim, readout in self.readouts.items():
            value = self.data[dim].values[places[dim]].item()
            readout.value = html.escape(f"{value:.6g}" if isinstance(value, float) else str(value))
        problems = []
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            try:
                self.map.value = self._draw_map(places, point)
                self.loop.value = self._draw_loop(point)
            except (StudyError, RuntimeError, OSError) as error:
                self.map.value = self.loop.value = b""
                problems.append(str(error))
        if caught:  # a path that is kept would not warn again
            self._path.cache_clear()
        problems += [str(warning.message) for warning in caught]
        self.message.value = "<br>".join(map(html.escape, dict.fromkeys(problems)))

    def _load(self, var: str, x: str, y: str | None, places: tuple[tuple[str, int], ...]) -> slices.Slice:
        return maps.view_of(self.data.isel(dict(places)), self.study, var, x, y)

    def _draw_map(self, places: dict[str, int], point: xr.Dataset) -> bytes:
        var, x, y = self.var.value, self.x.value, self.y.value
        if self.study.times and y and "t" in (x, y) and not variables.is_over_time(self.study, var):
            x, y = y if x == "t" else x, None  # it is of the whole run, so the other axis gives a curve
        spanned = {dim for name in (x, y) if name for dim in self.data[name].dims}
        spanned |= {"mark"} if var == SCARRED else set()
        view = self._view(var, x, y, tuple((dim, at) for dim, at in places.items() if dim not in spanned))
        ax = maps.plot(_new_axes(), view, var)
        for name, line in zip(view.drawn, (ax.axvline, ax.axhline), strict=False):
            value = point[name].item() if name in point.coords else places[name]
            if (place := scales.locate(view.data[name].values, value)) is not None:
                line(place, color="white", linewidth=2, alpha=0.7)
                line(place, color="black", linewidth=0.7)
        return self._png(ax, var, x, y)

    def _draw_loop(self, point: xr.Dataset) -> bytes:
        path = self._path(tuple(slices.point_of(point, self.study).items()))
        return self._png(paths.plot_loop(_new_axes(), path))

    def _png(self, ax: Axes, *kind: Any) -> bytes:
        """A layout costs more than the drawing, so each kind of picture gets one, with room for wider numbers."""
        figure, legend = ax.figure.figure, ax.get_legend()
        kind += (ax.get_title().count("\n"), *(text.get_text() for text in (legend.get_texts() if legend else ())))
        if kind not in self._positions:
            ConstrainedLayoutEngine(w_pad=0.25).execute(figure)
            self._positions[kind] = ax.get_position()
        ax.set_position(self._positions[kind])
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", dpi=_DPI, pil_kwargs={"compress_level": 1})
        return buffer.getvalue()


def _new_axes() -> Axes:
    return Figure(_INCHES, _DPI).subplots()
