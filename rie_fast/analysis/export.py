"""A part of a cube as CSV or NetCDF."""

import math
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rie_fast.errors import StudyError
from rie_fast.model.outputs import OUTPUTS, Status

MAX_ROWS = 10**7
MAX_NETCDF_BYTES = 10**9  # SciPy's writer holds the file in memory, beside the values
_ROWS_AT_ONCE = 2**17
# A spreadsheet runs a cell that starts so. In some languages it also starts a new cell after a semicolon.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@])")


def _too_large(data: xr.Dataset, size: str, limit: str) -> StudyError:
    dim = max(data.sizes, key=data.sizes.__getitem__)
    return StudyError(
        f"The export would have {size}, past the limit of {limit}. Fix some axes, as in "
        f"--at {dim}={data[dim].values[0]}, or read the cube itself with xarray.open_zarr."
    )


def _text(value: object) -> str:
    return _FORMULA.sub(r"\1'", str(value))


def _columns(data: xr.Dataset) -> Iterator[tuple[str, str, xr.Variable]]:
    """Each column's heading, its variable's name and its values. Marks go side by side in one row."""
    coords = sorted(data.coords, key=lambda name: (name not in data.rie.study.dims, name != "t"))
    for name in map(str, (*coords, *data.data_vars)):
        if "mark" not in data[name].dims:
            yield name, name, data[name].variable
        elif name != "mark":
            yield from ((f"{name}_{mark}", name, data[name].sel(mark=mark).variable) for mark in data["mark"].values)


def _cells(name: str, values: np.ndarray, ok: np.ndarray) -> Any:
    if name in OUTPUTS and (codes := OUTPUTS[name].codes):
        return pd.Categorical.from_codes(values, [code.name for code in codes])
    if name in OUTPUTS and values.dtype.kind != "f":  # False or -1 would pass for a result
        return pd.Series(pd.array(values)).where(ok)
    return values if values.dtype.kind in "iuf" else [_text(value) for value in values]


def write_csv(data: xr.Dataset, path: Path) -> None:
    """A row for each point, or for each point and time."""
    sizes = dict(data["status"].sizes) | ({"t": data.sizes["t"]} if "t" in data.dims else {})
    if (rows := math.prod(sizes.values())) > MAX_ROWS:
        raise _too_large(data, f"{rows:,} rows", f"{MAX_ROWS:,}")
    data = data.compute()
    columns = [(heading, name, values.set_dims(sizes).values) for heading, name, values in _columns(data)]
    status = data["status"].variable.set_dims(sizes).values
    with path.open("w", encoding="utf-8", newline="") as file:
        for start in range(0, rows, _ROWS_AT_ONCE):
            part = slice(start, start + _ROWS_AT_ONCE)
            ok = status.flat[part] == Status.ok
            table = pd.DataFrame({i: _cells(name, grid.flat[part], ok) for i, (_, name, grid) in enumerate(columns)})
            header = [_text(heading) for heading, _, _ in columns]
            table.to_csv(file, header=start == 0 and header, index=False, lineterminator="\r\n")


def write_netcdf(data: xr.Dataset, path: Path) -> None:
    if data.nbytes > MAX_NETCDF_BYTES:
        raise _too_large(data, f"{data.nbytes / 1e9:,.1f} GB", f"{MAX_NETCDF_BYTES / 1e9:g} GB")
    for name in map(str, data.variables):
        if not (name.isascii() and name.isidentifier()):
            raise StudyError(f"NetCDF-3 cannot hold the name '{name}'. Export as CSV, or rename it in the study.")
    data = data.compute().drop_encoding()
    for variable in data.values():
        if "flag_values" in variable.attrs:  # CF wants them in the variable's own type
            variable.attrs["flag_values"] = np.array(variable.attrs["flag_values"], variable.dtype)
    try:
        data.to_netcdf(path, engine="scipy", format="NETCDF3_64BIT")
    except ValueError as error:
        raise StudyError(f"NetCDF-3 cannot hold this cube: {error}. Export it as CSV.") from None


WRITERS: dict[str, Callable[[xr.Dataset, Path], None]] = {".csv": write_csv, ".nc": write_netcdf}
