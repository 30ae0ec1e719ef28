"""Sort a slice's points into named colours: regimes, causes of failure, and sets of scarred marks."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from rie_fast.analysis.slices import Slice
from rie_fast.errors import StudyError
from rie_fast.model.outputs import Regime, Status
from rie_fast.plots import labels
from rie_fast.plots.canvas import BLUE, DARK_BLUE, GREY, ORANGE, PALETTE, RED

SCARRED = "scarred"  # not an output, but drawn like one: which coupled marks are left with a scar
PENDING, FAILED = ("pending", "#6B6B6B"), ("failed", "#EE66AA")
_MIXED = ("some pending\nor failed", "#F5C6DD")  # where statuses were averaged
_SCAR_NOISE = 1e-9  # as a share of the largest state in the picture

# What the state does comes first: "reversible" alone would be read as "leaves nothing behind".
_UNMARKED = ("never moves\n(unmarked)", GREY)
_REGIMES = [_UNMARKED, ("falls back from peak\n(reversible)", BLUE), ("stays at peak\n(locked in)", ORANGE)]
_REGIMES_AND_WELLS = [
    _UNMARKED,
    ("falls back, same well\n(reversible)", BLUE),
    ("stays at peak, same well\n(locked in)", ORANGE),
    ("falls back, other well\n(reversible, switched)", DARK_BLUE),
    ("stays at peak, other well\n(locked in, switched)", RED),
]


class Classes(NamedTuple):
    """Points sorted into named colours."""

    title: str
    codes: xr.DataArray  # an index into `entries`, or -1 for a point that is in none
    entries: list[tuple[str, str]]  # name and colour


def inputs(data: xr.Dataset, name: str) -> list[str]:
    """The outputs from which a picture of `name` is made."""
    if name == SCARRED and "mark" in data.dims:
        return ["scar", "q_max"] if "q_max" in data else ["scar"]
    return [name, "switched"] if name == "regime" and "switched" in data else [name]


def is_averaged(values: xr.DataArray) -> bool:
    return bool((values.astype(float) % 1 > 0).any())


def _regimes(data: xr.Dataset, title: str) -> Classes:
    codes = data["regime"] - Regime.unmarked
    if "switched" not in data or is_averaged(data["switched"]):
        return Classes(title, codes, _REGIMES)
    further = len(_REGIMES_AND_WELLS) - len(_REGIMES)
    return Classes(title, codes + further * ((data["switched"] == 1) & (codes > 0)), _REGIMES_AND_WELLS)


def _scarred(view: Slice) -> Classes:
    """Which marks end away from where they started."""
    scar = abs(view.data["scar"].fillna(0)).transpose(..., "mark")
    marks = view.data["mark"].values
    size = max(scar.values.max(), abs(view.data.get("q_max", scar).fillna(0)).values.max())
    left = (scar.values > _SCAR_NOISE * size).reshape(-1, len(marks))
    sets, codes = np.unique(np.vstack([np.zeros(len(marks), bool), left])[:, ::-1], axis=0, return_inverse=True)
    names, codes = [" + ".join(marks[chosen[::-1]]) or "none" for chosen in sets], codes.ravel()[1:]
    if len(sets) > len(PALETTE) + 1:
        names, codes = [f"{count} of {len(marks)}" for count in range(len(marks) + 1)], left.sum(axis=1)
    colours = (GREY, *PALETTE * len(marks))
    placed = xr.DataArray(codes.reshape(scar.shape[:-1]), dims=scar.dims[:-1])
    return Classes(
        "scarred marks" + "\n(in the mean)" * bool(view.study.population),
        placed,
        list(zip(names, colours, strict=False)),
    )


def classify(view: Slice, name: str, title: str) -> Classes | None:
    """None for a quantity, which includes the fraction that a mean makes of `switched`."""
    if name == SCARRED and name not in view.data:
        return _scarred(view)
    values = view.data[name]
    if name in ("regime", "status") and is_averaged(values):
        raise StudyError(f"'{name}' holds codes, and these were averaged or interpolated. Select with `.sel` instead.")
    if name == "regime":
        return _regimes(view.data, title)
    if name == "status":
        causes = [
            (labels.words(code.name), colour) for code, colour in zip(list(Status)[2:], PALETTE * 2, strict=False)
        ]
        return Classes(title, values, [PENDING, ("ok", GREY), *causes])
    if name == "switched" and ((values < 0) | (values > 1)).any():
        raise StudyError("'switched' is drawn as a fraction, and these values are outside 0 to 1. Reduce with `.mean`.")
    if (name == "switched" and not is_averaged(values)) or values.dtype == bool:
        return Classes(title.replace(" another", "\nanother"), values.astype(float), [("no", GREY), ("yes", RED)])
    return None


def with_gaps(view: Slice, classes: Classes) -> Classes:
    status, count = view.data["status"], len(classes.entries)
    codes = xr.where(status == Status.ok, classes.codes, xr.where(status == Status.pending, count, count + 1))
    codes = xr.where(status % 1 > 0, count + 2, codes).where(
        status.notnull(), -1
    )  # what `.where` has masked is left blank
    return Classes(classes.title, codes, [*classes.entries, PENDING, FAILED, _MIXED])
