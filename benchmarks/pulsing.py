"""How `from_ode` does on forces that jump and on deep cycles, and what smooth systems pay."""

import functools
import math
import sys
import warnings
from pathlib import Path

import numpy as np
from measuring import Table

import qecd

sys.path.append(str(Path(__file__).parent.parent / "tests/support"))
import odes
import populations
from pulses import Pulsed

FAMILY = 126  # each plant meets each shape three times
DEEP = [(populations.predator_and_prey(k), [1, 1]) for k in (2, 2.5, 3, 4, 5, 6, 8, 10, 12)]
DEEP += [(populations.lotka_volterra, [10.0**-k, 1]) for k in (2, 3, 4, 6, 10, 15, 20, 25, 30)]

# With the evaluations that the release f771234 took.
DRIVEN = {"period": 3 * math.pi, "angles": ["y1"]}
SMOOTH = {
    "Van der Pol, μ = 1": (odes.van_der_pol(1), [0.1, 0], {}, 18_699),
    "Van der Pol, μ = 5": (odes.van_der_pol(5), [0.1, 0], {}, 60_218),
    "Van der Pol, μ = 20": (odes.van_der_pol(20), [2, 0], {}, 198_361),
    "Two coupled Van der Pol": (odes.coupled_van_der_pol, [1, 0, 1, 0], {}, 299_432),
    "Brusselator PDE": (odes.brusselator, odes.BRUSSELATOR_START, {}, 183_261),
    "Rössler, after two doublings": (odes.roessler(4.1), [1, 1, 1], {}, 354_951),
    "Rotating pendulum": (odes.pendulum, [0, 2.5], {"angles": ["y1"]}, 8_128),
    "Duffing": (odes.duffing, [0, 0], {"period": math.tau / 1.2}, 25_855),
    "Driven pendulum": (
        functools.partial(odes.driven_pendulum, force=0.9),
        [0.2, 0],
        DRIVEN,
        22_958,
    ),
}


def evaluations(fun, y0, options):
    calls = 0

    def counted(t, y):
        nonlocal calls
        calls += 1
        return fun(t, y)

    qecd.from_ode(counted, y0, **options)
    return calls


def family_errors():
    """Yield the errors of each system that is found."""
    for case in map(Pulsed.drawn, range(FAMILY)):
        try:
            system = qecd.from_ode(case.fun, case.y0, period=case.period)
        except qecd.QECDError as refusal:
            print(case, refusal)
        else:
            yield case.errors(system)


def main():
    warnings.simplefilter("ignore", qecd.ResolutionWarning)  # the loss is what this measures
    table = Table()
    for name, (*problem, released) in SMOOTH.items():
        calls = evaluations(*problem)
        table.row(
            f"{name}: evaluations over the release's", calls / released, f"{calls:,}", most=1.2
        )

    prey, period, phase, logs = np.transpose([populations.errors(*case) for case in DEEP])
    least = f"{len(prey)} cycles, with the least prey from {prey.max():.0e} to {prey.min():.0e}"
    table.row("Deep cycles: relative error of the period", period.max(), least, most=1e-8)
    table.row("Deep cycles: error of the phase after 12 turns", phase.max(), most=1e-6)
    table.row("Deep cycles: relative error of the populations then", logs.max(), most=1e-5)

    exact, circuit = np.transpose(list(family_errors()))
    table.row("Pulsed systems: share found", len(exact) / FAMILY, f"of {FAMILY}", least=0.9)
    table.row("Pulsed systems: error of exact, over the tolerance", exact.max(), most=1)
    table.row("Pulsed systems: error between pulses, over the range", circuit.max(), most=0.01)
    table.exit()


if __name__ == "__main__":
    main()
