"""How closely the circuits follow systems that are not plain rotations."""

import sys
import warnings
from pathlib import Path

import numpy as np

import qecd
from qecd.systems import Kepler, Pendulum

sys.path.append(str(Path(__file__).parent.parent / "tests/support"))
import odes


def ready_made(kind, parameter):
    system = kind(parameter)
    return system, lambda t, y: system.vector_field(y)


def found(fun, y0):
    return qecd.from_ode(fun, y0), fun


# How to make the system and its ODE, its qubits, and the coordinates to compare if not all.
CASES = {
    "Pendulum, from q = 3": (lambda: ready_made(Pendulum, 3), 6, None),
    "Kepler, e = 0.6": (lambda: ready_made(Kepler, 0.6), 7, None),
    "Van der Pol, μ = 1": (lambda: found(odes.van_der_pol(1), [0.1, 0]), 6, None),
    "Van der Pol, μ = 5": (lambda: found(odes.van_der_pol(5), [0.1, 0]), 8, ["y1"]),
    "Two coupled Van der Pol": (lambda: found(odes.coupled_van_der_pol, [1, 0, 1, 0]), 10, ["y1"]),
    "Brusselator PDE": (lambda: found(odes.brusselator, odes.BRUSSELATOR_START), 7, None),
}


if __name__ == "__main__":
    warnings.simplefilter("ignore", qecd.ResolutionWarning)  # the loss is what this measures
    for name, (make, n, names) in CASES.items():
        system, fun = make()
        periods = ", ".join(f"{2 * np.pi / rate:.8f}" for rate in system.frequencies)
        error, where = odes.circuit_error(system, fun, n, names), " in x" if names else ""
        print(
            f"| {name} | {periods} | {system.tolerance:.0e} | {n} | {error:.1e}{where} |",
            flush=True,
        )
