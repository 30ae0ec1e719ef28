"""Shade the stages of a protocol behind the curves of a plot over time."""

from collections.abc import Mapping
from typing import Any
from weakref import WeakKeyDictionary, WeakSet

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from rie_fast.formulas.parse import Formula
from rie_fast.model.axes import Varying
from rie_fast.model.resolve import evaluation_order
from rie_fast.model.stages import Stages
from rie_fast.model.study import Study
from rie_fast.plots import labels, variables

_TINTS = ("#FBE3B8", "#CDE6F6", "#CDEBDD", "#F1D7E6", "#E3E3E3")
_MAX_SPANS = 2000  # in view. More would be thinner than a pixel
_BAR = 0.016  # the height of one curve's stages, as a share of the axes

Spans = dict[str, np.ndarray]  # for the name of a stage, a row with its beginning and its end each time that it runs
_SPANS: WeakKeyDictionary[Line2D, tuple[Spans, set[str]]] = WeakKeyDictionary()
_VARIED: WeakSet[Line2D] = WeakSet()  # the curves whose cells each have their own times


def note_stages(line: Line2D, study: Study, point: Mapping[str, Any], labelled: bool = False) -> None:
    """Remember the stages under a curve. `point` has what the study varies, and `labelled` times count from `since`."""
    protocol = study.system.protocol
    if not isinstance(protocol, Stages):
        return
    since = study.times.since if labelled and study.times else None
    names = (*protocol.names, *(since.names if since else ()))
    sources, values = study.sources(names), dict(point)
    for name in (name for name in evaluation_order(sources) if name not in point):
        if isinstance(value := sources[name], Varying):  # a reduction has left the curve with no one protocol
            return
        values[name] = value(values) if isinstance(value, Formula) else value
    edges = np.cumsum([0.0, *(float(stage.duration(values)) for stage in protocol.stages)])
    passes = np.arange(int(protocol.repeat(values)))[:, None] * edges[-1] - (float(since(values)) if since else 0)
    if variables.differing(study, (*protocol.timing_names, *(since.names if since else ()))):
        _VARIED.add(line)
    spans: dict[str, list[np.ndarray]] = {}
    active = set()
    for i, stage in enumerate(protocol.stages):
        if stage.kind == "hold" and stage.value == protocol.start:
            continue
        name = labels.stage(stage)
        spans.setdefault(name, []).append(passes + edges[i : i + 2])
        if stage.kind == "ramp" or stage.value(values) != protocol.start(values):
            active.add(name)
    _SPANS[line] = {name: np.concatenate(rows) for name, rows in spans.items()}, active


def _within(spans: np.ndarray, low: float, high: float) -> np.ndarray:
    """The parts that are in view, in their order. One that only rounding brings in is not."""
    spans = spans.clip(low, high)
    spans = spans[spans[:, 1] - spans[:, 0] > 1e-12 * (high - low)]
    return spans[np.argsort(spans[:, 0])]


def shade(ax: Axes) -> tuple[dict[Artist, str], list[str]]:
    """Draw the stages of all the curves, in place of any drawn before. Returns keys for the legend, and notes.

    A hold at the protocol's `start` is rest, and stays white. A stage whose times differ between the curves is a bar
    for each along the top.
    """
    for old in [shaded for shaded in ax.collections if shaded.get_gid() in ("stage", "stage bar")]:
        old.remove()
    curves = {line: _SPANS[line] for line in ax.lines if line in _SPANS}
    low, high = ax.dataLim.intervalx
    if not (curves and low < high):  # a curve that failed throughout spans no time
        return {}, []
    # A stage keeps its tint from one picture to the next, also where one before it is at rest or out of view.
    order = list(dict.fromkeys(name for spans, _ in curves.values() for name in spans))
    names = [name for name in order if any(name in active for _, active in curves.values())]
    seen = {
        name: [_within(spans.get(name, np.empty((0, 2))), low, high) for spans, _ in curves.values()] for name in names
    }
    seen = {name: each for name, each in seen.items() if any(map(len, each))}
    if sum(max(map(len, each)) for each in seen.values()) > _MAX_SPANS:
        return {}, ["too many stages to shade"]

    def draw(spans: np.ndarray, foot: float, height: float, **style: Any) -> None:
        widths = [(begin, end - begin) for begin, end in spans]
        ax.broken_barh(widths, (foot, height), transform=ax.get_xaxis_transform(), **style)

    keys: dict[str, Artist] = {}
    limits, scaled = ax.dataLim.frozen(), ax.get_ylim()
    for name, each in seen.items():
        tint, text = (
            (_TINTS[order.index(name)], name) if len(order) <= len(_TINTS) else (_TINTS[0], "stimulus away from rest")
        )
        if all(spans.shape == each[0].shape and np.allclose(spans, each[0], 0, 1e-9 * (high - low)) for spans in each):
            draw(each[0], 0, 1, facecolor=tint, linewidth=0, zorder=0, gid="stage")
            keys[text] = Patch(facecolor=tint)
            continue
        for row, (line, spans) in enumerate(zip(curves, each, strict=True), 1):
            style = {"facecolor": tint, "edgecolor": line.get_color(), "linewidth": 1.2, "gid": "stage bar"}
            draw(spans, 1 - 1.4 * _BAR * row, _BAR, zorder=1, **style)
        keys[f"{text}, for each curve"] = Patch(facecolor=tint, edgecolor="0.3", linewidth=0.8)
    ax.dataLim.set(limits)
    ax.set_ylim(scaled, auto=None)
    varied = any(line in _VARIED for line in curves)
    return {key: text for text, key in keys.items()}, ["stages of the central cell"] * (varied and bool(keys))


def bars_height(ax: Axes) -> float:
    """The share of the axes, at its top, that bars of stages take."""
    barred = any(shaded.get_gid() == "stage bar" for shaded in ax.collections)
    return 1.4 * _BAR * sum(line in _SPANS for line in ax.lines) * barred
