"""A formula's functions as machine code, against NumPy's."""

import numpy as np
import pytest

from rie_fast.formulas import batched
from rie_fast.formulas.parse import FUNCTIONS, parse

_rng = np.random.default_rng(0)
_ordinary = [np.logspace(-323, 308, 20_000), _rng.uniform(0, 3, 20_000), _rng.uniform(0, 709, 5000)]
SIZES = np.concatenate([*_ordinary, [0, 1, 720, 2.0**-1022, np.inf, np.nan]])
X = np.concatenate([SIZES, -SIZES])


def compiled(text, x, **values):
    return batched.values(parse(text), "x")(values, 1, x[None])[0]


@pytest.mark.parametrize("name", [name for name, function in FUNCTIONS.items() if function.nin == 1])
def test_within_a_few_units_in_the_last_place(name):
    x = X[~(abs(X) > 1e14) | np.isinf(X)] if name in ("sin", "cos", "tan") else X
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(compiled(f"{name}(x)", x), FUNCTIONS[name](x), rtol=1e-15, atol=1e-307)


@pytest.mark.parametrize("c", [0, 1, 2, 3, -2, 2.5, -1.3, 40, 1e5])
def test_powers_of_any_sign_and_size(c):
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(compiled("x^c", X, c=float(c)), X**c, rtol=1e-15, atol=1e-307)
        np.testing.assert_allclose(compiled("c^x", X, c=1.7), 1.7**X, rtol=1e-15, atol=1e-307)


def test_round_values_come_out_round():
    assert compiled("log10(x)", 10.0 ** np.arange(20)).tolist() == list(range(20))
    assert compiled("log2(x)", 2.0 ** np.arange(-30, 30)).tolist() == list(range(-30, 30))
    assert compiled("x^c", np.arange(1.0, 30), c=2.0).tolist() == [n * n for n in range(1, 30)]
    assert compiled("sin(x)", np.array([0, np.pi / 2])).tolist() == [0, 1]


def test_min_and_max_keep_a_nan():
    x = np.array([np.nan, 0.0, 2.0])
    for text, expected in (("min(x, 1)", [0, 1]), ("min(1, x)", [0, 1]), ("max(x, 1)", [1, 2]), ("max(1, x)", [1, 2])):
        np.testing.assert_array_equal(compiled(text, x), [np.nan, *expected])


def test_a_result_does_not_depend_on_its_lane_or_on_a_plateau():
    x = np.repeat(_rng.uniform(0.1, 3, 40), _rng.choice([1, 3, 200], 40))
    text = "log(x)*sin(x) + x^c/(1 + exp(x))"
    alone = {value: compiled(text, np.array([value]), c=1.7)[0] for value in np.unique(x)}
    assert compiled(text, x, c=1.7).tolist() == [alone[value] for value in x]
