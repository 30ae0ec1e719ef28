"""Compile one group of kernels, so that the tests' workers need not each compile them all."""

import sys

import rie_fast as rie
from rie_fast.evaluate.model import Model

STUDIES = {
    "parabolas": {"landscape": "double_well", "response": "S*exp(-S)", "outputs": "all"},
    "smooth": {"landscape": "q^4"},
    "coupled": {"landscape": "m^2 + h^2", "marks": ["m", "h"]},
}

if __name__ == "__main__":
    model = Model(rie.Study(**STUDIES[sys.argv[1]], steps=32))
    model({"epsilon": [0, 1]}, times=[0.5])
    model.trajectory()
    if "marks" not in STUDIES[sys.argv[1]]:
        keys = {"protocol": {"stages": [{"hold": 1, "duration": 1}]}, "population": {"cells": 1}, "steps": "exact"}
        Model(rie.Study(**STUDIES[sys.argv[1]], **keys))({"epsilon": 1}, times=[0.5])
    if sys.argv[1] == "parabolas":
        for protocol in (keys["protocol"], "cycle"):
            Model(rie.Study("double_well", **keys | {"protocol": protocol}), ["scar"])({})
