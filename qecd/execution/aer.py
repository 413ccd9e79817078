"""The exact outcome probabilities of a program's circuit, from Aer."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile

from qecd.arrays import Floats
from qecd.circuits.program import Program, independent_parts
from qecd.errors import QECDError, TooLargeError
from qecd.limits import MAX_VECTOR_QUBITS

_BATCH_AMPLITUDES = 2**18
_BATCH_TIMES = 256


def distributions(program: Program, times: Floats) -> Iterator[list[Floats]]:
    """Yield, for each time, the distribution of each independent part of the circuit.

    The circuit is compiled once, and its Rz angles are bound for each time.
    """
    from qiskit_aer import AerSimulator  # only runs need it, so `import qecd` does not pay for it

    template, parameters = program.template()
    parts = independent_parts(template, program.computer.widths)
    widest = max(part.num_qubits for part in parts)
    if widest > MAX_VECTOR_QUBITS:
        raise TooLargeError(
            f'The backend "aer" holds up to {MAX_VECTOR_QUBITS} qubits a register, and this '
            f"circuit needs {widest}. Use a smaller n_qubits, or take model.circuit to another "
            "simulator."
        )
    simulator = AerSimulator(method="statevector")
    compiled = [_compile(part, simulator) for part in parts]
    batch = max(1, min(_BATCH_TIMES, _BATCH_AMPLITUDES >> widest))
    for start in range(0, len(times), batch):
        angles = [program.angles(t) for t in times[start : start + batch]]
        values = dict(zip(parameters, np.transpose(angles).tolist(), strict=True))
        results = [_simulate(part, simulator, values, len(angles)) for part in compiled]
        yield from map(list, zip(*results, strict=True))


def _compile(part: QuantumCircuit, simulator: Any) -> QuantumCircuit:
    part.save_probabilities()
    # Higher levels drop the QFT's swaps and its smallest rotations, and there is no need for them.
    return transpile(part, simulator, optimization_level=0)


def _simulate(
    circuit: QuantumCircuit, simulator: Any, values: dict[Any, list[float]], count: int
) -> list[Floats]:
    binds = {parameter: values[parameter] for parameter in circuit.parameters}
    result = simulator.run(circuit, shots=1, parameter_binds=[binds] if binds else None).result()
    if not result.success:  # Aer does not raise, even when it runs out of memory
        raise QECDError(f"Aer could not run the circuit: {result.status}")
    return [result.data(k if binds else 0)["probabilities"] for k in range(count)]
