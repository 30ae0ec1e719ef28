"""Linear, logarithmic or named: how values are laid along an axis or a colour bar."""

from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, LogNorm, Normalize
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from rie_fast.plots.labels import shown

_FEW = 6  # so few values each get their own tick
_MAX_NAMES = 16
_NOISE = 1e-9  # a relative spread below this is rounding, which a picture must not magnify


def _unevenness(ordered: np.ndarray) -> float:
    return float(np.abs((ordered - ordered[0]) / np.ptp(ordered) - np.linspace(0, 1, len(ordered))).max())


def is_logarithmic(ordered: np.ndarray) -> bool:
    if len(ordered) < 3 or ordered[0] <= 0 or ordered[-1] < 8 * ordered[0]:
        return False
    return _unevenness(np.log(ordered)) < _unevenness(ordered) / 2


def _is_named(values: np.ndarray) -> bool:
    """Text and infinite values have no place on a scale, so they stand side by side."""
    return values.dtype.kind not in "iuf" or not np.isfinite(values).all()


def locate(values: np.ndarray, value: Any) -> float | None:
    """Where `lay_out` puts one of these values."""
    if not _is_named(values):
        return float(value)
    names = list(dict.fromkeys(values.ravel().tolist()))
    return names.index(value) if value in names else None


def lay_out(ax: Axes, which: Literal["x", "y"], values: np.ndarray) -> np.ndarray:
    """Give an axis the scale and ticks that suit `values`, and return where each is drawn."""
    axis: Any = getattr(ax, f"{which}axis")
    set_scale = getattr(ax, f"set_{which}scale")
    if _is_named(values):
        names = list(dict.fromkeys(values.ravel().tolist()))
        stride = -(-len(names) // _MAX_NAMES)
        texts = [shown(name) for name in names[::stride]]
        slanted = {"rotation": 45, "ha": "right"} if which == "x" and sum(map(len, texts)) > 32 else {}
        axis.set_ticks(range(0, len(names), stride), texts, **slanted)
        places = {name: place for place, name in enumerate(names)}
        return np.reshape([places[name] for name in values.ravel().tolist()], values.shape).astype(float)
    ordered = np.unique(values).astype(float)
    if is_logarithmic(ordered):
        set_scale("log")
        if ordered[-1] < 100 * ordered[0]:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())
    elif ordered[0] == 0 and is_logarithmic(ordered[1:]) and ordered[-1] >= 100 * ordered[1]:
        set_scale("symlog", linthresh=ordered[1])
    elif is_logarithmic(-ordered[::-1]):
        set_scale("symlog", linthresh=-ordered[-1] / 10)
    if len(ordered) <= _FEW:
        axis.set_ticks(ordered, [shown(value, 4) if value % 1 else shown(value, 9) for value in ordered])
    return values.astype(float)


def edges(axis: Any, places: np.ndarray) -> np.ndarray:
    """The borders of the cells around ascending `places`: halfway between them, as the axis shows it."""
    scale = axis.get_transform()
    centres = scale.transform(places)
    half = np.diff(centres) / 2 if len(centres) > 1 else np.array([abs(centres[0]) / 10 or 0.5])
    return scale.inverted().transform(np.r_[centres[0] - half[0], centres[:-1] + half, centres[-1] + half[-1]])


def is_constant(values: np.ndarray) -> bool:
    finite = values[np.isfinite(values)]
    return not finite.size or np.ptp(finite) <= _NOISE * np.abs(finite).max()


def colour_scale(values: np.ndarray) -> tuple[Normalize, str]:
    """A norm and a colour map for some finite values."""
    low, high = float(values.min()), float(values.max())
    size = max(-low, high)
    if is_constant(values):
        return Normalize(low - (size / 10 or 1), high + (size / 10 or 1)), "viridis"
    if min(-low, high) > _NOISE * size:
        return CenteredNorm(0, size), "BrBG"
    if low > 0 and high > 100 * low and np.median(values) < high / 10:
        return LogNorm(low, high), "viridis"
    return Normalize(low, high), "viridis"
