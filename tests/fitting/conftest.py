import numpy as np
import pandas as pd
import pytest

from tests.fitting.support import FREE, bounds, doses, fit


@pytest.fixture(scope="session")
def line():
    return fit(data=doses())


@pytest.fixture(scope="session")
def grouped():
    """Two cell lines with thresholds of their own, and a third that never responds."""
    parts = {"A549": 0.2, "Hep G2": 0.6, "β-TC": 5}
    tables = [doses(rho=rho, seed=seed).assign(line=name) for seed, (name, rho) in enumerate(parts.items())]
    data = pd.concat(tables, ignore_index=True).iloc[np.random.default_rng(0).permutation(36)]
    return fit(data=data, free=FREE | {"rho": bounds(0, 6, by="line")}, doubts=True)
