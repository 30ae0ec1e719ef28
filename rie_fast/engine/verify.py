"""Check a stored cube: every file against its checksum, and a sample of points against plain stepping."""

from dataclasses import dataclass, field

import numpy as np

from rie_fast.engine.census import Census
from rie_fast.engine.compute import compute_block
from rie_fast.engine.execute import execute
from rie_fast.engine.plan import point_cost
from rie_fast.model.outputs import OUTPUTS, Status
from rie_fast.model.study import Study
from rie_fast.storage.chunks import Chunks, Place
from rie_fast.storage.frame import Frame, build

_SAMPLED_BLOCKS = 16
_POINTS_PER_BLOCK = 64
RELATIVE, ABSOLUTE = 1e-9, 1e-11  # the latter as a share of the point's largest output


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
    wrong = frame.faults(study, build(study, chunks.sizes))
    return {key: "damaged" if frame.location.has(key) else "missing" for key in wrong}


def recompute(study: Study, chunks: Chunks, places: list[Place], seed: int | None) -> tuple[int, list[str]]:
    """How many random points of these blocks were stepped again, and a line for each output that disagrees."""
    rng = np.random.default_rng(seed)
    most = int(np.clip(2e7 / point_cost(study), 1, _POINTS_PER_BLOCK))
    places = sorted(places)
    count, lines = 0, []
    for i in rng.permutation(len(places))[:_SAMPLED_BLOCKS]:
        box, room, picks = chunks.box(places[i]), most, []
        for d, part in enumerate(box):
            length = part.stop - part.start
            take = min(length, max(1, round(room ** (1 / (len(box) - d)))))
            picks.append(np.sort(rng.choice(length, take, replace=False)))
            room = max(1, room // take)
        index = tuple(pick + part.start for pick, part in zip(picks, box, strict=True))
        stored = {name: np.asarray(array[np.ix_(*picks)]) for name, array in chunks.read(places[i])[0].items()}
        fresh = compute_block(study, index, plain=True)
        count += fresh["status"].size
        for name, wrong in disagreements(stored, fresh).items():
            at = tuple(np.argwhere(wrong)[0])
            where = ", ".join(f"{dim}={study.axes[dim][index[d][at[d]]]}" for d, dim in enumerate(study.dims))
            lines.append(f"{name} at {where} is {stored[name][at]}, but plain stepping gives {fresh[name][at]}")
    return count, lines


def disagreements(stored: dict[str, np.ndarray], fresh: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Where each output differs by more than rounding. Outputs that agree everywhere are left out."""
    names = [name for name in fresh if OUTPUTS[name].needs != "newton"]
    scale = np.full(fresh["status"].shape, 1e-3 if len(names) < 4 else 0.0)
    for values in (fresh[name] for name in names if fresh[name].dtype.kind == "f"):
        scale = np.fmax(scale, np.abs(values).reshape(*scale.shape, -1).max(axis=-1))
    found = {}
    for name in names:
        floor = ABSOLUTE * scale.reshape(scale.shape + (1,) * (fresh[name].ndim - scale.ndim))
        wrong = ~np.isclose(stored[name], fresh[name], RELATIVE, floor * (fresh[name].dtype.kind == "f"), True)
        if wrong.any():
            found[name] = wrong
    return found
