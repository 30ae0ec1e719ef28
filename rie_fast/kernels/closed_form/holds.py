"""Take cells through a protocol of holds. Each may have its own loads, durations, repeats and viscosity."""

import math
from typing import NamedTuple

import numpy as np

from rie_fast.kernels.calls import LANES
from rie_fast.kernels.closed_form.cells import BALANCE, CELL, INPUTS, PATH
from rie_fast.kernels.closed_form.rate_independent import begin, end_run, open_run
from rie_fast.kernels.closed_form.viscous import (
    DECAY,
    TIMING,
    Elementary,
    Way,
    aim,
    drive_of,
    end_hold,
    new_decay,
    state_after,
)
from rie_fast.kernels.fields import Fields, copy_row, fetch, refresh, varies
from rie_fast.kernels.lowlevel.memory import Pointer, call, item, pointer, stack
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import WIDTH, choose, floor, larger, largest, load, save, smaller, some, spread
from rie_fast.kernels.lowlevel.structs import Rows, Struct
from rie_fast.kernels.stages import steps_until
from rie_fast.model.parameters import SAME_TIME

# After the INPUTS comes the field of the first load. Then each stage has three, for its first three rows.
_FIRST_LOAD, _STAGE_FIELDS = len(INPUTS), 3
STAGE = Rows(f"ell S {TIMING}", LANES)
_TIMED_BY = tuple(map(INPUTS.index, ("k", "epsilon", "steps", "since", "repeat")))

# Of a reading: 1 if its stage has begun; and with steps, how far it lies into its step, and the 1 - E of one step.
_MOMENT = Rows("begun within gain", LANES)
_new_moments = stack(float, _MOMENT.size)


class Holds(NamedTuple):
    stages: int
    stepped: bool
    times: np.ndarray  # they rise
    functions: Elementary


class Batch(NamedTuple):
    """Some cells, and their rows. If they keep time alike, the first pack of each row of timing serves all."""

    cells: Pointer
    states: Pointer  # a row for each time
    stages: Pointer
    size: int
    own: int  # 1 if each has a timing of its own, or else 0
    needs: int  # see `cells.NEEDS`


@inline
def own_timing(fields: Fields, holds: Holds) -> int:
    own = False
    for field in _TIMED_BY:
        own |= varies(fields, field)
    for stage in range(holds.stages):
        own |= varies(fields, _FIRST_LOAD + (stage + 1) * _STAGE_FIELDS)
    return int(own)


@inline
def _timed(batch: Batch) -> int:
    """The lanes whose timing must be worked out."""
    return batch.size + -batch.size % WIDTH if batch.own else WIDTH


@inline
def _stage(batch: Batch, stage: int, i: int) -> Struct:
    return STAGE.pack(batch.stages, stage * STAGE.size + i)


@inline
def _open(fields: Fields, holds: Holds, batch: Batch, first: int) -> tuple[int, int, bool, bool]:
    """Fetch the stages. Returns the fewest and the most repeats, and whether any cell is viscous, and any is not."""
    fetch(fields, _FIRST_LOAD, first, 0, pointer(batch.cells, CELL.start.ell))
    for stage in range(holds.stages):
        rows, field = pointer(batch.stages, stage * STAGE.size), _FIRST_LOAD + 1 + stage * _STAGE_FIELDS
        refresh(fields, field, first, pointer(rows, STAGE.start.ell))
        refresh(fields, field + 1, first, pointer(rows, STAGE.start.S))
        if batch.own:  # a cell that has ended loses its durations
            fetch(fields, field + 2, first, 0, pointer(rows, STAGE.start.duration))
        else:
            refresh(fields, field + 2, first, pointer(rows, STAGE.start.duration))
    fewest, most, viscous, rigid = spread(math.inf), spread(0.0), False, False
    for i in range(0, _timed(batch), WIDTH):
        cells = CELL.pack(batch.cells, i)
        cells.period = cells.end = cells.given = spread(0.0)
        for stage in range(holds.stages):
            cells.period += _stage(batch, stage, i).duration
        fewest, most = smaller(cells.repeat, fewest), larger(cells.repeat, most)
        viscous, rigid = viscous | some(cells.epsilon > 0.0), rigid | some(cells.epsilon == 0.0)
    return int(-largest(-fewest)), int(largest(most)), viscous, rigid


