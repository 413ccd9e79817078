"""Redraw the README's pictures, in docs/. Run it with a Python that has qecd installed."""

from pathlib import Path

from matplotlib.figure import Figure

import qecd
from qecd.reproduction.gallery import PICTURES

DOCS = Path(__file__).resolve().parent.parent / "docs"


def save(figure: Figure, name: str, dpi: int) -> None:
    """Write one picture."""
    figure.savefig(DOCS / f"{name}.png", dpi=dpi, pil_kwargs={"optimize": True})


system = qecd.systems.Pendulum(amplitude=3.0)
model = qecd.embed(system, n_qubits=5)
save(qecd.plot.diagram(model).figure, "diagram", 100)
save(qecd.plot.levels(model, system.initial_state, t=3.0)[0].figure, "five-levels", 100)
save(next(picture for picture in PICTURES if picture.name == "butterfly").draw(), "butterfly", 90)
