"""Linear, logarithmic or named: how values are laid along an axis or a colour bar."""

from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from rie_fast.plots.labels import shown

_FEW = 6  # so few values each get their own tick
_MAX_NAMES = 16
_NOISE = 1e-9  # a relative spread below this is rounding, which a picture must not magnify
_FLAT = 1e-5  # nor does a map magnify this one, which six digits barely show. Its bar gives it as a number
_OUTLIERS = 0.005  # the share of the points, at each end, that cannot claim most of the colours
_DECADE = 10
_LOG_RANGE = 1e6  # the most that a logarithmic bar spans
_MAX_COUNTS = 12  # so few whole numbers each get a colour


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


def places(values: np.ndarray) -> np.ndarray:
    """Where `lay_out` puts them all."""
    if not _is_named(values):
        return values.astype(float)
    numbers = {name: place for place, name in enumerate(dict.fromkeys(values.ravel().tolist()))}
    return np.reshape([numbers[name] for name in values.ravel().tolist()], values.shape).astype(float)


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
        return places(values)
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


def edges(axis: Any, ascending: np.ndarray) -> np.ndarray:
    """The borders of the cells around some places: halfway between them, as the axis shows it."""
    scale = axis.get_transform()
    centres = scale.transform(ascending)
    half = np.diff(centres) / 2 if len(centres) > 1 else np.array([abs(centres[0]) / 10 or 0.5])
    return scale.inverted().transform(np.r_[centres[0] - half[0], centres[:-1] + half, centres[-1] + half[-1]])


def is_constant(values: np.ndarray) -> bool:
    finite = values[np.isfinite(values)]
    return not finite.size or np.ptp(finite) <= _NOISE * np.abs(finite).max()


class ColourScale(NamedTuple):
    low: float
    high: float
    colours: str = "viridis"
    logarithmic: bool = False
    extend: str = "neither"  # the ends of the bar beyond which there are values
    ticks: dict[float, str] | None = None  # in place of the usual ones
    bands: int = 0  # of one colour each, in place of a smooth bar

    def norm(self) -> Normalize:
        return (LogNorm if self.logarithmic else Normalize)(self.low, self.high)


FRACTION = ColourScale(0, 1)


def colour_scale(values: np.ndarray, whole: bool = False) -> ColourScale:
    """For some finite values, which may be `whole` numbers."""
    if not values.size:
        return ColourScale(0, 1, ticks={})
    least, most = float(values.min()), float(values.max())
    size = max(-least, most)
    if most - least <= _FLAT * size:
        middle, margin = (least + most) / 2, size / 10 or 1
        spread = "" if is_constant(values) else f"\n± {(most - least) / 2:.1g}"
        return ColourScale(least - margin, most + margin, ticks={middle: shown(middle, 7) + spread}, bands=1)
    if whole and most - least < _MAX_COUNTS:
        counts = range(int(least), int(most) + 1)
        return ColourScale(least - 0.5, most + 0.5, ticks={count: str(count) for count in counts}, bands=len(counts))
    low, high = _without_outliers(values)
    if least > 0 and high > _DECADE * low and np.median(values) < low + (high - low) / _DECADE:
        low = max(least, most / _LOG_RANGE)
        return ColourScale(low, most, logarithmic=True, extend="min" if least < low else "neither")
    colours = "viridis"
    if min(-least, most) > _NOISE * size:
        low, high, colours = min(low, -high), max(high, -low), "BrBG"
    extend = ("neither", "min", "max", "both")[(least < low) + 2 * (most > high)]
    return ColourScale(low, high, colours, extend=extend)


def scale_of(values: np.ndarray, share: bool, whole: bool = False) -> ColourScale:
    """For any values. A `share` is on a fixed scale, unless someone has taken it off that, as to per cent."""
    finite = values[np.isfinite(values)]
    return FRACTION if share and ((finite >= 0) & (finite <= 1 + _NOISE)).all() else colour_scale(finite, whole)


def _without_outliers(values: np.ndarray) -> tuple[float, float]:
    """The range of the values, less any few that would more than double it."""
    least, most = float(values.min()), float(values.max())
    low = float(np.quantile(values, _OUTLIERS, method="higher"))
    high = float(np.quantile(values, 1 - _OUTLIERS, method="lower"))
    if len(values) * _OUTLIERS < 1 or high - low <= _FLAT * max(-least, most):
        return least, most
    return low if low - least > high - low else least, high if most - high > high - low else most