@inline
def _move_clocks(batch: Batch, turn: int, stage: int) -> tuple[float, float]:
    """To the end of a stage, as `stages.lay_out` does. Returns the range of the study's times that it may hold."""
    earliest, latest = spread(math.inf), spread(-math.inf)
    for i in range(0, _timed(batch), WIDTH):
        cells, duration = CELL.pack(batch.cells, i), _stage(batch, stage, i).duration
        cells.begin, cells.elapsed = cells.end, cells.elapsed + duration if stage else duration
        end = choose(cells.elapsed == cells.period, (turn + 1) * cells.period, turn * cells.period + cells.elapsed)
        lasts, rounding = duration > 0.0, 4 * SAME_TIME * (end + abs(cells.since))
        cells.end = choose(lasts, end, cells.begin)
        earliest = smaller(choose(lasts, cells.begin - cells.since - rounding, math.inf), earliest)
        latest = larger(choose(lasts, end - cells.since + rounding, -math.inf), latest)
    return -largest(-earliest), largest(latest)


@inline
def _time_stage(holds: Holds, batch: Batch, turn: int, stage: int) -> None:
    """Its decay is the same on every turn, unless it gets another count of steps."""
    rows, changed = pointer(batch.stages, stage * STAGE.size), turn == 0
    for i in range(0, _timed(batch), WIDTH):
        cells, timing = CELL.pack(batch.cells, i), _stage(batch, stage, i)
        timing.x = cells.rate * timing.duration
        if holds.stepped:
            due = steps_until(cells.steps, cells.end / (cells.repeat * cells.period), cells.given)
            count, cells.given = larger(due - cells.given, 1.0), due
            changed |= some(count != timing.count)
            timing.count, timing.ratio = count, timing.x / count
    if changed and holds.stepped:
        ratios, exponents = pointer(rows, STAGE.start.ratio), pointer(rows, STAGE.start.exponent)
        call(holds.functions.log1p, ratios, exponents, rows, _timed(batch))
        for i in range(0, _timed(batch), WIDTH):
            timing = _stage(batch, stage, i)
            timing.x = timing.count * timing.exponent
    if changed:
        call(holds.functions.decay, pointer(rows, STAGE.start.x), pointer(rows, STAGE.start.share), rows, _timed(batch))


@inline
def _time_reading(holds: Holds, batch: Batch, stage: int, at: float, moments: Pointer, decays: Pointer) -> None:
    """With steps, the decay is that at the node before the reading."""
    for i in range(0, _timed(batch), WIDTH):
        cells, timing, moment = CELL.pack(batch.cells, i), _stage(batch, stage, i), _MOMENT.pack(moments, i)
        clock, rounding = at + cells.since, SAME_TIME * (abs(at) + abs(cells.since))
        moment.begun = choose((clock - cells.begin > rounding) & (timing.duration > 0.0), 1.0, 0.0)
        elapsed = choose(cells.end - clock <= rounding, timing.duration, clock - cells.begin)
        DECAY.pack(decays, i).x = cells.rate * elapsed
        if holds.stepped:
            steps = timing.count * (elapsed / timing.duration)
            whole = larger(-floor(-steps) - 1.0, 0.0)
            moment.within, moment.gain = steps - whole, 1.0 / (1.0 + 1.0 / timing.ratio)
            DECAY.pack(decays, i).x = whole * timing.exponent


