"""The sampler finds and weighs modes, and its checks are the usual ones."""

from itertools import islice

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal, stats

from benchmarks import truth
from rie_fast.fitting import sampler
from rie_fast.fitting.convergence import diagnose
from tests.fitting.support import FREE, RAMP, bounds, doses, fit


@pytest.mark.parametrize(("scale", "spaced"), [("linear", np.linspace), ("log", np.geomspace)])
def test_a_wide_mode_that_fits_worse_gets_its_mass(scale, spaced):
    data = pd.DataFrame({"dose": [0.96, 0.98, 1, 1.02, 1.04], "y": [0.160, 0.157, 0.149, 0.146, 0.139]})
    study = RAMP.replace(parameters={"rho": 0}, observables={"seen": "scar*exp(-scar)"})
    keys = {"measured": {"seen": {"column": "y", "sigma": 0.01}}, "conditions": {"S_max": "dose"}}
    found = fit(study, data, free={"k": bounds(0.1, 10, scale)}, searches=4, doubts=True, **keys)
    k = spaced(0.1, 10, 10**5)
    scars = data.dose.to_numpy() / k[:, None]
    density = stats.norm.pdf(scars * np.exp(-scars), data.y, 0.01).prod(1)
    draws = found.sample(workers=1, progress=False)
    assert draws.attrs["converged"]
    assert (draws.k > 1).mean() == pytest.approx(density[k > 1].sum() / density.sum(), abs=0.04)


@pytest.mark.parametrize("size", [2, 5])
def test_modes_of_very_different_widths_are_weighed(size):
    """The narrow one holds 30% of the mass. Only it is known beforehand, as if from a search."""
    modes = (0.3, 0.2, 1e-4), (0.7, 0.7, 0.05)

    def log_likelihood(u):
        return np.logaddexp(*(np.log(mass) + stats.norm.logpdf(u, mean, width).sum(1) for mass, mean, width in modes))

    rng = np.random.default_rng(0)
    first = np.concatenate([rng.normal(0.2, 2e-4, (512, size)), sampler.tempered(log_likelihood, size, rng)])
    draws = np.stack(list(islice(sampler.chains(log_likelihood, first[::21], first, rng), 500, 1000)), 1)
    narrow = np.abs(draws - 0.2).max(-1) < 0.01
    assert diagnose(draws[..., 0])[0] < 1.05
    assert narrow.mean() == pytest.approx(0.3, abs=0.05)
    assert [draws[narrow].std(), draws[~narrow].std()] == pytest.approx([1e-4, 0.05], rel=0.05)


def test_the_tempering_copes_with_a_model_that_fails_everywhere():
    assert sampler.tempered(lambda u: np.full(len(u), -np.inf), 3, np.random.default_rng(0)).shape == (0, 3)


def example_chains():
    noise = np.random.default_rng(0).standard_normal((8, 201))
    slow = signal.lfilter([1], [1, -0.9], noise)
    return {
        "independent": noise,
        "slow": slow,
        "apart": noise + np.arange(8)[:, None] / 4,
        "unequal": noise * np.geomspace(1, 5, 8)[:, None],
        "short": slow[:, :10],
    }


ARVIZ = {  # arviz.rhat and arviz.ess of those chains, from ArviZ 0.20
    "independent": (1.00331, 1558.457),
    "slow": (1.10723, 89.068),
    "apart": (1.18091, 32.532),
    "unequal": (1.15618, 1562.612),
    "short": (1.63948, 27.678),
}


@pytest.mark.parametrize("name", ARVIZ)
def test_r_hat_and_the_effective_size_are_arviz_s(name):
    assert diagnose(example_chains()[name]) == pytest.approx(ARVIZ[name], rel=1e-4)


@pytest.mark.parametrize("kind", ["cliff", "wide_mode", "one_varied"])
def test_a_sample_of_the_benchmark_of_truth(kind):
    found = truth.trial(kind, 1)
    assert {"verdicts", "ends"} <= set(found.what)
    assert found.fault[found.fault != ""].tolist() == []


def test_draws_by_group_take_any_label_into_a_tree_and_a_file(tmp_path):
    data = pd.concat([doses(k=k).assign(line=line) for line, k in (("TET2-/-", 1), ("Δ", 4))])
    found = fit(data=data, free=FREE | {"k": bounds(0.1, 10, by="line")})
    draws = found.sample(by_group=True, workers=1, progress=False)
    assert list(xr.DataTree.from_dict({"posterior": draws}).posterior.data_vars) == ["rho", "noise[scar]", "k"]
    draws.to_netcdf(tmp_path / "draws.nc", engine="scipy")
    opened = xr.load_dataset(tmp_path / "draws.nc")
    assert opened.k.sel(k_group=["TET2-/-", "Δ"]).median(["chain", "draw"]).values == pytest.approx([1, 4], rel=0.05)
    assert found.predict(draws=opened).equals(found.predict(draws=found.draws))
