"""Read a system that was found, whichever kind it is."""

import os
from typing import Any

from qecd._util.files import require
from qecd.learning.ode.fourier_torus import FourierTorus
from qecd.systems import Attractor
from qecd.systems.tabulated import read_table


def load_system(path: str | os.PathLike[str]) -> FourierTorus | Attractor:
    """Read a torus or an attractor that its ``save`` wrote. Nothing in the file is executed."""
    return read_table(path, system_from_table)


def system_from_table(table: dict[str, Any]) -> FourierTorus | Attractor:
    """Return the system that a table describes."""
    require(table["kind"] in ("torus", "attractor"), "its kind is unknown")
    return (FourierTorus if table["kind"] == "torus" else Attractor)._from_table(table)
