import pytest

from rie_fast import StudyError
from rie_fast.formulas.parse import parse


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x^2", 9),
        ("-x^2", -9),
        ("2^x^2", 512),
        ("x**-1 * 6", 2),
        ("1 - x - 1", -3),
        ("12/x/2", 2),
        ("2*-x", -6),
        (".5e1 + 1.E+0", 6),
        ("max(1, x, 2) + min(x, -1)*abs(-x)", 0),
        ("cos(pi*x)", -1),
        ("x − 1", 2),
        ("+".join(["x"] * 1000), 3000),
        ("(" * 50 + "x" + ")" * 50, 3),
    ],
)
def test_arithmetic(text, expected):
    assert parse(text)({"x": 3}) == pytest.approx(expected)


def test_names_that_mean_something_elsewhere_are_plain():
    names = ("S", "E", "N", "I", "e", "beta", "gamma", "lambda", "import", "None", "μ")
    formula = parse(" + ".join(names))
    assert formula.names == names
    assert formula(dict.fromkeys(names, 2)) == 22


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("q.__class__", "attribute access"),
        ("np.exp(q)", "attribute access"),
        ("__import__('os')", "unknown function '__import__'"),
        ("ln(q)", "Use 'log'"),
        ("sinn(q)", "Did you mean 'sin'"),
        ("q" + " + q" * 500, "limit is 2,000"),
        ("(" * 51 + "q" + ")" * 51, "more than 50 levels"),
        ("-" * 900 + "q", "more than 50 levels"),
        ("q^" * 60 + "q", "more than 50 levels"),
        ("9**9**9**9", "too large"),
        ("q + 1e999", "too large"),
        ("q*sqrt(-1)", "undefined"),
        ("2q", r"write products with '\*'"),
        ("q[0]", "character 2"),
        ("q if q else 1", "needs an operator"),
        ("(q", r"needs '\)'"),
        ("", "needs a number"),
        ("exp", "is a function"),
        ("min(q)", "two or more"),
        ("exp(q, 1)", "one argument"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(StudyError, match=f"^landscape: .*{message}"):
        parse(text, "landscape")
