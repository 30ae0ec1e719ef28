"""Two coupled marks on a convex landscape, against one SciPy minimisation for each step."""

import os
import time

import numpy as np
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

import rie_fast as rie

TINY = os.environ.get("RIE_BENCH_TINY") == "1"
STEPS = 40 if TINY else 4000
POINTS = 4 if TINY else 1000
RHO = 0.1


def couplings(points):
    return np.linspace(-0.8, 0.8, points)


def study(points, **keys):
    keys = {"landscape": "(m^2 + h^2)/2 + (m^4 + h^4)/4 + c*m*h", "parameters": {"c": couplings(points)}} | keys
    return rie.Study(marks=["m", "h"], response=["0.5*(1 - exp(-S))", "0.08*S"], steps=STEPS, **keys)


def scipy_point(c):
    """The final state. Splitting each move into its rise and its fall makes the problem smooth for L-BFGS-B.

    It has the exact gradient, starts from the last move, and skips the steps in which friction holds both marks.
    """

    def slope(m, h):
        return m + m**3 + c * h, h + h**3 + c * m

    def objective(parts, m0, h0, ell_m, ell_h):
        m_up, h_up, m_down, h_down = parts.tolist()
        m, h = m0 + m_up - m_down, h0 + h_up - h_down
        g_m, g_h = slope(m, h)
        energy = (m * m + h * h) / 2 + (m**4 + h**4) / 4 + c * m * h - ell_m * m - ell_h * h
        gradient = [RHO + g_m - ell_m, RHO + g_h - ell_h, RHO - g_m + ell_m, RHO - g_h + ell_h]
        return energy + RHO * (m_up + h_up + m_down + h_down), np.array(gradient)

    S = 2.5 * (1 - np.cos(2 * np.pi * np.arange(STEPS + 1) / STEPS))
    m, h, parts = 0.0, 0.0, np.zeros(4)
    options = {"ftol": 0, "gtol": 1e-8}
    for ell_m, ell_h in np.column_stack([0.5 * (1 - np.exp(-S)), 0.08 * S]).tolist():
        g_m, g_h = slope(m, h)
        if max(abs(ell_m - g_m), abs(ell_h - g_h)) > RHO:
            arguments = (m, h, ell_m, ell_h)
            parts = minimize(objective, parts, arguments, "L-BFGS-B", True, bounds=[(0, None)] * 4, options=options).x
            m, h = m + float(parts[0] - parts[2]), h + float(parts[1] - parts[3])
    return m, h


def ratio(points=POINTS):
    """Our points a second and SciPy's, on one core. SciPy takes three of the points, and must agree on them."""
    rie.sweep(study(2), workers=1, progress=False)
    began = time.perf_counter()
    cube = rie.sweep(study(points), workers=1, progress=False)
    ours = points / (time.perf_counter() - began)

    picks = np.unique(np.linspace(0, points - 1, 3).astype(int))
    with threadpool_limits(1):  # on a busy core, BLAS's threads would slow SciPy many times over
        began = time.perf_counter()
        states = [scipy_point(float(c)) for c in couplings(points)[picks]]
        theirs = len(picks) / (time.perf_counter() - began)
    np.testing.assert_allclose(states, cube.q_res[picks], rtol=0, atol=1e-6)
    return ours, theirs


class CoupledMarks:
    params = (["convex", "ball", "energetic", "balanced_viscosity"],)
    param_names = ("case",)
    timeout = 300

    def setup(self, case):
        keys = {"dissipation": "euclidean"} if case == "ball" else {}
        if case in ("energetic", "balanced_viscosity"):
            wells = "((m^2 - a^2)^2 + (h^2 - a^2)^2)/(8*a^2) + c*m*h"
            keys = {"landscape": wells, "solution": case, "parameters": {"c": couplings(POINTS // 4), "q0": -0.15}}
        self.study = study(POINTS // 4, **keys)
        rie.sweep(self.study.at(c=0.0), workers=1, progress=False)

    def time_sweep(self, case):
        rie.sweep(self.study, workers=1, progress=False)
