"""Check a stored cube: every file against its checksum, and a sample of points against plain stepping."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rie_fast.engine.census import Census
from rie_fast.engine.compute import compute_block
from rie_fast.engine.execute import execute
from rie_fast.engine.plan import point_cost
from rie_fast.model.outputs import Status
from rie_fast.model.study import Study
from rie_fast.storage.chunks import Chunks, Place
from rie_fast.storage.frame import Frame

_SAMPLED_BLOCKS = 32
_NANOSECONDS = 1e9  # of plain stepping, roughly. A small cube is recomputed whole
RELATIVE, ABSOLUTE = 1e-9, 1e-11  # the latter as a share of the point's largest output
_INTEGRATED = 1e-8  # in place of ABSOLUTE, for exact viscous results. That is the error that they may have


@dataclass
class Audit:
    census: Census = field(default_factory=Census)  # of the sound blocks, with all other points as pending
    faults: dict[str, str] = field(default_factory=dict)  # "missing" or "damaged", by the file's key
    absent: int = 0  # blocks that have no file at all
    sound: list[Place] = field(default_factory=list)


def audit(study: Study, chunks: Chunks, workers: int, names: tuple[str, ...] | None = None) -> Audit:
    """Read the variables `names`, by default all, in every block. The others need only be there."""
    found, present = Audit(), chunks.present()
    started = present.any(axis=0)
    found.absent = int(started.size - started.sum())

    def read(place: Place) -> tuple[Census | None, dict[str, str]]:
        stored, faults = chunks.read(place, names)
        faults |= {name: "missing" for row, name in enumerate(chunks.names) if not present[row][place]}
        return None if faults else Census.of(stored, kept=1), faults

    def done(place: Place, result: tuple[Census | None, dict[str, str]]) -> None:
        census, faults = result
        found.faults |= {chunks.key(name, place): fault for name, fault in faults.items()}
        if census:
            found.census.add(census)
            found.sound.append(place)

    execute(read, (tuple(place) for place in np.argwhere(started).tolist()), done, workers, None)
    if pending := study.size - found.census.status.total():
        found.census.status[Status.pending] += pending
    return found


def audit_frame(study: Study, frame: Frame, chunks: Chunks) -> dict[str, str]:
    wrong = frame.faults(study, chunks.sizes)
    return {key: "damaged" if frame.location.has(key) else "missing" for key in wrong}


def recompute(study: Study, chunks: Chunks, places: list[Place], seed: int | None) -> tuple[int, list[str]]:
    """How many random points of these blocks were stepped again, and a line for each output that disagrees."""
    rng = np.random.default_rng(seed)
    budget = max(int(_NANOSECONDS / point_cost(study, plain=True)), 1 if study.population else 4)
    places = sorted(places)
    sampled = rng.permutation(len(places))[: len(places) if study.size <= budget else min(_SAMPLED_BLOCKS, budget)]
    count, lines = 0, []
    for i in sampled:
        box = chunks.box(places[i])
        picks = _sample(
            rng, chunks.extent("status", places[i]), budget if study.size <= budget else budget // len(sampled)
        )
        index = tuple(pick + part.start for pick, part in zip(picks, box, strict=True))
        stored = {name: np.asarray(array[np.ix_(*picks)]) for name, array in chunks.read(places[i])[0].items()}
        fresh = compute_block(study, index, plain=True)
        count += fresh["status"].size
        integrated = (study.values(["epsilon"], index)["epsilon"] > 0) & (study.steps == "exact")
        for name, wrong in disagreements(study, stored, fresh, integrated=integrated).items():
            at = tuple(np.argwhere(wrong)[0])
            where = ", ".join(f"{dim}={study.axes[dim][index[d][at[d]]]}" for d, dim in enumerate(study.dims))
            what = f"{name} at {where}" if where else name
            lines.append(f"{what} is {stored[name][at]}, but plain stepping gives {fresh[name][at]}")
    return count, lines


def _sample(rng: np.random.Generator, shape: tuple[int, ...], most: int) -> list[np.ndarray]:
    """Random positions along each dimension, which cross at no more than `most` points."""
    takes = list(shape)
    while math.prod(takes) > most:
        longest = takes.index(max(takes))
        takes[longest] = takes[longest] * 7 // 8
    return [np.sort(rng.choice(length, take, replace=False)) for length, take in zip(shape, takes, strict=True)]


def disagreements(
    study: Study, stored: dict[str, np.ndarray], fresh: dict[str, np.ndarray], relative: float = RELATIVE,
    absolute: float = ABSOLUTE, integrated: Any = False,
) -> dict[str, np.ndarray]:  # fmt: skip
    """Where each variable differs by more than rounding. Those that agree everywhere are left out.

    `integrated` says which points are exact and viscous.
    """
    possible = study.possible_variables(True)
    share = np.broadcast_to(np.where(integrated, max(absolute, _INTEGRATED), absolute), fresh["status"].shape)
    names = [name for name in fresh if possible[name].kind.needs != "newton"]
    observed = {name: possible[name].source for name in names if possible[name].source in study.observables}
    outputs = [name for name in names if name not in observed and possible[name].statistic != "share"]
    scale = np.full(fresh["status"].shape, 1e-3 if len(outputs) < 4 else 0.0)
    for values in (fresh[name] for name in outputs if fresh[name].dtype.kind == "f"):
        scale = np.fmax(scale, np.abs(values).reshape(*scale.shape, -1).max(axis=-1))
    found = {}
    for name in names:
        over_points = (..., *(None,) * (fresh[name].ndim - scale.ndim))
        floor = (share * scale)[over_points]
        if name in observed:  # it has units of its own
            sizes = abs(fresh.get(observed[name], fresh[name]))
            floor = share[over_points] * np.max(sizes, initial=0.0, where=np.isfinite(sizes))
        inexact = fresh[name].dtype.kind == "f"
        wrong = ~np.isclose(stored[name], fresh[name], relative * inexact, floor * inexact, True)
        if wrong.any():
            found[name] = wrong
    return found
