"""A fit as one NetCDF-3 file of plain arrays and JSON. docs/fitting.md gives the format.

A release must open every earlier format. Format 1 has no causes, one allowance for all values, and no remarks.
"""

import io
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import rie_fast
from rie_fast import drafts
from rie_fast.errors import StudyError
from rie_fast.fitting.clock import with_records
from rie_fast.fitting.data import Data
from rie_fast.fitting.findings import Findings
from rie_fast.fitting.posterior import as_draws
from rie_fast.fitting.problem import Problem
from rie_fast.fitting.settings import read_settings
from rie_fast.fitting.verdicts import Interval, likely_causes
from rie_fast.model import serial
from rie_fast.tables.text import read_bytes

FORMAT = 2
MAX_BYTES = 2**31
_Saved = tuple[Problem, Findings, xr.Dataset | None]


def check_name(path: Path) -> None:
    if path.suffix.lower() != ".nc":
        raise StudyError(f"{path}: a fit is saved as NetCDF. Give a name that ends in .nc.")


def save(path: Path, overwrite: bool, problem: Problem, findings: Findings, draws: xr.Dataset | None) -> None:
    """Users' names go into JSON, since those of NetCDF-3 are limited to ASCII."""
    check_name(path)
    data, points = problem.data, np.concatenate(list(findings.profiles.values()))
    labels = {name: sorted(set(column)) for name, column in data.rows.items() if column.dtype.kind != "f"}
    columns = [pd.Categorical(c, labels[name]).codes if name in labels else c for name, c in data.rows.items()]
    arrays: dict[str, Any] = {
        "data": (("row", "column"), np.column_stack(columns).astype(float)),
        "predicted": ("reading", findings.predicted),
        "best": ("free", findings.best),
        "lower": ("free", [interval.lower for interval in findings.intervals.values()]),
        "upper": ("free", [interval.upper for interval in findings.intervals.values()]),
        "profile_length": ("free", np.array([len(curve) for curve in findings.profiles.values()], "int32")),
        "profile_values": (("point", "free"), points[:, :-1]),
        "profile_log_likelihood": ("point", points[:, -1]),
        "search_log_likelihood": ("search", findings.searches),
    }
    if data.times is not None:
        arrays["time"] = "row", data.times
    if data.samples is not None:
        arrays["sample"] = "row", data.samples.astype("int32")
    index = data.rows.index.tolist()
    about: dict[str, Any] = {
        "free": list(findings.intervals),
        "tied_to": [interval.tied_to for interval in findings.intervals.values()],
        "held_by": [interval.held_by for interval in findings.intervals.values()],
        "causes": [interval.causes for interval in findings.intervals.values()],
        "columns": list(data.rows.columns),
        "labels": labels,
        "index": index if all(type(label) in (int, str) for label in index) else None,
        "files": [Path(file).name for file in data.files],
        "blank_rows": data.blank,
        "remarks": data.remarks,
        "percent": data.percent,
        **{key: getattr(findings, key) for key in ("log_likelihood", "allowances", "scales", "least_scales", "doubts")},
    }
    if draws is not None:
        arrays["draws"] = ("chain", "draw", "sampled"), np.stack([values.values for values in draws.values()], -1)
        arrays |= {key: ("sampled", [values.attrs[key] for values in draws.values()]) for key in ("r_hat", "ess")}
        about |= {"sampled": list(draws), "sampling": draws.attrs}
    attrs = {
        "rie_fit_format": FORMAT,
        "rie_fast_version": rie_fast.__version__,
        "fit_study": serial.to_json(problem.study),
        "fit_settings": json.dumps(problem.settings.as_table(), allow_nan=False),
        "fit_contents": json.dumps(about, allow_nan=False),
    }
    with drafts.writing(path, overwrite, drafts.ARGUMENT) as draft:
        xr.Dataset(arrays, attrs=attrs).to_netcdf(draft, engine="scipy", format="NETCDF3_64BIT")


