"""Evaluate the landscape at a state, and measure between states."""

import math

from rie_fast.kernels.coupled.tolerances import FAR, SURE
from rie_fast.kernels.floats import EPS
from rie_fast.kernels.lowlevel.memory import call, floats_at, pointer, stack
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import WIDTH, Mask, Pack, choose, larger, load, places, save, smaller, some, total
from rie_fast.kernels.lowlevel.structs import Struct, floats_of

_OF_STATE = 1e-6  # this share of a state counts towards its length, so that tolerances stay above its rounding
_DISTINCT = 1e-7  # of the length
_SMOOTH, _LOOSELY_SMOOTH = 0.1, 0.25  # the share of a slope's change by which the trapezoid of the Hessian may miss it
_HIDDEN_RISE = 0.02  # the share of the bend's part by which Hermite's rule may miss the energies
_DIP = 0.25  # the share of its size by which a curvature may dip below both its ends
_SWING = 2.5  # its steepest slope may be so many times that between its ends, and as much again as it may dip
_HARMLESS = 1e-6  # of the force: a dip that cannot change the slope by more is let pass
_MOST_REFUSALS = 256  # in one problem. After that its bounds are taken as too loose to tell, and only the ends count
_new_packs = stack(float, 4 * WIDTH)


@inline
def no_marks() -> Mask:
    return places() < 0


@inline
def norm(vector: Pack) -> float:
    return math.sqrt(total(vector * vector))


@inline
def bounded(point: Struct, x: Pack) -> Pack:
    return smaller(point.upper, larger(point.lower, x))


@inline
def inside(point: Struct, x: Pack) -> Mask:
    return (point.lower < x) & (x < point.upper)


@inline
def _inner(point: Struct, x: Pack) -> Pack:
    """A bound feels the slope on its inner side, where q log q is defined too."""
    return larger(point.inner_lower, smaller(point.inner_upper, x))


@jit
def probe(point: Struct, site: Struct, x: Pack) -> bool:
    """Put the site at x. Returns whether the landscape is defined there."""
    state, site.x, inner = _new_packs(), x, _inner(point, x)
    for _ in range(2):
        save(state, 0, inner)
        call(point.site.address, state, floats_of(site), floats_at(point.site.constants), 1)
        cusp = ~(site.noise < math.inf)
        if not some(cusp) or math.isnan(site.f):
            break
        # The very tip of a cusp, as of |q|^1.5, says nothing of the ground beside it.
        inner = _inner(point, inner - choose(cusp, (1 + places()) * EPS * (abs(inner) + EPS * point.unit), 0.0))
        site.noise = choose(cusp, 0.0, site.noise)
    return not math.isnan(site.code)


@jit
def curvature_bounds(point: Struct, a: Pack, b: Pack) -> tuple[Pack, Pack]:
    """The least that each h_ii can be between two states, and how far it can swing: see `Ground.curvature_bounds`."""
    packs, function = _new_packs(), point.curvature_bounds
    save(packs, 0, _inner(point, a))
    save(packs, WIDTH, _inner(point, b))
    call(function.address, packs, pointer(packs, 2 * WIDTH), floats_at(function.constants), 1)
    return load(packs, 2 * WIDTH), load(packs, 3 * WIDTH)


@jit
def curvatures(point: Struct, site: Struct) -> Pack:
    """The diagonal of the Hessian."""
    found = site.h[0]
    for i in range(1, point.n):
        found = choose(places() == i, site.h[i], found)
    return found


@jit
def times_hessian(point: Struct, site: Struct, e: Pack) -> Pack:
    found = site.h[0] * e[0]
    for j in range(1, point.n):
        found += site.h[j] * e[j]
    return found


@inline
def lengths(point: Struct, x: Pack) -> Pack:
    """The scale of each mark's moves about the state x."""
    return point.unit + abs(x - point.q0) + _OF_STATE * abs(x)


@jit
def apart(point: Struct, a: Pack, b: Pack, share: float) -> bool:
    return some(abs(b - a) > share * lengths(point, a))


@inline
def distinct(point: Struct, a: Struct, b: Struct) -> bool:
    """Whether two states differ by more than two solves for one minimum can."""
    return apart(point, a.x, b.x, _DISTINCT)


@inline
def ran_away(point: Struct, x: Pack) -> bool:
    return some(abs(x - point.q0) > FAR * point.unit + abs(point.q0))


@jit
def hides(point: Struct, problem: Struct, a: Struct, b: Struct) -> bool:
    """Whether a mark's curvature may be negative between two sites, and do more than they show."""
    if problem.refusals >= _MOST_REFUSALS:
        return False
    (least, swing), h_a, h_b = curvature_bounds(point, a.x, b.x), curvatures(point, a), curvatures(point, b)
    allowed = _DIP * larger(abs(h_a), abs(h_b))
    dip = choose(smaller(h_a, h_b) >= 0, 0.0, smaller(h_a, h_b) - allowed) - least
    ripple = choose(least < 0, swing - _SWING * (abs(h_b - h_a) + allowed), 0.0)
    refused = some(larger(ripple, dip) * abs(b.x - a.x) > _HARMLESS * point.force)
    problem.refusals += refused
    return refused


@jit
def rise(point: Struct, a: Struct, b: Struct, v: float, loose: bool) -> float:
    """F(b) - F(a), or NaN if the derivatives at both ends do not account for the ground between them.

    The rise comes from Hermite's rule where the energies are too close to give it.
    """
    e, length = b.x - a.x, lengths(point, a.x)
    turn_a, turn_b = times_hessian(point, a, e) + v * e, times_hessian(point, b, e) + v * e
    allowed = v * abs(e)
    for j in range(point.n):
        h_a, h_b = abs(a.h[j]), abs(b.h[j])
        allowed += (_LOOSELY_SMOOTH * larger(h_a, h_b) if loose else _SMOOTH * smaller(h_a, h_b)) * abs(e[j])
    allowed -= (1 - _SMOOTH) * v * abs(e)
    # A move within rounding shows nothing, and may begin at a bound where the curvature is all but infinite.
    shown = choose(abs(e) > 2 * EPS * length + abs(_inner(point, a.x) - a.x) + abs(_inner(point, b.x) - b.x), e, 0.0)
    miss = b.g - a.g + v * e - 0.5 * (turn_a + turn_b)
    slack = 2 * (a.noise + b.noise) + SURE * point.floor
    bend_a, bend_b = total(turn_a * shown), total(turn_b * shown)
    bend = max(abs(bend_a), abs(bend_b))
    if some((shown != 0) & ~(abs(miss) <= allowed + slack)):
        return math.nan
    if not loose and abs(total(miss * shown)) > _LOOSELY_SMOOTH * bend + total(slack * abs(shown)):
        return math.nan  # along a soft direction, which no single mark shows
    rule = 0.5 * total((a.g + b.g) * e) + (bend_a - bend_b) / 12
    error = abs(b.f - a.f - rule)
    if error <= 2 * (a.f_noise + b.f_noise) + total((point.floor + a.noise) * length + abs(a.g * (e - shown))):
        return rule
    return b.f - a.f if error <= _HIDDEN_RISE * bend else math.nan
