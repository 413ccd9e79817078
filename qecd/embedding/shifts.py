"""The shift operator of Sec. VIII on the qubits, with which a run moves a prepared point."""

import numpy as np

from qecd.algebra.walsh import WalshExpansion, for_indices
from qecd.checks.probes import STATES, probes
from qecd.circuits import route
from qecd.errors import InputError
from qecd.levels.classical import angles_of
from qecd.levels.computer import QuantumComputer
from qecd.limits import EXACT_TOLERANCE
from qecd.maps.base import Chain
from qecd.registers.distance import tensor_distance


def shift_generators(chain: Chain) -> tuple[WalshExpansion, ...]:
    """Return, for each torus angle, the Hamiltonian that moves the chain's states along it.

    These follow from the index sets. They are tested against the chain, whose maps may be anyone's.
    """
    computer = route.change_of_basis(chain)[1]
    system, index_sets = computer.system, computer.matrices.index_sets
    first, second = (probe.value for probe in probes(system, STATES))
    gap = angles_of(system, second) - angles_of(system, first)
    mover = QuantumComputer(computer.matrices, hamiltonian=for_indices(gap.tolist(), index_sets))
    start = route.qubit_state(chain, first)
    moved = mover.conjugate(start, -1.0)
    if not tensor_distance(moved, route.qubit_state(chain, second)) <= EXACT_TOLERANCE:
        raise InputError(
            f"This run must move the point with Rz gates, but the states of {chain} do not have "
            'the phase -jθ at the position of index j. Use one point, with readout="plain".'
        )
    return tuple(for_indices(unit, index_sets) for unit in np.eye(system.dimension).tolist())
