"""Seeded viscous studies under every kind of protocol, each with what SciPy's solver needs to compute it too."""

from itertools import pairwise

import numpy as np

import rie_fast as rie
from tests.landscapes import KINDS, random_landscape
from tests.references.scalar import Mark
from tests.references.viscous import through

# Each response, and the stimuli at which it turns.
RESPONSES = {
    "S": (lambda S: S, []),
    "tanh(S)": (np.tanh, []),
    "saturating": (lambda S: 0.5 * (1 - np.exp(-S)), []),
    "2*S*exp(-2*S^2)": (lambda S: 2 * S * np.exp(-2 * S**2), [-0.5, 0.5]),
}


def _lines(t, S):
    """The stimulus in each stretch of a record that takes time, as a function of the time since it began."""
    pairs = zip(pairwise(t), pairwise(S), strict=True)
    return [(lambda x, a=a, b=b, d=v - u: a + (b - a) * x / d, v - u) for (u, v), (a, b) in pairs if v > u]


def _curve(function, turns):
    return [(lambda x, begin=begin: function(begin + x), end - begin) for begin, end in pairwise(turns)]


def _protocol(rng, T):
    """Its key and parameters, and its monotone stretches."""
    kind, size = (
        rng.choice(["stages", "stages", "record", "cycle", "pulses", "triangle", "formula"]),
        rng.uniform(0.3, 1.5),
    )
    if kind == "stages":
        durations = 10 ** rng.uniform(rng.choice([-5, -1]), 0, rng.integers(2, 6))
        stages, t, S = [], [0.0], [0.0]
        for duration in T * durations / durations.sum():
            way, value = rng.choice(["hold", "ramp"]), rng.choice([0, rng.uniform(-1, 1.5), rng.uniform(-1, 1.5)])
            stages.append({str(way): value, "duration": duration})
            t, S = [*t, t[-1], t[-1] + duration], [*S, value if way == "hold" else S[-1], value]
        return {"stages": stages}, {}, _lines(t, S)
    if kind == "record":
        t, S = np.r_[0, np.sort(rng.uniform(0, T, 8)), T], np.r_[0, rng.uniform(-1, 1.5, 9)]
        t[4] = t[3]
        return {"t": t, "S": S}, {}, _lines(t, S)
    own, n = {"S_max": size, "T": T}, int(rng.integers(1, 4))
    if kind == "cycle":
        return (
            "cycle",
            own | {"n_cycles": n},
            _curve(lambda t: size * np.sin(np.pi * n * t / T) ** 2, np.linspace(0, T, 2 * n + 1)),
        )
    if kind == "triangle":
        return "triangle", own | {"n_cycles": n}, _lines(np.linspace(0, T, 2 * n + 1), np.arange(2 * n + 1) % 2 * size)
    if kind == "pulses":
        duty = 10 ** rng.uniform(-4, -0.1)
        rise = duty * rng.choice([0, 0.3])
        t = np.r_[(np.arange(n)[:, None] + [0, rise, duty - rise, duty]).ravel(), n] * T / n
        return "pulses", own | {"n_cycles": n, "duty": duty, "rise": rise}, _lines(t, np.r_[[0, size, size, 0] * n, 0])
    peak = T * 10 ** rng.uniform(-3, -0.5)
    bolus = _curve(
        lambda t: size * t / peak * np.exp(1 - t / peak), [0, *(t for t in peak * np.array([1, 4, 16]) if t < T), T]
    )
    return "S_max*t/peak*exp(1 - t/peak)", own | {"peak": peak}, bolus


def _loads(stretches, response, levels):
    """The stretches of load, cut where the response turns."""
    from scipy.optimize import brentq

    for S, duration in stretches:
        passed = [level for level in levels if (S(0) - level) * (S(duration) - level) < 0]
        cuts = sorted(brentq(lambda t, at=level, S=S: S(t) - at, 0, duration, xtol=1e-300) for level in passed)
        yield from _curve(lambda t, S=S: response(S(t)), [0, *cuts, duration])


def random_study(seed):
    """An exact study whose time scale is from 1e-6 to 1 of its duration, and a function that gives SciPy's results."""
    rng = np.random.default_rng(seed)
    landscape, own, reference = random_landscape(KINDS[seed % len(KINDS)], rng)
    friction = {"rho": rng.choice([0, *rng.uniform(0, 0.2, 3)]), "rho_down": rng.uniform(0, 0.2)}
    bounds = {"q_lower": rng.uniform(-0.8, -0.2), "q_upper": rng.uniform(0.2, 0.8)} if rng.random() < 0.3 else {}
    T, response = 10 ** rng.uniform(-2, 6), str(rng.choice(list(RESPONSES)))
    epsilon, (protocol, timing, stretches) = T * 10 ** rng.uniform(-6, 0), _protocol(rng, T)
    starts = np.cumsum([0, *(duration for _, duration in stretches)])
    soon = rng.choice(starts[:-1], 3) + epsilon * rng.uniform(0.3, 3, 3)  # while the state is on its way
    times = np.unique(np.r_[rng.uniform(0, T, 5), soon[soon < T]])
    parameters = own | friction | bounds | timing | {"epsilon": epsilon, "q0": rng.uniform(-0.2, 0.2)}
    outputs = ["q_start", "q_res", "q_max", "q_min", "dissipation", "viscous_loss"]
    study = rie.Study(
        landscape,
        protocol=protocol,
        response=response,
        steps="exact",
        times=times,
        parameters=parameters,
        outputs=outputs,
    )

    def by_scipy(q_start, method="LSODA"):
        mark = Mark(**reference, **friction, **bounds)
        return through(mark, epsilon, q_start, list(_loads(stretches, *RESPONSES[response])), list(times), method)

    return study, by_scipy
