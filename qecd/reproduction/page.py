"""Make the figures, the numbers for the explorer, and a page that needs no network."""

import base64
import io
from typing import Any

import jinja2
import numpy as np
from matplotlib.font_manager import FontProperties
from matplotlib.mathtext import math_to_image

from qecd._util.arrays import Values
from qecd._util.messages import bar
from qecd.checks.report import unchecked
from qecd.embedding.embed import embed
from qecd.embedding.idealized import MatrixModel
from qecd.levels import PointMass
from qecd.plot import figures
from qecd.reproduction import experiments
from qecd.reproduction.experiments import CIRCLE, SEED, SHOTS, TIMES
from qecd.reproduction.gallery import PICTURES
from qecd.reproduction.tables import CaptionedTable, all_tables

START = 2.5
WIDTHS = range(2, 8)
_INDICES = np.arange(-20, 21)


def reproduce() -> tuple[list[CaptionedTable], dict[str, bytes]]:
    """Return the tables, and the content of each file by its name."""
    files = {}
    with bar("Simulating", len(experiments.ALL) + len(PICTURES) + 2, None) as progress:
        for experiment in experiments.ALL:
            _ = experiment.estimate
            progress.update()
        tables, data = all_tables(), explorer_data()
        progress.update(2)
        for picture in PICTURES:
            progress.set_description(f"Drawing {picture.name}", refresh=False)
            files[f"{picture.name}.png"] = figures.render(picture.draw(), "png")
            progress.update()

    templates = jinja2.Environment(loader=jinja2.PackageLoader(__package__, "."), autoescape=True)
    page = templates.get_template("page.html").render(
        pictures=[
            (picture, _address(files[f"{picture.name}.png"], "png"), _typeset(picture.formula))
            for picture in PICTURES
        ],
        tables=tables[::-1],
        data=data,
    )
    return tables, {**files, "index.html": page.encode()}


def _typeset(formula: str) -> str:
    math_to_image(f"${formula}$", drawing := io.BytesIO(), FontProperties(size=15), format="svg")
    return _address(drawing.getvalue(), "svg+xml")


def _address(content: bytes, kind: str) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


def explorer_data() -> dict[str, Any]:
    """Follow the paper's circle experiment on each level, by that level's own dynamics."""
    with unchecked():  # the experiments check two of these models, and the tests all of them
        models = {n: embed(CIRCLE, n) for n in WIDTHS}
    model = models[WIDTHS[0]]
    points = CIRCLE.evolve(START, TIMES)[:, 0]
    measures: list[Any] = [model.statistical.evolve(PointMass(START), t) for t in TIMES]
    features = [model.rkhs.evolve(model.states[:2](START), t).registers[0] for t in TIMES]
    data: dict[str, Any] = {
        "times": _rounded(TIMES),
        "angle": _rounded(points),
        "point": _rounded(np.transpose([np.cos(points), np.sin(points)])),
        "mass": _rounded([measure.x[0] for measure in measures]),
        "indices": _INDICES.tolist(),
        "feature": _rounded([state.amplitudes(_INDICES).real for state in features], 6),
        "sizes": {},
    }
    for n, model in models.items():
        upper = MatrixModel.of(model.states, model.observables)
        start = upper.state(START)
        estimate = model.run(START, TIMES, shots=SHOTS, seed=SEED, progress=False).estimate(np.sin)
        data["exact"] = _rounded(estimate.exact)
        data["sizes"][n] = {
            "indices": list(upper.level.indices(0)),
            "vector": _rounded([upper.level.evolve(start, t).to_vector().real for t in TIMES]),
            "grid": _rounded(2 * np.pi * np.arange(2**n) / 2**n),
            "probabilities": _rounded([model.probabilities(START, t) for t in TIMES]),
            "estimate": _rounded(estimate.mean),
            "error": _rounded(estimate.mean - estimate.exact),
        }
    return data


def _rounded(values: Values | list[Any], digits: int = 4) -> Any:
    return np.round(values, digits).tolist()