def load(path: Path) -> _Saved:
    if path.suffix == ".zarr":
        raise StudyError(f"{path} is a cube, not a fit. Open it with rie.open_cube.")
    content = read_bytes(path, MAX_BYTES)
    try:
        stored = xr.load_dataset(io.BytesIO(content), engine="scipy") if content.startswith(b"CDF") else xr.Dataset()
        if "rie_fit_format" not in stored.attrs:
            raise StudyError(f"{path} is not a saved fit. Name a file that `rie fit` or fit.save wrote.")
        if stored.attrs["rie_fit_format"] > FORMAT:
            raise StudyError(
                f"{path} has format {stored.attrs['rie_fit_format']}, from rie-fast "
                f"{stored.attrs.get('rie_fast_version')}, and this release reads up to {FORMAT}. Upgrade rie-fast."
            )
        return _unpack(stored, path)
    except StudyError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError) as error:
        raise StudyError(f"{path} is damaged ({error!r:.100}). Restore it from a copy, or fit again.") from None


def _unpack(stored: xr.Dataset, path: Path) -> _Saved:
    about, arrays = json.loads(stored.attrs["fit_contents"]), {name: stored[name].values for name in stored}
    columns = {
        name: np.array(about["labels"][name], object)[values.astype(int)] if name in about["labels"] else values
        for name, values in zip(about["columns"], arrays["data"].T, strict=True)
    }
    rows = pd.DataFrame(columns, about["index"])
    data = Data(
        rows,
        arrays.get("time"),
        [f"{path}, row {label}" for label in rows.index],
        tuple(about["files"]),
        about["blank_rows"],
        tuple(about.get("remarks", ())),
        tuple(about.get("percent", ())),
        samples=arrays.get("sample"),
    )
    settings = read_settings(json.loads(stored.attrs["fit_settings"]))
    data = with_records(data, settings.stimulus) if settings.stimulus else data
    problem = Problem(serial.from_json(stored.attrs["fit_study"]), settings, data)
    if problem.space.names != about["free"] or problem.likelihood.size != len(arrays["predicted"]):
        raise ValueError("its results do not belong to its data")
    for name, least in about["least_scales"].items():
        noise = problem.likelihood.noises[name]
        noise.limits = least, noise.limits[1]

    ends = arrays["lower"].tolist(), arrays["upper"].tolist()
    intervals = map(Interval, *ends, map(tuple, about["tied_to"]), map(tuple, about["held_by"]))
    points = np.column_stack([arrays["profile_values"], arrays["profile_log_likelihood"]])
    findings = Findings(
        best=arrays["best"],
        predicted=arrays["predicted"],
        intervals=dict(zip(about["free"], intervals, strict=True)),
        profiles=dict(zip(about["free"], np.split(points, np.cumsum(arrays["profile_length"])[:-1]), strict=True)),
        searches=arrays["search_log_likelihood"].tolist(),
        allowances=about.get("allowances") or dict.fromkeys(about["free"], about["allowance"]),
        **{key: about[key] for key in ("log_likelihood", "scales", "least_scales", "doubts")},
    )
    for axis, (name, interval) in enumerate(findings.intervals.items()):
        at_bounds = findings.reached(name) == [problem.space.lower[axis], problem.space.upper[axis]]
        causes = (
            about["causes"][axis] if "causes" in about else likely_causes(interval[:2], at_bounds, interval.held_by)
        )
        findings.intervals[name] = interval._replace(causes=(causes[0], causes[1]))
    if "draws" not in arrays:
        return problem, findings, None
    draws = as_draws(dict(zip(about["sampled"], np.moveaxis(arrays["draws"], -1, 0), strict=True)))
    for name, r_hat, ess in zip(about["sampled"], arrays["r_hat"].tolist(), arrays["ess"].tolist(), strict=True):
        draws[name].attrs = {"r_hat": r_hat, "ess": ess}
    return problem, findings, draws.assign_attrs(about["sampling"])
