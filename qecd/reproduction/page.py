"""Make the figures and the page. The page holds all its parts, and needs no network."""

import base64
import io

import jinja2
from matplotlib.font_manager import FontProperties
from matplotlib.mathtext import math_to_image

from qecd._util.messages import bar
from qecd.plot import figures
from qecd.reproduction import experiments
from qecd.reproduction.explorer import explorer_data
from qecd.reproduction.gallery import PICTURES
from qecd.reproduction.tables import CaptionedTable, all_tables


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
