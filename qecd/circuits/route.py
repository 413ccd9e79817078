"""Take a classical state down a chain, to the qubits and on to their measurement."""

from typing import TYPE_CHECKING, Any

from qecd.checks.gates import gates_of
from qecd.checks.probes import STATES
from qecd.circuits.program import Program
from qecd.errors import CompositionError, InputError
from qecd.levels.classical import ClassicalSystem
from qecd.levels.computer import QuantumComputer
from qecd.levels.fourier import FourierBasis
from qecd.levels.measures import Measure, PointMass
from qecd.levels.statistical import StatisticalLevel
from qecd.registers.tensors import State

if TYPE_CHECKING:
    from qecd.maps.base import Chain


def descend(chain: "Chain", x: Any, stop: int) -> Any:
    """Return the image of x under the first ``stop`` steps. A measure enters at its own level."""
    steps = chain.steps[:stop]
    if isinstance(x, Measure) and isinstance(chain.source, ClassicalSystem):
        if isinstance(x, PointMass):
            x = x.x
        elif entries := [k for k, s in enumerate(steps) if isinstance(s.source, StatisticalLevel)]:
            steps = steps[entries[0] :]
        else:
            raise InputError(
                "x is a measure, but this chain does not pass through the statistical level. "
                "Start it with Dirac >> MeasureEmbedding."
            )
    for step in steps:
        x = step(x)
    return x


def change_of_basis(chain: "Chain") -> tuple[int, QuantumComputer]:
    """Return the number of steps before the change of basis, and the level that they reach."""
    if STATES not in chain.columns:
        raise CompositionError(f"The chain {chain} acts on observables. Use the chain of states.")
    changes = [k for k, step in enumerate(chain) if isinstance(step.target, FourierBasis)]
    stop, level = (changes[0], chain[changes[0]].source) if changes else (len(chain), chain.target)
    if not isinstance(level, QuantumComputer):
        raise CompositionError(
            f"The chain {chain} does not reach the qubits. Extend it with QubitEncoding and QFT."
        )
    return stop, level


def qubit_state(chain: "Chain", x: Any) -> State:
    """Return the state at time 0, just before the change of basis."""
    stop, computer = change_of_basis(chain)
    return computer.as_state(descend(chain, x, stop))


def measured_state(chain: "Chain", state: State) -> State:
    """Take a state from just before the change of basis to the end of the chain."""
    for step in chain.steps[change_of_basis(chain)[0] :]:
        state = step(state)
    return state


def program(chain: "Chain", x: Any) -> Program:
    """Return the stages of the chain's circuit for the starting state x."""
    stop, computer = change_of_basis(chain)
    state = qubit_state(chain, x)
    if not state.is_pure:
        raise InputError(
            "x gives a mixed state, which no single circuit prepares. Give one point, or use "
            "probabilities, ideal_measurement or error_budget, which take any measure."
        )
    readout = tuple(map(gates_of, chain.steps[stop:]))
    if any(gates.num_clbits for gates in readout[:-1]):
        raise CompositionError(
            f"In the chain {chain}, a map follows one that measures. Use the unitary QFT before it."
        )
    return Program(computer, state, readout)
