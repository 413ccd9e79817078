"""What it costs to find the states of Rayleigh–Bénard convection, and how well circuits follow."""

import functools
import sys
import warnings
from pathlib import Path

import numpy as np
from measuring import Table

import qecd

sys.path += [str(Path(__file__).parent.parent / folder) for folder in ("examples", "tests/support")]
import odes
from convection import NAMES, NUSSELT, START, convection


def search(r):
    """Return the system or the refusal, and how often the function was called."""
    calls = 0

    def counted(t, y):
        nonlocal calls
        calls += 1
        return convection(t, y, r)

    try:
        return qecd.from_ode(counted, START, NAMES), calls
    except qecd.NotQuasiperiodicError as refusal:
        return refusal, calls


def nusselt_error(system, r):
    times = np.linspace(0, 10 * 2 * np.pi / max(system.frequencies), 101)
    modes = odes.solution(functools.partial(convection, r=r), system.initial_state, times)
    truth = 1 - np.pi * sum(n * modes[NAMES.index(f"T0{n}")] for n in (1, 2, 3, 4))
    run = qecd.embed(system, 10).run(system.initial_state, times, shots=None, readout="debiased")
    return np.abs(run.estimate(NUSSELT).mean - truth).max()


def main():
    warnings.simplefilter("ignore", qecd.ResolutionWarning)  # the loss is what this measures
    table = Table()
    torus, calls = search(65)
    table.row("r = 65: evaluations, in millions", calls / 1e6, repr(torus), most=1.5)
    table.row("r = 65: error of the Nusselt number", nusselt_error(torus, 65), most=1e-3)
    for r in (38, 100):
        found, calls = search(r)
        table.row(f"r = {r}: evaluations, in millions", calls / 1e6, repr(found)[:80])
    table.exit()


if __name__ == "__main__":
    main()
