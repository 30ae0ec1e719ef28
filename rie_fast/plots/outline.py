"""The path of the state against the load, with the corners and jumps that lie between a trajectory's nodes."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rie_fast.evaluate.partial_steps import PartialSteps
from rie_fast.loading import protocols
from rie_fast.model.stages import Stages
from rie_fast.model.study import Study

# Lengths are shares of the range of the load or of the state, and so of the picture.
_LONG = 2e-3  # a shorter step cannot hide anything that would show
_STRAIGHT = 2e-5  # a smaller bend is not followed
_LANDED = 1e-4  # a step that is taken again must end this near its node
_CUTS = 8
_ROUNDS = 13  # of cutting, which place a jump to 2e-12 of its step
_MAX_PARTS = 50_000  # that are cut in one round


class Outline(NamedTuple):
    ell: np.ndarray  # a row for each point, and a column for each mark
    q: np.ndarray
    jumps: np.ndarray  # the points from which the state jumps to the next
    chords: int  # the steps whose inside is not known


class _Points(NamedTuple):
    step: np.ndarray
    share: np.ndarray  # of the step's change of load
    q: np.ndarray
    n_jumps: np.ndarray  # so far


def outline(study: Study, nodes: Mapping[str, np.ndarray]) -> Outline:
    """`nodes` has `t`, `S` and `n_jumps`, and `ell`, `q` and `force` with a column for each mark."""
    ell, q, count = nodes["ell"], nodes["q"], nodes["n_jumps"]
    found = [_Points(np.arange(len(q)), np.zeros(len(q)), q, count)]
    steps, chords = _doubtful(nodes), 0
    if study.steps == "exact":  # under a held load an exact viscous path is upright, and no single step gives it
        steps = steps[(ell[steps] != ell[steps + 1]).any(axis=1)]
    if steps.size:
        retake = PartialSteps(study, nodes)
        if retake.viscous:  # such a state cannot move in no time: the load goes first
            edges = steps[is_edge(study, nodes, steps)]
            found.append(_Points(edges, np.ones(len(edges)), q[edges], count[edges]))
            steps = np.setdiff1d(steps, edges)
        inside, chords = _look_inside(retake, nodes, steps)
        found += inside
    step, share, q, count = map(np.concatenate, zip(*found, strict=True))
    order = np.lexsort((share, step))
    step, share = step[order], share[order, None]
    loads = np.where(share > 0, ell[step] * (1 - share) + ell[np.minimum(step + 1, len(ell) - 1)] * share, ell[step])
    return Outline(loads, q[order], np.flatnonzero(np.diff(count[order]) > 0), chords)


def extent(values: np.ndarray) -> np.ndarray:
    spread = np.fmax.reduce(values) - np.fmin.reduce(values)
    return np.where(spread > 0, spread, np.inf)


def _doubtful(nodes: Mapping[str, np.ndarray]) -> np.ndarray:
    """The steps that are long or hold a jump, and those at which a mark starts or stops."""
    pushes, moves = (abs(np.diff(nodes[name], axis=0)) / extent(nodes[name]) for name in ("ell", "q"))
    moving = moves > 0
    turns = np.pad((moving[1:] != moving[:-1]).any(axis=1), 1)
    long = (np.fmax(pushes, moves) > _LONG).any(axis=1)
    doubtful = long | turns[1:] | turns[:-1] | (np.diff(nodes["n_jumps"]) > 0)
    return np.flatnonzero(doubtful & moving.any(axis=1) & np.isfinite(moves).all(axis=1))


def is_edge(study: Study, nodes: Mapping[str, np.ndarray], steps: np.ndarray) -> np.ndarray:
    """Does the stimulus change at once in these steps? Halfway through it then has the value of one end."""
    if isinstance(study.system.protocol, Stages):  # its instant changes have nodes of their own
        return np.zeros(len(steps), bool)
    system, values = study.system, {name: value.item() for name, value in study.values(study.system.names).items()}
    t, S, (start, stop) = nodes["t"], nodes["S"], system.span(values)
    shares = ((t[steps] + t[steps + 1]) / 2 - start) / (stop - start)
    halfway = protocols.scale(system, values) * protocols.shapes_at(system, values, 1, shares[None])[0]
    nearest = np.minimum(abs(halfway - S[steps]), abs(halfway - S[steps + 1]))
    return (nearest <= _STRAIGHT * abs(S[steps + 1] - S[steps])) | (t[steps] == t[steps + 1])


def _look_inside(retake: PartialSteps, nodes: Mapping[str, np.ndarray], steps: np.ndarray) -> tuple[list[_Points], int]:
    """Cut these steps, and again each part that bends or jumps. Also counts the steps that had to be given up."""
    q, size, found = nodes["q"], extent(nodes["q"]), []
    start, q_start, count_start = np.zeros(len(steps)), q[steps], nodes["n_jumps"][steps]
    pushes = (abs(np.diff(nodes["ell"], axis=0)) / extent(nodes["ell"])).max(axis=1)
    jumping, chords = np.diff(nodes["n_jumps"])[steps] > 0, set()
    for depth in range(1, _ROUNDS + 1):
        if len(steps) > _MAX_PARTS:  # the jumps come first, as a slanted one shows more than a cut corner
            kept = jumping & (np.cumsum(jumping) <= _MAX_PARTS)
            chords.update(steps[~kept & (pushes[steps] > _LONG * _CUTS ** (depth - 1))])
            steps, start, q_start, count_start = steps[kept], start[kept], q_start[kept], count_start[kept]
        if not steps.size:
            break
        shares = start[:, None] + np.arange(_CUTS + 1) / _CUTS**depth
        states, counts = retake(steps, shares[:, 1:])
        states = np.concatenate([q_start[:, None], states], axis=1)
        counts = np.column_stack([count_start, counts + nodes["n_jumps"][steps, None]])
        sound = np.isfinite(states).all(axis=(1, 2))
        if depth == 1:  # two nodes of a thinned trajectory, say, are not one step apart
            sound &= (abs(states[:, -1] - q[steps + 1]) <= _LANDED * size).all(axis=1)
            chords.update(steps[~sound])
        steps, shares, states, counts = steps[sound], shares[sound], states[sound], counts[sound]
        inner = (array[:, 1:-1].reshape(-1, *array.shape[2:]) for array in (shares, states, counts))
        found.append(_Points(np.repeat(steps, _CUTS - 1), *inner))

        bends = np.pad((abs(np.diff(states, 2, axis=1)) > _STRAIGHT * size).any(axis=2), ((0, 0), (1, 1)))
        jumps = (np.diff(counts) > 0) & (not retake.viscous)  # a viscous state changes wells without a break
        parts = np.nonzero(bends[:, 1:] | bends[:, :-1] | jumps)
        jumping = jumps[parts]
        steps, start, q_start, count_start = steps[parts[0]], shares[parts], states[parts], counts[parts]
    return found, len(chords)
