"""How closely the circuits follow systems that are not plain rotations."""

import sys
import warnings
from pathlib import Path

import numpy as np

import qecd
from qecd.systems import Kepler, Pendulum

sys.path.append(str(Path(__file__).parent.parent / "tests"))
import odes


def cases():
    for name, system, n in (
        ("Pendulum, from q = 3", Pendulum(3), 6),
        ("Kepler, e = 0.6", Kepler(0.6), 7),
    ):
        yield name, system, lambda t, y, field=system.vector_field: field(y), n, None
    for name, fun, y0, n, names in [
        ("Van der Pol, μ = 1", odes.van_der_pol(1), [0.1, 0], 6, None),
        ("Van der Pol, μ = 5", odes.van_der_pol(5), [0.1, 0], 8, ["y1"]),
        ("Two coupled Van der Pol", odes.coupled_van_der_pol, [1, 0, 1, 0], 10, ["y1"]),
        ("Brusselator PDE", odes.brusselator, odes.BRUSSELATOR_START, 7, None),
    ]:
        yield name, qecd.from_ode(fun, y0), fun, n, names


if __name__ == "__main__":
    warnings.simplefilter("ignore", qecd.ResolutionWarning)  # the loss is what this measures
    for name, system, fun, n, names in cases():
        periods = ", ".join(f"{2 * np.pi / rate:.8f}" for rate in system.frequencies)
        error, where = odes.circuit_error(system, fun, n, names), " in x" if names else ""
        print(
            f"| {name} | {periods} | {system.tolerance:.0e} | {n} | {error:.1e}{where} |",
            flush=True,
        )
