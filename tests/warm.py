"""Compile one group of kernels, so that the tests' workers need not each compile them all."""

import sys

import rie_fast as rie
from rie_fast.evaluate.model import Model

HOLD = {"stages": [{"hold": 1, "duration": 1}]}


def stepped(landscape, **keys):
    model = Model(rie.Study(landscape, steps=32, **keys))
    model({"epsilon": [0, 1]}, times=[0.5])
    model.trajectory()


def parabolas():
    stepped("double_well", response="S*exp(-S)", outputs="all")
    for protocol in (HOLD, "cycle"):
        Model(rie.Study("double_well", protocol=protocol, population={"cells": 1}), ["scar"])({}, times=[0.5])


def smooth():
    stepped("q^4", population={"cells": 1})
    Model(rie.Study("quartic", steps="exact"))({"epsilon": 1})


def coupled():
    stepped("m^2 + h^2", marks=["m", "h"], protocol=HOLD)


if __name__ == "__main__":
    globals()[sys.argv[1]]()
