"""A circuit inside a JSON file."""

import base64
import io
import zlib
from pathlib import Path
from typing import Any

from qiskit import QuantumCircuit, qpy
from qiskit.exceptions import QiskitError

from qecd._util.formats import DamageError, reading, require
from qecd.errors import InputError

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
