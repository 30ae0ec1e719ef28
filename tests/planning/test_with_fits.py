"""Designs and ensembles from a fit. All data are synthetic."""

import numpy as np
import pandas as pd
import pytest

import rie_fast as rie
from tests.fitting.support import FREE, bounds, doses, fit
from tests.planning.support import design

SCAR = {"minimize": "S_max", "require": ["scar >= 1"], "free": {"S_max": bounds(0, 9)}}


@pytest.fixture(scope="module")
def lines():
    """Line B never responds."""
    data = pd.concat([doses(0.05).assign(line="A"), doses(0.05, seed=1, rho=5).assign(line="B")])
    found = fit(data=data, free=FREE | {"rho": bounds(0, 6, by="line")}, doubts=True)
    found.sample(workers=1, progress=False)
    return found


def reading(line):
    return {"require": ["seen >= 1"], "readings": {"seen": {"of": "scar", "at": {"line": line}}}}


def test_a_design_warns_only_if_it_rests_on_an_undetermined_value(lines):
    assert design(lines, **SCAR | reading("A")).S_max == pytest.approx(lines.best["rho[A]"] + lines.best["k"], rel=1e-5)
    with pytest.raises(rie.DesignWarning, match=r"rests on rho\[B\]"):
        design(lines, **SCAR | reading("B"))


def test_with_draws_the_requirements_hold_in_the_stated_share(lines):
    draws, best = lines.draws, design(lines, **SCAR, confidence=0.8)
    for line in "AB":
        needed, own = draws[f"rho[{line}]"] + draws.k, best.sel(line=line)
        share = (needed <= own.S_max).mean().item()
        assert (share, own.probability.item()) == (pytest.approx(0.8, abs=0.06), pytest.approx(share, abs=0.04))
        assert own.margin.item() == pytest.approx(0, abs=1e-5)


def test_a_design_may_take_another_protocol(lines):
    keys = {"protocol": {"stages": [{"hold": "dose", "duration": 1}, {"hold": 0, "duration": 1}]}}
    keys |= {"parameters": {"rho_down": 9}, "minimize": "dose", "free": {"dose": bounds(0, 9)}} | reading("A")
    best = design(lines, **keys, draws=lines.draws)
    assert (lines.draws["rho[A]"] + lines.draws.k <= best.dose).mean() == pytest.approx(0.9, abs=0.05)


def test_an_ensemble_gives_the_uncertainty_of_a_boundary(lines):
    study = lines.ensemble(size=100).replace(parameters={"S_max": np.linspace(0, 7, 8)})
    edge = rie.sweep(study, progress=False).rie.boundary("S_max").squeeze()
    assert edge.sizes == {"line": 2, "draw": 100}
    assert np.isin(edge.sel(line="A").values.round(9), lines.draws["rho[A]"].values.round(9)).mean() > 0.95
    assert edge.sel(line="B").std() > 10 * edge.sel(line="A").std()
    with pytest.raises(rie.StudyError, match="needs draws"):
        fit(data=doses()).ensemble()
