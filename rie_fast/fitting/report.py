"""A fit and its draws as text."""

import math
import textwrap
from collections import Counter
from collections.abc import Sequence
from itertools import chain

import numpy as np
import xarray as xr

from rie_fast.fitting.ends import BOUND_OF, MODEL_FAILS
from rie_fast.fitting.findings import Findings
from rie_fast.fitting.likelihood import CONFIDENCE
from rie_fast.fitting.problem import Problem
from rie_fast.fitting.space import Space, listed
from rie_fast.fitting.verdicts import DETERMINED, Interval

_WIDTH = 110
_MOST_TIED = 2  # names in a row of the table, so that it fits the width. The summary has them all
_MOST_NOTES = 3  # values whose profiles others' bounds end. More are told together


def figures(estimate: float, interval: Interval) -> tuple[str, str]:
    """An estimate and its interval, to the digits that the interval's width calls for."""
    lower, upper = interval[:2]
    if interval.verdict != DETERMINED:
        ends = [f"{word} {end:.4g}" for word, end in (("above", lower), ("below", upper)) if math.isfinite(end)]
        return "-", "".join(ends) or "-"
    digits = 2 + math.ceil(math.log10(max(abs(lower), abs(upper)) / (upper - lower))) if upper > lower else 6
    digits = min(max(digits, 3), 15)
    return f"{estimate:.{digits}g}", f"{lower:.{digits}g} to {upper:.{digits}g}"


def report(problem: Problem, findings: Findings, rmse: dict[str, float], aic: float, doubts: bool) -> str:
    title = f" {problem.study.title!r}" if problem.study.title else ""
    count = problem.space.size
    lines = [f"Fit{title}: {count} free value{'s' * (count != 1)}, {problem.likelihood.size:,} readings"]
    lines[0] += f", {problem.cells:,} cells" * bool(problem.study.population)
    lines += [textwrap.fill(remark, _WIDTH, subsequent_indent="  ") for remark in problem.data.remarks]
    lines += _verdicts(findings) if findings.judged else _estimates(findings)
    for name, error in rmse.items():
        keys, likelihood = problem.likelihood.keys[name], problem.likelihood
        read_as = likelihood.noises[keys[0]].read_as
        noise = f", read as {read_as}" * bool(read_as) + f", {problem.settings.measured[name].noise} noise"
        scales = [
            f"{findings.scales[key]:.3g} {key.removeprefix(name)}".rstrip() for key in keys if key in findings.scales
        ]
        noise += f" of scale {listed(scales)}" * bool(scales)
        skipped = len(problem.data.rows) + problem.data.blank - len(likelihood.rows[name])
        lines.append(
            f"{name}: rmse {error:.4g}{noise}"
            + f", {skipped:,} missing reading{'s' * (skipped > 1)} skipped" * bool(skipped)
        )
    searches = f"{findings.agreeing} of {len(findings.searches)} searches reached it"
    lines.append(f"Log-likelihood {findings.log_likelihood:.2f} ({searches}), AIC {aic:.2f}")
    notes = _open_ends(problem.space, findings)
    notes += [f"Warning: {doubt}" for doubt in findings.doubts] * doubts
    return "\n".join([*lines, *(textwrap.fill(note, _WIDTH) for note in notes)])


def _verdicts(findings: Findings) -> list[str]:
    count, values = len(findings.best), zip(findings.intervals.items(), findings.best, strict=True)
    determined = sum(interval.verdict == DETERMINED for interval in findings.intervals.values())
    which = {0: "no free value", count: "every free value"}.get(
        determined, f"{determined} of the free values, listed first"
    )
    rows = [("", "estimate", f"{CONFIDENCE:.0%} interval", "verdict", "tied to")]
    for (name, interval), estimate in sorted(values, key=lambda value: sum(map(math.isinf, value[0][1][:2]))):
        rows.append((name, *figures(estimate, interval), interval.verdict, listed(interval.tied_to, _MOST_TIED)))
    return [f"The data determine {which}."] * (count > 1) + ["", *_aligned(rows), ""]


def _estimates(findings: Findings) -> list[str]:
    rows = [
        ("", "best value"),
        *((name, f"{x:.4g}") for name, x in zip(findings.intervals, findings.best, strict=True)),
    ]
    return ["No intervals were computed, so other values may fit just as well.", "", *_aligned(rows), ""]


def _open_ends(space: Space, findings: Findings) -> list[str]:
    """Why an end is open, where the profile stops short of the value's own bound."""
    held, notes = {name: own.held_by for name, own in findings.intervals.items() if own.held_by}, []
    if len(held) > _MOST_NOTES:
        holders = [name for name, _ in Counter(chain(*held.values())).most_common()]
        notes.append(
            f"The profiles of {listed(list(held))} end only because other values met their bounds, so those ends are "
            f"left open. Most often they are {listed(holders)}. The summary says how far each reaches."
        )
    for axis, (name, interval) in enumerate(findings.intervals.items()):
        for word, cause, point in zip(
            ("above", "below"), interval.causes, findings.allowed(name)[[0, -1]], strict=True
        ):
            if cause == MODEL_FAILS:
                notes.append(f"The model fails unless {name} is {word} about {point[axis]:.3g}, so that end is open.")
            elif cause.startswith(BOUND_OF) and len(held) <= _MOST_NOTES:
                bounds = [
                    _nearer_bound(space, other, point) for other in interval.held_by if f" {other}," in f"{cause},"
                ]
                notes.append(
                    f"The profile of {name} ends only because {cause.removeprefix(BOUND_OF)} met a bound, so that end "
                    f"is left open: {name} is {word} {point[axis]:.3g} while {listed(bounds)}."
                )
    return notes


def _nearer_bound(space: Space, name: str, point: np.ndarray) -> str:
    axis = space.names.index(name)
    if space.coordinates(point)[axis] > 0.5:
        return f"{name} <= {space.upper[axis]:g}"
    return f"{name} >= {space.lower[axis]:g}"


def posterior_table(draws: xr.Dataset) -> str:
    rows = [("", "median", f"{CONFIDENCE:.0%} of the draws", "R-hat", "effective draws")]
    for name, values in draws.items():
        lower, median, upper = np.quantile(values, [(1 - CONFIDENCE) / 2, 0.5, (1 + CONFIDENCE) / 2])
        shown = figures(median, Interval(lower, upper, (), ()))
        rows.append((str(name), *shown, f"{values.attrs['r_hat']:.3f}", f"{values.attrs['ess']:,.0f}"))
    state = "converged" if draws.attrs["converged"] else "NOT converged"
    head = f"Posterior: {draws.sizes['chain']} chains, {state} after {draws.attrs['steps']:,} steps"
    return "\n".join([head, "", *_aligned(rows), "", "Where a value is not determined, its draws reflect its bounds."])


def _aligned(rows: Sequence[tuple[str, ...]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(("", *map(str.ljust, row, widths))).rstrip() for row in rows]
