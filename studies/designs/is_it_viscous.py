"""Which experiment best shows whether a mark is viscous?

So far every dose was given for a week, which is long enough for any mark to settle. So a viscous model and a
rate-independent one fit equally well. This asks which other doses and durations would tell them apart.

    python is_it_viscous.py
"""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import rie_fast as rie

# Synthetic readings, taken at the end of each treatment.
data = pd.DataFrame({"dose": np.repeat([0.5, 1, 1.5, 2], 3), "days": 7})
data["mark"] = np.random.default_rng(0).normal(data.dose - 0.3, 0.05)

protocol = {"stages": [{"hold": "dose", "duration": "days"}]}
study = rie.Study("quadratic", response="S", steps="exact", protocol=protocol, parameters={"dose": 1, "days": 7})
columns = {"conditions": {"dose": "dose", "days": "days"}, "measured": {"scar": "mark"}}
free = {"rho": {"lower": 0, "upper": 1}, "k": {"lower": 0.1, "upper": 10, "scale": "log"}}
viscosity = {"epsilon": {"lower": 0.05, "upper": 2, "scale": "log"}}  # a lag of between an hour and two days
fits = {
    "viscous": rie.fit(study, data, free=free | viscosity, **columns),
    "rate-independent": rie.fit(study, data, free=free, **columns),
}

candidates = {"dose": [0.5, 1, 2], "days": [0.1, 0.2, 0.5, 1, 2, 4, 7]}
figure = Figure((7.5, 4.5), layout="constrained")
table = rie.suggest(fits, candidates, n=2, ax=figure.add_subplot())
print(table[table.order > 0])
figure.savefig("is_it_viscous.png", dpi=150)
