"""A circuit as text: inside a JSON file, or in OpenQASM."""

import base64
import io
import zlib
from pathlib import Path
from typing import Any

from qiskit import QuantumCircuit, qasm3, qpy, transpile
from qiskit.exceptions import QiskitError

from qecd._util.formats import DamageError, reading, require
from qecd.circuits.parts import MATRIX_GATE, widest_matrix
from qecd.circuits.size import operations
from qecd.errors import InputError, TooLargeError
from qecd.limits import MAX_QASM_GATES

_MAGIC = b"QISKIT"  # a byte with the format's version follows


def circuit_to_json(circuit: QuantumCircuit) -> dict[str, Any]:
    """Return fields that hold a circuit, in the oldest QPY that this Qiskit can write."""
    qpy.dump(circuit, content := io.BytesIO(), version=qpy.QPY_COMPATIBILITY_VERSION)
    return {
        "circuit": base64.b64encode(content.getvalue()).decode(),
        "circuit_checksum": zlib.crc32(content.getvalue()),
    }


def circuit_from_json(fields: dict[str, Any], path: Path, remedy: str) -> QuantumCircuit:
    """Undo :func:`circuit_to_json`, for fields that were read from this file."""
    with reading(path, remedy):
        content = base64.b64decode(fields["circuit"])
        require(content.startswith(_MAGIC), "its circuit is not in QPY")
        version = content[len(_MAGIC)]
    if version > qpy.QPY_VERSION:
        raise InputError(
            f"{str(path)!r} holds a circuit in version {version} of QPY, from a newer Qiskit; this "
            f"one reads up to version {qpy.QPY_VERSION}. Upgrade Qiskit."
        )
    with reading(path, remedy):
        if "circuit_checksum" in fields:  # Qiskit's reader may crash on damaged bytes
            require(fields["circuit_checksum"] == zlib.crc32(content), "its circuit has changed")
        try:
            (circuit,) = qpy.load(io.BytesIO(content))
        except QiskitError as error:
            raise DamageError(error.message) from None
    return circuit


def to_qasm(circuit: QuantumCircuit) -> str:
    """Return OpenQASM 3, unless that would have too many gates."""
    # A gate that is made of others is defined once, and a matrix takes about 1.3 · 4ⁿ of them.
    distinct = {(step.name, len(step.qubits)): step.operation for step in circuit.data}
    size = sum(1 for _ in operations(circuit))
    for (name, width), gate in distinct.items():
        if width > 2:
            parts = 1.3 * 4**width if name == MATRIX_GATE else len(gate.definition or ())
            size += round(parts)
    if size > MAX_QASM_GATES:
        raise TooLargeError(
            f"In OpenQASM this circuit has about {size:,} gates, and the limit is "
            f"{MAX_QASM_GATES:,}. Use fewer qubits."
        )
    if widest_matrix(circuit):  # which the exporter would take far longer to break up
        circuit = transpile(circuit, basis_gates=["u", "ry", "rz", "cx"], optimization_level=0)
    # With constants on, the exporter snaps small angles to multiples of π.
    return str(qasm3.dumps(circuit, disable_constants=True))
