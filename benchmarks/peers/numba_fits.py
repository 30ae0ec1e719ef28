"""The models of three fits as Numba loops over their cells. Each takes the free values, and predicts every row."""

import math

import numba
import numpy as np
from scipy.special import ndtri


def deviates(cells: int) -> np.ndarray:
    return ndtri((np.arange(cells) + 0.5) / cells)


@numba.njit
def steel_by_cell(values, strain, z):
    """As it is usually written: each cell through the whole record."""
    E, k, rho, sigma = values
    total, pull = np.zeros(len(strain)), strain / k
    for cell in range(len(z)):
        q, play = 0.0, rho * math.exp(sigma * z[cell]) / k
        for row in range(len(strain)):
            q = min(max(q, pull[row] - play), pull[row] + play)
            total[row] += q
    return E * (strain - total / len(z))


@numba.njit(fastmath=True)
def steel_by_row(values, strain, z):
    """With the cells innermost, which the compiler turns into SIMD."""
    E, k, rho, sigma = values
    q, play, stress = np.zeros(len(z)), rho * np.exp(sigma * z) / k, np.empty(len(strain))
    for row in range(len(strain)):
        total, pull = 0.0, strain[row] / k
        for cell in range(len(z)):
            q[cell] = min(max(q[cell], pull - play[cell]), pull + play[cell])
            total += q[cell]
        stress[row] = E * (strain[row] - total / len(z))
    return stress


@numba.njit(fastmath=True)
def toggle(values, dose, group, began_red, z_up, z_down):
    """An energetic double well changes wells as soon as the load passes a threshold."""
    ell_0, S_half, n_hill, sigma = values[-4:]
    groups, up, down = (len(values) - 4) // 2, np.exp(sigma * z_up), np.exp(sigma * z_down)
    red = np.empty(len(dose))
    for row in range(len(dose)):
        load, count = ell_0 + (1 / (1 + (S_half / dose[row]) ** n_hill) if dose[row] > 0 else 0), 0
        rho, rho_down = values[group[row]], values[groups + group[row]]
        if began_red[row]:
            for cell in range(len(down)):
                count += load >= -rho_down * down[cell]
        else:
            for cell in range(len(up)):
                count += load > rho * up[cell]
        red[row] = 100 * count / len(up)
    return red


@numba.njit(fastmath=True)
def chromatin(values, days, after, z):
    """A viscous double well with k = a = 1 and no threshold, in closed form. Rows of equal `days` are neighbours."""
    epsilon, dose, sigma, q_off, b0, b1 = values
    loads, q, off = dose * np.exp(sigma * z), np.empty(len(z)), np.empty(len(days))
    for row in range(len(days)):
        if row == 0 or days[row] != days[row - 1]:
            left = math.exp(-days[row] / epsilon)
            for cell, load in enumerate(loads):
                q[cell] = load - 1 - load * left
                if q[cell] > 0:  # it crossed when load·exp(−t/ε) was load − 1, and has made for load + 1 since
                    q[cell] = (load + 1) * (1 - left * load / (load - 1))
        left, count = math.exp(-after[row] / epsilon), 0
        for cell in range(len(z)):
            well = 1.0 if q[cell] > 0 else -1.0
            count += well + (q[cell] - well) * left > q_off
        background = b0 + b1 * (days[row] + after[row])
        off[row] = background + (1 - background) * count / len(z)
    return off
