"""The figures of the paper's experiments, in its order."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import rie_fast as rie
from studies.paper.cases import BOUND, DOUBLE_WELL, LINEAR, MANUFACTURED, OSCILLATING, TAU, Case

_COLOURS = ("#0072B2", "#E69F00", "#009E73")


def _figure(panels: int = 1) -> Figure:
    figure = Figure((5.4 * panels, 4), layout="constrained")
    figure.subplots(1, panels)
    return figure


def _titled(case: Case) -> tuple[Figure, Axes]:
    figure = _figure()
    figure.axes[0].set_title(f"{case.name.replace('_', ' ')} case", fontsize="medium")
    return figure, figure.axes[0]


def _linear_histories() -> Figure:
    figure = _figure(2)
    left, right = figure.axes
    for ax, rho in ((left, 0.1), (right, 0.3)):
        rie.simulate(LINEAR.study, rho=rho, steps=2000).rie.plot_time("S", ax=ax)
    right.set_ylim(left.get_ylim())
    return figure


def _linear_loops() -> Figure:
    figure = _figure()
    for rho in (0.1, 0.3):
        rie.simulate(LINEAR.study, rho=rho, steps=2000).rie.plot_loop(ax=figure.axes[0])
    return figure


def _history_and_loop(case: Case, drive: str) -> Figure:
    figure, path = _figure(2), rie.simulate(case.study)
    left, right = figure.axes
    path.rie.plot_time(drive, ax=left)
    path.rie.plot_loop(ax=right)
    return figure


def _staircases(case: Case, counts: tuple[int, ...]) -> Figure:
    figure, ax = _titled(case)
    t = np.linspace(0, 1, 4001)
    ax.plot(t, case.exact(t), color="black", linewidth=2, label="exact")
    for steps, colour in zip(counts, _COLOURS, strict=True):
        path = rie.simulate(case.study, steps=steps)
        ax.step(path.t, path.q, where="post", color=colour, linewidth=1.1, label=f"$h$ = 1/{steps}")
    ax.set(xlabel="time $t$", ylabel="state $q$")
    ax.legend(frameon=False)
    return figure


def _finish_errors(ax: Axes, case: Case, h: np.ndarray, finest: float, name: str) -> None:
    ax.plot(h, finest * h / h.min(), "--", color="0.3", linewidth=1, label="slope 1", scaley=False)
    if case is OSCILLATING:
        ax.axvline(TAU, linestyle=":", color="0.3", label=r"$h = \tau$")
    ax.set(xlabel="step size $h$", ylabel=name)
    ax.legend(frameon=False)


def _state_errors(case: Case) -> Figure:
    figure, ax = _titled(case)
    cube, h = case.refined, 1 / case.refined.steps.values
    away = ", away from the jump" if np.isfinite(case.t_jump) else ""
    ax.loglog(h, cube.largest_error, "^", color=_COLOURS[1], label=rf"$L^\infty${away}")
    ax.loglog(h, cube.mean_error, "o", color=_COLOURS[0], label="$L^1$")
    ax.set_ylim(ax.get_ylim())
    _finish_errors(ax, case, h, cube.mean_error[-1].item(), "state error")
    return figure


def _defects(case: Case) -> Figure:
    figure = _figure()
    case.refined.rie.plot_convergence(ax=figure.axes[0])
    return figure


def _oscillating_defects() -> Figure:
    """No order is fitted, as the coarse steps do not resolve the load."""
    figure, ax = _titled(OSCILLATING)
    defect, h = OSCILLATING.refined.energy_defect, 1 / OSCILLATING.refined.steps.values
    ax.loglog(h, defect, "s", color=_COLOURS[0], label="computed")
    ax.loglog(h, BOUND * h, color=_COLOURS[1], label="the bound $C h$")
    _finish_errors(ax, OSCILLATING, h, defect[-1].item(), r"energy defect $\Sigma\, e_i$")
    return figure


def figures() -> Iterator[tuple[str, Figure]]:
    yield "linear_histories", _linear_histories()
    yield "linear_loops", _linear_loops()
    yield "linear_defect", _defects(LINEAR)
    yield "oscillating_history_and_loop", _history_and_loop(OSCILLATING, "ell")
    yield "oscillating_state_error", _state_errors(OSCILLATING)
    yield "oscillating_defect", _oscillating_defects()
    for case, drive, counts in ((DOUBLE_WELL, "S", (10, 25, 100)), (MANUFACTURED, "ell", (12, 30, 120))):
        yield f"{case.name}_history_and_loop", _history_and_loop(case, drive)
        yield f"{case.name}_staircases", _staircases(case, counts)
        yield f"{case.name}_state_error", _state_errors(case)
        yield f"{case.name}_defect", _defects(case)