@inline
def _read(holds: Holds, batch: Batch, stage: int, time: int, viscous: bool) -> None:
    """Read the cells whose stage has begun by this time. If it has ended too, a later stage reads them again."""
    moments, decays, states = _new_moments(), new_decay(), pointer(batch.states, time * LANES)
    _time_reading(holds, batch, stage, item(holds.times, time), moments, decays)
    if not batch.own and moments[_MOMENT.start.begun] == 0:
        return
    if viscous:
        call(holds.functions.decay, decays, pointer(decays, DECAY.start.share), decays, _timed(batch))
    for i in range(0, batch.size, WIDTH):
        cells, moment, decay = (
            CELL.pack(batch.cells, i),
            _MOMENT.pack(moments, i * batch.own),
            DECAY.pack(decays, i * batch.own),
        )
        q = z = cells.q
        if viscous:
            way = Way(cells.rest, cells.pivot, cells.far, cells.lag, cells.low, cells.high)
            z = state_after(q, way, decay.share, decay.left)
            if holds.stepped:  # between two nodes the state is interpolated
                gained = decay.left * moment.gain
                later = state_after(q, way, decay.share + gained, decay.left - gained)
                z = choose(way.rest == q, q, (1.0 - moment.within) * z + moment.within * later)
        save(states, i, choose(moment.begun > 0.0, z, load(states, i)) if batch.own else z)


@jit
def _take_edge(batch: Batch, stage: int) -> None:
    """The load changes at once, and a rate-independent cell follows it."""
    for i in range(0, batch.size, WIDTH):
        cells = CELL.pack(batch.cells, i)
        ell = choose(_stage(batch, stage, i).duration > 0.0, _stage(batch, stage, i).ell, cells.ell)
        follows = (ell != cells.ell) & (cells.epsilon == 0.0)
        if some(follows):
            run = open_run(cells, cells.q, choose(ell > cells.ell, 1.0, -1.0))
            end_run(cells, run, choose(follows, ell, math.nan), batch.needs >= PATH)
        cells.ell = ell


@inline
def _hold(holds: Holds, batch: Batch, stage: int, first: int, stop: int, stepped: bool) -> None:
    """Let the viscous cells move, and take the readings from `first` to `stop` on the way."""
    for i in range(0, batch.size if first < stop else 0, WIDTH):
        cells, own, timing = CELL.pack(batch.cells, i), _stage(batch, stage, i), _stage(batch, stage, i * batch.own)
        way = aim(holds.functions, cells, drive_of(cells, own.ell, own.S), timing, stepped)
        cells.rest, cells.pivot, cells.far, cells.lag, cells.low, cells.high = way
    for time in range(first, stop):
        _read(holds, batch, stage, time, True)
    for i in range(0, batch.size, WIDTH):
        cells, own, timing = CELL.pack(batch.cells, i), _stage(batch, stage, i), _stage(batch, stage, i * batch.own)
        drive = drive_of(cells, own.ell, own.S)
        if first < stop:
            way = Way(cells.rest, cells.pivot, cells.far, cells.lag, cells.low, cells.high)
        else:
            way = aim(holds.functions, cells, drive, timing, stepped)
        end_hold(holds.functions, cells, drive, timing, way, stepped, batch.needs)


@inline
def through_holds(fields: Fields, holds: Holds, batch: Batch, first: int) -> None:
    """Run the cells that have been fetched, and leave their states at the times."""
    fewest, most, viscous, rigid = _open(fields, holds, batch, first)
    begin(batch.cells, batch.size, batch.needs >= PATH)
    times, stepped, time = len(holds.times), holds.stepped and viscous, 0
    for row in range(times):
        copy_row(pointer(batch.cells, CELL.start.q), pointer(batch.states, row * LANES))
    for turn in range(most):
        for stage in range(holds.stages):
            for i in range(0, batch.size if turn >= fewest else 0, WIDTH):
                own = _stage(batch, stage, i)
                own.duration = choose(CELL.pack(batch.cells, i).repeat > turn, own.duration, 0.0)
            if rigid or batch.needs >= BALANCE:
                _take_edge(batch, stage)
            earliest, latest = _move_clocks(batch, turn, stage) if times or stepped else (0.0, 0.0)
            while time > 0 and item(holds.times, time - 1) >= earliest:
                time -= 1
            while time < times and item(holds.times, time) < earliest < math.inf:
                time += 1
            due = time
            while time < times and item(holds.times, time) <= latest:
                time += 1
            if viscous and (stepped or turn == 0):
                _time_stage(holds, batch, turn, stage)
            if stepped:  # two inlined copies
                _hold(holds, batch, stage, due, time, True)
            elif viscous:
                _hold(holds, batch, stage, due, time, False)
            for reading in range(due, due if viscous else time):
                _read(holds, batch, stage, reading, False)
