"""What users would run instead, each written with care. None imports the product.

A peer takes the axes `rho`, `k`, `a` and `S_max` and returns the default outputs with the shape
(S_max, rho, k, a). The table of loads is made before the clock starts.

This folder has no __init__.py, so that asv does not import the peers, which it does not install.
"""

import numpy as np


def cycle_shape(steps: int, cycles: float = 1) -> np.ndarray:
    return 0.5 * (1 - np.cos(2 * np.pi * cycles * np.arange(steps + 1) / steps))


def load_table(S_max: np.ndarray, steps: int, cycles: float = 1) -> np.ndarray:
    return 0.5 * (1 - np.exp(-S_max[:, None] * cycle_shape(steps, cycles)))


def flat_points(rho: np.ndarray, k: np.ndarray, a: np.ndarray) -> list[np.ndarray]:
    return [axis.ravel() for axis in np.meshgrid(rho, k, a, indexing="ij")]


def outputs(q_start, q_max, q_res, dissipation, defect, ell_jump=None) -> dict[str, np.ndarray]:
    """The default outputs of one cycle from rest, under which the peak is `q_max`."""
    regime = np.where(q_max - q_start < 1e-14, 1, np.where(q_max - q_res < 1e-14, 3, 2)).astype(np.int8)
    found = {"q_max": q_max, "q_res": q_res, "scar": q_res - q_start, "dissipation": dissipation}
    found |= {"energy_defect": defect, "regime": regime}
    return found if ell_jump is None else found | {"ell_jump": ell_jump, "switched": q_res > 0}
