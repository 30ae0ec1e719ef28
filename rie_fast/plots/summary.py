"""A lone point in the picture of `rie run`: its outputs as a table, and its trajectory."""

import warnings

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from rie_fast.analysis.slices import Slice
from rie_fast.engine.simulate import simulate
from rie_fast.errors import CoarseStepsWarning
from rie_fast.model.loading import DEFAULT_STEPS, Record
from rie_fast.model.outputs import Status
from rie_fast.model.stages import Stages
from rie_fast.model.study import Study
from rie_fast.plots import labels, maps, variables

MAX_NODES = 10**6  # a point with more steps is not recomputed for its picture


def trajectory(study: Study, most: int = MAX_NODES) -> xr.Dataset | None:
    """None if it has over so many steps, or none."""
    nodes, protocol = study.steps if isinstance(study.steps, int) else DEFAULT_STEPS, study.system.protocol
    if study.population and study.steps is None and isinstance(protocol, Record):
        nodes = len(protocol.t)
    elif isinstance(protocol, Stages):
        nodes += 2 * len(protocol.stages) * int(protocol.repeat(study.values(protocol.repeat.names)).item())
    if nodes > min(most, MAX_NODES):
        return None
    with warnings.catch_warnings(action="ignore", category=CoarseStepsWarning):  # the sweep gave it
        path = simulate(study)
    return path if path.sizes["t"] > 1 else None


def _texts(view: Slice, name: str) -> list[str]:
    known = variables.variable(view.study, name)
    codes = known.kind.codes if known else None
    items = np.atleast_1d(view.data[name].values).tolist()
    digits = 4 if view.study.population else 6
    texts = [labels.words(codes(item).name) if codes else labels.shown(item, digits) for item in items]
    if view.study.population and f"{name}_sd" in view.data and not variables.is_share(view.study, name):
        spreads = np.atleast_1d(view.data[f"{name}_sd"].values).tolist()
        texts = [text if text == "nan" else f"{text} ± {sd:.2g}" for text, sd in zip(texts, spreads, strict=True)]
    return ["none" if text == "nan" else text for text in texts]


def table(ax: Axes, view: Slice) -> list[list[str]]:
    """The outputs of a single point, in words and numbers. Returns its settings, and the notes."""
    rows, study = [], view.study
    for name, values in view.data.data_vars.items():
        known, texts = variables.variable(study, str(name)), _texts(view, str(name))
        if "mark" in values.dims:
            texts = [f"{mark}: {text}" for mark, text in zip(values["mark"].values, texts, strict=True)]
        if (name == "status" or view.data["status"] == Status.ok) and not (known and known.statistic == "sd"):
            when = " at that time" * variables.is_over_time(study, str(name))
            rows.append([labels.label(str(name), study) + when, ", ".join(texts)])
    ax.axis("off")
    widths = [0.64, 0.36] if study.population and not study.marks else [0.5, 0.5]
    ax.table(rows, loc="center", cellLoc="left", edges="horizontal", colWidths=widths).scale(
        1, min(1.6, 16 / len(rows))
    )
    settings, notes = maps.caption(view)
    return [settings, notes + ["± 1 s.d. of cells"] * bool(study.population)]
