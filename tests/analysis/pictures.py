"""Read a figure back as a person would: by the colours at places, and the words beside them."""

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import rie_fast as rie

ELL_MAX = 0.5 * (1 - np.exp(-5))


def span(start, stop, num, **more):
    return {"start": start, "stop": stop, "num": num, **more}


def cube_of(parameters=None, landscape="double_well", **keys):
    return rie.sweep(rie.Study(landscape, parameters=parameters, **keys), progress=False)


def regime_of(rho, S_max):
    """The closed form for one cycle from rest in the double well. An energetic state that moves has switched."""
    peak = 0.5 * (1 - np.exp(-S_max))
    return "unmarked" if peak <= rho else "locked in, switched" if peak <= 2 * rho else "reversible, switched"


def new_axes():
    return Figure(layout="constrained").subplots()


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()] if ax.get_legend() else []


def code_of(entry):
    """A regime's entry says what the state does, and then gives its codes in brackets."""
    return entry.partition("\n(")[2].removesuffix(")") or entry


def colours_at(ax, points):
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1] / 255
    return [pixels[int(y), int(x)] for x, y in ax.transData.transform(points)]


def names_at(ax, points):
    """The legend's name for the colour that is drawn at each point, or None."""
    key = dict(
        zip(
            map(code_of, legend_of(ax)),
            (patch.get_facecolor() for patch in ax.get_legend().legend_handles),
            strict=True,
        )
    )
    return [
        next((name for name, colour in key.items() if np.allclose(colour, seen, atol=0.01)), None)
        for seen in colours_at(ax, points)
    ]


def assert_unclipped(figure):
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    box = figure.get_tightbbox(canvas.get_renderer())
    assert min(box.x0, box.y0, figure.get_figwidth() - box.x1, figure.get_figheight() - box.y1) > -0.01


WASHOUT = {"stages": [{"hold": "dose", "duration": "days"}, {"hold": 0, "duration": 6}]}
TWO_MARKS = {"landscape": "(abs(m) - 0.15)^2/2 + h^2/2", "marks": ["m", "h"], "steps": 200}


def experiment(parameters=None, **keys):
    """A dose of 0.3 for three days, and a wash-out, but for what is given."""
    keys = {"protocol": WASHOUT, "response": "S", "steps": "exact", "solution": "balanced_viscosity"} | keys
    parameters = {"dose": 0.3, "days": 3} | (parameters or {})
    return cube_of({name: value for name, value in parameters.items() if value is not None}, **keys)


def spread(name="rho", half_width=0.05, cells=20):
    """A uniform population, and its cells' distances from the centre."""
    vary = {name: {"distribution": "uniform", "half_width": half_width}}
    return {"cells": cells, "vary": vary}, half_width * (2 * (np.arange(cells) + 0.5) / cells - 1)


def lines_of(ax, gid):
    return [line.get_xydata() for line in ax.lines if line.get_gid() == gid]


def spans_of(ax, gid="stage"):
    """For each stage that is shaded, its beginnings and ends."""
    shaded = (one.get_paths() for one in ax.collections if one.get_gid() == gid)
    return [[(path.vertices[:, 0].min(), path.vertices[:, 0].max()) for path in paths] for paths in shaded]


def words_of(text):
    return text.replace("\n", " ")
