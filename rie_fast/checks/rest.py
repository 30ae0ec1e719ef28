"""Whether a viscous state has come to rest when its protocol ends."""

import numpy as np

from rie_fast.checks.sample import Sample
from rie_fast.checks.stimulus import MOVED, stimuli
from rie_fast.errors import StillMovingWarning
from rie_fast.model.outputs import Status

_NOTICED = 0.01  # of the state's range


def still_moving(sample: Sample) -> Warning | None:
    if not np.any(sample.values["epsilon"]):
        return None
    found = sample.run(cells=0)
    ended = (found["status"] == Status.ok) & (sample.column("epsilon") > 0)
    end, high, low = (found[name].reshape(sample.count, -1) for name in ("q_res", "q_max", "q_min"))
    names = [f"q0_{mark}" for mark in sample.study.marks] or ["q0"]
    starts = {name: np.where(ended, own, sample.column(name)) for name, own in zip(names, end.T, strict=True)}
    rest = sample.settled(stimuli(sample)[:, -1], starts)
    moving = ended & (abs(rest - end) > _NOTICED * (high - low) + MOVED * abs(end)).any(axis=1)
    if not moving.any():
        return None
    where = f", in {moving.sum()} of the {sample.count} points sampled" if sample.total > 1 else ""
    return StillMovingWarning(
        f"The viscous state is still moving when the protocol ends{where}. So scar, regime and switched describe that "
        "moment, and not where it would come to rest. To see that, let the protocol go on at its last stimulus."
    )
